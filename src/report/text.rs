//! Results for people: a paragraph for each, or one table for ranges of constants.

use super::number::{self, Rounding, counted};
use super::table::{self, TextTable};
use super::{Layout, Question, Writer, keyword, with_constants};
use crate::error::{Result, Setting, Spelling};
use crate::method::{Answer, Bound, Guarantee, Outcome, Remark};

/// Under a table, where each row may bring notes of its own.
const MOST_NOTES: usize = 8;

pub struct Text {
    layout: Layout,
    seed: u64,
    table: Option<TextTable>,
    /// The meaning of the terms used so far, each once.
    legend: Vec<String>,
    /// The notes of a table's rows, each once.
    notes: Vec<String>,
    simulated: bool,
}

impl Text {
    pub fn new(layout: &Layout, seed: u64) -> Self {
        let columns = [("value", 15), ("interval", 26), ("guarantee", 10), ("method", 0)];
        let table = layout.ranges().next().map(|_| TextTable::keyed(layout, &columns));
        Self { layout: layout.clone(), seed, table, legend: Vec::new(), notes: Vec::new(), simulated: false }
    }

    fn remember(&mut self, question: &Question, outcome: &Outcome) {
        let mut notes: Vec<_> = outcome.notes().collect();
        for (end, part) in outcome.parts() {
            self.simulated |= part.guarantee != Guarantee::Exact || part.paths > 0;
            for meaning in [guarantee_meaning(part), bound_meaning(part.bound)].into_iter().flatten() {
                if !self.legend.contains(&meaning) {
                    self.legend.push(meaning);
                }
            }
            notes.extend(end.iter().flat_map(|_| part.notes()));
        }
        for note in notes.into_iter().filter(|_| self.table.is_some()).map(|note| note.spelled(self.layout.spelling)) {
            if self.notes.len() <= MOST_NOTES && !self.notes.iter().any(|known| known.ends_with(&note)) {
                self.notes.push(format!("note: {}: {note}", self.layout.title(question)));
            }
        }
    }
}

impl Writer<Outcome> for Text {
    fn begin(&mut self) -> String {
        self.table.as_ref().map(|table| table::caption(&self.layout) + &table.header()).unwrap_or_default()
    }

    fn result(&mut self, question: &Question, result: &Result<Outcome>) -> String {
        if let Ok(outcome) = result {
            self.remember(question, outcome);
        }
        let key = table::key(&self.layout, question);
        match (&self.table, result) {
            (Some(table), Ok(outcome)) => outcome
                .parts()
                .into_iter()
                .map(|(end, part)| table.row(&[&key[..], &cells(end, part)].concat()))
                .collect(),
            (Some(table), Err(_)) => table.row(&[key, vec!["error".to_owned()]].concat()),
            (None, Ok(outcome)) => {
                format!(
                    "{}\n{}\n",
                    with_constants(&question.heading(), &question.constants),
                    paragraph(outcome, self.layout.spelling)
                )
            }
            (None, Err(_)) => String::new(),
        }
    }

    fn end(&mut self) -> String {
        let mut lines = std::mem::take(&mut self.notes);
        if let Some(beyond) = lines.get_mut(MOST_NOTES) {
            "The JSON format has the notes of every result.".clone_into(beyond);
        }
        lines.append(&mut self.legend);
        lines.extend(self.simulated.then(|| how_to_repeat(self.layout.spelling, self.seed)));
        let gap = if self.table.is_some() && !lines.is_empty() { "\n" } else { "" };
        lines.iter().fold(gap.to_owned(), |text, line| text + line + "\n")
    }
}

pub fn how_to_repeat(spelling: Spelling, seed: u64) -> String {
    format!("{} repeats this run.", spelling(Setting::Seed, Some(&seed.to_string())))
}

fn guarantee_meaning(outcome: &Outcome) -> Option<String> {
    let confidence = outcome.confidence.map_or("the stated".to_owned(), number::percent);
    match outcome.guarantee {
        Guarantee::Exact => interval(outcome)
            .filter(|_| outcome.number().is_some())
            .map(|_| "exact: no chance is involved; +/- bounds the numerical error.".to_owned()),
        Guarantee::Sound => Some(format!(
            "sound: the interval covers the true value with at least {confidence} confidence, at any sample size."
        )),
        Guarantee::Asymptotic => Some(format!(
            "asymptotic: the confidence tends to {confidence} as paths grow many; rare, large values can make it less."
        )),
    }
}

fn bound_meaning(bound: Bound) -> Option<String> {
    let (extreme, side) = match bound {
        Bound::TwoSided => return None,
        Bound::Lower => ("maximum", "higher"),
        Bound::Upper => ("minimum", "lower"),
    };
    Some(format!(
        "{} bound: the interval is that of the best scheduler or initial state found; the true {extreme} may be {side}.",
        keyword(bound)
    ))
}

/// The value, with the digits that its interval warrants.
pub fn value(outcome: &Outcome) -> String {
    match &outcome.answer {
        Answer::Number(value) if outcome.guarantee == Guarantee::Exact => number::exact(*value),
        Answer::Number(value) => Rounding::of(outcome.interval).nearest(*value),
        Answer::Integer(value) => value.to_string(),
        Answer::Truth(value) => value.to_string(),
        Answer::Undecided => "undecided".to_owned(),
        Answer::Range(least, greatest) => format!("{} to {}", value(least), value(greatest)),
    }
}

/// `None` where it would only repeat the value.
pub fn interval(outcome: &Outcome) -> Option<String> {
    let (low, high) = outcome.interval?;
    match outcome.number() {
        Some(value) if outcome.guarantee == Guarantee::Exact => number::numerical_error(value, (low, high)),
        Some(_) if low == high => None,
        None if outcome.guarantee == Guarantee::Exact => {
            Some(format!("[{}, {}]", number::exact(low), number::exact(high)))
        }
        _ => Some(Rounding::of(outcome.interval).interval((low, high))),
    }
}

/// `sound, lower bound`.
fn promise(outcome: &Outcome) -> String {
    match outcome.bound {
        Bound::TwoSided => keyword(outcome.guarantee),
        side => format!("{}, {} bound", keyword(outcome.guarantee), keyword(side)),
    }
}

/// What is known beside the interval.
fn further_bounds(outcome: &Outcome) -> Option<String> {
    let rounding = Rounding::of(outcome.interval);
    let at_least = outcome.at_least.map(|bound| format!("at least {}", rounding.down(bound)));
    let at_most = outcome.at_most.map(|bound| format!("at most {}", rounding.up(bound)));
    at_least.into_iter().chain(at_most).reduce(|low, high| format!("{low} and {high}"))
}

/// The method, and the work that it took.
fn effort(outcome: &Outcome) -> String {
    let mut parts = vec![keyword(outcome.method)];
    parts.extend(outcome.states.map(|states| counted(states, "state")));
    parts.extend((outcome.paths > 0).then(|| counted(outcome.paths, "path")));
    parts.extend((outcome.undecided > 0).then(|| format!("{} undecided", number::grouped(outcome.undecided))));
    parts.join(", ")
}

fn cells(end: Option<&str>, outcome: &Outcome) -> [String; 4] {
    let value = end.map_or_else(|| value(outcome), |end| format!("{end} {}", value(outcome)));
    let effort =
        further_bounds(outcome).into_iter().fold(effort(outcome), |effort, bounds| format!("{effort}; {bounds}"));
    [value, interval(outcome).unwrap_or_default(), promise(outcome), effort]
}

/// The value, its interval and what that promises. `end` names the end of a range.
pub fn statement(end: Option<&str>, outcome: &Outcome) -> String {
    let mut line = end.map(|end| format!("{end}: ")).unwrap_or_default() + &value(outcome);
    if let Some(interval) = interval(outcome) {
        line += match (outcome.number(), outcome.guarantee) {
            (None, _) if outcome.answer == Answer::Undecided => ": the value is in ",
            (None, _) => ": the value tested is in ",
            (_, Guarantee::Exact) => " ",
            _ => " in ",
        };
        line += &interval;
    }
    line.extend(outcome.confidence.map(|confidence| format!(" with {} confidence", number::percent(confidence))));
    format!("{line} ({})", promise(outcome))
}

/// The method, its work and its time.
pub fn cost(outcome: &Outcome) -> String {
    let steps = if outcome.steps > 0 { format!(", {}", counted(outcome.steps, "step")) } else { String::new() };
    format!("{}{steps}, {}", effort(outcome), number::seconds(outcome.seconds))
}

fn paragraph(outcome: &Outcome, spelling: Spelling) -> String {
    let noted = |note: &Remark| format!("note: {}", note.spelled(spelling));
    let mut lines = Vec::new();
    for (end, part) in outcome.parts() {
        lines.push(statement(end, part));
        lines.extend(further_bounds(part).map(|bounds| format!("the true value is {bounds}")));
        lines.extend(part.notes().map(noted));
    }
    if matches!(outcome.answer, Answer::Range(..)) {
        lines.extend(outcome.notes().map(noted));
    }
    lines.push(cost(outcome));
    lines.iter().map(|line| format!("  {line}\n")).collect()
}
