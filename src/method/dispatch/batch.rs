//! Which queries are answered from one series of paths.

use super::forecast::PILOT_STEPS;
use super::strategy::Strategy;
use crate::error::Result;
use crate::method::monte_carlo::{self, Question, is_long_run};
use crate::method::{Method, Options, Outcome, Task, rare, stiff};
use crate::property::Operator;
use crate::watch::{Limit, Phase, phase};

/// Paths that are drawn to see which probabilities are common enough to share plain paths.
const PILOT_PATHS: u64 = 2048;

/// Work that has one time limit. Queries go by their positions.
pub enum Batch<'q> {
    Alone(usize),
    Together(Vec<Placed<'q>>),
}

/// In the order of each batch's first query.
pub fn batches<'q>(task: Task, strategies: &[Strategy<'q>]) -> Vec<Batch<'q>> {
    let (mut batches, mut plain, mut doubtful) = (Vec::new(), Vec::new(), Vec::new());
    for (position, strategy) in strategies.iter().enumerate() {
        match *strategy {
            Strategy::Simulate(operator) if is_long_run(&operator.quantity) => batches.push(Batch::Alone(position)),
            Strategy::Simulate(operator) if is_plain(task, operator) => plain.push((position, operator)),
            Strategy::Simulate(operator) if is_plain_unless_rare(task, operator) => doubtful.push((position, operator)),
            _ => batches.push(Batch::Alone(position)),
        }
    }
    let (common, maybe_rare) = split_common(task, doubtful);
    batches.extend(maybe_rare.into_iter().map(|(position, _)| Batch::Alone(position)));
    plain.extend(common);
    plain.sort_by_key(|(position, _)| *position);
    batches.extend(groups(task, &plain).into_iter().map(Batch::Together));
    batches.sort_by_key(|batch| match batch {
        Batch::Alone(position) => *position,
        Batch::Together(members) => members[0].0,
    });
    batches
}

/// An operator, with a position by which it is reported.
pub type Placed<'q> = (usize, &'q Operator);

pub fn questions<'q>(members: &[Placed<'q>]) -> Vec<Question<'q>> {
    members
        .iter()
        .map(|(_, operator)| Question { quantity: &operator.quantity, threshold: operator.threshold })
        .collect()
}

pub fn groups<'q>(task: Task, members: &[Placed<'q>]) -> Vec<Vec<Placed<'q>>> {
    let groups = monte_carlo::sharing_groups(task, &questions(members));
    groups.into_iter().map(|group| group.into_iter().map(|index| members[index]).collect()).collect()
}

/// Separates the probabilities that a short shared run shows to be common from the others.
fn split_common<'q>(task: Task, members: Vec<Placed<'q>>) -> (Vec<Placed<'q>>, Vec<Placed<'q>>) {
    let max_steps = task.options.max_steps.map_or(PILOT_STEPS, |most| most.min(PILOT_STEPS));
    let options = Options { samples: Some(PILOT_PATHS), max_steps: Some(max_steps), ..task.options.clone() };
    let limit = Limit::new(task.limit.watcher, options.time_limit).share(0.05);
    // To an absolute width, a probability near 1 is as hard as its complement.
    let most = if options.relative.is_some() { 1.0 } else { 1.0 - rare::COMMON };
    let pilot = Task { options: &options, limit, stream: task.stream.phase("common"), ..task };
    let mut common = Vec::new();
    for group in groups(pilot, &members) {
        monte_carlo::pilot_together(pilot, &questions(&group), &mut |index, result| {
            if result
                .is_ok_and(|outcome| outcome.interval.is_some_and(|(low, high)| low >= rare::COMMON && high <= most))
            {
                common.push(group[index].0);
            }
        });
    }
    members.into_iter().partition(|(position, _)| common.contains(position))
}

/// Logs the choice of plain paths, and their time when the result is dropped.
pub fn announce_plain_paths(group: &[Placed]) -> Phase {
    tracing::info!(
        "Monte Carlo, with one series of paths for {} of the queries, since plain paths answer them",
        group.len()
    );
    phase("Monte Carlo")
}

pub fn simulate_together(task: Task, group: &[Placed], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    let _phase = announce_plain_paths(group);
    let estimate =
        if task.options.method == Method::Auto { stiff::estimate_together } else { monte_carlo::estimate_together };
    estimate(task, &questions(group), &mut |index, result| {
        let (position, operator) = group[index];
        report(position, result.map(|outcome| task.under_fixed_choices(operator, outcome)));
    });
}

pub fn is_plain(task: Task, operator: &Operator) -> bool {
    task.search_goal(operator).is_none() && !task.wants_rare_method(operator)
}

fn is_plain_unless_rare(task: Task, operator: &Operator) -> bool {
    task.search_goal(operator).is_none() && task.options.method == Method::Auto && !task.has_rare_options()
}
