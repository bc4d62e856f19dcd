use proptest::prelude::*;

use super::*;

fn sheet(bytes: &[u8]) -> Result<Sheet> {
    Sheet::new("data.csv".into(), Cursor::new(bytes.to_vec()))
}

type TimedColumn = Vec<(f64, Option<f64>)>;

/// Each row's time and the number in `column`, and the warnings.
fn read(bytes: &[u8], column: &str, timing: &TimeHints) -> Result<(TimedColumn, String)> {
    let mut sheet = sheet(bytes)?;
    let mut clock =
        RowClock::new(&mut sheet, timing, &[column])?.ok_or(Diagnostic::new("no time"))?;
    let column = sheet.columns(&[column], clock.column())?[0];
    let mut rows = Vec::new();
    while sheet.advance()? {
        rows.push((clock.read(&mut sheet)?, sheet.number(column)?));
    }
    clock.finish(&mut sheet);
    Ok((rows, sheet.finish().warnings().collect()))
}

fn series(bytes: &[u8], column: &str) -> Result<TimedColumn> {
    Ok(read(bytes, column, &TimeHints::default())?.0)
}

/// Every file of these tests holds these two rows.
const ROWS: [(f64, Option<f64>); 2] = [(0.0, Some(20.5)), (90.0, Some(-1250.25))];

#[track_caller]
fn assert_rows(text: &str, column: &str, timing: &TimeHints, warning: &str) {
    let (rows, warnings) =
        read(text.as_bytes(), column, timing).unwrap_or_else(|error| panic!("{error} in\n{text}"));
    let rounded: TimedColumn = rows
        .iter()
        .map(|(time, value)| ((time * 100.0).round() / 100.0, *value))
        .collect();
    assert_eq!(rounded, ROWS, "{text}");
    assert!(
        warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
        "{warnings} in\n{text}"
    );
}

#[test]
fn each_programs_layout_gives_its_rows_with_no_warning() {
    let saved = [
        (
            "Name:,Run\nChannel,Name,Function,Gain,Offset,Low,High\n101,Oven,Temp,1,0,0,1\nScan  Control:,Start Action:,Immediately\n\
          Scan,Time,101 <Oven> (C),Alarm 101\n1,3/14/2026 09:00:00:250,20.5,0\n2,3/14/2026 09:01:30:250,-1250.25,0\n",
            "oven",
        ),
        (
            "Scan,101 (Time stamp),101 (C)\n1,3/14/2026 09:00:00:250,20.5\n2,3/14/2026 09:01:30:250,-1250.25\n",
            "101",
        ),
        (
            "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\t\nChannels\t1\nX_Dimension\tTime\nDelta_X\t90,0\n***End_of_Header***\n\
          X_Value\ty\tComment\n\t20,5\nChannels\t1\nSamples\t7\nX_Value\ty\tComment\n\t-1250,25\n",
            "y",
        ),
        (
            "\"TOA5\",\"Hut\",\"CR6\",\"1\"\n\"TIMESTAMP\",\"RECORD\",\"y\"\n\"TS\",\"RN\",\"Deg C\"\n\"\",\"\",\"Avg\"\n\
          \"2026-03-14 23:59:00\",7,20.5\n\"2026-03-15 00:00:30\",8,-1250.25\n",
            "y",
        ),
        (
            "\"Plot Title: 7\"\n\"#\",\"Date Time, GMT-04:00\",\"Temp, °F (LGR S/N: 7, LBL: pipe)\",\"Stopped (LGR S/N: 7)\"\n\
          1,03/14/26 09:00:00 AM,20.5,\n2,03/14/26 09:01:30 AM,-1250.25,Logged\n",
            "pipe",
        ),
        (
            "timestamp,y,on_time_s\n2026-03-14 09:00:00 CET,20.5,0\n2026-03-14 09:01:30 CET,-1250.25,7\n",
            "y",
        ),
        ("time,T_h,y\n0,20,20.5\n90,21,-1250.25\n", "y"),
        ("time_100ms,y\n0,20.5\n900,-1250.25\n", "y"),
        ("Time (minutes since start),y\n0,20.5\n1.5,-1250.25\n", "y"),
        ("time,x,y\nmin\n0,1,20.5\n1.5,2,-1250.25\n", "y"),
        ("time,x,y\nmin,PWM,deg\n0,1,20.5\n1.5,2,-1250.25\n", "y"),
        ("\"time\" \"y\"\n\"1\" 0 20.5\n\"2\" 90 -1250.25\n", "y"),
        ("time,y,note\n0,20.5\n90,-1250.25", "y"),
        ("\x1b[0;32mtime,y\x1b[0m\n0,20.5\n90,-1250.25\n", "y"),
        ("time (min),y\n-,-\n0,20.5\n1.5,-1250.25\n", "y"),
        (",t,y\n0,0,20.5\n1,90,-1250.25\n", "y"),
        (",y\n0 days 00:00:00,20.5\n0 days 00:01:30,-1250.25\n", "y"),
        (
            "#Procedure: <a.B>\n#Parameters:\n#\tDelay: 1 s, 2 s, 3 s\n#Data:\nIteration,t (min),y\n0,0,20.5\n1,1.5,-1250.25\n",
            "y",
        ),
        (
            "Date:14.03.2026\tUnit:C\tCHARGE:00:10\tTP:01:00\nTime1\tTime2\tET\tBT\tEvent\n00:00\t\t1\t20.5\t\n01:30\t01:20\t2\t-1250.25\tTP\n",
            "BT",
        ),
        ("time,101,102\n0,1,20.5\n90,2,-1250.25\n", "102"),
        ("time,1 (C),2 (C)\n0,20.5,7\n90,-1250.25,7\n", "1"),
        (
            "Gain,1.5,2.5\nOffset,0.5,0.5\n\ntime,x,y\n0,1,20.5\n90,2,-1250.25\n",
            "y",
        ),
        (
            "=~=~=~=~=~= PuTTY log 2026.03.14 09:00:00 =~=~=~=~=~=\n0 1 20.5\n90 2 -1250.25\n",
            "3",
        ),
        (
            "[Sat Mar 14 09:00:00.125 2026] 1,20.5\n[Sat Mar 14 09:01:30.125 2026] 2,-1250.25\n",
            "3",
        ),
        (
            "08:59:59.000 -> x y\n09:00:00.125 -> 1 20.5\n09:01:30.125 -> 2 -1250.25\n",
            "y",
        ),
        (
            "timeMs,y\n0,20.5%\n#lid opened, 2 min\n90000,-1250.25 %\n",
            "y",
        ),
        (
            "time,x,y\nmin,l/h,deg C\n0,1,20.5\ntime,x,y\nmin,l/h,deg C\n1.5,2,-1250.25\n",
            "y",
        ),
        (
            "timestamp,y\n1773478800000,20.5\n1773478890000,-1250.25\n",
            "y",
        ),
        (
            "time,y,stamp\n1,20.5,14 Mar 2026 09:00:00\n2,-1250.25,14 Mar 2026 09:01:30\n",
            "y",
        ),
        (
            "Settling time (s),y,Time (hrs)\n5,20.5,0\n5,-1250.25,0.025\n",
            "y",
        ),
        ("time,note,y\n0,\"lid\noff\",20.5\n90,,-1250.25\n", "y"),
        ("time,y,note\n0,20.5,\"lid off\n90,-1250.25,\"lid on\n", "y"),
        ("time,note,y\n0,\"lid,20.5\n90,5\",-1250.25\n", "y"),
    ];
    for (text, column) in saved {
        assert_rows(text, column, &TimeHints::default(), "");
    }
}

#[test]
fn what_had_to_be_guessed_gets_a_warning() {
    let saved = [
        (
            "timestamp,y\n46095.375,20.5\n46095.37604167,-1250.25\n",
            "day numbers",
        ),
        (
            "time,y\n23:00,20.5\n24:30,-1250.25\n",
            "minutes and seconds",
        ),
        (
            "Time (s),y,Time (s),x\n0,20.5,7,1\n90,-1250.25,97,1\n",
            "other times",
        ),
        ("x,y\n0,20.5\n90,-1250.25\n", "its heading does not say so"),
        (
            "time,y\n1/1/2026 23:59:00,20.5\n2/1/2026 00:00:30,-1250.25\n",
            "could have the month first",
        ),
        (
            "09:00:00.1 -> y\n09:00:00.1 -> 20.5\n09:00:09.0 -> rebooting\n09:01:30.1 -> -1250.25\n",
            "one, in line 3",
        ),
    ];
    for (text, warning) in saved {
        assert_rows(text, "y", &TimeHints::default(), warning);
    }
    let (rows, warnings) = read(
        b"time,y\n0,TRUE\n1,off\n2,NA\n3,-9.9E+37\n",
        "y",
        &TimeHints::default(),
    )
    .unwrap();
    assert_eq!(
        rows,
        [(0.0, Some(1.0)), (1.0, Some(0.0)), (2.0, None), (3.0, None)]
    );
    assert!(warnings.contains("overloads"), "{warnings}");
}

#[test]
fn what_cannot_be_guessed_is_refused_with_the_option_that_settles_it() {
    let unit = |unit: &str| TimeHints {
        unit: Some(unit.into()),
        ..TimeHints::default()
    };
    let period = TimeHints {
        period: Some(std::time::Duration::from_secs(90)),
        ..TimeHints::default()
    };
    for (text, timing, remedy) in [
        (
            "Time (ticks),y\n0,20.5\n900,-1250.25\n",
            unit("100ms"),
            "--time-unit",
        ),
        (
            "time_ticks,y\n0,20.5\n900,-1250.25\n",
            unit("100ms"),
            "--time-unit",
        ),
        (
            "time,y\n00:00,20.5\n01:30,-1250.25\n",
            unit("mm:ss"),
            "--time-unit mm:ss or hh:mm",
        ),
        ("y,x\n20.5,1\n-1250.25,1\n", period, "no time"),
    ] {
        let error = series(text.as_bytes(), "y").unwrap_err().to_string();
        assert!(error.contains(remedy), "{error}");
        assert_rows(text, "y", &timing, "");
    }
}

#[test]
fn times_of_day_with_no_colons_are_not_taken_for_seconds() {
    let rows: String = (0..20)
        .map(|row| format!("09{}{:02},1\n", 30 + row / 2, row % 2 * 30))
        .collect();
    let error = series(format!("Time,y\n{rows}").as_bytes(), "y").unwrap_err();
    assert!(error.message().contains("no colons"), "{error}");
}

#[test]
fn a_first_row_with_no_values_is_a_row() {
    let mut sheet = sheet(b"a,b\nNA,NA\n1,2\n3,4\n").unwrap();
    assert!(sheet.advance().unwrap() && sheet.line() == 2);
}

#[test]
fn no_error_quotes_much() {
    let text = format!("time,y\n0,1\n1,\"{}\n2,3\n", "x".repeat(5000));
    assert!(series(text.as_bytes(), "y").unwrap_err().to_string().len() < 200);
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
