//! Text as editors and spreadsheets save it.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decoded text, with every line ending turned into LF.
pub struct DecodedText {
    pub text: String,
    /// The file is not Unicode, so letters outside ASCII rest on a guess.
    pub guessed: bool,
}

/// Reads a whole file, but never more than `limit` bytes, so that a device or a wrong file is refused at once.
pub fn read_limited(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {} MB",
            limit >> 20
        )));
    }
    Ok(bytes)
}

/// The Unicode encoding that the start of a file marks, and the length of the mark.
pub fn marked_encoding(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(start).or(match start {
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

pub fn decode(bytes: &[u8]) -> DecodedText {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((UTF_8, 0));
    let (mut text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let guessed = damaged && encoding == UTF_8;
    if guessed {
        text = WINDOWS_1252.decode_without_bom_handling(&bytes[mark..]).0;
    }
    // DOS editors end a file with Ctrl-Z, and some tools add a second byte-order mark.
    let text = text.trim_end_matches('\x1a').trim_start_matches('\u{feff}');
    let text = text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    DecodedText { text, guessed }
}

fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// One line of text that a terminal, an SVG file or an XML report shows and does not obey.
pub fn printable(text: &str) -> Cow<'_, str> {
    if text.contains(is_unprintable) {
        text.replace(is_unprintable, "\u{fffd}").into()
    } else {
        text.into()
    }
}

/// As much of `text` as a message should quote.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut text = printable(text).into_owned();
    if let Some((cut, _)) = text.char_indices().nth(LONGEST) {
        text.replace_range(cut.., "…");
    }
    text
}

/// As [`printable`], for a message of several lines.
pub fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = "unit = \"µA\"\r\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let saved = [
            text.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", text.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            b"unit = \"\xb5A\"\r".to_vec(),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).text, "unit = \"µA\"\n", "{bytes:?}");
        }
    }

    #[test]
    fn escape_codes_do_not_reach_the_terminal() {
        assert_eq!(printable("a\x1b[2Jb\u{9b}"), "a\u{fffd}[2Jb\u{fffd}");
    }
}
