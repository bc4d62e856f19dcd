//! What a column is seen to hold in the first rows.

use super::number;
use super::number::{CellValue, Marks};
use super::timestamp::Timestamp;

#[derive(Debug, Clone, Default)]
pub enum Content {
    #[default]
    Nothing,
    Words,
    Numbers(Vec<f64>),
    Timestamps(Vec<Timestamp>),
}

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub content: Content,
    /// The unit that follows its numbers, as in `40%`.
    pub suffix: String,
    pub is_in_most_rows: bool,
}

impl Column {
    pub fn survey(cells: &[&str], marks: Marks) -> Self {
        let filled: Vec<&str> = cells
            .iter()
            .copied()
            .filter(|cell| !number::is_missing(cell))
            .collect();
        let suffix = filled
            .iter()
            .find_map(|cell| number::suffix(cell))
            .unwrap_or_default();
        let number = |cell: &&str| match number::read(cell, suffix, marks) {
            Ok(CellValue::Number(number)) => Some(number),
            _ => None,
        };
        let stamps: Vec<Timestamp> = filled
            .iter()
            .filter_map(|cell| Timestamp::parse(cell))
            .collect();
        let content = if stamps.len() * 2 > filled.len() {
            Content::Timestamps(stamps)
        } else if filled.iter().any(|cell| number::is_number(cell)) {
            Content::Numbers(filled.iter().filter_map(number).collect())
        } else if filled.is_empty() {
            Content::Nothing
        } else {
            Content::Words
        };
        Self {
            content,
            suffix: suffix.into(),
            is_in_most_rows: filled.len() * 2 > cells.len(),
        }
    }

    pub fn numbers(&self) -> Option<&[f64]> {
        match &self.content {
            Content::Numbers(numbers) => Some(numbers),
            _ => None,
        }
    }

    pub fn timestamps(&self) -> Option<&[Timestamp]> {
        match &self.content {
            Content::Timestamps(stamps) => Some(stamps),
            _ => None,
        }
    }

    /// It never falls, and does not stand still.
    pub fn rises(&self) -> bool {
        self.numbers().is_some_and(|numbers| {
            numbers.is_sorted() && (numbers.len() < 2 || numbers.first() < numbers.last())
        })
    }

    /// Whole numbers, each one more than the last.
    pub fn counts(&self) -> bool {
        self.numbers().is_some_and(|numbers| {
            numbers
                .windows(2)
                .all(|pair| pair[0].fract() == 0.0 && pair[1] == pair[0] + 1.0)
        })
    }
}
