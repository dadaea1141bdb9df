//! Simulated answers beside exact ones.

use serde::{Deserialize, Serialize};
use statrs::distribution::{Binomial, DiscreteCDF};

use super::{Answer, Bound, Guidance, Method, Options, Outcome, answer};
use crate::error::Result;
use crate::model::Model;
use crate::property::{Property, Query};
use crate::simulate::pool::Pool;
use crate::watch::{Limit, Watcher};

/// How an estimate stands to the exact value, from the best case to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// The interval holds the exact value, or the two verdicts of a test are the same.
    Agree,
    /// A test gave no verdict that it vouches for, and its interval does not contradict the exact value.
    Undecided,
    /// Only the exact engine answers this query, so there is nothing to compare.
    NotSimulated,
    /// The estimate contradicts the exact value.
    Disagree,
}

/// How often the interval held the exact value over several seeds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The seeds that were tried.
    pub runs: u64,
    /// Those whose interval held the value.
    pub covered: u64,
    /// Fewer than this is a disagreement.
    pub required: u64,
}

/// A simulated answer beside the exact one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Comparison {
    /// From the first seed.
    pub estimate: Outcome,
    /// From the exact engine.
    pub exact: Outcome,
    /// How the two stand to each other.
    pub verdict: Verdict,
    /// After a search: how far the estimate falls short of the optimum. Noise can make it slightly negative.
    pub gap: Option<f64>,
    /// After a search: the exact value of the scheduler found, if it can be had. The interval has to hold it.
    pub scheduler_value: Option<f64>,
    /// If several seeds were tried.
    pub coverage: Option<Coverage>,
}

/// What is to be validated, and how.
#[derive(Clone, Copy)]
pub struct Validation<'a> {
    pub model: &'a Model,
    /// `1 - confidence` is the chance that the whole command disagrees by bad luck.
    pub options: &'a Options,
    pub guidance: &'a Guidance,
    pub pool: &'a Pool,
    pub watcher: &'a dyn Watcher,
    /// How many results the whole command has, over all queries and all values of constants.
    pub comparisons: usize,
    /// How many seeds to try, from `options.seed` on.
    pub repeat: u64,
}

/// Keeps the first run's comparison, or the first error, and counts the runs.
fn add_run(so_far: &mut Option<Result<Comparison>>, run: Result<Comparison>) {
    let run = match run {
        Ok(run) => run,
        Err(error) => return *so_far = Some(Err(error)),
    };
    let covered = u64::from(run.verdict != Verdict::Disagree);
    if let Ok(first) = so_far.get_or_insert(Ok(run))
        && first.verdict != Verdict::NotSimulated
    {
        let coverage = first.coverage.get_or_insert(Coverage { runs: 0, covered: 0, required: 0 });
        coverage.runs += 1;
        coverage.covered += covered;
    }
}

impl Validation<'_> {
    /// Answers queries exactly and by simulation. Calls `report` once for each, with its position; after an interrupt, only
    /// for those that are done.
    pub fn run(self, properties: &[Property], report: &mut dyn FnMut(usize, Result<Comparison>)) {
        let exact = self.exact_options();
        let (mut positions, mut solved, mut references) = (Vec::new(), Vec::new(), Vec::new());
        self.answer(properties, &exact, self.guidance, &mut |position, outcome| match outcome {
            Ok(outcome) => {
                positions.push(position);
                solved.push(properties[position].clone());
                references.push(outcome);
            }
            Err(error) => report(position, Err(error)),
        });

        // One run splits the error over the comparisons. Repeated runs measure the interval that the user asked for, and
        // split the error over the tests of their coverage.
        let repeated = self.repeat > 1;
        let confidence = if repeated { self.options.confidence } else { 1.0 - self.error_share() };
        let mut results: Vec<Option<Result<Comparison>>> = vec![None; solved.len()];
        for run in 0..self.repeat.max(1) {
            if solved.is_empty() || self.pool.reached(Limit::new(self.watcher, None)) {
                break;
            }
            let method = if self.options.method == Method::Exact { Method::Auto } else { self.options.method };
            let options = Options {
                method,
                confidence,
                simulates_only: true,
                seed: self.options.seed.wrapping_add(run),
                ..self.options.clone()
            };
            let mut conclude = |index: usize, estimate: Result<Outcome>| {
                let comparison = estimate.map(|estimate| self.compare(&solved[index], estimate, &references[index]));
                if repeated {
                    add_run(&mut results[index], comparison);
                } else {
                    report(positions[index], comparison);
                }
            };
            // Solving under a scheduler uses the pool, which a report from within `answer` may not.
            let mut searched = Vec::new();
            self.answer(&solved, &options, self.guidance, &mut |index, estimate| match estimate {
                Ok(estimate) if estimate.scheduler.is_some() => searched.push((index, estimate)),
                estimate => conclude(index, estimate),
            });
            searched.into_iter().for_each(|(index, estimate)| conclude(index, Ok(estimate)));
            if repeated {
                self.watcher.progress("repeating", run + 1, Some(self.repeat), "seeds");
            }
        }
        for (position, result) in positions.into_iter().zip(results) {
            if let Some(result) = result {
                report(position, result.map(|comparison| self.judge_coverage(comparison)));
            }
        }
    }

    fn error_share(&self) -> f64 {
        (1.0 - self.options.confidence) / self.comparisons.max(1) as f64
    }

    /// The widths that the user gave are meant for the simulation.
    fn exact_options(&self) -> Options {
        let Options { max_states, search, threads, time_limit, .. } = *self.options;
        Options { method: Method::Exact, max_states, search, threads, time_limit, ..Options::default() }
    }

    fn answer(
        &self,
        properties: &[Property],
        options: &Options,
        guidance: &Guidance,
        report: &mut dyn FnMut(usize, Result<Outcome>),
    ) {
        answer(self.model, properties, options, guidance, self.pool, self.watcher, report);
    }

    fn compare(&self, property: &Property, estimate: Outcome, exact: &Outcome) -> Comparison {
        let mut verdict = judge(&estimate, exact, self.options.sprt.is_some());
        let gap = estimate.number().zip(exact.number()).and_then(|(found, best)| match estimate.bound {
            Bound::TwoSided => None,
            _ if found == best => Some(0.0),
            Bound::Lower => Some(best - found),
            Bound::Upper => Some(found - best),
        });
        let scheduled = self.solve_under_scheduler(property, &estimate, exact);
        if let (Some(interval), Some(truth)) = (estimate.interval, scheduled.as_ref().and_then(interval_of))
            && (exceeds(interval.0, truth.1) || exceeds(truth.0, interval.1))
        {
            verdict = Verdict::Disagree;
        }
        let scheduler_value = scheduled.and_then(|outcome| outcome.number());
        Comparison { estimate, exact: exact.clone(), verdict, gap, scheduler_value, coverage: None }
    }

    fn solve_under_scheduler(&self, property: &Property, estimate: &Outcome, exact: &Outcome) -> Option<Outcome> {
        // A scheduler that remembers unfolds the model into a tree, which is seldom small.
        let scheduler = estimate.scheduler.clone().filter(|scheduler| !scheduler.remembers)?;
        if !matches!(property.query, Query::Operator(_)) || estimate.number().is_none() {
            return None;
        }
        let guidance = Guidance { scheduler: Some(scheduler), ..Guidance::default() };
        // One that counts steps multiplies the states, without end if the query has no bound. This check is a bonus, and
        // may not cost much more than the optimum did.
        let room = exact.states.unwrap_or(0).saturating_mul(8).clamp(100_000, 2_000_000);
        let options = Options {
            max_states: Some(self.options.max_states.map_or(room, |most| most.min(room))),
            ..self.exact_options()
        };
        let mut solved = None;
        self.answer(std::slice::from_ref(property), &options, &guidance, &mut |_, outcome| {
            solved = outcome.ok().filter(|outcome| outcome.number().is_some());
        });
        solved
    }

    fn judge_coverage(&self, mut comparison: Comparison) -> Comparison {
        if let Some(coverage) = &mut comparison.coverage {
            coverage.required = required_cover(coverage.runs, self.options.confidence, self.error_share());
            comparison.verdict = match comparison.verdict {
                _ if coverage.covered < coverage.required => Verdict::Disagree,
                Verdict::Disagree => Verdict::Agree,
                verdict => verdict,
            };
        }
        comparison
    }
}

/// The greatest count of covering runs that honest intervals fall below with a chance of at most `error`.
fn required_cover(runs: u64, confidence: f64, error: f64) -> u64 {
    let Ok(misses) = Binomial::new(1.0 - confidence, runs) else { return 0 };
    runs - (0..runs).find(|&allowed| misses.sf(allowed) <= error).unwrap_or(runs)
}

fn interval_of(outcome: &Outcome) -> Option<(f64, f64)> {
    outcome.interval.or_else(|| outcome.number().map(|value| (value, value)))
}

/// Whether `a` is above `b` by more than the rounding of a long sum.
fn exceeds(a: f64, b: f64) -> bool {
    a > b && (a.is_infinite() || b.is_infinite() || a - b > 1e-9 * a.abs().max(b.abs()))
}

/// `indifferent` is whether a test may err near its threshold, as Wald's does.
fn judge(estimate: &Outcome, exact: &Outcome, indifferent: bool) -> Verdict {
    if estimate.method == Method::Exact {
        return Verdict::NotSimulated;
    }
    match (&estimate.answer, &exact.answer) {
        (Answer::Range(least, greatest), Answer::Range(min, max)) => {
            return judge(least, min, indifferent).max(judge(greatest, max, indifferent));
        }
        (Answer::Range(least, greatest), _) => {
            return judge(least, exact, indifferent).max(judge(greatest, exact, indifferent));
        }
        (_, Answer::Range(min, max)) => {
            return judge(estimate, min, indifferent).max(judge(estimate, max, indifferent));
        }
        _ => {}
    }
    let contradicts = interval_of(exact).is_some_and(|(low, high)| {
        let own = interval_of(estimate);
        let floors = [own.filter(|_| estimate.bound != Bound::Upper).map(|own| own.0), estimate.at_least];
        let ceilings = [own.filter(|_| estimate.bound != Bound::Lower).map(|own| own.1), estimate.at_most];
        floors.into_iter().flatten().any(|floor| exceeds(floor, high))
            || ceilings.into_iter().flatten().any(|ceiling| exceeds(low, ceiling))
    });
    let is_nan = |outcome: &Outcome| outcome.number().is_some_and(f64::is_nan);
    match (&estimate.answer, &exact.answer) {
        (Answer::Truth(found), Answer::Truth(truth)) if found == truth => Verdict::Agree,
        _ if contradicts || is_nan(estimate) != is_nan(exact) => Verdict::Disagree,
        (Answer::Truth(_), _) if estimate.bound == Bound::TwoSided && !indifferent => Verdict::Disagree,
        (Answer::Truth(_) | Answer::Undecided, _) => Verdict::Undecided,
        _ => Verdict::Agree,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::Guarantee;

    fn exact(value: f64) -> Outcome {
        Outcome {
            interval: Some((value, value)),
            ..Outcome::new(Answer::Number(value), Method::Exact, Guarantee::Exact)
        }
    }

    fn estimate(low: f64, high: f64, bound: Bound) -> Outcome {
        let outcome = Outcome::new(Answer::Number(low.midpoint(high)), Method::MonteCarlo, Guarantee::Sound);
        Outcome { interval: Some((low, high)), bound, ..outcome }
    }

    #[test]
    fn an_interval_has_to_hold_the_value() {
        let judged = |value| judge(&estimate(0.4, 0.5, Bound::TwoSided), &exact(value), false);
        assert_eq!([0.39, 0.45, 0.51].map(judged), [Verdict::Disagree, Verdict::Agree, Verdict::Disagree]);
        assert_eq!(judged(f64::INFINITY), Verdict::Disagree);
    }

    #[test]
    fn a_search_may_fall_short_of_the_optimum_but_not_pass_it() {
        let found = estimate(0.4, 0.5, Bound::Lower);
        assert_eq!(judge(&found, &exact(0.9), false), Verdict::Agree);
        assert_eq!(judge(&found, &exact(0.3), false), Verdict::Disagree);
        assert_eq!(judge(&Outcome { at_most: Some(0.8), ..found }, &exact(0.9), false), Verdict::Disagree);
    }

    #[test]
    fn a_wrong_verdict_disagrees() {
        let truth = Outcome { answer: Answer::Truth(true), ..exact(0.45) };
        let tested = |answer| judge(&Outcome { answer, ..estimate(0.4, 0.5, Bound::TwoSided) }, &truth, false);
        assert_eq!(tested(Answer::Truth(false)), Verdict::Disagree);
        assert_eq!(tested(Answer::Undecided), Verdict::Undecided);
    }

    #[test]
    fn coverage_allows_for_chance() {
        // Of 100 runs at 95%, more than 10 miss with probability 0.0115, and more than 11 with 0.0043.
        assert_eq!(required_cover(100, 0.95, 0.01), 89);
    }
}
