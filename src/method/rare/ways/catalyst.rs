//! Ways to an event that its formula does not show: another variable moves first, and speeds up the steps that lead there
//! or holds up those that lead back.
//!
//! Such a detour looks like a loss at every step until it pays, so no method would climb it by itself.

use std::sync::Arc;

use super::odds::Odds;
use crate::method::rare::score::nearness_to;
use crate::model::{BinaryOp, Branch, Command, Expr, Model, State, Type, UnaryOp, VariableId};
use crate::property::{AtomId, Formula, PathFormula, Query};

/// A variable is a catalyst if it can multiply a weight or the odds by this much, or by less from one value to the next. A
/// small gain counts too, because it applies to every step of the way; but tuning climbs a gentle slope by itself.
const LEAST_GAIN: f64 = 20.0;
const LEAST_SUDDEN_GAIN: f64 = 1.8;
const MOST_CATALYSTS: usize = 2;

/// The odds are tried for this many variables.
const MOST_SUSPECTS: usize = 32;

/// Larger expressions are not looked into.
const LARGEST_EXPRESSION: u32 = 2000;

/// The paths of a way on which a catalyst is at work at some time before the goal.
pub struct Detour {
    /// A position among the ways.
    pub way: usize,
    at_work: Expr,
    /// The way with the catalyst at work in its goal state, which gives a score that leads along the detour.
    pub lure: PathFormula,
}

impl Detour {
    pub fn name(&self, model: &Model) -> String {
        format!("the route through {}", model.show(&self.at_work))
    }

    /// The paths of an until that do not take the detour.
    pub fn avoided_by(&self, path: &PathFormula) -> PathFormula {
        demanding(path, Side::Hold, Expr::unary(UnaryOp::Not, self.at_work.clone()))
    }
}

enum Side {
    Hold,
    Goal,
}

/// A simple until, with a further condition on one side.
fn demanding(path: &PathFormula, side: Side, condition: Expr) -> PathFormula {
    let mut path = path.clone();
    let Formula::Until { hold, goal, .. } = &mut path.formula else { unreachable!("only an until has detours") };
    let side = if matches!(side, Side::Hold) { hold } else { goal };
    let Formula::Atom(atom) = **side else { unreachable!("the until is simple") };
    let old = path.atoms[atom.index()].as_state().expect("both sides are state formulas").clone();
    *side = Arc::new(Formula::Atom(AtomId::from(path.atoms.len())));
    path.atoms.push(Query::State(Expr::binary(BinaryOp::And, old, condition)));
    path
}

/// Those of the greatest gains.
pub fn detours(model: &Model, start: &State, ways: &[PathFormula]) -> Vec<Detour> {
    let mut found = Vec::new();
    for (way, path) in ways.iter().enumerate() {
        let until = path.as_simple_until().filter(|until| !until.negated && until.hold.as_state().is_some());
        let Some(goal) = until.and_then(|until| until.goal.as_state()) else { continue };
        for (gain, at_work) in catalysts(model, start, goal) {
            if at_work.eval_bool(start).is_ok_and(|from_the_start| !from_the_start) {
                found.push((gain, Detour { way, lure: demanding(path, Side::Goal, at_work.clone()), at_work }));
            }
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().take(MOST_CATALYSTS).map(|(_, detour)| detour).collect()
}

/// For each catalyst of the steps that write the goal's variables: its greatest gain, and the test that it is at work.
fn catalysts(model: &Model, start: &State, goal: &Expr) -> Vec<(f64, Expr)> {
    let (own, mut found) = (variables_of(goal), Vec::new());
    let moves_goal = |branch: &Branch| branch.assignments.iter().any(|(target, _)| own.contains(target));
    let others_in = |expr: &Expr| variables_of(expr).into_iter().filter(|id| !own.contains(id));
    // A weight shows a catalyst even of a branch that the vantage point of the odds does not enable.
    for branch in model.commands.iter().flat_map(|command| &command.branches).filter(|branch| moves_goal(branch)) {
        let gain = |id| Some((id, gain_of(model, start, id, |state| branch.weight.eval_real(state).ok())?));
        found.extend(others_in(&branch.weight).filter_map(gain));
    }
    let mut suspects = Vec::new();
    for event in &model.events {
        let commands = || event.parties.iter().flatten().map(|&id| model.command(id));
        if commands().any(|command| command.branches.iter().any(moves_goal)) {
            suspects.extend(commands().flat_map(expressions_of).flat_map(others_in));
        }
    }
    suspects.sort_unstable();
    suspects.dedup();
    if !suspects.is_empty()
        && let Some(mut odds) = Odds::new(model, start, &nearness_to(model, start, goal))
    {
        let vantage = odds.vantage.clone();
        let gain = |id| Some((id, gain_of(model, &vantage, id, |state| odds.at(state))?));
        found.extend(suspects.into_iter().take(MOST_SUSPECTS).filter_map(gain));
    }
    found.sort_by(|(a, (a_gain, _)), (b, (b_gain, _))| a.cmp(b).then(b_gain.total_cmp(a_gain)));
    found.dedup_by_key(|(id, _)| *id);
    found.into_iter().map(|(_, catalyst)| catalyst).collect()
}

fn expressions_of(command: &Command) -> impl Iterator<Item = &Expr> {
    let sources = command.branches.iter().flat_map(|branch| &branch.assignments).map(|(_, source)| source);
    sources.chain(command.branches.iter().map(|branch| &branch.weight)).chain([&command.guard])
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

/// A catalyst is at work from where `pull` has most of what it has at the better end of the variable's range.
fn gain_of(
    model: &Model,
    from: &State,
    id: VariableId,
    mut pull: impl FnMut(&State) -> Option<f64>,
) -> Option<(f64, Expr)> {
    let (variable, first, mut state) = (model.variable(id), from[id.index()], from.to_vec());
    let mut pull_at = |value: i32| {
        state[id.index()] = value;
        pull(&state).filter(|pull| pull.is_finite()).unwrap_or(0.0)
    };
    let end = if pull_at(variable.low) > pull_at(variable.high) { variable.low } else { variable.high };
    let (most, gain) = (pull_at(end), pull_at(end) / pull_at(first));
    if variable.is_unbounded() || !(LEAST_SUDDEN_GAIN..f64::INFINITY).contains(&gain) {
        return None;
    }
    let (mut idle, mut at_work) = (first, end);
    while idle.abs_diff(at_work) > 1 {
        let middle = idle.midpoint(at_work);
        *(if pull_at(middle) >= most / gain.sqrt().min(2.0) { &mut at_work } else { &mut idle }) = middle;
    }
    if gain < LEAST_GAIN && pull_at(at_work) < LEAST_SUDDEN_GAIN * pull_at(idle) {
        return None;
    }
    let value = Expr::variable(id, variable.ty);
    let test = match variable.ty {
        Type::Bool => Expr::binary(BinaryOp::Eq, value, Expr::bool(at_work != 0)),
        _ => Expr::binary(if end < first { BinaryOp::Le } else { BinaryOp::Ge }, value, Expr::int(at_work)),
    };
    Some((gain, test))
}
