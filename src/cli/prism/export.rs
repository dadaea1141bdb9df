//! `-exportresults`.

use std::path::PathBuf;

use super::number::{bare, constant, constants, value};
use super::switches::output_file;
use super::title;
use crate::cli::args::flag;
use crate::report::{Layout, Question, csv};
use crate::{Outcome, Result, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    List,
    Matrix,
    Frame,
    Comment,
}

pub struct Export {
    /// `None` for standard output.
    pub file: Option<PathBuf>,
    form: Form,
    csv: bool,
}

/// One result.
pub struct Entry {
    question: Question,
    /// The constants that were given as ranges.
    point: Vec<(String, Value)>,
    value: String,
}

impl Entry {
    pub fn new(layout: &Layout, question: &Question, result: &Result<Outcome>) -> Self {
        let value = match result {
            Ok(outcome) => bare(value(&outcome.answer)),
            Err(error) => format!("Error: {}", error.spelled(flag).message()),
        };
        Self { question: question.clone(), point: layout.point(question), value }
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.point.iter().map(|(name, _)| name.clone())
    }
}

impl Export {
    /// From `FILE` or `FILE:OPTIONS`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let split = text.rsplit_once(':').filter(|(_, options)| !options.contains(['/', '\\', '.']));
        let (file, options) = split.unwrap_or((text, ""));
        let mut export = Self { file: output_file(file.into()), form: Form::List, csv: false };
        for option in options.split(',').filter(|option| !option.is_empty()) {
            match option {
                "csv" => export.csv = true,
                "matrix" => export.form = Form::Matrix,
                "dataframe" => export.form = Form::Frame,
                "comment" => export.form = Form::Comment,
                _ => return Err("the options are csv, matrix, dataframe and comment".to_owned()),
            }
        }
        Ok(export)
    }

    pub fn render(&self, layout: &Layout, entries: &[Entry]) -> String {
        let of_query =
            |query: &Question| entries.iter().filter(|entry| entry.question.position == query.position).collect();
        let groups: Vec<Vec<&Entry>> =
            layout.queries.iter().map(of_query).filter(|group: &Vec<_>| !group.is_empty()).collect();
        if self.form == Form::Frame {
            return frame(layout, &groups.concat());
        }
        let block = |group: &Vec<&Entry>| {
            let title = (layout.queries.len() > 1).then(|| title(&group[0].question));
            let heading = title.as_ref().map(|title| self.heading(title)).unwrap_or_default();
            match self.form {
                Form::Matrix => heading + &self.matrices(group),
                // The property follows its comments, so that `-test` can read the file.
                Form::Comment => {
                    group.iter().map(|entry| comment(entry)).chain(title.map(|text| text + "\n")).collect()
                }
                _ => heading + &self.list(group),
            }
        };
        groups.iter().map(block).collect::<Vec<_>>().join("\n")
    }

    fn heading(&self, text: &str) -> String {
        if self.csv { format!("\"{}\"\n", csv::text(text).replace('"', "\"\"")) } else { format!("{text}:\n") }
    }

    fn line(&self, cells: impl Iterator<Item = String>) -> String {
        if self.csv { csv_line(cells) } else { cells.collect::<Vec<_>>().join("\t") + "\n" }
    }

    fn list(&self, group: &[&Entry]) -> String {
        let row =
            |entry: &&Entry| self.line(entry.point.iter().map(|(_, at)| constant(*at)).chain([entry.value.clone()]));
        self.line(group[0].names().chain(["Result".to_owned()])) + &group.iter().map(row).collect::<String>()
    }

    /// A matrix over the last two constants for each combination of the others.
    fn matrices(&self, group: &[&Entry]) -> String {
        let Some(last) = group[0].point.len().checked_sub(1) else {
            return self.line([group[0].value.clone()].into_iter());
        };
        let outer = last.saturating_sub(1);
        let matrix = |entries: &[&Entry]| {
            let others = entries[0].point[..outer].iter().map(|(name, at)| format!("{name}={}, ", constant(*at)));
            let axes = entries[0].names().skip(outer).collect::<Vec<_>>().join("\\");
            let mut text = self.heading(&others.chain([axes]).collect::<String>());
            for (index, row) in entries.chunk_by(|a, b| a.point[..last] == b.point[..last]).enumerate() {
                let side = (last > 0).then(|| constant(row[0].point[outer].1));
                if index == 0 {
                    let columns = row.iter().map(|entry| constant(entry.point[last].1));
                    text += &self.line(side.iter().map(|_| String::new()).chain(columns));
                }
                text += &self.line(side.into_iter().chain(row.iter().map(|entry| entry.value.clone())));
            }
            text
        };
        group.chunk_by(|a, b| a.point[..outer] == b.point[..outer]).map(matrix).collect::<Vec<_>>().join("\n")
    }
}

/// PRISM ends its lines with a line feed alone.
fn csv_line(cells: impl Iterator<Item = String>) -> String {
    format!("{}\n", csv::record(cells).trim_end_matches(['\r', '\n']))
}

/// It names the constants with one value too, and those first, so that `-test` holds it against no other run.
fn comment(entry: &Entry) -> String {
    let fixed = entry.question.constants.iter().filter(|(name, _)| entry.names().all(|ranging| ranging != *name));
    let all: Vec<(String, Value)> = fixed.chain(&entry.point).cloned().collect();
    let point = if all.is_empty() { String::new() } else { format!(" ({})", constants(&all)) };
    format!("// RESULT{point}: {}\n", entry.value)
}

fn frame(layout: &Layout, entries: &[&Entry]) -> String {
    let all_are = |quantity: &str| entries.iter().all(|entry| entry.question.quantity == quantity);
    let kinds = [("probability", "Probability"), ("expected reward", "Expected reward")];
    let heading = kinds.into_iter().find(|(quantity, _)| all_are(quantity)).map_or("Result", |(_, heading)| heading);
    let names = || layout.ranges().map(|(name, _)| name.clone());
    let row = |Entry { question, value, .. }: &&Entry| {
        let name = question.name.clone().unwrap_or_else(|| format!("Property_{}", question.position + 1));
        let point = names().map(|name| question.constant(&name).map(constant).unwrap_or_default());
        csv_line([name].into_iter().chain(point).chain([value.clone()]))
    };
    let header = csv_line(["Property".to_owned()].into_iter().chain(names()).chain([heading.to_owned()]));
    header + &entries.iter().map(row).collect::<String>()
}
