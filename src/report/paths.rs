//! Sample paths, and summaries of many, as tables.

use super::csv;
use super::number::{self, counted, significant};
use super::table::TextTable;
use crate::method::trace::{Spread, TraceStep};
use crate::model::Value;

/// A heading, and the width of the values under it.
type Column = (String, usize);

/// What is known of sample paths before any is drawn. [`Traces::layout`](crate::Traces::layout) gives it.
#[derive(Clone, Debug)]
pub struct TraceLayout {
    pub(crate) columns: Vec<Column>,
    pub(crate) event_width: usize,
    pub(crate) is_continuous: bool,
    #[cfg_attr(not(feature = "plot"), expect(dead_code, reason = "only a plot draws the last stay"))]
    pub(crate) last_time: f64,
}

impl TraceLayout {
    /// The heading of each of [`TraceStep::readings`].
    pub fn headings(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(heading, _)| heading.as_str())
    }

    pub(super) fn clock(&self) -> &'static str {
        if self.is_continuous { "time" } else { "step" }
    }
}

/// The rows of paths or of their summary, as aligned text or as CSV.
pub struct TraceTable {
    /// `None` for CSV.
    table: Option<TextTable>,
    header: String,
    is_continuous: bool,
}

impl TraceTable {
    fn new(layout: &TraceLayout, columns: Vec<Column>, as_csv: bool) -> Self {
        let header = csv::record(columns.iter().map(|(heading, _)| csv::text(heading)));
        let table = (!as_csv).then(|| TextTable::new(columns));
        Self { header: table.as_ref().map_or(header, TextTable::header), table, is_continuous: layout.is_continuous }
    }

    /// For [`path_row`](Self::path_row).
    pub fn for_paths(layout: &TraceLayout, as_csv: bool) -> Self {
        let own = [
            as_csv.then_some(("path", 0)),
            Some(("step", 4)),
            layout.is_continuous.then_some(("time", 10)),
            Some(("action", layout.event_width)),
        ];
        let own = own.into_iter().flatten().map(|(heading, width)| (heading.to_owned(), width));
        Self::new(layout, own.chain(layout.columns.iter().cloned()).collect(), as_csv)
    }

    /// For [`summary_row`](Self::summary_row).
    pub fn for_summary(layout: &TraceLayout, as_csv: bool) -> Self {
        let moments = layout.headings().flat_map(|name| [(format!("mean({name})"), 10), (format!("sd({name})"), 10)]);
        Self::new(layout, std::iter::once((layout.clock().to_owned(), 8)).chain(moments).collect(), as_csv)
    }

    /// The first line.
    pub fn header(&self) -> &str {
        &self.header
    }

    /// One state of the path with this number.
    pub fn path_row(&self, path: u64, step: &TraceStep) -> String {
        let own = [
            self.table.is_none().then(|| path.to_string()),
            Some(step.step.to_string()),
            self.is_continuous.then(|| self.real(step.entered)),
            Some(step.event.clone().unwrap_or_default()),
        ];
        let cell = |value: Value| if let Value::Real(real) = value { self.real(real) } else { value.to_string() };
        self.row(own.into_iter().flatten().chain(step.readings(step.entered).into_iter().map(cell)).collect())
    }

    /// One time of a summary.
    pub fn summary_row(&self, time: f64, spreads: &[Spread]) -> String {
        let moments = spreads.iter().flat_map(|spread| [spread.mean, spread.deviation()]);
        self.row(std::iter::once(time).chain(moments).map(|number| self.real(number)).collect())
    }

    fn real(&self, number: f64) -> String {
        if self.table.is_some() && number.fract() != 0.0 { significant(number, 6) } else { number::shortest(number) }
    }

    fn row(&self, cells: Vec<String>) -> String {
        self.table.as_ref().map_or_else(|| csv::record(&cells), |table| table.row(&cells))
    }
}

/// Says what the rows of a summary are.
pub fn summary_caption(rows: &[(f64, Vec<Spread>)]) -> String {
    let paths = rows.iter().flat_map(|(_, spreads)| spreads).next().map_or(0, |spread| spread.count);
    format!("Mean and standard deviation of {}", counted(paths, "path"))
}
