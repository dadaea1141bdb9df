//! What the dialects of PRISM and Storm share.

use std::ffi::{OsStr, OsString};
use std::iter::Peekable;
use std::slice::Iter;

use super::args::flag;
use crate::cli::invalid;
use crate::report::error::printable;
use crate::{Error, Method, Options, Outcome, Result};

/// Arguments whose long switches may have one dash, which clap cannot read.
pub struct Words<'a> {
    rest: Peekable<Iter<'a, OsString>>,
    /// The last switch, as it was written.
    switch: &'a str,
}

pub enum Word<'a> {
    /// Without its dashes.
    Switch(&'a str),
    Operand(&'a OsStr),
}

impl<'a> Words<'a> {
    pub fn new(arguments: &'a [OsString]) -> Self {
        Self { rest: arguments.iter().peekable(), switch: "" }
    }

    pub fn next(&mut self) -> Option<Word<'a>> {
        let word = self.rest.next()?;
        let Some(switch) = as_switch(word) else { return Some(Word::Operand(word)) };
        self.switch = switch;
        Some(Word::Switch(switch.trim_start_matches('-')))
    }

    pub fn operand(&mut self) -> Result<&'a OsStr> {
        self.rest.next().map(OsString::as_os_str).ok_or_else(|| self.complain("needs a value"))
    }

    pub fn text(&mut self) -> Result<String> {
        self.operand().map(|word| word.to_string_lossy().into_owned())
    }

    /// The next word, unless it is a switch.
    pub fn optional_text(&mut self) -> Option<String> {
        self.rest.next_if(|word| as_switch(word).is_none()).map(|word| word.to_string_lossy().into_owned())
    }

    pub fn parsed<T>(&mut self, parse: impl Fn(&str) -> Result<T, String>) -> Result<T> {
        let text = self.text()?;
        parse(&text).map_err(|cause| self.complain(&format!("cannot be \"{text}\": {cause}")))
    }

    pub fn unsupported(&self) -> Error {
        self.complain("is unknown, or not supported by Refract").advising("-help lists the switches")
    }

    fn complain(&self, cause: &str) -> Error {
        invalid(format!("the switch {} {cause}", self.switch))
    }
}

fn as_switch(word: &OsStr) -> Option<&str> {
    word.to_str().filter(|word| word.len() > 1 && word.starts_with('-'))
}

/// Whether a list of names, with blanks between them, has this one.
pub fn listed(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|listed| listed == name)
}

/// The tightest relative error that doubles let the exact engine certify on most models.
pub const TIGHTEST_PRECISION: f64 = 1e-10;

/// A threshold of convergence is taken as a certified error, if it asks for more than the default gives.
pub fn exact_options(precision: Option<f64>) -> Options {
    let relative = precision.filter(|&error| error < 1e-6).map(|error| error.max(TIGHTEST_PRECISION));
    let mut options = Options::default();
    (options.method, options.relative) = (Method::Exact, relative);
    options
}

/// A line for each problem. Both tools print theirs on standard output.
pub fn error_lines(prefix: &str, error: &Error) -> String {
    error.spelled(flag).to_string().lines().map(|line| format!("{prefix}: {}\n", printable(line))).collect()
}

pub fn banner(tool: &str) -> String {
    format!("Refract {}, taking the arguments of {tool}\n", env!("CARGO_PKG_VERSION"))
}

/// Of a state space.
pub struct Size {
    pub states: u64,
    pub initial_states: u64,
    pub transitions: u64,
}

/// What the exact engine built for an outcome.
pub fn size(outcome: &Outcome) -> Option<Size> {
    let (initial_states, transitions) = outcome.details.initial_states.zip(outcome.details.transitions)?;
    Some(Size { states: outcome.states?, initial_states, transitions })
}
