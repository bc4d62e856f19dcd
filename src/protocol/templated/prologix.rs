//! The Prologix GPIB adapter, which can stand in front of any templated instrument.

use std::io::Write;
use std::time::Duration;

const ESC: u8 = 0x1b;
const LONGEST_LINE: usize = 16 << 10;

/// The adapter keeps its last user's settings, so all are always sent. `savecfg 0` keeps them out of its EEPROM.
pub const SETTINGS: &[u8] = b"++savecfg 0\n++mode 1\n++auto 0\n++eoi 1\n++eos 3\n++eot_enable 0\n";
/// The adapter waits no longer than this for a reply.
pub const LONGEST_FETCH: Duration = Duration::from_secs(3);

/// The address goes with every request, so that instruments on one bus need know nothing of each other.
pub fn encode(address: u8, data: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(b"++addr ");
    out.extend_from_slice(itoa::Buffer::new().format(address).as_bytes());
    out.push(b'\n');
    for byte in data {
        if [b'\r', b'\n', ESC, b'+'].contains(byte) {
            out.push(ESC);
        }
        out.push(*byte);
    }
    out.extend((!data.is_empty()).then_some(b'\n'));
}

/// Appends a device clear, which makes the instrument drop any unread reply.
pub fn clear(address: u8, out: &mut Vec<u8>) {
    encode(address, &[], out);
    out.extend_from_slice(b"++clr\n");
}

pub fn fetch(wait: Option<Duration>, out: &mut Vec<u8>) {
    if let Some(wait) = wait {
        let _ = writeln!(
            out,
            "++read_tmo_ms {}",
            wait.min(LONGEST_FETCH).as_millis().max(1)
        );
    }
    out.extend_from_slice(b"++read eoi\n");
}

/// One whole message from the host, for an instrument or for the GPIB adapter in front of it.
#[derive(Debug, PartialEq)]
pub enum Heard {
    /// A message for the instrument, without the adapter's escapes.
    Data(Vec<u8>),
    Read,
    Clear,
    Setting(Vec<u8>),
}

/// A model of the adapter, which picks out of the host's bytes what concerns one instrument on the bus.
#[derive(Debug)]
pub struct Adapter {
    own_address: u8,
    pub is_addressed: bool,
    /// The adapter fetches a reply after every write (`++auto 1`), as its last user may have left it.
    pub reads_by_itself: bool,
    /// How long a read waits for the reply to begin.
    pub patience: Duration,
    line: Vec<u8>,
    has_escapes: bool,
    is_escaped: bool,
}

impl Adapter {
    pub fn new(own_address: u8) -> Self {
        Self {
            own_address,
            is_addressed: false,
            reads_by_itself: true,
            patience: Duration::from_millis(500),
            line: Vec::new(),
            has_escapes: false,
            is_escaped: false,
        }
    }

    /// Takes one byte from the host. Returns the line that it completes, if this instrument is addressed.
    pub fn take(&mut self, byte: u8) -> Option<Heard> {
        match (std::mem::take(&mut self.is_escaped), byte) {
            (false, ESC) => {
                self.is_escaped = true;
                self.has_escapes = self.has_escapes || self.line.len() < 2;
            }
            (false, b'\r' | b'\n') => return self.end_line(),
            // The real adapter drops an unescaped `+` from data, which is why `encode` escapes it.
            (false, b'+') if self.line.len() >= 2 && !self.line.starts_with(b"++") => {}
            _ if self.line.len() < LONGEST_LINE => self.line.push(byte),
            _ => {}
        }
        None
    }

    fn end_line(&mut self) -> Option<Heard> {
        let (line, has_escapes) = (
            std::mem::take(&mut self.line),
            std::mem::take(&mut self.has_escapes),
        );
        let Some(setting) = line.strip_prefix(b"++").filter(|_| !has_escapes) else {
            return (self.is_addressed && !line.is_empty()).then_some(Heard::Data(line));
        };
        match String::from_utf8_lossy(setting)
            .split_whitespace()
            .collect::<Vec<_>>()[..]
        {
            ["addr", address, ..] => self.is_addressed = address.parse() == Ok(self.own_address),
            ["auto", state] => self.reads_by_itself = state == "1",
            ["read_tmo_ms", wait] => {
                self.patience = wait
                    .parse()
                    .map_or(self.patience, Duration::from_millis)
                    .min(LONGEST_FETCH)
            }
            ["clr"] => return self.is_addressed.then_some(Heard::Clear),
            ["read", ..] => return self.is_addressed.then_some(Heard::Read),
            _ => {}
        }
        self.is_addressed.then_some(Heard::Setting(line))
    }
}
