//! Which column a user means by a name or a number.

use super::Sheet;
use crate::source::text::excerpt;
use crate::source::{Diagnostic, Result, suggest};

impl Sheet {
    /// The first column that has this name, in any letter case and with or without its unit.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.called(name).first().copied()
    }

    fn called(&self, name: &str) -> Vec<usize> {
        let mut columns: Vec<usize> = (0..self.headings().len())
            .filter(|at| self.headings()[*at].answers_to(name))
            .collect();
        let is_exact = |at: &usize| self.headings()[*at].name == name;
        // BenchLink gives a channel's number to its readings, its alarms and its times alike.
        for is_better in [&is_exact as &dyn Fn(&usize) -> bool, &|at| {
            self.may_hold_readings(*at)
        }] {
            if columns.iter().any(is_better) {
                columns.retain(is_better);
            }
        }
        columns
    }

    fn numbered(&self, wanted: &str) -> Option<usize> {
        wanted
            .parse::<usize>()
            .ok()?
            .checked_sub(1)
            .filter(|at| *at < self.headings().len())
    }

    pub fn column(&mut self, wanted: &str) -> Result<usize> {
        Ok(self.columns(&[wanted], None)?[0])
    }

    /// Numbers count from 1. Where headings are numbers too, they are meant if counting gives the `time`
    /// or no column at all.
    pub fn columns(&mut self, wanted: &[&str], time: Option<usize>) -> Result<Vec<usize>> {
        let must_be_a_name = |word: &&str| {
            word.parse::<usize>().is_ok()
                && self.find(word).is_some()
                && [None, time].contains(&self.numbered(word))
        };
        let are_names = wanted.iter().any(must_be_a_name);
        wanted
            .iter()
            .map(|word| self.choose(word, are_names))
            .collect()
    }

    fn choose(&mut self, wanted: &str, is_a_name: bool) -> Result<usize> {
        match (&self.called(wanted)[..], self.numbered(wanted)) {
            ([only], _) if is_a_name => Ok(*only),
            (called, Some(counted)) => {
                if let Some(other) = called.first().filter(|other| **other != counted) {
                    let meant = self.headings()[counted].quoted();
                    self.remarks.doubt(format!("{wanted} is counted from the left, which gives {meant}; for the column that is called {wanted}, give {}", other + 1));
                }
                Ok(counted)
            }
            ([only], None) => Ok(*only),
            ([], None) => {
                let names: Vec<String> = self
                    .headings()
                    .iter()
                    .map(|heading| excerpt(&heading.name))
                    .collect();
                Err(
                    Diagnostic::new(format!("{} has no column `{wanted}`", self.name))
                        .help(suggest(wanted, names.iter().map(String::as_str))),
                )
            }
            _ => Err(Diagnostic::new(format!(
                "{} has several columns called `{wanted}`",
                self.name
            ))
            .help("give the column's number, counted from 1")),
        }
    }
}
