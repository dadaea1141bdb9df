//! Estimates along one or two initial variables, for a plot.

use serde::{Deserialize, Serialize};

use super::Question;
use super::moves::free_variables;
use crate::error::{Error, Result};
use crate::method::remark::InitialStates;
use crate::method::{Options, Outcome, Task, monte_carlo};
use crate::model::State;

/// The most values along an axis, and the paths at each point: for a curve, and for a map.
const CURVE: (i64, u64) = (64, 10_000);
const MAP: (i64, u64) = (32, 1_000);

/// A slice of the initial set through the state that a search found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Profile {
    /// One or two.
    pub axes: Vec<ProfileAxis>,
    /// The grid of the axes' values, without the points that no initial state has.
    pub points: Vec<ProfilePoint>,
}

/// One variable that a profile runs over.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProfileAxis {
    /// Its name.
    pub variable: String,
    /// Ascending, and about evenly spaced.
    pub values: Vec<i32>,
    /// The variable's value in the state found.
    pub found: i32,
}

/// The estimate at one initial state of a profile.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProfilePoint {
    /// A value for each axis.
    pub at: Vec<i32>,
    /// It may be infinite, as may the ends of the interval.
    pub value: f64,
    /// Low and high end.
    pub interval: (f64, f64),
}

/// The variables to plot over, by position, if a plot is wanted.
pub(super) fn variables(task: Task, question: Question) -> Result<Option<Vec<usize>>> {
    let Some(names) = &task.options.profile else { return Ok(None) };
    let mut free = free_variables(question.set);
    let name_of = |variable: usize| task.model.variables[variable].name.as_str();
    let position = |name: &String| {
        free.iter().copied().find(|&variable| name_of(variable) == name).ok_or_else(|| {
            let choices: Vec<_> = free.iter().take(12).map(|&variable| name_of(variable)).collect();
            Error::invalid(format!("cannot plot over `{name}`: it is no variable that the initial states differ in"))
                .with_help(format!("they differ in {}", choices.join(", ")))
        })
    };
    match &names[..] {
        [] => free.truncate(2),
        [first, second] if first == second => free = vec![position(first)?],
        [_] | [_, _] => free = names.iter().map(position).collect::<Result<_>>()?,
        _ => return Err(Error::invalid("a plot is over one initial variable or two")),
    }
    Ok(Some(free).filter(|free| !free.is_empty()))
}

/// At most `most` evenly spaced values, of which the one nearest to `found` has moved there.
fn axis_values((low, high): (i32, i32), found: i32, most: i64) -> Vec<i32> {
    let span = i64::from(high) - i64::from(low);
    let gaps = span.min(most - 1);
    let mut values: Vec<_> =
        (0..=gaps).map(|index| (i64::from(low) + (span * index + gaps / 2) / gaps) as i32).collect();
    if let Some(nearest) = values.iter_mut().min_by_key(|value| value.abs_diff(found)) {
        *nearest = found;
    }
    values
}

/// Estimates the slice through the state found, under the scheduler found. Other variables move only as `init` makes them.
pub(super) fn add(
    task: Task,
    question: Question,
    variables: &[usize],
    found: &State,
    outcome: &mut Outcome,
) -> Result<()> {
    let (most, paths) = if variables.len() == 1 { CURVE } else { MAP };
    let axis = |&variable: &usize| ProfileAxis {
        variable: task.model.variables[variable].name.clone(),
        values: axis_values(question.set.bounds()[variable], found[variable], most),
        found: found[variable],
    };
    let axes: Vec<_> = variables.iter().map(axis).collect();
    let grid = axes.iter().fold(vec![Vec::new()], |grid: Vec<Vec<i32>>, axis| {
        grid.iter().flat_map(|at| axis.values.iter().map(move |&value| [at, &[value][..]].concat())).collect()
    });

    let samples = (!monte_carlo::is_long_run(&question.operator.quantity)).then_some(paths);
    let options = Options { samples, ..task.options.clone() };
    let mut points = Vec::new();
    for (index, at) in grid.iter().enumerate() {
        if task.pool.reached(task.limit) {
            outcome.warn(InitialStates::ProfileStopped);
            break;
        }
        let mut wanted = found.to_vec();
        variables.iter().zip(at).for_each(|(&variable, &value)| wanted[variable] = value);
        let is_on_slice = |state: &Vec<i32>| variables.iter().all(|&variable| state[variable] == wanted[variable]);
        let Some(state) = question.set.near(&wanted).filter(is_on_slice) else { continue };
        let point = Task {
            options: &options,
            limit: task.limit.share(4.0 / (grid.len() - index + 3) as f64),
            stream: task.stream.phase("profile").nth(index as u64),
            start: Some(&state),
            scheduler: outcome.scheduler.as_ref().or(task.scheduler),
            ..task
        };
        let estimate = monte_carlo::estimate(point, &question.operator.quantity, None)?;
        if let (Some(value), Some(interval)) = (estimate.number(), estimate.interval) {
            points.push(ProfilePoint { at: at.clone(), value, interval });
        }
    }
    outcome.profile = Some(Profile { axes, points });
    Ok(())
}
