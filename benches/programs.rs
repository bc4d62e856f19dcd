//! One cycle of each language.

use alio::bench::program_cycle;
use divan::{Bencher, black_box};

fn main() {
    divan::main();
}

/// Random logic over 64 inputs and 64 cells, with inputs that change in every cycle.
#[divan::bench(sample_count = 2000)]
fn logic_4096_words(bencher: Bencher) {
    let mut random = fastrand::Rng::with_seed(1978);
    let word = |step: usize| match step % 4 {
        0 => format!("LE {:03o}\n", step / 4 % 64),
        3 => format!("TA {:03o}\n", step / 4 % 64),
        _ => format!(
            "{} {:03o}\n",
            ["UE", "UEC", "OE", "OEC", "UA", "UAC", "OA", "OAC"][random.usize(..8)],
            random.u8(..64)
        ),
    };
    let mut cycle =
        program_cycle("random.ps2", &(0..4096).map(word).collect::<String>(), "").unwrap();
    bencher
        .with_inputs(|| [(); 64].map(|()| f64::from(fastrand::bool())))
        .bench_local_refs(|inputs| cycle(inputs));
}

#[divan::bench(sample_count = 2000)]
fn cascade(bencher: Bencher) {
    let settings = "pid = { setpoint = 60, gain = 4, ti = '4min', td = '10s', limits = [20, 110] }\ninner = { gain = 4, ti = '30s', limits = [0, 100] }";
    let mut cycle = program_cycle(
        "cascade.stk",
        include_str!("../rigs/programs/cascade.stk"),
        settings,
    )
    .unwrap();
    bencher.bench_local(|| cycle(black_box(&[59.9, 21.0])));
}
