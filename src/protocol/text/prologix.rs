//! The Prologix GPIB adapter, which can stand in front of any text instrument.

const ESC: u8 = 0x1b;
const LONGEST_LINE: usize = 16 << 10;

/// These persist in the adapter, so they are always set. The last lets a slow scan finish.
pub const SETTINGS: &[u8] = b"++mode 1\n++auto 0\n++eoi 1\n++eos 3\n++read_tmo_ms 3000\n";

/// The address goes with every request, so that instruments on one bus need know nothing of each other.
pub fn encode(address: u8, data: &[u8], wants_reply: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(b"++addr ");
    out.extend_from_slice(itoa::Buffer::new().format(address).as_bytes());
    out.push(b'\n');
    for byte in data {
        out.extend(
            [b'\r', b'\n', ESC, b'+']
                .contains(byte)
                .then_some(ESC)
                .into_iter()
                .chain([*byte]),
        );
    }
    out.extend((!data.is_empty()).then_some(b'\n'));
    if wants_reply {
        out.extend_from_slice(b"++read eoi\n");
    }
}

#[derive(Debug, PartialEq)]
pub enum Heard {
    /// For the instrument, without the escapes.
    Data(Vec<u8>),
    Read,
    Setting(Vec<u8>),
}

/// The adapter's side of the line, as one instrument on its bus is concerned with it.
#[derive(Debug)]
pub struct Adapter {
    own_address: u8,
    pub is_addressed: bool,
    /// It reads after every write. Someone else may have left it so.
    pub reads_by_itself: bool,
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
            line: Vec::new(),
            has_escapes: false,
            is_escaped: false,
        }
    }

    /// Gives a whole line, if this instrument is addressed.
    pub fn take(&mut self, byte: u8) -> Option<Heard> {
        match (std::mem::take(&mut self.is_escaped), byte) {
            (false, ESC) => {
                (self.is_escaped, self.has_escapes) =
                    (true, self.has_escapes || self.line.len() < 2)
            }
            (false, b'\r' | b'\n') => return self.end_line(),
            // As the real adapter does, which is why it must be escaped.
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
            ["read", ..] => return self.is_addressed.then_some(Heard::Read),
            _ => {}
        }
        self.is_addressed.then_some(Heard::Setting(line))
    }
}
