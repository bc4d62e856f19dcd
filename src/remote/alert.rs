//! What somebody should be told of at once: an alarm that is raised or cleared, or a run that has failed.

use serde::Serialize;

use crate::hub::{News, Phase};
use crate::runtime::wall_clock;
use crate::scan::{Severity, Topic};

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
    pub fn of(news: &News) -> Option<Self> {
        match news {
            News::Notice(notice) => Some(Self {
                event: match notice.topic {
                    Topic::Alarm => "raised",
                    Topic::AlarmCleared => "cleared",
                    _ => return None,
                },
                time: notice.stamp.wall.to_millis(),
                alarm: notice.subject.clone(),
                severity: notice.severity.unwrap_or(Severity::Severe).name(),
                message: notice.text.clone(),
            }),
            News::Phase(Phase::Failed(why)) => Some(Self {
                time: wall_clock().to_millis(),
                event: FAILED,
                alarm: String::new(),
                severity: Severity::Severe.name(),
                message: why.clone(),
            }),
            _ => None,
        }
    }
}
