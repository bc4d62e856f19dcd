//! The tables `[instrument.NAME]`.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

use super::{PortAddress, Rig, named};
use crate::protocol::{self, Instrument, LinkSettings, Technique, UnitAddress};
use crate::protocol::{Ignored, Job, JobData, SwitchName};
use crate::scan::plan::Device;
use crate::scan::{DeviceId, InputId, OutputId, Plan, PortId};
use crate::signal::SignalId;
use crate::signal::time::{nonzero, show_duration};
use crate::source::{Diagnostic, Files, Result, Section, Shelf};

const MOST_INSTRUMENTS: usize = 64;

/// An instrument that is still taking channels.
pub struct InstrumentDraft<'a> {
    pub name: &'a str,
    table: &'a Section,
    address: PortAddress,
    pub period: Option<Duration>,
    pub instrument: Box<dyn Instrument>,
    pub inputs: Vec<InputId>,
    pub outputs: Vec<OutputId>,
    /// For each output, what its protocol says of its switch.
    pub switches: Vec<SwitchName>,
    /// What [`Device::settings`] is to be.
    pub settings: Vec<Vec<usize>>,
}

pub fn read<'a>(root: &'a Section, files: &mut Files) -> Result<Vec<InstrumentDraft<'a>>> {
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
        let period = table.with("period", nonzero)?;
        table.finish()?;
        Ok(InstrumentDraft {
            name,
            table,
            address,
            period,
            instrument,
            inputs: Vec::new(),
            outputs: Vec::new(),
            switches: Vec::new(),
            settings: Vec::new(),
        })
    };
    tables.into_iter().map(draft).collect()
}

/// Puts the instruments in the plan, and gives each port's address.
pub fn connect(
    drafts: Vec<InstrumentDraft>,
    plan: &mut Plan,
) -> Result<IndexVec<PortId, PortAddress>> {
    let mut addresses = IndexVec::new();
    for InstrumentDraft {
        name,
        table,
        address,
        period,
        instrument,
        inputs,
        outputs,
        settings,
        ..
    } in drafts
    {
        instrument
            .check_outputs()
            .map_err(|why| table.error_at("protocol", why))?;
        let period = period.filter(|period| *period != plan.period);
        if let Some(period) = period {
            check_period(period, table, plan)?;
        }
        for signal in inputs
            .iter()
            .map(|id| plan.inputs[*id].signal)
            .chain(outputs.iter().map(|id| plan.outputs[*id].signal))
        {
            plan.signals[signal].is_sparse = period.is_some();
        }
        if period.is_some() && outputs.iter().any(|id| plan.outputs[*id].pulsed.is_some()) {
            return Err(table.error_at(
                "period",
                "a relay with a `cycle` must be written in every scan",
            ));
        }
        let port = shared_port(instrument.link(), (&address, table), plan, &addresses)?
            .unwrap_or(addresses.next_idx());
        if port == addresses.next_idx() {
            addresses.push(address);
        }
        plan.devices.push(Device {
            name: name.into(),
            protocol: table.need("protocol")?,
            instrument: Arc::from(instrument),
            port,
            period,
            inputs,
            outputs,
            settings,
        });
    }
    Ok(addresses)
}

fn check_period(period: Duration, table: &Section, plan: &Plan) -> Result<()> {
    let (own, scan) = (period.as_micros(), plan.period.as_micros());
    if scan == 0 {
        return Err(table.error_at(
            "period",
            "an instrument can have a period only if the scan has one",
        ));
    }
    if !own.is_multiple_of(scan) {
        let next = Duration::from_micros(own.next_multiple_of(scan) as u64);
        return Err(table
            .error_at(
                "period",
                format!(
                    "this must be a multiple of the scan's period, {}",
                    show_duration(plan.period)
                ),
            )
            .help(format!("use \"{}\"", show_duration(next))));
    }
    Ok(())
}

/// The port of an earlier instrument with which this one shares a line or an adapter.
fn shared_port(
    link: &LinkSettings,
    (address, table): (&PortAddress, &Section),
    plan: &Plan,
    addresses: &IndexVec<PortId, PortAddress>,
) -> Result<Option<PortId>> {
    let is_gpib = link.bus_address.is_some();
    let key = if is_gpib { "gpib" } else { "address" };
    let kind = |link: &LinkSettings| match &link.unit_address {
        _ if link.bus_address.is_some() => Some("adapter"),
        Some(UnitAddress::Implied(_)) if *address == PortAddress::Emulated => None,
        Some(_) => Some("line"),
        None => None,
    };
    let Some(shared) = kind(link) else {
        return Ok(None);
    };
    let is_twin = |other: &LinkSettings| match (&link.unit_address, &other.unit_address) {
        (Some(one), Some(other)) if one.as_text().is_some() => one.as_text() == other.as_text(),
        (one, other_unit) => one == other_unit && link.bus_address == other.bus_address,
    };
    for (port, (name, first)) in plan.port_ids().zip(plan.ports()) {
        if addresses[port] != *address || kind(first) != Some(shared) {
            continue;
        }
        let twin = plan
            .devices_on(port)
            .find(|(_, other)| is_twin(other.instrument.link()));
        let clash = match twin {
            Some((_, twin)) => table.error_at(
                key,
                format!("`{}` has this address on the same {shared}", twin.name),
),
            None if is_gpib || link.fits_line_of(first) => return Ok(Some(port)),
            None => table
                .error_at(
                    "port",
                    format!("`{name}` is on this port with other line settings"),
                )
                .help("give both the same `baud`, `data_bits`, `parity` and `stop_bits`, and on Modbus the same `echo` and `framing`"),
        };
        // Emulated ones that cannot share a line each get their own.
        if is_gpib || *address != PortAddress::Emulated {
            return Err(clash);
        }
    }
    Ok(None)
}

impl Rig {
    /// Makes each instrument speak as it does on a socket or on a serial line.
    pub(crate) fn fit_to_ports(&mut self, is_socket: impl Fn(PortId) -> bool) {
        for id in self.plan.devices.indices() {
            let device = &self.plan.devices[id];
            let is_network = is_socket(device.port) && !self.has_serial_server(device.port);
            if let Some(fitted) = device.instrument.for_port(is_network) {
                Arc::make_mut(&mut self.plan).devices[id].instrument = fitted.into();
            }
        }
    }

    /// A socket that Modbus shares with another protocol can only lead to a serial line.
    fn has_serial_server(&self, port: PortId) -> bool {
        self.plan
            .devices_on(port)
            .any(|(_, device)| device.instrument.link().has_text_address())
    }

    pub(super) fn fit_to_addresses(&mut self) {
        let addresses = self.addresses.clone();
        self.fit_to_ports(|port| addresses[port].is_socket());
    }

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
            instrument.add_output(table)?;
        }
        let port = plan.devices[device].port;
        let is_network = self.addresses[port].is_socket() && !self.has_serial_server(port);
        Ok(instrument.for_port(is_network).unwrap_or(instrument))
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
            let neighbours = plan
                .devices
                .iter()
                .filter(|other| other.port == device.port && other.name != device.name);
            for other in neighbours.filter(|other| takes_request_of(other, device)) {
                let warning = Diagnostic::new(format!(
                    "`{}` would take the requests to `{}` for its own, and answer them",
                    other.name, device.name
                ));
                warnings.push(warning.help("give one of them another address"));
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

/// Addresses are written in many ways, and one protocol's request can begin with another's address.
fn takes_request_of(listener: &Device, device: &Device) -> bool {
    let (mut driver, mut request) = (device.instrument.driver(), Vec::new());
    driver.start(Job::Probe);
    driver.next(
        &mut request,
        &mut JobData::new(device.inputs.len(), device.outputs.len()),
    );
    let mut decoder = listener.instrument.decoder();
    let is_asked = !request.is_empty() && listener.instrument.link().unit_address.is_some();
    request.extend(b"\r\n");
    decoder.request(&request, &mut Ignored);
    is_asked && decoder.is_addressed()
}
