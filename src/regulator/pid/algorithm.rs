//! alio's one PID.
//!
//! ```text
//! I(k) = I(k−1) + K h / Ti · (r − y)
//! u(k) = K (b r − y) + I(k) − K Td · dy/dt
//! ```
//!
//! ```
//! use alio::pid::{Pid, Settings};
//!
//! let mut settings = Settings::new(12.0);
//! settings.ti = 480.0;
//! settings.limits = [0.0, 100.0];
//! let mut pid = Pid::new(settings, 0.0);
//! assert_eq!(pid.update(30.0, 22.0, 10.0), Ok(98.0));
//! ```

use crate::regulator::{Restart, Room};
use crate::signal::dynamics::Lag;
use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, Reading, finite};

/// Times are in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// K, in output units per measured unit. Above 0.
    pub gain: f64,
    /// 0 leaves the integral out.
    pub ti: f64,
    /// 0 leaves the derivative out.
    pub td: f64,
    /// b, from 0 to 1. With 0, the setpoint acts through the integral only.
    pub setpoint_weight: f64,
    /// N: the derivative passes a lag of Td / N. 0 is no filter.
    pub derivative_filter: f64,
    /// Take the slope from four samples and not two.
    pub four_point: bool,
    /// Integrate the mean of this error and the last.
    pub trapezoid: bool,
    /// The output rises with the measurement, as a cooler's does.
    pub direct: bool,
    /// The lowest and the highest output.
    pub limits: [f64; 2],
}

impl Settings {
    /// A P controller without limits.
    pub fn new(gain: f64) -> Self {
        Self {
            gain,
            ti: 0.0,
            td: 0.0,
            setpoint_weight: 1.0,
            derivative_filter: 8.0,
            four_point: false,
            trapezoid: false,
            direct: false,
            limits: [f64::NEG_INFINITY, f64::INFINITY],
        }
    }

    pub(crate) fn signed_gain(&self) -> f64 {
        if self.direct { -self.gain } else { self.gain }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct PidSample {
    pub setpoint: f64,
    pub measurement: f64,
    pub h: f64,
    pub feed_forward: f64,
    pub room: Room,
}

#[derive(Debug, Clone, Copy)]
pub struct Pid {
    settings: Settings,
    initial: f64,
    /// `None` before the first sample. Without `ti`, it is a fixed bias.
    integral: Option<f64>,
    /// The next output is to be this one.
    take_over: Option<f64>,
    setpoint: f64,
    /// The last measurements, the newest first, and how many of them there are.
    past: [f64; 3],
    known: usize,
    slope: Lag,
    /// Which way the output can still move.
    room: Room,
}

impl Pid {
    /// `initial` is the output from which it starts when there is no error.
    pub fn new(settings: Settings, initial: f64) -> Self {
        let slope = Lag::starting_at(0.0);
        Self {
            settings,
            initial,
            integral: None,
            take_over: None,
            setpoint: 0.0,
            past: [0.0; 3],
            known: 0,
            slope,
            room: Room::Free,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The output for a sample that is taken `h` seconds after the last.
    /// If it would not be finite, the state is left as it was.
    pub fn update(&mut self, setpoint: f64, measurement: f64, h: f64) -> Reading {
        self.step(PidSample {
            setpoint,
            measurement,
            h,
            feed_forward: 0.0,
            room: Room::Free,
        })
    }

    /// Changes the settings without a bump, as long as there is an integral to take up the difference.
    pub fn retune(&mut self, settings: Settings) {
        let [p, _, d] = self.terms();
        self.settings = settings;
        let [new_p, _, new_d] = self.terms();
        if settings.ti > 0.0 {
            self.integral = self
                .integral
                .map(|integral| integral + (p - new_p) + (d - new_d));
        }
    }

    /// The last sample's P, I and D terms.
    pub fn terms(&self) -> [f64; 3] {
        let (settings, gain) = (&self.settings, self.settings.signed_gain());
        let p = gain * (settings.setpoint_weight * self.setpoint - self.past[0]);
        [
            p,
            self.integral.unwrap_or(self.initial),
            -gain * settings.td * self.slope.value(),
        ]
    }

    pub(crate) fn restart(&mut self, restart: Restart, output: f64) {
        // The measurement has moved unseen, and a slope across the gap would kick.
        self.known = 0;
        self.slope = Lag::starting_at(0.0);
        match restart {
            Restart::Resume => {}
            Restart::Bumpless => self.take_over = Some(output),
            Restart::Afresh => *self = Self::new(self.settings, self.initial),
        }
    }

    /// Which way a change of setpoint would still move the output.
    pub(crate) fn setpoint_room(&self) -> Room {
        match (self.room, self.settings.direct) {
            (Room::CannotRise, true) => Room::CannotFall,
            (Room::CannotFall, true) => Room::CannotRise,
            (Room::Follow(_), _) => Room::Follow(self.past[0]),
            (room, _) => room,
        }
    }

    pub(crate) fn step(&mut self, sample: PidSample) -> Reading {
        let mut next = *self;
        let output = next.advance(sample)?;
        next.terms()
            .into_iter()
            .try_for_each(|term| finite(term).map(drop))?;
        *self = next;
        Ok(output)
    }

    fn advance(
        &mut self,
        PidSample {
            setpoint,
            measurement,
            h,
            feed_forward,
            room,
        }: PidSample,
    ) -> Result<f64, Fault> {
        let Settings {
            ti,
            setpoint_weight,
            trapezoid,
            limits: [low, high],
            ..
        } = self.settings;
        let gain = self.settings.signed_gain();
        let mut error = setpoint - measurement;
        if trapezoid && self.known > 0 {
            error = error.midpoint(self.setpoint - self.past[0]);
        }
        self.setpoint = setpoint;
        self.differentiate(measurement, h);
        let [p, _, d] = self.terms();
        let rest = p + d + feed_forward;

        let mut integral = self
            .integral
            .unwrap_or(self.initial + gain * (1.0 - setpoint_weight) * setpoint);
        let followed = if let Room::Follow(value) = room {
            Some(value)
        } else {
            None
        };
        match followed.or(self.take_over.take()) {
            _ if ti <= 0.0 => {}
            Some(output) => integral = output.max(low).min(high) - rest,
            // The integral may take the output to a limit, but no further.
            None => match (gain * h / ti * error, room) {
                (_, Room::Blocked) | (0.0.., Room::CannotRise) | (..0.0, Room::CannotFall) => {}
                (rise @ 0.0.., _) => integral = (integral + rise).min(integral.max(high - rest)),
                (fall, _) => integral = finite(integral + fall)?.max(integral.min(low - rest)),
            },
        }
        self.integral = Some(integral);

        let output = finite(rest + integral)?;
        let reach = 1e-9 * output.abs().max(1.0);
        self.room = match room {
            Room::Free if output + reach >= high => Room::CannotRise,
            Room::Free if output - reach <= low => Room::CannotFall,
            room => room,
        };
        Ok(output.max(low).min(high))
    }

    fn differentiate(&mut self, y: f64, h: f64) {
        let Settings {
            td,
            derivative_filter,
            four_point,
            ..
        } = self.settings;
        let [y1, y2, y3] = self.past;
        if self.known > 0 && h > 0.0 {
            let slope = if four_point && self.known == 3 {
                (y - y3 + 3.0 * (y1 - y2)) / (6.0 * h)
            } else {
                (y - y1) / h
            };
            self.slope.sample(
                slope,
                h,
                if derivative_filter > 0.0 {
                    td / derivative_filter
                } else {
                    0.0
                },
            );
        }
        self.past = [y, y1, y2];
        self.known = (self.known + 1).min(3);
    }
}

state!(Settings { state: gain, ti, td; fixed: setpoint_weight, derivative_filter, four_point, trapezoid, direct, limits; });

impl State for Pid {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            settings,
            initial: _,
            integral,
            take_over,
            setpoint,
            past,
            known,
            slope,
            room,
        } = self;
        settings.exchange(archive);
        archive.each([integral, take_over]);
        setpoint.exchange(archive);
        past.exchange(archive);
        archive.one_of(known, &[0, 1, 2, 3]);
        slope.exchange(archive);
        room.exchange(archive);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    const MEASURED: [f64; 6] = [20.0, 20.5, 21.5, 23.0, 24.0, 24.2];

    fn full() -> Settings {
        Settings {
            ti: 40.0,
            td: 6.0,
            derivative_filter: 0.0,
            ..Settings::new(3.0)
        }
    }

    fn outputs(settings: Settings) -> [f64; 6] {
        let mut pid = Pid::new(settings, 5.0);
        MEASURED.map(|y| pid.update(25.0, y, 2.0).unwrap())
    }

    #[test]
    fn it_is_hillburs_form_for_any_setpoint_weight_and_either_action() {
        for (b, sign) in [(1.0, 1.0), (0.0, 1.0), (0.4, -1.0)] {
            let found = outputs(Settings {
                setpoint_weight: b,
                direct: sign < 0.0,
                ..full()
            });
            let (r, y) = (sign * 25.0, MEASURED.map(|y| sign * y));
            let mut integral = 5.0 + 3.0 * (1.0 - b) * r;
            for k in 0..6_usize {
                integral += 3.0 * 2.0 / 40.0 * (r - y[k]);
                assert_near(
                    found[k],
                    3.0 * (b * r - y[k]) + integral
                        - 3.0 * 6.0 / 2.0 * (y[k] - y[k.saturating_sub(1)]),
                    1e-9,
                );
            }
        }
    }

    #[test]
    fn the_derivative_can_take_four_points_or_pass_a_lag() {
        let (pd, y) = (Settings { ti: 0.0, ..full() }, MEASURED);
        let derivative = |settings, k: usize| outputs(settings)[k] - 5.0 - 3.0 * (25.0 - y[k]);
        assert_near(
            derivative(
                Settings {
                    four_point: true,
                    ..pd
                },
                4,
            ),
            -18.0 * (y[4] - y[1] + 3.0 * y[3] - 3.0 * y[2]) / 12.0,
            1e-9,
        );
        // Td / N is 2 s, as long as a sample, so half of each new slope comes through.
        assert_near(
            derivative(
                Settings {
                    derivative_filter: 3.0,
                    ..pd
                },
                2,
            ),
            -18.0 * (0.25 / 4.0 + 0.5 / 2.0),
            1e-9,
        );
    }

    #[test]
    fn the_trapezoid_takes_the_mean_of_two_errors() {
        let found = outputs(Settings {
            td: 0.0,
            trapezoid: true,
            ..full()
        });
        assert_near(found[2], 3.0 * 3.5 + 5.0 + 0.15 * (5.0 + 4.75 + 4.0), 1e-9);
    }

    #[test]
    fn the_integral_does_not_wind_up_at_either_limit() {
        for sign in [1.0, -1.0] {
            let mut pid = Pid::new(
                Settings {
                    td: 0.0,
                    limits: [-10.0, 10.0],
                    ..full()
                },
                0.0,
            );
            assert_eq!(
                (0..1000).fold(0.0, |_, _| pid.update(2.0 * sign, 0.0, 2.0).unwrap()),
                10.0 * sign
            );
            // P was 6 of the 10, so the integral has stopped at 4.
            assert_near(pid.update(0.0, 0.0, 2.0).unwrap(), 4.0 * sign, 1e-9);
        }
    }

    #[test]
    fn taking_over_and_a_change_of_gain_cause_no_bump() {
        let mut pid = Pid::new(full(), 0.0);
        pid.restart(Restart::Bumpless, 42.0);
        assert_near(pid.update(25.0, 20.0, 2.0).unwrap(), 42.0, 1e-9);
        pid.retune(Settings {
            gain: 9.0,
            ..full()
        });
        assert_near(
            pid.update(25.0, 20.0, 2.0).unwrap(),
            42.0 + 9.0 * 2.0 / 40.0 * 5.0,
            1e-9,
        );
    }

    #[test]
    fn a_loop_without_ti_keeps_its_bias() {
        let mut pid = Pid::new(Settings::new(3.0), 5.0);
        pid.restart(Restart::Bumpless, 42.0);
        assert_eq!(pid.update(25.0, 20.0, 2.0), Ok(20.0));
    }

    #[test]
    fn a_break_gives_no_derivative_kick_and_no_nan_reaches_the_state() {
        let mut pid = Pid::new(full(), 0.0);
        pid.update(25.0, 25.0, 2.0).unwrap();
        assert!(
            pid.update(25.0, f64::NAN, 2.0).is_err()
                && pid.update(f64::INFINITY, 25.0, 2.0).is_err()
        );
        pid.restart(Restart::Resume, 0.0);
        assert_near(pid.update(25.0, 15.0, 2.0).unwrap(), 30.0 + 1.5, 1e-9);
    }
}
