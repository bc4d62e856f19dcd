//! Runs the words. Each becomes two truth tables, so that a cycle has no branch for the processor to guess.

use std::collections::{BTreeMap, BTreeSet};

use super::assemble::{Assembly, Placed};
use super::modules::Module;
use super::names::canonical;
use super::word::{self, Area, CELLS, MemoryCell, Word};
use crate::regulator::Interval;
use crate::regulator::machine::{Machine, PriorOutput, StepTracer, Terminal};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, is_on};
use crate::source::{Diagnostic, Result};

// The memory holds E, then A, then the process as direct mode sees it, then H and a cell that nothing reads.
const PROCESS: usize = 2 * CELLS;
const H: usize = 3 * CELLS;
const NOWHERE: usize = H + 1;
const MEMORY: usize = 4 * CELLS;

// Truth tables of the accumulator and a cell: bit 2·accumulator + cell.
const ACCUMULATOR: u8 = 0b1100;
const CELL: u8 = 0b1010;

#[derive(Debug, Clone, Copy)]
struct DecodedWord {
    from: u16,
    to: u16,
    accumulator: u8,
    stored: u8,
}

#[derive(Clone)]
pub struct LogicMachine {
    operations: Vec<DecodedWord>,
    lines: Vec<usize>,
    memory: Box<[u8; MEMORY]>,
    modules: Vec<Module>,
    inputs: (Vec<Terminal>, Vec<MemoryCell>),
    outputs: (Vec<Terminal>, Vec<MemoryCell>),
    /// The E cells in which modules answer.
    inner: Vec<(String, MemoryCell)>,
}

fn place(cell: MemoryCell) -> usize {
    cell.area as usize * CELLS + usize::from(cell.address)
}

impl DecodedWord {
    fn of(
        &Placed {
            word, is_direct, ..
        }: &Placed,
    ) -> Self {
        let cell = word.cell().map_or(NOWHERE, place);
        let operand = if word.operation & 1 == 1 { !CELL } else { CELL };
        let (from, accumulator, to, stored) = match word.operation {
            Word::LE if is_direct => (PROCESS + cell, ACCUMULATOR, cell, CELL),
            // The scan's own signals are the process, and they take A when the cycle ends in any case.
            Word::TA if is_direct => (NOWHERE, ACCUMULATOR, NOWHERE, 0),
            Word::TA => (H, ACCUMULATOR, cell, ACCUMULATOR & CELL),
            Word::TEC => (NOWHERE, ACCUMULATOR, cell, !ACCUMULATOR),
            0xF if word == Word::HS => (NOWHERE, ACCUMULATOR, H, ACCUMULATOR),
            0xF if word == Word::HR => (NOWHERE, ACCUMULATOR, H, !0),
            0xF => (NOWHERE, ACCUMULATOR, NOWHERE, 0),
            operation => (
                cell,
                [ACCUMULATOR & operand, ACCUMULATOR | operand, operand]
                    [usize::from(operation >> 1 & 3)],
                NOWHERE,
                0,
            ),
        };
        // Loading NOWHERE would wait for the last store to it, so a word with no operand loads H.
        Self {
            from: if from == NOWHERE { H } else { from } as u16,
            to: to as u16,
            accumulator,
            stored,
        }
    }

    fn run(self, accumulator: u8, memory: &mut [u8; MEMORY]) -> u8 {
        let row = accumulator << 1 | memory[usize::from(self.from) % MEMORY];
        memory[usize::from(self.to) % MEMORY] = self.stored >> row & 1;
        self.accumulator >> row & 1
    }
}

impl LogicMachine {
    pub fn new(assembly: &Assembly) -> Result<Self> {
        let words = &assembly.words[..assembly
            .words
            .iter()
            .position(|placed| placed.word == Word::END)
            .unwrap_or(assembly.words.len())];
        let stored = words
            .iter()
            .filter(|placed| placed.writes())
            .filter_map(|placed| placed.word.cell());
        let answered: BTreeSet<MemoryCell> =
            assembly.modules.iter().flat_map(Module::answers).collect();
        let written: BTreeSet<MemoryCell> = stored.chain(answered.iter().copied()).collect();

        let uses = words.iter().filter_map(|placed| {
            Some((
                placed.word.cell()?,
                &placed.place,
                placed.word == Word::NUL && assembly.names.of(placed.word.cell()?) == "E000",
            ))
        });
        let driven = assembly
            .modules
            .iter()
            .flat_map(|module| module.drivers().map(|cell| (cell, &module.place, false)));
        let (mut terminals, mut seen): ([(Vec<Terminal>, Vec<MemoryCell>); 2], _) =
            (Default::default(), BTreeMap::new());
        for (cell, first_use, is_blank) in uses
            .chain(driven)
            .filter(|(cell, ..)| !answered.contains(cell))
        {
            let name = assembly.names.of(cell);
            let is_unwritten = cell.area == Area::A && !written.contains(&cell);
            if is_unwritten && words.iter().all(|placed| placed.word.cell() != Some(cell)) {
                return Err(
                    Diagnostic::new(format!("the cell {name} is read, but never written"))
                        .or_at(first_use.clone())
                        .help("write it with TA; an input is read with LE, UE or OE"),
                );
            }
            let ((list, cells), optional) = (
                &mut terminals[usize::from(cell.area == Area::A && !is_unwritten)],
                is_blank || written.contains(&cell),
            );
            let at = *seen.entry(cell).or_insert_with(|| {
                list.push(Terminal {
                    name,
                    logic: true,
                    optional,
                    is_unwritten,
                    first_use: first_use.clone(),
                });
                cells.push(cell);
                list.len() - 1
            });
            list[at].optional &= optional;
        }
        let [inputs, outputs] = terminals;
        Ok(Self {
            operations: words.iter().map(DecodedWord::of).collect(),
            lines: words.iter().map(|placed| placed.line).collect(),
            memory: Box::new([0; MEMORY]),
            modules: assembly.modules.clone(),
            inner: answered
                .into_iter()
                .map(|cell| (assembly.names.of(cell), cell))
                .collect(),
            inputs,
            outputs,
        })
    }
}

impl Machine for LogicMachine {
    fn inputs(&self) -> &[Terminal] {
        &self.inputs.0
    }

    fn outputs(&self) -> &[Terminal] {
        &self.outputs.0
    }

    fn find(&self, terminals: &[Terminal], name: &str) -> Option<usize> {
        let is_meant = |terminal: &Terminal| {
            canonical(&terminal.name) == canonical(name)
                || word::address(name).is_some() && terminal.name.get(1..) == Some(name)
        };
        terminals.iter().position(is_meant)
    }

    fn cycle(
        &mut self,
        inputs: &[f64],
        outputs: &mut [PriorOutput],
        interval: Interval,
        trace: StepTracer,
    ) -> Result<(), Fault> {
        let memory = &mut *self.memory;
        for (cell, input) in self.inputs.1.iter().zip(inputs) {
            let from = if cell.area == Area::E { PROCESS } else { 0 };
            memory[from + place(*cell)] = is_on(*input).into();
        }
        for module in &mut self.modules {
            module.advance(|cell| memory[place(cell)] == 1, interval.elapsed);
            module
                .show()
                .for_each(|(cell, is_set)| memory[PROCESS + place(cell)] = is_set.into());
        }
        memory.copy_within(PROCESS..PROCESS + CELLS, 0);
        memory[H] = 1;
        match trace {
            None => {
                _ = self.operations.iter().fold(0, |accumulator, operation| {
                    operation.run(accumulator, memory)
                })
            }
            Some(trace) => {
                let mut accumulator = 0;
                for (operation, line) in self.operations.iter().zip(&self.lines) {
                    accumulator = operation.run(accumulator, memory);
                    trace(
                        *line,
                        format_args!("accumulator {accumulator}, H {}", memory[H]),
                    );
                }
            }
        }
        outputs
            .iter_mut()
            .zip(&self.outputs.1)
            .for_each(|(state, cell)| state.value = memory[place(*cell)].into());
        Ok(())
    }

    fn lose_power(&mut self) {
        self.memory.fill(0);
        self.modules.iter_mut().for_each(Module::lose_power);
    }

    fn registers(&self) -> Vec<(String, f64)> {
        self.inner
            .iter()
            .map(|(name, cell)| (name.clone(), self.memory[place(*cell)].into()))
            .collect()
    }
}

impl State for LogicMachine {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            memory,
            modules,
            operations: _,
            lines: _,
            inputs: _,
            outputs: _,
            inner: _,
        } = self;
        let mut set: Vec<usize> = (0..MEMORY).filter(|place| memory[*place] == 1).collect();
        set.exchange(archive);
        memory.fill(0);
        for place in set {
            memory[place % MEMORY] = 1;
        }
        archive.each(modules);
    }
}
