//! Picks a method for each query.

mod arithmetic;
mod numerical;
mod plan;

use std::time::Instant;

use self::numerical::Numerical;
use self::plan::Plan;
use super::monte_carlo::{self, Question, is_long_run};
use super::{Answer, Bound, Guidance, Method, Options, Outcome, Search, Task, initial, rare, schedulers};
use crate::error::{Error, Result};
use crate::model::{Initial, Model, ModelKind, State, UnaryOp};
use crate::property::{Goal, Operator, Property, Quantity, Query};
use crate::simulate::StreamId;
use crate::simulate::pool::Pool;
use crate::watch::{Limit, Watcher};

/// Paths that are drawn to see which probabilities are common enough to share plain paths.
const PILOT_PATHS: u64 = 2048;

/// Answers queries on one model, sharing paths and the state space among them. Calls `report` once for each, with its
/// position, as soon as it is done. After an interrupt, queries not yet begun are not reported. `report` must not use the pool.
pub fn answer(
    model: &Model,
    properties: &[Property],
    options: &Options,
    guidance: &Guidance,
    pool: &Pool,
    watcher: &dyn Watcher,
    report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    let start = match &model.initial {
        Initial::State(_) => Ok(None),
        Initial::Set(..) => initial::only_state(model),
    };
    let start = match start {
        Ok(start) => start,
        Err(error) => return (0..properties.len()).for_each(|position| report(position, Err(error.clone()))),
    };
    let task = Task {
        model,
        options,
        guidance,
        pool,
        limit: Limit::new(watcher, None),
        stream: StreamId::from_seed(options.seed),
        start: start.as_deref(),
        scheduler: guidance.scheduler.as_ref(),
    };
    let plans: Vec<_> = properties.iter().map(|property| Plan::new(task, &property.query, only_start(task))).collect();
    let mut numerical = Numerical::new(task);
    for batch in batches(task, &plans) {
        if pool.reached(task.limit) {
            return;
        }
        // A run that resumes from a checkpoint has already had some of its time.
        pool.stage(&mut |(position, result)| report(position, result), |spent, report| {
            let (began, time_left) = (Instant::now(), options.time_limit.map(|time| time.saturating_sub(spent)));
            let task = Task { limit: Limit::new(watcher, time_left), ..task };
            let mut finish = |position: usize, result: Result<Outcome>| {
                let timed =
                    result.map(|outcome| Outcome { seconds: (spent + began.elapsed()).as_secs_f64(), ..outcome });
                report((position, timed.map_err(|error| error.or_at(&properties[position].origin))));
            };
            match batch {
                Batch::Alone(position) => {
                    finish(position, follow(task, &plans[position], &properties[position].query, &mut numerical));
                }
                Batch::Together(members) => simulate_together(task, &members, &mut finish),
            }
        });
    }
}

/// Work that has one time limit. Queries go by their positions.
enum Batch<'q> {
    Alone(usize),
    Together(Vec<Placed<'q>>),
}

/// In the order of each batch's first query.
fn batches<'q>(task: Task, plans: &[Plan<'q>]) -> Vec<Batch<'q>> {
    let (mut batches, mut plain, mut doubtful) = (Vec::new(), Vec::new(), Vec::new());
    for (position, plan) in plans.iter().enumerate() {
        match *plan {
            Plan::Simulate(operator) if is_long_run(&operator.quantity) => batches.push(Batch::Alone(position)),
            Plan::Simulate(operator) if is_plain(task, operator) => plain.push((position, operator)),
            Plan::Simulate(operator) if is_plain_unless_rare(task, operator) => doubtful.push((position, operator)),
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
type Placed<'q> = (usize, &'q Operator);

fn questions<'q>(members: &[Placed<'q>]) -> Vec<Question<'q>> {
    members
        .iter()
        .map(|(_, operator)| Question { quantity: &operator.quantity, threshold: operator.threshold })
        .collect()
}

fn groups<'q>(task: Task, members: &[Placed<'q>]) -> Vec<Vec<Placed<'q>>> {
    let groups = monte_carlo::sharing_groups(task, &questions(members));
    groups.into_iter().map(|group| group.into_iter().map(|index| members[index]).collect()).collect()
}

/// Separates the probabilities that a short shared run shows to be common from the others.
fn split_common<'q>(task: Task, members: Vec<Placed<'q>>) -> (Vec<Placed<'q>>, Vec<Placed<'q>>) {
    if members.len() < 2 {
        return (Vec::new(), members);
    }
    let options = Options { samples: Some(PILOT_PATHS), ..task.options.clone() };
    let limit = Limit::new(task.limit.watcher, options.time_limit).share(0.2);
    let pilot = Task { options: &options, limit, stream: task.stream.phase("common"), ..task };
    let mut common = Vec::new();
    for group in groups(pilot, &members) {
        simulate_together(pilot, &group, &mut |position, result| {
            if result.is_ok_and(|outcome| outcome.interval.is_some_and(|(low, _)| low >= rare::COMMON)) {
                common.push(position);
            }
        });
    }
    members.into_iter().partition(|(position, _)| common.contains(position))
}

fn simulate_together(task: Task, group: &[Placed], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    monte_carlo::estimate_together(task, &questions(group), &mut |index, result| {
        let (position, operator) = group[index];
        report(position, result.map(|outcome| under_fixed_choices(task, operator, outcome)));
    });
}

fn follow(task: Task, plan: &Plan, query: &Query, numerical: &mut Numerical) -> Result<Outcome> {
    match plan {
        Plan::Refuse(error) => Err(error.clone()),
        Plan::Value(value) => Ok(numerical::of_value(*value)),
        Plan::Solve(None) => numerical.solve(query, task.limit),
        Plan::Solve(Some(reason)) => {
            numerical.solve_because(reason, query, task.limit).or_else(|error| find_witness(task, query, error))
        }
        Plan::Simulate(operator) if is_long_run(&operator.quantity) && task.options.method == Method::Auto => {
            evaluate(task, operator).map(|estimate| numerical::overrule_if_small(task, query, estimate))
        }
        Plan::Simulate(operator) => evaluate(task, operator),
        // `Pmax>=p` is a negated test, and keeps that test's interval and scheduler.
        Plan::Combine(Query::Unary(UnaryOp::Not, test)) if let Query::Operator(operator) = &**test => {
            let mut outcome = evaluate(task, operator)?;
            if let Answer::Truth(holds) = &mut outcome.answer {
                *holds = !*holds;
            }
            Ok(outcome)
        }
        Plan::Combine(query) => arithmetic::estimate(task, query),
        Plan::OverInitial(op, operator) => initial::search(task, *op, operator, &evaluate),
    }
}

/// When the exact engine runs out of room, one path can still prove `P>0` or refute `P>=1`.
fn find_witness(task: Task, query: &Query, error: Error) -> Result<Outcome> {
    let options = Options { method: Method::MonteCarlo, ..task.options.clone() };
    let task = Task { options: &options, ..task };
    let is_fault = error.problems()[0].location.is_some();
    let Plan::Simulate(operator) = Plan::new(task, query, only_start(task)) else { return Err(error) };
    if is_fault || !has_fixed_choices(task) {
        return Err(error);
    }
    let mut outcome = evaluate(task, operator)?;
    outcome.notes.push(format!("paths settled this, after the exact engine gave up: {}", error.message()));
    if outcome.answer == Answer::Undecided { Err(error) } else { Ok(outcome) }
}

/// The state that all paths start in, if there is just one.
fn only_start<'a>(task: Task<'a>) -> Option<&'a State> {
    match &task.model.initial {
        Initial::State(state) => task.start.or(Some(state)),
        Initial::Set(..) => task.start,
    }
}

/// Whether an MDP's choices are given, so that there is no scheduler to look for.
fn has_fixed_choices(task: Task) -> bool {
    task.model.kind != ModelKind::Mdp || task.options.search == Search::Uniform || task.scheduler.is_some()
}

/// The extreme that a search over schedulers has to find.
pub(super) fn search_goal(task: Task, operator: &Operator) -> Option<Goal> {
    operator.goal.filter(|_| !has_fixed_choices(task))
}

pub(super) fn wants_rare_method(task: Task, operator: &Operator) -> bool {
    match task.options.method {
        Method::ImportanceSampling | Method::CrossEntropy | Method::Splitting => true,
        Method::Auto => {
            let is_asked = task.options.relative.is_some() || is_guided(task);
            is_asked && matches!(operator.quantity, Quantity::Probability(_))
        }
        Method::MonteCarlo | Method::Exact => false,
    }
}

/// Whether an option was given that only a rare-event method reads.
fn is_guided(task: Task) -> bool {
    task.guidance.biased_model.is_some() || task.guidance.score.is_some() || !task.options.levels.is_empty()
}

fn is_plain(task: Task, operator: &Operator) -> bool {
    search_goal(task, operator).is_none() && !wants_rare_method(task, operator)
}

fn is_plain_unless_rare(task: Task, operator: &Operator) -> bool {
    search_goal(task, operator).is_none() && task.options.method == Method::Auto && !is_guided(task)
}

/// Answers one operator by simulation from the task's start, with a search over schedulers if it needs one.
fn evaluate(task: Task, operator: &Operator) -> Result<Outcome> {
    let Operator { quantity, threshold, .. } = operator;
    let plain = |task: Task| monte_carlo::estimate(task, quantity, *threshold);
    let rare_path = match quantity {
        _ if !wants_rare_method(task, operator) => None,
        Quantity::Probability(path) => Some(path),
        _ => {
            return Err(Error::new("a rare-event method estimates only the probability of a path formula")
                .with_help("use --method auto for rewards and long-run values"));
        }
    };
    match (search_goal(task, operator), rare_path) {
        (Some(goal), Some(path)) => rare::optimise(task, path, goal, *threshold),
        (Some(goal), None) => schedulers::optimise(task, quantity, goal, *threshold, &plain),
        (None, path) => {
            let outcome = path.map_or_else(|| plain(task), |path| rare::estimate(task, path, *threshold))?;
            Ok(under_fixed_choices(task, operator, outcome))
        }
    }
}

/// Marks the value of one given scheduler as no more than a bound on the extreme that the query asks for.
pub(super) fn under_fixed_choices(task: Task, operator: &Operator, mut outcome: Outcome) -> Outcome {
    let Some(goal) = operator.goal else { return outcome };
    outcome.bound = if goal == Goal::Max { Bound::Lower } else { Bound::Upper };
    let scheduler = if task.scheduler.is_some() { "the given scheduler" } else { "uniform choices" };
    if outcome.answer == Answer::Truth(true) {
        outcome.warnings.push(format!("the bound holds under {scheduler}; another scheduler may break it"));
    } else {
        outcome.notes.push(format!("the value is that under {scheduler}; no scheduler was searched for"));
    }
    outcome
}
