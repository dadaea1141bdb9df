//! Picks a method for each query.

mod arithmetic;
mod numerical;
mod plan;

use std::time::Instant;

use self::numerical::Numerical;
use self::plan::Plan;
use super::monte_carlo::{self, Question, is_long_run};
use super::remark::Dispatch;
use super::{Answer, Guidance, Method, Options, Outcome, Task, initial, rare, schedulers};
use crate::error::{Error, ErrorKind, Result, Setting, phrase};
use crate::model::{Initial, Model, UnaryOp};
use crate::property::{Operator, Property, Quantity, Query};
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
    let plans: Vec<_> = properties.iter().map(|property| Plan::new(task, &property.query, task.only_start())).collect();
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
        report(position, result.map(|outcome| task.under_fixed_choices(operator, outcome)));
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
    let Plan::Simulate(operator) = Plan::new(task, query, task.only_start()) else { return Err(error) };
    if error.kind() != ErrorKind::TooLarge || !task.has_fixed_choices() {
        return Err(error);
    }
    let mut outcome = evaluate(task, operator)?;
    outcome.note(Dispatch::SettledByPaths { exact_failure: error.clone() });
    if outcome.answer == Answer::Undecided { Err(error) } else { Ok(outcome) }
}

fn is_plain(task: Task, operator: &Operator) -> bool {
    task.search_goal(operator).is_none() && !task.wants_rare_method(operator)
}

fn is_plain_unless_rare(task: Task, operator: &Operator) -> bool {
    task.search_goal(operator).is_none() && task.options.method == Method::Auto && !task.has_rare_options()
}

/// Answers one operator by simulation from the task's start, with a search over schedulers if it needs one.
fn evaluate(task: Task, operator: &Operator) -> Result<Outcome> {
    let Operator { quantity, threshold, .. } = operator;
    let plain = |task: Task| monte_carlo::estimate(task, quantity, *threshold);
    let rare_path = match quantity {
        _ if !task.wants_rare_method(operator) => None,
        Quantity::Probability(path) => Some(path),
        _ => {
            return Err(Error::unsupported("a rare-event method estimates only the probability of a path formula")
                .with_help(phrase!("use ", Setting::Method.to("auto"), " for rewards and long-run values")));
        }
    };
    match (task.search_goal(operator), rare_path) {
        (Some(goal), Some(path)) => {
            rare::method_asked(task, path)?;
            schedulers::optimise(task, quantity, goal, *threshold, &|task| rare::estimate(task, path, *threshold))
        }
        (Some(goal), None) => schedulers::optimise(task, quantity, goal, *threshold, &plain),
        (None, path) => {
            let outcome = path.map_or_else(|| plain(task), |path| rare::estimate(task, path, *threshold))?;
            Ok(task.under_fixed_choices(operator, outcome))
        }
    }
}
