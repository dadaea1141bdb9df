//! Modules that can trade places without the model or the query noticing.

use super::relevance::{always, variables_of};
use crate::method::schedulers::digest::{Digester, chain, in_any_order, in_order};
use crate::method::schedulers::objective::Objective;
use crate::model::{BinaryOp, Expr, ExprKind, Model, RewardItem, UnaryOp, VariableId};

/// Interchangeable modules, each as its relevant variables.
pub type Orbit = Vec<Vec<VariableId>>;

/// Keeps the search linear in a ring of many modules, no two of which can trade places.
const ORBITS_TRIED: usize = 4;

/// A hash of the model and the query's rewards, which ignores the names of actions and the order of everything.
fn behaviour(model: &Model, objective: &Objective, names: &[VariableId]) -> u64 {
    fn items<'a>(digester: &mut Digester<'a>, items: impl Iterator<Item = &'a RewardItem>) -> u64 {
        in_any_order(items.map(|item| in_order([digester.expr(&item.guard), digester.expr(&item.value)])))
    }
    let mut digester = Digester::new(names);
    let events = in_any_order(model.events.iter().map(|event| {
        let mut party = |ids: &Vec<_>| in_any_order(ids.iter().map(|&id| digester.command(model.command(id))));
        let parties = in_any_order(event.parties.iter().map(&mut party));
        let earned = objective.rewards.iter().flat_map(|rewards| &rewards.transition);
        let earned = earned.filter(|(action, _)| *action == event.action).map(|(_, item)| item);
        in_order([parties, items(&mut digester, earned)])
    }));
    in_order([events, items(&mut digester, objective.rewards.iter().flat_map(|rewards| &rewards.state))])
}

/// Whether swapping variables leaves a predicate as it is: by its form, or else by trying all values. A chain such as
/// `a=b & b=c` is symmetric only in what it means.
fn is_invariant(model: &Model, predicate: &Expr, swapped: &[VariableId]) -> bool {
    let unchanged: Vec<_> = model.variable_ids().collect();
    let (mut before, mut after) = (Digester::new(&unchanged), Digester::new(swapped));
    let (op, parts) = match predicate.kind() {
        _ if before.expr(predicate) == after.expr(predicate) => return true,
        ExprKind::Unary(UnaryOp::Not, inner) => return is_invariant(model, inner, swapped),
        ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), ..) => (*op, chain(*op, predicate)),
        _ => (BinaryOp::And, vec![predicate]),
    };
    // Leave out the parts that the swap only shuffles.
    let digests: Vec<_> = parts.iter().map(|part| (before.expr(part), after.expr(part))).collect();
    let is_shuffled = |&(own, image): &(u64, u64)| digests.contains(&(image, own));
    let rest: Vec<_> =
        parts.iter().zip(&digests).filter(|(_, pair)| !is_shuffled(pair)).map(|(&e, _)| e.clone()).collect();
    let rest_is_invariant = match &rest[..] {
        [only] if parts.len() > 1 => is_invariant(model, only, swapped),
        _ => is_invariant_on_all_values(model, &Expr::balanced(op, &rest, &Expr::bool(true)), swapped),
    };
    rest_is_invariant || is_invariant_on_all_values(model, predicate, swapped)
}

fn is_invariant_on_all_values(model: &Model, predicate: &Expr, swapped: &[VariableId]) -> bool {
    let mut variables = variables_of([predicate]);
    variables.extend(variables.clone().iter().map(|id| swapped[id.index()]));
    variables.sort_unstable();
    variables.dedup();
    always(model, &variables, 1 << 16, |state| {
        let image: Vec<_> = swapped.iter().map(|id| state[id.index()]).collect();
        predicate.eval_bool(state) == predicate.eval_bool(&image)
    })
}

/// The sets of two or more interchangeable modules, for a stationary objective.
pub fn orbits(model: &Model, objective: &Objective, relevant: &[VariableId]) -> Vec<Orbit> {
    let mut modules = vec![Vec::new(); model.modules.len()];
    for id in model.variable_ids() {
        if let Some(module) = model.variable(id).module {
            modules[module.index()].push(id);
        }
    }
    let is_relevant = |id: &VariableId| relevant.binary_search(id).is_ok();
    let shape = |id: &VariableId| (model.variable(*id).low, model.variable(*id).high, is_relevant(id));
    let unchanged: Vec<_> = model.variable_ids().collect();
    let original = behaviour(model, objective, &unchanged);
    let can_trade = |a: &[VariableId], b: &[VariableId]| {
        let mut swapped = unchanged.clone();
        a.iter().zip(b).for_each(|(a, b)| swapped.swap(a.index(), b.index()));
        behaviour(model, objective, &swapped) == original
            && objective.atoms.iter().all(|atom| is_invariant(model, atom, &swapped))
    };
    let mut orbits: Vec<Orbit> = Vec::new();
    for module in modules.into_iter().filter(|module| module.iter().any(is_relevant)) {
        let alike = orbits.iter_mut().rev().filter(|orbit| orbit[0].iter().map(shape).eq(module.iter().map(shape)));
        match alike.take(ORBITS_TRIED).find(|orbit| can_trade(&orbit[0], &module)) {
            Some(orbit) => orbit.push(module),
            None => orbits.push(vec![module]),
        }
    }
    orbits.retain(|orbit| orbit.len() > 1);
    orbits.iter_mut().flatten().for_each(|module| module.retain(is_relevant));
    orbits
}
