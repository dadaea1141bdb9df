//! The words of remarks on the exact engine's results.

use super::worded;
use crate::exact::{Caveat, Listing};
use crate::method::remark::Worded;
use crate::model::Value;
use crate::report::number::{counted, exact, value};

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

/// One state a line.
pub fn list(Listing { states, skips_zeros, omitted }: &Listing) -> Worded {
    let count = counted(states.len() as u64 + omitted, "state");
    let mut text = match (skips_zeros, omitted) {
        (false, _) => format!("the filter has {count}"),
        (true, 0) => format!("the filter has {count} with a value other than 0 or false"),
        (true, _) => format!(
            "the filter has {count} with a value other than 0 or false; these are the first {}, and printall lists all",
            states.len()
        ),
    };
    for &(ref state, shown) in states {
        text +=
            &format!("\n    {state} = {}", if let Value::Real(number) = shown { exact(number) } else { value(shown) });
    }
    worded("filter-states", text)
}
