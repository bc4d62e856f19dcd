//! A formula as steps, each of which fills one register from others.

use super::functions::{OfOne, OfTwo, Summary};
use crate::signal::{Fault, Polyline, Reading};

pub type RegisterIndex = u16;

/// Code with this many registers can name each by a byte, which needs no check of bounds.
const USUAL_REGISTERS: usize = 256;

const DIVISION_BY_ZERO: Fault = Fault::new("division by zero");
const NO_RESULT: Fault = Fault::new("not a number: a function has no value there");
pub const INFINITE: Fault = Fault::new("the result is infinite");

#[derive(Debug, Clone, Copy)]
pub enum Operation {
    /// One that only a branch reads.
    Variable(u32),
    /// The result of one of the formula's parts.
    Part(u32),
    Time,
    Add,
    Subtract,
    Multiply,
    Divide,
    /// With the divisor's sign, so that it goes round as a clock does.
    Remainder,
    Negate,
    Absolute,
    SquareRoot,
    Less,
    AtMost,
    Equal,
    Unequal,
    And,
    Or,
    Not,
    Least,
    Most,
    OfOne(OfOne),
    OfTwo(OfTwo),
    /// Places among the code's tables and lists.
    LookUp(u32),
    Summarise(Summary, u32),
    Copy,
    /// To this step, unless the first register is true.
    JumpUnless(u32),
    Jump(u32),
}

#[derive(Debug, Clone, Copy)]
pub struct FormulaStep {
    pub operation: Operation,
    pub from: [RegisterIndex; 2],
    pub to: RegisterIndex,
}

#[derive(Debug, Clone, Default)]
pub struct Code {
    /// The variables that it reads whichever way it goes. Loading them in one go is much cheaper than a step for each.
    pub loads: Vec<(usize, RegisterIndex)>,
    pub steps: Vec<FormulaStep>,
    /// Those that no step fills hold the numbers in the text.
    pub registers: Vec<f64>,
    pub tables: Vec<Polyline>,
    /// Each with room for its values.
    pub lists: Vec<(Vec<RegisterIndex>, Vec<f64>)>,
    pub result: RegisterIndex,
}

pub struct Operands<'a> {
    pub variables: &'a [Reading],
    pub results: &'a [Reading],
    pub time: f64,
}

impl Code {
    pub fn finish(mut self, result: RegisterIndex) -> Self {
        self.result = result;
        if self.registers.len() < USUAL_REGISTERS {
            self.registers.resize(USUAL_REGISTERS, 0.0);
        }
        self
    }

    /// It ends at the first fault. Every register holds a finite number, so no comparison can hide a NaN.
    pub fn run(&mut self, operands: &Operands) -> Reading {
        if self.registers.len() == USUAL_REGISTERS {
            self.run_with(operands, |register| usize::from(register as u8))
        } else {
            self.run_with(operands, usize::from)
        }
    }

    #[inline(always)]
    fn run_with(&mut self, operands: &Operands, place: impl Fn(RegisterIndex) -> usize) -> Reading {
        let (registers, all_steps) = (&mut self.registers[..], &self.steps[..]);
        for (at, to) in &self.loads {
            let value =
                operands.variables[*at].map_err(|first| gravest(first, &self.loads, operands))?;
            registers[place(*to)] = checked(value)?;
        }
        let mut steps = all_steps.iter();
        while let Some(step) = steps.next() {
            let (x, y) = (
                registers[place(step.from[0])],
                registers[place(step.from[1])],
            );
            registers[place(step.to)] = match step.operation {
                Operation::Variable(at) => checked(operands.variables[at as usize]?)?,
                Operation::Part(at) => checked(operands.results[at as usize]?)?,
                Operation::Time => operands.time,
                Operation::Add => checked(x + y)?,
                Operation::Subtract => checked(x - y)?,
                Operation::Multiply => checked(x * y)?,
                Operation::Divide => quotient(x / y, y)?,
                Operation::Remainder => quotient(remainder(x, y), y)?,
                Operation::Negate => -x,
                Operation::Absolute => x.abs(),
                Operation::SquareRoot => checked(x.sqrt())?,
                Operation::Less => (x < y).into(),
                Operation::AtMost => (x <= y).into(),
                Operation::Equal => (x == y).into(),
                Operation::Unequal => (x != y).into(),
                Operation::And => (x != 0.0 && y != 0.0).into(),
                Operation::Or => (x != 0.0 || y != 0.0).into(),
                Operation::Not => (x == 0.0).into(),
                Operation::Least => {
                    if y < x {
                        y
                    } else {
                        x
                    }
                }
                Operation::Most => {
                    if y > x {
                        y
                    } else {
                        x
                    }
                }
                Operation::OfOne(function) => checked(function(x))?,
                Operation::OfTwo(function) => checked(function(x, y))?,
                Operation::LookUp(table) => checked(self.tables[table as usize].held(x))?,
                Operation::Summarise(summary, list) => checked(summarise(
                    summary,
                    &mut self.lists[list as usize],
                    registers,
                ))?,
                Operation::Copy => x,
                Operation::JumpUnless(_) if x != 0.0 => continue,
                Operation::JumpUnless(step) | Operation::Jump(step) => {
                    steps = all_steps[step as usize..].iter();
                    continue;
                }
            };
        }
        // Adding zero turns -0 into 0.
        Ok(registers[place(self.result)] + 0.0)
    }
}

/// An operand that is only idle must not hide one that is broken.
#[cold]
fn gravest(first: Fault, loads: &[(usize, RegisterIndex)], operands: &Operands) -> Fault {
    let mut faults = loads
        .iter()
        .filter_map(|(at, _)| operands.variables[*at].err());
    faults.find(|fault| !fault.is_blank()).unwrap_or(first)
}

fn checked(value: f64) -> Reading {
    // This takes half the instructions of `is_finite`.
    if (value * 0.0).is_nan() {
        Err(why_not_finite(value))
    } else {
        Ok(value)
    }
}

fn quotient(value: f64, divisor: f64) -> Reading {
    checked(value).map_err(|fault| {
        if divisor == 0.0 {
            DIVISION_BY_ZERO
        } else {
            fault
        }
    })
}

#[cold]
fn why_not_finite(value: f64) -> Fault {
    if value.is_nan() { NO_RESULT } else { INFINITE }
}

// These are rare, and inside the loop of steps they would slow every other.
#[inline(never)]
fn remainder(x: f64, y: f64) -> f64 {
    x - y * libm::floor(x / y)
}

#[inline(never)]
fn summarise(
    summary: Summary,
    (sources, values): &mut (Vec<RegisterIndex>, Vec<f64>),
    registers: &[f64],
) -> f64 {
    for (value, source) in values.iter_mut().zip(sources) {
        *value = registers[usize::from(*source)];
    }
    summary.of(values).unwrap_or(f64::NAN)
}
