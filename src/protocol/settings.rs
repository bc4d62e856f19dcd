//! How an instrument's line is set, and how long to wait on it.

use std::fmt;
use std::time::Duration;

use serialport::{DataBits, FlowControl, Parity, StopBits};

use super::Framing;
use crate::signal::time::nonzero;
use crate::source::{Result, Section};

#[derive(Debug, Clone, PartialEq)]
pub struct LinkSettings {
    pub baud: u32,
    pub data_bits: DataBits,
    pub parity: Parity,
    pub stop_bits: StopBits,
    pub flow: FlowControl,
    /// The levels of these lines, unless they are left to the system.
    pub dtr: Option<bool>,
    pub rts: Option<bool>,
    pub timeout: Duration,
    pub(super) quiet: Option<Duration>,
    /// How long the instrument is deaf after the port is opened.
    pub settle: Duration,
    /// Silence that it needs after each command and each reply.
    pub pause: Duration,
    pub framing: Framing,
    /// It prints lines without being asked.
    pub talks_unasked: bool,
    /// A longer silence in the middle of such a line spoils it.
    pub longest_gap: Duration,
    /// Its address behind a GPIB adapter.
    pub bus_address: Option<u8>,
    /// Its address on a line that all hear, such as RS-485.
    pub unit_address: Option<UnitAddress>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum UnitAddress {
    Modbus(u8),
    /// As it stands in a request. A reply need not have it.
    Text(Vec<u8>),
    /// The same, if it is the protocol's default or only a parameter. Emulated, each such has a line of its own.
    Implied(Vec<u8>),
}

impl UnitAddress {
    pub fn as_text(&self) -> Option<&[u8]> {
        match self {
            Self::Modbus(_) => None,
            Self::Text(text) | Self::Implied(text) => Some(text),
        }
    }
}

impl LinkSettings {
    /// 9600 baud, 8N1.
    pub fn new(framing: Framing) -> Self {
        Self {
            baud: 9600,
            data_bits: DataBits::Eight,
            parity: Parity::None,
            stop_bits: StopBits::One,
            flow: FlowControl::None,
            dtr: None,
            rts: None,
            timeout: Duration::from_secs(2),
            quiet: None,
            settle: Duration::ZERO,
            pause: Duration::ZERO,
            framing,
            talks_unasked: false,
            longest_gap: Duration::from_secs(1),
            bus_address: None,
            unit_address: None,
        }
    }

    /// Takes the keys that `table` has. A protocol's `[line]` and a rig's instrument have the same ones.
    pub fn update(&mut self, table: &Section) -> Result<()> {
        let parities = [
            ("none", Parity::None),
            ("even", Parity::Even),
            ("odd", Parity::Odd),
        ];
        let flows = [
            ("none", FlowControl::None),
            ("xon-xoff", FlowControl::Software),
            ("rts-cts", FlowControl::Hardware),
        ];
        self.baud = table
            .with("baud", |baud| baud.whole(50..=100_000_000))?
            .unwrap_or(self.baud);
        self.data_bits = table
            .choice(
                "data_bits",
                &[("7", DataBits::Seven), ("8", DataBits::Eight)],
            )?
            .unwrap_or(self.data_bits);
        self.parity = table.choice("parity", &parities)?.unwrap_or(self.parity);
        self.stop_bits = table
            .choice("stop_bits", &[("1", StopBits::One), ("2", StopBits::Two)])?
            .unwrap_or(self.stop_bits);
        self.flow = table.choice("flow", &flows)?.unwrap_or(self.flow);
        self.framing.has_xon_xoff |= self.flow == FlowControl::Software;
        self.dtr = table.get("dtr")?.or(self.dtr);
        self.rts = table.get("rts")?.or(self.rts);
        if self.rts.is_some() && self.flow == FlowControl::Hardware {
            let key = if table.has("rts") { "rts" } else { "flow" };
            return Err(table
                .error_at(
                    key,
                    "RTS cannot be held at a level while it does flow control",
                )
                .help("leave out `rts`, or set flow = \"none\""));
        }
        self.longest_gap = table
            .with("longest_gap", nonzero)?
            .unwrap_or(self.longest_gap);
        self.timeout = table.with("timeout", nonzero)?.unwrap_or(self.timeout);
        self.quiet = table.with("quiet", nonzero)?.or(self.quiet);
        self.settle = table.or("settle", self.settle)?;
        Ok(())
    }

    pub fn has_text_address(&self) -> bool {
        self.unit_address
            .as_ref()
            .is_some_and(|address| address.as_text().is_some())
    }

    /// Whether the two can be on one line, as far as their settings go.
    pub fn fits_line_of(&self, other: &Self) -> bool {
        let line = |link: &Self| {
            (
                link.baud,
                link.data_bits,
                link.parity,
                link.stop_bits,
                link.flow,
                link.dtr,
                link.rts,
            )
        };
        line(self) == line(other) && self.framing.fits_line_of(&other.framing)
    }

    /// How long the line must be silent after a timeout, before it can be trusted again.
    pub fn quiet(&self) -> Duration {
        self.quiet.unwrap_or(self.timeout)
    }

    /// The silence by which the devices on an RS-485 line know that a frame has ended. It is Modbus's.
    pub(super) fn gap_between_frames(&self) -> Duration {
        (self.wire_time(7) / 2).max(Duration::from_micros(1750))
    }

    /// How long `bytes` take on the line, rounded up to a microsecond.
    pub fn wire_time(&self, bytes: usize) -> Duration {
        let bits = 1
            + u8::from(self.data_bits)
            + u8::from(self.parity != Parity::None)
            + u8::from(self.stop_bits);
        Duration::from_micros(
            (bytes as u64 * u64::from(bits) * 1_000_000).div_ceil(self.baud.into()),
        )
    }
}

impl fmt::Display for LinkSettings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.framing.is_for_a_network() {
            return f.write_str("Modbus TCP");
        }
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(
            f,
            "{} baud {}{parity}{}",
            self.baud,
            u8::from(self.data_bits),
            u8::from(self.stop_bits)
        )
    }
}
