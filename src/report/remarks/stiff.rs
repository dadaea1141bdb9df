//! The words of remarks on rewards and long-run values that a rare or a slow transition carries.

use super::sampling::name;
use super::worded;
use crate::error::{Setting, phrase};
use crate::method::remark::{Stiff, Worded};

pub fn word(remark: &Stiff) -> Worded {
    match remark {
        Stiff::Sweeps { sweeps, size, horizon } => {
            let reach = horizon.map_or_else(String::new, |horizon| format!(", each up to time {horizon:.3e}"));
            worded(
                "weighted-sweeps",
                format!(
                    "plain paths seldom see what carries the value, so it comes from {sweeps} sweeps of up to {size} weighted paths{reach}"
                ),
            )
        }
        Stiff::OutOfReach => worded(
            "sweeps-given-up",
            phrase!(
                "the weighted paths were given up before they reached the precision; with ",
                Setting::TimeLimit,
                " they may go on"
            ),
        ),
        Stiff::SpedUp { variables, command, factors: (fine, coarse) } => worded(
            "sped-up",
            format!(
                "the changes of {variables} slow variable{}, such as that by {}, were sped up {fine:.1e} and {coarse:.1e} times, \
                 and the value was extrapolated to their true speed",
                if *variables == 1 { "" } else { "s" },
                name(command)
            ),
        ),
        Stiff::SpeedUpMatters => worded(
            "speed-up-matters",
            "the precision was not reached with the slow transitions sped up; the interval allows for the error that this may leave",
        ),
        Stiff::EstimatesDisagree { first, second } => worded(
            "estimates-disagree",
            format!(
                "two estimates disagree, [{:.4e}, {:.4e}] and [{:.4e}, {:.4e}], so the interval takes in both",
                first.0, first.1, second.0, second.1
            ),
        ),
    }
}
