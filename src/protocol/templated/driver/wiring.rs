//! Finds out whether a sensor that is best read with four wires has them, where the rig does not say.
//!
//! The first set-up ends with a trial reading. If that is not plausible, two wires are tried. If that fails
//! too, the sensor is broken, and is left with four. Nothing is changed after that, so that a sense
//! lead that breaks is a fault.

use super::TemplatedDriver;
use super::script::Script;
use crate::protocol::JobData;
use crate::protocol::templated::TemplatedInstrument;
use crate::signal::{OHMS, Reading};

/// A Pt100's ohms from −200 to 850 °C, with some to spare.
const PLAUSIBLE: std::ops::Range<f64> = 15.0..400.0;

/// The progress of the trial readings that decide between four wires and two.
#[derive(Debug, Default)]
pub struct LeadCheck {
    /// The index of each input whose wiring is not decided yet, with the index of its four-wire measure.
    undecided: Vec<(usize, usize)>,
    is_trying_two: bool,
    /// The inputs that have had a plausible reading in this trial.
    plausible: Vec<usize>,
}

impl LeadCheck {
    pub fn new(instrument: &TemplatedInstrument) -> Self {
        let inputs = instrument.inputs.iter().enumerate();
        let unasked = inputs.filter(|(_, input)| instrument.has_four_wires_unasked(input));
        Self {
            undecided: unasked.map(|(at, input)| (at, input.measure)).collect(),
            ..Self::default()
        }
    }

    pub fn is_in_doubt(&self) -> bool {
        !self.undecided.is_empty()
    }

    pub fn note(&mut self, row: &[Reading]) {
        let is_plausible = |at: &usize| row[*at].is_ok_and(|ohms| PLAUSIBLE.contains(&ohms));
        self.plausible.extend((0..row.len()).filter(is_plausible));
    }
}

impl TemplatedDriver {
    /// Judges the trial readings at the end of a set-up. Returns true if it must be made again, with other measures.
    pub(super) fn rewire(&mut self, work: &mut JobData) -> bool {
        let wiring = &mut self.wiring;
        let plausible = std::mem::take(&mut wiring.plausible);
        let (working, failing): (Vec<_>, Vec<_>) = wiring
            .undecided
            .drain(..)
            .partition(|(at, _)| plausible.contains(at));
        if wiring.is_trying_two && !working.is_empty() {
            let names: Vec<&str> = working
                .iter()
                .map(|(at, _)| self.instrument.inputs[*at].name.as_str())
                .collect();
            work.remark = Some(format!(
                "no sense leads were found for {}, so two wires are used, and the leads' ohms count too",
                names.join(" and ")
            ));
        }
        for (at, four_wires) in &failing {
            let input = &mut self.instrument.inputs[*at];
            let two_wires =
                self.instrument.protocol.reads[input.used.group].plain_measure(Some(OHMS));
            input.measure = two_wires
                .filter(|_| !wiring.is_trying_two)
                .unwrap_or(*four_wires);
        }
        if failing.is_empty() {
            return false;
        }
        if !std::mem::replace(&mut wiring.is_trying_two, true) {
            wiring.undecided = failing;
        }
        self.script = Script::new(&self.instrument).into();
        true
    }
}
