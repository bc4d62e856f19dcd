use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::Duration;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{Break, Entry, MAGIC, VERSION, checksum};
use crate::scan::{Command, Event, Limit, Mark};
use crate::signal::Time;
use crate::signal::time::{LONGEST, WallTime};
use crate::source::escape::unescape_into;
use crate::source::{self, Diagnostic, Files};

/// Above the largest rig with its files. No other block comes near it.
const LARGEST_BLOCK: usize = 32 << 20;

/// Why a part of a recording cannot be trusted.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Damage {
    #[error("lines {0} to {1} do not match their checksum")]
    Checksum(u64, u64),
    #[error("it is cut off: from line {0} on it has no checksum")]
    Cut(u64),
    #[error("line {0} is not an entry that this version of alio knows")]
    Syntax(u64),
    #[error("at line {0} there is a gap, where the disk did not take a part of the run")]
    Gap(u64),
    #[error("it cannot be read past line {0}: {1}")]
    Unreadable(u64, String),
}

#[derive(Debug, thiserror::Error)]
#[error(
    "the recording is damaged, and what is whole was kept; places with damage: {places}; in the first, {first}"
)]
pub struct Salvaged {
    first: Damage,
    places: u64,
}

/// Streams a recording. It hands out a block's entries only once its checksum has matched.
pub struct Reader {
    input: BufReader<Box<dyn Read + Send>>,
    ports: Vec<String>,
    /// The header's remark, which says where each instrument was.
    pub description: String,
    block: Vec<u8>,
    /// The place of the next entry in the block, and the line of the last.
    at: usize,
    line: u64,
    lines_read: u64,
    bytes_read: u64,
    chain: u32,
    /// What stands before the next block, and has yet to be reported.
    damage: Option<Damage>,
    ended: bool,
    time: Time,
    bytes: Vec<u8>,
    command: Command,
    after_watchdog: bool,
}

impl Reader {
    pub fn is_recording(start: &[u8]) -> bool {
        start
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(start)
            .starts_with(MAGIC.as_bytes())
    }

    /// Reads the header, and gives the files that it embeds.
    pub fn open(path: &Path) -> source::Result<(Self, Files)> {
        let file = File::open(path)
            .map_err(|error| Diagnostic::new(format!("cannot read {}: {error}", path.display())))?;
        Self::new(&path.display().to_string(), file)
    }

    pub fn new(name: &str, input: impl Read + Send + 'static) -> source::Result<(Self, Files)> {
        let decoded: Box<dyn Read + Send> = Box::new(
            DecodeReaderBytesBuilder::new()
                .utf8_passthru(true)
                .strip_bom(true)
                .build(input),
        );
        let mut reader = Self {
            input: BufReader::with_capacity(64 << 10, decoded),
            ports: Vec::new(),
            description: String::new(),
            block: Vec::new(),
            at: 0,
            line: 0,
            lines_read: 0,
            bytes_read: 0,
            chain: 0,
            damage: None,
            ended: false,
            time: Time::ZERO,
            bytes: Vec::new(),
            command: Command::Safe,
            after_watchdog: false,
        };
        let files = reader
            .read_header()
            .map_err(|why| Diagnostic::new(format!("{name} {why}")))?;
        Ok((reader, files))
    }

    fn read_header(&mut self) -> Result<Files, String> {
        self.read_line()
            .map_err(|damage| format!("is not an alio recording: {damage}"))?;
        let first = String::from_utf8_lossy(&self.block).into_owned();
        match first
            .strip_prefix(MAGIC)
            .and_then(|version| version.trim().parse::<u32>().ok())
        {
            Some(VERSION) => {}
            Some(other) => {
                return Err(format!(
                    "has format version {other}, and this alio reads version {VERSION}: upgrade it"
                ));
            }
            None => {
                return Err(
                    "is not an alio recording; for bytes from another program, use `alio decode`"
                        .into(),
                );
            }
        }
        self.finish_block()
            .map_err(|damage| format!("has a damaged header: {damage}"))?;
        let mut files: Vec<(String, String)> = Vec::new();
        for line in String::from_utf8_lossy(&std::mem::take(&mut self.block)).lines() {
            if let Some(remark) = line.strip_prefix("# ") {
                self.description = remark.into();
            } else if let Some(escaped) = line.strip_prefix("file ") {
                let mut name = Vec::new();
                unescape_into(escaped.as_bytes(), &mut name);
                files.push((String::from_utf8_lossy(&name).into(), String::new()));
            } else if let (Some(line), Some((_, text))) = (line.strip_prefix('|'), files.last_mut())
            {
                text.extend([line.strip_prefix(' ').unwrap_or(line), "\n"]);
            }
        }
        let mut files = files.into_iter();
        Ok(Files::embedded(files.next().ok_or("holds no rig")?, files))
    }

    /// Entries name ports, and only the embedded rig can say which those are.
    pub fn set_ports(&mut self, ports: Vec<String>) {
        self.ports = ports;
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// The line of the last entry.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether the last entry was the watchdog's, written in place of a scan task that had hung.
    pub fn is_after_watchdog(&self) -> bool {
        self.after_watchdog
    }

    /// The next entry, with its time and [`Self::is_after_watchdog`]. After damage, it goes on with the next whole block.
    pub fn next(&mut self) -> Result<Option<(Time, Entry<'_>, bool)>, Damage> {
        self.fill();
        self.damage.take().map_or(Ok(()), Err)?;
        if self.at >= self.block.len() {
            return Ok(None);
        }
        let rest = &self.block[self.at..];
        let line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
        (self.at, self.line) = (self.at + line.len() + 1, self.line + 1);
        let (time, rest) = word(line);
        let time = micros(time)
            .map(Time::from_micros)
            .filter(|time| *time >= self.time)
            .ok_or(Damage::Syntax(self.line))?;
        self.time = time;
        let entry = parse(rest, &self.ports, &mut self.bytes, &mut self.command)
            .ok_or(Damage::Syntax(self.line))?;
        Ok(Some((time, entry, self.after_watchdog)))
    }

    pub fn peek_time(&mut self) -> Option<Time> {
        self.fill();
        micros(word(self.block.get(self.at..)?).0).map(Time::from_micros)
    }

    /// Reads blocks until there is an entry, damage or the end.
    fn fill(&mut self) {
        while self.at >= self.block.len() && !self.ended && self.damage.is_none() {
            self.block.clear();
            (self.at, self.line) = (0, self.lines_read);
            self.damage = self
                .finish_block()
                .inspect_err(|_| self.block.clear())
                .err();
        }
    }

    /// Hands every entry that is whole to `take`, and `None` where some are lost, with the bytes read so far.
    pub fn salvage(
        &mut self,
        mut take: impl FnMut(Option<(Time, Entry)>, u64),
    ) -> Result<(), Salvaged> {
        let mut found: Option<Salvaged> = None;
        loop {
            let bytes_read = self.bytes_read;
            match self.next() {
                Ok(Some((now, entry, _))) => take(Some((now, entry)), bytes_read),
                Ok(None) => return found.map_or(Ok(()), Err),
                Err(first) => {
                    found.get_or_insert(Salvaged { first, places: 0 }).places += 1;
                    take(None, bytes_read);
                }
            }
        }
    }

    /// Reads up to the block's checksum, and checks it.
    fn finish_block(&mut self) -> Result<(), Damage> {
        loop {
            let start = self.block.len();
            if !self.read_line()? {
                self.ended = true;
                self.block.truncate(self.block.trim_ascii_end().len());
                return if self.block.is_empty() {
                    Ok(())
                } else {
                    Err(Damage::Cut(self.line + 1))
                };
            }
            let line = &self.block[start..];
            if let Some(stated) = line
                .strip_prefix(b"= ")
                .map(<[u8]>::trim_ascii_end)
                .filter(|digits| digits.len() == 8)
            {
                let stated = str::from_utf8(stated)
                    .ok()
                    .and_then(|digits| u32::from_str_radix(digits, 16).ok());
                self.block.truncate(start);
                let found = checksum(self.chain, &self.block);
                self.chain = stated.unwrap_or(found);
                return if stated == Some(found) {
                    Ok(())
                } else {
                    Err(Damage::Checksum(self.line + 1, self.lines_read))
                };
            }
            if let Some(why) = Break::ALL
                .into_iter()
                .find(|why| line == why.line())
                .filter(|_| !self.ports.is_empty())
            {
                // What stands before a break and has no checksum was cut off, and the run did not build on it.
                self.block.clear();
                (self.chain, self.line, self.after_watchdog) =
                    (0, self.lines_read, why == Break::Watchdog);
                if why == Break::Gap {
                    return Err(Damage::Gap(self.lines_read));
                }
            }
        }
    }

    /// Appends a line to the block, with LF for its ending. False at the end of the file.
    fn read_line(&mut self) -> Result<bool, Damage> {
        let room = LARGEST_BLOCK.saturating_sub(self.block.len()) as u64;
        let count = match (&mut self.input)
            .take(room)
            .read_until(b'\n', &mut self.block)
        {
            Ok(count) if (count as u64) < room => count,
            failed => {
                self.ended = true;
                return Err(Damage::Unreadable(
                    self.lines_read,
                    failed.map_or_else(|error| error.to_string(), |_| "no checksum follows".into()),
                ));
            }
        };
        (self.lines_read, self.bytes_read) = (
            self.lines_read + u64::from(count > 0),
            self.bytes_read + count as u64,
        );
        // Version control and mail can turn LF into CR LF.
        if count > 1 && self.block.ends_with(b"\r\n") {
            self.block.remove(self.block.len() - 2);
        }
        Ok(count > 0)
    }
}

fn word(text: &[u8]) -> (&[u8], &[u8]) {
    text.iter()
        .position(|byte| *byte == b' ')
        .map_or((text, &[]), |space| (&text[..space], &text[space + 1..]))
}

/// Seconds with six decimals.
fn micros(text: &[u8]) -> Option<u64> {
    let (whole, fraction) = text.split_at_checked(text.len().checked_sub(7)?)?;
    let micros = number(whole)?
        .checked_mul(1_000_000)?
        .checked_add(number(fraction.strip_prefix(b".")?)?)?;
    (u128::from(micros) <= 100 * LONGEST.as_micros()).then_some(micros)
}

fn number(digits: &[u8]) -> Option<u64> {
    let add = |number: u64, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| number * 10 + u64::from(digit - b'0'))
    };
    if (1..=18).contains(&digits.len()) {
        digits.iter().try_fold(0, add)
    } else {
        None
    }
}

fn unescaped<'a>(escaped: &[u8], bytes: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    bytes.clear();
    unescape_into(escaped, bytes)?;
    Some(bytes)
}

fn parse<'a>(
    line: &[u8],
    ports: &[String],
    bytes: &'a mut Vec<u8>,
    command: &'a mut Command,
) -> Option<Entry<'a>> {
    let (verb, rest) = word(line);
    let (name, payload) = word(rest);
    let port = || ports.iter().position(|known| known.as_bytes() == name);
    let setting = |key: &[u8]| {
        rest.split(|byte| *byte == b' ')
            .find_map(|pair| pair.strip_prefix(key))
    };
    let length = |text| micros(text).map(Duration::from_micros);
    Some(Entry::Event(match verb {
        b">" => {
            return Some(Entry::Sent {
                port: port()?,
                bytes: unescaped(payload, bytes)?,
            });
        }
        b"<" => Event::Received {
            port: port()?,
            bytes: unescaped(payload, bytes)?,
        },
        b"tick" => Event::Tick,
        b"scan" => return Some(Entry::Mark(Mark::ScanBegins(number(rest)?))),
        b"read" => return Some(Entry::Mark(Mark::InputsRead)),
        b"row" => return Some(Entry::Mark(Mark::ScanEnds)),
        b"timeout" => return Some(Entry::Mark(Mark::Timeout { port: port()? })),
        b"opened" => Event::Opened { port: port()? },
        b"lost" => Event::Lost {
            port: port()?,
            reason: str::from_utf8(unescaped(payload, bytes)?).ok()?,
        },
        b"clock" => Event::Clock(WallTime::parse(str::from_utf8(rest).ok()?)?),
        b"start" => Event::Start(Limit {
            scans: setting(b"scans=").and_then(number),
            duration: setting(b"for=").and_then(length),
        }),
        b"resume" => Event::Resume {
            scan: number(setting(b"scan=")?)?,
            outage: length(setting(b"outage=")?)?,
        },
        b"disk" => Event::Disk(
            Some(str::from_utf8(unescaped(rest, bytes)?).ok()?)
                .filter(|problem| !problem.is_empty()),
        ),
        b"stop" => Event::Stop {
            reason: str::from_utf8(unescaped(rest, bytes)?).ok()?,
        },
        b"operator" => {
            *command = str::from_utf8(rest).ok()?.parse().ok()?;
            Event::Command(command)
        }
        _ => return None,
    }))
}
