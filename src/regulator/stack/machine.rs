use super::controllers::PidBlock;
use super::parse::{ParsedProgram, canonical};
use super::{Binary, Instruction, StackRegister, StatefulInstruction, Unary};
use crate::regulator::Interval;
use crate::regulator::machine::{Machine, PriorOutput, StepTracer, Terminal};
use crate::regulator::{Parameter, Restart};
use crate::signal::dynamics::{DeadTime, Lag, Lead};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Polyline, Reading, finite, is_on};
use crate::source::{Diagnostic, Result, Section, suggest};

/// Ten times the longest program, so that only a loop that does not end can use it up.
const STEP_BUDGET: usize = 10_000;
/// A dead time keeps at least the first of these, in case it is lengthened, and at most the second.
const DELAY_SAMPLES: [f64; 2] = [1e3, 1e5];

#[derive(Clone)]
pub struct StackMachine {
    steps: Vec<(Instruction, usize)>,
    inputs: Vec<Terminal>,
    outputs: Vec<Terminal>,
    parameters: Vec<(Terminal, Option<f64>)>,
    memories: Vec<(String, f64)>,
    flags: [f64; 2],
    lags: Vec<Lag>,
    leads: Vec<Lead>,
    /// Each with its own clock.
    delays: Vec<(DeadTime, f64)>,
    timers: Vec<f64>,
    tables: Vec<Polyline>,
    /// The `BPID`s, and the `CPID`s.
    controllers: [Vec<PidBlock>; 2],
    stack: Vec<f64>,
    /// The outputs as they stood before this cycle.
    before: Vec<PriorOutput>,
}

impl StackMachine {
    pub fn new(parsed: ParsedProgram, settings: &Section) -> Result<Self> {
        let blocks = |block| parsed.blocks.get(&block).map_or(&[][..], Vec::as_slice);
        let controllers = |block| {
            (0..blocks(block).len())
                .map(|at| read_controller(&parsed, block, at, settings))
                .collect::<Result<Vec<_>>>()
        };
        let mut machine = Self {
            steps: parsed
                .steps
                .iter()
                .map(|step| (step.instruction, step.line))
                .collect(),
            parameters: parsed
                .parameters
                .iter()
                .map(|parameter| (parameter.clone(), None))
                .collect(),
            memories: parsed
                .memories
                .iter()
                .map(|memory| (memory.name.clone(), 0.0))
                .collect(),
            flags: [0.0; 2],
            lags: vec![Lag::default(); blocks(StatefulInstruction::Lag).len()],
            leads: vec![Lead::default(); blocks(StatefulInstruction::Lead).len()],
            delays: vec![Default::default(); blocks(StatefulInstruction::DeadTime).len()],
            timers: vec![0.0; blocks(StatefulInstruction::Timer).len()],
            tables: blocks(StatefulInstruction::Table)
                .iter()
                .map(|block| read_table(block, settings))
                .collect::<Result<_>>()?,
            controllers: [
                controllers(StatefulInstruction::Pid)?,
                controllers(StatefulInstruction::Cascade)?,
            ],
            stack: Vec::new(),
            before: Vec::new(),
            inputs: parsed.inputs,
            outputs: parsed.outputs,
        };
        for (name, value) in settings
            .get::<&Section>("parameters")?
            .into_iter()
            .flat_map(Section::entries)
        {
            let number = if value.as_text().is_some() {
                value.to::<std::time::Duration>()?.as_secs_f64()
            } else {
                value.level()?
            };
            machine.set(name, number).map_err(|why| value.error(why))?;
        }
        Ok(machine)
    }

    /// The check at load has shown that the stack cannot be empty.
    fn pop(&mut self) -> f64 {
        self.stack.pop().unwrap_or_default()
    }

    fn load(&self, register: StackRegister, inputs: &[f64], outputs: &[PriorOutput]) -> f64 {
        match register {
            StackRegister::Input(at) if self.inputs[at].logic => is_on(inputs[at]).into(),
            StackRegister::Input(at) => inputs[at],
            StackRegister::Output(at) => outputs[at].value,
            StackRegister::Parameter(at) => self.parameters[at].1.unwrap_or_default(),
            StackRegister::Memory(at) => self.memories[at].1,
            StackRegister::Flag(at) => self.flags[at],
        }
    }

    fn store(&mut self, register: StackRegister, outputs: &mut [PriorOutput]) -> f64 {
        let value = self.pop();
        match register {
            StackRegister::Output(at) => {
                outputs[at].value = if self.outputs[at].logic {
                    is_on(value).into()
                } else {
                    value
                }
            }
            StackRegister::Memory(at) => self.memories[at].1 = value,
            _ => {}
        }
        value
    }

    /// A block's state changes only if its result is finite.
    fn run_block(
        &mut self,
        block: StatefulInstruction,
        at: usize,
        Interval { h, elapsed }: Interval,
    ) -> Reading {
        fn on_a_copy<T: Copy>(state: &mut T, act: impl FnOnce(&mut T) -> f64) -> Reading {
            let mut copy = *state;
            finite(act(&mut copy)).inspect(|_| *state = copy)
        }
        let top = self.pop();
        let below = if block.operands() == 1 {
            top
        } else {
            self.pop()
        };
        match block {
            StatefulInstruction::Lag
            | StatefulInstruction::Lead
            | StatefulInstruction::DeadTime
                if top < 0.0 =>
            {
                Err(Fault::new("negative time"))
            }
            StatefulInstruction::Lag => {
                on_a_copy(&mut self.lags[at], |lag| lag.sample(below, h, top))
            }
            StatefulInstruction::Lead => {
                on_a_copy(&mut self.leads[at], |lead| lead.sample(below, h, top))
            }
            StatefulInstruction::DeadTime if top > h * (DELAY_SAMPLES[1] - 2.0) => {
                Err(Fault::new("dead time too long"))
            }
            StatefulInstruction::DeadTime => {
                let (past, now) = &mut self.delays[at];
                *now += h;
                past.push(*now, below);
                past.forget_before(
                    *now - top.max(h * DELAY_SAMPLES[0]),
                    DELAY_SAMPLES[1] as usize,
                );
                Ok(past.interpolated(*now - top))
            }
            StatefulInstruction::Timer => on_a_copy(&mut self.timers[at], |timer| {
                *timer = if is_on(top) { *timer + elapsed } else { 0.0 };
                *timer
            }),
            StatefulInstruction::Table => Ok(self.tables[at].held(top)),
            StatefulInstruction::Pid | StatefulInstruction::Cascade => {
                let controller =
                    &mut self.controllers[usize::from(block == StatefulInstruction::Cascade)][at];
                self.flags = controller.flags(below);
                controller.step(
                    [below, top],
                    h,
                    controller.drives.map(|output| self.before[output]),
                )
            }
        }
    }
}

fn read_table(block: &Terminal, settings: &Section) -> Result<Polyline> {
    let mut tables = settings
        .get::<&Section>("tables")?
        .into_iter()
        .flat_map(Section::entries);
    let remedy = || {
        format!(
            "add tables = {{ {} = [[0, 0], [100, 50]] }} to the regulator's table in the rig",
            block.name
        )
    };
    let missing = || {
        Diagnostic::new(format!("{} has no table", block.name))
            .or_at(block.first_use.clone())
            .help(remedy())
    };
    tables
        .find(|(name, _)| canonical(name) == block.name)
        .ok_or_else(missing)?
        .1
        .to()
}

fn read_controller(
    parsed: &ParsedProgram,
    block: StatefulInstruction,
    at: usize,
    settings: &Section,
) -> Result<PidBlock> {
    let (mut controller, track) = PidBlock::read(
        &parsed.blocks[&block][at],
        block == StatefulInstruction::Cascade,
        settings,
    )?;
    let stored_at_once =
        parsed
            .steps
            .windows(2)
            .find_map(|pair| match (pair[0].instruction, pair[1].instruction) {
                (own, Instruction::Store(StackRegister::Output(output)))
                    if own == Instruction::Block(block, at) =>
                {
                    Some(output)
                }
                _ => None,
            });
    let tracked = track.map(|name| {
        let output = parsed
            .outputs
            .iter()
            .position(|output| output.name == canonical(name.word()));
        output.ok_or_else(|| name.error("this is not an output that the program stores to"))
    });
    controller.is_selected = tracked.is_some();
    controller.drives = tracked.transpose()?.or(stored_at_once);
    Ok(controller)
}

impl Unary {
    fn apply(self, x: f64) -> Reading {
        match self {
            Self::Root if x < 0.0 => Err(Fault::new("root of a negative number")),
            Self::Root => Ok(x.sqrt()),
            Self::Magnitude => Ok(x.abs()),
            Self::Not => Ok((!is_on(x)).into()),
        }
    }
}

impl Binary {
    fn apply(self, s2: f64, s1: f64) -> Reading {
        Ok(match self {
            Self::Add => s2 + s1,
            Self::Subtract => s2 - s1,
            Self::Multiply => s2 * s1,
            Self::Divide if s1 == 0.0 => return Err(Fault::new("division by zero")),
            Self::Divide => s2 / s1,
            Self::And => (is_on(s2) && is_on(s1)).into(),
            Self::Or => (is_on(s2) || is_on(s1)).into(),
            Self::Compare => (s2 >= s1).into(),
            Self::Higher => s2.max(s1),
            Self::Lower => s2.min(s1),
        })
    }
}

impl Machine for StackMachine {
    fn inputs(&self) -> &[Terminal] {
        &self.inputs
    }

    fn outputs(&self) -> &[Terminal] {
        &self.outputs
    }

    fn find(&self, terminals: &[Terminal], name: &str) -> Option<usize> {
        terminals
            .iter()
            .position(|terminal| terminal.name == canonical(name))
    }

    fn cycle(
        &mut self,
        inputs: &[f64],
        outputs: &mut [PriorOutput],
        interval: Interval,
        mut trace: StepTracer,
    ) -> Result<(), Fault> {
        self.stack.clear();
        outputs.clone_into(&mut self.before);
        let mut next = 0;
        for _ in 0..STEP_BUDGET {
            let Some(&(instruction, line)) = self.steps.get(next) else {
                return Ok(());
            };
            next += 1;
            let result = match instruction {
                Instruction::Constant(number) => Some(number),
                Instruction::Load(register) => Some(self.load(register, inputs, outputs)),
                Instruction::Store(register) => Some(self.store(register, outputs)),
                Instruction::Unary(operation) => Some(operation.apply(self.pop())?),
                Instruction::Binary(operation) => {
                    let top = self.pop();
                    Some(operation.apply(self.pop(), top)?)
                }
                Instruction::Block(block, at) => Some(self.run_block(block, at, interval)?),
                Instruction::Go(target) | Instruction::GoIf(target) => {
                    next = if instruction == Instruction::Go(target) || is_on(self.pop()) {
                        target
                    } else {
                        next
                    };
                    None
                }
                Instruction::End => {
                    next = self.steps.len();
                    None
                }
            };
            if let Some(result) = result {
                self.stack.push(finite(result)?);
            }
            if let Some(trace) = &mut trace {
                trace(line, format_args!("{:?}", self.stack));
            }
        }
        Err(Fault::new("step budget exhausted"))
    }

    fn restart(&mut self, restart: Restart) {
        self.controllers
            .iter_mut()
            .flatten()
            .for_each(|controller| controller.restart(restart));
    }

    fn limits(&self, output: usize) -> Option<[f64; 2]> {
        let mut controllers = self.controllers.iter().flatten();
        controllers
            .find(|controller| controller.drives == Some(output))
            .map(PidBlock::limits)
    }

    fn parameters(&self) -> Vec<Parameter> {
        let own = self.parameters.iter().map(|(parameter, value)| {
            Parameter::number(&parameter.name, value.unwrap_or_default())
        });
        own.chain(
            self.controllers
                .iter()
                .flatten()
                .flat_map(PidBlock::parameters),
        )
        .collect()
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        if let Some((_, own)) = self
            .parameters
            .iter_mut()
            .find(|(parameter, _)| parameter.name == canonical(name))
        {
            *own = Some(value);
            return Ok(());
        }
        self.controllers
            .iter_mut()
            .flatten()
            .find_map(|controller| controller.set(name, value))
            .unwrap_or_else(|| {
                let known = self.parameters();
                Err(format!(
                    "the program has no parameter `{name}`: {}",
                    suggest(name, known.iter().map(|known| known.name.as_str()))
                ))
            })
    }

    fn unset_parameter(&self) -> Option<Diagnostic> {
        let (unset, _) = self.parameters.iter().find(|(_, value)| value.is_none())?;
        Some(
            Diagnostic::new(format!("the parameter {} has no value", unset.name))
                .or_at(unset.first_use.clone()),
        )
    }

    fn registers(&self) -> Vec<(String, f64)> {
        let flags = ["FL0", "FL1"]
            .map(String::from)
            .into_iter()
            .zip(self.flags)
            .filter(|_| self.controllers.iter().any(|kind| !kind.is_empty()));
        self.memories.iter().cloned().chain(flags).collect()
    }
}

impl State for StackMachine {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            parameters,
            memories,
            flags,
            lags,
            leads,
            delays,
            timers,
            controllers,
            steps: _,
            inputs: _,
            outputs: _,
            tables: _,
            stack: _,
            before: _,
        } = self;
        archive.each(parameters.iter_mut().map(|(_, value)| value));
        archive.each(memories.iter_mut().map(|(_, value)| value));
        archive.each(flags);
        archive.each(lags);
        archive.each(leads);
        archive.each(delays);
        archive.each(timers);
        archive.each(controllers.iter_mut().flatten());
    }
}
