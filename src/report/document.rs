//! A document of results, written piece by piece.

use super::csv::{Csv, Rows};
use super::json::{Fields, Json};
use super::{Layout, Question, comparison, text};
use crate::error::Result;
use crate::method::Outcome;
use crate::method::validate::Comparison;

/// The form of a document of results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people: a paragraph for each result, or one table for ranges of constants. It leaves out warnings and errors.
    #[default]
    Text,
    /// One JSON document, with a line for each result.
    Json,
    /// One RFC 4180 table.
    Csv,
}

/// A document that is written as results arrive. Joined in order, the texts that its methods return are the whole of it.
pub struct Report<T>(Box<dyn Writer<T> + Send>);

impl<T: Finding> Report<T> {
    /// For the results of an experiment with this layout, under this seed.
    pub fn new(format: Format, layout: &Layout, seed: u64) -> Self {
        Self(match format {
            Format::Text => T::text(layout, seed),
            Format::Json => Box::new(Json::new(layout, seed)),
            Format::Csv => Box::new(Csv::new(layout, seed)),
        })
    }

    /// What comes before the first result.
    pub fn begin(&mut self) -> String {
        self.0.begin()
    }

    /// One result.
    pub fn result(&mut self, question: &Question, result: &Result<T>) -> String {
        self.0.result(question, result)
    }

    /// What comes after the last result.
    pub fn end(mut self) -> String {
        self.0.end()
    }
}

/// What a [`Report`] can show: an [`Outcome`] or a [`Comparison`]. No other type can have this trait.
pub trait Finding: Writable {
    /// The main outcome first, and each other with a word that tells it apart.
    fn outcomes(&self) -> Vec<(Option<&'static str>, &Outcome)>;
}

pub trait Writer<T> {
    fn begin(&mut self) -> String;
    fn result(&mut self, question: &Question, result: &Result<T>) -> String;
    fn end(&mut self) -> String;
}

pub trait Writable: Fields + Rows + Send + Sized + 'static {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Writer<Self> + Send>;
}

impl Finding for Outcome {
    fn outcomes(&self) -> Vec<(Option<&'static str>, &Outcome)> {
        vec![(None, self)]
    }
}

impl Writable for Outcome {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Writer<Self> + Send> {
        Box::new(text::Text::new(layout, seed))
    }
}

impl Finding for Comparison {
    fn outcomes(&self) -> Vec<(Option<&'static str>, &Outcome)> {
        vec![(None, &self.estimate), (Some("exact"), &self.exact)]
    }
}

impl Writable for Comparison {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Writer<Self> + Send> {
        Box::new(comparison::Text::new(layout, seed))
    }
}
