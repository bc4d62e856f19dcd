//! The tables `[instrument.NAME]`.

use std::collections::BTreeSet;
use std::sync::Arc;

use index_vec::IndexVec;

use super::{Address, Rig, named};
use crate::protocol::{self, Instrument, Technique};
use crate::scan::plan::Device;
use crate::scan::{DeviceId, InputId, OutputId, Plan, PortId};
use crate::signal::SignalId;
use crate::source::{Diagnostic, Files, Result, Section, Shelf};

const MOST_INSTRUMENTS: usize = 64;

/// An instrument that is still taking channels.
pub struct Draft<'a> {
    pub name: &'a str,
    table: &'a Section,
    address: Address,
    pub instrument: Box<dyn Instrument>,
    pub inputs: Vec<InputId>,
    pub outputs: Vec<OutputId>,
}

pub fn read<'a>(root: &'a Section, files: &mut Files) -> Result<Vec<Draft<'a>>> {
    let tables = named(root, "instrument")?;
    if !(1..=MOST_INSTRUMENTS).contains(&tables.len()) {
        let remedy = "each is a table such as [instrument.coupler], with a `protocol` and a `port`";
        return Err(root
            .key_error(
                "instrument",
                format!("a rig has 1 to {MOST_INSTRUMENTS} instruments"),
            )
            .help(remedy));
    }
    let draft = |(name, table): (&'a str, &'a Section)| {
        let protocol =
            Section::parse(&files.load(table.required("protocol")?, Some(Shelf::Protocols))?)?;
        let address = table
            .need::<&str>("port")?
            .parse()
            .map_err(|why: String| table.error_at("port", why))?;
        let instrument = protocol::build(&protocol, table)?;
        table.finish()?;
        Ok(Draft {
            name,
            table,
            address,
            instrument,
            inputs: Vec::new(),
            outputs: Vec::new(),
        })
    };
    tables.into_iter().map(draft).collect()
}

/// Puts the instruments in the plan, and gives each port's address.
pub fn connect(drafts: Vec<Draft>, plan: &mut Plan) -> Result<IndexVec<PortId, Address>> {
    let mut addresses = IndexVec::new();
    for Draft {
        name,
        table,
        address,
        instrument,
        inputs,
        outputs,
    } in drafts
    {
        let on_bus = instrument.link().bus_address;
        let mut neighbours = (plan.devices.iter()).filter(|other| {
            on_bus.is_some()
                && other.instrument.link().bus_address.is_some()
                && addresses.get(other.port) == Some(&address)
        });
        let port = neighbours
            .clone()
            .next()
            .map_or(addresses.next_idx(), |neighbour| neighbour.port);
        if let Some(twin) = neighbours.find(|other| other.instrument.link().bus_address == on_bus) {
            return Err(table.error_at(
                "gpib",
                format!("`{}` has this address on the same adapter", twin.name),
            ));
        }
        if port == addresses.next_idx() {
            addresses.push(address);
        }
        plan.devices.push(Device {
            name: name.into(),
            protocol: table.need("protocol")?,
            instrument: Arc::from(instrument),
            port,
            inputs,
            outputs,
        });
    }
    Ok(addresses)
}

impl Rig {
    /// One of the rig's instruments anew, with only these of its inputs and outputs, so that more can be added.
    pub(crate) fn instrument_with(
        &self,
        device: DeviceId,
        signals: &[SignalId],
    ) -> Result<Box<dyn Instrument>> {
        let (root, plan, mut files) = (
            Section::parse(self.files.main())?,
            &self.plan,
            self.files.clone(),
        );
        let mut instrument = read(&root, &mut files)?
            .swap_remove(device.index())
            .instrument;
        for ((name, table), input) in root
            .named("input")?
            .into_iter()
            .zip(&plan.inputs)
            .filter(|(_, input)| signals.contains(&input.signal))
        {
            instrument.add_input(name, table, input.needs)?;
        }
        for ((_, table), _) in root
            .named("output")?
            .into_iter()
            .zip(&plan.outputs)
            .filter(|(_, output)| signals.contains(&output.signal))
        {
            instrument.add_output(table.required("channel")?)?;
        }
        Ok(instrument)
    }

    /// Warnings of readings that could be wrong with nothing to show it, and of instruments that cannot be emulated.
    pub(crate) fn check_instruments(&self) -> Vec<String> {
        let (plan, mut warnings) = (&*self.plan, Vec::new());
        for device in &plan.devices {
            for (at, input) in device
                .inputs
                .iter()
                .map(|input| &plan.inputs[*input])
                .enumerate()
            {
                let (name, technique) = (
                    &plan.signals[input.signal].name,
                    device.instrument.technique(at),
                );
                if input.needs.thermocouple.is_some() && technique != Technique::BreakCheck {
                    let warning = Diagnostic::new(format!(
                        "`{}` does not check `{name}` for a break, so a broken thermocouple would read as its cold junction",
                        device.name
                    ));
                    warnings.push(warning.help("give the input a `range` that leaves that temperature out, or its heater a runaway alarm"));
                }
                if input.needs.four_wires && technique == Technique::TwoWires {
                    let warning = Diagnostic::new(format!(
                        "`{name}` is measured with two wires, and each ohm in its leads adds 2.6 degC to a Pt100"
                    ));
                    warnings.push(
                        warning.help("use a channel that can have four, or say measure = \"ohms\""),
                    );
                }
            }
            if let Some(caveat) = device.instrument.caveat() {
                warnings.push(Diagnostic::new(format!("`{}` {caveat}", device.name)));
            }
            if let Err(why) = device.instrument.rehearse() {
                warnings.push(Diagnostic::new(format!(
                    "the protocol of `{}`: {why}",
                    device.name
                )));
            }
        }
        warnings.iter().map(Diagnostic::as_warning).collect()
    }

    /// Checks the example exchanges of the rig's protocols, and says how many there are.
    pub(crate) fn check_examples(&self) -> Result<usize> {
        let names: BTreeSet<&str> = self
            .plan
            .devices
            .iter()
            .map(|device| device.protocol.as_str())
            .collect();
        names
            .into_iter()
            .filter_map(|name| self.files.loaded(name))
            .map(|source| protocol::check(&Section::parse(source)?))
            .sum()
    }
}
