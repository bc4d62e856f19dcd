//! What somebody should be told of at once: an alarm that is raised or cleared, or a run that has failed.

use serde::Serialize;

use crate::hub::{News, RunPhase, RunView};
use crate::run::wall_clock;
use crate::scan::{AlarmStatus, Notice, Severity, Topic};

const RAISED: &str = "raised";
pub const FAILED: &str = "failed";

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Alert {
    pub time: String,
    pub event: &'static str,
    /// It is empty for a failure.
    pub alarm: String,
    pub severity: &'static str,
    pub message: String,
}

impl Alert {
    /// `model` is as it was before the news.
    pub fn all_in(news: &News, model: &RunView) -> Vec<Self> {
        let News::Status(status) = news else {
            return Self::of(news).into_iter().collect();
        };
        // An alarm that stands in the first status and was not raised here is from before a resume. Whatever ended that
        // process may have kept it from telling anybody.
        let is_untold = |alarm: &&AlarmStatus| {
            let raised_it =
                |notice: &Notice| notice.severity.is_some() && notice.subject == alarm.name;
            alarm.active
                && !alarm.acknowledged
                && model.status.values.is_empty()
                && !model.notices.iter().any(raised_it)
        };
        let again = |alarm: &AlarmStatus| Self {
            time: wall_clock().to_millis(),
            event: RAISED,
            alarm: alarm.name.clone(),
            severity: Severity::of(alarm.severe).name(),
            message: alarm.text.clone(),
        };
        status.alarms.iter().filter(is_untold).map(again).collect()
    }

    pub fn failure(why: &str) -> Self {
        Self {
            time: wall_clock().to_millis(),
            event: FAILED,
            alarm: String::new(),
            severity: Severity::Severe.name(),
            message: why.into(),
        }
    }

    fn of(news: &News) -> Option<Self> {
        match news {
            News::Notice(notice) => Some(Self {
                event: match notice.topic {
                    Topic::Alarm => RAISED,
                    Topic::AlarmCleared => "cleared",
                    _ => return None,
                },
                time: notice.stamp.wall.to_millis(),
                alarm: notice.subject.clone(),
                severity: notice.severity.unwrap_or(Severity::Severe).name(),
                message: notice.text.clone(),
            }),
            News::Phase(RunPhase::Failed(why)) => Some(Self::failure(why)),
            _ => None,
        }
    }
}
