/// Checksums that text instruments write as hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Checksum {
    /// As NMEA 0183 has it.
    Xor,
    Sum,
    /// The sum, negated.
    Lrc,
    Modbus,
    Xmodem,
}

impl Checksum {
    pub const NAMED: [(&str, Self); 5] = [
        ("xor8", Self::Xor),
        ("sum8", Self::Sum),
        ("lrc8", Self::Lrc),
        ("crc16_modbus", Self::Modbus),
        ("crc16_xmodem", Self::Xmodem),
    ];

    /// Upper-case digits, and how many of them there are.
    pub fn digits(self, bytes: &[u8]) -> ([u8; 4], usize) {
        const MODBUS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
        const XMODEM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
        let sum = || bytes.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
        let one_byte = |byte: u8| (u16::from(byte) << 8, 2);
        let (value, length) = match self {
            Self::Xor => one_byte(bytes.iter().fold(0, |sum, byte| sum ^ byte)),
            Self::Sum => one_byte(sum()),
            Self::Lrc => one_byte(sum().wrapping_neg()),
            Self::Modbus => (MODBUS.checksum(bytes), 4),
            Self::Xmodem => (XMODEM.checksum(bytes), 4),
        };
        (
            [12, 8, 4, 0].map(|shift| b"0123456789ABCDEF"[usize::from(value >> shift & 15)]),
            length,
        )
    }
}
