//! The figures of sample paths, and of their summary.

use super::{Content, Figure, Panel, Point, Series, Stroke};
use crate::error::{Error, Result};
use crate::method::trace::{Spread, TraceStep};
use crate::report::number::counted;
use crate::report::{TraceLayout, summary_caption};

/// With more columns than this, all share one panel.
const MOST_PANELS: usize = 6;
const MOST_LABELLED_PATHS: usize = 7;
const MOST_PLOTTED_POINTS: usize = 4_000_000;

/// Collects sample paths, to draw each as a staircase.
pub struct TracePlot {
    layout: TraceLayout,
    /// By column, then by path.
    lines: Vec<Vec<Vec<Point>>>,
    points: usize,
}

impl TracePlot {
    /// With no path yet.
    pub fn new(layout: &TraceLayout) -> Self {
        Self { layout: layout.clone(), lines: vec![Vec::new(); layout.columns.len()], points: 0 }
    }

    /// Adds the next state of a path; the first state of one begins a new line.
    ///
    /// # Errors
    ///
    /// If the plot would have more than four million points.
    pub fn add(&mut self, step: &TraceStep) -> Result<()> {
        if step.step == 0 {
            self.lines.iter_mut().for_each(|paths| paths.push(Vec::new()));
        }
        for time in [step.entered, step.left.min(self.layout.last_time)] {
            for (line, reading) in self.lines.iter_mut().filter_map(|paths| paths.last_mut()).zip(step.readings(time)) {
                let point = Point { x: time, y: reading.as_real(), band: None };
                match &mut line[..] {
                    [.., before, last] if before.y == point.y && last.y == point.y => *last = point,
                    _ => {
                        line.push(point);
                        self.points += 1;
                    }
                }
            }
        }
        if self.points > MOST_PLOTTED_POINTS {
            let error =
                Error::too_large(format!("a plot takes at most {}", counted(MOST_PLOTTED_POINTS as u64, "point")));
            return Err(error.with_help("plot fewer variables, steps or paths, or their summary"));
        }
        Ok(())
    }

    /// The paths that were added.
    pub fn figure(self, title: &str) -> Figure {
        let subtitle = counted(self.lines.first().map_or(0, Vec::len) as u64, "sample path");
        Figure { title: title.to_owned(), subtitle, panels: panels(&self.layout, self.lines) }
    }
}

/// The means of a summary over its times, each with a band of one standard deviation.
pub fn summary_figure(title: &str, layout: &TraceLayout, rows: &[(f64, Vec<Spread>)]) -> Figure {
    let line = |column: usize| {
        let point = |(time, spreads): &(f64, Vec<Spread>)| {
            let (mean, deviation) = spreads.get(column).map(|spread| (spread.mean, spread.deviation()))?;
            Some(Point { x: *time, y: mean, band: Some((mean - deviation, mean + deviation)) })
        };
        vec![rows.iter().filter_map(point).collect()]
    };
    let panels = panels(layout, (0..layout.columns.len()).map(line).collect());
    Figure { title: title.to_owned(), subtitle: summary_caption(rows), panels }
}

fn panels(layout: &TraceLayout, lines: Vec<Vec<Vec<Point>>>) -> Vec<Panel> {
    let panel = |y_title: &str, series| Panel {
        x_title: layout.clock().to_owned(),
        y_title: y_title.to_owned(),
        content: Content::Curves(series),
    };
    let series = |label: String, points| Series { label, stroke: Stroke::Line, points };
    let by_path = |lines: Vec<Vec<Point>>| {
        let labelled = (2..=MOST_LABELLED_PATHS).contains(&lines.len());
        let label = |number: usize| if labelled { format!("path {number}") } else { String::new() };
        lines.into_iter().zip(1..).map(|(points, number)| series(label(number), points)).collect()
    };
    let named = layout.headings().zip(lines);
    if layout.columns.len() <= MOST_PANELS {
        named.map(|(name, lines)| panel(name, by_path(lines))).collect()
    } else {
        let by_column = named.flat_map(|(name, lines)| lines.into_iter().map(|points| series(name.to_owned(), points)));
        vec![panel("value", by_column.collect())]
    }
}
