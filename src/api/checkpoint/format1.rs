//! The results in checkpoints of format 1. Postcard knows fields and variants by position, so these types must not change.

use std::sync::Arc;

use ciborium::Value as Cbor;
use serde::{Deserialize, Serialize};

use crate::method::initial::Profile;
use crate::method::remark::Worded;
use crate::method::validate::{self, Coverage, Verdict};
use crate::method::{self, Bound, Details, Guarantee, Method, Remark};
use crate::model::{self, VariableId, scheduler};

/// The code of a remark that was stored without one.
const UNCODED: &str = "uncoded";

#[derive(Serialize, Deserialize)]
pub struct Comparison {
    estimate: Outcome,
    exact: Outcome,
    verdict: Verdict,
    gap: Option<f64>,
    scheduler_value: Option<f64>,
    coverage: Option<Coverage>,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    answer: Answer,
    interval: Option<(f64, f64)>,
    method: Method,
    guarantee: Guarantee,
    bound: Bound,
    confidence: Option<f64>,
    paths: u64,
    steps: u64,
    undecided: u64,
    at_least: Option<f64>,
    at_most: Option<f64>,
    states: Option<u64>,
    seconds: f64,
    warnings: Vec<String>,
    notes: Vec<String>,
    details: Vec<(String, Detail)>,
    scheduler: Option<Scheduler>,
    profile: Option<Profile>,
}

#[derive(Serialize, Deserialize)]
enum Answer {
    Number(f64),
    Integer(i64),
    Truth(bool),
    Undecided,
    Range(Box<Outcome>, Box<Outcome>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Value {
    Bool(bool),
    Int(i32),
    Real(f64),
}

#[derive(Serialize, Deserialize)]
enum Detail {
    Value(Value),
    Count(u64),
    Text(String),
    List(Vec<Detail>),
    Record(Vec<(String, Detail)>),
}

#[derive(Serialize, Deserialize)]
struct Scheduler {
    identity: u64,
    view: View,
    remembers: bool,
    ranks: Vec<u8>,
    table: Option<(View, Vec<(u64, u32)>)>,
}

#[derive(Serialize, Deserialize)]
struct View {
    variables: Vec<VariableId>,
    step: bool,
    progress: bool,
}

impl From<Comparison> for validate::Comparison {
    fn from(Comparison { estimate, exact, verdict, gap, scheduler_value, coverage }: Comparison) -> Self {
        Self { estimate: estimate.into(), exact: exact.into(), verdict, gap, scheduler_value, coverage }
    }
}

impl From<Outcome> for method::Outcome {
    fn from(old: Outcome) -> Self {
        let answer = match old.answer {
            Answer::Number(value) => method::Answer::Number(value),
            Answer::Integer(value) => method::Answer::Integer(value),
            Answer::Truth(value) => method::Answer::Truth(value),
            Answer::Undecided => method::Answer::Undecided,
            Answer::Range(least, greatest) => {
                method::Answer::Range(Box::new((*least).into()), Box::new((*greatest).into()))
            }
        };
        let worded = |text: String| Worded { code: UNCODED.to_owned(), text: text.into() };
        let warnings = old.warnings.into_iter().map(worded).map(Remark::warning);
        Self {
            interval: old.interval,
            bound: old.bound,
            confidence: old.confidence,
            paths: old.paths,
            steps: old.steps,
            undecided: old.undecided,
            at_least: old.at_least,
            at_most: old.at_most,
            states: old.states,
            seconds: old.seconds,
            remarks: warnings.chain(old.notes.into_iter().map(worded).map(Remark::note)).collect(),
            details: details(&old.details),
            scheduler: old.scheduler.map(|scheduler| Arc::new(scheduler.into())),
            profile: old.profile,
            ..Self::new(answer, old.method, old.guarantee)
        }
    }
}

impl From<Scheduler> for scheduler::Scheduler {
    fn from(old: Scheduler) -> Self {
        let view = |View { variables, step, progress }| scheduler::View { variables, step, progress };
        let table = old
            .table
            .map(|(seen, choices)| scheduler::Table { view: view(seen), choices: choices.into_iter().collect() });
        Self {
            identity: old.identity,
            view: view(old.view),
            remembers: old.remembers,
            ranks: old.ranks,
            table,
            scores: None,
        }
    }
}

/// Format 1 kept these as a tree with the names of the JSON result, which are also those of the fields of `Details`.
fn details(fields: &[(String, Detail)]) -> Details {
    typed_record(fields).deserialized().unwrap_or_default()
}

fn typed_record(fields: &[(String, Detail)]) -> Cbor {
    let field = |(name, detail): &(String, Detail)| {
        let typed = match (name.as_str(), detail) {
            ("initial_state", Detail::Record(values)) => {
                let value = |(name, detail): &(String, Detail)| match *detail {
                    Detail::Value(Value::Bool(truth)) => Some((name.clone(), model::Value::Bool(truth))),
                    Detail::Value(Value::Int(integer)) => Some((name.clone(), model::Value::Int(integer.into()))),
                    _ => None,
                };
                Cbor::serialized(&values.iter().filter_map(value).collect::<Vec<_>>()).expect("plain data serialises")
            }
            // A way's own parameters or levels stood beside its name and its share.
            ("ways", Detail::List(ways)) => {
                let way = |way| {
                    let fields = tree(way).into_map().unwrap_or_default();
                    Cbor::Map([fields.clone(), vec![("tuning".into(), Cbor::Map(fields))]].concat())
                };
                Cbor::Array(ways.iter().map(way).collect())
            }
            _ => tree(detail),
        };
        (name.as_str().into(), typed)
    };
    Cbor::Map(fields.iter().map(field).collect())
}

fn tree(detail: &Detail) -> Cbor {
    match detail {
        Detail::Value(Value::Bool(value)) => (*value).into(),
        Detail::Value(Value::Int(value)) => (*value).into(),
        Detail::Value(Value::Real(value)) => (*value).into(),
        Detail::Count(count) => (*count).into(),
        Detail::Text(text) => text.as_str().into(),
        Detail::List(items) => Cbor::Array(items.iter().map(tree).collect()),
        Detail::Record(fields) => typed_record(fields),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_numbered<T: Serialize>(variants: &[T]) {
        let numbers = variants.iter().map(|variant| postcard::to_stdvec(variant).unwrap()[0]);
        assert!(numbers.eq(0..variants.len() as u8));
    }

    #[test]
    fn the_details_of_rare_events_and_initial_states_are_kept() {
        let record = |fields: Vec<(&str, Detail)>| {
            fields.into_iter().map(|(name, detail)| (name.to_owned(), detail)).collect::<Vec<_>>()
        };
        let real = |value| Detail::Value(Value::Real(value));
        let levels =
            || Detail::List(vec![Detail::Record(record(vec![("above", real(f64::INFINITY)), ("passing", real(0.5))]))]);
        let way = record(vec![("name", Detail::Text("x=1".into())), ("share", real(1.0)), ("levels", levels())]);
        let state = Detail::Record(record(vec![("x", Detail::Value(Value::Int(3)))]));
        let kept = details(&record(vec![
            ("levels", levels()),
            ("ways", Detail::List(vec![Detail::Record(way)])),
            ("initial_state", state),
        ]));
        assert_eq!(kept.levels.as_ref().map(|levels| (levels[0].above, levels[0].passing)), Some((f64::INFINITY, 0.5)));
        assert_eq!(
            kept.ways.map(|ways| (ways[0].name.clone(), ways[0].tuning.levels.clone())),
            Some(("x=1".into(), kept.levels))
        );
        assert_eq!(kept.initial_state, Some(vec![("x".into(), model::Value::Int(3))]));
    }

    /// The fixtures hold only some of the variants.
    #[test]
    fn variants_keep_their_positions() {
        use Method::*;
        assert_numbered(&[Auto, MonteCarlo, ImportanceSampling, CrossEntropy, Splitting, Exact]);
        assert_numbered(&[Guarantee::Exact, Guarantee::Sound, Guarantee::Asymptotic]);
        assert_numbered(&[Bound::TwoSided, Bound::Lower, Bound::Upper]);
        assert_numbered(&[Verdict::Agree, Verdict::Undecided, Verdict::NotSimulated, Verdict::Disagree]);
    }
}
