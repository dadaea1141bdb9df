//! The words of remarks on the search for a scheduler.

use super::worded;
use crate::error::{Setting, phrase};
use crate::method::remark::{Schedulers, ThresholdSide, Worded};
use crate::property::Goal;

pub fn word(remark: &Schedulers) -> Worded {
    use Schedulers::*;
    match remark {
        Sampled { drawn, remembers } => {
            let memory = if *remembers { "history-dependent" } else { "memoryless" };
            worded("scheduler-sampled", format!("the scheduler is the best of {drawn} {memory} ones sampled"))
        }
        Ranked { drawn } => worded(
            "scheduler-ranked",
            format!("the scheduler ranks the model's commands, in the best of {drawn} orders tried"),
        ),
        Learned { entries, states } => {
            worded("scheduler-learned", format!("the scheduler has {entries} choices, learned over {states} states"))
        }
        Scored { tables, is_alone } => {
            let subject = if *is_alone { "the scheduler" } else { "elsewhere it" };
            worded(
                "scheduler-scored",
                format!("{subject} takes the choice with the best score, learned as a sum of {tables} small tables"),
            )
        }
        MoreTimeMayHelp => worded(
            "more-time",
            phrase!(
                "nothing proves this close to the optimum; a search that is given a ",
                Setting::TimeLimit,
                " uses it, and may do better"
            ),
        ),
        NothingLearned => worded(
            "nothing-learned",
            "what was learned did worse than chance, so the scheduler chooses as if at random",
        ),
        Optimal => worded("scheduler-optimal", "learning found it to be optimal, within the precision asked for"),
        MemoryFull => worded(
            "memory-full",
            phrase!("learning filled its memory; a larger ", Setting::Memory, " may find a better scheduler"),
        ),
        SearchStopped => worded("search-stopped", "the search for a scheduler was cut short"),
        UniformValue { value, .. } if value.is_infinite() => {
            worded("uniform-value", "uniform choices give an infinite value")
        }
        UniformValue { value, paths } => {
            worded("uniform-value", format!("uniform choices give about {} ({paths} paths)", rough(*value)))
        }
        UniformWithoutHit { paths } => worded("uniform-value", format!("uniform choices gave no hit in {paths} paths")),
        NoneBeyond { side, proved } => worded(
            "threshold-proved",
            format!(
                "no scheduler is {} the threshold: learning proved that none is {} {}",
                place(*side),
                direction(side.goal),
                rough(*proved)
            ),
        ),
        FoundBeyond(side) => worded(
            "threshold-witnessed",
            format!("the scheduler found is {} the threshold, which settles it", place(*side)),
        ),
        NoneFoundBeyond(side) => worded(
            "threshold-no-witness",
            format!("no scheduler was found that is {} the threshold, but one may exist", place(*side)),
        ),
    }
}

fn direction(goal: Goal) -> &'static str {
    if goal == Goal::Max { "above" } else { "below" }
}

/// The query may be the test's negation, so the words say where values lie, and not whether they satisfy it.
fn place(side: ThresholdSide) -> String {
    format!("{}{}", if side.includes_threshold { "at or " } else { "" }, direction(side.goal))
}

/// Four significant digits.
fn rough(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded != 0.0 && rounded.abs() < 1e-4 { format!("{rounded:e}") } else { rounded.to_string() }
}
