//! Where an instrument is.

use std::fmt;
use std::str::FromStr;

use super::Rig;
use crate::scan::{DeviceId, Plan, PortId};
use crate::source::{self, Diagnostic, suggest};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PortAddress {
    Emulated,
    Device(String),
    /// `host:port`
    Tcp(String),
}

impl PortAddress {
    pub fn is_socket(&self) -> bool {
        matches!(self, Self::Tcp(_))
    }
}

impl FromStr for PortAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let has_port = |socket: &str| {
            socket
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        match text.split_once("://") {
            Some(("tcp", socket)) if has_port(socket) => Ok(Self::Tcp(socket.into())),
            None if text.eq_ignore_ascii_case("emulated") => Ok(Self::Emulated),
            None if !text.is_empty() && (text.contains('/') || !has_port(text)) => {
                Ok(Self::Device(text.into()))
            }
            _ => Err(format!(
                "`{text}` is not a port: use emulated, a device such as /dev/ttyUSB0 or COM3, or tcp://host:port"
            )),
        }
    }
}

impl fmt::Display for PortAddress {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Emulated => f.write_str("emulated"),
            Self::Device(path) => f.write_str(path),
            Self::Tcp(socket) => write!(f, "tcp://{socket}"),
        }
    }
}

/// `[INSTRUMENT=]VALUE` on the command line.
#[derive(Debug, Clone)]
pub struct Assignment<T> {
    pub instrument: Option<String>,
    pub value: T,
}

impl<T: FromStr<Err: fmt::Display>> FromStr for Assignment<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = text
            .split_once('=')
            .filter(|(name, _)| !name.contains(['/', '\\', ':']));
        let value = named
            .map_or(text, |(_, value)| value)
            .parse()
            .map_err(|error: T::Err| error.to_string())?;
        Ok(Self {
            instrument: named.map(|(name, _)| name.into()),
            value,
        })
    }
}

impl Rig {
    /// The instrument with this name, or the first if the rig has only one port.
    pub(crate) fn device(&self, name: Option<&str>) -> source::Result<DeviceId> {
        let names = self.plan.devices.iter().map(|device| device.name.as_str());
        match name {
            None if self.addresses.len() == 1 => Ok(DeviceId::default()),
            None => Err(Diagnostic::new(
                "the rig has several instruments: say which one, as in NAME=PORT",
            )
            .help(suggest("", names))),
            Some(name) => self
                .plan
                .devices
                .position(|known| known.name == name)
                .ok_or_else(|| {
                    Diagnostic::new(format!("the rig has no instrument `{name}`"))
                        .help(suggest(name, names))
                }),
        }
    }

    pub(crate) fn port<T>(&self, assignment: &Assignment<T>) -> source::Result<PortId> {
        Ok(self.plan.devices[self.device(assignment.instrument.as_deref())?].port)
    }

    /// Moves instruments to other ports. `emulated` with no name moves them all.
    pub(crate) fn assign(&mut self, assignments: &[Assignment<PortAddress>]) -> source::Result<()> {
        let mut moved: Vec<(PortId, &Assignment<PortAddress>)> = Vec::new();
        for assignment in assignments {
            if assignment.instrument.is_none() && assignment.value == PortAddress::Emulated {
                self.addresses.raw.fill(PortAddress::Emulated);
            } else {
                let port = self.port(assignment)?;
                let is_rival = |(other, earlier): &&(PortId, &Assignment<PortAddress>)| {
                    *other == port
                        && earlier.value != assignment.value
                        && earlier.instrument != assignment.instrument
                };
                if self
                    .plan
                    .devices_on(port)
                    .any(|(_, device)| device.instrument.link().unit_address.is_some())
                    && moved.iter().any(|each| is_rival(&each))
                {
                    return Err(Diagnostic::new(
                        "two instruments that share a line are given different ports",
                    )
                    .help("to part them, give each its own `port` in the rig file"));
                }
                moved.push((port, assignment));
                self.addresses[port] = assignment.value.clone();
            }
        }
        self.fit_to_addresses();
        Ok(())
    }

    pub(crate) fn emulate_all(&mut self) {
        self.addresses.raw.fill(PortAddress::Emulated);
        self.fit_to_addresses();
    }
}

pub(super) fn check_distinct(addresses: &[PortAddress], plan: &Plan) -> source::Result<()> {
    for (port, address) in addresses
        .iter()
        .enumerate()
        .filter(|(_, address)| **address != PortAddress::Emulated)
    {
        if let Some(other) = addresses[..port].iter().position(|other| other == address) {
            let names = plan.port_names();
            let error = Diagnostic::new(format!(
                "`{}` and `{}` are both on {address}",
                names[other], names[port]
            ));
            return Err(error.help("instruments share a port if the rig gives them the same `port`, and each its own `address` or `gpib`"));
        }
    }
    Ok(())
}
