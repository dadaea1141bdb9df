//! Which variables can make a difference to a query.

use crate::method::schedulers::objective::Objective;
use crate::model::{CommandId, Expr, Model, VariableId};

/// The variables that the expressions read, in order.
pub fn variables_of<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<VariableId> {
    let (mut found, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
    let mut pending: Vec<_> = exprs.into_iter().collect();
    while let Some(expr) = pending.pop() {
        match expr.kind() {
            crate::model::ExprKind::Variable(id) => found.push(*id),
            kind if seen.insert(expr.address()) => pending.extend(kind.operands()),
            _ => {}
        }
    }
    found.sort_unstable();
    found.dedup();
    found
}

/// Whether a test passes for all values of some variables. False if there are more than `most` valuations to try.
pub fn always(model: &Model, variables: &[VariableId], most: u32, mut test: impl FnMut(&[i32]) -> bool) -> bool {
    let size = |id: &VariableId| f64::from(model.variable(*id).high) - f64::from(model.variable(*id).low) + 1.0;
    if variables.iter().map(size).product::<f64>() > f64::from(most) {
        return false;
    }
    let mut state: Vec<_> = model.variables.iter().map(|variable| variable.low).collect();
    while test(&state) {
        let Some(carry) = variables.iter().position(|id| state[id.index()] < model.variable(*id).high) else {
            return true;
        };
        state[variables[carry].index()] += 1;
        variables[..carry].iter().for_each(|id| state[id.index()] = model.variable(*id).low);
    }
    false
}

/// Whether a party neither blocks its event nor adds choices to it.
fn has_one_command_enabled(model: &Model, party: &[CommandId]) -> bool {
    let guards = || party.iter().map(|&id| &model.command(id).guard);
    always(model, &variables_of(guards()), 1 << 16, |state| {
        guards().try_fold(0, |count, guard| guard.eval_int(state).map(|on| count + on)) == Ok(1)
    })
}

/// The variables on which the query, or the choices that there are, can depend. Counters and clocks that only watch
/// are left out.
pub fn relevant_variables(model: &Model, objective: &Objective) -> Vec<VariableId> {
    let items = objective.structures().flat_map(|r| r.state.iter().chain(r.transition.iter().map(|(_, item)| item)));
    let mut read: Vec<&Expr> =
        objective.atoms.iter().chain(items.flat_map(|item| [&item.guard, &item.value])).collect();
    let parties: Vec<_> = model.events.iter().flat_map(|event| &event.parties).collect();
    let passive: Vec<_> = parties.iter().map(|party| has_one_command_enabled(model, party)).collect();
    let (asked, mut relevant) = (read.len(), Vec::new());
    loop {
        read.truncate(asked);
        for (party, &passive) in parties.iter().zip(&passive) {
            let commands = || party.iter().map(|&id| model.command(id));
            let branches = || commands().flat_map(|command| &command.branches);
            let writes = branches().flat_map(|branch| &branch.assignments);
            let before = read.len();
            read.extend(writes.filter(|(id, _)| relevant.binary_search(id).is_ok()).map(|(_, expr)| expr));
            if !passive || read.len() > before {
                read.extend(commands().map(|command| &command.guard).chain(branches().map(|branch| &branch.weight)));
            }
        }
        let wider = variables_of(read.iter().copied());
        if wider == relevant {
            return relevant;
        }
        relevant = wider;
    }
}
