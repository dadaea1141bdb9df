//! The figure of an experiment, or of a search over initial states.

use std::collections::HashMap;

use super::{Content, Figure, Map, Panel, Point, Series, Stroke};
use crate::error::{Error, Result, Setting, phrase};
use crate::method::initial::{Profile, ProfileAxis, ProfilePoint};
use crate::method::{Answer, Bound, Guarantee, Outcome};
use crate::report::{Layout, Question, assignments, number, with_constants};

/// Collects results, to draw them over a range of constants, or over the initial states of a search.
pub struct ResultPlot {
    layout: Layout,
    /// The constant along the horizontal axis: the one with the most values.
    axis: Option<String>,
    curves: Vec<Curve>,
    /// Positions in `curves`, by query and label.
    known: HashMap<(usize, String), usize>,
    profiles: Vec<Panel>,
    confidence: Option<f64>,
}

struct Curve {
    /// Its position.
    query: usize,
    quantity: &'static str,
    /// False for a query that does not depend on the axis.
    varies: bool,
    series: Series,
}

impl ResultPlot {
    /// With no result yet.
    pub fn new(layout: &Layout) -> Self {
        let axis = layout.ranges().max_by_key(|(_, values)| values.len()).map(|(name, _)| name.clone());
        Self {
            layout: layout.clone(),
            axis,
            curves: Vec::new(),
            known: HashMap::new(),
            profiles: Vec::new(),
            confidence: None,
        }
    }

    /// `source` tells an outcome from others for the same question.
    pub fn add(&mut self, question: &Question, source: Option<&str>, outcome: &Outcome) {
        let Some(axis) = self.axis.as_deref() else {
            self.profiles.extend(outcome.profile.as_ref().and_then(|profile| profile_panel(question, profile)));
            return;
        };
        for (end, part) in outcome.parts() {
            let (y, band) = match part.answer {
                Answer::Truth(truth) => (f64::from(u8::from(truth)), None),
                _ => (part.number().unwrap_or(f64::NAN), part.interval.filter(|_| part.guarantee != Guarantee::Exact)),
            };
            self.confidence = self.confidence.or(band.and(part.confidence));
            let mut others = self.layout.point(question);
            others.retain(|(name, _)| name != axis);
            let label = match (self.layout.queries.len(), &others[..]) {
                (1, [_, ..]) => assignments(&others, ", "),
                _ => with_constants(question.label(), &others),
            };
            let label = [end, source].into_iter().flatten().fold(label, |label, word| format!("{label} ({word})"));
            let place = question.constant(axis);
            let index = *self.known.entry((question.position, label.clone())).or_insert(self.curves.len());
            if index == self.curves.len() {
                let stroke = if place.is_some() { Stroke::Marked } else { Stroke::Line };
                let series = Series { label, stroke, points: Vec::new() };
                self.curves.push(Curve {
                    query: question.position,
                    quantity: question.quantity,
                    varies: place.is_some(),
                    series,
                });
            }
            let series = &mut self.curves[index].series;
            let side = match part.bound {
                Bound::TwoSided => "",
                Bound::Lower => ", a lower bound",
                Bound::Upper => ", an upper bound",
            };
            if !series.label.ends_with(side) {
                series.label += side;
            }
            let whole_axis = self.layout.ranges().filter(|(name, _)| name == axis).flat_map(|(_, values)| values);
            let places: Vec<_> = place.map_or_else(|| whole_axis.copied().collect(), |place| vec![place]);
            series.points.extend(places.into_iter().map(|x| Point { x: x.as_real(), y, band }));
        }
    }

    /// The results that were added.
    ///
    /// # Errors
    ///
    /// If there is neither a range of constants nor a profile to draw.
    pub fn figure(self) -> Result<Figure> {
        let mut quantities = Vec::new();
        for curve in self.curves.iter().filter(|curve| curve.varies) {
            if !quantities.contains(&curve.quantity) {
                quantities.push(curve.quantity);
            }
        }
        let (mut panels, mut curves) = (self.profiles, self.curves);
        for quantity in quantities {
            let series = curves.extract_if(.., |curve| curve.quantity == quantity).map(|curve| curve.series).collect();
            let x_title = self.axis.clone().unwrap_or_default();
            panels.push(Panel { x_title, y_title: quantity.to_owned(), content: Content::Curves(series) });
        }
        if panels.is_empty() {
            let help = phrase!(
                "a plot shows a range of constants, as in ",
                Setting::Constants.to("T=0:5:50"),
                ", or a search over initial states"
            );
            return Err(Error::invalid("there is nothing to plot").with_help(help));
        }
        let is_left_out = |query: &Question| curves.iter().any(|curve| curve.query == query.position);
        let drawn: Vec<_> = self.layout.queries.iter().filter(|query| !is_left_out(query)).collect();
        let title = match &drawn[..] {
            [query] => query.text.clone(),
            queries => queries.iter().map(|query| query.label()).collect::<Vec<_>>().join(", "),
        };
        let meaning = match (&self.axis, self.confidence) {
            (None, _) => Some("Estimates around the initial state found, which is marked".to_owned()),
            (_, confidence) => {
                confidence.map(|share| format!("Bands: {} confidence at each point", number::percent(share)))
            }
        };
        let fixed = Some(assignments(&self.layout.fixed(), ", ")).filter(|text| !text.is_empty());
        Ok(Figure { title, subtitle: meaning.into_iter().chain(fixed).collect::<Vec<_>>().join("; "), panels })
    }
}

/// The estimates over one or two initial variables, through the state that a search found.
fn profile_panel(question: &Question, profile: &Profile) -> Option<Panel> {
    let title = |axis: &ProfileAxis| format!("initial {}", axis.variable);
    let quantity = question.quantity.to_owned();
    match &profile.axes[..] {
        [axis] => {
            let point = |at: &ProfilePoint| Point { x: at.at[0].into(), y: at.value, band: Some(at.interval) };
            let (points, label) = (profile.points.iter().map(point).collect(), question.label().to_owned());
            let found = profile.points.iter().filter(|point| point.at[0] == axis.found).map(point).collect();
            let series = vec![
                Series { label, stroke: Stroke::Marked, points },
                Series { label: "the state found".to_owned(), stroke: Stroke::Marked, points: found },
            ];
            Some(Panel { x_title: title(axis), y_title: quantity, content: Content::Curves(series) })
        }
        [x, y] => {
            let cells =
                profile.points.iter().map(|point| [point.at[0].into(), point.at[1].into(), point.value]).collect();
            let map = Map { title: quantity, cells, mark: (x.found.into(), y.found.into()) };
            Some(Panel { x_title: title(x), y_title: title(y), content: Content::Map(map) })
        }
        _ => None,
    }
}
