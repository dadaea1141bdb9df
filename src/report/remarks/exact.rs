//! The words of remarks on the exact engine's results.

use super::worded;
use crate::exact::Caveat;
use crate::method::remark::Worded;

pub fn word(remark: &Caveat) -> Worded {
    match remark {
        Caveat::Tie => {
            worded("numerical-tie", "two numbers that differ by less than their rounding error were taken as equal")
        }
        Caveat::NearlyZero => {
            worded("nearly-zero", "the value is too close to 0 for a relative error; the interval holds")
        }
        Caveat::Deadlock { state } => worded(
            "deadlock",
            format!("no command is enabled in some states, such as {state}; paths stay there for ever"),
        ),
    }
}
