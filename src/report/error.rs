//! Errors with the source line that caused them.

use std::fmt::{self, Display};

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents, SourceCode,
    SourceSpan, SpanContents,
};

use crate::error::{Error, Location, Problem};

/// Bytes shown on either side of the marked part, and of that part: a generated model may be one line of megabytes.
const CONTEXT_BYTES: usize = 120;

/// Every problem of an error, with its line of source. `subject` names the query that it belongs to. No line is wrapped, so that scripts can search it.
pub fn render_error(error: &Error, subject: Option<&str>, coloured: bool) -> String {
    let mut theme = if coloured { GraphicalTheme::unicode() } else { GraphicalTheme::none() };
    theme.characters.error = "error:".to_owned();
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_context_lines(0);
    let mut text = String::new();
    for problem in error.problems() {
        let mut piece = String::new();
        let shown = Shown { problem, excerpt: problem.location.as_ref().map(Excerpt::new) };
        if handler.render_report(&mut piece, &shown).is_err() {
            piece = format!("error: {}\n", problem.message);
        }
        text += piece.trim_start();
    }
    text.extend(subject.map(|subject| format!("  while answering {subject}\n")));
    text
}

#[derive(Debug)]
struct Shown<'a> {
    problem: &'a Problem,
    excerpt: Option<Excerpt>,
}

/// A location whose line is fit for a terminal.
#[derive(Debug)]
struct Excerpt(Location);

impl Excerpt {
    fn new(location: &Location) -> Self {
        let line = &location.line_text;
        let start = line.floor_char_boundary(location.marked.start);
        let end = line.floor_char_boundary(location.marked.end.clamp(start, start + 2 * CONTEXT_BYTES));
        let from = line.floor_char_boundary(start.saturating_sub(CONTEXT_BYTES));
        let to = line.floor_char_boundary(end + CONTEXT_BYTES);
        let dots = |cut: bool| if cut { "..." } else { "" };
        let before = format!("{}{}", dots(from > 0), printable(&line[from..start]));
        let marked = printable(&line[start..end]);
        // The blank at the end gives a mark at the end of the text something to stand under.
        let line_text = format!("{before}{marked}{}{} ", printable(&line[end..to]), dots(to < line.len()));
        let marked = before.len()..before.len() + marked.len().max(usize::from(start == line.len()));
        Self(Location { file: location.file.clone(), line_text, marked, ..*location })
    }
}

/// Without the control characters that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\t', "\u{fffd}")
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let Location { file, line, column, line_text, .. } = &self.0;
        let (bytes, whole) = (line_text.as_bytes(), (0..line_text.len()).into());
        Ok(Box::new(MietteSpanContents::new_named(file.clone(), bytes, whole, line - 1, column - 1, 1)))
    }
}

impl Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(self.problem.message()))
    }
}

impl std::error::Error for Shown<'_> {}

impl Diagnostic for Shown<'_> {
    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Some(Box::new(self.problem.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.excerpt.as_ref()?.0.marked.clone()))))
    }
}
