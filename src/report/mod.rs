//! Results as text, JSON, CSV and plots. Everything here returns its output, and prints nothing.

mod comparison;
pub(crate) mod csv;
mod document;
pub(crate) mod error;
mod json;
pub(crate) mod number;
mod paths;
#[cfg(feature = "plot")]
mod plot;
mod remarks;
mod table;
mod text;

use serde::Serialize;

use self::document::Writer;
pub use self::document::{Finding, Format, Report};
pub use self::error::render_error;
pub use self::paths::{TraceLayout, TraceTable, summary_caption};
#[cfg(feature = "plot")]
pub use self::plot::{Figure, ImageFormat, ResultPlot, TracePlot, summary_figure};
use crate::error::Spelling;
use crate::method::{Answer, Outcome, Remark};
use crate::model::build::Bindings;
use crate::model::{Type, Value};
use crate::property::{FilterOp, Quantity, Query};

/// A query with values for its constants.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// Among all properties, from 0.
    pub position: usize,
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Without its name, and on one line.
    pub text: String,
    /// Those of the model, then those of the property file that it uses.
    pub constants: Bindings,
    /// What kind of value it has, for a heading: `probability`, `expected reward`, `truth` or `value`.
    pub quantity: &'static str,
}

impl Question {
    /// The value of one of its constants.
    pub fn constant(&self, name: &str) -> Option<Value> {
        self.constants.iter().find(|(own, _)| own == name).map(|(_, value)| *value)
    }

    /// The name, or else the text.
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.text)
    }

    /// The name and the text.
    pub fn heading(&self) -> String {
        self.name.as_ref().map_or_else(|| self.text.clone(), |name| format!("{name}: {}", self.text))
    }
}

/// What is known of the results before there are any.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Layout {
    /// Each constant that was given and is used, with its values.
    pub constants: Vec<(String, Vec<Value>)>,
    /// Without constants.
    pub queries: Vec<Question>,
    /// How the options that remarks and errors point to are written.
    pub spelling: Spelling,
}

impl Layout {
    /// The constants that have several values.
    pub fn ranges(&self) -> impl Iterator<Item = &(String, Vec<Value>)> {
        self.constants.iter().filter(|(_, values)| values.len() > 1)
    }

    /// The constants that have one value.
    pub fn fixed(&self) -> Bindings {
        let single = self.constants.iter().filter(|(_, values)| values.len() == 1);
        single.map(|(name, values)| (name.clone(), values[0])).collect()
    }

    /// The question's values of the constants that have several.
    pub fn point(&self, question: &Question) -> Bindings {
        self.ranges().filter_map(|(name, _)| Some((name.clone(), question.constant(name)?))).collect()
    }

    /// Tells one result from the others.
    pub fn title(&self, question: &Question) -> String {
        with_constants(question.label(), &self.point(question))
    }
}

/// `N=3, p=0.5`, with this separator.
fn assignments(constants: &[(String, Value)], separator: &str) -> String {
    constants
        .iter()
        .map(|(name, value)| format!("{name}={}", number::value(*value)))
        .collect::<Vec<_>>()
        .join(separator)
}

fn with_constants(text: &str, constants: &[(String, Value)]) -> String {
    if constants.is_empty() { text.to_owned() } else { format!("{text} with {}", assignments(constants, ", ")) }
}

/// The name that a method, a guarantee or a bound has in every format.
fn keyword(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
}

impl Query {
    /// What the value is, for the title of an axis or a column.
    pub fn noun(&self) -> &'static str {
        match self {
            _ if self.ty() == Type::Bool => "truth",
            Self::Operator(operator) => match operator.quantity {
                Quantity::Probability(_) | Quantity::LongRunShare(_) => "probability",
                _ => "expected reward",
            },
            Self::Filter(filter) if !matches!(filter.op, FilterOp::Sum | FilterOp::Count) => filter.query.noun(),
            _ => "value",
        }
    }
}

impl Outcome {
    /// The two ends of a range, named `min` and `max`; or else the outcome itself, unnamed.
    pub(crate) fn parts(&self) -> Vec<(Option<&'static str>, &Self)> {
        match &self.answer {
            Answer::Range(least, greatest) => vec![(Some("min"), least), (Some("max"), greatest)],
            _ => vec![(None, self)],
        }
    }

    /// Its own warnings, and those of the ends of a range.
    pub fn all_warnings(&self) -> impl Iterator<Item = &Remark> {
        let ends = self.parts().into_iter().filter(|(end, _)| end.is_some());
        self.remarks.iter().chain(ends.flat_map(|(_, end)| &end.remarks)).filter(|remark| remark.is_warning())
    }

    fn notes(&self) -> impl Iterator<Item = &Remark> {
        self.remarks.iter().filter(|remark| !remark.is_warning())
    }
}
