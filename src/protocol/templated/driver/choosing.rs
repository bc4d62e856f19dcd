//! Which of a job's exchanges are needed this time.

use super::TemplatedDriver;
use super::exchange::Exchange;
use crate::protocol::templated::request::Purpose;
use crate::protocol::{Job, JobData};

impl TemplatedDriver {
    pub(super) fn is_needed(&self, job: Job, exchange: &Exchange, work: &JobData) -> bool {
        match exchange.purpose {
            Purpose::ReadStatus(_) | Purpose::ReadBack(_)
                if job == Job::Connect && self.has_connected =>
            {
                return false;
            }
            Purpose::ReadStatus(group) if job == Job::Connect => {
                return self.interpreter.may_lack_status(&self.instrument, group);
            }
            Purpose::ReadBack(_) if job == Job::Connect => {
                return !self.can_read_back(exchange.outputs[0]);
            }
            _ => {}
        }
        if !exchange.outputs.is_empty() {
            return self.is_needed_for_outputs(exchange, work);
        }
        let is_unmet = |at| self.requirements.first_unmet(&[at]).is_some();
        match exchange.purpose {
            Purpose::ErrorQueue
            | Purpose::Status
            | Purpose::Objection
            | Purpose::Require(_)
            | Purpose::Remedy(_)
                if work.is_blind =>
            {
                false
            }
            Purpose::Identify => job != Job::Resync || self.is_behind,
            Purpose::Read(_) if self.is_setting_up() => {
                self.wiring.is_in_doubt() && !self.setup_was_refused
            }
            Purpose::ReadStatus(_) => self.unjudged.is_some(),
            Purpose::Status => self.wants_status,
            Purpose::Objection => self.awaits_objection,
            Purpose::Probe | Purpose::Require(_) if job == Job::Connect && self.has_connected => {
                false
            }
            Purpose::Require(at) if job == Job::Connect => !self.requirements.is_answered(at),
            Purpose::Require(at) if exchange.is_beforehand => {
                !self.requirements.is_unknown_to_it(at)
            }
            Purpose::Require(at) | Purpose::Remedy(at) => is_unmet(at),
            Purpose::Watchdog => self.arms_watchdog && work.may_tend_watchdog(job),
            _ => true,
        }
    }
}
