//! Carries out what watchers ask for, and answers them when it would survive a crash.

use std::time::{Duration, Instant};

use super::session::Session;
use super::{Order, Wish, platform};
use crate::observer::{Observer, OrderId};
use crate::record::{Recorder, Ticket};
use crate::scan::{Answer, Event};
use crate::signal::Time;

/// What the system has kept for a process that stood still arrives within this time of its waking.
const BACKLOG: Duration = Duration::from_secs(1);
/// A disk that fails has an alarm of its own, and must not hold up an answer.
const DISK_PATIENCE: Duration = Duration::from_secs(1);

pub struct Unanswered {
    id: OrderId,
    answer: Answer,
    ticket: Option<Ticket>,
    since: Instant,
}

impl<O: Observer> Session<O> {
    pub(super) fn take_order(&mut self, now: Time, order: &Order) {
        let answer = self.carry_out(now, order);
        self.sinks.observer.refresh(&self.task.status());
        self.unanswered.push_back(Unanswered {
            id: order.id,
            answer,
            ticket: self
                .sinks
                .recorder
                .as_ref()
                .map(|recorder| recorder.disk().ticket()),
            since: Instant::now(),
        });
    }

    fn carry_out(&mut self, now: Time, order: &Order) -> Answer {
        let is_old = platform::uptime().saturating_sub(order.given_at) > Order::LIFETIME
            || self.woke_at.is_some_and(|woke| now - woke < BACKLOG);
        // An `acknowledge` from before an outage would clear an alarm that nobody has seen.
        if is_old && !order.wish.can_come_late() {
            return Err(
                "it was given while the run stood still: look at the run, and give it again".into(),
            );
        }
        let sender = &order.sender;
        match &order.wish {
            Wish::Stop => {
                self.stop(now, &format!("asked by {sender}"));
                Ok("stop".into())
            }
            Wish::Command(command) => {
                self.sinks.last_answer = None;
                self.handle(now, Event::Command { command, sender });
                let answer = self
                    .sinks
                    .last_answer
                    .take()
                    .and_then(|notice| notice.answer_to(command));
                answer.unwrap_or_else(|| Err("the run is stopping".into()))
            }
        }
    }

    /// Gives the answers whose commands are in the recording by now. Once the run is over, that is all.
    pub(super) fn answer_orders(&mut self) {
        let disk = self.sinks.recorder.as_ref().map(Recorder::disk);
        let is_ready = |order: &mut Unanswered| {
            self.task.is_stopped()
                || order.since.elapsed() > DISK_PATIENCE
                || disk
                    .zip(order.ticket)
                    .is_none_or(|(disk, ticket)| disk.has_written(ticket))
        };
        while let Some(order) = self.unanswered.pop_front_if(is_ready) {
            self.sinks.observer.answer(order.id, &order.answer);
        }
    }
}
