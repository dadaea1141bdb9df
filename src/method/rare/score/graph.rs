//! Steps to a predicate in the graph of a few variables, where whatever depends on the others counts as possible.
//!
//! The graph starts with the predicate's own variables, and tries those that guard its shortest paths one by one. It
//! keeps each that shows the way from the start to be longer than it seemed, as a counter of retries does.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::table::{Axis, Grid, UNREACHABLE};
use crate::model::{BinaryOp, CommandId, Event, EventId, Expr, ExprKind, Model, State, Type, Value, VariableId};

/// Edges tried, and guards evaluated, for each state that a graph may have; all attempts share them.
const WORK_PER_STATE: usize = 50;

/// `None` if the predicate's own variables have more than `most_states` valuations.
pub fn distance(model: &Model, start: &State, predicate: &Expr, wanted: bool, most_states: usize) -> Option<Expr> {
    let mut work = most_states * WORK_PER_STATE;
    let mut attempt = |variables: &[VariableId]| {
        // A table is simplest along a wide variable once the narrow ones are fixed, so the widest varies fastest.
        let mut variables = variables.to_vec();
        variables.sort_by_key(|&id| Reverse(model.variable(id).high.abs_diff(model.variable(id).low)));
        let grid = Grid::new(model, &variables, most_states)?;
        let (steps, useful) = Projection::explore(model, &grid, &mut work)?.steps_to(&grid, predicate, wanted);
        let expr = grid.expression(&steps)?;
        let inputs: Vec<_> = useful.into_iter().flat_map(|event| inputs(model, model.event(event), &grid)).collect();
        Some((expr.eval_int(start).ok()?, expr, inputs))
    };
    let mut variables = Vec::new();
    predicate.visit_variables(&mut |id| add_once(&mut variables, id));
    let (mut from_start, mut best, inputs) = attempt(&variables)?;
    let (mut tried, mut waiting) = (variables.clone(), VecDeque::from(inputs));
    while let Some(id) = waiting.pop_front().filter(|_| (1..UNREACHABLE).contains(&from_start)) {
        if tried.contains(&id) {
            continue;
        }
        tried.push(id);
        let more = [&variables[..], &[id]].concat();
        if let Some((farther, expr, inputs)) = attempt(&more).filter(|found| found.0 > from_start) {
            (from_start, best, variables) = (farther, expr, more);
            waiting.extend(inputs);
        }
    }
    Some(best)
}

pub fn add_once(variables: &mut Vec<VariableId>, id: VariableId) {
    if !variables.contains(&id) {
        variables.push(id);
    }
}

/// The variables that decide whether an event fires, and what it writes to the grid.
fn inputs(model: &Model, event: &Event, grid: &Grid) -> Vec<VariableId> {
    let mut inputs = Vec::new();
    for command in event.parties.iter().flatten().map(|&id| model.command(id)) {
        let writes = command.branches.iter().flat_map(|branch| &branch.assignments);
        let sources = writes.filter(|(target, _)| grid.axis(*target).is_some()).map(|(_, source)| source);
        for expr in sources.chain([&command.guard]).filter(|expr| expr.size() <= LARGEST_EXPRESSION) {
            expr.visit_variables(&mut |id| add_once(&mut inputs, id));
        }
    }
    inputs
}

/// A larger expression counts as unknown.
const LARGEST_EXPRESSION: u32 = 500;

/// The value of an expression, if the known variables settle it.
pub fn value_of(expr: &Expr, known: &[Option<i32>]) -> Option<Value> {
    match expr.kind() {
        _ if expr.size() > LARGEST_EXPRESSION => None,
        ExprKind::Literal(value) => Some(*value),
        ExprKind::Variable(id) if expr.ty() == Type::Bool => Some(Value::Bool(known[id.index()]? != 0)),
        ExprKind::Variable(id) => known[id.index()].map(|value| Value::Int(value.into())),
        ExprKind::Unary(op, operand) => op.apply(value_of(operand, known)?).ok(),
        ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) => {
            let (decisive, left) = (Some(Value::Bool(*op == BinaryOp::Or)), value_of(left, known));
            let right = if left == decisive { decisive } else { value_of(right, known) };
            if right == decisive { decisive } else { left.and(right) }
        }
        ExprKind::Binary(op, left, right) => op.apply(value_of(left, known)?, value_of(right, known)?).ok(),
        ExprKind::Conditional(test, then, otherwise) => {
            value_of(if value_of(test, known)? == Value::Bool(true) { then } else { otherwise }, known)
        }
    }
}

struct Projection {
    /// By target: the source and the event of each edge.
    incoming: Vec<Vec<(u32, EventId)>>,
}

impl Projection {
    fn explore(model: &Model, grid: &Grid, work: &mut usize) -> Option<Self> {
        let writes_grid = |id: &CommandId| {
            let mut writes = model.command(*id).branches.iter().flat_map(|branch| &branch.assignments);
            writes.any(|(target, _)| grid.axis(*target).is_some())
        };
        let events =
            model.events.iter().enumerate().filter(|(_, event)| event.parties.iter().flatten().any(writes_grid));
        let events: Vec<_> = events.collect();
        let mut incoming = vec![Vec::new(); grid.size()];
        let mut known = vec![None; model.variables.len()];
        let (mut targets, mut shifts) = (Vec::new(), Vec::new());
        for source in 0..grid.size() {
            grid.load(source, &mut known);
            for (id, event) in &events {
                targets.clear();
                targets.push(source as isize);
                for party in &event.parties {
                    shifts.clear();
                    party.iter().for_each(|&command| add_shifts(model, grid, command, &known, &mut shifts));
                    shifts.sort_unstable();
                    shifts.dedup();
                    *work = work.checked_sub(party.len() + targets.len() * shifts.len())?;
                    spread(&mut targets, &shifts);
                    if targets.is_empty() {
                        break;
                    }
                }
                for &target in targets.iter().filter(|&&target| target != source as isize) {
                    incoming[target as usize].push((source as u32, EventId::from(*id)));
                }
            }
        }
        Some(Self { incoming })
    }

    /// The steps from each state, and the events on shortest paths, those nearest the predicate first.
    fn steps_to(&self, grid: &Grid, predicate: &Expr, wanted: bool) -> (Vec<i32>, Vec<EventId>) {
        let mut known = vec![None; grid.model.variables.len()];
        let mut is_goal = |state: &usize| {
            grid.load(*state, &mut known);
            value_of(predicate, &known) != Some(Value::Bool(!wanted))
        };
        let mut queue: VecDeque<usize> = (0..grid.size()).filter(|state| is_goal(state)).collect();
        let mut steps = vec![UNREACHABLE; grid.size()];
        queue.iter().for_each(|&state| steps[state] = 0);
        let (mut useful, mut is_useful) = (Vec::new(), vec![false; grid.model.events.len()]);
        while let Some(state) = queue.pop_front() {
            for &(source, event) in &self.incoming[state] {
                let source = source as usize;
                if steps[source] == UNREACHABLE {
                    steps[source] = steps[state] + 1;
                    queue.push_back(source);
                }
                if steps[source] > steps[state] && !std::mem::replace(&mut is_useful[event.index()], true) {
                    useful.push(event);
                }
            }
        }
        (steps, useful)
    }
}

/// Replaces each position by its sums with all shifts.
fn spread(positions: &mut Vec<isize>, shifts: &[isize]) {
    match shifts {
        [] => positions.clear(),
        [only] => positions.iter_mut().for_each(|position| *position += only),
        _ => {
            *positions =
                positions.iter().flat_map(|position| shifts.iter().map(move |shift| position + shift)).collect()
        }
    }
}

/// Appends the changes of position in the grid that a command may make.
fn add_shifts(model: &Model, grid: &Grid, id: CommandId, known: &[Option<i32>], shifts: &mut Vec<isize>) {
    let command = model.command(id);
    if value_of(&command.guard, known) == Some(Value::Bool(false)) {
        return;
    }
    for branch in &command.branches {
        if value_of(&branch.weight, known).is_some_and(|weight| weight.as_real() <= 0.0) {
            continue;
        }
        let mut own = vec![0];
        for (target, source) in &branch.assignments {
            let (Some(axis), Some(old)) = (grid.axis(*target), known[target.index()]) else { continue };
            let mut values = Vec::new();
            add_values(source, known, axis, &mut values);
            values.sort_unstable();
            values.dedup();
            let moves: Vec<_> = values.iter().map(|new| (new - old) as isize * axis.stride as isize).collect();
            spread(&mut own, &moves);
        }
        shifts.append(&mut own);
    }
}

/// Appends the values within the axis that an expression may have.
fn add_values(expr: &Expr, known: &[Option<i32>], axis: &Axis, values: &mut Vec<i32>) {
    match (value_of(expr, known), expr.kind()) {
        (Some(value), _) => values.extend(Some(value.as_real() as i32).filter(|v| (axis.low..=axis.high).contains(v))),
        (None, ExprKind::Conditional(test, then, otherwise)) if expr.size() <= LARGEST_EXPRESSION => {
            let truth = value_of(test, known);
            for (side, _) in
                [(then, true), (otherwise, false)].iter().filter(|side| truth != Some(Value::Bool(!side.1)))
            {
                add_values(side, known, axis, values);
            }
        }
        (None, _) => values.extend(axis.low..=axis.high),
    }
}
