use std::io::Write;

use super::{Break, Entry, MAGIC, VERSION, checksum};
use crate::scan::{Event, Mark};
use crate::signal::Time;
use crate::signal::number::write_scaled;
use crate::source::Files;
use crate::source::escape::escape_into;
use crate::source::text::printable;

/// Appends lines to a buffer that holds one block.
pub struct Writer {
    ports: Vec<String>,
    chain: u32,
    /// Where the block starts in the buffer: a break line is not part of it.
    start: usize,
    /// An event and its actions have the same time, so its text is kept.
    time: (Time, Vec<u8>),
}

impl Writer {
    pub fn new(ports: Vec<String>) -> Self {
        Self {
            ports,
            chain: 0,
            start: 0,
            time: (Time::NEVER, Vec::new()),
        }
    }

    pub fn header(&mut self, files: &Files, about: &str, out: &mut Vec<u8>) {
        let _ = writeln!(out, "{MAGIC} {VERSION}\n# {}", printable(about));
        for (name, text) in files.all() {
            out.extend_from_slice(b"file ");
            escape_into(name.as_bytes(), out);
            out.push(b'\n');
            for line in text.lines() {
                let _ = writeln!(out, "|{}{line}", if line.is_empty() { "" } else { " " });
            }
        }
    }

    pub fn restart(&mut self, why: Break, out: &mut Vec<u8>) {
        // The process before may have been cut off in the middle of a line.
        if why == Break::Resumed {
            out.push(b'\n');
        }
        out.extend_from_slice(why.line());
        (self.chain, self.start) = (0, out.len());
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

    pub fn entry(&mut self, now: Time, entry: Entry, out: &mut Vec<u8>) {
        if self.time.0 != now {
            self.time.0 = now;
            self.time.1.clear();
            write_scaled(now.micros(), 6, &mut self.time.1);
        }
        out.extend_from_slice(&self.time.1);
        out.push(b' ');
        let on_port = |out: &mut Vec<u8>, word: &str, port: usize, bytes: &[u8]| {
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
            Entry::Event(Event::Opened { port }) => on_port(out, "opened ", port, b""),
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
            Entry::Event(Event::Tick) => out.extend_from_slice(b"tick"),
            Entry::Event(Event::Clock(wall)) => _ = write!(out, "clock {wall}"),
            Entry::Event(Event::Command(command)) => _ = write!(out, "operator {command}"),
            Entry::Event(Event::Start(limit)) => {
                out.extend_from_slice(b"start");
                limit
                    .scans
                    .iter()
                    .for_each(|scans| _ = write!(out, " scans={scans}"));
                limit
                    .duration
                    .iter()
                    .for_each(|duration| _ = write!(out, " for={}", seconds(*duration)));
            }
            Entry::Event(Event::Resume { scan, outage }) => {
                _ = write!(out, "resume scan={scan} outage={}", seconds(outage))
            }
            Entry::Event(Event::Disk(None)) => out.extend_from_slice(b"disk"),
            Entry::Event(Event::Disk(Some(text)) | Event::Stop { reason: text }) => {
                out.extend_from_slice(if matches!(entry, Entry::Event(Event::Disk(_))) {
                    b"disk "
                } else {
                    b"stop "
                });
                escape_into(text.as_bytes(), out);
            }
        }
        out.push(b'\n');
    }
}

fn seconds(length: std::time::Duration) -> String {
    format!("{}.{:06}", length.as_secs(), length.subsec_micros())
}
