use super::*;

fn timeline(texts: &str, order: Option<DateOrder>) -> Result<(Vec<f64>, bool), DateError> {
    let stamps = || {
        texts
            .split('|')
            .map(|text| Timestamp::parse(text).expect(text))
    };
    let mut timeline = Chronology::new(order, stamps().take(1));
    let seconds = stamps()
        .map(|stamp| timeline.seconds_to(stamp))
        .collect::<Result<_, _>>()?;
    Ok((seconds, timeline.doubt().is_some()))
}

#[test]
fn each_way_of_writing_a_moment_gives_its_unix_time() {
    // 20,526 days and 21 hours after the start of 1970.
    let moment = 20_526.0 * DAY + 21.0 * 3600.0;
    for text in [
        "2026-03-14T22:00:00+01:00",
        "2026/03/14 21:00",
        "2026-03-14 16:00:00 GMT-05:00",
        "03/14/2026 21:00:00:000",
        "3/14/26 9:00:00\u{202f}PM",
        "14.03.2026, 21:00:00,0",
        "14-Mar-26 21:00:00",
        "14. März 2026 21:00",
        "Saturday, March 14, 2026 9:00 p.m.",
        "Sat Mar 14 21:00:00.000 2026",
        "14MAR2026 21:00:00",
        "20260314210000",
    ] {
        assert_eq!(
            Timestamp::parse(text).and_then(Timestamp::since_1970),
            Some(moment),
            "{text}"
        );
    }
    for text in [
        "20.5",
        "1773522000000",
        "2026-02-30",
        "9:75",
        "09:00:00:5",
        "Mars 1 2026",
        "1,5",
    ] {
        assert_eq!(Timestamp::parse(text), None, "{text}");
    }
}

#[test]
fn a_series_counts_on_through_midnight() {
    for texts in [
        "23:59:00|00:00:30",
        "59:00.0|00:30.0",
        "0 days 23:59:00|1 days 00:00:30",
        "09:00:00:250|09:01:30:250",
        "26-03-14 23:59:00|26-03-15 00:00:30",
        "14/03/26 23:59:00|15/03/26 00:00:30",
        "12/31/25 11:59:00 PM|01/01/26 12:00:30 AM",
    ] {
        assert_eq!(
            timeline(texts, None),
            Ok((vec![0.0, 90.0], false)),
            "{texts}"
        );
    }
}

#[test]
fn dates_that_could_be_swapped_are_doubted_until_one_settles_it() {
    let days =
        |texts, order| timeline(texts, order).map(|(seconds, doubt)| (seconds[1] / DAY, doubt));
    assert_eq!(days("1/1/2026|2/1/2026", None), Ok((1.0, true)));
    assert_eq!(
        days("1/1/2026|2/1/2026", Some(DateOrder::Mdy)),
        Ok((31.0, false))
    );
    assert_eq!(
        days("11/1/2026|12/1/2026|13/1/2026", None),
        Ok((1.0, false))
    );
    assert_eq!(days("1/2/2026|5/4/2026", None), Err(DateError::Ambiguous));
    assert_eq!(
        days("13/1/2026|1/14/2026", None),
        Err(DateError::OtherOrder)
    );
}
