//! Plants: models that stand in for the world, behind an emulated instrument or in the scan.

mod equations;
mod fmu;
mod groups;
mod lag;
mod network;
mod runge_kutta;
mod table;
mod tclab;
mod wiring;

use dyn_clone::DynClone;

pub use network::Network;
pub use wiring::{Node, PlantInput, WiredPlant};

use crate::signal::Signals;
use crate::signal::state::{Archive, State};
use crate::source::{Diagnostic, Files, Result, Section, Value};

/// A plant moves only by the time steps that it is given.
pub trait Plant: State + DynClone + Send + Sync {
    /// Sets the inputs that it has had since long before the run.
    fn begin(&mut self, _inputs: &[f64]) {}

    /// Its first inputs are known now, and its outputs may depend on them directly. It can be told several times.
    fn settle(&mut self, _inputs: &[f64]) {}

    /// Holds `inputs` for `h` seconds.
    fn advance(&mut self, inputs: &[f64], h: f64);

    fn output(&self, output: usize) -> f64;

    /// Its shortest time constant, in seconds.
    fn pace(&self) -> f64;

    /// What a scenario or the operator can change, each with its value.
    fn settings(&self) -> Vec<(&str, f64)>;

    /// `key` is that of one of its settings.
    fn set(&mut self, key: &str, value: f64);

    /// Whether a disturbance can be added to its first input.
    fn takes_load(&self) -> bool {
        false
    }

    /// It is somebody else's machine code. It runs only from [`Self::begin`] on, and its state cannot be saved.
    fn is_native(&self) -> bool {
        false
    }

    /// Why it has stopped. Its outputs then mean nothing.
    fn failure(&self) -> Option<&str> {
        None
    }
}

dyn_clone::clone_trait_object!(Plant);

/// What a plant is built from.
pub struct PlantSetup<'a> {
    pub table: &'a Section,
    /// The signals and the plants' outputs that it could be fed.
    pub names: &'a [&'a str],
    pub signals: &'a Signals,
    /// The names of its own outputs.
    pub outputs: &'a [&'a str],
    pub files: &'a mut Files,
}

/// A name that feeds a plant, and where the rig says so.
#[derive(Clone)]
pub struct NamedInput {
    pub name: String,
    pub place: Diagnostic,
}

impl NamedInput {
    fn of(value: &Value) -> Result<Self> {
        Ok(Self {
            name: value.to()?,
            place: value.error(""),
        })
    }
}

/// A plant with its inputs.
pub type BuiltPlant = (Box<dyn Plant>, Vec<NamedInput>);

#[derive(Clone, Copy)]
pub struct PlantKind {
    pub build: fn(&mut PlantSetup) -> Result<BuiltPlant>,
    /// Its outputs are the keys of the table `outputs`, and not a list in `output`.
    has_output_table: bool,
}

pub const KINDS: [(&str, PlantKind); 6] = [
    (
        "constant",
        PlantKind::listed(|setup| {
            Ok((
                Box::new(Constant(setup.table.required("value")?.level()?)),
                setup.wires(Some(0), 1)?,
            ))
        }),
    ),
    (
        "lag",
        PlantKind::listed(|setup| Ok((lag::build(setup.table)?, setup.wires(None, 1)?))),
    ),
    (
        "tclab",
        PlantKind::listed(|setup| Ok((tclab::build(setup.table)?, setup.wires(Some(2), 2)?))),
    ),
    (
        "table",
        PlantKind::listed(|setup| Ok((table::build(setup)?, setup.wires(Some(0), 1)?))),
    ),
    (
        "equations",
        PlantKind {
            build: equations::build,
            has_output_table: true,
        },
    ),
    (
        "fmu",
        PlantKind {
            build: fmu::build,
            has_output_table: true,
        },
    ),
];

impl PlantKind {
    const fn listed(build: fn(&mut PlantSetup) -> Result<BuiltPlant>) -> Self {
        Self {
            build,
            has_output_table: false,
        }
    }

    /// The names of the outputs of the plant `name`.
    pub fn outputs<'a>(self, name: &'a str, table: &'a Section) -> Result<Vec<&'a str>> {
        if !self.has_output_table {
            return table.or("output", vec![name]);
        }
        match entries(table, "outputs")?[..] {
            [] => Err(table
                .missing(&["outputs"])
                .help("add outputs = { SIGNAL = \"…\" }")),
            ref outputs => Ok(outputs.iter().map(|(signal, _)| *signal).collect()),
        }
    }
}

impl PlantSetup<'_> {
    /// The list in `input`, for a kind that has so many inputs and outputs. `None` is any number, which are summed.
    fn wires(&self, inputs: Option<usize>, outputs: usize) -> Result<Vec<NamedInput>> {
        let given = self.table.value("input").map_or(&[][..], Value::items);
        for (key, wanted, given) in [
            ("output", Some(outputs), self.outputs.len()),
            ("input", inputs, given.len()),
        ] {
            if let Some(wanted) = wanted.filter(|wanted| *wanted != given) {
                return Err(self.table.error_at(
                    key,
                    format!("this kind of plant needs exactly {wanted} in `{key}`"),
                ));
            }
        }
        given.iter().map(NamedInput::of).collect()
    }
}

/// Those of the table at `key`, if there is one.
fn entries<'a>(table: &'a Section, key: &str) -> Result<Vec<(&'a str, &'a Value)>> {
    Ok(table
        .get::<&Section>(key)?
        .into_iter()
        .flat_map(Section::entries)
        .collect())
}

#[derive(Clone)]
struct Constant(f64);

impl Plant for Constant {
    fn advance(&mut self, _inputs: &[f64], _h: f64) {}

    fn output(&self, _output: usize) -> f64 {
        self.0
    }

    fn pace(&self) -> f64 {
        f64::INFINITY
    }

    fn settings(&self) -> Vec<(&str, f64)> {
        vec![("value", self.0)]
    }

    fn set(&mut self, _key: &str, value: f64) {
        self.0 = value;
    }
}

impl State for Constant {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
    }
}
