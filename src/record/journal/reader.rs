//! Streams a recording. It hands out a block's lines only once its checksum has matched.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::blocks::{Blocks, Found};
use super::header::format_of;
use super::parse::{self, Parser};
use super::{Break, Damage, Item, MAGIC, Part, RecordingHeader};
use crate::scan::Plan;
use crate::signal::Time;
use crate::source::{self, Diagnostic};

#[derive(Debug, thiserror::Error)]
#[error(
    "the recording is damaged, and what is whole was kept; places with damage: {places}; in the first, {first}"
)]
pub struct Salvaged {
    first: Damage,
    places: u64,
}

impl Salvaged {
    pub fn count(found: &mut Option<Self>, first: Damage) {
        found.get_or_insert(Self { first, places: 0 }).places += 1;
    }
}

pub struct RecordingReader {
    blocks: Blocks,
    parser: Parser,
    part: Part,
    /// What stands before the next line, and has yet to be reported.
    pending: Option<Result<Break, Damage>>,
    /// The place of the next line in the block, and the number of the last.
    at: usize,
    line: u64,
    time: Time,
}

impl RecordingReader {
    pub fn is_recording(start: &[u8]) -> bool {
        start
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(start)
            .starts_with(MAGIC.as_bytes())
    }

    pub fn open(path: &Path) -> source::Result<(Self, RecordingHeader)> {
        let name = path.display().to_string();
        let file = File::open(path)
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?;
        Self::new(&name, file)
    }

    pub fn new(
        name: &str,
        input: impl Read + Send + 'static,
    ) -> source::Result<(Self, RecordingHeader)> {
        let decoded = DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input);
        let mut blocks = Blocks::new(Box::new(WholeReads(decoded)), 0);
        let header =
            read_header(&mut blocks).map_err(|why| Diagnostic::new(format!("{name} {why}")))?;
        let mut reader = Self::at_block(blocks, header.part.clone());
        reader.pending = Some(Ok(Break::Resumed));
        Ok((reader, header))
    }

    pub(super) fn at_block(blocks: Blocks, part: Part) -> Self {
        Self {
            parser: Parser::new(part.ports.iter().map(|(name, _)| name.clone()).collect()),
            part,
            pending: None,
            at: blocks.text.len(),
            line: 0,
            time: Time::ZERO,
            blocks,
        }
    }

    /// From now on, a line that does not fit this plan is not handed out.
    pub fn set_plan(&mut self, plan: &Plan) {
        self.parser = Parser::for_plan(plan);
    }

    pub fn bytes_read(&self) -> u64 {
        self.blocks.bytes_read
    }

    /// The number of the last line that was handed out.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// After damage, it goes on with the next whole block.
    pub fn next(&mut self) -> Result<Option<Item<'_>>, Damage> {
        Ok(self.next_with_text()?.map(|(item, _)| item))
    }

    /// Also gives a record's line, without its time.
    pub fn next_with_text(&mut self) -> Result<Option<(Item<'_>, &[u8])>, Damage> {
        self.fill();
        match self.pending.take().transpose()? {
            Some(Break::Watchdog) => return Ok(Some((Item::Watchdog, &[]))),
            Some(_) => return Ok(Some((Item::Part(&self.part), &[]))),
            None if self.at >= self.blocks.text.len() => return Ok(None),
            None => {}
        }
        let rest = &self.blocks.text[self.at..];
        let line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
        self.at += line.len() + 1;
        self.line += 1;
        let (time, text) = parse::word(line);
        let time = parse::time(time).filter(|time| *time >= self.time);
        self.time = time.ok_or(Damage::Syntax(self.line))?;
        match self.parser.record(text) {
            Some(record) => Ok(Some((Item::Record(self.time, record), text))),
            None if self.part.format > 1 && !self.part.is_own() => Ok(Some((Item::Unknown, text))),
            None => Err(Damage::Syntax(self.line)),
        }
    }

    pub fn peek_time(&mut self) -> Option<Time> {
        self.fill();
        parse::time(parse::word(self.blocks.text.get(self.at..)?).0)
    }

    /// Hands all that is whole to `take`, and `None` where something is lost, with the bytes read so far.
    pub fn salvage(&mut self, mut take: impl FnMut(Option<Item>, u64)) -> Result<(), Salvaged> {
        let mut found = None;
        loop {
            let bytes_read = self.bytes_read();
            match self.next() {
                Ok(Some(item)) => take(Some(item), bytes_read),
                Ok(None) => return found.map_or(Ok(()), Err),
                Err(damage) => {
                    Salvaged::count(&mut found, damage);
                    take(None, bytes_read);
                }
            }
        }
    }

    /// Reads blocks until there is a line, something to report, or the end.
    fn fill(&mut self) {
        let mut is_resumed = false;
        while self.at >= self.blocks.text.len() && self.pending.is_none() {
            let found = self.blocks.next();
            self.at = 0;
            self.line = self.blocks.line_before;
            match found {
                Ok(Found::End) => return,
                Ok(Found::Break(Break::Resumed)) => is_resumed = true,
                Ok(Found::Block) if is_resumed => self.pending = Some(self.begin_part()),
                Ok(Found::Block) => {}
                Ok(Found::Break(why)) => self.pending = Some(Ok(why)),
                Err(damage) => self.pending = Some(Err(damage)),
            }
        }
    }

    /// A resumed part of format 1 has no header.
    fn begin_part(&mut self) -> Result<Break, Damage> {
        if self.blocks.text.starts_with(MAGIC.as_bytes()) {
            self.at = self.blocks.text.len();
            let part = Part::read(&String::from_utf8_lossy(&self.blocks.text));
            self.part = part.map_err(|why| {
                Damage::Unreadable(self.line, format!("the part that follows {why}"))
            })?;
        } else {
            self.part = Part {
                format: 1,
                ..Part::default()
            };
        }
        Ok(Break::Resumed)
    }
}

fn read_header(blocks: &mut Blocks) -> Result<RecordingHeader, String> {
    format_of(
        &blocks
            .first_line()
            .map_err(|damage| format!("is not an alio recording: {damage}"))?,
    )?;
    blocks
        .next()
        .map_err(|damage| format!("has a damaged header: {damage}"))?;
    RecordingHeader::read(&String::from_utf8_lossy(&blocks.text))
}

/// The decoder hands out the first few bytes by themselves, and a pipe may too.
struct WholeReads<R>(R);

impl<R: Read> Read for WholeReads<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        const FIRST_LINE: usize = 32;
        let mut count = 0;
        while count < FIRST_LINE.min(buffer.len()) {
            match self.0.read(&mut buffer[count..])? {
                0 => break,
                more => count += more,
            }
        }
        Ok(count)
    }
}
