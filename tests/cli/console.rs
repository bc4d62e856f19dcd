use crate::support::*;

#[test]
fn typed_commands_show_their_replies_raw_and_decoded() {
    let lab = Lab::with_rig(
        "5s",
        &[
            "[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'",
            Y_AND_U,
        ],
    );
    let ran = lab
        .alio_reading(
            "console rig.toml",
            b"# a comment\nCON\r\n@2I1400121\\\n@1C?\nhistory\n",
        )
        .exits(0);
    assert_has(
        &ran.out,
        "< 01+01000,20       channel 1: 1 V on the 10V range\nCON",
    );
    lab.alio_reading("console rig.toml", b"@1C?\nCON\n@1C?\n")
        .exits(1)
        .says("@1C?: no reply came")
        .says("channel 1");
}

#[test]
fn shortcuts_connect_read_any_channel_and_set_any_relay_and_the_end_is_safe() {
    let (lab, mut channel) = (
        Lab::with_rig("1s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]),
        0,
    );
    let mock = Mock::on_tcp(move |heard| {
        channel = if heard.ends_with('\\') {
            0
        } else {
            channel + u32::from(heard.ends_with('?'))
        };
        heard
            .ends_with('?')
            .then(|| format!("0{channel}+0{channel}500,20\r\n").into())
    });
    lab.write(
        "script",
        "connect\nread y\nread 2\nset u 2.5\nrelay 16 on\nrelay 3 on\nset u 11\n",
    );
    let ran = lab
        .alio(&format!(
            "console rig.toml --port {} --file script",
            mock.port
        ))
        .exits(1);
    ran.says("y = 1.5 V")
        .says("channel 2 = 2.5 V")
        .says("relays 1 to 12 drive the D/A converter")
        .says("`u` takes -10 to 9.98")
        .says("2 of the commands failed");
    mock.wait_to_hear_last(&format!(
        "{WORKING_WORD}@5N8280{SAFE_WORD}{SAFE_WORD}@1C?{SAFE_WORD}"
    ));
    assert!(mock.heard().starts_with("COFCON"));
}

#[test]
fn it_talks_to_text_instruments_too() {
    let lab = Lab::new();
    lab.alio_reading("console tclab", b"VER\nset Q1 80\nwait 5min\nread T1\n")
        .exits(0)
        .says("TCLab Firmware")
        .says("T1 = 62.");
    lab.alio_reading("console mixed --instrument daq", b"*IDN?\nread rim\n")
        .exits(0)
        .says("34970A")
        .says("rim = 21.0");
    lab.alio_reading("console lines", b"read air\n")
        .exits(0)
        .says("air = 18.");
    lab.alio("console mixed").exits(2).says("--instrument");
    lab.alio("ports").exits(0);
}

#[test]
fn an_output_can_be_set_whatever_its_name_ends_in() {
    let lab = Lab::with_rig(
        "1s",
        &[QUICK_COUPLER, "[output.pump_relay]\nchannel = 'relay13'"],
    );
    lab.alio_reading("console rig.toml", b"set pump_relay on\n")
        .exits(0)
        .says("relays: close 13");
}
