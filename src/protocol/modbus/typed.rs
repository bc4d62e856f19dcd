//! Requests as a person types them in the console.

use super::Modbus;
use super::pdu::{Block, DataTable, RequestPdu, Words};
use super::register::{parse_place, parse_word};

const USAGE: &str = "type `holding 4 2` to read two registers, or `holding 10 = 500` to write one; the tables are holding, input, coil and discrete";
const MOST_WRITTEN: usize = 123;

pub fn request(modbus: &Modbus, text: &str) -> Result<RequestPdu, String> {
    parse(modbus, text.strip_prefix("read ").unwrap_or(text)).ok_or(USAGE.into())
}

fn parse(modbus: &Modbus, text: &str) -> Option<RequestPdu> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let place = parse_place(&words.get(..2)?.join(" "))?;
    let request = match words[2..] {
        [] => RequestPdu::read(place),
        ["=", ref values @ ..]
            if matches!(place.table, DataTable::Coil | DataTable::Holding)
                && (1..=MOST_WRITTEN).contains(&values.len()) =>
        {
            let word = |text: &&str| {
                parse_word(text).or_else(|| text.parse::<i16>().ok().map(i16::cast_unsigned))
            };
            let values: Words = values.iter().map(word).collect::<Option<_>>()?;
            modbus.write_request(
                Block {
                    count: values.len() as u16,
                    ..place
                },
                values,
            )
        }
        [count] => RequestPdu::read(Block {
            count: parse_word(count).filter(|count| (1..=place.table.most()).contains(count))?,
            ..place
        }),
        _ => return None,
    };
    (request.block.end() <= 1 << 16).then_some(request)
}
