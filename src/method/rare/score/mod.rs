//! Scores derived from a query and its model: how near a path is to the event.
//!
//! A score only steers effort. A poor one costs time and variance, and leaves every estimate unbiased.

mod distance;
mod graph;
mod stages;
mod table;
#[cfg(test)]
mod tests;

pub use self::distance::Distances;
pub use self::stages::Stages;
use crate::model::{BinaryOp, Expr, Model, State, Type, UnaryOp, VariableId};
use crate::property::{Formula, PathFormula};

/// The steps taken so far, in a score or a biased weight.
pub fn steps_taken(model: &Model) -> Expr {
    Expr::variable(VariableId::from(model.variables.len()), Type::Int)
}

/// A score of the state and the step count alone.
pub fn derive(model: &Model, start: &State, path: &PathFormula) -> Expr {
    let atoms = path.state_atoms().unwrap_or_default();
    let mut distances = Distances::new(model, start, &atoms);
    Expr::unary(UnaryOp::Neg, remaining(model, &mut distances, &path.formula, true))
}

/// What is left to do until the formula has the wanted verdict.
fn remaining(model: &Model, distances: &mut Distances, formula: &Formula, wanted: bool) -> Expr {
    match formula {
        Formula::Atom(atom) => distances.of_atom(*atom, wanted),
        Formula::Not(inner) => remaining(model, distances, inner, !wanted),
        Formula::Next(inner) => remaining(model, distances, inner, wanted),
        Formula::And(left, right) | Formula::Or(left, right) => {
            let op = if matches!(formula, Formula::And(..)) == wanted { BinaryOp::Add } else { BinaryOp::Min };
            Expr::binary(op, remaining(model, distances, left, wanted), remaining(model, distances, right, wanted))
        }
        Formula::Until { goal, .. } if wanted => remaining(model, distances, goal, true),
        // To stay clear of a state, a path must last until the bound, or with no bound get far away from it.
        Formula::Until { window, .. } if window.high.is_finite() => Expr::unary(UnaryOp::Neg, steps_taken(model)),
        Formula::Until { goal, .. } => Expr::unary(UnaryOp::Neg, remaining(model, distances, goal, true)),
    }
}
