//! Reads and checks a rig file, and builds the parts that it describes. It touches no port.

mod address;
mod channels;
mod computed;
mod flow;
mod guards;
mod instruments;
mod loops;
mod plants;
mod protection;
mod save;
mod switches;
mod unit;
mod wear;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use address::{Assignment, PortAddress};
pub use flow::without_regulators;
pub use save::save_settings;

use index_vec::IndexVec;

use crate::emulation::{EmulationPlan, Injection};
use crate::protocol::ScanTiming;
use crate::scan::{Plan, PortId};
use crate::signal::check_name;
use crate::signal::time::{nonzero, show_duration};
use crate::source::{Diagnostic, Files, Result, Section, Shelf, SourceFile};

const LARGEST_DIVIDER: u32 = 1_000_000;

/// A rig file that has been read and checked.
#[derive(Clone)]
pub struct Rig {
    pub(crate) files: Files,
    pub(crate) plan: Arc<Plan>,
    pub(crate) addresses: IndexVec<PortId, PortAddress>,
    pub(crate) model: EmulationPlan,
    /// How long past their time scans may fail to complete.
    pub(crate) watchdog: Duration,
    /// Ready for the case that it applies.
    period_too_short: Diagnostic,
}

impl Rig {
    /// Loads a rig file, or the built-in rig of that name.
    pub fn load(path_or_name: impl AsRef<Path>) -> Result<Self> {
        Self::from_files(Files::open(path_or_name.as_ref(), Shelf::Rigs)?)
    }

    /// Loads a rig from text. The files that it names are looked for in the current folder.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_files(Files::from_text("rig.toml", text))
    }

    /// Loads the rig that a recording embeds. A rule that came later is only a warning.
    pub(crate) fn from_recording(files: Files) -> Result<Self> {
        Self::from_files(files.clone()).or_else(|refusal| {
            let mut rig = Self::from_files(files.lenient())?;
            let waived = refusal
                .help("a new rig would be refused for this; the recorded one is loaded as it is");
            rig.files.warnings.push(waived.as_warning());
            Ok(rig)
        })
    }

    pub(crate) fn from_files(mut files: Files) -> Result<Self> {
        let root = Section::parse(files.main())?;
        // A misspelt table would otherwise be reported as the lack of whatever it defines.
        for key in [
            "scan",
            "instrument",
            "input",
            "output",
            "switch",
            "computed",
            "threshold",
            "regulator",
            "alarm",
            "plant",
            "fault",
        ] {
            root.value(key);
        }
        root.finish_own_keys()?;

        let scan: &Section = root.get("scan")?.ok_or_else(|| {
            root.error("the rig has no [scan] table")
                .help("add [scan] and period = \"1s\"")
        })?;
        let divider = |key| {
            Ok::<_, Diagnostic>(
                scan.with(key, |every| every.whole(1..=LARGEST_DIVIDER))?
                    .unwrap_or(1),
            )
        };
        let mut plan = Plan {
            period: scan.need("period")?,
            dividers: [divider("high_every")?, divider("low_every")?],
            ..Plan::default()
        };
        let mut instruments = instruments::read(&root, &mut files)?;
        channels::read(&root, &mut instruments, &mut plan, &mut files)?;
        switches::read(&root, &mut instruments, &mut plan)?;
        let addresses = instruments::connect(instruments, &mut plan)?;
        loops::read(&root, &mut plan, &mut files)?;
        let mut model = plants::read(&root, &mut plan, &mut files)?;
        computed::compile(&root, &mut plan)?;
        guards::read(&root, &mut plan)?;
        flow::arrange(&mut plan);
        guards::spare_computed_signals(&mut plan);
        files.warnings.extend(wear::check(&root, &plan)?);

        for table in root.or::<Vec<&Section>>("fault", Vec::new())? {
            model
                .injections
                .push(Injection::read(table, &plan, &model)?);
        }
        let watchdog = scan
            .with("watchdog", nonzero)?
            .unwrap_or_else(|| usual_watchdog(&plan));
        root.finish()?;

        let shortest = show_duration(Duration::from_millis(
            plan.shortest_period().as_micros().div_ceil(1000) as u64,
        ));
        let period_too_short = (scan.error_at(
            "period",
            format!("the period is too short: one scan takes {shortest} on the line"),
        ))
        .help(format!(
            "use \"{shortest}\" or more, or \"0s\" to scan as fast as the instruments answer"
        ));
        let mut rig = Self {
            files,
            plan: Arc::new(plan),
            addresses,
            model,
            watchdog,
            period_too_short,
        };
        rig.fit_to_addresses();
        Ok(rig)
    }

    /// The headings of the log's value columns, such as `bath [degC]`.
    pub fn columns(&self) -> Vec<String> {
        self.plan
            .signals
            .iter()
            .map(|(_, signal)| signal.heading())
            .collect()
    }

    pub(crate) fn name(&self) -> String {
        self.files.stem()
    }

    /// The rig as another program sees it: emulated instruments and their plants, with no regulator or alarm.
    pub(crate) fn without_control(&self) -> Self {
        let mut rig = self.clone();
        rig.plan = Arc::new(self.plan.without_control());
        rig.emulate_all();
        rig.model.in_scan.clear();
        rig.model.beside_scan.clear();
        rig.model
            .injections
            .retain(|injection| !injection.effect.is_for_the_scan());
        rig
    }

    /// Each port's name, and where it is.
    pub(crate) fn places(&self) -> Vec<(String, String)> {
        self.plan
            .port_names()
            .into_iter()
            .zip(self.addresses.iter().map(PortAddress::to_string))
            .collect()
    }

    /// Frames its protocols as a run did that had these [`Self::places`].
    pub(crate) fn fit_to_places(&mut self, places: &[(String, String)]) {
        self.fit_to_ports(|port| {
            places
                .get(port.index())
                .is_some_and(|(_, place)| place.starts_with("tcp://"))
        });
    }

    /// For each port, whether it is emulated.
    pub(crate) fn emulated(&self) -> IndexVec<PortId, bool> {
        self.addresses
            .iter()
            .map(|address| *address == PortAddress::Emulated)
            .collect()
    }

    /// Adds a fault that is given as the inside of an inline table, such as `kind = "drop", rate = 0.01`.
    pub(crate) fn inject(&mut self, fault: &str) -> Result<()> {
        let root = Section::parse(&SourceFile::new(
            "--fault",
            format!("fault = {{ {} }}", fault.trim().trim_matches(['{', '}'])),
        ))?;
        self.model.injections.push(Injection::read(
            root.need("fault")?,
            &self.plan,
            &self.model,
        )?);
        root.finish()
    }

    /// The checks that depend on which ports are emulated. Gives warnings.
    pub(crate) fn check_ports(&self) -> Result<Vec<String>> {
        let (plan, emulated, mut warnings) =
            (&self.plan, self.emulated(), self.files.warnings.clone());
        address::check_distinct(&self.addresses.raw, plan)?;
        let is_too_slow = |port| {
            let ScanTiming { read, write, own } = plan.timing_of(port);
            read + write - own > plan.period
        };
        if !plan.period.is_zero() && plan.shortest_period() > plan.period {
            let is_only_the_lines = plan.timing().own.is_zero() && !emulated.contains(&false);
            if is_only_the_lines
                || plan
                    .port_ids()
                    .any(|port| emulated[port] && is_too_slow(port))
            {
                self.period_too_short.clone().unless_lenient()?;
            }
            warnings.push(self.period_too_short.as_warning());
        }
        for device in &plan.devices {
            let ScanTiming { read, write, .. } = device.instrument.timing();
            if device.period.is_some_and(|period| read + write > period) {
                let error = Diagnostic::new(format!(
                    "the period of `{}` is too short: it needs {}",
                    device.name,
                    show_duration(read + write)
                ));
                if emulated[device.port] {
                    // This error has no place, which is what tells a recording's rig from another.
                    self.period_too_short
                        .clone()
                        .unless_lenient()
                        .map_err(|_| error.clone())?;
                }
                warnings.push(error.as_warning());
            }
        }
        for input in plan
            .inputs
            .iter()
            .filter(|input| emulated[plan.devices[input.device].port] && input.needs_plant)
        {
            let name = &plan.signals[input.signal].name;
            if self.model.network.node_named(name).is_none() {
                let warning = Diagnostic::new(format!(
                    "no plant feeds the emulated input `{name}`, so its terminals are at zero"
                ));
                warnings.push(
                    warning
                        .help(format!("add a [plant.…] with output = \"{name}\""))
                        .as_warning(),
                );
            }
        }
        Ok(warnings)
    }
}

/// Long enough for the slowest scan that timeouts and retries can make.
fn usual_watchdog(plan: &Plan) -> Duration {
    let waits = plan.devices.iter().map(|device| {
        let (link, channels) = (
            device.instrument.link(),
            (device.inputs.len() + device.outputs.len()) as u32,
        );
        link.settle
            + (link.timeout + link.quiet())
                * if plan.period.is_zero() {
                    3 + channels
                } else {
                    2
                }
    });
    Duration::from_secs(5) + 3 * plan.shortest_period() + waits.sum()
}

/// The tables `[key.NAME]`, with their names checked.
fn named<'a>(root: &'a Section, key: &str) -> Result<Vec<(&'a str, &'a Section)>> {
    let tables = root.named(key)?;
    tables
        .iter()
        .try_for_each(|(name, table)| check_name(name, table))?;
    Ok(tables)
}

#[cfg(test)]
mod tests;
