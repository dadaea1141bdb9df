//! Results as one JSON document, with a line for each.

use serde_json::{Map, Value as Tree, json};

use super::{Question, Report, keyword, number};
use crate::error::Result;
use crate::method::{Answer, Detail, Outcome};
use crate::model::Value;

/// Fields may be added to a format. Its number changes if one is removed or changes its meaning.
const FORMAT: u32 = 1;

pub type Object = Map<String, Tree>;

/// A result that has a JSON form.
pub trait Fields {
    fn fields(&self) -> Object;
}

pub struct Json {
    seed: u64,
    empty: bool,
}

impl Json {
    pub fn new(seed: u64) -> Self {
        Self { seed, empty: true }
    }
}

impl<T: Fields> Report<T> for Json {
    fn begin(&mut self) -> String {
        format!("{{\"format\": {FORMAT}, \"seed\": {}, \"results\": [", self.seed)
    }

    fn result(&mut self, question: &Question, result: &Result<T>) -> String {
        let constants: Object = question.constants.iter().map(|(name, given)| (name.clone(), value(*given))).collect();
        let mut fields = object(json!({"name": question.name, "property": question.text, "constants": constants}));
        match result {
            Ok(result) => fields.extend(result.fields()),
            Err(error) => {
                fields.insert("error".to_owned(), error.message().into());
                if let Some(place) = &error.problems()[0].location {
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
    fn fields(&self) -> Object {
        let (answer, content) = match &self.answer {
            Answer::Number(value) => ("value", real(*value)),
            Answer::Integer(value) => ("value", json!(value)),
            Answer::Truth(value) => ("value", json!(value)),
            Answer::Undecided => ("value", Tree::Null),
            Answer::Range(least, greatest) => ("range", json!({"min": least.fields(), "max": greatest.fields()})),
        };
        let interval = self.interval.or(self.number().map(|value| (value, value))).filter(|_| answer == "value");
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
            ("warnings", Some(json!(self.warnings))),
            ("notes", Some(json!(self.notes))),
        ];
        let mut fields: Object =
            fields.into_iter().filter_map(|(name, field)| Some((name.to_owned(), field?))).collect();
        for (name, content) in &self.details {
            fields.entry(name).or_insert_with(|| detail(content));
        }
        fields
    }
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

fn detail(content: &Detail) -> Tree {
    match content {
        Detail::Value(content) => value(*content),
        Detail::Count(count) => json!(count),
        Detail::Text(text) => json!(text),
        Detail::List(items) => items.iter().map(detail).collect(),
        Detail::Record(fields) => fields.iter().map(|(name, field)| (name.clone(), detail(field))).collect(),
    }
}
