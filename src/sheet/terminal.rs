//! What terminal programs add to the lines that they log.

use super::timestamp::Timestamp;

/// PuTTY writes one each time that it opens its log.
pub fn is_banner(line: &[u8]) -> bool {
    line.starts_with(b"=~=~=~=~")
}

/// A line's stamp as it is written, and the rest of the line.
/// Tera Term puts it in brackets, and the monitors of Arduino and PlatformIO put an arrow after it.
pub fn split_stamp(line: &[u8]) -> Option<(&str, &[u8])> {
    const LONGEST: usize = 40;
    let (line, mark) = match line {
        [b'[', rest @ ..] => (rest, b']'),
        [b'0'..=b'9', ..] => (line, b'>'),
        _ => return None,
    };
    let end = memchr::memchr(mark, &line[..line.len().min(LONGEST)])?;
    let stamp = str::from_utf8(&line[..end])
        .ok()?
        .trim_end_matches([' ', '-']);
    Timestamp::parse(stamp)?.time?;
    let rest = &line[end + 1..];
    Some((stamp, rest.strip_prefix(b" ").unwrap_or(rest)))
}

/// Takes out each `ESC [ … m`.
pub fn remove_colours(line: &mut Vec<u8>) {
    if !line.contains(&0x1b) {
        return;
    }
    let (mut rest, mut plain) = (&line[..], Vec::new());
    while let [first, after @ ..] = rest {
        let code = rest.strip_prefix(b"\x1b[").and_then(|code| {
            let length = code
                .iter()
                .take_while(|byte| byte.is_ascii_digit() || **byte == b';')
                .count();
            code[length..].strip_prefix(b"m")
        });
        plain.extend(code.is_none().then_some(first));
        rest = code.unwrap_or(after);
    }
    *line = plain;
}
