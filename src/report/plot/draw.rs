//! Lays a figure out on any of plotters' backends.

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::{Content, Figure, Map, Panel, Point, Series, Stroke};
use crate::report::number::significant;

pub const FONT: &str = "sans-serif";

// Lengths in units of the figure.
const WIDTH: u32 = 840;
const HEADER: u32 = 60;
const MARGIN: u32 = 24;
const Y_LABELS: u32 = 76;
const LEGEND_ROW: u32 = 20;
const COLOUR_BAR: u32 = 110;
/// About the width of a character in the legend.
const CHARACTER: u32 = 8;

const MOST_LEGEND_ENTRIES: usize = 24;
const MOST_MARKS: usize = 60;
const INK: RGBColor = RGBColor(40, 40, 40);

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

type Area<B> = DrawingArea<B, Shift>;
type Drawn<B, T = ()> = Result<T, DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;
type Chart<'a, B> = ChartContext<'a, B, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub fn size(figure: &Figure) -> (u32, u32) {
    (WIDTH, HEADER + figure.panels.iter().map(|panel| chart_height(figure) + Legend::of(panel).height()).sum::<u32>())
}

fn chart_height(figure: &Figure) -> u32 {
    (440 / figure.panels.len() as u32).max(200)
}

/// `scale` is the backend's pixels for each unit.
pub fn figure<B: DrawingBackend>(figure: &Figure, root: &Area<B>, scale: u32) -> Drawn<B> {
    let pen = Pen(scale);
    root.fill(&WHITE)?;
    root.draw_text(&shortened(&figure.title, 80), &pen.font(21), pen.at(MARGIN, 14))?;
    root.draw_text(&shortened(&figure.subtitle, 115), &pen.font(14).color(&INK.mix(0.75)), pen.at(MARGIN, 40))?;
    let mut rest = root.split_vertically(HEADER * scale).1;
    for panel in &figure.panels {
        let legend = Legend::of(panel);
        let (chart_area, below) = rest.split_vertically(chart_height(figure) * scale);
        match &panel.content {
            Content::Curves(series) => pen.curves(&chart_area, panel, series, &legend)?,
            Content::Map(map) => pen.map(&chart_area, panel, map)?,
        }
        pen.legend(&below, &legend)?;
        rest = below.split_vertically(legend.height() * scale).1;
    }
    root.present()
}

fn shortened(text: &str, most: usize) -> String {
    let kept = text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c });
    kept.chain((text.chars().count() > most).then_some('…')).collect()
}

/// From dark blue at 0 through green to yellow at 1, lighter all the way.
fn gradient(position: f64) -> RGBColor {
    const STOPS: [[f64; 3]; 4] =
        [[50.0, 20.0, 100.0], [40.0, 110.0, 145.0], [60.0, 180.0, 115.0], [240.0, 215.0, 40.0]];
    let position = position.clamp(0.0, 1.0) * 3.0;
    let below = (position as usize).min(2);
    let channel =
        |c: usize| (STOPS[below][c] + (position - below as f64) * (STOPS[below + 1][c] - STOPS[below][c])) as u8;
    RGBColor(channel(0), channel(1), channel(2))
}

/// The stretch of an axis that belongs to one of the places of a grid, which are sorted.
fn cell(places: &[f64], place: f64) -> [f64; 2] {
    let index = places.partition_point(|&other| other < place);
    let before = index.checked_sub(1).map(|before| place - places[before]);
    let after = places.get(index + 1).map(|after| after - place);
    [place - before.or(after).unwrap_or(1.0) / 2.0, place + after.or(before).unwrap_or(1.0) / 2.0]
}

/// The different labels of a panel, in rows under it.
struct Legend<'a> {
    labels: Vec<&'a str>,
    columns: u32,
}

impl<'a> Legend<'a> {
    fn of(panel: &'a Panel) -> Self {
        let mut seen = std::collections::HashSet::new();
        let series = if let Content::Curves(series) = &panel.content { &series[..] } else { &[] };
        let labels: Vec<_> = series.iter().map(|series| &*series.label).filter(|label| seen.insert(*label)).collect();
        let widest = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0).min(100) as u32;
        Self { labels, columns: ((WIDTH - Y_LABELS - MARGIN) / (widest * CHARACTER + 50)).max(1) }
    }

    /// Of very many labels, an even sample.
    fn entries(&self) -> impl Iterator<Item = &'a str> {
        let stride = self.labels.len().div_ceil(MOST_LEGEND_ENTRIES).max(1);
        self.labels.iter().copied().step_by(stride).filter(|label| !label.is_empty())
    }

    fn height(&self) -> u32 {
        (self.entries().count() as u32).div_ceil(self.columns) * LEGEND_ROW + 8
    }

    fn colour(&self, label: &str) -> RGBColor {
        let (index, count) = (self.labels.iter().position(|known| *known == label).unwrap_or(0), self.labels.len());
        if count <= PALETTE.len() { PALETTE[index] } else { gradient(index as f64 / (count - 1) as f64) }
    }
}

/// The range of an axis. A logarithmic one has its ends, and all that is drawn on it, as powers of ten.
#[derive(Clone, Copy)]
struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Whether ticks belong at whole numbers only.
    whole: bool,
}

impl Axis {
    /// Covers `values` and the finite ones of `ends`, with `padding` as a share of that on each side.
    fn over(values: &[f64], ends: &[f64], padding: f64, may_be_logarithmic: bool) -> Self {
        let extent = |numbers: &mut dyn Iterator<Item = f64>| {
            let finite = numbers.filter(|x| x.is_finite()).map(|x| x.clamp(-1e300, 1e300));
            finite.map(|x| (x, x)).reduce(|(low, high), (x, _)| (low.min(x), high.max(x))).unwrap_or((0.0, 1.0))
        };
        let (least, greatest) = extent(&mut values.iter().copied());
        let logarithmic = may_be_logarithmic && least > 0.0 && greatest > 1000.0 * least;
        let whole = logarithmic || values.iter().all(|value| value.fract() == 0.0) && ends.is_empty();
        let (low, high) = extent(&mut values.iter().chain(ends).map(|&x| if logarithmic { x.log10() } else { x }));
        // Without some width an axis has no ticks to find.
        let flat = high - low <= 1e-9 * high.abs().max(1e-290);
        let margin = if !flat {
            padding * (high - low)
        } else if whole {
            high.abs().mul_add(1e-6, 1.0)
        } else {
            0.1 * high.abs().max(1e-290)
        };
        Self { low: low - margin, high: high + margin, logarithmic, whole }
    }

    /// Where a value is drawn: at the edge, if it lies beyond.
    fn place(self, value: f64) -> f64 {
        (if self.logarithmic { value.max(0.0).log10() } else { value }).clamp(self.low, self.high)
    }

    fn ticks(self, most: usize) -> usize {
        if self.whole { most.min(((self.high - self.low) as usize).saturating_add(1)) } else { most }
    }

    fn label(self, place: f64) -> String {
        if self.whole && (place - place.round()).abs() > 1e-6 {
            String::new()
        } else if self.logarithmic {
            significant(10f64.powf(place), 3)
        } else {
            significant(if place.abs() < 1e-9 * (self.high - self.low) { 0.0 } else { place }, 10)
        }
    }
}

/// Draws with this many pixels for each unit.
#[derive(Clone, Copy)]
struct Pen(u32);

impl Pen {
    fn font(self, size: u32) -> TextStyle<'static> {
        (FONT, size * self.0).into_font().color(&INK)
    }

    fn at(self, x: u32, y: u32) -> (i32, i32) {
        ((x * self.0) as i32, (y * self.0) as i32)
    }

    fn axes<'a, B: DrawingBackend>(self, area: &'a Area<B>, panel: &Panel, x: Axis, y: Axis) -> Drawn<B, Chart<'a, B>> {
        let mut chart = ChartBuilder::on(area)
            .margin(8 * self.0)
            .margin_right(MARGIN * self.0)
            .x_label_area_size(44 * self.0)
            .y_label_area_size(Y_LABELS * self.0)
            .build_cartesian_2d(x.low..x.high, y.low..y.high)?;
        chart
            .configure_mesh()
            .x_desc(shortened(&panel.x_title, 80))
            .y_desc(shortened(&panel.y_title, 24))
            .x_labels(x.ticks(11))
            .y_labels(y.ticks((area.dim_in_pixel().1 / self.0 / 40) as usize))
            .x_label_formatter(&|place| x.label(*place))
            .y_label_formatter(&|place| y.label(*place))
            .label_style(self.font(15))
            .axis_desc_style(self.font(17))
            .axis_style(INK.stroke_width(self.0))
            .bold_line_style(RGBColor(228, 228, 228).stroke_width(self.0))
            .max_light_lines(0)
            .light_line_style(TRANSPARENT)
            .set_all_tick_mark_size(4 * self.0)
            .draw()?;
        Ok(chart)
    }

    fn curves<B: DrawingBackend>(self, area: &Area<B>, panel: &Panel, all: &[Series], legend: &Legend) -> Drawn<B> {
        let points = || all.iter().flat_map(|series| &series.points);
        let ends: Vec<_> = points().flat_map(|point| point.band).flat_map(|(low, high)| [low, high]).collect();
        let x = Axis::over(&points().map(|point| point.x).collect::<Vec<_>>(), &[], 0.015, false);
        let estimates = all.iter().any(|series| series.stroke == Stroke::Marked);
        let y = Axis::over(&points().map(|point| point.y).collect::<Vec<_>>(), &ends, 0.05, estimates);
        let mut chart = self.axes(area, panel, x, y)?;
        let crowded = all.len() > legend.labels.len();
        for series in all {
            let colour = legend.colour(&series.label);
            let place = |point: &Point| (x.place(point.x), y.place(point.y));
            let band = |point: &Point| {
                let (low, high) = point.band.filter(|(low, high)| low <= high).unwrap_or((point.y, point.y));
                [low, high].map(|end| (x.place(point.x), y.place(end)))
            };
            // A point with no finite value leaves a gap.
            for run in series.points.split(|point| !point.y.is_finite()) {
                let joined = run.len() > 1;
                if !joined {
                    let bar = |point| PathElement::new(band(point), colour.mix(0.35).stroke_width(2 * self.0));
                    chart.draw_series(run.iter().map(bar))?;
                } else if run.iter().any(|point| point.band.is_some()) {
                    let outline =
                        run.iter().map(|point| band(point)[0]).chain(run.iter().rev().map(|point| band(point)[1]));
                    chart.draw_series([Polygon::new(outline.collect::<Vec<_>>(), colour.mix(0.22))])?;
                }
                if joined {
                    let style =
                        if crowded { colour.mix(0.55).stroke_width(self.0) } else { colour.stroke_width(2 * self.0) };
                    let mut line: Vec<_> = run.iter().map(place).collect();
                    line.dedup_by_key(|point| chart.backend_coord(point));
                    chart.draw_series([PathElement::new(line, style)])?;
                }
                if !joined || series.stroke == Stroke::Marked && run.len() <= MOST_MARKS {
                    chart
                        .draw_series(run.iter().map(|point| Circle::new(place(point), 3 * self.0, colour.filled())))?;
                }
            }
        }
        Ok(())
    }

    fn map<B: DrawingBackend>(self, area: &Area<B>, panel: &Panel, map: &Map) -> Drawn<B> {
        let [xs, ys, values] = [0, 1, 2].map(|index| {
            let mut numbers: Vec<_> = map.cells.iter().map(|cell| cell[index]).collect();
            numbers.sort_by(f64::total_cmp);
            numbers.dedup();
            numbers
        });
        let axis = |places: &[f64]| {
            let edges: Vec<_> = places.iter().flat_map(|&place| cell(places, place)).collect();
            Axis { whole: true, ..Axis::over(places, &edges, 0.0, false) }
        };
        let (x, y, shade) = (axis(&xs), axis(&ys), Axis::over(&values, &values, 0.0, false));
        let colour = |value: f64| gradient((value - shade.low) / (shade.high - shade.low)).filled();
        let (left, right) = area.split_horizontally((WIDTH - COLOUR_BAR) * self.0);
        let mut chart = self.axes(&left, panel, x, y)?;
        chart.draw_series(map.cells.iter().filter(|[.., value]| !value.is_nan()).map(|&[a, b, value]| {
            let ([left, right], [bottom, top]) = (cell(&xs, a), cell(&ys, b));
            Rectangle::new([(left, top), (right, bottom)], colour(value))
        }))?;
        let mark = (x.place(map.mark.0), y.place(map.mark.1));
        chart.draw_series(
            [(7, WHITE), (5, PALETTE[1])].map(|(size, ink)| Circle::new(mark, size * self.0, ink.filled())),
        )?;

        let mut bar = ChartBuilder::on(&right)
            .margin(8 * self.0)
            .margin_bottom(52 * self.0)
            .right_y_label_area_size(Y_LABELS * self.0)
            .build_cartesian_2d(0.0..1.0, shade.low..shade.high)?;
        bar.configure_mesh()
            .disable_mesh()
            .y_desc(shortened(&map.title, 24))
            .y_labels(6)
            .y_label_formatter(&|place| shade.label(*place))
            .label_style(self.font(15))
            .axis_desc_style(self.font(17))
            .set_all_tick_mark_size(4 * self.0)
            .draw()?;
        let level = |step: u32| shade.low + (shade.high - shade.low) * f64::from(step) / 64.0;
        bar.draw_series(
            (0..64).map(|step| Rectangle::new([(0.0, level(step)), (1.0, level(step + 1))], colour(level(step)))),
        )?;
        Ok(())
    }

    fn legend<B: DrawingBackend>(self, area: &Area<B>, legend: &Legend) -> Drawn<B> {
        let column_width = (WIDTH - Y_LABELS - MARGIN) / legend.columns;
        for (label, index) in legend.entries().zip(0..) {
            let (x, y) = (Y_LABELS + 8 + index % legend.columns * column_width, index / legend.columns * LEGEND_ROW);
            area.draw(&Rectangle::new([self.at(x, y + 4), self.at(x + 22, y + 8)], legend.colour(label).filled()))?;
            area.draw_text(&shortened(label, 95), &self.font(15), self.at(x + 28, y))?;
        }
        Ok(())
    }
}
