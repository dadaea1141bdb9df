//! Sample paths, and summaries of many, as tables and figures.

use super::csv;
use super::number::{self, counted, significant};
use super::plot::{Content, Figure, Panel, Point, Series, Stroke};
use super::table::Table;
use crate::error::{Error, Result};
use crate::method::trace::{End, Spread, Visit};
use crate::model::{EventId, Model, Value};

/// With more columns than this, all share one panel.
const MOST_PANELS: usize = 6;
const MOST_LABELLED_PATHS: usize = 7;
const MOST_PLOTTED_POINTS: usize = 4_000_000;

/// A heading, and the width of the values under it.
pub type Column = (String, usize);

/// `[action]`, or the module of an unlabelled command.
pub fn event_name(model: &Model, event: Option<EventId>) -> String {
    let Some(event) = event.map(|id| model.event(id)) else { return "-".to_owned() };
    match event.action {
        Some(action) => format!("[{}]", model.actions[action.index()]),
        None => model.modules[model.command(event.parties[0][0]).module.index()].clone(),
    }
}

/// Rows as aligned text or as CSV.
pub struct Sheet {
    /// `None` for CSV.
    table: Option<Table>,
    pub header: String,
}

impl Sheet {
    fn new(columns: Vec<Column>, as_csv: bool) -> Self {
        if as_csv {
            return Self { table: None, header: csv::record(columns.iter().map(|(heading, _)| csv::text(heading))) };
        }
        let table = Table::new(columns);
        Self { header: table.header(), table: Some(table) }
    }

    /// For `path_row`.
    pub fn for_paths(model: &Model, columns: &[Column], as_csv: bool) -> Self {
        let actions = model.actions.iter().map(|name| name.len() + 2).chain(model.modules.iter().map(String::len));
        let own = [
            as_csv.then_some(("path", 0)),
            Some(("step", 4)),
            model.kind.is_continuous().then_some(("time", 10)),
            Some(("action", actions.max().unwrap_or(0))),
        ];
        let own = own.into_iter().flatten().map(|(heading, width)| (heading.to_owned(), width));
        Self::new(own.chain(columns.iter().cloned()).collect(), as_csv)
    }

    /// For `summary_row`.
    pub fn for_summary(model: &Model, columns: &[Column], as_csv: bool) -> Self {
        let moments = columns.iter().flat_map(|(name, _)| [(format!("mean({name})"), 10), (format!("sd({name})"), 10)]);
        Self::new(std::iter::once((clock(model).to_owned(), 8)).chain(moments).collect(), as_csv)
    }

    /// `path` counts from 1.
    pub fn path_row(&self, model: &Model, path: u64, visit: &Visit, readings: &[Value]) -> String {
        let own = [
            self.table.is_none().then(|| path.to_string()),
            Some(visit.step.to_string()),
            model.kind.is_continuous().then(|| self.real(visit.entered)),
            Some(visit.event.map(|event| event_name(model, Some(event))).unwrap_or_default()),
        ];
        let cell = |value: &Value| if let Value::Real(real) = value { self.real(*real) } else { value.to_string() };
        self.row(own.into_iter().flatten().chain(readings.iter().map(cell)).collect())
    }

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

fn clock(model: &Model) -> &'static str {
    if model.kind.is_continuous() { "time" } else { "step" }
}

/// Why a path ends, as a sentence.
pub fn ending(end: End) -> &'static str {
    match end {
        End::Decided(true) => "The path satisfies the query.",
        End::Decided(false) => "The path violates the query.",
        End::Deadlock => "Deadlock: no command is enabled.",
        End::Trapped => "The path stays in this state for ever.",
        End::OutOfSteps => "The path goes on; --steps shows more of it.",
        End::OutOfTime => "The path is in this state when the time ends.",
        End::Abandoned => "The path was broken off.",
    }
}

/// Collects paths as staircases.
pub struct Staircases {
    /// By column, then by path.
    lines: Vec<Vec<Vec<Point>>>,
    points: usize,
}

impl Staircases {
    pub fn new(columns: usize) -> Self {
        Self { lines: vec![Vec::new(); columns], points: 0 }
    }

    pub fn begin_path(&mut self) {
        self.lines.iter_mut().for_each(|paths| paths.push(Vec::new()));
    }

    pub fn add(&mut self, time: f64, readings: &[Value]) -> Result<()> {
        for (line, reading) in self.lines.iter_mut().filter_map(|paths| paths.last_mut()).zip(readings) {
            let point = Point { x: time, y: reading.as_real(), band: None };
            match &mut line[..] {
                [.., before, last] if before.y == point.y && last.y == point.y => *last = point,
                _ => {
                    line.push(point);
                    self.points += 1;
                }
            }
        }
        if self.points > MOST_PLOTTED_POINTS {
            let error =
                Error::too_large(format!("a plot takes at most {}", counted(MOST_PLOTTED_POINTS as u64, "point")));
            return Err(error.with_help("plot fewer --vars, --steps or --paths, or use --summary"));
        }
        Ok(())
    }

    pub fn figure(self, title: String, model: &Model, columns: &[Column]) -> Figure {
        let subtitle = counted(self.lines.first().map_or(0, Vec::len) as u64, "sample path");
        Figure { title, subtitle, panels: panels(model, columns, self.lines) }
    }
}

pub fn summary_figure(title: String, model: &Model, columns: &[Column], rows: &[(f64, Vec<Spread>)]) -> Figure {
    let line = |column: usize| {
        let point = |(time, spreads): &(f64, Vec<Spread>)| {
            let (mean, deviation) = (spreads[column].mean, spreads[column].deviation());
            Point { x: *time, y: mean, band: Some((mean - deviation, mean + deviation)) }
        };
        vec![rows.iter().map(point).collect()]
    };
    let subtitle = summary_caption(rows);
    Figure { title, subtitle, panels: panels(model, columns, (0..columns.len()).map(line).collect()) }
}

pub fn summary_caption(rows: &[(f64, Vec<Spread>)]) -> String {
    let paths = rows.iter().flat_map(|(_, spreads)| spreads).next().map_or(0, |spread| spread.count);
    format!("Mean and standard deviation of {}", counted(paths, "path"))
}

fn panels(model: &Model, columns: &[Column], lines: Vec<Vec<Vec<Point>>>) -> Vec<Panel> {
    let panel = |y_title: &str, series| Panel {
        x_title: clock(model).to_owned(),
        y_title: y_title.to_owned(),
        content: Content::Curves(series),
    };
    let series = |label: String, points| Series { label, stroke: Stroke::Line, points };
    let by_path = |lines: Vec<Vec<Point>>| {
        let labelled = (2..=MOST_LABELLED_PATHS).contains(&lines.len());
        let label = |number: usize| if labelled { format!("path {number}") } else { String::new() };
        lines.into_iter().zip(1..).map(|(points, number)| series(label(number), points)).collect()
    };
    let named = columns.iter().map(|(name, _)| name).zip(lines);
    if columns.len() <= MOST_PANELS {
        named.map(|(name, lines)| panel(name, by_path(lines))).collect()
    } else {
        let by_column = named.flat_map(|(name, lines)| lines.into_iter().map(|points| series(name.clone(), points)));
        vec![panel("value", by_column.collect())]
    }
}
