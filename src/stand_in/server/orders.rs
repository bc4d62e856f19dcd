//! What the operator can ask of instruments that alio only plays.

use anyhow::Result;

use super::{Serving, StandIn};
use crate::observer::Observer;
use crate::run::{Control, Order, OrderKind};
use crate::scan::{Answer, OperatorCommand, Status, Topic};
use crate::signal::Time;

impl<O: Observer> Serving<O> {
    pub(super) fn obey(&mut self, control: Control, now: Time) {
        match control {
            Control::Order(order) => {
                let answer = self.answer(&order, now);
                self.logbook.observer.answer(order.id, &answer);
            }
            Control::Refresh => {
                let cells = self.server.bench.truth(now);
                self.logbook.observer.refresh(&Status::without_task(
                    &self.server.plan,
                    &cells,
                    self.logbook.calendar.origin,
                ));
            }
            Control::Nudge => {}
        }
    }

    pub(super) fn answer(&mut self, Order { sender, kind, .. }: &Order, now: Time) -> Answer {
        let OrderKind::Command(command) = kind else {
            return Err("only its own terminal stops an emulator".into());
        };
        let outcome = self.carry_out(command, now);
        let (topic, text) = match outcome {
            Ok(()) => (Topic::Operator, command.to_string()),
            Err(why) => (Topic::Refused, format!("{command}: {why}")),
        };
        self.logbook.notice(now, topic, sender, &text);
        outcome.map(|()| text).map_err(String::from)
    }

    fn carry_out(&mut self, command: &OperatorCommand, now: Time) -> Result<(), &'static str> {
        let seconds = self.elapsed(now).unwrap_or_default().as_secs_f64();
        let StandIn { plan, bench, .. } = &mut self.server;
        let input = |name| plan.input_named(name).ok_or("there is no such input");
        match command {
            OperatorCommand::Note(_) => {}
            OperatorCommand::Fault(name, fault) => {
                bench.sensor_faults(input(name)?).begin(*fault, seconds)
            }
            OperatorCommand::Repair(name, fault) => {
                return bench
                    .sensor_faults(input(name)?)
                    .end(*fault)
                    .then_some(())
                    .ok_or("it has no such fault");
            }
            _ => {
                return Err(
                    "alio is only the instruments here, and takes `fault`, `repair` and `note`",
                );
            }
        }
        Ok(())
    }
}
