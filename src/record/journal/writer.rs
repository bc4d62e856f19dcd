//! Writes a recording's lines.

use std::io::Write;

use index_vec::IndexVec;

use super::{Break, Entry, Part, Record, RecordingHeader, checksum};
use crate::protocol::Trip;
use crate::scan::{Event, Mark, PortId, Readings};
use crate::signal::number::{write_exact, write_scaled};
use crate::signal::{Fault, Time};
use crate::source::Files;
use crate::source::escape::escape_into;

/// Appends lines to a buffer that holds one block.
pub struct RecordingWriter {
    ports: IndexVec<PortId, String>,
    chain: u32,
    /// Where the block starts in the buffer: a break line is not part of it.
    start: usize,
    /// An event and its actions have the same time, so its text is kept.
    time: (Time, Vec<u8>),
}

impl RecordingWriter {
    pub fn new(ports: IndexVec<PortId, String>) -> Self {
        Self {
            ports,
            chain: 0,
            start: 0,
            time: (Time::NEVER, Vec::new()),
        }
    }

    pub fn header(&mut self, part: &Part, columns: &[u8], files: &Files, out: &mut Vec<u8>) {
        RecordingHeader::write(part, columns, files, out);
    }

    pub fn resume(&mut self, part: &Part, out: &mut Vec<u8>) {
        // The process before may have been cut off in the middle of a line.
        out.push(b'\n');
        self.restart(Break::Resumed, out);
        part.write(out);
    }

    pub fn restart(&mut self, why: Break, out: &mut Vec<u8>) {
        out.extend_from_slice(why.line());
        self.chain = 0;
        self.start = out.len();
    }

    pub fn seal(&mut self, out: &mut Vec<u8>) {
        if out.len() > self.start {
            self.chain = checksum(self.chain, &out[self.start..]);
            out.extend_from_slice(b"= ");
            out.extend(
                (0..8)
                    .rev()
                    .map(|place| b"0123456789abcdef"[(self.chain >> (4 * place) & 15) as usize]),
            );
            out.push(b'\n');
        }
        self.start = 0;
    }

    pub fn line(&mut self, now: Time, record: Record, out: &mut Vec<u8>) {
        if self.time.0 != now {
            self.time.0 = now;
            self.time.1.clear();
            write_scaled(now.micros(), 6, &mut self.time.1);
        }
        out.extend_from_slice(&self.time.1);
        out.push(b' ');
        self.text(record, out);
        out.push(b'\n');
    }

    /// A line without its time and its ending.
    pub fn text(&self, record: Record, out: &mut Vec<u8>) {
        let mut put = |word: &str, text: &[u8]| {
            out.extend_from_slice(word.as_bytes());
            out.extend_from_slice(text);
        };
        match record {
            Record::Entry(entry) => self.entry(entry, out),
            Record::Readings(readings) => write_readings(readings, out),
            Record::Unsent(faults) => {
                put("unsent ", b"");
                for fault in faults {
                    write_cell(*fault, out);
                }
            }
            Record::Row(line) => put("log ", line),
            Record::Notice(line) => put("event ", line),
            Record::Checkpoint(saved) => {
                let _ = write!(
                    out,
                    "checkpoint {} {} {} | {}",
                    saved.engine, saved.scan, saved.progress, saved.emulation
                );
            }
        }
    }

    fn entry(&self, entry: Entry, out: &mut Vec<u8>) {
        let on_port = |out: &mut Vec<u8>, word: &str, port: PortId, bytes: &[u8]| {
            out.extend_from_slice(word.as_bytes());
            out.extend_from_slice(self.ports[port].as_bytes());
            if !bytes.is_empty() {
                out.push(b' ');
                escape_into(bytes, out);
            }
        };
        match entry {
            Entry::Sent { port, bytes } => on_port(out, "> ", port, bytes),
            Entry::Event(Event::Received { port, bytes }) => on_port(out, "< ", port, bytes),
            Entry::Event(Event::Opened { port, is_socket }) => on_port(
                out,
                "opened ",
                port,
                if is_socket { b"socket" } else { b"" },
            ),
            Entry::Mark(Mark::Reopen { port }) => on_port(out, "reopen ", port, b""),
            Entry::Mark(Mark::Tripped(output, Trip::Changed)) => {
                _ = write!(out, "tripped {}", output.index())
            }
            Entry::Mark(Mark::Tripped(output, Trip::Stalled)) => {
                _ = write!(out, "stalled {}", output.index())
            }
            Entry::Mark(Mark::Stopping) => out.extend_from_slice(b"stopping"),
            Entry::Event(Event::Modelled { signal, value }) => {
                _ = write!(out, "model {} {value:?}", signal.0)
            }
            Entry::Event(Event::Outage(outage)) => _ = write!(out, "outage {}", seconds(outage)),
            Entry::Event(Event::Lost { port, reason }) => {
                on_port(out, "lost ", port, reason.as_bytes())
            }
            Entry::Mark(Mark::Timeout { port }) => on_port(out, "timeout ", port, b""),
            Entry::Mark(Mark::ScanBegins(scan)) => {
                out.extend_from_slice(b"scan ");
                write_scaled(scan, 0, out);
            }
            Entry::Mark(Mark::InputsRead) => out.extend_from_slice(b"read"),
            Entry::Mark(Mark::ScanEnds) => out.extend_from_slice(b"row"),
            Entry::Mark(Mark::Stopped) => out.extend_from_slice(b"end"),
            Entry::Event(Event::Tick) => out.extend_from_slice(b"tick"),
            Entry::Event(Event::Clock(wall)) => _ = write!(out, "clock {wall}"),
            Entry::Event(Event::Command {
                command,
                sender: "",
            }) => _ = write!(out, "operator {command}"),
            Entry::Event(Event::Command { command, sender }) => {
                _ = write!(out, "operator {command}\t{sender}")
            }
            Entry::Event(Event::Start(limit)) => {
                out.extend_from_slice(b"start");
                if let Some(scans) = limit.scans {
                    let _ = write!(out, " scans={scans}");
                }
                if let Some(duration) = limit.duration {
                    let _ = write!(out, " for={}", seconds(duration));
                }
            }
            Entry::Event(Event::Resume {
                scan,
                outage,
                is_in_doubt,
            }) => {
                let _ = write!(out, "resume scan={scan} outage={}", seconds(outage));
                if is_in_doubt {
                    out.extend_from_slice(b" in-doubt");
                }
            }
            Entry::Event(Event::Disk(None)) => out.extend_from_slice(b"disk"),
            Entry::Event(Event::Disk(Some(problem))) => with_text(out, "disk ", problem),
            Entry::Event(Event::Stop { reason }) => with_text(out, "stop ", reason),
        }
    }
}

fn with_text(out: &mut Vec<u8>, word: &str, text: &str) {
    out.extend_from_slice(word.as_bytes());
    escape_into(text.as_bytes(), out);
}

fn write_readings(readings: Readings, out: &mut Vec<u8>) {
    out.extend_from_slice(b"inputs ");
    write_scaled(readings.slot.micros(), 6, out);
    if readings.link_initialised {
        out.extend_from_slice(b" initialised");
    }
    if !readings.raw.is_empty() {
        out.push(b' ');
    }
    for reading in readings.raw {
        if let Ok(value) = reading {
            write_exact(*value, out);
        }
        write_cell(reading.err().filter(|fault| *fault != Fault::NO_VALUE), out);
    }
}

/// Ends a cell, after its fault if it has one.
fn write_cell(fault: Option<Fault>, out: &mut Vec<u8>) {
    if let Some(fault) = fault {
        out.push(b'!');
        out.extend_from_slice(fault.cause().as_bytes());
    }
    out.push(b',');
}

fn seconds(length: std::time::Duration) -> String {
    format!("{}.{:06}", length.as_secs(), length.subsec_micros())
}
