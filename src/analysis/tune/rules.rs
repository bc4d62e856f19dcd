//! Tuning rules. Gains have the process's sign, and times are in seconds.

use super::{LagModel, Oscillation};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Proposal {
    pub rule: &'static str,
    pub gain: f64,
    pub ti: Option<f64>,
    pub td: Option<f64>,
}

/// Skogestad's rule, for a closed loop with the time constant `tc`.
pub fn simc(model: &LagModel, tc: f64) -> Proposal {
    let horizon = tc + model.dead_time;
    Proposal {
        rule: "SIMC PI",
        gain: model.time_constant / (model.gain * horizon),
        ti: Some(model.time_constant.min(4.0 * horizon)),
        td: None,
    }
}

pub fn ziegler_nichols_step(model: &LagModel) -> [Proposal; 3] {
    let (a, l) = (
        model.gain * model.dead_time / model.time_constant,
        model.dead_time,
    );
    [
        Proposal {
            rule: "Ziegler-Nichols step P",
            gain: 1.0 / a,
            ti: None,
            td: None,
        },
        Proposal {
            rule: "Ziegler-Nichols step PI",
            gain: 0.9 / a,
            ti: Some(l / 0.3),
            td: None,
        },
        Proposal {
            rule: "Ziegler-Nichols step PID",
            gain: 1.2 / a,
            ti: Some(2.0 * l),
            td: Some(l / 2.0),
        },
    ]
}

pub fn ziegler_nichols_oscillation(
    &Oscillation {
        ultimate_gain: ku,
        period,
        ..
    }: &Oscillation,
) -> [Proposal; 3] {
    [
        Proposal {
            rule: "Ziegler-Nichols oscillation P",
            gain: 0.5 * ku,
            ti: None,
            td: None,
        },
        Proposal {
            rule: "Ziegler-Nichols oscillation PI",
            gain: 0.45 * ku,
            ti: Some(period / 1.2),
            td: None,
        },
        Proposal {
            rule: "Ziegler-Nichols oscillation PID",
            gain: 0.6 * ku,
            ti: Some(period / 2.0),
            td: Some(period / 8.0),
        },
    ]
}
