//! The plug-in modules. They are driven from A cells as a cycle has left them, and answer in E cells in the next.

use std::sync::Arc;

use super::names::Names;
use super::word::{Area, MemoryCell};
use crate::signal::state::{Archive, State};
use crate::signal::time::parse_duration;
use crate::source::{Diagnostic, Result, SourceFile, suggest};

/// Three decades.
const MODULUS: u32 = 1000;
/// The timer counts tenths of a second.
const TICK: f64 = 0.1;
/// Sample times are summed, and a sum of tenths can be off by a rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
enum ModuleKind {
    OneShot,
    /// A one-shot that an edge starts anew once its first stage has run.
    TwoStage,
    Timer,
    Counter,
    Shift,
    Latch,
    /// It stores the level of its input, and keeps that through a power cut.
    Retentive,
}

/// The pins that A cells drive. `Trigger` must be connected.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Pin {
    Trigger,
    Reset,
    Down,
    Load,
    Data,
}

/// What a module shows in an E cell.
#[derive(Debug, Clone, Copy, PartialEq)]
enum ModuleOutput {
    /// One bit of its state. A timer's and a counter's are BCD.
    Bit(u32),
    IsZero,
    /// Its trigger, in step with its other answers.
    Echo,
}

#[derive(Debug, Clone)]
pub struct Module {
    kind: ModuleKind,
    pins: Vec<(Pin, MemoryCell)>,
    answers: Vec<(ModuleOutput, MemoryCell)>,
    pub place: Diagnostic,
    /// A one-shot's seconds, or a timer's or a counter's preset.
    setting: f64,
    /// For how many of those seconds an edge is ignored.
    first_stage: Option<f64>,
    state: u32,
    /// What is left of a one-shot's time, or what has passed of a timer's tick.
    seconds: f64,
    was_triggered: bool,
    /// The A cells have been cleared, and no cycle has set them since.
    has_lost_power: bool,
}

impl ModuleKind {
    const NAMED: [(&str, Self); 7] = [
        ("ONESHOT", Self::OneShot),
        ("TWOSTAGE", Self::TwoStage),
        ("TIMER", Self::Timer),
        ("COUNTER", Self::Counter),
        ("SHIFT", Self::Shift),
        ("LATCH", Self::Latch),
        ("RETAIN", Self::Retentive),
    ];

    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::OneShot => &["start", "time", "reset", "out", "echo"],
            Self::TwoStage => &["start", "time", "first", "reset", "out", "echo"],
            Self::Retentive => &["in", "out"],
            Self::Timer => &["run", "down", "load", "preset", "reset", "bits", "zero"],
            Self::Counter => &["clock", "down", "load", "preset", "reset", "bits", "zero"],
            Self::Shift => &["clock", "data", "reset", "bits"],
            Self::Latch => &["set", "reset", "out"],
        }
    }
}

/// Splits at spaces, but keeps a name with the number that is set off from it, as in `start=K 1`.
fn pairs(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let mut end = text.find(char::is_whitespace).unwrap_or(text.len());
        let rest = text[end..].trim_start();
        let next = rest.split_whitespace().next().unwrap_or_default();
        if text[..end].ends_with(char::is_alphabetic)
            && !next.is_empty()
            && next.bytes().all(|byte| byte.is_ascii_digit())
        {
            end = text.len() - rest.len() + next.len();
        }
        let (pair, rest) = text.split_at(end);
        text = rest;
        Some(pair).filter(|pair| !pair.is_empty())
    })
}

impl Module {
    /// Reads a line such as `MODULE ONESHOT start=GO time=2s out=BUSY`.
    pub fn read(code: &str, names: &mut Names, source: &Arc<SourceFile>) -> Result<Self> {
        let word = code.split_whitespace().nth(1).unwrap_or(code);
        let unknown = || {
            source
                .error_at(word, "unknown module")
                .help(suggest(word, ModuleKind::NAMED.map(|(name, _)| name)))
        };
        let kind = ModuleKind::NAMED
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word))
            .ok_or_else(unknown)?
            .1;
        let place = source.error_at(code, "");
        let mut module = Self {
            kind,
            pins: Vec::new(),
            answers: Vec::new(),
            place,
            setting: 0.0,
            first_stage: None,
            has_lost_power: false,
            state: 0,
            seconds: 0.0,
            was_triggered: false,
        };
        for pair in pairs(&code[code.find(word).map_or(0, |at| at + word.len())..]) {
            let (key, value) = pair
                .split_once('=')
                .ok_or_else(|| source.error_at(pair, "expected key=value, with no spaces"))?;
            let unknown = || {
                source
                    .error_at(key, format!("this module has no `{key}`"))
                    .help(suggest(key, kind.keys().iter().copied()))
            };
            module.connect(
                kind.keys()
                    .iter()
                    .find(|known| known.eq_ignore_ascii_case(key))
                    .ok_or_else(unknown)?,
                value,
                names,
                source,
            )?;
        }
        let lacks_time =
            matches!(kind, ModuleKind::OneShot | ModuleKind::TwoStage) && module.setting == 0.0;
        if lacks_time || module.pins.iter().all(|(pin, _)| *pin != Pin::Trigger) {
            return Err(source.error_at(
                code,
                format!(
                    "this module needs `{}`",
                    kind.keys()[usize::from(lacks_time)]
                ),
            ));
        }
        if module
            .first_stage
            .is_some_and(|first| first > module.setting)
        {
            return Err(source.error_at(code, "the first stage is longer than the whole `time`"));
        }
        Ok(module)
    }

    fn connect(
        &mut self,
        key: &str,
        value: &str,
        names: &mut Names,
        source: &Arc<SourceFile>,
    ) -> Result<()> {
        let seconds = || {
            parse_duration(value)
                .map(|time| time.as_secs_f64())
                .map_err(|why| source.error_at(value, why))
        };
        match key {
            "time" => self.setting = seconds()?,
            "first" => self.first_stage = Some(seconds()?),
            "preset" => {
                let preset = value.parse().ok().filter(|preset: &u32| *preset < MODULUS);
                self.setting = preset
                    .ok_or_else(|| {
                        source.error_at(value, "a preset is a whole number from 0 to 999")
                    })?
                    .into();
            }
            // Of the cells PREFIX0, PREFIX1 and so on, those that the program reads are connected.
            "bits" => {
                let count = if self.kind == ModuleKind::Shift {
                    16
                } else {
                    12
                };
                self.answers.extend((0..count).filter_map(|bit| {
                    Some((
                        ModuleOutput::Bit(bit),
                        names.known(Area::E, &format!("{value}{bit}"))?,
                    ))
                }));
            }
            "out" => self
                .answers
                .push((ModuleOutput::Bit(0), names.cell(Area::E, value, source)?)),
            "zero" => self
                .answers
                .push((ModuleOutput::IsZero, names.cell(Area::E, value, source)?)),
            "echo" => self
                .answers
                .push((ModuleOutput::Echo, names.cell(Area::E, value, source)?)),
            _ => {
                let pins = [
                    ("reset", Pin::Reset),
                    ("down", Pin::Down),
                    ("load", Pin::Load),
                    ("data", Pin::Data),
                ];
                let pin = pins
                    .iter()
                    .find(|(name, _)| *name == key)
                    .map_or(Pin::Trigger, |(_, pin)| *pin);
                self.pins.push((pin, names.cell(Area::A, value, source)?));
            }
        }
        Ok(())
    }

    pub fn drivers(&self) -> impl Iterator<Item = MemoryCell> {
        self.pins.iter().map(|(_, cell)| *cell)
    }

    pub fn answers(&self) -> impl Iterator<Item = MemoryCell> {
        self.answers.iter().map(|(_, cell)| *cell)
    }

    /// Lets `h` seconds pass with the A cells as `is_set` has them.
    pub fn advance(&mut self, is_set: impl Fn(MemoryCell) -> bool, h: f64) {
        let [trigger, reset, down, load, data] =
            [Pin::Trigger, Pin::Reset, Pin::Down, Pin::Load, Pin::Data].map(|wanted| {
                self.pins
                    .iter()
                    .any(|(pin, cell)| *pin == wanted && is_set(*cell))
            });
        let rises = trigger && !self.was_triggered;
        self.was_triggered = trigger;
        let counted = |state: u32, steps: u32| {
            (state
                + if down {
                    MODULUS - steps % MODULUS
                } else {
                    steps % MODULUS
                })
                % MODULUS
        };
        match self.kind {
            _ if reset => {
                self.state = 0;
                self.seconds = 0.0;
            }
            _ if load => {
                self.state = self.setting as u32;
                self.seconds = 0.0;
            }
            ModuleKind::Retentive if self.has_lost_power => self.has_lost_power = false,
            ModuleKind::Retentive => self.state = trigger.into(),
            ModuleKind::OneShot | ModuleKind::TwoStage => {
                let second_stage = match self.kind {
                    ModuleKind::TwoStage => {
                        self.setting - self.first_stage.unwrap_or(self.setting / 2.0)
                    }
                    _ => 0.0,
                };
                self.seconds = if rises && self.seconds - h < second_stage + ROUNDING {
                    self.setting
                } else {
                    (self.seconds - h).max(0.0)
                };
                self.state = (self.seconds > ROUNDING).into();
            }
            ModuleKind::Timer if trigger => {
                let ticks = ((self.seconds + h) / TICK + ROUNDING).floor();
                self.seconds += h - ticks * TICK;
                // A cycle can last many ticks, and must not jump over the zero that ends a countdown.
                self.state = if down {
                    self.state.saturating_sub(ticks as u32)
                } else {
                    counted(self.state, ticks as u32)
                };
            }
            ModuleKind::Counter if rises => self.state = counted(self.state, 1),
            ModuleKind::Shift if rises => self.state = (self.state << 1 | u32::from(data)) & 0xffff,
            ModuleKind::Latch if trigger => self.state = 1,
            _ => {}
        }
    }

    /// Each of its E cells, and what it shows there.
    pub fn show(&self) -> impl Iterator<Item = (MemoryCell, bool)> {
        let is_decimal = matches!(self.kind, ModuleKind::Timer | ModuleKind::Counter);
        let bits = if is_decimal {
            (self.state / 100) << 8 | (self.state / 10 % 10) << 4 | (self.state % 10)
        } else {
            self.state
        };
        self.answers.iter().map(move |(answer, cell)| match answer {
            ModuleOutput::Bit(bit) => (*cell, bits >> bit & 1 == 1),
            ModuleOutput::IsZero => (*cell, self.state == 0),
            ModuleOutput::Echo => (*cell, self.was_triggered),
        })
    }

    pub fn lose_power(&mut self) {
        self.has_lost_power = true;
        if !matches!(self.kind, ModuleKind::Latch | ModuleKind::Retentive) {
            self.state = 0;
            self.seconds = 0.0;
            self.was_triggered = false;
        }
    }
}

impl State for Module {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            state,
            seconds,
            was_triggered,
            has_lost_power,
            first_stage: _,
            kind: _,
            pins: _,
            answers: _,
            place: _,
            setting: _,
        } = self;
        state.exchange(archive);
        archive.require(*state <= u16::MAX.into());
        (seconds, (was_triggered, has_lost_power)).exchange(archive);
    }
}
