use std::collections::BTreeMap;
use std::sync::Arc;

use nom::branch::alt;
use nom::bytes::complete::take_while1;
use nom::character::complete::{alpha1, char, one_of, space0, space1, u16};
use nom::combinator::{all_consuming, eof, opt, recognize};
use nom::sequence::terminated;
use nom::{IResult, Parser};

use super::{Binary, Instruction, StackRegister, StatefulInstruction, Unary};
use crate::regulator::machine::{Terminal, code_lines};
use crate::signal::number::parse_finite;
use crate::source::{Diagnostic, Result, SourceFile, suggest};

const MOST_STEPS: usize = 1000;

const PLAIN: [(&str, Instruction); 13] = [
    ("ADD", Instruction::Binary(Binary::Add)),
    ("SUB", Instruction::Binary(Binary::Subtract)),
    ("MUL", Instruction::Binary(Binary::Multiply)),
    ("DIV", Instruction::Binary(Binary::Divide)),
    ("AND", Instruction::Binary(Binary::And)),
    ("OR", Instruction::Binary(Binary::Or)),
    ("CMP", Instruction::Binary(Binary::Compare)),
    ("HSL", Instruction::Binary(Binary::Higher)),
    ("LSL", Instruction::Binary(Binary::Lower)),
    ("SQR", Instruction::Unary(Unary::Root)),
    ("ABS", Instruction::Unary(Unary::Magnitude)),
    ("NOT", Instruction::Unary(Unary::Not)),
    ("END", Instruction::End),
];

const BLOCKS: [(&str, StatefulInstruction); 7] = [
    ("LAG", StatefulInstruction::Lag),
    ("LED", StatefulInstruction::Lead),
    ("DED", StatefulInstruction::DeadTime),
    ("TIM", StatefulInstruction::Timer),
    ("FX", StatefulInstruction::Table),
    ("BPID", StatefulInstruction::Pid),
    ("CPID", StatefulInstruction::Cascade),
];

#[derive(Default)]
pub struct ParsedProgram {
    pub steps: Vec<ProgramStep>,
    pub inputs: Vec<Terminal>,
    pub outputs: Vec<Terminal>,
    pub parameters: Vec<Terminal>,
    pub memories: Vec<Terminal>,
    /// For each kind of block, the numbers that the program gives them.
    pub blocks: BTreeMap<StatefulInstruction, Vec<Terminal>>,
}

pub struct ProgramStep {
    pub instruction: Instruction,
    pub line: usize,
    pub place: Diagnostic,
}

fn label(input: &str) -> IResult<&str, &str> {
    terminated(
        take_while1(|c: char| c.is_alphanumeric() || c == '_'),
        (space0, char(':'), space0),
    )
    .parse(input)
}

/// As a listing prints it: `01 LD X1`, or `1: LD X1`.
fn step_number(input: &str) -> IResult<&str, u16> {
    terminated(
        u16,
        alt((recognize((space0, one_of(":."), space0)), space1, eof)),
    )
    .parse(input)
}

/// Letters, and perhaps a number: `LAG1`, `P01`, `FX`.
fn numbered(word: &str) -> Option<(String, Option<u16>)> {
    let parsed: IResult<&str, _> = all_consuming((alpha1, opt(u16))).parse(word);
    parsed
        .ok()
        .map(|(_, (letters, number))| (letters.to_uppercase(), number))
}

/// `p01` is `P1`.
pub fn canonical(name: &str) -> String {
    numbered(name).map_or(name.into(), |(letters, number)| {
        letters + &number.map_or(String::new(), |number| number.to_string())
    })
}

pub fn parse(source: &Arc<SourceFile>) -> Result<ParsedProgram> {
    let (mut labels, mut numbers, mut lines) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    for (line, mut code) in code_lines(source) {
        if let Ok((rest, number)) = step_number(code) {
            if numbers
                .last_key_value()
                .is_some_and(|(last, _)| *last >= number)
            {
                return Err(source.error_at(code, "step numbers must rise"));
            }
            numbers.insert(number, lines.len());
            code = rest;
        }
        if let Ok((rest, name)) = label(code) {
            if labels.insert(name.to_uppercase(), lines.len()).is_some()
                || name.parse::<usize>().is_ok()
            {
                return Err(source.error_at(name, "a label must be a name that no other label has"));
            }
            code = rest;
        }
        if lines.len() == MOST_STEPS && !code.is_empty() {
            return Err(source.error_at(
                code,
                format!("a program can have at most {MOST_STEPS} steps"),
            ));
        }
        lines.extend((!code.is_empty()).then_some((line, code)));
    }
    if lines.is_empty() {
        return Err(source.error(0..0, "the program has no instructions"));
    }
    let target = |word: &str| {
        let number = word.parse::<u16>().ok();
        let by_number = if numbers.is_empty() {
            number.and_then(|step| usize::from(step).checked_sub(1))
        } else {
            number.and_then(|step| numbers.get(&step).copied())
        };
        let by_number = by_number.filter(|step| *step < lines.len() || !numbers.is_empty());
        let remedy = || match numbers.len() {
            0 => format!("jump to a label, or to a step from 1 to {}", lines.len()),
            _ => "jump to a label, or to the number in front of a step".into(),
        };
        by_number
            .or(labels.get(&word.to_uppercase()).copied())
            .ok_or_else(|| {
                source
                    .error_at(word, format!("there is no step `{word}` to jump to"))
                    .help(remedy())
            })
    };
    let mut parsed = ParsedProgram::default();
    for (line, code) in &lines {
        let words: Vec<&str> = code.split_whitespace().collect();
        let instruction = match (words[0].to_uppercase().as_str(), &words[1..]) {
            ("LD", [operand]) => parse_finite(operand).map_or_else(
                || parsed.register(operand, source).map(Instruction::Load),
                |number| Ok(Instruction::Constant(number)),
            )?,
            ("ST", [operand]) => match parsed.register(operand, source)? {
                register @ (StackRegister::Output(_) | StackRegister::Memory(_)) => {
                    Instruction::Store(register)
                }
                _ => {
                    return Err(source
                        .error_at(operand, "this register cannot be stored to")
                        .help("store to Y, DO or T"));
                }
            },
            ("GO", [operand]) => Instruction::Go(target(operand)?),
            ("GIF", [operand]) => Instruction::GoIf(target(operand)?),
            (name @ ("LD" | "ST" | "GO" | "GIF"), _) => {
                return Err(source.error_at(code, format!("{name} takes one operand")));
            }
            (_, operands) => {
                let instruction = parsed.without_operand(words[0], source)?;
                operands.first().map_or(Ok(instruction), |extra| {
                    Err(source
                        .error_at(extra, "this instruction takes no operand")
                        .help("a comment starts with `;`"))
                })?
            }
        };
        parsed.steps.push(ProgramStep {
            instruction,
            line: *line,
            place: source.error_at(code, ""),
        });
    }
    Ok(parsed)
}

/// The place of `word` among `known`, to which it is added if it is new.
fn intern(known: &mut Vec<Terminal>, word: &str, logic: bool, source: &Arc<SourceFile>) -> usize {
    let name = canonical(word);
    known
        .iter()
        .position(|terminal| terminal.name == name)
        .unwrap_or_else(|| {
            known.push(Terminal {
                name,
                logic,
                optional: false,
                is_unwritten: false,
                first_use: source.error_at(word, ""),
            });
            known.len() - 1
        })
}

impl ParsedProgram {
    fn register(&mut self, word: &str, source: &Arc<SourceFile>) -> Result<StackRegister> {
        let (letters, number) = numbered(word).unwrap_or_default();
        Ok(match (letters.as_str(), number) {
            ("X" | "D", Some(1..)) => {
                StackRegister::Input(intern(&mut self.inputs, word, letters == "D", source))
            }
            ("Y" | "DO", Some(1..)) => {
                StackRegister::Output(intern(&mut self.outputs, word, letters == "DO", source))
            }
            ("P", Some(1..)) => {
                StackRegister::Parameter(intern(&mut self.parameters, word, false, source))
            }
            ("T", Some(1..)) => {
                StackRegister::Memory(intern(&mut self.memories, word, false, source))
            }
            ("FL", Some(flag @ 0..=1)) => StackRegister::Flag(flag.into()),
            _ => {
                let remedy = "the registers are X1, D1, Y1, DO1, P1, T1 and so on, FL0 and FL1; a number has a decimal point";
                return Err(source
                    .error_at(word, format!("`{word}` is not a register"))
                    .help(remedy));
            }
        })
    }

    fn without_operand(&mut self, word: &str, source: &Arc<SourceFile>) -> Result<Instruction> {
        let (letters, number) = numbered(word).unwrap_or_default();
        let plain = PLAIN
            .iter()
            .find(|(name, _)| *name == letters && number.is_none())
            .map(|(_, instruction)| *instruction);
        let block = BLOCKS
            .iter()
            .find(|(name, _)| *name == letters)
            .map(|(_, block)| *block);
        let block = block.map(|block| {
            Instruction::Block(
                block,
                intern(self.blocks.entry(block).or_default(), word, false, source),
            )
        });
        plain.or(block).ok_or_else(|| {
            let names = ["LD", "ST", "GO", "GIF"]
                .into_iter()
                .chain(PLAIN.map(|(name, _)| name))
                .chain(BLOCKS.map(|(name, _)| name));
            source
                .error_at(word, format!("unknown instruction `{word}`"))
                .help(suggest(word, names))
        })
    }
}
