//! A protocol's `[line]` table, except for the settings that every protocol family has.

use std::time::Duration;

use crate::protocol::Framing;
use crate::protocol::length::Length;
use crate::protocol::templated::template::bytes_of;
use crate::source::{Result, Section, Value};

const LONGEST: u32 = 1024;

/// How an instrument's messages end, and its prompt, echo, timing and decimal mark.
#[derive(Debug, Clone)]
pub struct LineSpec {
    /// The bytes that end a request. If empty, a request ends where its template does.
    pub request_end: Vec<u8>,
    /// The request ending on a GPIB bus, where EOI also signals the end of a message.
    pub bus_request_end: Vec<u8>,
    pub reply_end: ReplyEnd,
    /// What the instrument prints when it is done with a command. Empty if it has no prompt.
    pub prompt: Vec<u8>,
    /// Each request comes back before its reply.
    pub echo: bool,
    /// The silence that the instrument needs after each command.
    pub pause: Duration,
    /// How long the instrument takes to answer, for each value.
    pub response: Duration,
    pub decimal_mark: u8,
}

/// How the end of a reply is found: by an ending such as CR LF, or by its length.
#[derive(Debug, Clone, PartialEq)]
pub struct ReplyEnd {
    /// What the instrument sends after a reply.
    pub text: Vec<u8>,
    pub framing: Framing,
}

impl LineSpec {
    pub(super) fn read(file: &Section, instrument: &Section) -> Result<Self> {
        let line = file.get::<&Section>("line")?;
        // The rig's value wins. Both tables are asked for the key, so that neither reports it as unknown.
        let setting = |key| {
            let usual = line.and_then(|line| line.value(key));
            instrument.value(key).or(usual)
        };
        let length = |key| setting(key).map_or(Ok(Duration::ZERO), Value::to);
        let text = |key, usual| setting(key).map_or(Ok(usual), Value::to).map(bytes_of);
        let request_end = text("request_end", "\n")?;
        let reply_end = setting("reply_end").map(ReplyEnd::read).transpose()?;
        let read = Self {
            bus_request_end: match setting("gpib_request_end") {
                Some(ending) if !instrument.has("request_end") => bytes_of(ending.to()?),
                _ => request_end.clone(),
            },
            request_end,
            reply_end: reply_end.unwrap_or(ReplyEnd::of_text(b"\r\n")),
            prompt: line
                .map_or(Ok(""), |line| line.or("prompt", ""))
                .map(bytes_of)?,
            echo: setting("echo").map_or(Ok(false), Value::to)?,
            pause: length("pause")?,
            response: length("response")?,
            decimal_mark: setting("decimal_mark")
                .map_or(Ok(b'.'), |mark| mark.choice(&[(".", b'.'), (",", b',')]))?,
        };
        let is_no_word = read.prompt.trim_ascii().is_empty()
            || read.prompt.iter().any(|byte| b"\r\n".contains(byte));
        match line.and_then(|line| line.value("prompt")) {
            Some(prompt) if is_no_word || read.reply_end.text.is_empty() => {
                Err(prompt.error("a prompt is a few signs at the start of a line, with no ending"))
            }
            _ => Ok(read),
        }
    }

    /// Whether an echo must be removed before frames are cut. It is no line if requests or replies have no ending.
    pub fn has_raw_echo(&self) -> bool {
        self.echo && (self.request_end.is_empty() || self.reply_end.text.is_empty())
    }

    pub fn echoes_lines(&self) -> bool {
        self.echo && !self.has_raw_echo()
    }
}

impl ReplyEnd {
    fn of_text(text: &[u8]) -> Self {
        Self {
            text: text.into(),
            framing: Framing::ending_with(text, false),
        }
    }

    pub(super) fn read(value: &Value) -> Result<Self> {
        let Some(table) = value.as_table() else {
            let text = bytes_of(value.to()?);
            if text.is_empty() {
                return Err(value
                    .error("a reply needs an ending")
                    .help("if it has none, write { length = 5 }, { length_at = 4, plus = 6 } or { mark = \"\\u0003\", plus = 1 }"));
            }
            return Ok(Self::of_text(&text));
        };
        let lone_byte = |value: &Value| match bytes_of(value.to()?)[..] {
            [byte] => Ok(byte),
            _ => Err(value.error("this must be one byte")),
        };
        let alone: Vec<&Value> = table.or("alone", Vec::new())?;
        let alone = alone
            .into_iter()
            .map(lone_byte)
            .collect::<Result<Vec<_>>>()?;
        Ok(Self {
            text: Vec::new(),
            framing: Framing::by_length(read_length(table)?, &alone),
        })
    }
}

fn read_length(table: &Section) -> Result<Length> {
    const WEIGHTS: [(&str, &[usize]); 3] =
        [("u8", &[1]), ("u16be", &[256, 1]), ("u16le", &[1, 256])];
    let count = |key, least| table.with(key, |count| Ok(count.whole(least..=LONGEST)? as usize));
    if let Some(length) = count("length", 1)? {
        return Ok(Length::Fixed(length));
    }
    if let Some(at) = count("length_at", 0)? {
        return Ok(Length::Field {
            at,
            weights: table.choice("type", &WEIGHTS)?.unwrap_or(&[1]),
            plus: count("plus", 0)?.ok_or_else(|| {
                table
                    .missing(&["plus"])
                    .help("say how many bytes of a frame the number does not count")
            })?,
        });
    }
    match table.get("mark")?.map(bytes_of) {
        Some(mark) if mark.is_empty() => Err(table.error_at("mark", "this cannot be empty")),
        Some(mark) => Ok(Length::AfterMark {
            mark,
            plus: count("plus", 0)?.unwrap_or(0),
        }),
        None => Err(table.missing(&["length", "length_at", "mark"])),
    }
}
