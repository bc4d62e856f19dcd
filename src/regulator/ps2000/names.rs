//! A name gets a free address in the area that its instruction uses.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::word::{self, Area, CELLS, MemoryCell};
use crate::source::{Result, SourceFile};

#[derive(Default)]
pub struct Names {
    /// By [`canonical`] name.
    cells: BTreeMap<(Area, String), MemoryCell>,
    /// As each was first spelt.
    spelling: BTreeMap<MemoryCell, String>,
    taken: BTreeSet<MemoryCell>,
}

/// `s 24` is `S24`.
pub fn canonical(name: &str) -> String {
    name.split_whitespace().collect::<String>().to_uppercase()
}

impl Names {
    /// No name is given this cell.
    pub fn reserve(&mut self, cell: Option<MemoryCell>) {
        self.taken.extend(cell);
    }

    pub fn cell(
        &mut self,
        area: Area,
        operand: &str,
        source: &Arc<SourceFile>,
    ) -> Result<MemoryCell> {
        if let Some(cell) = self.known(area, operand) {
            return Ok(cell);
        }
        let unsigned = operand.strip_prefix(['+', '-']).unwrap_or(operand);
        if !unsigned
            .chars()
            .all(|c| c.is_alphanumeric() || c.is_whitespace() || "_-.".contains(c))
            || !unsigned.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        {
            return Err(source
                .error_at(operand, "this cannot be a name")
                .help("use letters, digits and `_`, or three octal digits for an address"));
        }
        let free = (0..CELLS as u16)
            .map(|address| MemoryCell { area, address })
            .find(|cell| self.taken.insert(*cell));
        let cell = free.ok_or_else(|| {
            source.error_at(operand, format!("all {CELLS} {area:?} cells are in use"))
        })?;
        self.cells.insert((area, canonical(operand)), cell);
        let words: Vec<&str> = operand.split_whitespace().collect();
        self.spelling.insert(cell, words.join(" "));
        Ok(cell)
    }

    pub fn known(&self, area: Area, operand: &str) -> Option<MemoryCell> {
        word::address(operand)
            .map(|address| MemoryCell { area, address })
            .or_else(|| self.cells.get(&(area, canonical(operand))).copied())
    }

    /// Its name, or its area and address.
    pub fn of(&self, cell: MemoryCell) -> String {
        self.spelling
            .get(&cell)
            .cloned()
            .unwrap_or_else(|| cell.to_string())
    }
}
