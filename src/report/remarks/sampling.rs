//! The words of remarks on estimates from independent paths.

use super::worded;
use crate::error::{Setting, phrase};
use crate::method::remark::{CommandPlace, NoHitAdvice, Sampling, Worded};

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
            "a few runs differ widely from the rest: the model may change too slowly for runs of this length, and the interval allows for that",
        ),
        MeanOfRuns { runs, horizon } => worded(
            "mean-of-runs",
            format!("the mean of {runs} runs up to time {horizon:.3e}, less their first quarter"),
        ),
        RareReward { command } => worded(
            "rare-reward",
            format!(
                "paths too rare for the sample earn far more or less than it did, and the interval allows for them; they take {}",
                name(command)
            ),
        ),
        RarelyInfinite { command, misses_target } => {
            let fate = if *misses_target { "can never reach the target" } else { "goes on earning for ever" };
            worded(
                "rarely-infinite",
                format!("the value is infinite, since a rare path provably {fate}; it takes {}", name(command)),
            )
        }
        SlowTransition { command, holding_time, horizon } => {
            let lasts = if holding_time.is_finite() {
                format!("about {holding_time:.1e}")
            } else {
                "as far as was seen for ever".to_owned()
            };
            let cause = format!(
                "{} makes a change that lasts {lasts}, too long for runs up to time {horizon:.1e}",
                name(command)
            );
            worded("slow-transition", format!("{cause}; the interval allows for any effect of it"))
        }
        Metastable { command, horizon } => worded(
            "metastable",
            format!(
                "{} can lead to states that runs up to time {horizon:.1e} seldom enter and do not leave, so they give no interval for the long-run value",
                name(command)
            ),
        ),
        VariableDrifts { variable, horizon } => worded(
            "still-drifting",
            format!(
                "{variable} was still drifting at time {horizon:.3e}, so the runs give no interval for the long-run value"
            ),
        ),
        RareStatesUnchecked => worded(
            "rare-states-unchecked",
            "there was no time to look for rare or slow transitions that the interval does not allow for",
        ),
        GaveWay { is_too_rare } => {
            let cause = if *is_too_rare { "the value is too rare" } else { "the model changes too slowly" };
            worded("plain-paths-given-up", format!("plain paths were given up early, since {cause} for them"))
        }
        FaultInRareState(error) => worded(
            "fault-in-rare-state",
            format!(
                "the search for rare or slow transitions ended at a fault, in a state that no path of the sample reached: {error}"
            ),
        ),
    }
}

/// Commands are cut to this many characters.
const LONGEST_COMMAND: usize = 90;

pub(super) fn name(command: &Option<CommandPlace>) -> String {
    let Some(CommandPlace { module, line, text }) = command else { return "an unlikely route".to_owned() };
    let shown: String = text.chars().take(LONGEST_COMMAND).collect();
    format!("the command `{shown}{}` (module {module}, line {line})", if shown.len() < text.len() { "…" } else { "" })
}
