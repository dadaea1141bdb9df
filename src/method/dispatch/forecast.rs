//! A short run of plain paths, which tells how much work an estimate would take.

use super::evidence::half_width_wanted;
use crate::error::Result;
use crate::method::monte_carlo::{self, Question};
use crate::method::{Options, Outcome, Task};
use crate::property::Operator;
use crate::stats::Interval;

const PATHS: u64 = 64;
/// The length at which the paths of a first pilot run are cut off.
pub const PILOT_STEPS: u64 = 1 << 15;

/// What a pilot run says of operators that share their paths.
pub enum Forecast {
    /// The simulated steps that the dearest of them would take.
    Work(f64),
    /// Some paths were cut off at the pilot's limit, which is below that of the estimate. It took this work.
    LongPaths(f64),
}

/// The pilot's outcomes. `None` for an operator whose paths meet an error, which its estimate will report.
pub fn pilot(task: Task, operators: &[&Operator], max_steps: u64) -> Vec<Option<Outcome>> {
    let options = Options { samples: Some(PATHS), max_steps: Some(max_steps), ..task.options.clone() };
    let task = Task { options: &options, stream: task.stream.phase("forecast"), ..task };
    let questions: Vec<_> =
        operators.iter().map(|operator| Question { quantity: &operator.quantity, threshold: None }).collect();
    let mut outcomes = vec![None; operators.len()];
    monte_carlo::pilot_together(task, &questions, &mut |index, result: Result<Outcome>| outcomes[index] = result.ok());
    outcomes
}

pub fn forecast(task: Task, operators: &[&Operator], pilot_steps: u64) -> Forecast {
    let max_steps = monte_carlo::max_steps(task, &operators[0].quantity);
    let outcomes = pilot(task, operators, pilot_steps.min(max_steps));
    let piloted =
        || operators.iter().zip(&outcomes).filter_map(|(operator, outcome)| Some((operator, outcome.as_ref()?)));
    let work = piloted().map(|(_, outcome)| outcome.effort().work()).fold(0.0, f64::max);
    if pilot_steps < max_steps && piloted().any(|(_, outcome)| outcome.undecided > 0) {
        return Forecast::LongPaths(work);
    }
    Forecast::Work(
        work * piloted().map(|(operator, outcome)| times_as_many(task, operator, outcome)).fold(1.0, f64::max),
    )
}

/// The paths that an estimate needs, as a multiple of the pilot's. It is 1 where the pilot cannot tell, so that the estimate is
/// simply tried.
fn times_as_many(task: Task, operator: &Operator, pilot: &Outcome) -> f64 {
    let Some((value, (low, high))) = pilot.number().zip(pilot.interval) else { return 1.0 };
    let (interval, wanted) = (Interval::new(low, high), half_width_wanted(task, operator, value));
    if operator.threshold.is_some() || wanted == 0.0 || !interval.is_bounded() {
        return 1.0;
    }
    // Where all paths agree, the width falls with their number, and not with its root.
    (interval.width() / 2.0 / wanted).powi(if value == low || value == high { 1 } else { 2 })
}
