//! The words of remarks on estimates from independent paths.

use super::worded;
use crate::error::{Setting, phrase};
use crate::method::remark::{NoHitAdvice, Sampling, Worded};

pub fn word(remark: &Sampling) -> Worded {
    use Sampling::*;
    match remark {
        NoPathEnded => worded("no-path-ended", "stopped before any path had ended"),
        StoppedEarly { paths } => {
            worded("stopped-early", format!("stopped early, after {paths} paths; the interval allows for that"))
        }
        TooCloseToBound { bound, paths } => worded(
            "test-undecided",
            phrase!(
                format!("the test is undecided: the value is too close to {bound} to tell from {paths} paths; "),
                Setting::Epsilon,
                " or ",
                Setting::TimeLimit,
                " sets how long it goes on"
            ),
        ),
        TestUndecided { bound, paths } => worded(
            "test-undecided",
            format!("the test is undecided: after {paths} paths the interval still holds {bound}"),
        ),
        TooCloseToZero => worded(
            "relative-width-unreachable",
            phrase!(
                "the value is too close to 0 for a relative width to be reached; ask for an absolute one with ",
                Setting::Epsilon,
                ", or go on for longer with ",
                Setting::Relative,
                " and ",
                Setting::TimeLimit
            ),
        ),
        PathsCutOff { undecided, paths, max_steps } => worded(
            "paths-cut-off",
            phrase!(
                format!("{undecided} of {paths} paths were undecided after {max_steps} steps, "),
                "and the interval allows for any end to them; a higher ",
                Setting::MaxSteps,
                " may narrow it"
            ),
        ),
        FaultElsewhere(error) => {
            worded("fault-elsewhere", format!("a path that is not part of this result met a fault: {error}"))
        }
        Sprt { indifference, bound } => worded(
            "sprt",
            format!(
                "Wald's SPRT: the verdict is guaranteed only if the probability is at least {indifference} away from \
                 {bound}"
            ),
        ),
        NoHit { paths, below, advice } => {
            let advice = match advice {
                NoHitAdvice::ExactEngine => phrase!(Setting::Method.to("exact"), " can tell whether it is 0"),
                NoHitAdvice::RareEventMethod => phrase!("it may be 0, or need a rare-event method"),
                NoHitAdvice::RelativeWidth => {
                    phrase!("to estimate a small probability, ask for ", Setting::Relative.to(0.1))
                }
            };
            let finding = format!(
                "none of {paths} paths satisfied the formula, which shows only that its probability is below about \
                 {below:.2e}; "
            );
            worded("no-hit", phrase!(finding, advice))
        }
        ProvedInfinite { endless, paths, misses_target } => {
            let fate = if *misses_target { "can never reach the target" } else { "go on earning for ever" };
            worded("proved-infinite", format!("{endless} of {paths} paths provably {fate}, so the value is infinite"))
        }
        TargetAlwaysReached { miss_below } => worded(
            "target-always-reached",
            format!(
                "every path reached the target, so the probability of missing it is below about {miss_below:.1e}; \
                 the value is finite only if that probability is 0"
            ),
        ),
        TooFewPaths { paths } => {
            worded("too-few-paths", format!("{paths} paths are too few for an asymptotic interval to be trusted"))
        }
        ConstantSample { paths } => worded(
            "constant-sample",
            format!(
                "all {paths} paths earned the same; the interval does not allow for outcomes too rare to be among them"
            ),
        ),
        HeavyTail => worded("heavy-tail", "a few paths carry the variance, so the interval may be too narrow"),
        RewardCutOff => worded("reward-cut-off", "the value counts only what was earned before paths were cut off"),
        RunsCutOff => worded("runs-cut-off", phrase!(Setting::MaxSteps, " kept the runs from being lengthened")),
        StillDrifting { horizon } => worded(
            "still-drifting",
            format!(
                "the mean was still drifting at time {horizon:.3e}, so it gives no interval for the long-run value"
            ),
        ),
        WarmUpUnchecked => worded("warm-up-unchecked", "the warm-up was not fully checked"),
        OutlyingRuns => worded(
            "outlying-runs",
            "a few runs differ widely from the rest: the model may change too slowly for runs of this length",
        ),
        MeanOfRuns { runs, horizon } => worded(
            "mean-of-runs",
            format!(
                "the mean of {runs} runs up to time {horizon:.3e}, less their first quarter; a change that takes much \
                 longer than that would go unseen"
            ),
        ),
    }
}
