use crate::plant::{Plant, PlantSetup};
use crate::signal::{Signals, state};
use crate::source::{Files, Result};
use crate::testing::{assert_near, table};

/// Its one input is `u`.
fn plant(keys: &str) -> Result<Box<dyn Plant>> {
    let (mut plant, _) = super::build(&mut PlantSetup {
        table: &table(keys),
        names: &["u"],
        signals: &Signals::default(),
        outputs: &["y"],
        files: &mut Files::from_text("", ""),
    })?;
    plant.settle(&[0.0]);
    Ok(plant)
}

/// With `u` at 1 from the start, in steps that have nothing to do with the model's own.
fn assert_follows(keys: &str, seconds: f64, tolerance: f64, closed_form: impl Fn(f64) -> f64) {
    for steps in [1, 7, 1000] {
        let (mut plant, h) = (plant(keys).unwrap(), seconds / f64::from(steps));
        for step in 1..=steps {
            plant.advance(&[1.0], h);
            assert_eq!(plant.failure(), None);
            assert_near(plant.output(0), closed_form(f64::from(step) * h), tolerance);
        }
    }
}

#[test]
fn models_follow_their_closed_forms() {
    let oscillator = "parameters = { k = 'w^2', w = 3 }\nstates = { x = '6 / w', v = 0 }\nrates = { x = 'v', v = '-k * x' }\noutputs.y = 'x'";
    assert_follows(oscillator, 100.0, 1e-6, |t| 2.0 * (3.0 * t).cos());
    let logistic = "states.x = 0.01\nrates.x = 'x * (1 - x)'\noutputs.y = 'x'";
    assert_follows(logistic, 20.0, 1e-7, |t| 1.0 / (1.0 + 99.0 * (-t).exp()));
    let stiff = "states = { quick = 0, slow = 0 }\nrates = { quick = '(u - quick) / 1ms', slow = '(quick - slow) / 10s' }\noutputs.y = 'slow'";
    assert_follows(stiff, 20.0, 1e-7, |t| {
        1.0 - (10.0 * (-t / 10.0).exp() - 1e-3 * (-t * 1e3).exp()) / (10.0 - 1e-3)
    });
    let pulse = "states.x = 0\nrates.x = 'if(t > 50 and t < 50.5, 2, 0)'\noutputs.y = 'x'";
    assert_follows(pulse, 100.0, 1e-6, |t| 2.0 * (t - 50.0).clamp(0.0, 0.5));
}

#[test]
fn delays_follow_their_closed_forms() {
    let dead_time = "states.x = 0\nrates.x = '(delay(u, 7s) - x) / 10'\noutputs.y = 'x'";
    assert_follows(dead_time, 60.0, 1e-6, |t| {
        1.0 - (-(t - 7.0).max(0.0) / 10.0).exp()
    });
    let pipe = "states.x = 0\nrates.x = '(u - x) / 2'\noutputs.y = 'delay(x, 20s)'";
    assert_follows(pipe, 30.0, 5e-5, |t| {
        1.0 - (-(t - 20.0).max(0.0) / 2.0).exp()
    });
    // By the method of steps, each second adds a term.
    let feedback = "states.x = 1\nrates.x = '-delay(x, 1s)'\noutputs.y = 'x'";
    let term = |t: f64, from: f64, power: i32| (t - from).max(0.0).powi(power);
    assert_follows(feedback, 3.0, 1e-6, |t| {
        1.0 - t + term(t, 1.0, 2) / 2.0 - term(t, 2.0, 3) / 6.0
    });
}

#[test]
fn a_model_that_cannot_go_on_names_its_state() {
    for (rate, words) in [
        ("x^2", "`x` blows up"),
        ("10 * x", "`x` blows up"),
        ("-sqrt(x) - 1", "`x` has no value"),
        ("-x / 1e-8", "too quickly"),
    ] {
        let mut plant = plant(&format!("states = {{ calm = 0, x = 1 }}\nrates = {{ calm = '1', x = '{rate}' }}\noutputs.y = 'calm'")).unwrap();
        plant.advance(&[], 100.0);
        assert!(
            plant.failure().is_some_and(|why| why.contains(words)),
            "{rate}: {:?}",
            plant.failure()
        );
    }
}

#[test]
fn one_with_no_states_has_none_to_name() {
    let mut plant = plant("outputs.y = 'sin(time)'\nstep = '1us'").unwrap();
    plant.advance(&[0.0], 1.0);
    assert!(
        plant
            .failure()
            .unwrap()
            .starts_with("its `step` or a delay is too short")
    );
}

#[test]
fn a_restored_model_goes_on_with_the_same_bits() {
    let keys =
        "parameters.gain = 1\nstates.x = 0\nrates.x = 'gain * u - delay(x, 1s)'\noutputs.y = 'x'";
    let (mut first, mut second) = (plant(keys).unwrap(), plant(keys).unwrap());
    first.set("gain", 3.0);
    first.advance(&[1.0], 2.5);
    state::restore(&mut second, &state::save(&mut first)).unwrap();
    for plant in [&mut first, &mut second] {
        plant.advance(&[2.0], 4.0);
    }
    assert_eq!(first.output(0), second.output(0));
}

#[test]
fn a_model_that_is_not_whole_is_refused() {
    for (keys, words) in [
        ("states.x = 0", "has no rate"),
        ("states.level = 0\nrates.levl = '1'", "did you mean `level`"),
        ("parameters = { a = 'b', b = 'a + 1' }", "from itself"),
        ("states.x = 'u'\nrates.x = '1'", "`u` is not known here"),
        ("states.x = 0\nrates.x = 'rate(u)'", "a state for it"),
    ] {
        let error = plant(&format!("outputs.y = '1'\n{keys}"))
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}
