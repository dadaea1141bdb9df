//! The next value of each variable.

use super::Builder;
use crate::model::{BinaryOp, Command, CommandId, Expr, ExprKind, Type, Value, VariableId};
use crate::simulate::lanes::{Dataflow, Node};

/// Where a command fires, and where each of its branches is taken.
#[derive(Clone)]
pub(super) struct Taken {
    pub fires: Node,
    pub branches: Vec<Node>,
    /// The position of the branch taken, if a draw gives it directly.
    pub number: Option<Node>,
}

impl Taken {
    /// Adds the lanes in which the command fires as part of another event.
    pub fn include(&mut self, graph: &mut Dataflow, other: &Self) {
        self.number = other.number.filter(|_| graph.is(self.fires, false));
        self.fires = graph.or(self.fires, other.fires);
        self.branches.iter_mut().zip(&other.branches).for_each(|(all, &mask)| *all = graph.or(*all, mask));
    }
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
        for (index, taken) in taken.iter().enumerate() {
            for (target, change, mask, invalid) in self.changes_of(index.into(), taken) {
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

    /// Each change that a command makes, with the lanes in which it does, and those in which it would be at fault.
    fn changes_of(&mut self, id: CommandId, taken: &Taken) -> Vec<(VariableId, Change, Node, Node)> {
        let (model, command) = (self.model, self.model.command(id));
        let (mut changes, mut alike) = (Vec::new(), Vec::new());
        // What all branches do alike needs no branch's mask; nor does a uniform pick from a range of values.
        for assignment @ (target, expr) in &command.branches[0].assignments {
            if command.branches.iter().all(|branch| branch.assignments.contains(assignment)) {
                let (change, invalid) = self.change(id, *target, expr);
                changes.push((*target, change, taken.fires, invalid));
                alike.push(*target);
            } else if let Some((number, first)) = taken.number.zip(counts_from(command, *target))
                && (i64::from(model.variable(*target).low)
                    ..=i64::from(model.variable(*target).high) + 1 - command.branches.len() as i64)
                    .contains(&first)
            {
                let first = self.graph.int(first);
                changes.push((
                    *target,
                    Change::To(self.graph.add(number, first)),
                    taken.fires,
                    self.graph.truth(false),
                ));
                alike.push(*target);
            }
        }
        for (branch, &mask) in command.branches.iter().zip(&taken.branches) {
            for (target, expr) in branch.assignments.iter().filter(|(target, _)| !alike.contains(target)) {
                let (change, invalid) = self.change(id, *target, expr);
                changes.push((*target, change, mask, invalid));
            }
        }
        changes.retain(|&(_, _, mask, _)| !self.graph.is(mask, false));
        changes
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
            && (model.bounds(expr, tests).is_some_and(|bounds| variable.range().encloses(bounds))
                || self.prover.under_guard(command, &[expr], fits))
        {
            invalid = self.graph.truth(false);
        }
        (step_of(expr, target).map_or(Change::To(value), Change::By), invalid)
    }
}

/// The constant that the first branch sets a variable to, if each later one sets it to the next.
fn counts_from(command: &Command, target: VariableId) -> Option<i64> {
    let mut starts = command.branches.iter().zip(0..).map(|(branch, position)| {
        let (_, expr) = branch.assignments.iter().find(|(id, _)| *id == target)?;
        Some(expr.as_literal()?.as_real() as i64 - position)
    });
    starts.next()?.filter(|&first| starts.all(|start| start == Some(first)))
}

/// The constant that an expression adds to a variable.
pub(super) fn step_of(expr: &Expr, target: VariableId) -> Option<i32> {
    match expr.kind() {
        ExprKind::Variable(id) => (*id == target).then_some(0),
        ExprKind::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), left, right) => {
            let Some(Value::Int(step)) = right.as_literal() else { return None };
            op.on_ints(step_of(left, target)?, step.try_into().ok()?).ok()
        }
        _ => None,
    }
}
