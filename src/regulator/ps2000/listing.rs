//! Programs on paper: the listing with its cross-reference, and words back to source.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::assemble::assemble;
use super::word::{MemoryCell, Word};
use crate::regulator::machine::code_lines;
use crate::source::{Result, SourceFile};

pub fn listing(source: &Arc<SourceFile>) -> Result<String> {
    let (assembly, lines): (_, Vec<&str>) = (assemble(source)?, source.text.lines().collect());
    let mut text = String::from("step  word  line  source\n");
    // For each cell, the steps that write it and those that read it.
    let mut uses: BTreeMap<MemoryCell, [Vec<String>; 2]> = BTreeMap::new();
    for (step, placed) in assembly.words.iter().enumerate() {
        text += &format!(
            "{step:04o}  {}  {:4}  {}\n",
            placed.word,
            placed.line,
            lines[placed.line - 1].trim().replace('\t', " ")
        );
        if let Some(cell) = placed.word.cell().filter(|_| {
            placed.word != Word::NUL
                || !lines[placed.line - 1]
                    .trim()
                    .to_uppercase()
                    .starts_with("NUL")
        }) {
            let is_read = !placed.writes();
            uses.entry(cell).or_default()[usize::from(is_read)].push(format!("{step:04o}"));
        }
    }
    for module in &assembly.modules {
        module
            .answers()
            .for_each(|cell| uses.entry(cell).or_default()[0].push("module".into()));
        module
            .drivers()
            .for_each(|cell| uses.entry(cell).or_default()[1].push("module".into()));
    }
    text += "\nCross-reference\ncell  name              written at; read at\n";
    for (cell, steps) in uses {
        let [written, read] = steps.map(|steps| {
            if steps.is_empty() {
                "-".into()
            } else {
                steps.join(" ")
            }
        });
        text += &format!(
            "{cell}  {:16}  {written}; {read}\n",
            assembly.names.of(cell)
        );
    }
    Ok(text)
}

/// Source for a file of words, one to a line.
pub fn disassemble(words: &Arc<SourceFile>) -> Result<String> {
    let line = |(_, code): (usize, &str)| {
        let remedy = "a word is a hexadecimal digit and three octal ones, such as E017";
        Word::parse(code)
            .and_then(Word::source)
            .map(|source| source + "\n")
            .ok_or_else(|| {
                words
                    .error_at(code, "this is not a word of the PS 2000")
                    .help(remedy)
            })
    };
    code_lines(words).map(line).collect()
}
