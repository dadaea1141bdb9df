//! What `refract validate` found, in each format.

use serde_json::json;

use super::csv::{self, Rows, optional};
use super::json::{Fields, Object, object, real};
use super::number::{self, Rounding, counted};
use super::table::{self, TextTable};
use super::{Layout, Question, Writer, keyword, text, with_constants};
use crate::error::{Result, Spelling};
use crate::method::validate::{Comparison, Coverage, Verdict};

impl Fields for Comparison {
    fn fields(&self, spelling: Spelling) -> Object {
        let coverage =
            |Coverage { runs, covered, required }| json!({"runs": runs, "covered": covered, "required": required});
        let mut fields = object(json!({
            "verdict": self.verdict,
            "estimate": self.estimate.fields(spelling),
            "exact": self.exact.fields(spelling),
            "gap": self.gap.map(real),
            "scheduler_value": self.scheduler_value.map(real),
            "coverage": self.coverage.map(coverage),
        }));
        fields.retain(|_, field| !field.is_null());
        fields
    }
}

impl Rows for Comparison {
    const COLUMNS: &[&str] = &[
        "verdict",
        "value",
        "low",
        "high",
        "confidence",
        "bound",
        "range",
        "exact",
        "gap",
        "scheduler_value",
        "runs",
        "covered",
        "required",
        "seconds",
        "exact_seconds",
    ];

    fn rows(&self, _: Spelling) -> Vec<Vec<String>> {
        let (estimates, exact) = (self.estimate.parts(), self.exact.parts());
        let covering = |count: fn(Coverage) -> u64| self.coverage.map(|all| count(all).to_string()).unwrap_or_default();
        let row = |index: usize| {
            let ((end, estimate), (exact_end, exact)) =
                (estimates[index % estimates.len()], exact[index % exact.len()]);
            vec![
                keyword(self.verdict),
                csv::answer(&estimate.answer),
                optional(estimate.interval.map(|(low, _)| low)),
                optional(estimate.interval.map(|(_, high)| high)),
                optional(estimate.confidence),
                keyword(estimate.bound),
                end.or(exact_end).unwrap_or_default().to_owned(),
                csv::answer(&exact.answer),
                optional(self.gap),
                optional(self.scheduler_value),
                covering(|all| all.runs),
                covering(|all| all.covered),
                covering(|all| all.required),
                format!("{:.6}", self.estimate.seconds),
                format!("{:.6}", self.exact.seconds),
            ]
        };
        (0..estimates.len().max(exact.len())).map(row).collect()
    }
}

/// A paragraph for each comparison, or one table for ranges of constants.
pub struct Text {
    layout: Layout,
    seed: u64,
    table: Option<TextTable>,
    verdicts: Vec<Verdict>,
}

impl Text {
    pub fn new(layout: &Layout, seed: u64) -> Self {
        let columns = [("estimate", 12), ("interval", 26), ("exact", 15), ("times", 18), ("verdict", 0)];
        Self {
            layout: layout.clone(),
            seed,
            table: layout.ranges().next().map(|_| TextTable::keyed(layout, &columns)),
            verdicts: Vec::new(),
        }
    }
}

impl Writer<Comparison> for Text {
    fn begin(&mut self) -> String {
        self.table.as_ref().map(|table| table::caption(&self.layout) + &table.header()).unwrap_or_default()
    }

    fn result(&mut self, question: &Question, result: &Result<Comparison>) -> String {
        self.verdicts.extend(result.as_ref().map(|comparison| comparison.verdict));
        let key = table::key(&self.layout, question);
        match (&self.table, result) {
            (Some(table), Ok(comparison)) => table.row(&[key, cells(comparison)].concat()),
            (Some(table), Err(_)) => table.row(&[key, vec!["error".to_owned()]].concat()),
            (None, Ok(comparison)) => {
                format!("{}\n{}\n", with_constants(&question.heading(), &question.constants), paragraph(comparison))
            }
            (None, Err(_)) => String::new(),
        }
    }

    fn end(&mut self) -> String {
        if self.verdicts.is_empty() {
            return String::new();
        }
        let tally = |verdict: Verdict| {
            let count = self.verdicts.iter().filter(|found| **found == verdict).count();
            (count > 0).then(|| format!("{count} {}", word(verdict)))
        };
        let tallies = [Verdict::Agree, Verdict::Disagree, Verdict::Undecided, Verdict::NotSimulated].map(tally);
        let tallies = tallies.into_iter().flatten().collect::<Vec<_>>().join(", ");
        let (gap, all) =
            (if self.table.is_some() { "\n" } else { "" }, counted(self.verdicts.len() as u64, "comparison"));
        format!("{gap}Of {all}: {tallies}.\n{}\n", text::how_to_repeat(self.layout.spelling, self.seed))
    }
}

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Agree => "agree",
        Verdict::Undecided => "undecided",
        Verdict::NotSimulated => "not simulated",
        Verdict::Disagree => "DISAGREE",
    }
}

/// The verdict, with what a search or repetition adds to it.
fn finding(comparison: &Comparison) -> String {
    let rounding = Rounding::of(comparison.estimate.interval);
    let gap = comparison.gap.map(|gap| format!("the gap to the optimum is {}", rounding.nearest(gap)));
    let scheduler =
        comparison.scheduler_value.map(|value| format!("the scheduler found has {}", number::significant(value, 7)));
    let coverage = comparison.coverage.map(|Coverage { runs, covered, required }| {
        format!("{covered} of {runs} intervals covered the exact value, and {required} must")
    });
    let parts = [gap, scheduler, coverage].into_iter().flatten();
    parts.fold(word(comparison.verdict).to_owned(), |text, part| format!("{text}; {part}"))
}

fn cells(comparison: &Comparison) -> Vec<String> {
    let Comparison { estimate, exact, .. } = comparison;
    let intervals: Vec<_> = estimate.parts().into_iter().filter_map(|(_, part)| text::interval(part)).collect();
    let times = format!("{}, {}", number::seconds(estimate.seconds), number::seconds(exact.seconds));
    vec![text::value(estimate), intervals.join(" "), text::value(exact), times, finding(comparison)]
}

fn paragraph(comparison: &Comparison) -> String {
    let Comparison { estimate, exact, .. } = comparison;
    let mut lines = Vec::new();
    if comparison.verdict != Verdict::NotSimulated {
        lines.extend(estimate.parts().into_iter().map(|(end, part)| ("simulated", text::statement(end, part))));
        lines.push(("", text::cost(estimate)));
    }
    lines.extend([("exact", text::value(exact)), ("", text::cost(exact)), ("verdict", finding(comparison))]);
    lines.iter().map(|(heading, line)| format!("  {heading:11}{line}\n")).collect()
}
