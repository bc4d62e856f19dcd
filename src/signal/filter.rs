//! Input filters. They are given good samples only, so a fault cannot poison them.

use std::collections::VecDeque;

use super::dynamics::Lag;
use super::number::median;
use super::state::{Archive, State, state};
use crate::source::{FromValue, Result, Section, Value};

const MOST_SAMPLES: u32 = 10_000;

#[derive(Debug, Clone)]
enum FilterStage {
    /// The mean of the last `samples`. With `block`, it is taken once per `samples`.
    Mean {
        window: Window,
        block: bool,
    },
    Median {
        window: Window,
        sorted: Vec<f64>,
    },
    /// y(k) = a y(k−1) + (1 − a) x(k).
    Recursive {
        a: f64,
        lag: Lag,
    },
}

#[derive(Debug, Clone)]
struct Window {
    samples: VecDeque<f64>,
    size: usize,
}

impl Window {
    fn read(table: &Section) -> Result<Self> {
        Ok(Self {
            samples: VecDeque::new(),
            size: table.required("samples")?.whole(1..=MOST_SAMPLES)? as usize,
        })
    }

    fn push(&mut self, x: f64) {
        if self.samples.len() == self.size {
            self.samples.pop_front();
        }
        self.samples.push_back(x);
    }
}

impl FromValue<'_> for FilterStage {
    fn from_value(value: &Value) -> Result<Self> {
        type Read = fn(&Section) -> Result<FilterStage>;
        let kinds: [(&str, Read); 3] = [
            ("mean", |table| {
                Ok(FilterStage::Mean {
                    window: Window::read(table)?,
                    block: table.or("block", false)?,
                })
            }),
            ("median", |table| {
                Ok(FilterStage::Median {
                    window: Window::read(table)?,
                    sorted: Vec::new(),
                })
            }),
            ("recursive", |table| {
                Ok(FilterStage::Recursive {
                    a: table.required("a")?.within(0.0..=0.999_999)?,
                    lag: Lag::default(),
                })
            }),
        ];
        let table: &Section = value.to()?;
        table.required("kind")?.choice(&kinds)?(table)
    }
}

impl FilterStage {
    /// `None` while a block is being collected.
    fn push(&mut self, x: f64) -> Option<f64> {
        match self {
            Self::Mean { window, block } => {
                window.push(x);
                if *block && window.samples.len() < window.size {
                    return None;
                }
                let mean = window.samples.iter().sum::<f64>() / window.samples.len() as f64;
                if *block {
                    window.samples.clear();
                }
                Some(mean)
            }
            Self::Median { window, sorted } => {
                window.push(x);
                sorted.clear();
                sorted.extend(&window.samples);
                Some(median(sorted))
            }
            Self::Recursive { a, lag } => Some(lag.blend(x, 1.0 - *a)),
        }
    }

    fn restart(&mut self) {
        match self {
            Self::Mean { window, .. } | Self::Median { window, .. } => window.samples.clear(),
            Self::Recursive { lag, .. } => *lag = Lag::default(),
        }
    }
}

/// Stages in a chain. With none, it passes its input on.
#[derive(Debug, Clone, Default)]
pub struct Filter {
    stages: Vec<FilterStage>,
    output: Option<f64>,
}

impl FromValue<'_> for Filter {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(Self {
            stages: value.to()?,
            output: None,
        })
    }
}

impl Filter {
    /// Until a first block is whole, the sample itself is the best value that there is.
    pub fn push(&mut self, x: f64) -> f64 {
        if let Some(y) = self.stages.iter_mut().try_fold(x, |x, stage| stage.push(x)) {
            self.output = Some(y);
        }
        self.output.unwrap_or(x)
    }

    /// Forgets the past, so that samples from before a long gap do not pass for new ones.
    pub fn restart(&mut self) {
        self.stages.iter_mut().for_each(FilterStage::restart);
        self.output = None;
    }
}

state!(Filter { state: output; each: stages; });

impl State for FilterStage {
    fn exchange(&mut self, archive: &mut Archive) {
        match self {
            Self::Mean { window, .. } | Self::Median { window, .. } => {
                window.samples.exchange(archive);
                archive.require(window.samples.len() <= window.size);
            }
            Self::Recursive { lag, .. } => lag.exchange(archive),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_near, setting};

    /// Hillbur's chain, at rest at 0. It takes 16 samples per 100 ms.
    fn hillbur() -> Filter {
        let mut filter: Filter = setting(
            r#"[{ kind = "mean", samples = 16, block = true }, { kind = "recursive", a = 0.8 }]"#,
        );
        block(&mut filter, |_| 0.0);
        filter
    }

    fn block(filter: &mut Filter, sample: impl Fn(u32) -> f64) -> f64 {
        (1..=16).fold(0.0, |_, n| filter.push(sample(n)))
    }

    #[test]
    fn a_spike_is_cut_to_one_eightieth() {
        assert_near(
            block(&mut hillbur(), |n| f64::from(n == 5)),
            1.0 / 80.0,
            1e-12,
        );
    }

    #[test]
    fn a_step_reaches_96_percent_after_14_samples() {
        let mut filter = hillbur();
        let response: Vec<f64> = (0..14).map(|_| block(&mut filter, |_| 1.0)).collect();
        assert_near(response[13], 0.96, 0.005);
        assert!(response[12] < 0.95);
    }

    #[test]
    fn a_ramp_of_half_a_degree_a_minute_lags_by_four_millidegrees() {
        let ramp = |sample: u32| 0.5 / 60.0 * f64::from(sample) * 0.1 / 16.0;
        let mut filter = hillbur();
        let last = (0..200).fold(0.0, |_, done| block(&mut filter, |n| ramp(done * 16 + n)));
        assert_near(ramp(200 * 16) - last, 0.004, 0.0005);
    }

    #[test]
    fn a_median_ignores_a_spike_and_a_moving_mean_spreads_it() {
        let run = |mut filter: Filter| [1.0, 1.0, 10.0, 1.0, 1.0, 1.0].map(|x| filter.push(x));
        assert_eq!(
            run(setting(r#"{ kind = "median", samples = 3 }"#)),
            [1.0; 6]
        );
        assert_eq!(
            run(setting(r#"{ kind = "mean", samples = 3 }"#)),
            [1.0, 1.0, 4.0, 4.0, 4.0, 1.0]
        );
    }
}
