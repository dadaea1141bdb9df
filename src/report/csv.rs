//! Results as one RFC 4180 table.

use std::marker::PhantomData;

use super::{Layout, Question, Writer, keyword, number};
use crate::error::{Result, Spelling};
use crate::method::{Answer, Outcome};

/// A result that has a tabular form.
pub trait Rows {
    const COLUMNS: &[&str];

    /// Each with a cell for every column.
    fn rows(&self, spelling: Spelling) -> Vec<Vec<String>>;
}

pub struct Csv<T> {
    constants: Vec<String>,
    seed: u64,
    spelling: Spelling,
    results: PhantomData<T>,
}

impl<T> Csv<T> {
    pub fn new(layout: &Layout, seed: u64) -> Self {
        Self {
            constants: layout.constants.iter().map(|(name, _)| name.clone()).collect(),
            seed,
            spelling: layout.spelling,
            results: PhantomData,
        }
    }
}

impl<T: Rows> Writer<T> for Csv<T> {
    fn begin(&mut self) -> String {
        let (before, after) = (["name", "property"], [T::COLUMNS, &["seed", "error"]].concat());
        let taken = |name: &str| before.contains(&name) || after.contains(&name);
        let constants: Vec<_> = self
            .constants
            .iter()
            .map(|name| if taken(name) { format!("const {name}") } else { name.clone() })
            .collect();
        record(before.into_iter().chain(constants.iter().map(String::as_str)).chain(after.iter().copied()))
    }

    fn result(&mut self, question: &Question, result: &Result<T>) -> String {
        let mut before = vec![text(question.name.as_deref().unwrap_or_default()), text(&question.text)];
        before.extend(self.constants.iter().map(|name| question.constant(name).map(number::value).unwrap_or_default()));
        let (rows, error) = match result {
            Ok(result) => (result.rows(self.spelling), String::new()),
            Err(error) => (vec![vec![String::new(); T::COLUMNS.len()]], text(error.spelled(self.spelling).message())),
        };
        let after = [self.seed.to_string(), error];
        rows.iter().map(|row| record(before.iter().chain(row).chain(&after))).collect()
    }

    fn end(&mut self) -> String {
        String::new()
    }
}

impl Rows for Outcome {
    const COLUMNS: &[&str] = &[
        "value",
        "low",
        "high",
        "confidence",
        "guarantee",
        "bound",
        "at_least",
        "at_most",
        "range",
        "method",
        "paths",
        "steps",
        "undecided",
        "states",
        "seconds",
        "warnings",
    ];

    fn rows(&self, spelling: Spelling) -> Vec<Vec<String>> {
        let warnings =
            text(&self.all_warnings().map(|warning| warning.spelled(spelling)).collect::<Vec<_>>().join("; "));
        let row = |(end, part): (Option<&str>, &Self)| {
            vec![
                answer(&part.answer),
                optional(part.interval.map(|(low, _)| low)),
                optional(part.interval.map(|(_, high)| high)),
                optional(part.confidence),
                keyword(part.guarantee),
                keyword(part.bound),
                optional(part.at_least),
                optional(part.at_most),
                end.unwrap_or_default().to_owned(),
                keyword(part.method),
                part.paths.to_string(),
                part.steps.to_string(),
                part.undecided.to_string(),
                part.states.map(|count| count.to_string()).unwrap_or_default(),
                format!("{:.6}", self.seconds),
                warnings.clone(),
            ]
        };
        self.parts().into_iter().map(row).collect()
    }
}

/// Empty if there is no single value.
pub fn answer(answer: &Answer) -> String {
    match answer {
        Answer::Number(value) => number::shortest(*value),
        Answer::Integer(value) => value.to_string(),
        Answer::Truth(value) => value.to_string(),
        Answer::Undecided | Answer::Range(..) => String::new(),
    }
}

pub fn optional(value: Option<f64>) -> String {
    value.map(number::shortest).unwrap_or_default()
}

/// A cell that a spreadsheet will not take for a formula.
pub fn text(cell: &str) -> String {
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{cell}") } else { cell.to_owned() }
}

/// One line, with its end.
pub fn record(cells: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells).expect("memory takes any record");
    String::from_utf8_lossy(&writer.into_inner().expect("memory takes any record")).into_owned()
}
