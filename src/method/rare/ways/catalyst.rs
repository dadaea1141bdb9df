//! Ways to an event that its formula does not show: another variable moves first, and speeds up the branches that lead there.
//!
//! Such a detour looks like a loss at every step until it pays, so no method would climb it by itself.

use std::sync::Arc;

use super::split::Way;
use crate::model::{BinaryOp, Expr, Model, State, Type, VariableId};
use crate::property::{AtomId, Formula, PathFormula, Query};

/// A variable is a catalyst if it can multiply a weight by this much.
const LEAST_GAIN: f64 = 20.0;
const MOST_CATALYSTS: usize = 2;

/// Larger expressions are not looked into.
const LARGEST_EXPRESSION: u32 = 2000;

/// Each is one of the paths, with a catalyst at work in its goal state. So none adds anything to the event.
pub fn detours(model: &Model, start: &State, paths: &[PathFormula]) -> Vec<Way> {
    let mut found = Vec::new();
    for path in paths {
        let Some(goal) = path.as_simple_until().filter(|until| !until.negated).and_then(|until| until.goal.as_state())
        else {
            continue;
        };
        found.extend(catalysts(model, start, goal).into_iter().map(|(gain, at_work)| (gain, path, goal, at_work)));
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let way = |(_, path, goal, at_work): (f64, &PathFormula, &Expr, Expr)| {
        let (mut path, name) = (path.clone(), format!("the route through {}", model.show(&at_work)));
        if let Formula::Until { goal, .. } = &mut path.formula {
            *goal = Arc::new(Formula::Atom(AtomId::from(path.atoms.len())));
        }
        path.atoms.push(Query::State(Expr::binary(BinaryOp::And, goal.clone(), at_work)));
        Way { path, name }
    };
    found.into_iter().take(MOST_CATALYSTS).map(way).collect()
}

/// For each catalyst of the branches that write the goal's variables: its greatest gain, and the test that it is at work.
fn catalysts(model: &Model, start: &State, goal: &Expr) -> Vec<(f64, Expr)> {
    let (own, mut best) = (variables_of(goal), Vec::<(VariableId, f64, Expr)>::new());
    let branches = model.commands.iter().flat_map(|command| &command.branches);
    for branch in branches.filter(|branch| branch.assignments.iter().any(|(target, _)| own.contains(target))) {
        for id in variables_of(&branch.weight).into_iter().filter(|id| !own.contains(id)) {
            let Some((gain, at_work)) = gain_of(model, start, &branch.weight, id) else { continue };
            if best.iter().all(|(known, known_gain, _)| *known != id || *known_gain < gain) {
                best.retain(|(known, ..)| *known != id);
                best.push((id, gain, at_work));
            }
        }
    }
    best.into_iter().map(|(_, gain, at_work)| (gain, at_work)).collect()
}

fn variables_of(expr: &Expr) -> Vec<VariableId> {
    let mut variables = Vec::new();
    if expr.size() <= LARGEST_EXPRESSION {
        expr.visit_variables(&mut |id| variables.push(id));
    }
    variables.sort_unstable();
    variables.dedup();
    variables
}

/// A catalyst is at work from where the weight has half of what it has at the better end of the variable's range.
fn gain_of(model: &Model, start: &State, weight: &Expr, id: VariableId) -> Option<(f64, Expr)> {
    let (variable, first, mut state) = (model.variable(id), start[id.index()], start.to_vec());
    let mut weight_at = |value: i32| {
        state[id.index()] = value;
        weight.eval_real(&state).ok().filter(|weight| weight.is_finite()).unwrap_or(0.0)
    };
    let end = if weight_at(variable.low) > weight_at(variable.high) { variable.low } else { variable.high };
    let (most, gain) = (weight_at(end), weight_at(end) / weight_at(first));
    if variable.is_unbounded() || !(LEAST_GAIN..f64::INFINITY).contains(&gain) {
        return None;
    }
    let (mut idle, mut at_work) = (first, end);
    while idle.abs_diff(at_work) > 1 {
        let middle = idle.midpoint(at_work);
        *(if weight_at(middle) >= most / 2.0 { &mut at_work } else { &mut idle }) = middle;
    }
    let value = Expr::variable(id, variable.ty);
    let test = match variable.ty {
        Type::Bool => Expr::binary(BinaryOp::Eq, value, Expr::bool(at_work != 0)),
        _ => Expr::binary(if end < first { BinaryOp::Le } else { BinaryOp::Ge }, value, Expr::int(at_work)),
    };
    Some((gain, test))
}
