//! Errors as plain data, with the place in the user's text that caused them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A named text: a file, or a query given on the command line.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), text: text.into() })
    }
}

/// A generated model may be one line of megabytes, so only about this much is kept on each side of a place.
const CONTEXT_BYTES: usize = 400;

/// A range of bytes in a source.
#[derive(Clone)]
pub(crate) struct Origin {
    pub source: Arc<Source>,
    pub span: Range<usize>,
}

impl Origin {
    pub fn text(&self) -> &str {
        self.source.text.get(self.span.clone()).unwrap_or_default()
    }

    pub fn locate(&self) -> Location {
        let text = &self.source.text;
        let start = text.floor_char_boundary(self.span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let end = text.floor_char_boundary(self.span.end).clamp(start, line_end);
        let shown_start = text.floor_char_boundary(start.saturating_sub(CONTEXT_BYTES)).max(line_start);
        let shown_end = text.floor_char_boundary(start + 2 * CONTEXT_BYTES).min(line_end);
        Location {
            file: self.source.name.clone(),
            line: text[..start].matches('\n').count() + 1,
            column: text[line_start..start].chars().count() + 1,
            line_text: text[shown_start..shown_end].to_owned(),
            marked: start - shown_start..end.min(shown_end) - shown_start,
        }
    }
}

impl std::fmt::Debug for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}@{:?}", self.source.name, self.span)
    }
}

/// One line of a source, with a marked part.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Location {
    pub file: String,
    /// Counted from 1, as is the column.
    pub line: usize,
    pub column: usize,
    pub line_text: String,
    /// Bytes of `line_text`.
    pub marked: Range<usize>,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Problem {
    pub message: String,
    pub location: Option<Location>,
    pub help: Option<String>,
}

/// Why a model could not be loaded, or a query not be answered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Error {
    /// Never empty.
    problems: Vec<Problem>,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { problems: vec![Problem { message: message.into(), location: None, help: None }] }
    }

    pub(crate) fn at(origin: &Origin, message: impl Into<String>) -> Self {
        Self::new(message).or_at(origin)
    }

    /// Gives a place to the problems that have none.
    pub(crate) fn or_at(mut self, origin: &Origin) -> Self {
        for problem in &mut self.problems {
            problem.location.get_or_insert_with(|| origin.locate());
        }
        self
    }

    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        self.problems[0].help = Some(help.into());
        self
    }

    /// Reports several errors as one, each once; `Ok` if there are none.
    pub(crate) fn all(errors: impl IntoIterator<Item = Error>) -> Result<()> {
        const MOST: usize = 20;
        let mut problems = Vec::new();
        for problem in errors.into_iter().flat_map(|error| error.problems) {
            if problems.len() < MOST && !problems.contains(&problem) {
                problems.push(problem);
            }
        }
        if problems.is_empty() { Ok(()) } else { Err(Self { problems }) }
    }

    pub(crate) fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// The first cause, without its place.
    pub fn message(&self) -> &str {
        &self.problems[0].message
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (index, problem) in self.problems.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            if let Some(Location { file, line, column, .. }) = &problem.location {
                write!(f, "{file}:{line}:{column}: ")?;
            }
            write!(f, "{}", problem.message)?;
            if let Some(help) = &problem.help {
                write!(f, " ({help})")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
