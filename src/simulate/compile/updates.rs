//! The next value of each variable.

use super::Builder;
use crate::model::{BinaryOp, CommandId, Expr, ExprKind, Type, Value, VariableId};
use crate::simulate::lanes::Node;

/// Where a command fires, and where each of its branches is taken.
#[derive(Clone)]
pub(super) struct Taken {
    pub fires: Node,
    pub branches: Vec<Node>,
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    By(i32),
    To(Node),
}

impl Builder<'_> {
    /// Takes one `Taken` for each command. Returns the lanes in which an update may be at fault.
    pub(super) fn apply_updates(&mut self, taken: &[Taken]) -> Node {
        let model = self.model;
        let mut changes = vec![Vec::<(Change, Node)>::new(); model.variables.len()];
        let mut fault = self.graph.truth(false);
        for (index, (command, taken)) in model.commands.iter().zip(taken).enumerate() {
            let is_common = |assignment| command.branches.iter().all(|branch| branch.assignments.contains(assignment));
            let own = command.branches.iter().zip(&taken.branches).flat_map(|(branch, &mask)| {
                branch
                    .assignments
                    .iter()
                    .filter(|assignment| !is_common(*assignment))
                    .map(move |assignment| (assignment, mask))
            });
            let common = command.branches[0].assignments.iter().filter(|assignment| is_common(*assignment));
            for ((target, expr), mask) in common.map(|assignment| (assignment, taken.fires)).chain(own) {
                if self.graph.is(mask, false) {
                    continue;
                }
                let (change, invalid) = self.change(index.into(), *target, expr);
                let invalid = self.graph.and(invalid, mask);
                fault = self.graph.or(fault, invalid);
                match changes[target.index()].iter_mut().find(|(known, _)| *known == change) {
                    Some((_, lanes)) => *lanes = self.graph.or(*lanes, mask),
                    None => changes[target.index()].push((change, mask)),
                }
            }
        }
        for (id, changes) in model.variable_ids().zip(changes) {
            let (cell, graph) = (self.variable(id), &mut self.graph);
            let (width, range) = (graph.width(cell), graph.range(cell));
            // At most one change applies in a lane, so they can be chained.
            let next = changes.into_iter().fold(cell, |next, (change, mask)| match change {
                Change::By(0) => next,
                Change::By(step) => {
                    let step = graph.int(step.into());
                    graph.add_if(width, range, [mask, next, step])
                }
                Change::To(value) => {
                    let value = graph.convert(value, width);
                    graph.select(mask, value, next)
                }
            });
            graph.update(cell, next);
        }
        fault
    }

    /// What an assignment does, and where it fails or leaves the range.
    fn change(&mut self, command: CommandId, target: VariableId, expr: &Expr) -> (Change, Node) {
        let (model, variable) = (self.model, self.model.variable(target));
        let tests = &model.guards()[command.index()].tests;
        let lowered = self.lower_given(expr, tests);
        let value = if variable.ty == Type::Bool { self.graph.indicator(lowered.value) } else { lowered.value };
        let inside = self.graph.in_range(value, variable.low.into(), variable.high.into());
        let outside = self.graph.not(inside);
        let mut invalid = self.graph.or(lowered.fault, outside);
        let fits =
            |state: &[i32]| expr.eval_int(state).is_ok_and(|value| (variable.low..=variable.high).contains(&value));
        if !self.graph.is(invalid, false)
            && (model.bounds(expr, tests).is_some_and(|bounds| bounds.within(variable.low, variable.high))
                || self.prover.under_guard(command, &[expr], fits))
        {
            invalid = self.graph.truth(false);
        }
        (step_of(expr, target).map_or(Change::To(value), Change::By), invalid)
    }
}

/// The constant that an expression adds to a variable.
fn step_of(expr: &Expr, target: VariableId) -> Option<i32> {
    match expr.kind() {
        ExprKind::Variable(id) => (*id == target).then_some(0),
        ExprKind::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), left, right) => {
            let Some(Value::Int(step)) = right.as_literal() else { return None };
            op.on_ints(step_of(left, target)?, step).ok()
        }
        _ => None,
    }
}
