//! What is known of the settings that a protocol requires of its instrument.

use crate::signal::Fault;

/// What the instrument last answered for each of the protocol's requirements.
pub struct Requirements(Vec<Standing>);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Standing {
    Unasked,
    /// This model does not know the query, and so it is taken not to have the setting.
    Unanswered,
    Met,
    Unmet(Fault),
}

impl Requirements {
    pub fn new(count: usize) -> Self {
        Self(vec![Standing::Unasked; count])
    }

    /// Whether the instrument has ever answered the query. From then on, silence is a timeout like any other.
    pub fn is_answered(&self, at: usize) -> bool {
        matches!(self.0[at], Standing::Met | Standing::Unmet(_))
    }

    pub fn is_unknown_to_it(&self, at: usize) -> bool {
        self.0[at] == Standing::Unanswered
    }

    /// Notes that the query is sent to find out whether this model knows it. It counts as unknown until it is answered.
    pub fn try_out(&mut self, at: usize) {
        self.0[at] = Standing::Unanswered;
    }

    pub fn answered(&mut self, at: usize, unmet: Option<Fault>) {
        self.0[at] = unmet.map_or(Standing::Met, Standing::Unmet);
    }

    pub fn first_unmet(&self, among: &[usize]) -> Option<Fault> {
        among.iter().find_map(|at| match self.0[*at] {
            Standing::Unmet(fault) => Some(fault),
            _ => None,
        })
    }
}
