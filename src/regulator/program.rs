//! Binds a program's inputs and outputs to a rig's signals.

use super::machine::{Load, Machine, PriorOutput, Terminal};
use super::{
    Board, BuiltRegulator, Insides, Interval, Parameter, Regulator, RegulatorKind, RegulatorSetup,
    Restart, Wiring, ps2000, stack,
};
use crate::signal::state::state;
use crate::signal::{Fault, Signal, SignalId, SignalRole, is_on};
use crate::source::{Diagnostic, Result, Section, Value, suggest};

pub(super) const STACK: RegulatorKind = RegulatorKind {
    declare: |setup| declare(setup, stack::load),
    build: |setup| build(setup, stack::load),
};
pub(super) const PS2000: RegulatorKind = RegulatorKind {
    declare: |setup| declare(setup, ps2000::load),
    build: |setup| build(setup, ps2000::load),
};

#[derive(Clone)]
struct Program {
    machine: Box<dyn Machine>,
    /// One for each of the machine's terminals.
    sources: Vec<Option<SignalId>>,
    targets: Vec<Vec<(SignalId, Signal)>>,
    inputs: Vec<f64>,
    outputs: Vec<PriorOutput>,
}

fn load(setup: &mut RegulatorSetup, load: Load) -> Result<Box<dyn Machine>> {
    load(
        &setup.files.load(setup.table.required("program")?, None)?,
        setup.table,
    )
}

fn published<'a>(table: &'a Section, machine: &dyn Machine) -> Result<Vec<(&'a str, usize)>> {
    let names = table.value("publish").map_or(&[][..], Value::items);
    names
        .iter()
        .map(|name| {
            Ok((
                name.to()?,
                terminal(machine, machine.outputs(), name.word(), name)?,
            ))
        })
        .collect()
}

fn terminal(
    machine: &dyn Machine,
    terminals: &[Terminal],
    name: &str,
    place: &Value,
) -> Result<usize> {
    machine.find(terminals, name).ok_or_else(|| {
        place
            .error(format!("the program does not use `{name}` in this way"))
            .help(suggest(
                name,
                terminals.iter().map(|each| each.name.as_str()),
            ))
    })
}

fn declare(setup: &mut RegulatorSetup, how: Load) -> Result<()> {
    let machine = load(setup, how)?;
    for (name, output) in published(setup.table, machine.as_ref())? {
        setup.publish(if machine.outputs()[output].logic {
            Signal::logic(name, SignalRole::Derived)
        } else {
            Signal::analog(name, "", SignalRole::Derived)
        })?;
    }
    Ok(())
}

fn build(setup: &mut RegulatorSetup, how: Load) -> Result<BuiltRegulator> {
    let machine = load(setup, how)?;
    let bindings = |key| {
        Ok::<_, Diagnostic>(
            setup
                .table
                .get::<&Section>(key)?
                .into_iter()
                .flat_map(Section::entries),
        )
    };
    let (mut sources, mut targets) = (
        vec![None; machine.inputs().len()],
        vec![Vec::new(); machine.outputs().len()],
    );
    for (name, value) in bindings("inputs")? {
        let (input, signal) = (
            terminal(machine.as_ref(), machine.inputs(), name, value)?,
            setup.signals.named(value)?,
        );
        if machine.inputs()[input].logic && !setup.signals[signal].logic {
            return Err(value
                .error(format!("`{name}` is on or off, and this signal is not"))
                .help("compare it in a [threshold.…]"));
        }
        sources[input] = Some(signal);
    }
    for (name, value) in bindings("outputs")? {
        targets[terminal(machine.as_ref(), machine.outputs(), name, value)?]
            .push(setup.output(value)?);
    }
    for (name, output) in published(setup.table, machine.as_ref())? {
        targets[output].push(setup.published(name)?);
    }
    check_complete(machine.as_ref(), &sources, &targets, setup)?;
    let wiring = Wiring {
        inputs: sources.iter().flatten().copied().collect(),
        outputs: targets.concat(),
        is_program: true,
        ..Wiring::default()
    };
    let targets: Vec<Vec<_>> = targets
        .into_iter()
        .map(|ids| {
            ids.into_iter()
                .map(|id| (id, setup.signals[id].clone()))
                .collect()
        })
        .collect();
    let (inputs, outputs) = (
        vec![0.0; sources.len()],
        vec![PriorOutput::default(); targets.len()],
    );
    Ok((
        Box::new(Program {
            machine,
            sources,
            targets,
            inputs,
            outputs,
        }),
        wiring,
    ))
}

/// Every terminal has to have its signal, and every parameter its value.
fn check_complete(
    machine: &dyn Machine,
    sources: &[Option<SignalId>],
    targets: &[Vec<SignalId>],
    setup: &RegulatorSetup,
) -> Result<()> {
    let unbound_input = machine
        .inputs()
        .iter()
        .zip(sources)
        .find(|(input, source)| source.is_none() && !input.optional)
        .map(|(input, _)| (input, "inputs"));
    let unbound_output = machine
        .outputs()
        .iter()
        .zip(targets)
        .find(|(output, to)| to.is_empty() && !output.optional)
        .map(|(output, _)| (output, "outputs"));
    if let Some((unbound, key)) = unbound_input.or(unbound_output) {
        let error = Diagnostic::new(format!("{} to a signal", unbound.complaint()))
            .or_at(unbound.first_use.clone());
        return Err(error.help(format!(
            "add {key} = {{ {} = \"…\" }} to [regulator.{}]",
            unbound.name, setup.name
        )));
    }
    if let Some(unset) = machine.unset_parameter() {
        return Err(unset.help(format!(
            "give it a value under `parameters` in [regulator.{}]",
            setup.name
        )));
    }
    Ok(())
}

impl Regulator for Program {
    fn step(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault> {
        for (input, source) in self.inputs.iter_mut().zip(&self.sources) {
            *input = source.map_or(Ok(0.0), |source| board.get(source))?;
        }
        for (state, (id, _)) in self
            .outputs
            .iter_mut()
            .zip(&self.targets)
            .filter_map(|(state, targets)| Some((state, targets.first()?)))
        {
            *state = PriorOutput {
                value: board.present(*id),
                room: board.room(*id),
            };
        }
        self.machine
            .cycle(&self.inputs, &mut self.outputs, interval, None)?;
        for (state, targets) in self.outputs.iter().zip(&self.targets) {
            for (id, signal) in targets {
                let limited = signal
                    .span
                    .map_or(state.value, |[low, high]| state.value.clamp(low, high));
                board.drive(
                    *id,
                    if signal.logic {
                        is_on(limited).into()
                    } else {
                        limited
                    },
                );
            }
        }
        Ok(())
    }

    fn restart(&mut self, restart: Restart) {
        self.machine.restart(restart);
    }

    fn limits(&self, output: SignalId) -> Option<[f64; 2]> {
        let drives =
            |targets: &Vec<(SignalId, Signal)>| targets.iter().any(|(id, _)| *id == output);
        self.machine.limits(self.targets.iter().position(drives)?)
    }

    fn lose_power(&mut self) {
        self.machine.lose_power();
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.machine.parameters()
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        self.machine.set(name, value)
    }

    fn settings(&self) -> Vec<(Vec<String>, String)> {
        let path = |name: &str| {
            if name.contains('.') {
                name.split('.').map(String::from).collect()
            } else {
                vec!["parameters".into(), name.into()]
            }
        };
        self.parameters()
            .iter()
            .map(|parameter| (path(&parameter.name), parameter.toml()))
            .collect()
    }

    fn insides(&self) -> Insides {
        let inputs = self
            .machine
            .inputs()
            .iter()
            .zip(self.inputs.iter().copied());
        let outputs = self
            .machine
            .outputs()
            .iter()
            .zip(self.outputs.iter().map(|state| state.value));
        let terminals = inputs
            .chain(outputs)
            .map(|(terminal, value)| (terminal.name.clone(), value));
        Insides {
            values: terminals.chain(self.machine.registers()).collect(),
            curve: None,
        }
    }
}

state!(Program { state: machine; each: inputs, outputs; fixed: sources, targets; });
