//! The untimed lines at the start of a recording, and at the start of each resumed part.

use std::io::Write;

use super::{FORMAT, MAGIC};
use crate::scan::ENGINE;
use crate::source::Files;
use crate::source::escape::{escape, unescape_into};

/// What alio was in a run.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum RunRole {
    #[default]
    Controller,
    /// Another program was the controller, and the rows hold the plant's true values.
    Instrument,
}

impl RunRole {
    fn name(self) -> &'static str {
        match self {
            Self::Controller => "controller",
            Self::Instrument => "instrument",
        }
    }
}

/// The stretch of a run that one process recorded.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Part {
    pub format: u32,
    pub role: RunRole,
    /// Format 1 names none.
    pub engine: Option<String>,
    pub seed: Option<u64>,
    /// Each port's name, and where it was, as `--port` would have it.
    pub ports: Vec<(String, String)>,
}

pub struct RecordingHeader {
    pub part: Part,
    /// The first line of the log. Format 1 does not hold it.
    pub columns: Option<String>,
    pub files: Files,
    /// The comment under the first line.
    pub remark: String,
}

impl Part {
    /// A part that this engine is about to record.
    pub fn new(ports: Vec<(String, String)>, seed: u64) -> Self {
        Self {
            format: FORMAT,
            role: RunRole::Controller,
            engine: Some(ENGINE.into()),
            seed: Some(seed),
            ports,
        }
    }

    pub fn is_own(&self) -> bool {
        self.engine.as_deref() == Some(ENGINE)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let _ = writeln!(out, "{MAGIC} {}", self.format);
        let _ = writeln!(out, "# alio {}", env!("CARGO_PKG_VERSION"));
        let _ = writeln!(out, "role {}", self.role.name());
        if let Some(engine) = &self.engine {
            let _ = writeln!(out, "engine {engine}");
        }
        if let Some(seed) = self.seed {
            let _ = writeln!(out, "seed {seed}");
        }
        for (name, address) in &self.ports {
            let _ = writeln!(out, "port {name} {}", escape(address.as_bytes()));
        }
    }

    /// Lines that it does not know are left for later formats. The error completes "the file …".
    pub(super) fn read(block: &str) -> Result<Self, String> {
        let mut part = Self {
            format: format_of(block.lines().next().unwrap_or_default())?,
            ..Self::default()
        };
        for (key, value) in block.lines().filter_map(|line| line.split_once(' ')) {
            match key {
                "engine" => part.engine = Some(value.into()),
                "seed" => part.seed = value.parse().ok(),
                "port" => part.ports.extend(
                    value
                        .split_once(' ')
                        .map(|(name, address)| (name.into(), unescaped(address))),
                ),
                "role" if value == RunRole::Instrument.name() => part.role = RunRole::Instrument,
                "role" if value != RunRole::Controller.name() => {
                    return Err(format!(
                        "is of a run in which alio had the role `{value}`, which this alio does not know: upgrade it"
                    ));
                }
                _ => {}
            }
        }
        Ok(part)
    }
}

impl RecordingHeader {
    pub(super) fn write(part: &Part, columns: &[u8], files: &Files, out: &mut Vec<u8>) {
        part.write(out);
        out.extend_from_slice(b"columns ");
        out.extend_from_slice(columns);
        out.push(b'\n');
        for (name, text) in files.all() {
            let _ = writeln!(out, "file {}", escape(name.as_bytes()));
            for line in text.lines() {
                let _ = writeln!(out, "|{}{line}", if line.is_empty() { "" } else { " " });
            }
        }
    }

    pub(super) fn read(block: &str) -> Result<Self, String> {
        let mut columns = None;
        let mut files: Vec<(String, String)> = Vec::new();
        for line in block.lines() {
            if let Some(headings) = line.strip_prefix("columns ") {
                columns = Some(headings.into());
            } else if let Some(name) = line.strip_prefix("file ") {
                files.push((unescaped(name), String::new()));
            } else if let (Some(line), Some((_, text))) = (line.strip_prefix('|'), files.last_mut())
            {
                text.extend([line.strip_prefix(' ').unwrap_or(line), "\n"]);
            }
        }
        let mut files = files.into_iter();
        let files = Files::embedded(files.next().ok_or("holds no rig")?, files);
        let remark = block.lines().find_map(|line| line.strip_prefix("# "));
        Ok(Self {
            part: Part::read(block)?,
            columns,
            files,
            remark: remark.unwrap_or_default().into(),
        })
    }
}

pub(super) fn format_of(first_line: &str) -> Result<u32, String> {
    match first_line
        .strip_prefix(MAGIC)
        .and_then(|number| number.trim().parse().ok())
    {
        Some(format @ 1..=FORMAT) => Ok(format),
        Some(other) => Err(format!(
            "has format version {other}, and this alio reads versions 1 to {FORMAT}: upgrade it"
        )),
        None => Err(
            "is not an alio recording; for bytes from another program, use `alio decode`".into(),
        ),
    }
}

fn unescaped(text: &str) -> String {
    let mut bytes = Vec::new();
    unescape_into(text.as_bytes(), &mut bytes);
    String::from_utf8_lossy(&bytes).into()
}
