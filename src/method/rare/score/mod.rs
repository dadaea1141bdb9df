//! Scores derived from a query and its model: how near a path is to the event.
//!
//! A score only steers effort. A poor one costs time and variance, and leaves every estimate unbiased.

mod distance;
mod graph;
mod nested;
mod table;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::distance::Distances;
use crate::model::{BinaryOp, Expr, Model, State, UnaryOp};
use crate::property::{Formula, PathFormula};
use crate::simulate::{Gauge, MonitorDistances};

pub struct Score {
    /// It rises towards the event.
    pub expr: Expr,
    /// The part of it that measures the state, and not the monitor.
    pub nearness: Expr,
    pub progress: Option<Progress>,
}

/// How a score follows the monitor of a nested formula.
pub struct Progress {
    pub monitor_distances: Arc<MonitorDistances>,
    pub most_states_left: i32,
}

impl Score {
    pub fn given(expr: Expr) -> Self {
        Self { nearness: expr.clone(), expr, progress: None }
    }

    pub fn derive(model: &Model, start: &State, path: &PathFormula) -> Self {
        nested::score(model, start, path).unwrap_or_else(|| {
            let atoms = path.state_atoms().unwrap_or_default();
            let mut distances = Distances::new(model, start, &atoms);
            Self::given(Expr::unary(UnaryOp::Neg, remaining(model, &mut distances, &path.formula, true)))
        })
    }
}

/// The gauge in which a formula's bounds are measured.
pub fn clock(model: &Model) -> Gauge {
    if model.kind.is_continuous() { Gauge::Time } else { Gauge::Steps }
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
        Formula::Until { window, .. } if window.high.is_finite() => Expr::unary(UnaryOp::Neg, clock(model).expr(model)),
        Formula::Until { goal, .. } => Expr::unary(UnaryOp::Neg, remaining(model, distances, goal, true)),
    }
}
