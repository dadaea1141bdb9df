//! The user's texts, and places in them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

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
#[non_exhaustive]
pub struct Location {
    /// The name of the source.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
    /// The line, or the part of a very long one that surrounds the place.
    pub line_text: String,
    /// The bytes of `line_text` that are at fault.
    pub marked: Range<usize>,
}
