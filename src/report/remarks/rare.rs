//! The words of remarks on estimates of rare events.

use super::worded;
use crate::error::{Setting, phrase};
use crate::method::Method;
use crate::method::remark::{BranchFactor, Doubt, Rare, Unit, Worded};

pub fn word(remark: &Rare) -> Worded {
    use Rare::*;
    let only_plain = |code, why: &str| {
        worded(code, format!("{why}; this interval is that of plain paths, and not as narrow as asked"))
    };
    match remark {
        Picked { method, hits, paths } => {
            worded("rare-method-picked", format!("picked {}, as {hits} of {paths} plain paths hit", name(*method)))
        }
        Pilots(pilots) => {
            let forecast = |(method, value, steps): &(Method, f64, f64)| {
                format!("{} gave {value:.1e} and would need {steps:.0e} steps", name(*method))
            };
            worded("pilots", format!("in pilot runs, {}", list(pilots, forecast, "; ")))
        }
        PilotsDisagree { lower } => worded(
            "pilots-disagree",
            format!(
                "the pilots disagree; {} lies lower, as a method does that misses some paths to the event",
                name(*lower)
            ),
        ),
        SetAside(method) => worded(
            "estimate-set-aside",
            format!("an estimate by {} was set aside, because it failed its checks", name(*method)),
        ),
        BiasedHits { hits, paths, variance_reduction } => worded(
            "biased-hits",
            format!(
                "{hits} of {paths} biased paths hit; the variance of plain Monte Carlo is {variance_reduction:.1e} times theirs"
            ),
        ),
        LargestFactors { rounds, factors } => worded(
            "bias-factors",
            format!("after {rounds} rounds, the factors farthest from 1 are {}", list(factors, factor, ", ")),
        ),
        Corrections(features) => {
            worded("bias-corrections", format!("the factors are corrected by {}", features.join(", ")))
        }
        Replications { count, levels, has_given_score, has_given_levels } => {
            let origin = match (has_given_levels, has_given_score) {
                (true, _) => "the given levels",
                (false, true) => "adaptive levels of the given score",
                (false, false) => "adaptive levels of a derived score",
            };
            worded("replications", format!("{count} replications, at {origin} ({levels} with the event itself)"))
        }
        Sweeps { sweeps, features, rounds } => worded(
            "sweeps",
            format!("{sweeps} sweeps, with a guide that learned from {features} features in {rounds} rounds"),
        ),
        MayBeTooLow(doubts) => worded(
            "may-be-too-low",
            format!(
                "the value may be far too low, so the upper end is that of plain paths: {}",
                list(doubts, doubt, "; ")
            ),
        ),
        Widened { times, doubts } => worded(
            "interval-widened",
            format!("the interval is widened {times} times, and may still miss: {}", list(doubts, doubt, "; ")),
        ),
        Unconfirmed { explored } => {
            let found = if *explored > 0.0 { format!("roughly {explored:.1e}") } else { "no estimate".to_owned() };
            worded(
                "unconfirmed",
                format!(
                    "a route to the event may be missing: a short search for others gave {found}, which neither confirms this nor rules it out"
                ),
            )
        }
        PlainPathsDisagree { hits, paths } => worded(
            "plain-paths-disagree",
            format!("{hits} of {paths} plain paths hit, which contradicts this; the interval covers both"),
        ),
        HigherEstimate { method, value } => {
            let source = method.map_or("a run that was tuned otherwise", name);
            worded("higher-estimate", format!("{source} disagrees, with {value:.2e}; the interval covers both"))
        }
        PathsCutOff { undecided } => worded(
            "paths-cut-off",
            phrase!(format!("{undecided} paths were cut off at "), Setting::MaxSteps, "; the interval allows for them"),
        ),
        StoppedEarly => worded("stopped-early", "the run was stopped before the interval was as narrow as asked"),
        MethodFoundNoPath => only_plain("no-path-found", "the method found no path to the event"),
        NoPathFound => only_plain("no-path-found", "no method found a path to the event, so its probability may be 0"),
        StoppedWithoutPath => {
            only_plain("no-path-found", "the run was stopped before any method had found a path to the event")
        }
        HiddenByCutOff { undecided, paths } => only_plain(
            "hidden-by-cut-off",
            &format!("{undecided} of {paths} paths were cut off, which hides a rarer event"),
        ),
        NoHit { method, samples, unit } => {
            only_plain("no-path-found", &format!("{} had no hit in {samples} {}s", name(*method), noun(*unit)))
        }
        EstimateRefused { method, value, samples, unit, effective_size, largest_share } => only_plain(
            "estimate-refused",
            &format!(
                "the estimate of {}, {value:.1e}, is refused: its {samples} {}s have an effective sample size of \
                 {effective_size:.1}, and one carries {:.0}% of it",
                name(*method),
                noun(*unit),
                100.0 * largest_share
            ),
        ),
    }
}

fn list<T>(items: &[T], describe: impl Fn(&T) -> String, separator: &str) -> String {
    items.iter().map(describe).collect::<Vec<_>>().join(separator)
}

fn name(method: Method) -> &'static str {
    match method {
        Method::CrossEntropy => "cross-entropy",
        Method::Splitting => "splitting",
        Method::ImportanceSampling => "importance sampling",
        Method::Guided => "the guided method",
        _ => "plain Monte Carlo",
    }
}

fn noun(unit: Unit) -> &'static str {
    if unit == Unit::Path { "path" } else { "replication" }
}

fn factor(BranchFactor { factor, module, line, branch }: &BranchFactor) -> String {
    let branch = branch.map_or(String::new(), |at| format!(", branch {at}"));
    format!("{factor:.2e} ({module}, line {line}{branch})")
}

fn doubt(doubt: &Doubt) -> String {
    match *doubt {
        Doubt::SmallEffectiveSize(size) => format!("the effective sample size is only {size:.1}"),
        Doubt::LargeShare(unit, share) => format!("one {} carries {:.0}% of the estimate", noun(unit), 100.0 * share),
        Doubt::VarianceFromFew(unit, count) => {
            format!("the variance rests on the weights of about {count:.0} {}s", noun(unit))
        }
        Doubt::UnevenHits(hits) => format!("about one hit in {hits:.0} carries the estimate"),
        Doubt::GroupsDisagree(unit) => format!("independent groups of {}s disagree", noun(unit)),
    }
}
