//! The words of remarks on the choice of a method.

use super::worded;
use crate::error::{Setting, phrase};
use crate::method::remark::{Dispatch, Worded};
use crate::report::number::Rounding;

pub fn word(remark: &Dispatch) -> Worded {
    use Dispatch::*;
    let choices = |is_uniform: &bool| if *is_uniform { "uniform choices" } else { "the given scheduler" };
    match remark {
        SolvedExactly(obstacle) => {
            worded("cannot-simulate", format!("the exact engine was used, since simulation cannot answer {obstacle}"))
        }
        ExploredFirst(why) => {
            worded("explored", format!("the state space was explored, since {why}, and that gave the answer"))
        }
        FromPartOfStateSpace => worded(
            "partial-state-space",
            "the interval is proved from the likeliest states, with all others at their worst and at their best",
        ),
        FaultInExploration(fault) => {
            worded("fault-elsewhere", format!("no path met it, but a state that can be reached has a fault: {fault}"))
        }
        EstimateRefuted { estimated } => worded(
            "estimate-refuted",
            format!(
                "simulation gave {}, which proved bounds rule out; the interval is that of the bounds",
                interval(*estimated)
            ),
        ),
        SchedulerBeaten { estimated } => worded(
            "scheduler-beaten",
            format!(
                "the scheduler found has {}, and a better one provably exists; the interval is proved",
                interval(*estimated)
            ),
        ),
        StatesNotListed => worded(
            "states-not-listed",
            phrase!(
                "the filter's states are not listed, since that needs the whole state space; try ",
                Setting::Method.to("exact")
            ),
        ),
        SettledByBounds => worded("settled-by-bounds", "proved bounds settle the answer, whatever the paths did"),
        ByComplement => {
            worded("by-complement", "the value is 1 minus that of the negated formula, which the other notes speak of")
        }
        SettledByPaths { exact_failure } => worded(
            "settled-by-paths",
            phrase!(
                "paths settled this, after the exact engine gave up: ",
                exact_failure.problems()[0].message.clone()
            ),
        ),
        ValueUnderFixedChoices { is_uniform } => worded(
            "fixed-choices",
            format!("the value is that under {}; no scheduler was searched for", choices(is_uniform)),
        ),
        VerdictUnderFixedChoices { is_uniform } => worded(
            "verdict-under-fixed-choices",
            format!("the bound holds under {}; another scheduler may break it", choices(is_uniform)),
        ),
        OperandsTooWide => worded(
            "operands-too-wide",
            "the whole is less precise than was asked for, since its parts could not be narrowed enough",
        ),
        VerdictDependsOnScheduler => {
            worded("verdict-depends-on-scheduler", "a better scheduler may change the verdict")
        }
        InOperand(inner) => {
            let Worded { code, text } = inner.worded();
            worded(&code, phrase!("in one operand: ", text))
        }
    }
}

fn interval(ends: (f64, f64)) -> String {
    Rounding::of(Some(ends)).interval(ends)
}
