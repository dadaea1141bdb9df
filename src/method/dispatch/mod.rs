//! Picks a method for each query.

mod arithmetic;
mod batch;
mod evaluate;
mod evidence;
mod exploration;
mod forecast;
mod numerical;
mod race;
mod strategy;

use std::sync::Arc;
use std::time::Instant;

use self::batch::{Batch, batches, simulate_together};
use self::evaluate::evaluate;
use self::exploration::Exploration;
use self::numerical::Numerical;
use self::strategy::Strategy;
use super::remark::{Difficulty, Dispatch};
use super::{Answer, Guidance, Method, Options, Outcome, Task, initial};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{BinaryOp, Initial, Model, UnaryOp};
use crate::property::{Goal, Operator, Property, Quantity, Query};
use crate::simulate::StreamId;
use crate::simulate::pool::Pool;
use crate::watch::{Limit, Watcher};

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
    let (queries, negated): (Vec<_>, Vec<_>) =
        properties.iter().map(|property| simplified(task, &property.query)).unzip();
    let strategies: Vec<_> = queries.iter().map(|query| Strategy::new(task, query, task.only_start())).collect();
    let mut numerical = Numerical::new(task);
    for batch in batches(task, &strategies) {
        if pool.reached(task.limit) {
            return;
        }
        // A run that resumes from a checkpoint has already had some of its time.
        pool.stage(&mut |(position, result)| report(position, result), |spent, report| {
            let (began, time_left) = (Instant::now(), options.time_limit.map(|time| time.saturating_sub(spent)));
            let task = Task { limit: Limit::new(watcher, time_left), ..task };
            let mut finish = |position: usize, result: Result<Outcome>| {
                let timed = result.map(|mut outcome| {
                    if let (Answer::Truth(holds), true) = (&mut outcome.answer, negated[position]) {
                        *holds = !*holds;
                    }
                    Outcome { seconds: (spent + began.elapsed()).as_secs_f64(), ..outcome }
                });
                report((position, timed.map_err(|error| error.or_at(&properties[position].origin))));
            };
            match batch {
                Batch::Alone(position) => {
                    tracing::info!("answering {}", properties[position].origin.text());
                    finish(position, follow(task, &strategies[position], &queries[position], &mut numerical));
                }
                Batch::Together(members) if race::may_explore(task) => {
                    race::simulate_first(task, &members, &queries, &mut numerical, &mut finish);
                }
                Batch::Together(members) => simulate_together(task, &members, &mut finish),
            }
        });
    }
}

/// The query as one operator where that serves it better, and whether its verdict is then to be negated.
fn simplified(task: Task, query: &Query) -> (Query, bool) {
    match query {
        _ if task.options.method == Method::Exact || task.only_start().is_none() => {}
        // `Pmax>=p` is a negated test, and keeps that test's interval and scheduler.
        Query::Unary(UnaryOp::Not, test) if matches!(**test, Query::Operator(_)) => return ((**test).clone(), true),
        // A probability near 1 is no rare event, but its complement is.
        Query::Binary(BinaryOp::Sub, one, probability)
            if let (Query::State(one), Query::Operator(operator)) = (&**one, &**probability)
                && one.as_literal().is_some_and(|one| one.as_real() == 1.0)
                && task.wants_rare_method(operator)
                && let Some(complement) = complement(operator) =>
        {
            return (Query::Operator(Arc::new(complement)), false);
        }
        _ => {}
    }
    (query.clone(), false)
}

/// The operator whose value is 1 minus that of a probability.
fn complement(operator: &Operator) -> Option<Operator> {
    let (Quantity::Probability(path), None) = (&operator.quantity, operator.threshold) else { return None };
    Some(Operator {
        quantity: Quantity::Probability(path.negated()),
        goal: operator.goal.map(Goal::opposite),
        threshold: None,
    })
}

fn follow(task: Task, strategy: &Strategy, query: &Query, numerical: &mut Numerical) -> Result<Outcome> {
    let simulate = || match strategy {
        Strategy::Simulate(operator) => evaluate(task, operator),
        Strategy::OverInitial(op, operator) => initial::search(task, *op, operator, &evaluate),
        _ => arithmetic::estimate(task, query),
    };
    match strategy {
        Strategy::Refuse(error) => Err(error.clone()),
        Strategy::Value(value) => Ok(numerical::of_value(*value)),
        Strategy::Solve(None) => numerical.solve(query, task.limit),
        Strategy::Solve(Some(obstacle)) => {
            numerical.solve_because(obstacle, query, task.limit).or_else(|error| find_witness(task, query, error))
        }
        Strategy::List(listed, otherwise) => {
            if race::may_explore(task)
                && let Some(outcome) = Exploration::new(task, query).answer(
                    numerical,
                    race::opening(task, Difficulty::Listing),
                    Difficulty::Listing,
                )?
            {
                return Ok(outcome);
            }
            let mut outcome = follow(task, otherwise, listed, numerical)?;
            outcome.note(Dispatch::StatesNotListed);
            Ok(outcome)
        }
        _ if !race::may_explore(task) => simulate(),
        _ if let Some(why) = strategy.difficulty(task) => race::explore_first(task, query, numerical, why, simulate),
        _ => race::explore_after(task, numerical, &mut Exploration::new(task, query), simulate()?),
    }
}

/// When the exact engine runs out of room, one path can still prove `P>0` or refute `P>=1`.
fn find_witness(task: Task, query: &Query, error: Error) -> Result<Outcome> {
    let options = Options { method: Method::MonteCarlo, ..task.options.clone() };
    let task = Task { options: &options, ..task };
    let Strategy::Simulate(operator) = Strategy::new(task, query, task.only_start()) else { return Err(error) };
    if error.kind() != ErrorKind::TooLarge || !task.has_fixed_choices() {
        return Err(error);
    }
    let mut outcome = evaluate(task, operator)?;
    outcome.note(Dispatch::SettledByPaths { exact_failure: error.clone() });
    if outcome.answer == Answer::Undecided { Err(error) } else { Ok(outcome) }
}
