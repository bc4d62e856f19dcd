//! Every shipped file is mangled in many ways, and whatever still loads is run.

use proptest::prelude::*;

use super::*;
use crate::protocol;

const ODD_VALUES: [&str; 16] = [
    "0",
    "-1",
    "1e100",
    "-1e100",
    "1e-300",
    "0.5",
    "\"\"",
    "\"0s\"",
    "\"1us\"",
    "\"3650d\"",
    "\"é\"",
    "[]",
    "[0, 0]",
    "[-1e100, 1e100]",
    "{}",
    "true",
];

/// Replaces one value, or drops one line.
fn mangle(text: &str, (place, value): (prop::sample::Index, prop::sample::Index)) -> String {
    let assignments: Vec<usize> = text.match_indices(" = ").map(|(at, _)| at + 3).collect();
    let start = *place.get(&assignments);
    let rest = &text[start..];
    let length = if rest.starts_with('[') {
        rest.find(']').map(|end| end + 1)
    } else {
        rest.find([',', '}', '\n'])
    }
    .unwrap_or(0);
    match ODD_VALUES.get(value.index(ODD_VALUES.len() + 1)) {
        Some(odd) => format!("{}{odd}{}", &text[..start], &rest[length..]),
        None => format!(
            "{}{}",
            &text[..text[..start].rfind('\n').unwrap_or(0)],
            &rest[rest.find('\n').unwrap_or(0)..]
        ),
    }
}

fn load_and_run(files: Files) {
    match Rig::from_files(files).and_then(|rig| rig.check_ports().map(|_| rig)) {
        // Years of virtual time between two scans would take as long to emulate as any other years.
        Ok(rig)
            if rig.watchdog < Duration::from_secs(3600)
                && rig.plan.period < Duration::from_secs(3600) =>
        {
            rig.simulate(3, 0, |scan| {
                assert!(
                    scan.values()
                        .iter()
                        .flatten()
                        .all(|value| value.is_finite())
                )
            });
        }
        Ok(_) => {}
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, ..crate::testing::seeded() })]
    #[test]
    fn no_rig_or_protocol_panics(name in prop::sample::select(Shelf::Rigs.names()), file: prop::sample::Index, change: (prop::sample::Index, prop::sample::Index)) {
        let rig = Rig::load(name).unwrap();
        let mut files: Vec<(String, String)> = rig.files.all().map(|(name, text)| (name.into(), text.into())).collect();
        let (_, text) = file.get_mut(&mut files);
        if text.contains(" = ") {
            *text = mangle(text, change);
            let _ = Section::parse(&SourceFile::new("", text.as_str())).and_then(|root| protocol::check(&root));
        }
        load_and_run(Files::embedded(files.remove(0), files));
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn no_bytes_panic_as_a_file_or_as_traffic(bytes: Vec<u8>, toml in r#"[\[\]{}=.,"'\n a-c0-9é\\#]{0,40}"#, name in prop::sample::select(Shelf::Rigs.names())) {
        [crate::source::text::decode(&bytes).text, toml].iter().for_each(|text| load_and_run(Files::from_text("", text)));
        let rig = Rig::load(name).unwrap();
        let mut bench = crate::emulation::Bench::new(&rig.plan, &rig.model, &rig.emulated(), crate::emulation::Pace::None, 0);
        let end = crate::signal::Time::from_micros(3_000_000);
        bench.send(0.into(), &bytes, end);
        while bench.advance(end, &mut Vec::new()).is_some() {}
        let instrument = &rig.plan.devices[0].instrument;
        let (mut driver, mut results) = (instrument.driver(), protocol::JobData::new(rig.plan.devices[0].inputs.len(), 0));
        driver.start(protocol::Job::Read);
        driver.next(&mut Vec::new(), &mut results);
        driver.reply(&bytes, &mut results);
        prop_assert!(results.inputs.iter().flatten().all(|value| value.is_finite()));
        let mut words = crate::replay::Explainer::new(|_, _, _: &[u8], meaning: std::fmt::Arguments| drop(meaning.to_string()));
        crate::replay::capture::decode(instrument.as_ref(), &bytes[..], Default::default(), &mut words).unwrap();
    }
}
