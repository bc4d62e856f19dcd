//! The public library.

use alio::Rig;

#[test]
fn a_scan_in_steady_state_does_not_allocate() {
    for name in ["bath", "lund-1973", "cheese-vat", "cascade", "logic"] {
        let rig = Rig::load(name).unwrap();
        let allocations =
            |scans| allocation_counter::measure(|| rig.simulate(scans, 0, |_| {})).count_total;
        allocations(1);
        // A plant's dead time may still grow its queue once or twice.
        assert!(
            allocations(3000) <= allocations(1000) + 4,
            "{name}: {} and {}",
            allocations(3000),
            allocations(1000)
        );
    }
}

#[test]
fn a_rig_can_be_loaded_from_text_and_simulated() {
    let text = "[scan]\nperiod = '5s'\n[instrument.c]\nprotocol = 'hp-coupler'\nport = '/dev/ttyUSB0'\n[input.v]\nchannel = 1\n[plant.v]\nkind = 'constant'\nvalue = 99";
    let (rig, mut rows) = (Rig::from_toml(text).unwrap(), Vec::new());
    rig.simulate(2, 0, |scan| {
        rows.push((
            scan.number(),
            scan.elapsed().as_secs(),
            scan.value("v").unwrap().unwrap_err().cause(),
        ))
    });
    assert_eq!(
        (rig.columns(), rows),
        (
            vec!["v [V]".into()],
            vec![
                (0, 0, "60000 positive overload"),
                (1, 5, "60000 positive overload")
            ]
        )
    );
    assert_eq!(
        Rig::from_toml(&text.replace("channel = 1", "channel = 0"))
            .err()
            .unwrap()
            .line(),
        Some(7)
    );
}
