use proptest::prelude::*;

use super::*;

fn sheet(bytes: &[u8]) -> Result<Sheet> {
    Sheet::new("data.csv".into(), Cursor::new(bytes.to_vec()))
}

/// Each row's time and the number in `column`.
fn series(bytes: &[u8], column: &str) -> Result<Vec<(f64, Option<f64>)>> {
    let mut sheet = sheet(bytes)?;
    let (mut clock, column) = (Clock::new(&sheet, None)?, sheet.column(column)?);
    let mut rows = Vec::new();
    while sheet.advance()? {
        rows.push((clock.read(&sheet)?, sheet.number(column)?));
    }
    Ok(rows)
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_numbers() {
    let utf16: Vec<u8> = "\u{feff}time\ttemp\r\n0\t20.5\r\n90\t-1250.25\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let saved: [&[u8]; 18] = [
        b"time,temp\n0,20.5\n90,-1250.25\n",
        b"\xef\xbb\xbfTIME,Temp\r\n0,20.5\r\n\r\n,\r\n90,-1250.25",
        b"time,temp\r0,20.5\r90,-1.25025E3\r",
        &utf16,
        b"sep=;\nTime (s);Temp (\xb0C);\n0;20,5;\n90;-1.250,25;\n",
        b"Bath test, run 7\nOperator:,\n\ntime [min], temp [degC]\n0, 20.5\n1.5, -1250.25\n",
        b"# time (ms)   temp (K)\n  0   20,5\n  90000   -1250,25\n",
        b"time,temp\ns,degC\n0,20.5\n90,\"-1,250.25\"\n",
        b"\"time\",\"temp\"\n\"0\",\"20,5\"\n\"90\",\"\xe2\x88\x921250,25\"\n",
        b"time,temp\n2026-03-29T01:59:00+01:00,20.5\n2026-03-29T03:00:30+02:00,-1250.25\n",
        b"time temp\n2026-03-01 23:59:00 20.5\n2026-03-02 00:00:30 -1250.25\n",
        b"Date;Time;Temp\n01.03.2026;23:59:00;20,5\n02.03.2026;00:00:30;-1250,25\n",
        b"time,temp\n3/1/2026 11:59:00 PM,20.5\n3/2/2026 12:00:30 AM,-1250.25\n",
        b"time,temp\n23:59:00,20.5\n00:00:30,-1250.25\n",
        b"time,temp,note\n0,20.5,lid on\ntime,temp,note\n90,-1250.25,\"lid off, stirred\"\n",
        b"time,temp\n-,-\n0,20.5\n90,-1250.25\n",
        b"# Exported: 2026-03-01\n# Bath: 2\ntime,temp\n0,20.5\n90,-1250.25\n",
        b"temp,time\n20.5,0\n-1250.25,90\n",
    ];
    for bytes in saved {
        let rows = series(bytes, "temp")
            .unwrap_or_else(|error| panic!("{error} in {}", bytes.escape_ascii()));
        assert_eq!(
            rows,
            [(0.0, Some(20.5)), (90.0, Some(-1250.25))],
            "{}",
            bytes.escape_ascii()
        );
    }
}

#[test]
fn without_a_header_columns_go_by_number() {
    assert_eq!(
        series(b"0,16330\n25,5000\n", "2").unwrap(),
        [(0.0, Some(16330.0)), (25.0, Some(5000.0))]
    );
}

#[test]
fn a_date_in_the_title_does_not_make_commas_decimal_marks() {
    let rows = series(
        b"Exported: 2026-03-01\n\ntime,ohms\n0,16330\n25,5000\n50,1801\n",
        "ohms",
    )
    .unwrap();
    assert_eq!(
        rows,
        [
            (0.0, Some(16330.0)),
            (25.0, Some(5000.0)),
            (50.0, Some(1801.0))
        ]
    );
}

#[test]
fn a_first_row_with_a_gap_is_not_taken_for_the_header() {
    assert_eq!(
        series(b"temp,time\nNaN,0\n20,1\n21,2\n", "temp").unwrap()[..2],
        [(0.0, None), (1.0, Some(20.0))]
    );
    assert!(
        series(b"#DIV/0!,20,1\n1,20,1\n2,21,1\n", "2")
            .unwrap_err()
            .to_string()
            .contains("data.csv:1")
    );
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_with_its_line() {
    let cases: [(&[u8], &str); 6] = [
        (
            b"time\ttemp\n0\t16,330\n",
            "data.csv:2: `16,330` in column temp can be read in two ways",
        ),
        (
            b"time,temp\n\n0,2O.5\n1,21.0\n2,22.0\n",
            "data.csv:3: `2O.5` in column temp is not a number",
        ),
        (
            b"time,temp\n0,20\n1,20,5\n",
            "data.csv:3: this row has 3 cells",
        ),
        (
            b"time,temp\n01/02/2026 10:00,1\n05/04/2026 10:00,2\n",
            "data.csv:3: `05/04/2026 10:00` could have its day",
        ),
        (
            b"time,temp\n0,1\n1,inf\n",
            "`inf` in column temp is not a number",
        ),
        (b"time,temp,Temp \n0,1,2\n", "several columns"),
    ];
    for (bytes, expected) in cases {
        let error = series(bytes, "TEMP").unwrap_err();
        assert!(error.message().contains(expected), "{error}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn any_file_gives_finite_numbers_or_an_error(text in "[0-9,;.:/ \t\r\n\"#eT°+-]{0,120}", noise: Vec<u8>) {
        for bytes in [text.as_bytes(), &noise] {
            for (time, value) in series(bytes, "2").unwrap_or_default() {
                prop_assert!(!time.is_nan() && value.is_none_or(f64::is_finite));
            }
        }
    }
}
