//! How an instrument's line is set, and how long to wait on it.

use std::fmt;
use std::time::Duration;

use serialport::{DataBits, FlowControl, Parity, StopBits};

use super::Framing;
use crate::signal::time::nonzero;
use crate::source::{Result, Section};

/// An instrument's serial settings, timeouts, framing and address.
#[derive(Debug, Clone, PartialEq)]
pub struct LinkSettings {
    pub baud: u32,
    pub data_bits: DataBits,
    pub parity: Parity,
    pub stop_bits: StopBits,
    pub flow: FlowControl,
    /// The levels of the DTR and RTS lines. `None` leaves a line to the operating system.
    pub dtr: Option<bool>,
    pub rts: Option<bool>,
    pub timeout: Duration,
    pub(super) quiet: Option<Duration>,
    /// How long the instrument ignores requests after the port is opened.
    pub settle: Duration,
    /// The silence that the instrument needs after each command and each reply.
    pub pause: Duration,
    pub framing: Framing,
    /// The instrument is a talker: it prints lines without being asked.
    pub talks_unasked: bool,
    /// The longest silence in the middle of a talker's line. A longer one spoils the line.
    pub longest_gap: Duration,
    /// The instrument's address behind a GPIB adapter.
    pub bus_address: Option<u8>,
    /// The instrument's address on a line where every instrument hears every request, such as RS-485.
    pub unit_address: Option<UnitAddress>,
}

/// The address that picks out one instrument on a shared line.
#[derive(Debug, Clone, PartialEq)]
pub enum UnitAddress {
    Modbus(u8),
    /// The address as it is written in a request. A reply need not contain it.
    Text(Vec<u8>),
    /// As `Text`, but the protocol's default or only a parameter. If emulated, each such instrument has its own line.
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

    /// The silence that ends a frame on an RS-485 line, by Modbus's rule: 3.5 characters, and at least 1.75 ms.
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
