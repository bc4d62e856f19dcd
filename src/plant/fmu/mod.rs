//! A plant that is an FMU for co-simulation.
//!
//! Reading a rig only looks into the archive. The library is loaded when a run begins, and never for a recording's rig.

mod archive;
mod binding;
mod description;

use std::sync::Arc;

use archive::Package;
use binding::{Instance, VariableAccess};
use description::{Description, Variable};

use super::{BuiltPlant, NamedInput, Plant, PlantSetup, entries};
use crate::signal::number::brief;
use crate::signal::state::{Archive, State};
use crate::signal::time::nonzero;
use crate::source::{Result, Value, suggest};

/// Nothing tells how quick an FMU is, so a chain with one moves in steps of a fiftieth of this, unless `step` is given.
const USUAL_PACE: f64 = 5.0;

#[derive(Clone)]
struct FmuParameter {
    name: String,
    value: f64,
    is_tunable: bool,
}

/// What a run needs to start the FMU.
struct Blueprint {
    package: Package,
    /// One for each parameter, input and output.
    variables: [Vec<Variable>; 3],
}

struct FmuInstance {
    instance: Instance,
    parameters: Vec<VariableAccess>,
    inputs: Vec<VariableAccess>,
    outputs: Vec<VariableAccess>,
}

struct Fmu {
    file: String,
    /// `None` in a recording's rig.
    blueprint: Option<Arc<Blueprint>>,
    parameters: Vec<FmuParameter>,
    /// The longest step, and whether the FMU takes no other.
    step: Option<f64>,
    has_fixed_step: bool,
    running: Option<FmuInstance>,
    /// How far it has come, and how much time is left over that does not fill a fixed step.
    time: f64,
    owed: f64,
    results: Vec<f64>,
    failure: Option<String>,
}

pub fn build(setup: &mut PlantSetup) -> Result<BuiltPlant> {
    let table = setup.table;
    let file = table.required("file")?;
    let name: &str = file.to()?;
    let [parameters, inputs, outputs] = [
        entries(table, "parameters")?,
        entries(table, "inputs")?,
        entries(table, "outputs")?,
    ];
    let package = setup
        .files
        .locate(name)
        .map(|path| Package::open(&path))
        .transpose();
    let package = package.map_err(|why| file.error(format!("{name} {why}")))?;
    let blueprint = package
        .map(|package| Blueprint::new(package, [&parameters, &inputs, &outputs]))
        .transpose()?;
    // A recording holds this in the FMU's place.
    let key = format!("{name} for {}", setup.outputs[0]);
    let summary = blueprint.as_ref().map(Blueprint::summary);
    if let Some(summary) = &summary {
        setup.files.keep(&key, summary);
    }
    let recorded = setup
        .files
        .loaded(&key)
        .map_or("", |source| source.text.trim_end());
    if summary.is_some_and(|summary| summary != recorded) {
        return Err(file
            .error(format!("{name} has changed since the run began"))
            .help("start a new run"));
    }
    let parameter = |(name, value): &(&str, &Value)| {
        let is_tunable = recorded.lines().skip(1).any(|tunable| tunable == *name);
        Ok(FmuParameter {
            name: name.to_string(),
            value: value.level()?,
            is_tunable,
        })
    };
    let description = blueprint
        .as_ref()
        .map(|blueprint| &blueprint.package.description);
    let step = table.with("step", nonzero)?.map(|step| step.as_secs_f64());
    let step = step.or(description.and_then(|description| description.usual_step));
    let has_fixed_step = description.is_some_and(|description| !description.takes_any_step);
    if has_fixed_step && step.is_none() {
        return Err(table
            .missing(&["step"])
            .help("this FMU takes only steps of one length, and does not say which"));
    }
    let plant = Fmu {
        file: name.into(),
        parameters: parameters.iter().map(parameter).collect::<Result<_>>()?,
        blueprint: blueprint.map(Arc::new),
        step,
        has_fixed_step,
        running: None,
        time: 0.0,
        owed: 0.0,
        results: vec![0.0; outputs.len()],
        failure: None,
    };
    Ok((
        Box::new(plant),
        inputs
            .iter()
            .map(|(_, signal)| NamedInput::of(signal))
            .collect::<Result<_>>()?,
    ))
}

impl Blueprint {
    fn new(
        package: Package,
        [parameters, inputs, outputs]: [&[(&str, &Value)]; 3],
    ) -> Result<Self> {
        let description = &package.description;
        let parameters = parameters.iter().map(|(name, value)| {
            find(description, name, value, "parameter", |known| {
                known.can_be_set
            })
        });
        let inputs = inputs
            .iter()
            .map(|(name, value)| find(description, name, value, "input", |known| known.is_input));
        let outputs = outputs
            .iter()
            .map(|(_, value)| find(description, value.to()?, value, "variable", |_| true));
        let variables = [
            parameters.collect::<Result<_>>()?,
            inputs.collect::<Result<_>>()?,
            outputs.collect::<Result<_>>()?,
        ];
        Ok(Self { package, variables })
    }

    /// Its checksum, and a line for each of the rig's parameters that can change in a run.
    fn summary(&self) -> String {
        let tunable = self.variables[0]
            .iter()
            .filter(|variable| variable.is_tunable);
        tunable.fold(
            format!("an FMU with the checksum {:08x}", self.package.checksum),
            |text, variable| text + "\n" + &variable.name,
        )
    }
}

fn find(
    description: &Description,
    name: &str,
    place: &Value,
    what: &str,
    fits: fn(&Variable) -> bool,
) -> Result<Variable> {
    let fitting = || description.variables.iter().filter(|known| fits(known));
    match fitting().find(|known| known.name == name) {
        Some(found)
            if found.is_array || ["String", "Binary", "Clock"].contains(&found.kind.as_str()) =>
        {
            Err(place.error(format!("`{name}` is not a single number")))
        }
        Some(found) => Ok(found.clone()),
        None => Err(place
            .error(format!("the FMU has no {what} `{name}`"))
            .help(suggest(name, fitting().map(|known| known.name.as_str())))),
    }
}

impl Fmu {
    fn start(&mut self, inputs: &[f64]) -> Result<(), String> {
        let blueprint = self
            .blueprint
            .as_ref()
            .ok_or("a recording does not hold it, so name the rig's own file")?;
        let files = blueprint
            .package
            .unpack()
            .map_err(|why| format!("it {why}"))?;
        let mut instance = Instance::new(&blueprint.package.description, files)?;
        let accesses = |at: usize| {
            blueprint.variables[at]
                .iter()
                .map(|variable| instance.access(variable))
                .collect::<Result<Vec<_>, _>>()
        };
        let (parameters, input_accesses, outputs) = (accesses(0)?, accesses(1)?, accesses(2)?);
        for (access, parameter) in parameters.iter().zip(&self.parameters) {
            instance.set(access, parameter.value)?;
        }
        instance.enter_initialisation()?;
        let running = self.running.insert(FmuInstance {
            instance,
            parameters,
            inputs: input_accesses,
            outputs,
        });
        running.feed(inputs)?;
        running.instance.exit_initialisation()?;
        running.read(&mut self.results)
    }

    fn go_on(&mut self, inputs: &[f64], h: f64) -> Result<(), String> {
        let Some(running) = &mut self.running else {
            return Ok(());
        };
        // Times are whole microseconds, and a step must not be lost or added by rounding.
        const SLACK: f64 = 1e-9;
        let (count, step) = match self.step {
            Some(step) if self.has_fixed_step => {
                let count = ((self.owed + h + SLACK) / step).floor();
                self.owed += h - count * step;
                (count, step)
            }
            longest => {
                let count = longest.map_or(1.0, |longest| ((h - SLACK) / longest).ceil().max(1.0));
                (count, h / count)
            }
        };
        if count < 1.0 {
            return Ok(());
        }
        running.feed(inputs)?;
        for _ in 0..count as u64 {
            running.instance.step(self.time, step)?;
            self.time += step;
        }
        running.read(&mut self.results)
    }

    fn note(&mut self, outcome: Result<(), String>) {
        if let Err(why) = outcome {
            self.running = None;
            self.failure = Some(format!(
                "{}, at {} s: {why}",
                self.file,
                brief(self.time, 6)
            ));
        }
    }
}

impl FmuInstance {
    fn feed(&mut self, inputs: &[f64]) -> Result<(), String> {
        self.inputs
            .iter()
            .zip(inputs)
            .try_for_each(|(access, value)| self.instance.set(access, *value))
    }

    fn read(&mut self, results: &mut [f64]) -> Result<(), String> {
        for (at, (access, result)) in self.outputs.iter().zip(results).enumerate() {
            *result = self.instance.get(access)?;
            if !result.is_finite() {
                return Err(format!("number {} of its `outputs` is {result}", at + 1));
            }
        }
        Ok(())
    }
}

impl Plant for Fmu {
    fn begin(&mut self, inputs: &[f64]) {
        let outcome = self.start(inputs);
        self.note(outcome);
    }

    fn advance(&mut self, inputs: &[f64], h: f64) {
        let outcome = self.go_on(inputs, h);
        self.note(outcome);
    }

    fn output(&self, output: usize) -> f64 {
        self.results[output]
    }

    fn pace(&self) -> f64 {
        self.step
            .map_or(USUAL_PACE, |step| step / super::groups::CHAIN_STEP)
    }

    fn settings(&self) -> Vec<(&str, f64)> {
        let tunable = self
            .parameters
            .iter()
            .filter(|parameter| parameter.is_tunable);
        tunable
            .map(|parameter| (parameter.name.as_str(), parameter.value))
            .collect()
    }

    fn set(&mut self, key: &str, value: f64) {
        if let Some(at) = self
            .parameters
            .iter()
            .position(|parameter| parameter.name == key)
        {
            self.parameters[at].value = value;
            let outcome = self.running.as_mut().map_or(Ok(()), |running| {
                running.instance.set(&running.parameters[at], value)
            });
            self.note(outcome);
        }
    }

    fn is_native(&self) -> bool {
        true
    }

    fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}

/// A copy has yet to be started.
impl Clone for Fmu {
    fn clone(&self) -> Self {
        Self {
            file: self.file.clone(),
            blueprint: self.blueprint.clone(),
            parameters: self.parameters.clone(),
            running: None,
            time: 0.0,
            owed: 0.0,
            results: self.results.clone(),
            failure: None,
            ..*self
        }
    }
}

impl State for Fmu {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.each(
            self.parameters
                .iter_mut()
                .map(|parameter| &mut parameter.value),
        );
    }
}
