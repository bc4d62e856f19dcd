//! Programs whose files have more above the table than a title, and say there what their columns are.

use super::Heading;
use super::lines::TextLine;

/// The rows of LabVIEW's header, which comes again before each segment.
const LABVIEW_KEYS: [&str; 13] = [
    "Channels",
    "Samples",
    "Date",
    "Time",
    "Notes",
    "Y_Unit_Label",
    "Y_Dimension",
    "X_Unit_Label",
    "X_Dimension",
    "X0",
    "Delta_X",
    "***",
    "X_Value",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SheetDialect {
    BenchLink,
    LabView,
    Campbell,
    LakeShore,
    Artisan,
}

/// What is above the table.
pub struct Preamble<'a> {
    pub lines: &'a [TextLine],
    /// The same, parted by the table's delimiter.
    pub rows: Vec<Vec<String>>,
}

/// What a file says of its rows.
#[derive(Debug, Clone, Copy, Default)]
pub struct Promises {
    /// The seconds between two.
    pub period: Option<f64>,
    pub count: Option<u64>,
}

impl SheetDialect {
    /// The program, and how many lines are above its first row of data.
    pub fn recognise(lines: &[TextLine]) -> Option<(Self, usize)> {
        let find = |start: &str, from: usize| {
            let begins =
                |line: &TextLine| line.text.trim_start_matches([' ', '"']).starts_with(start);
            Some(from + lines.get(from..)?.iter().position(begins)?)
        };
        let first = |start| {
            find(start, 0)
                .is_some_and(|at| lines[..at].iter().all(|line| line.text.trim().is_empty()))
        };
        let after = |start, header| Some(find(header, find(start, 0)? + 1)? + 1);
        [
            (
                Self::Campbell,
                find("TOA5", 0).filter(|_| first("TOA5")).map(|at| at + 4),
            ),
            (Self::LabView, after("LabVIEW Measurement", "X_Value")),
            (
                Self::BenchLink,
                after("Scan  Control:", "Scan").or(after("Scan Control:", "Scan")),
            ),
            (Self::LakeShore, after("Data Format:", "No.")),
            (Self::Artisan, find("Time1\tTime2\t", 0).map(|at| at + 1)),
        ]
        .into_iter()
        .find_map(|(dialect, above)| Some((dialect, above?.min(lines.len()))))
    }

    pub fn headings(self, preamble: &Preamble) -> Vec<Heading> {
        let from_end = |count| {
            preamble
                .rows
                .iter()
                .nth_back(count)
                .map_or(&[][..], Vec::as_slice)
        };
        let parse = |names: &[String]| {
            names
                .iter()
                .map(|name| Heading::parse(name))
                .collect::<Vec<_>>()
        };
        let mut headings = parse(from_end(if self == Self::Campbell { 2 } else { 0 }));
        let mut set_units = |unit_of: &dyn Fn(usize, &str) -> Option<String>| {
            for (at, heading) in headings.iter_mut().enumerate() {
                if let Some(unit) = unit_of(at, &heading.name).filter(|unit| !unit.is_empty()) {
                    heading.unit = unit;
                }
            }
        };
        match self {
            Self::BenchLink => {}
            Self::Campbell => set_units(&|at, _| from_end(1).get(at).cloned()),
            Self::LabView => set_units(&|at, name| match name {
                "X_Value" => preamble
                    .cell("X_Dimension", 1)
                    .map(|dimension| dimension.replace("Time", "s")),
                _ => preamble.cell("Y_Unit_Label", at).map(String::from),
            }),
            Self::Artisan => set_units(&|_, name| match name {
                "Time1" => Some("mm:ss".into()),
                "ET" | "BT" => preamble
                    .rows
                    .iter()
                    .flatten()
                    .find_map(|cell| Some(format!("°{}", cell.strip_prefix("Unit:")?))),
                _ => None,
            }),
            Self::LakeShore => {
                let format = preamble.number_after("Data Format:").unwrap_or(0);
                let unit = ["mV", "V", "ohm", "log ohm"].get((format as usize).wrapping_sub(1));
                headings = ["No.", "Units", "Temperature (K)"]
                    .map(Heading::parse)
                    .into();
                headings[1].unit =
                    unit.map_or(format!("data format {format}"), |unit| (*unit).into());
            }
        }
        headings
    }

    pub fn promises(self, preamble: &Preamble) -> Promises {
        let is_in_time = self == Self::LabView && preamble.cell("X_Dimension", 1) == Some("Time");
        let period = preamble
            .cell("Delta_X", 1)
            .and_then(|cell| cell.replace(',', ".").parse().ok());
        Promises {
            period: period.filter(|period: &f64| is_in_time && period.is_normal() && *period > 0.0),
            count: preamble
                .number_after("Number of Breakpoints:")
                .filter(|_| self == Self::LakeShore),
        }
    }

    /// Whether a line among the rows is part of a header.
    pub fn is_repeated_header(self, line: &str) -> bool {
        self == Self::LabView && LABVIEW_KEYS.iter().any(|key| line.starts_with(key))
    }

    /// A column that goes with another, and is no signal.
    pub fn is_aside(self, heading: &Heading) -> bool {
        match self {
            Self::BenchLink => heading.has_word(&["alarm", "seconds"]),
            Self::LabView => heading.name == "X_Value",
            _ => false,
        }
    }
}

impl Preamble<'_> {
    fn cell(&self, key: &str, column: usize) -> Option<&str> {
        let row = self
            .rows
            .iter()
            .rfind(|row| row.first().is_some_and(|first| first == key))?;
        row.get(column).map(String::as_str)
    }

    fn number_after(&self, key: &str) -> Option<u64> {
        let rest = self
            .lines
            .iter()
            .find_map(|line| line.text.trim_start().strip_prefix(key))?;
        rest.split(|c: char| !c.is_ascii_digit())
            .find(|digits| !digits.is_empty())?
            .parse()
            .ok()
    }
}
