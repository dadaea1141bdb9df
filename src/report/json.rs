//! Results as one JSON document, with a line for each.

use serde_json::{Map, Value as Tree, json};

use super::{Layout, Question, Writer, keyword, number};
use crate::error::{Result, Spelling};
use crate::method::details::{SchedulerSummary, SplittingLevel, UniformValue, Way};
use crate::method::{Answer, Details, Outcome, Remark};
use crate::model::Value;

/// Fields may be added to a format. Its number changes if one is removed or changes its meaning.
const FORMAT: u32 = 1;

pub type Object = Map<String, Tree>;

/// A result that has a JSON form.
pub trait Fields {
    fn fields(&self, spelling: Spelling) -> Object;
}

pub struct Json {
    seed: u64,
    spelling: Spelling,
    empty: bool,
}

impl Json {
    pub fn new(layout: &Layout, seed: u64) -> Self {
        Self { seed, spelling: layout.spelling, empty: true }
    }
}

impl<T: Fields> Writer<T> for Json {
    fn begin(&mut self) -> String {
        format!("{{\"format\": {FORMAT}, \"seed\": {}, \"results\": [", self.seed)
    }

    fn result(&mut self, question: &Question, result: &Result<T>) -> String {
        let constants = values(&question.constants);
        let mut fields = object(json!({"name": question.name, "property": question.text, "constants": constants}));
        match result {
            Ok(result) => fields.extend(result.fields(self.spelling)),
            Err(error) => {
                fields.insert("error".to_owned(), error.spelled(self.spelling).message().into());
                fields.insert("error_kind".to_owned(), keyword(error.kind()).into());
                if let Some(place) = error.location() {
                    let place = json!({"file": place.file, "line": place.line, "column": place.column});
                    fields.insert("location".to_owned(), place);
                }
            }
        }
        let separator = if std::mem::take(&mut self.empty) { "" } else { "," };
        format!("{separator}\n  {}", Tree::Object(fields))
    }

    fn end(&mut self) -> String {
        "\n]}\n".to_owned()
    }
}

impl Fields for Outcome {
    fn fields(&self, spelling: Spelling) -> Object {
        let (answer, content) = match &self.answer {
            Answer::Number(value) => ("value", real(*value)),
            Answer::Integer(value) => ("value", json!(value)),
            Answer::Truth(value) => ("value", json!(value)),
            Answer::Undecided => ("value", Tree::Null),
            Answer::Range(least, greatest) => {
                ("range", json!({"min": least.fields(spelling), "max": greatest.fields(spelling)}))
            }
        };
        let interval = self.interval.or(self.number().map(|value| (value, value))).filter(|_| answer == "value");
        let warnings = || self.remarks.iter().filter(|remark| remark.is_warning());
        let fields = [
            ("method", Some(keyword(self.method).into())),
            (answer, Some(content)),
            ("interval", interval.map(|(low, high)| json!([real(low), real(high)]))),
            ("confidence", self.confidence.map(real)),
            ("guarantee", Some(keyword(self.guarantee).into())),
            ("bound", Some(keyword(self.bound).into())),
            ("at_least", self.at_least.map(real)),
            ("at_most", self.at_most.map(real)),
            ("paths", Some(self.paths.into())),
            ("steps", Some(self.steps.into())),
            ("undecided", Some(self.undecided.into())),
            ("states", self.states.map(Tree::from)),
            ("seconds", Some(real(self.seconds))),
            ("warnings", Some(warnings().map(|warning| warning.spelled(spelling)).collect())),
            ("warning_codes", Some(warnings().map(Remark::code).collect())),
            ("notes", Some(self.notes().map(|note| note.spelled(spelling)).collect())),
            ("note_codes", Some(self.notes().map(Remark::code).collect())),
        ];
        present(fields).chain(details(&self.details)).collect()
    }
}

fn present<const N: usize>(fields: [(&'static str, Option<Tree>); N]) -> impl Iterator<Item = (String, Tree)> {
    fields.into_iter().filter_map(|(name, field)| Some((name.to_owned(), field?)))
}

fn details(all: &Details) -> Object {
    // With every field named, a new one cannot be forgotten.
    let Details {
        transitions,
        initial_states,
        horizon,
        target_probability_at_least,
        scheduler,
        uniform,
        initial_state,
        diagnostics,
        parameters,
        levels,
        ways,
        variance_reduction,
    } = all;
    let summary = |summary: &SchedulerSummary| {
        object(json!(summary)).into_iter().filter(|(_, field)| !field.is_null()).collect::<Tree>()
    };
    let baseline = |UniformValue { value, standard_error, paths }| json!({"value": real(value), "standard_error": real(standard_error), "paths": paths});
    let level = |level: &SplittingLevel| json!({"above": real(level.above), "passing": real(level.passing)});
    let way = |way: &Way| {
        object(json!({"name": way.name, "share": real(way.share)}))
            .into_iter()
            .chain(details(&way.tuning))
            .collect::<Tree>()
    };
    let fields = [
        ("transitions", transitions.map(Tree::from)),
        ("initial_states", initial_states.map(Tree::from)),
        ("horizon", horizon.map(real)),
        ("target_probability_at_least", target_probability_at_least.map(real)),
        ("diagnostics", diagnostics.map(|diagnostics| json!(diagnostics))),
        ("parameters", parameters.as_ref().map(|parameters| json!(parameters))),
        ("levels", levels.as_ref().map(|levels| levels.iter().map(level).collect())),
        ("ways", ways.as_ref().map(|ways| ways.iter().map(way).collect())),
        ("variance_reduction", variance_reduction.map(real)),
        ("scheduler", scheduler.as_ref().map(summary)),
        ("uniform", uniform.map(baseline)),
        ("initial_state", initial_state.as_deref().map(values)),
    ];
    present(fields).collect()
}

pub fn object(tree: Tree) -> Object {
    if let Tree::Object(fields) = tree { fields } else { Object::new() }
}

/// JSON has no number that is not finite, so those become strings.
pub fn real(value: f64) -> Tree {
    if value.is_finite() { json!(value + 0.0) } else { number::shortest(value).into() }
}

fn value(value: Value) -> Tree {
    match value {
        Value::Bool(value) => value.into(),
        Value::Int(value) => value.into(),
        Value::Real(value) => real(value),
    }
}

fn values(named: &[(String, Value)]) -> Tree {
    named.iter().map(|(name, given)| (name.clone(), value(*given))).collect()
}
