//! A mistake in a file, shown with its line and its remedy.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::text::printable_lines;

pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// The text of one file, under the name that messages call it.
#[derive(Debug, PartialEq)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    /// It has passed the rules of the release that recorded it, and later ones are not held against it.
    pub is_lenient: bool,
}

impl SourceFile {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            text: text.into(),
            is_lenient: false,
        })
    }

    pub fn error(self: &Arc<Self>, span: Range<usize>, message: impl Into<String>) -> Diagnostic {
        let span = self.text.floor_char_boundary(span.start)
            ..self.text.ceil_char_boundary(span.end.max(span.start));
        Diagnostic {
            place: Some((self.clone(), span)),
            ..Diagnostic::new(message)
        }
    }

    /// An error at `part`, which must be a slice of this source's text.
    pub fn error_at(self: &Arc<Self>, part: &str, message: impl Into<String>) -> Diagnostic {
        let start = (part.as_ptr() as usize).saturating_sub(self.text.as_ptr() as usize);
        self.error(start..start + part.len(), message)
    }
}

/// Why a rig, protocol, scenario or program cannot be used. Displays as the file, the line and the remedy.
#[derive(Debug, Clone)]
pub struct Diagnostic {
    message: String,
    help: Option<String>,
    place: Option<(Arc<SourceFile>, Range<usize>)>,
}

impl Diagnostic {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            help: None,
            place: None,
        }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    /// Another message for the same place.
    pub(crate) fn saying(&self, message: impl Into<String>) -> Self {
        Self::new(message).or_at(self.clone())
    }

    /// Gives a place to a diagnostic that has none yet.
    pub(crate) fn or_at(self, other: Diagnostic) -> Self {
        Self {
            place: self.place.or(other.place),
            ..self
        }
    }

    /// For a rule without which a rig can still be built. Any such rule that is added must go through here.
    pub(crate) fn unless_lenient(self) -> Result<()> {
        match &self.place {
            Some((source, _)) if source.is_lenient => Ok(()),
            _ => Err(self),
        }
    }

    /// What is wrong, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The line of the mistake, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.place
            .as_ref()
            .map(|(source, span)| source.text[..span.start].matches('\n').count() + 1)
    }

    /// For a mistake that has no file: the message and the remedy.
    pub(crate) fn one_line(&self) -> String {
        self.help.as_ref().map_or(self.message.clone(), |help| {
            format!("{}: {help}", self.message)
        })
    }

    pub(crate) fn as_warning(&self) -> String {
        self.render(Level::WARNING)
    }

    fn render(&self, level: Level) -> String {
        let mut group = Group::with_title(level.primary_title(&self.message));
        if let Some((source, span)) = &self.place {
            let mark = AnnotationKind::Primary.span(span.clone());
            group = group.element(
                Snippet::source(&source.text)
                    .path(&source.name)
                    .annotation(mark),
            );
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        printable_lines(&Renderer::plain().render(&[group]))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rendered = self.render(Level::ERROR);
        f.write_str(rendered.strip_prefix("error: ").unwrap_or(&rendered))
    }
}

impl std::error::Error for Diagnostic {}

/// The candidate that `word` is most likely a misspelling of.
pub(super) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    const LONGEST_WORD: usize = 100;
    let word: String = word.to_lowercase().chars().take(LONGEST_WORD).collect();
    candidates
        .into_iter()
        .map(|candidate| {
            (
                strsim::osa_distance(&word, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, candidate)| {
            *distance <= word.len().max(candidate.len()).div_ceil(4) && *distance < word.len()
        })
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// The remedy for a word that is not among `candidates`: the nearest one, or else all of them.
pub fn suggest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let mut seen = std::collections::HashSet::new();
    let candidates: Vec<&str> = candidates
        .into_iter()
        .filter(|name| seen.insert(*name))
        .collect();
    match nearest(word, candidates.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if candidates.is_empty() => "there are none to choose from".into(),
        None => {
            let more = if candidates.len() > MOST_LISTED {
                ", …"
            } else {
                ""
            };
            format!(
                "choose from: {}{more}",
                candidates[..candidates.len().min(MOST_LISTED)].join(", ")
            )
        }
    }
}
