//! The bias that the user gives: the weights of the same file under other constants.

use crate::error::{Error, Result, Setting, phrase};
use crate::method::Task;
use crate::model::{Command, Expr, Initial, Model, SUM_TOLERANCE, Value};
use crate::property::PathFormula;
use crate::simulate::Bias;

/// `None` if none is given. Refuses one that changes more than weights, or under which a possible branch is impossible.
pub fn given_bias(task: Task, path: &PathFormula) -> Result<Option<Bias>> {
    let Some(biased) = &task.guidance.biased_model else { return Ok(None) };
    let model = task.model;
    check_states(model, biased)?;
    Error::all(model.commands.iter().zip(&biased.commands).filter_map(|(own, other)| check(model, own, other).err()))?;
    Ok(Some(Bias { weights: weights_of(biased), ..neutral_bias(model, path) }))
}

/// The model's own weights.
pub fn neutral_bias(model: &Model, path: &PathFormula) -> Bias {
    // Without a time bound only the jumps matter, and biasing the stays would add variance for nothing.
    let changes_time = model.kind.is_continuous() && path.formula.has_bounds() && path.formula.horizon(0.0).is_finite();
    Bias { weights: weights_of(model), changes_time, tallies: None }
}

fn weights_of(model: &Model) -> Vec<Vec<Expr>> {
    let weights = |command: &Command| command.branches.iter().map(|branch| branch.weight.clone()).collect();
    model.commands.iter().map(weights).collect()
}

const ONLY_WEIGHTS: &str = "a bias may change only probabilities and rates";

fn check_states(model: &Model, biased: &Model) -> Result<()> {
    let ranges = model.variables.iter().zip(&biased.variables);
    if let Some((variable, _)) = ranges.into_iter().find(|(a, b)| (a.low, a.high) != (b.low, b.high)) {
        return Err(
            Error::invalid(phrase!(Setting::Bias, " changes the range of ", &variable.name)).with_help(ONLY_WEIGHTS)
        );
    }
    let same_start = match (&model.initial, &biased.initial) {
        (Initial::State(a), Initial::State(b)) => a == b,
        (Initial::Set(a, _), Initial::Set(b, _)) => a == b,
        _ => false,
    };
    if same_start {
        Ok(())
    } else {
        Err(Error::invalid(phrase!(Setting::Bias, " changes the initial state")).with_help(ONLY_WEIGHTS))
    }
}

/// Weights that depend on the state are checked by the engine, in the states that paths visit.
fn check(model: &Model, own: &Command, biased: &Command) -> Result<()> {
    let refuse =
        |cause: String, help: &str| Err(Error::at(&own.origin, phrase!(Setting::Bias, " ", cause)).with_help(help));
    if own.guard != biased.guard {
        return refuse("changes this guard".into(), ONLY_WEIGHTS);
    }
    if own.guard.as_literal() == Some(Value::Bool(false)) {
        return Ok(());
    }
    let constant = |weight: &Expr| weight.as_literal().map(Value::as_real);
    for (branch, other) in own.branches.iter().zip(&biased.branches) {
        if branch.assignments != other.assignments {
            return refuse("changes this update".into(), ONLY_WEIGHTS);
        }
        match constant(&other.weight) {
            Some(weight) if !(0.0..f64::INFINITY).contains(&weight) => {
                return refuse(format!("gives a branch the weight {weight}"), "weights must stay positive and finite");
            }
            Some(0.0) if constant(&branch.weight) != Some(0.0) => {
                let help = "paths that take it would be missing from the estimate; give it a small positive weight";
                return refuse("makes a possible transition impossible".into(), help);
            }
            _ => {}
        }
    }
    let sum = |command: &Command| command.branches.iter().map(|branch| constant(&branch.weight)).sum::<Option<f64>>();
    let is_one = |sum: f64| (sum - 1.0).abs() <= SUM_TOLERANCE;
    match (sum(own), sum(biased)) {
        (Some(own), Some(sum)) if !model.kind.is_continuous() && is_one(own) && !is_one(sum) => {
            refuse(format!("makes these probabilities sum to {sum:.6}"), "the biased model must be a valid model")
        }
        _ => Ok(()),
    }
}
