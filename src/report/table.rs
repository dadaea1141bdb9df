//! Aligned columns whose widths are fixed before the rows are known.

use super::{Layout, Question, number};

pub struct TextTable {
    headings: Vec<String>,
    widths: Vec<usize>,
}

impl TextTable {
    /// From each column's heading and the width of its widest likely cell. A wider cell pushes the rest of its row aside.
    pub fn new(columns: impl IntoIterator<Item = (String, usize)>) -> Self {
        let (headings, widths) =
            columns.into_iter().map(|(heading, width)| (heading.clone(), width.max(heading.chars().count()))).unzip();
        Self { headings, widths }
    }

    /// A table whose first columns tell the results of an experiment apart, as `key` fills them.
    pub fn keyed(layout: &Layout, columns: &[(&str, usize)]) -> Self {
        let widest =
            |cells: &mut dyn Iterator<Item = String>| cells.map(|cell| cell.chars().count()).max().unwrap_or(0);
        let query = ("query".to_owned(), widest(&mut layout.queries.iter().map(short_name)));
        let ranges = layout
            .ranges()
            .map(|(name, values)| (name.clone(), widest(&mut values.iter().copied().map(number::value))));
        let rest = columns.iter().map(|&(heading, width)| (heading.to_owned(), width));
        Self::new((layout.queries.len() > 1).then_some(query).into_iter().chain(ranges).chain(rest))
    }

    pub fn header(&self) -> String {
        self.row(&self.headings)
    }

    pub fn row(&self, cells: &[String]) -> String {
        let padded: String = cells.iter().zip(&self.widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", padded.trim_end())
    }
}

/// The first cells of a row in a keyed table.
pub fn key(layout: &Layout, question: &Question) -> Vec<String> {
    let ranges = layout.ranges().map(|(name, _)| question.constant(name).map(number::value).unwrap_or_default());
    (layout.queries.len() > 1).then(|| short_name(question)).into_iter().chain(ranges).collect()
}

/// What stands above a keyed table: the text of each query, and the constants that have one value.
pub fn caption(layout: &Layout) -> String {
    let line = |query: &Question| match layout.queries.len() {
        1 => format!("{}\n", query.heading()),
        _ => format!("{}: {}\n", short_name(query), query.text),
    };
    let fixed = layout.fixed();
    let fixed = (!fixed.is_empty()).then(|| format!("with {}\n", super::assignments(&fixed, ", ")));
    layout.queries.iter().map(line).chain(fixed).chain(["\n".to_owned()]).collect()
}

fn short_name(question: &Question) -> String {
    question.name.clone().unwrap_or_else(|| format!("#{}", question.position + 1))
}
