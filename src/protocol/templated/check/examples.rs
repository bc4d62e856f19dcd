//! A protocol file's example exchanges, taken from the instrument's manual, and checked against its templates.

use std::fmt::{self, Display};

use crate::protocol::templated::TemplatedInstrument;
use crate::protocol::templated::decoder::TemplatedDecoder;
use crate::protocol::templated::template::{bytes_in_hex, bytes_of};
use crate::protocol::{Decoder, Direction, Findings, Framer};
use crate::source::{Result, Section, SourceFile, Value};

/// One `[[example]]` table: a request, its reply, and the values that the reply must give.
struct Example<'a> {
    table: &'a Section,
    send: Option<Vec<u8>>,
    reply: Option<Vec<u8>>,
    /// The expected values, with `None` where the file says "fault".
    values: Option<Vec<Option<f64>>>,
}

fn read(file: &Section) -> Result<Vec<Example<'_>>> {
    let example = |table| {
        let table: &Section = table;
        let value = |item: &Value| {
            if item.word() == "fault" {
                Ok(None)
            } else {
                item.to().map(Some)
            }
        };
        let values = table.with("values", |list| list.items().iter().map(value).collect())?;
        let is_hex = table.or("hex", false)?;
        let message = |text: &Value| {
            if is_hex {
                bytes_in_hex(text.to()?, text)
            } else {
                text.to().map(bytes_of)
            }
        };
        match (table.with("send", message)?, table.with("reply", message)?) {
            (None, None) => Err(table.missing(&["send", "reply"])),
            (send, reply) => Ok(Example {
                table,
                send,
                reply,
                values,
            }),
        }
    };
    file.or::<Vec<&Section>>("example", Vec::new())?
        .into_iter()
        .map(example)
        .collect()
}

/// A run reads the examples only to find misspelt keys.
pub fn skip(file: &Section) -> Result<()> {
    read(file).map(drop)
}

#[derive(Default)]
struct DecodedValues {
    values: Vec<Option<f64>>,
    meaning: String,
}

impl Findings for DecodedValues {
    fn explain(&mut self, _direction: Direction, _bytes: &[u8], meaning: fmt::Arguments) {
        self.meaning = meaning.to_string();
    }

    fn cells(&mut self, cells: &[&dyn Display]) {
        self.values.push(
            cells
                .get(2)
                .and_then(|value| value.to_string().parse().ok()),
        );
    }
}

/// Plays the examples in order, and says how many there are.
pub fn check_examples(file: &Section) -> Result<usize> {
    let instrument = TemplatedInstrument::read(file, &Section::parse(&SourceFile::new("", ""))?)?;
    let (examples, mut decoder) = (
        read(file)?,
        TemplatedDecoder::new(instrument.clone()).at_line_start(),
    );
    for Example {
        table,
        send,
        reply,
        values,
    } in &examples
    {
        let mut decoded = DecodedValues::default();
        if send
            .as_ref()
            .is_some_and(|send| !decoder.note_request(send, &mut decoded))
        {
            return Err(table.error_at("send", "no template of this protocol gives this request")
                .help("an example has the default address, and a checksum is of the bytes as they are sent; `alio decode --trace` of an emulated run shows what the templates give"));
        }
        match (reply, decoder.awaits_reply()) {
            (None, true) => {
                return Err(table
                    .missing(&["reply"])
                    .help("by the protocol, this request gets one"));
            }
            (Some(_), false) if send.is_some() => {
                return Err(table.error_at("reply", "by the protocol, this request gets no reply"));
            }
            (Some(reply), _) => play_reply(reply, &instrument, &mut decoder, &mut decoded),
            (None, false) => {}
        }
        if values.is_some() && send.is_some() {
            decoder.end_exchange(&mut decoded);
        }
        let is_refused =
            decoded.meaning.starts_with("unexpected") || decoded.values.contains(&None);
        if values
            .as_ref()
            .map_or(is_refused, |values| *values != decoded.values)
        {
            let key = if values.is_some() && !is_refused {
                "values"
            } else {
                "reply"
            };
            return Err(table.error_at(
                key,
                format!(
                    "the templates read this example otherwise: {}",
                    decoded.meaning
                ),
            ));
        }
    }
    Ok(examples.len())
}

/// Feeds an example's reply to the decoder. A reply with no ending must be as long as the protocol says.
fn play_reply(
    reply: &[u8],
    instrument: &TemplatedInstrument,
    decoder: &mut TemplatedDecoder,
    decoded: &mut DecodedValues,
) {
    let framing = decoder
        .framing()
        .unwrap_or(&instrument.link.framing)
        .clone();
    if framing.has_endings() {
        let prompt = Some(&framing.prompt[..]).filter(|prompt| !prompt.is_empty());
        for line in reply.split(|byte| *byte == b'\n').chain(prompt) {
            decoder.reply(line, decoded);
        }
        return;
    }
    let mut framer = Framer::new(framing);
    if framer.take(&mut &reply[..]) {
        decoder.reply(framer.frame(), decoded);
    } else {
        decoded.meaning = "unexpected: by `reply_end`, it has not ended".into();
    }
}
