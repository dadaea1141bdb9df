//! `-simpath`.

use std::path::PathBuf;

use super::number::double;
use crate::cli::session::Session;
use crate::cli::values::{self, split_outside_brackets};
use crate::error::{Error, Result};
use crate::method::trace::{self, End, Hunt, Starts, Tracer, Tracing, Visit};
use crate::model::{Model, VariableId};
use crate::report::paths::event_name;
use crate::simulate::StreamId;
use crate::watch::Limit;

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
    pub fn write(&self, session: &Session, model: &Model, seed: u64, most_steps: Option<u64>) -> Result<()> {
        let structures = model.scope.reward_structures().into_iter().filter(|_| self.rewards);
        let rewards = structures.map(|(_, rewards)| rewards).collect::<Result<Vec<_>>>()?;
        let tracing = Tracing {
            model,
            stream: StreamId::from_seed(seed).phase("trace"),
            scheduler: None,
            formula: None,
            rewards: &rewards.iter().map(|rewards| &**rewards).collect::<Vec<_>>(),
            steps: if let Length::Steps(steps) = self.length { steps } else { most_steps.unwrap_or(MOST_STEPS) },
            time: if let Length::Time(time) = self.length { time } else { f64::INFINITY },
            through_loops: !self.loop_check && self.length != Length::Deadlock,
            weights: self.probabilities,
        };
        let (starts, pool) = (Starts::of(model)?, session.pool(None)?);
        let mut index = 0;
        if self.length == Length::Deadlock {
            let wanted = Hunt { end: End::Deadlock, paths: 1, attempts: self.attempts, steps: u64::MAX };
            let catch = trace::hunt(tracing, &starts, wanted, &pool, Limit::new(session.watcher(), None))?;
            let Some(&found) = catch.paths.first() else {
                session.print(&format!(
                    "\nNo deadlock state found in {} paths of up to {} steps.\n",
                    catch.attempts, tracing.steps
                ));
                return Ok(());
            };
            index = found;
        }
        let mut rows = Rows::new(self, model, rewards.len())?;
        let mut steps = 0;
        let end = Tracer::new(tracing, &starts)?.walk(index, |visit| {
            steps = visit.step;
            rows.add(visit, tracing.time)?;
            Ok(trace::go_on(visit, &|| session.stopped(&pool)))
        });
        match &self.file {
            Some(file) => session.write_file(file, rows.text.as_bytes())?,
            None => session.print(&format!("\n{}", rows.text)),
        }
        let cause = match end? {
            End::Deadlock => ", and ends in a deadlock",
            End::Trapped => ", and ends in a loop that loopcheck=false would follow",
            End::OutOfSteps if tracing.time.is_finite() => ", and was cut short by -simpathlen",
            _ => "",
        };
        session.print(&format!("\nThe path has {steps} steps{cause}.\n"));
        Ok(())
    }
}

struct Rows<'a> {
    request: &'a PathRequest,
    model: &'a Model,
    variables: Vec<VariableId>,
    /// The values in the last row.
    shown: Option<Vec<String>>,
    snapshots: u64,
    text: String,
}

impl<'a> Rows<'a> {
    fn new(request: &'a PathRequest, model: &'a Model, rewards: usize) -> Result<Self> {
        let is_known = |name: &String| model.variables.iter().any(|variable| variable.name == *name);
        if let Some(name) = request.variables.iter().flatten().find(|name| !is_known(name)) {
            return Err(Error::invalid(format!("unknown variable {name} in -simpath")));
        }
        let is_shown =
            |id: &VariableId| request.variables.as_ref().is_none_or(|names| names.contains(&model.variable(*id).name));
        let variables = model.variable_ids().filter(is_shown).collect();
        let mut rows = Self { request, model, variables, shown: None, snapshots: 0, text: String::new() };
        let number = |index: usize| if rewards > 1 { (index + 1).to_string() } else { String::new() };
        let rewards = (0..rewards)
            .flat_map(|index| ["state_reward", "transition_reward"].map(|name| name.to_owned() + &number(index)));
        let names: Vec<_> = rows.variables.iter().map(|id| model.variable(*id).name.clone()).chain(rewards).collect();
        rows.push(["action", "probability", "step", "time"].map(str::to_owned), &names)?;
        Ok(rows)
    }

    /// Adds a row, without the leading cells that are not asked for.
    fn push(&mut self, leading: [String; 4], rest: &[String]) -> Result<()> {
        let by_step = self.request.snapshot.is_none();
        let wanted =
            [by_step, by_step && self.request.probabilities, by_step, !by_step || self.model.kind.is_continuous()];
        let leading = leading.iter().zip(wanted).filter_map(|(cell, wanted)| wanted.then_some(cell));
        self.text += &leading.chain(rest).map(String::as_str).collect::<Vec<_>>().join(self.request.separator);
        self.text.push('\n');
        if self.text.len() > MOST_BYTES {
            Err(Error::invalid("the path takes more than 1 GiB of text"))
        } else {
            Ok(())
        }
    }

    fn add(&mut self, visit: &Visit, last_time: f64) -> Result<()> {
        let value = |id: &VariableId| self.model.variable(*id).value(visit.state[id.index()]).to_string();
        let values: Vec<_> = self.variables.iter().map(value).collect();
        let rewards = visit.earnings.iter().flat_map(|earned| [double(earned.rate), double(earned.by_event)]);
        let rest: Vec<_> = values.iter().cloned().chain(rewards).collect();
        let weight = visit.weight.map_or("-".to_owned(), double);
        let model = self.model;
        let leading = |time| [event_name(model, visit.event), weight.clone(), visit.step.to_string(), double(time)];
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
