//! The made-up protocols, and the programs, that a trial's rig can name.

use super::WATCHDOG;

const BOX: &str = "identify = { send = '*IDN?', reply = 'ACME,BOX' }\nstart = ['UNIT C']\nerror_reply = 'ERR{text: local}'\n\
    emulator.error_until_started = 0.5\nemulator.deaf_in_pause = true\nline.baud = 38400\n";
const SENSORS: &str =
    "[[read]]\nchannels = '1-2'\nsend = 'T{channel}?'\nreply = 'T{channel} {value:+8.4}'\n";
const OTHER_UNIT: &str = "require.unit = { send = 'UNIT?', reply = 'U C', wrong = 'U F', remedy = 'UNIT C', otherwise = 'wrong unit' }\n\
    emulator.state.other-unit = { answers.'UNIT?' = 'U F', scale = { from = [0, 100], to = [32, 212] }, until = 'UNIT C' }\n";
const HEATERS: &str = "[[write]]\nprefix = 'H'\nchannels = '1-2'\nsend = 'SET{channel} {value:5.2}'\nrange = [0, 10]\n";
const GUARDS: &str = "when = 'changed'\nsettling_time = '1.9s'\nswitch = { H1 = 'run1', H2 = 'run2' }\n\
    [[write]]\nprefix = 'run'\nchannels = '1-2'\non = 'RUN{channel}'\noff = 'HALT{channel}'\nwhen = 'changed'\n\
    read_back = { send = 'MODE{channel}?', reply = 'M{channel} {value:1}' }\nlevels = [7, 3]\n[watchdog]\narm = 'DOG ON'\nfeed = 'DOG FEED'\ndisarm = 'DOG OFF'\n";
/// The sensors are apart, so that a scan asks twice for replies of one form.
const REGISTERS: &str = "family = 'modbus'\nline.baud = 19200\n[register]\n\
    1 = { channel = 'input 0', type = 'i16', factor = 0.001, faulty = 0x7FFF }\n\
    2 = { channel = 'input 5', type = 'i16', factor = 0.001, faulty = 0x7FFF }\n\
    H1 = { channel = 'holding 0', type = 'u16', factor = 0.01, writable = true, range = [0, 10] }\n\
    H2 = { channel = 'holding 1', type = 'f32', word_order = 'big', writable = true, range = [0, 10] }\n\
    run1 = { channel = 'holding 5', on = 1, off = 0, writable = true }\n\
    run2 = { channel = 'coil 0', writable = true }\n";
/// A Modbus device with all that a model's file can say of one.
const TENDED: &str = "family = 'modbus'\nline.baud = 19200\n\
    identify = { channel = 'holding 100', value = [2216, 2208] }\n\
    require.unit = { channel = 'holding 101', value = 3, remedy = true, otherwise = 'wrong unit' }\n[register]\n\
    1 = { channel = 'input 0', type = 'i16', factor = 0.001, status = { channel = 'input 9' }, good_status = 1, requires = 'unit' }\n\
    2 = { channel = 'input 5', type = 'i16', factor = 0.001, faults = [{ above = 30, cause = 'sensor open' }] }\n\
    H1 = { channel = 'holding 0', type = 'u16', factor = 0.01, writable = true, range = [0, 10], requires = 'unit', switch = 'run1' }\n\
    run1 = { channel = 'holding 5', on = 1, off = 0, writable = true }\n\
    [watchdog]\noptional = true\narm = { channel = 'holding 200', value = 1 }\n\
    feed = { channel = 'holding 201', value = 1 }\ndisarm = { channel = 'holding 200', value = 0 }\n";
/// Its replies do not say who has sent them.
const FRAMED: &str = r#"
    error_reply = '{bytes:15}'
    address.format = '{value:HEX u8}'
    line = { baud = 19200, request_end = '', reply_end = { mark = "\u0003", plus = 2, alone = ["\u0006", "\u0015"] } }
    [[read]]
    channels = '1-2'
    send = '{bytes:04}{address}T{channel}{crc16_xmodem:be}'
    reply = '{bytes:02}{value:+8.4}{bytes:03}{crc16_xmodem:be}'
    status = { send = '{bytes:04}{address}S{channel}{crc16_xmodem:be}', reply = '{bytes:02}>{status:HEX u8}{bytes:03}{crc16_xmodem:be}' }
    faults = [{ bit = 5, cause = 'sensor break' }]
    [[write]]
    prefix = 'H'
    channels = '1-2'
    send = '{bytes:04}{address}C{channel}{crc16_xmodem:be}'
    then = { after = '{bytes:06}', send = '{bytes:04}{address}H{value:u16le/100}{crc16_xmodem:be}' }
    reply = '{bytes:06}'
    read_back = { send = '{bytes:04}{address}R{channel}{crc16_xmodem:be}', reply = '{bytes:02}H{value:5.2}{bytes:03}{crc16_xmodem:be}' }
    when = 'changed'
    range = [0, 10]
"#;
const LATCH: &str = "MODULE LATCH set=FAILED reset=CLEAR out=TRIPPED\nLEC DOOR\nOEC COOL\nTA FAILED\n\
    LE RESET\nUAC FAILED\nTA CLEAR\nLAC FAILED\nUEC TRIPPED\nTA PERMIT\n";

pub fn all() -> Vec<(&'static str, String)> {
    vec![
        (
            "paced.toml",
            format!("{BOX}line.pause = '40ms'\n{SENSORS}{HEATERS}"),
        ),
        (
            "acknowledging.toml",
            format!(
                "{BOX}busy_reply = 'BUSY'\n{OTHER_UNIT}{SENSORS}requires = 'unit'\n{HEATERS}reply = 'OK'\nrequires = 'unit'\n"
            ),
        ),
        (
            "guarded.toml",
            format!(
                "{BOX}{SENSORS}{HEATERS}read_back = {{ send = 'SET{{channel}}?', reply = 'S{{channel}} {{value:5.2}}' }}\n{GUARDS}timeout = '{WATCHDOG}s'\n"
            ),
        ),
        (
            "talker.toml",
            "[[read]]\nchannels = '1-2'\nreply = 'T {1:+8.4} {2:+8.4}'\n".into(),
        ),
        ("registers.toml", REGISTERS.into()),
        ("tended.toml", format!("{TENDED}timeout = '{WATCHDOG}s'\n")),
        ("framed.toml", FRAMED.into()),
        ("latch.ps2", LATCH.into()),
        ("copy.stk", "LD X1\nST Y1\n".into()),
        ("heat.stk", "LD X1\nBPID\nST Y1\n".into()),
    ]
}
