//! The words of remarks on the choice of a method.

use super::worded;
use crate::error::phrase;
use crate::method::remark::{Dispatch, Worded};

pub fn word(remark: &Dispatch) -> Worded {
    use Dispatch::*;
    let choices = |is_uniform: &bool| if *is_uniform { "uniform choices" } else { "the given scheduler" };
    match remark {
        SolvedExactly(obstacle) => {
            worded("cannot-simulate", format!("the exact engine was used, since simulation cannot answer {obstacle}"))
        }
        TooSlowToSimulate => worded(
            "too-slow-to-simulate",
            "the exact engine was used, since the model is small and changes too slowly for simulation to find its \
             long-run value",
        ),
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
