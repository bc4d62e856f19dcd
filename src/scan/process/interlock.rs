//! An interlock program with a faulty input.
//!
//! The program must go on running, or its latches would miss what the other inputs do meanwhile. Nothing in
//! a program says which value of an input is the unsafe one, so that is found by trial, on copies.

use super::Process;
use super::loops::Readiness;
use crate::regulator::{Board, Interval};
use crate::scan::LoopId;
use crate::scan::plan::Computation;
use crate::signal::time::from_seconds;
use crate::signal::{SignalId, is_on};

/// The time steps of a trial, in seconds. The long ones let a program's delays run out.
const TRIAL: [f64; 4] = [1e-3, 1e-3, 1e6, 1e6];
/// The extreme value, of either sign, that a trial uses for a signal with no span.
const FAR: f64 = 1e9;

impl Process {
    /// During a hold, a faulty input keeps its last value. After that it takes the one that shuts most gates.
    pub(super) fn run_interlock_blind(&mut self, id: LoopId) {
        let plan = self.plan.clone();
        let wiring = &plan.loops[id].wiring;
        let faulty: Vec<_> = (wiring.inputs.iter().copied().zip(&self.loops[id].inputs))
            .filter_map(|(input, state)| {
                Some((input, self.board.get(input).err()?, state.last_good))
            })
            .collect();
        if faulty.iter().any(|(.., last)| last.is_none()) {
            self.loops[id].readiness = Readiness::Failed;
        }
        for (input, _, last) in &faulty {
            self.board.publish(*input, Ok(last.unwrap_or(0.0)));
        }
        let interval = self.loops[id].take_interval(self.slot);
        if self.loops[id].readiness == Readiness::Holding {
            if self.step(id, interval, self.is_by_hand(id)).is_err() {
                self.loops[id].readiness = Readiness::Failed;
            }
        } else {
            for (input, _, last) in &faulty {
                let worst = self.worst_value(id, *input, last.unwrap_or(0.0));
                self.board.publish(*input, Ok(worst));
            }
            let regulator = &mut self.loops[id].plan.regulator;
            // The program's outputs are about to be made safe, so an error changes nothing.
            let _ = self
                .board
                .withholding(&wiring.outputs, |board| regulator.step(board, interval));
        }
        for (input, fault, _) in faulty {
            self.board.publish(input, Err(fault));
        }
    }

    fn worst_value(&self, id: LoopId, input: SignalId, last: f64) -> f64 {
        let [low, high] = self.plan.signals[input].span.unwrap_or([-FAR, FAR]);
        let open_gates = |value: &f64| {
            let mut board = self.board.clone();
            board.publish(input, Ok(*value));
            self.count_open_gates(id, board)
        };
        [last, low, high]
            .into_iter()
            .min_by_key(open_gates)
            .unwrap_or(last)
    }

    /// Runs a trial on copies of this interlock and all that is computed after it. Sums the open gates over its steps.
    fn count_open_gates(&self, first: LoopId, mut board: Board) -> usize {
        let plan = &*self.plan;
        let computations = plan
            .computations
            .iter()
            .skip_while(|each| **each != Computation::Regulator(first));
        let mut thresholds = self.thresholds.clone();
        let (mut formulas, mut elapsed) = (
            self.formulas.clone(),
            self.slot - self.first_slot.unwrap_or(self.slot),
        );
        let mut regulators: Vec<_> = self.loops.iter().map(|_| None).collect();
        let mut open = 0;
        for seconds in TRIAL {
            elapsed += from_seconds(seconds);
            formulas.set_time(elapsed.as_secs_f64());
            for computation in computations.clone() {
                match *computation {
                    Computation::Comparison(at) => {
                        plan.comparisons[at].apply(&mut thresholds[at], &mut board)
                    }
                    Computation::Formula(at) => {
                        let reading = formulas.evaluate(at, board.values(), plan);
                        board.publish(plan.computed[at].signal, reading);
                    }
                    Computation::Regulator(id) if plan.loops[id].feeds_a_gate => {
                        let copy = regulators[id.index()]
                            .get_or_insert_with(|| self.loops[id].plan.regulator.clone());
                        let _ = copy.step(
                            &mut board,
                            Interval {
                                h: self.loops[id].usual_seconds(),
                                elapsed: seconds,
                            },
                        );
                    }
                    Computation::Regulator(_) => {}
                }
            }
            let gates = plan.outputs.iter().flat_map(|output| &output.gates);
            open += gates
                .filter(|gate| board.get(**gate).is_ok_and(is_on))
                .count();
        }
        open
    }
}
