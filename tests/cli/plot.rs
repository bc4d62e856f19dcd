use crate::support::*;

fn svg(lab: &Lab, arguments: &str) -> String {
    lab.alio(&format!("plot {arguments} -o out.svg")).exits(0);
    lab.read("out.svg")
}

/// The points of each line in the first trace's colour, apart from the legend's.
fn lines(svg: &str) -> Vec<Vec<(i32, i32)>> {
    let points = |line: &str| {
        line.split("points=\"")
            .nth(1)
            .unwrap()
            .split(['"', ' ', ','])
            .map_while(|number| number.parse().ok())
            .collect::<Vec<i32>>()
    };
    let lines = svg
        .lines()
        .filter(|line| line.starts_with("<polyline") && line.contains("#0072B2"))
        .map(points);
    lines
        .map(|numbers| {
            numbers
                .chunks(2)
                .map(|pair| (pair[0], pair[1]))
                .collect::<Vec<_>>()
        })
        .filter(|line| line[0].0 < 890)
        .collect()
}

#[test]
fn a_run_gets_a_panel_for_each_unit_in_svg_and_png() {
    let lab = Lab::new();
    lab.alio("run bath --speed max --for 2min --out run")
        .exits(0);
    for picture in [lab.read("run/plot.svg"), svg(&lab, "run/log.csv")] {
        [
            "Temperature [°C]",
            "[%]",
            "hold.setpoint",
            "stirrer",
            "Time [s] since 2",
        ]
        .iter()
        .for_each(|text| assert_has(&picture, text));
    }
    let chosen = svg(&lab, "run --signals heater --from 30s --to 1min");
    assert!(
        !chosen.contains("Temperature") && chosen.contains("\n45\n") && !chosen.contains("\n110\n")
    );
    assert!(
        lines(&chosen)[0]
            .windows(2)
            .all(|pair| pair[0].0 == pair[1].0 || pair[0].1 == pair[1].1),
        "an output is drawn as steps"
    );
    lab.alio("plot run -o out.png").exits(0);
    assert!(
        std::fs::read(lab.path("out.png"))
            .unwrap()
            .starts_with(b"\x89PNG")
    );
}

#[test]
fn a_fault_is_a_gap_with_a_mark() {
    let lab = Lab::new();
    lab.write(
        "log.csv",
        "scan,time,elapsed_s,y [V],faults\n0,,0,1,\n1,,1,2,\n2,,2,,y: timeout\n3,,3,2,\n4,,4,3,\n",
    );
    let picture = svg(&lab, "log.csv");
    assert!(
        lines(&picture).len() == 2 && picture.contains("\nfault\n") && !picture.contains("NaN")
    );
}

#[test]
fn a_spike_survives_the_reduction_of_a_long_log() {
    let lab = Lab::new();
    lab.write(
        "long.csv",
        (0..50_000)
            .map(|row| format!("{row},{}\n", if row == 31_415 { 90 } else { 20 + row % 2 }))
            .collect::<String>(),
    );
    let line = lines(&svg(&lab, "long.csv")).concat();
    let peak = line.iter().min_by_key(|(_, y)| *y).unwrap();
    assert!(line.len() < 10_000 && line.iter().filter(|(_, y)| *y < 200).count() == 1);
    assert_near(
        f64::from(peak.0 - line[0].0) / f64::from(line[line.len() - 1].0 - line[0].0),
        31_415.0 / 50_000.0,
        0.005,
    );
}

#[test]
fn odd_logs_give_a_plot_or_a_clear_message() {
    let (lab, header) = (Lab::new(), "scan,time,elapsed_s,y [V],faults\n");
    for rows in [
        "0,,0,1.5,\n",
        "0,,0,,y: timeout\n1,,1,,y: timeout\n",
        "0,,0,1e308,\n1,,1,-1e308,\n",
        "0,,5,1,\n1,,5,1.0000000000000002,\n",
        "0,,0,1,\n1,,1,2,\n2,,2",
    ] {
        lab.write("log.csv", format!("{header}{rows}"));
        assert_has(&svg(&lab, "log.csv"), "Voltage [V]");
        lab.alio("plot log.csv -o out.png").exits(0);
    }
    lab.alio("plot log.csv -o out.svg --signals z")
        .exits(2)
        .says("has no column `z`");
    lab.alio("plot log.csv -o out.svg --from 1h")
        .exits(2)
        .says("no rows in that span");
    lab.alio("plot log.csv -o out.jpg")
        .exits(2)
        .says(".svg or .png");
    for empty in ["", header] {
        lab.write("log.csv", empty);
        lab.alio("plot log.csv -o out.svg")
            .exits(2)
            .says("has no rows");
    }
}

#[test]
fn a_recording_plots_as_its_log_does() {
    let lab = Lab::new();
    lab.alio("run bath --speed max --scans 20 --out run")
        .exits(0);
    lab.alio("plot run -o log.svg --title t").exits(0);
    std::fs::remove_file(lab.path("run/log.csv")).unwrap();
    for source in ["run", "run/wire.rec"] {
        lab.alio(&format!("plot {source} -o recording.svg --title t"))
            .exits(0);
        assert!(lab.read("recording.svg") == lab.read("log.svg"));
    }
}

/// The places in the chart that have the first trace's colour.
fn ink(lab: &Lab, rows: &str) -> std::collections::BTreeSet<(usize, usize)> {
    lab.write("data.csv", format!("time,y [V]\n{rows}"));
    lab.alio("plot data.csv -o out.png").exits(0);
    let mut reader = png::Decoder::new(std::io::Cursor::new(
        std::fs::read(lab.path("out.png")).unwrap(),
    ))
    .read_info()
    .unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    let is_blue = |pixel: &[u8]| u16::from(pixel[2]) > u16::from(pixel[0]) + 100;
    let inked = pixels
        .chunks(3)
        .enumerate()
        .filter(|(_, pixel)| is_blue(pixel));
    inked
        .map(|(at, _)| (at % width, at / width))
        .filter(|(x, _)| *x < 1800)
        .collect()
}

#[test]
fn no_ink_lies_outside_the_datas_range() {
    let (lab, mut random) = (Lab::new(), fastrand::Rng::with_seed(1));
    let bounds = |rows: &str| {
        let heights: Vec<usize> = ink(&lab, rows).iter().map(|(_, y)| *y).collect();
        [heights.iter().min(), heights.iter().max()].map(|end| *end.unwrap() as f64)
    };
    // A line has no joints, so it shows where 10 and 100 are.
    let expected = bounds("0,10\n3000,100\n");
    let noisy = |row: u32| {
        format!(
            "{row},{}\n",
            if row % 40 < 20 {
                10 + random.u32(..3)
            } else {
                100 - random.u32(..3)
            }
        )
    };
    for rows in [
        "0,10\n1000,11\n1001,10\n1002,100\n1003,10\n3000,10\n".into(),
        (0..3000).map(noisy).collect::<String>(),
    ] {
        for (found, expected) in bounds(&rows).into_iter().zip(expected) {
            assert_near(found, expected, 1.0);
        }
    }
}

#[test]
fn a_path_that_is_drawn_twice_stays() {
    let lab = Lab::new();
    let wave: String = (0..40)
        .map(|time| format!("{time},{}\n", (f64::from(time) * 1.3).sin()))
        .collect();
    assert!(ink(&lab, &wave.repeat(2)).is_superset(&ink(&lab, &wave)));
}

#[test]
fn only_columns_of_readings_are_plotted_and_long_names_differ() {
    let lab = Lab::new();
    let rows: String = (0..1500)
        .map(|row| {
            format!(
                "{row},{row},1,2,{},\n",
                if row == 1400 { "\"lid off" } else { "" }
            )
        })
        .collect();
    lab.write("data.csv", format!(",time,Chamber thermocouple left Min (C),Chamber thermocouple left Max (°C),note,\n{rows}"));
    let picture = svg(&lab, "data.csv");
    assert!(
        picture.contains("left Min\n")
            && picture.contains("left Max\n")
            && !picture.contains("note")
    );
    assert_eq!(
        (
            picture.matches("Temperature [°C]").count(),
            picture.matches("Value").count()
        ),
        (1, 0)
    );
    lab.write("data.csv", "a,b\n5,1\n7,2\n4,3\n");
    lab.alio("plot data.csv -o out.svg")
        .exits(0)
        .says("rows are counted")
        .says("signals `a`, `b`");
}
