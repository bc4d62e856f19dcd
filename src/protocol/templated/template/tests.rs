use proptest::prelude::*;

use super::*;
use crate::source::Result;
use crate::testing::table;

fn try_template(text: &str) -> Result<Template> {
    let fields = [
        Field::Value,
        Field::Values,
        Field::Channel,
        Field::Channels,
        Field::Any,
    ];
    Template::read(
        table(&format!("t = '''{text}'''")).required("t")?,
        Scope {
            fields: &fields,
            channels: &["a", "b"],
            ..Scope::default()
        },
    )
}

fn numbers() -> List {
    List {
        separators: [",", ";", "\t", " "].map(Vec::from).into(),
        items: vec![Template::of_value(Coding::PLAIN)],
    }
}

fn read(template: &str, message: &str) -> Result<Vec<f64>, String> {
    let (forms, list, notation, mut captured) = (
        [try_template(template).unwrap()],
        numbers(),
        Notation::default(),
        Captured::default(),
    );
    Template::match_any(&forms, message.as_bytes(), &list, &notation, &mut captured)
        .map_err(|mismatch| mismatch.to_string())?;
    Ok(captured.values.into_vec())
}

fn written(template: &str, values: &[f64]) -> String {
    let mut out = Vec::new();
    try_template(template).unwrap().render(
        Filling {
            channels: &["103", "108"],
            values,
            ..Filling::default()
        },
        &numbers(),
        &Notation::default(),
        &mut out,
    );
    String::from_utf8_lossy(&out).into()
}

#[test]
fn numbers_are_written_and_read_in_the_shapes_that_instruments_use() {
    for (template, value, text) in [
        ("{value:+.8e}", 4.2715e-3, "+4.27150000E-03"),
        ("{value:+8.2} G {text:U}", 9.34, "+0009.34 G U"),
        ("OUT_SP_00 {value:.1}", 30.5, "OUT_SP_00 30.5"),
        ("{{{value}}} (@{channels})", -2.5, "{-2.5} (@103,108)"),
    ] {
        assert_eq!(
            (written(template, &[value]).as_str(), read(template, text)),
            (text, Ok(vec![value]))
        );
    }
    assert_eq!(
        read("{value:,} us", "0.100,000,248,1 us"),
        Ok(vec![0.1000002481])
    );
    assert_eq!(read("B={b} A={a}", "B=  2 A=1e3"), Ok(vec![2.0, 1000.0]));
}

/// Huber's baths and Linkam's stages give the first five.
#[test]
fn values_can_be_hexadecimal_scaled_or_words() {
    for (template, value, text) in [
        ("{{M00{value:HEX i16/100}", 20.0, "{M0007D0"),
        ("{{M00{value:HEX i16/100}", -20.0, "{M00F830"),
        ("{{S00{value:HEX i16/100}", -33.61, "{S00F2DF"),
        ("{value:hex i16/10}", 24.0, "00f0"),
        ("R1{value:.0/100}", 20.0, "R12000"),
        ("{value:HEX u16}", 65535.0, "FFFF"),
        ("{value:HEX i32}", -2147483648.0, "80000000"),
        ("{value:hex i12*0.0625}", -0.5, "ff8"),
        ("{value:HEX u8*100/255}", 20.0, "33"),
        ("OUT {value:OFF|ON}", 1.0, "OUT ON"),
        ("{value:O|OFF|ON}", 1.0, "OFF"),
    ] {
        assert_eq!(
            (written(template, &[value]).as_str(), read(template, text)),
            (text, Ok(vec![value]))
        );
    }
    assert_eq!(read("{a:HEX u8}{b:hex u8}", "0a0B"), Ok(vec![10.0, 11.0]));
}

#[test]
fn a_status_word_that_the_template_does_not_name_is_a_fault() {
    let fits = |reply| read("{value} {any_word}{any_of:LCK|HLD}", reply).is_ok();
    assert_eq!(["1 Air", "1 N2 HLD", "1 N2 LCK HLD"].map(fits), [true; 3]);
    assert_eq!(
        ["1 ", "1 Air ADC", "1 Air HLDX", "1 Air LCK OPL"].map(fits),
        [false; 4]
    );
}

/// The floats' bytes are IEEE 754's for 1.5 and for -2.
#[test]
fn values_and_checksums_can_be_raw_bytes() {
    for (template, value, bytes) in [
        ("{value:i16be/10}", -10.5, &b"\xff\x97"[..]),
        ("{value:s16be/10}", -10.5, b"\x80\x69"),
        ("{value:s16le}", 258.0, b"\x02\x01"),
        ("{value:u16le}", 2573.0, b"\r\n"),
        ("{value:i24le}", -2.0, b"\xfe\xff\xff"),
        ("{value:u32be*2}", 64.0, b"\0\0\0 "),
        ("{value:f32be}", 1.5, b"\x3f\xc0\0\0"),
        ("{value:f32le/4}", -0.5, b"\0\0\0\xc0"),
        ("{value:u8 bit 6}", 1.0, b"\x40"),
        ("{value:i8 bit 7}", 1.0, b"\x80"),
        ("{value:bit 3}", 1.0, b"8"),
        ("{bytes:C2 b0}{value:OFF,0|ON,1}", 1.0, b"\xc2\xb0ON"),
        ("{value}{xor8:raw}", 123456789.0, b"1234567891"),
        (
            "{value}{crc16_modbus:le}",
            123456789.0,
            b"123456789\x37\x4b",
        ),
    ] {
        let (forms, notation) = ([try_template(template).unwrap()], Notation::default());
        let filling = Filling {
            values: &[value],
            ..Filling::default()
        };
        assert_eq!(forms[0].to_bytes(filling, &notation), bytes, "{template}");
        // A digit cannot be told from a checksum that is one.
        if !template.starts_with("{value}") {
            let mut captured = Captured::default();
            let mut fits = |bytes: &[u8]| {
                Template::match_any(&forms, bytes, &numbers(), &notation, &mut captured).is_ok()
            };
            assert!(!fits(&bytes[1..]) && fits(bytes), "{template}");
            assert_eq!(captured.values[..], [value], "{template}");
        }
    }
}

#[test]
fn a_value_that_does_not_fit_stops_at_the_end_and_never_wraps_round() {
    for (template, value, text) in [
        ("{value:HEX i16/100}", 400.0, "7FFF"),
        ("{value:HEX i16/100}", -400.0, "8000"),
        ("{value:HEX u8}", -1.0, "00"),
        ("{value:OFF|LOW|HIGH}", 9.0, "HIGH"),
        ("{value:OFF|LOW|HIGH}", -1.0, "OFF"),
    ] {
        assert_eq!(written(template, &[value]), text);
    }
}

#[test]
fn a_number_can_end_in_its_point_unless_that_is_the_templates() {
    for (template, line) in [
        ("{value}", "15."),
        ("{value} V", "15. V"),
        ("T={value}.", "T=15."),
        ("{value}.OK", "15..OK"),
        ("{value:8}", "+1.5E+01"),
    ] {
        assert_eq!(read(template, line), Ok(vec![15.0]), "{line}");
    }
}

#[test]
fn a_degree_sign_matches_in_utf_8_and_in_latin_1() {
    let forms = [try_template("{text}°: {value} °C").unwrap()];
    for line in [&b"air\xc2\xb0: 23.5 \xc2\xb0C"[..], b"air\xb0: 23.5 \xb0C"] {
        let mut captured = Captured::default();
        assert!(
            Template::match_any(
                &forms,
                line,
                &numbers(),
                &Notation::default(),
                &mut captured
            )
            .is_ok()
        );
        assert_eq!(captured.values[..], [23.5]);
    }
}

#[test]
fn a_list_takes_any_one_separator() {
    for line in [
        "1.5,2,-3",
        "1.5, 2, -3,",
        "1.5;2;-3",
        "1.5\t2\t-3",
        " 1.5  2 -3 ",
    ] {
        assert_eq!(read("{values}", line), Ok(vec![1.5, 2.0, -3.0]), "{line}");
    }
}

#[test]
fn what_is_partial_or_has_another_decimal_mark_is_never_a_number() {
    for (template, line) in [
        ("{value}", "23,5"),
        ("{value:.1}", "23."),
        ("{value:4}", "09e2"),
        ("{value: 8} G", "00009.34 G"),
        ("{value}", ".5"),
        ("{value:+.}", "+077350"),
        ("{value:u8}", "1 "),
        ("{bytes:41}{value}", "a1"),
        ("{value}", "1.5E"),
        ("{value}", "nano"),
        ("{value}", "1e999"),
        ("{value}", ""),
        ("{values}", "1,5;2,5"),
        ("{values}", "1,,2"),
        ("{value:+.8e}", "+4.2715000E-03"),
        ("{value:+.8e}", "+4.27150000E-0"),
        ("{value:+.8e}", "4.27150000E-03"),
        ("{value:+8} G", "+009.34 G"),
        ("{value:HEX u16}", "7D0"),
        ("{value:HEX u16}", "07D00"),
        ("{value:HEX u16}", "+7D0"),
        ("{value:HEX u16}", " 7D0"),
        ("{value:HEX u16}", "07G0"),
        ("{value:OFF|ON}", "OF"),
        ("{value:OFF|ON}", "ONE"),
        ("{value:OFF|ON}", "1"),
    ] {
        assert!(read(template, line).is_err(), "{line}");
    }
}

#[test]
fn a_mismatch_shows_the_offset_what_came_and_what_was_expected() {
    assert_eq!(
        read("T={value} C", "T=21.5 F").unwrap_err(),
        r#"at offset 7 of "T=21.5 F" came "F", expected "C""#
    );
    assert_eq!(
        read("T={value} C", "T=").unwrap_err(),
        r#"at offset 2 of "T=" came the end, expected a number"#
    );
}

/// "123456789" is the check string of the CRC catalogue, and its bytes sum to 0x1DD.
#[test]
fn checksums_have_their_published_check_values() {
    for (name, digits) in [
        ("xor8", "31"),
        ("sum8", "DD"),
        ("lrc8", "23"),
        ("crc16_modbus", "4B37"),
        ("crc16_xmodem", "31C3"),
        ("crc16_xmodem:hex", "31c3"),
        ("sum8_inverted", "22"),
        ("crc8_maxim_dow", "A1"),
        ("crc32_iso_hdlc", "CBF43926"),
    ] {
        let (template, message) = (
            format!("${{start}}{{value}}{{end}}*{{{name}}}"),
            format!("$123456789*{digits}"),
        );
        assert_eq!(
            (
                written(&template, &[123456789.0]),
                read(&template, &message)
            ),
            (message.clone(), Ok(vec![123456789.0]))
        );
        assert!(
            read(&template, &message.replace("89", "88"))
                .unwrap_err()
                .contains("expected the checksum")
        );
    }
}

#[test]
fn each_crc_of_the_catalogue_gives_its_check_value() {
    assert!(crcs::all().count() > 100);
    for (name, algorithm) in crcs::all() {
        let digits = usize::from(algorithm.width.div_ceil(4));
        assert_eq!(
            written(&format!("123456789{{{name}}}"), &[]),
            format!("123456789{:0digits$X}", algorithm.check),
        );
    }
}

#[test]
fn a_wrong_template_is_refused() {
    for (template, cause) in [
        ("{value", "braces"),
        ("{valeu}", "not a field"),
        ("{value:x}", "not a number format"),
        ("{value:HEX}", "not a number format"),
        ("{value:HEX i10}", "not a number format"),
        ("{value:HEX u64}", "not a number format"),
        ("{value:/0}", "not a number format"),
        ("{value:i16}", "not a number format"),
        ("{value:u8 bit 8}", "not a number format"),
        ("{bytes:C}", "not a row of bytes"),
        ("{crc16_modbus:raw}", "`be` or `le`"),
        ("{value:*nan}", "not a number format"),
        ("{value:ON|on}", "stands twice"),
        ("{value:|ON}", "is empty"),
        ("{sum8:2}", "takes no format"),
        ("{text}{value}", "where {text} ends"),
    ] {
        assert!(
            try_template(template)
                .unwrap_err()
                .message()
                .contains(cause),
            "{template}"
        );
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn any_template_and_any_message_give_finite_numbers_or_an_error(
        template in r"(\{(value|values|text|number|channels?|a|start|end|xor8)(:([+,.0-9e]{0,4}|hex [iu](4|8|32)|i8|u32le|f32be|i8 bit 7|bit 31|x\|e|x)(\*1e15|/3)?)?\}|[ ,;x{}]){0,5}",
        message in "[-+0-9.,; eEx°]{0,24}",
    ) {
        if try_template(&template).is_ok() {
            written(&template, &[1.5, -1e30]);
            prop_assert!(read(&template, &message).unwrap_or_default().iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn no_field_takes_the_start_of_its_checksum() {
    for checksum in [
        "{xor8}",
        "{sum8:raw}",
        "{crc16_xmodem:be}",
        "{crc16_modbus:le}!",
    ] {
        for (field, number) in (0..400)
            .map(f64::from)
            .flat_map(|number| [("{value:.0}", number), ("{value:.0},{channel}", number)])
        {
            let template = format!("{field}{checksum}");
            let mut message = Vec::new();
            let filling = Filling {
                channels: &["7"],
                values: &[number],
                ..Filling::default()
            };
            let (forms, notation, mut captured) = (
                [try_template(&template).unwrap()],
                Notation::default(),
                Captured::default(),
            );
            forms[0].render(filling, &numbers(), &notation, &mut message);
            assert!(
                Template::match_any(&forms, &message, &numbers(), &notation, &mut captured).is_ok(),
                "{template} {number}"
            );
            assert_eq!(captured.values[..], [number]);
        }
    }
}
