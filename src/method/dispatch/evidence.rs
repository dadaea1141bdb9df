//! The one place where an estimate meets what has been proved about its value.

use crate::exact::Proved;
use crate::method::remark::Dispatch;
use crate::method::{Answer, Bound, Guarantee, Method, Outcome, Task};
use crate::property::{Goal, Operator, Threshold};
use crate::stats::Interval;

/// A method that stops at the width asked for may overshoot it by rounding, or by the part of it that lies on one side.
const WIDTH_TOLERANCE: f64 = 1.25;

/// Bounds have met when they differ by this share of their value, which is the exact engine's precision.
const MEETING: f64 = 2e-6;

/// The half-width that an answer near this value needs. A test needs to stay clear of its threshold.
pub fn half_width_wanted(task: Task, operator: &Operator, value: f64) -> f64 {
    let asked = task.options.precision(operator.quantity.rewards().is_some()).half_width(value);
    operator.threshold.map_or(asked, |threshold| (value - threshold.bound).abs() / 2.0)
}

/// The answer that proved bounds give by themselves, if they have met, are as close as was asked, or decide a test.
pub fn answer_from(task: Task, operator: &Operator, proved: Proved) -> Option<Outcome> {
    let bounds = Interval::new(proved.low, proved.high);
    let value = proved.value.unwrap_or(bounds.low.midpoint(bounds.high));
    let is_close = bounds.is_bounded() && bounds.width() <= 2.0 * half_width_wanted(task, operator, bounds.clamp(0.0));
    // An absolute width says little about a value that may lie far below it, and an estimate may well do better.
    let is_informative = bounds.width() <= value.abs() || task.options.epsilon.is_some();
    let answer = match operator.threshold {
        Some(threshold) => Answer::Truth(threshold.verdict(bounds.low, bounds.high)?),
        None if proved.value.is_some() || is_close && is_informative => Answer::Number(value),
        None => return None,
    };
    let mut outcome = Outcome::new(answer, Method::Exact, Guarantee::Exact);
    (outcome.interval, outcome.states) = (Some(bounds.ends()), Some(proved.states));
    if proved.value.is_none() {
        // Programs take an exact value to have the exact engine's digits.
        (outcome.guarantee, outcome.confidence) = (Guarantee::Sound, Some(task.options.confidence));
    }
    if !proved.is_closed {
        outcome.note(Dispatch::FromPartOfStateSpace);
    }
    Some(outcome)
}

/// Whether an estimate leaves something to be desired that a numerical answer would give.
pub fn falls_short(task: Task, operator: Option<&Operator>, outcome: &Outcome) -> bool {
    let is_too_wide =
        operator.zip(outcome.number().zip(outcome.interval)).is_some_and(|(operator, (value, (low, high)))| {
            Interval::new(low, high).width() > 2.0 * WIDTH_TOLERANCE * half_width_wanted(task, operator, value)
        });
    let may_be_bettered =
        outcome.details.scheduler.as_ref().is_some_and(|scheduler| !scheduler.optimal) && outcome.number().is_some();
    let is_in_doubt = outcome.guarantee == Guarantee::Asymptotic && outcome.doubts().next().is_some();
    outcome.answer == Answer::Undecided || outcome.undecided > 0 || is_too_wide || may_be_bettered || is_in_doubt
}

/// What a search has proved about the optimum by itself.
pub fn proved_by_search(outcome: &Outcome, goal: Goal) -> Interval {
    let (low, high) = (outcome.at_least.unwrap_or(f64::NEG_INFINITY), outcome.at_most.unwrap_or(f64::INFINITY));
    // The bound on the side of the scheduler found is a statistical one, unless it is infinite.
    match goal {
        Goal::Max => Interval::new(if low == f64::INFINITY { low } else { f64::NEG_INFINITY }, high),
        Goal::Min => Interval::new(low, if high == f64::NEG_INFINITY { high } else { f64::INFINITY }),
    }
}

/// Keeps an estimate, its interval and its verdict within bounds that hold for certain.
pub fn combine(task: Task, operator: &Operator, outcome: &mut Outcome, proved: Interval) {
    let asked = Asked {
        possible: if operator.quantity.rewards().is_some() { Interval::ALL } else { Interval::UNIT },
        threshold: operator.threshold,
        is_searched: task.search_goal(operator).is_some(),
        keeps_scheduler: task.options.needs_scheduler,
    };
    asked.combine(outcome, proved);
}

/// What the combination needs to know of a query.
#[derive(Clone, Copy)]
struct Asked {
    possible: Interval,
    threshold: Option<Threshold>,
    /// Whether the bounds are on an optimum, and the estimate is that of one scheduler.
    is_searched: bool,
    /// Whether the interval has to remain that of this scheduler, even if a better one provably exists.
    keeps_scheduler: bool,
}

impl Asked {
    fn combine(self, outcome: &mut Outcome, proved: Interval) {
        let Self { possible, threshold, is_searched, .. } = self;
        let proved = proved.within(possible);
        if proved == possible {
            return;
        }
        let estimated = outcome.interval.map_or(possible, |(low, high)| Interval::new(low, high));
        // One scheduler may be worse than the optimum by any amount.
        let allowed = match outcome.bound {
            Bound::Lower if is_searched => Interval::new(possible.low, proved.high),
            Bound::Upper if is_searched => Interval::new(proved.low, possible.high),
            _ => proved,
        };
        let misses = |bounds: Interval| estimated.high < bounds.low || estimated.low > bounds.high;
        let have_met = proved.low == proved.high
            || proved.is_bounded() && proved.width() <= MEETING * proved.low.abs().min(proved.high.abs());
        let gives_way = misses(allowed)
            || have_met && !proved.is_bounded()
            || (have_met || misses(proved)) && !self.keeps_scheduler;
        let verdict = threshold.and_then(|threshold| threshold.verdict(proved.low, proved.high));
        if have_met && gives_way || verdict.is_some() {
            // The warnings are about paths, on which the answer does not rest.
            outcome.remarks.retain(|remark| !remark.is_warning());
            outcome.note(Dispatch::SettledByBounds);
        } else if misses(allowed) {
            outcome.warn(Dispatch::EstimateRefuted { estimated: estimated.ends() });
        } else if gives_way {
            outcome.note(Dispatch::SchedulerBeaten { estimated: estimated.ends() });
        }
        let interval = if gives_way { proved } else { estimated.within(allowed) };
        outcome.interval = Some(interval.ends());
        if gives_way {
            outcome.guarantee = Guarantee::Sound;
            outcome.bound = if is_searched { Bound::TwoSided } else { outcome.bound };
        }
        outcome.answer = match (verdict, &outcome.answer) {
            (Some(verdict), _) => Answer::Truth(verdict),
            (_, Answer::Truth(_)) if gives_way => Answer::Undecided,
            (_, Answer::Number(value)) => Answer::Number(interval.clamp(*value)),
            (_, Answer::Undecided) if have_met && gives_way && threshold.is_none() => {
                Answer::Number(proved.low.midpoint(proved.high))
            }
            (_, answer) => answer.clone(),
        };
        if is_searched && gives_way {
            (outcome.at_least, outcome.at_most) = (Some(proved.low), Some(proved.high));
        } else if is_searched || outcome.bound == Bound::TwoSided {
            // Under given choices the bounds are on the value of those, and not on the optimum that the query asks for.
            keep_further_bounds(outcome, proved, possible);
        }
    }
}

/// Reports the proved bounds beside the interval where they say more than it does.
fn keep_further_bounds(outcome: &mut Outcome, proved: Interval, possible: Interval) {
    let (low, high) = outcome.interval.unwrap_or(possible.ends());
    let is_two_sided = outcome.bound == Bound::TwoSided && outcome.guarantee != Guarantee::Asymptotic;
    let has_low = proved.low > possible.low && !is_two_sided && (outcome.bound != Bound::Lower || proved.low > low);
    let has_high =
        proved.high < possible.high && !is_two_sided && (outcome.bound != Bound::Upper || proved.high < high);
    let lows = outcome.at_least.into_iter().chain(has_low.then_some(proved.low));
    let highs = outcome.at_most.into_iter().chain(has_high.then_some(proved.high));
    outcome.at_least = lows.reduce(f64::max).map(|bound| proved.clamp(bound));
    outcome.at_most = highs.reduce(f64::min).map(|bound| proved.clamp(bound));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn combined(side: Bound, estimated: (f64, f64), proved: (f64, f64), keeps_scheduler: bool) -> Outcome {
        let mut outcome =
            Outcome::new(Answer::Number(estimated.0.midpoint(estimated.1)), Method::MonteCarlo, Guarantee::Asymptotic);
        (outcome.interval, outcome.bound) = (Some(estimated), side);
        let asked =
            Asked { possible: Interval::ALL, threshold: None, is_searched: side != Bound::TwoSided, keeps_scheduler };
        asked.combine(&mut outcome, Interval::new(proved.0, proved.1));
        outcome
    }

    #[test]
    fn an_estimate_stays_within_proved_bounds() {
        let narrowed = combined(Bound::TwoSided, (1.0, 3.0), (2.5, 9.0), false);
        assert_eq!((narrowed.number(), narrowed.interval, narrowed.doubts().count()), (Some(2.5), Some((2.5, 3.0)), 0));
        let refuted = combined(Bound::TwoSided, (1.0, 2.0), (2.5, 9.0), false);
        assert_eq!(
            (refuted.interval, refuted.guarantee, refuted.doubts().count()),
            (Some((2.5, 9.0)), Guarantee::Sound, 1)
        );
    }

    #[test]
    fn a_scheduler_may_be_worse_than_the_optimum_but_not_better() {
        let found = combined(Bound::Lower, (1.0, 3.0), (1.5, 2.5), false);
        assert_eq!((found.interval, found.at_least, found.at_most), (Some((1.0, 2.5)), Some(1.5), Some(2.5)));
        let kept = combined(Bound::Lower, (1.0, 2.0), (5.0, 6.0), true);
        assert_eq!((kept.interval, kept.bound, kept.at_least), (Some((1.0, 2.0)), Bound::Lower, Some(5.0)));
        let beaten = combined(Bound::Lower, (1.0, 2.0), (5.0, 6.0), false);
        assert_eq!((beaten.interval, beaten.bound), (Some((5.0, 6.0)), Bound::TwoSided));
    }

    #[test]
    fn bounds_that_meet_are_the_answer() {
        for keeps_scheduler in [false, true] {
            let infinite = combined(Bound::Lower, (1.0, 1.0), (f64::INFINITY, f64::INFINITY), keeps_scheduler);
            assert_eq!((infinite.number(), infinite.bound), (Some(f64::INFINITY), Bound::TwoSided));
        }
    }
}
