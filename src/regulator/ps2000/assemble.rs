//! From source to words.

use std::sync::Arc;

use super::modules::Module;
use super::names::Names;
use super::word::{self, CELLS, MOST_WORDS, MemoryCell, Word};
use crate::regulator::machine::code_lines;
use crate::source::{Diagnostic, Result, SourceFile, suggest};

pub struct Assembly {
    pub words: Vec<Placed>,
    pub modules: Vec<Module>,
    pub names: Names,
}

pub struct Placed {
    pub word: Word,
    pub line: usize,
    /// It stands between `DS` and `DR`.
    pub is_direct: bool,
    pub place: Diagnostic,
}

impl Placed {
    /// In direct mode `TA` only publishes its cell.
    pub fn writes(&self) -> bool {
        self.word.stores() && !(self.is_direct && self.word.operation == Word::TA)
    }
}

pub fn assemble(source: &Arc<SourceFile>) -> Result<Assembly> {
    let (mut instructions, mut modules, mut names) = (Vec::new(), Vec::new(), Names::default());
    for (line, code) in code_lines(source) {
        match code.split_whitespace().collect::<Vec<_>>()[..] {
            [keyword, ..] if keyword.eq_ignore_ascii_case("MODULE") && modules.len() < CELLS => {
                modules.push(code)
            }
            _ if instructions.len() == MOST_WORDS => {
                return Err(source.error_at(
                    code,
                    format!("a program can have at most {MOST_WORDS} words"),
                ));
            }
            ref parts => instructions.push((line, code, read_instruction(parts, code, source)?)),
        }
    }
    if instructions.is_empty() {
        return Err(source.error(0..0, "the program has no instructions"));
    }
    // Addresses that are spelt out come first, so that no name is given one of them.
    for (.., (word, operand)) in &instructions {
        let spelt_out = operand.map_or(Some(0), word::address);
        names.reserve(
            word.cell()
                .zip(spelt_out)
                .map(|(cell, address)| MemoryCell { address, ..cell }),
        );
    }
    let (mut words, mut is_direct) = (Vec::new(), false);
    for (line, code, (mut word, operand)) in instructions {
        if let Some((cell, operand)) = word.cell().zip(operand) {
            word.address = names.cell(cell.area, operand, source)?.address;
        }
        is_direct = word == Word::DS || is_direct && word != Word::DR;
        if is_direct && matches!(word.operation, 0x5 | 0xC | 0xD) {
            return Err(source
                .error_at(code, "LEC, LA and LAC are not allowed in direct mode")
                .help("end it first, with DR"));
        }
        words.push(Placed {
            word,
            line,
            is_direct,
            place: source.error_at(code, ""),
        });
    }
    let modules = modules
        .into_iter()
        .map(|code| Module::read(code, &mut names, source))
        .collect::<Result<_>>()?;
    Ok(Assembly {
        words,
        modules,
        names,
    })
}

fn read_instruction<'a>(
    parts: &[&'a str],
    code: &'a str,
    source: &Arc<SourceFile>,
) -> Result<(Word, Option<&'a str>)> {
    let mnemonic = parts[0];
    let unknown = || {
        source
            .error_at(mnemonic, format!("unknown instruction `{mnemonic}`"))
            .help(suggest(mnemonic, Word::mnemonics().chain(["MODULE"])))
    };
    match (Word::named(mnemonic).ok_or_else(unknown)?, &parts[1..]) {
        ((word, true), [operand]) => Ok((word, Some(operand))),
        // The manual sets a name's number off, as in `S 24`.
        ((word, true), [letters, number])
            if letters.ends_with(char::is_alphabetic)
                && number.bytes().all(|byte| byte.is_ascii_digit()) =>
        {
            Ok((word, Some(code[mnemonic.len()..].trim_start())))
        }
        ((word, false), []) => Ok((word, None)),
        // A word is struck out by writing KO over its operation.
        ((word, false), _) if mnemonic.eq_ignore_ascii_case("KO") => Ok((word, None)),
        ((_, takes_one), _) => {
            let error = source.error_at(
                code,
                format!(
                    "{mnemonic} takes {} operand",
                    if takes_one { "one" } else { "no" }
                ),
            );
            Err(error.help("a comment starts with `;`"))
        }
    }
}
