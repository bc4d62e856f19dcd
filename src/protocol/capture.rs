//! The bytes of a capture of binary frames, which may be written in hexadecimal.

/// The bytes of a capture that have not been decoded yet, converted from hexadecimal if need be.
#[derive(Default)]
pub struct CapturedBytes {
    pub bytes: Vec<u8>,
    /// Whether the capture is written as pairs of hexadecimal digits. Its first bytes decide that.
    is_hex: Option<bool>,
    /// Hexadecimal text that has not been converted yet, because its last word may be incomplete.
    text: Vec<u8>,
}

impl CapturedBytes {
    /// For a protocol whose frames are text, and so could be mistaken for hexadecimal.
    pub fn never_hex() -> Self {
        Self {
            is_hex: Some(false),
            ..Self::default()
        }
    }

    pub fn add(&mut self, bytes: &[u8], is_last: bool) {
        if !*self.is_hex.get_or_insert_with(|| {
            bytes
                .iter()
                .all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
        }) {
            return self.bytes.extend_from_slice(bytes);
        }
        self.text.extend_from_slice(bytes);
        let end = match self.text.iter().rposition(u8::is_ascii_whitespace) {
            _ if is_last || self.text.len() > 1 << 16 => self.text.len(),
            end => end.unwrap_or(0),
        };
        let text: Vec<u8> = self.text.drain(..end).collect();
        for word in
            String::from_utf8_lossy(&text).split(|c: char| c.is_whitespace() || "[]<>,".contains(c))
        {
            let word = word.trim_start_matches("0x");
            // Words such as a time stamp or `TX:` are not bytes, and are skipped.
            if word.len().is_multiple_of(2) && word.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                self.bytes.extend(
                    (0..word.len())
                        .step_by(2)
                        .filter_map(|at| u8::from_str_radix(&word[at..at + 2], 16).ok()),
                );
            }
        }
    }

    /// How many bytes can be searched now, because any frame that begins in them has arrived whole.
    pub fn certain(&self, longest_frame: usize, is_last: bool) -> usize {
        self.bytes
            .len()
            .saturating_sub(if is_last { 0 } else { longest_frame })
    }
}
