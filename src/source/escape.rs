//! Any bytes as printable ASCII, and back.

/// Appends `bytes` with `\r`, `\n`, `\\` and `\xNN` for what is not printable. A space at
/// either end is escaped too, because it cannot be seen and editors trim it.
pub fn escape_into(bytes: &[u8], text: &mut Vec<u8>) {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    let is_plain = |byte: &&u8| byte.is_ascii_graphic() && **byte != b'\\';
    let plain = bytes.iter().take_while(is_plain).count();
    text.extend_from_slice(&bytes[..plain]);
    for (at, &byte) in (plain..).zip(&bytes[plain..]) {
        match byte {
            b'\\' => text.extend_from_slice(b"\\\\"),
            b'!'..=b'~' => text.push(byte),
            b'\r' => text.extend_from_slice(b"\\r"),
            b'\n' => text.extend_from_slice(b"\\n"),
            b' ' if at > 0 && at + 1 < bytes.len() => text.push(byte),
            _ => text.extend_from_slice(&[
                b'\\',
                b'x',
                HEX[usize::from(byte >> 4)],
                HEX[usize::from(byte & 15)],
            ]),
        }
    }
}

pub fn escape(bytes: &[u8]) -> String {
    let mut text = Vec::new();
    escape_into(bytes, &mut text);
    String::from_utf8_lossy(&text).into_owned()
}

/// Enough of them for a message.
pub fn escape_start(bytes: &[u8]) -> String {
    escape(&bytes[..bytes.len().min(80)])
}

/// Appends the bytes that `text` stands for. `None` means a broken escape.
pub fn unescape_into(text: &[u8], bytes: &mut Vec<u8>) -> Option<()> {
    let mut rest = text.iter().copied();
    while let Some(byte) = rest.next() {
        bytes.push(match byte {
            b'\\' => match rest.next()? {
                b'\\' => b'\\',
                b'r' => b'\r',
                b'n' => b'\n',
                b'x' => {
                    let mut digit = || char::from(rest.next()?).to_digit(16);
                    (digit()? * 16 + digit()?) as u8
                }
                _ => return None,
            },
            plain => plain,
        });
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn any_bytes_come_back_from_printable_text(bytes: Vec<u8>) {
            let text = escape(&bytes);
            prop_assert!(text.bytes().all(|b| (b' '..=b'~').contains(&b)) && text.trim() == text);
            let mut back = Vec::new();
            prop_assert!(unescape_into(text.as_bytes(), &mut back).is_some());
            prop_assert_eq!(back, bytes);
        }
    }
}
