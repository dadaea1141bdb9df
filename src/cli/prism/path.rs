//! `-simpath`.

use std::path::PathBuf;

use super::number::double;
use crate::cli::invalid;
use crate::cli::session::Session;
use crate::cli::values::{self, split_outside_brackets};
use crate::{End, Model, PathSearch, Result, Setting, TraceOptions, TraceStep, Traces, Workers};

/// PRISM's default for `-simpathlen`.
const MOST_STEPS: u64 = 10_000;
/// A path for a file is held in memory until it is whole.
const MOST_BYTES: usize = 1 << 30;

#[derive(Clone, Copy, PartialEq)]
enum Length {
    Steps(u64),
    Time(f64),
    Deadlock,
}

pub struct PathRequest {
    /// `None` for standard output.
    pub file: Option<PathBuf>,
    length: Length,
    variables: Option<Vec<String>>,
    changes: bool,
    probabilities: bool,
    rewards: bool,
    separator: &'static str,
    snapshot: Option<f64>,
    loop_check: bool,
    attempts: u64,
}

impl PathRequest {
    pub fn parse(text: &str) -> Result<Self, String> {
        let flag = |text: &str| text.parse::<bool>().map_err(|_| format!("expected true or false, not {text}"));
        let (mut length, mut changes) = (None, None);
        let mut request = Self {
            file: None,
            length: Length::Deadlock,
            variables: None,
            changes: false,
            probabilities: false,
            rewards: false,
            separator: " ",
            snapshot: None,
            loop_check: true,
            attempts: 1,
        };
        for option in split_outside_brackets(text) {
            match option.split_once('=').unwrap_or((option, "")) {
                ("deadlock", "") => length = Some(Length::Deadlock),
                ("time", time) => length = Some(Length::Time(values::positive(time)?)),
                ("vars", names) => {
                    let names =
                        names.trim_matches(['(', ')']).split(',').map(str::trim).filter(|name| !name.is_empty());
                    request.variables = Some(names.map(str::to_owned).collect());
                }
                ("changes", text) => changes = Some(flag(text)?),
                ("probs", text) => request.probabilities = flag(text)?,
                ("rewards", text) => request.rewards = flag(text)?,
                ("loopcheck", text) => request.loop_check = flag(text)?,
                ("sep", "space") => request.separator = " ",
                ("sep", "tab") => request.separator = "\t",
                ("sep", "comma") => request.separator = ",",
                ("snapshot", time) => request.snapshot = Some(values::positive(time)?),
                ("repeat", count) => request.attempts = values::count(count)?,
                _ => length = Some(Length::Steps(values::whole(option).map_err(|_| format!("{option} is no option"))?)),
            }
        }
        let length = length.ok_or("expected a number of steps, time=T or deadlock")?;
        Ok(Self { length, changes: changes.unwrap_or(request.variables.is_some()), ..request })
    }

    /// `most_steps` limits a path whose number of steps is not given.
    pub fn write(
        &self,
        session: &Session,
        workers: &Workers,
        model: &Model,
        seed: u64,
        most_steps: Option<u64>,
    ) -> Result<()> {
        let variables = self.variables_shown(model)?;
        let mut options = TraceOptions::default();
        options.seed = seed;
        options.steps =
            Some(if let Length::Steps(steps) = self.length { steps } else { most_steps.unwrap_or(MOST_STEPS) });
        options.time = if let Length::Time(time) = self.length { Some(time) } else { None };
        options.rewards =
            (1..=model.rewards().len()).filter(|_| self.rewards).map(|position| position.to_string()).collect();
        options.through_loops = !self.loop_check && self.length != Length::Deadlock;
        options.weights = self.probabilities;
        let (last_time, mut rows) =
            (options.time.unwrap_or(f64::INFINITY), Rows::new(self, model, variables, options.rewards.len())?);
        let (traces, mut index) = (Traces::new(model, options)?, 0);
        if self.length == Length::Deadlock {
            let mut wanted = PathSearch::new(End::Deadlock);
            (wanted.attempts, wanted.steps) = (self.attempts, u64::MAX);
            let found = traces.search(wanted, workers, session.watcher())?;
            let Some(&first) = found.paths.first() else {
                let (attempts, steps) = (found.attempts, traces.most_steps());
                session.print(&format!("\nNo deadlock state found in {attempts} paths of up to {steps} steps.\n"));
                return Ok(());
            };
            index = first;
        }
        let mut steps = 0;
        let end = traces.walk(index, |step| {
            steps = step.step;
            rows.add(&step, last_time)?;
            Ok(session.flow_after(steps, workers))
        });
        if end.as_ref().is_err_and(|error| error.points_to(Setting::OutOfRange)) {
            return end.map(drop);
        }
        match &self.file {
            Some(file) => session.write_file(file, rows.text.as_bytes())?,
            None => session.print(&format!("\n{}", rows.text)),
        }
        let cause = match end? {
            End::Deadlock => ", and ends in a deadlock",
            End::Trapped => ", and ends in a loop that loopcheck=false would follow",
            End::OutOfSteps if last_time.is_finite() => ", and was cut short by -simpathlen",
            _ => "",
        };
        session.print(&format!("\nThe path has {steps} steps{cause}.\n"));
        Ok(())
    }

    /// By position.
    fn variables_shown(&self, model: &Model) -> Result<Vec<usize>> {
        let names: Vec<_> = model.variables().into_iter().map(|variable| variable.name).collect();
        if let Some(name) = self.variables.iter().flatten().find(|name| !names.contains(name)) {
            return Err(invalid(format!("unknown variable {name} in -simpath")));
        }
        Ok((0..names.len())
            .filter(|&at| self.variables.as_ref().is_none_or(|shown| shown.contains(&names[at])))
            .collect())
    }
}

struct Rows<'a> {
    request: &'a PathRequest,
    is_continuous: bool,
    /// By position.
    variables: Vec<usize>,
    /// The values in the last row.
    shown: Option<Vec<String>>,
    snapshots: u64,
    text: String,
}

impl<'a> Rows<'a> {
    fn new(request: &'a PathRequest, model: &Model, variables: Vec<usize>, rewards: usize) -> Result<Self> {
        let (is_continuous, all) = (model.kind().is_continuous(), model.variables());
        let mut rows = Self { request, is_continuous, variables, shown: None, snapshots: 0, text: String::new() };
        let number = |index: usize| if rewards > 1 { (index + 1).to_string() } else { String::new() };
        let rewards = (0..rewards)
            .flat_map(|index| ["state_reward", "transition_reward"].map(|name| name.to_owned() + &number(index)));
        let names: Vec<_> = rows.variables.iter().map(|&at| all[at].name.clone()).chain(rewards).collect();
        rows.push(["action", "probability", "step", "time"].map(str::to_owned), &names)?;
        Ok(rows)
    }

    /// Adds a row, without the leading cells that are not asked for.
    fn push(&mut self, leading: [String; 4], rest: &[String]) -> Result<()> {
        let by_step = self.request.snapshot.is_none();
        let wanted = [by_step, by_step && self.request.probabilities, by_step, !by_step || self.is_continuous];
        let leading = leading.iter().zip(wanted).filter_map(|(cell, wanted)| wanted.then_some(cell));
        self.text += &leading.chain(rest).map(String::as_str).collect::<Vec<_>>().join(self.request.separator);
        self.text.push('\n');
        if self.text.len() > MOST_BYTES { Err(invalid("the path takes more than 1 GiB of text")) } else { Ok(()) }
    }

    fn add(&mut self, visit: &TraceStep, last_time: f64) -> Result<()> {
        let values: Vec<_> = self.variables.iter().map(|&at| visit.values[at].to_string()).collect();
        let rewards = visit.earnings.iter().flat_map(|earned| [double(earned.rate), double(earned.by_event)]);
        let rest: Vec<_> = values.iter().cloned().chain(rewards).collect();
        let weight = visit.weight.map_or("-".to_owned(), double);
        let event = visit.event.as_deref().unwrap_or("-");
        let leading = |time| [event.to_owned(), weight.clone(), visit.step.to_string(), double(time)];
        if let Some(interval) = self.request.snapshot {
            while let Some(time) =
                Some(self.snapshots as f64 * interval).filter(|&time| time < visit.left && time <= last_time)
            {
                self.snapshots += 1;
                self.push(leading(time), &rest)?;
            }
        } else if !self.request.changes || self.shown.as_ref() != Some(&values) {
            self.push(leading(visit.entered), &rest)?;
            self.shown = Some(values);
        }
        Ok(())
    }
}
