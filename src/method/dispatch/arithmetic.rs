//! Arithmetic and logic over simulated results, with an interval for the whole.
//!
//! The operators share the risk, so that their intervals hold together, and interval arithmetic does the rest. If the
//! whole comes out too wide, they are estimated afresh and more precisely. Each such round takes half of the risk left.

use super::batch::{groups, is_plain, simulate_together};
use super::evaluate::evaluate;
use super::strategy::collect_operators;
use crate::error::{Error, Result, Setting, phrase};
use crate::method::remark::Dispatch;
use crate::method::{Answer, Bound, Guarantee, Method, Options, Outcome, Remark, Task};
use crate::model::{State, Type, conditional_image};
use crate::property::{Operator, Query};
use crate::simulate::Effort;
use crate::stats::{Interval, Precision};

/// The width of the first round, and the default for the whole.
const COARSE: f64 = 0.01;
/// How much narrower a round is made if nothing says what it needs, and at most.
const BLIND_NARROWING: f64 = 0.25;
const MOST_NARROWING: f64 = 0.02;
/// With no time limit, a whole that no width would settle is given up before a round of this many steps.
const PATIENCE: f64 = 2e9;

/// An expression, with an outcome for each of its operators.
struct Round<'a> {
    operators: &'a [&'a Operator],
    parts: Vec<Outcome>,
    start: &'a State,
}

pub(super) fn estimate(task: Task, query: &Query) -> Result<Outcome> {
    let mut operators = Vec::new();
    collect_operators(query, &mut operators).map_err(|obstacle| Error::unsupported(obstacle.to_string()))?;
    let start =
        task.only_start().ok_or_else(|| Error::unsupported("an expression over results needs one initial state"))?;
    let asked = task.options;
    let is_explicit = asked.epsilon.is_some() || asked.relative.is_some();
    let are_probabilities = operators.iter().all(|operator| operator.quantity.rewards().is_none());
    let precision = Precision {
        absolute: asked.epsilon.unwrap_or(if are_probabilities && !is_explicit { COARSE } else { 0.0 }),
        relative: asked.relative.unwrap_or(if is_explicit { 0.0 } else { COARSE }),
    };
    // Tests have their own way of ending, which a width would cut short.
    let are_tests = operators.iter().all(|operator| operator.threshold.is_some());
    let is_one_round = are_tests || asked.samples.is_some();
    let mut options = asked.clone();
    if !is_one_round {
        options.epsilon = asked.epsilon.filter(|_| are_probabilities).map(|epsilon| epsilon.max(COARSE));
        options.relative = asked.relative.map(|relative| relative.max(COARSE));
    }
    let mut risk = (1.0 - asked.confidence) / operators.len() as f64;
    let (mut effort, mut best) = (Effort::default(), None::<Outcome>);
    for index in 0.. {
        risk /= if is_one_round { 1.0 } else { 2.0 };
        options.confidence = (1.0 - risk).min(1.0f64.next_down());
        let round_task = Task { options: &options, stream: task.stream.phase("arithmetic").nth(index), ..task };
        let round = Round { operators: &operators, parts: evaluate_all(round_task, &operators)?, start };
        let spent = round.effort();
        effort += spent;
        let whole = round.outcome(query)?;
        let (narrowing, width) = (narrowing(&whole, query.ty(), precision), width(&whole));
        let is_better = best.as_ref().is_none_or(|best| width <= self::width(best));
        let outcome = if is_better { best.insert(whole) } else { best.as_mut().expect("there was a better round") };
        let Some(narrowing) = narrowing.filter(|_| !is_one_round) else { break };
        let cost = spent.work() / (narrowing * narrowing);
        let is_foreseeable = is_explicit && narrowing != BLIND_NARROWING;
        let is_too_dear = cost > PATIENCE && !is_foreseeable && asked.time_limit.is_none();
        let is_blurred = round.parts.iter().any(|part| part.undecided > 0) && index > 0;
        if task.pool.reached(task.limit) || is_too_dear || is_blurred || !round.narrow(&mut options, narrowing) {
            outcome.warn(Dispatch::OperandsTooWide);
            break;
        }
    }
    let outcome = best.expect("there is at least one round");
    Ok(Outcome { confidence: Some(asked.confidence), paths: effort.paths, steps: effort.steps, ..outcome })
}

/// Operators that need only plain paths share them. The time left is split evenly over the pieces of work.
fn evaluate_all(task: Task, operators: &[&Operator]) -> Result<Vec<Outcome>> {
    let (plain, others): (Vec<_>, Vec<_>) =
        operators.iter().copied().enumerate().partition(|(_, operator)| is_plain(task, operator));
    let groups = groups(task, &plain);
    let mut pieces = groups.len() + others.len();
    let mut next_task = || {
        pieces -= 1;
        Task { limit: task.limit.share(1.0 / (pieces + 1) as f64), ..task }
    };
    let mut parts: Vec<_> = others.iter().map(|&(at, operator)| (at, evaluate(next_task(), operator))).collect();
    for group in &groups {
        simulate_together(next_task(), group, &mut |position, result| parts.push((position, result)));
    }
    parts.sort_by_key(|(position, _)| *position);
    parts.into_iter().map(|(_, result)| result).collect()
}

/// What an outcome says of its operator's value. A truth is 0 or 1.
fn span(outcome: &Outcome, operator: &Operator) -> Interval {
    match (&outcome.answer, outcome.interval) {
        (Answer::Truth(truth), _) => Interval::point(u8::from(*truth).into()),
        _ if operator.threshold.is_some() => Interval::UNIT,
        (_, interval) => interval.map_or(Interval::ALL, |(low, high)| Interval::new(low, high)),
    }
}

/// As `span`, and allowing for schedulers better than the one that was found.
fn span_of_optimum(outcome: &Outcome, operator: &Operator) -> Interval {
    let found = span(outcome, operator);
    let possible = if operator.quantity.rewards().is_some() { Interval::ALL } else { Interval::UNIT };
    match outcome.bound {
        // A test's own warnings say whether another scheduler could change its verdict.
        _ if operator.threshold.is_some() => found,
        Bound::TwoSided => found,
        Bound::Lower => Interval::new(found.low, possible.high),
        Bound::Upper => Interval::new(possible.low, found.high),
    }
}

fn width(whole: &Outcome) -> f64 {
    match (whole.interval, &whole.answer) {
        (Some((low, high)), _) => Interval::new(low, high).width(),
        (None, Answer::Undecided) => 1.0,
        (None, _) => 0.0,
    }
}

/// The factor by which the parts' widths should shrink; `None` if the whole is precise enough.
fn narrowing(whole: &Outcome, ty: Type, precision: Precision) -> Option<f64> {
    let (Some(value), Some((low, high))) = (whole.number(), whole.interval) else {
        return (whole.answer == Answer::Undecided).then_some(BLIND_NARROWING);
    };
    let interval = Interval::new(low, high);
    let (reach, wanted) = (interval.reach_from(value), precision.half_width(value));
    let is_blind = ty == Type::Int || !interval.is_bounded() || (precision.absolute == 0.0 && interval.contains(0.0));
    match (reach <= wanted && interval.is_bounded()) || reach == 0.0 {
        true => None,
        false if is_blind => Some(BLIND_NARROWING),
        false => Some((0.9 * wanted / reach).max(MOST_NARROWING)),
    }
}

impl Round<'_> {
    fn effort(&self) -> Effort {
        let (paths, steps) =
            self.parts.iter().fold((0, 0), |(paths, steps), part| (paths + part.paths, steps + part.steps));
        Effort { paths, steps }
    }

    fn enclose(&self, query: &Query, leaf: &impl Fn(&Outcome, &Operator) -> Interval) -> Result<Interval> {
        Ok(match query {
            Query::State(expr) => {
                Interval::point(expr.eval_real(self.start).map_err(|fault| Error::fault(fault.to_string()))?)
            }
            Query::Operator(operator) => {
                let known = self.operators.iter().zip(&self.parts).find(|(known, _)| ***known == **operator);
                known.map_or(Interval::ALL, |(_, part)| leaf(part, operator))
            }
            Query::Unary(op, a) => op.image(self.enclose(a, leaf)?),
            Query::Binary(op, a, b) => op.image(self.enclose(a, leaf)?, self.enclose(b, leaf)?),
            Query::Conditional(test, a, b) => {
                conditional_image(self.enclose(test, leaf)?, self.enclose(a, leaf)?, self.enclose(b, leaf)?)
            }
            Query::Exists(_) | Query::Filter(_) => Interval::ALL,
        })
    }

    fn outcome(&self, query: &Query) -> Result<Outcome> {
        let (found, optimal) = (self.enclose(query, &span)?, self.enclose(query, &span_of_optimum)?);
        let at_estimates =
            |part: &Outcome, operator: &Operator| part.number().map_or(span(part, operator), Interval::point);
        let centre = self.enclose(query, &at_estimates)?;
        let answer = match query.ty() {
            Type::Bool if found.width() == 0.0 => Answer::Truth(found.low == 1.0),
            Type::Bool => Answer::Undecided,
            _ if centre.width() > 0.0 => Answer::Undecided,
            Type::Int if centre.is_bounded() => Answer::Integer(centre.low as i64),
            _ => Answer::Number(centre.low),
        };
        let method = self.parts.iter().map(|part| part.method).find(|&method| method != Method::MonteCarlo);
        let guarantee = self.parts.iter().map(|part| part.guarantee).fold(Guarantee::Sound, Ord::max);
        let mut whole = Outcome::new(answer, method.unwrap_or(Method::MonteCarlo), guarantee);
        whole.interval = (query.ty() != Type::Bool).then_some(found.ends());
        match (optimal.low < found.low, optimal.high > found.high) {
            (false, false) => {}
            _ if query.ty() == Type::Bool => whole.warn(Dispatch::VerdictDependsOnScheduler),
            (false, true) => whole.bound = Bound::Lower,
            (true, false) => whole.bound = Bound::Upper,
            (true, true) => {
                return Err(Error::unsupported(
                    "the schedulers that a search finds bound this expression on neither side",
                )
                .with_help(phrase!("ask for its operators one by one, or use ", Setting::Method.to("exact"))));
            }
        }
        for part in &self.parts {
            whole.undecided += part.undecided;
            for warning in part.doubts().map(|doubt| Remark::warning(Dispatch::InOperand(doubt.clone().into()))) {
                if !whole.remarks.contains(&warning) {
                    whole.remarks.push(warning);
                }
            }
        }
        Ok(whole)
    }

    /// Asks of every part at least `factor` times its present width; false if that cannot help.
    fn narrow(&self, options: &mut Options, factor: f64) -> bool {
        let reaches = self.parts.iter().filter_map(|part| {
            let ((low, high), value) = (part.interval?, part.number()?);
            Some((value.abs(), Interval::new(low, high).reach_from(value)))
        });
        let reaches: Vec<_> = reaches.filter(|(_, reach)| 0.0 < *reach && reach.is_finite()).collect();
        let widest = |widths: &mut dyn Iterator<Item = f64>| widths.reduce(f64::max).map(|width| factor * width);
        // Probabilities have one scale, and may be 0; a relative width serves for all else.
        if options.relative.is_none() && self.operators.iter().all(|operator| operator.quantity.rewards().is_none()) {
            let before = options.epsilon.unwrap_or(COARSE);
            options.epsilon = widest(&mut reaches.iter().map(|(_, reach)| reach.min(before)));
            return options.epsilon.is_some();
        }
        let before = options.relative.unwrap_or(COARSE);
        options.relative = widest(&mut reaches.iter().map(|(value, reach)| (reach / value).min(before)));
        let near_zero = reaches.iter().filter(|(value, reach)| value <= reach);
        options.epsilon = near_zero.map(|(_, reach)| factor * reach).reduce(f64::min);
        options.relative.is_some()
    }
}
