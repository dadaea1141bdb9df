//! A search by whole estimates, for what single paths cannot rank: long-run values and rare events.

use super::moves::neighbours;
use super::race::distinct;
use super::{Findings, Question, Trail};
use crate::error::Result;
use crate::method::remark::InitialSearch;
use crate::method::{Options, Task};
use crate::property::{Goal, Operator};

/// A set up to this size is estimated whole; in a larger one this is the most estimates that a climb may take.
const MOST_ESTIMATES: usize = 96;

const DRAWS: u64 = 12;
const NEIGHBOURS: usize = 24;

/// The estimates only rank the states, so their intervals need not be very sure.
const RANKING_CONFIDENCE: f64 = 0.9;

/// `hints` are states that are worth trying first.
pub fn search(task: Task, question: Question, goal: Goal, hints: Vec<Vec<i32>>) -> Result<Findings> {
    let options = Options { confidence: RANKING_CONFIDENCE, ..task.options.clone() };
    let operator = Operator { threshold: None, ..question.operator.clone() };
    let mut uniform = task.stream.phase("draws").uniforms();
    let listed = question.set.list(MOST_ESTIMATES as u64)?;
    let is_whole = listed.is_some();
    let drawn = listed.map_or_else(|| question.set.sample_distinct(DRAWS, &mut uniform), Ok)?;
    let planned = if is_whole { drawn.len() } else { MOST_ESTIMATES };
    let mut waiting = distinct(hints.into_iter().chain(drawn));
    let mut opening = waiting.len();
    waiting.reverse();

    let mut trail = Trail {
        search: if is_whole { InitialSearch::EstimateForEach } else { InitialSearch::EstimatesOfSome },
        ..Trail::default()
    };
    let (mut tried, mut best) = (Vec::new(), None::<(Vec<i32>, f64)>);
    while let Some(state) = waiting.pop().filter(|_| tried.len() < planned) {
        if best.is_some() && task.pool.reached(task.limit) {
            trail.stopped = true;
            break;
        }
        let limit = task.limit.share(1.0 / (planned - tried.len()) as f64);
        let stream = task.stream.nth(tried.len() as u64);
        let outcome =
            (question.evaluate)(Task { options: &options, limit, stream, start: Some(&state), ..task }, &operator)?;
        trail.effort += outcome.effort();
        let worst = if goal == Goal::Max { f64::NEG_INFINITY } else { f64::INFINITY };
        let value = outcome.number().filter(|value| !value.is_nan()).unwrap_or(worst);
        trail.saw_difference |= best.as_ref().is_some_and(|best| best.1 != value);
        tried.push(state.clone());
        let is_better = best.as_ref().is_none_or(|best| goal.prefers(value, best.1));
        if is_better {
            best = Some((state, value));
        }
        // After the opening states, the first better neighbour is moved to at once.
        let moves_on = if opening > 0 { opening == 1 } else { is_better };
        opening = opening.saturating_sub(1);
        if let Some((state, _)) = best.as_ref().filter(|_| moves_on && !is_whole) {
            waiting = neighbours(question.set, state, NEIGHBOURS, &mut uniform);
            waiting.retain(|state| !tried.contains(state));
        }
    }
    Ok(Findings { states: best.into_iter().map(|(state, _)| state).collect(), is_rare: false, trail })
}
