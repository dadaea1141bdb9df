//! Lets variables pass their declared ranges, by widening each range until no update can leave it.
//!
//! So every engine may still rely on the ranges, and a variable that provably keeps to its own stays as narrow as it was.

use crate::interval::Interval;
use crate::model::{BinaryOp, CommandId, Expr, Initial, Model, Prover, Type, VariableId};

/// An end that still moves after this many rounds is taken to move for ever.
const GRADUAL_ROUNDS: u32 = 3;

pub fn widen(model: &mut Model) {
    let declared = model.variables.clone();
    for round in 0.. {
        let escapes = escapes(model);
        if escapes.is_empty() {
            break;
        }
        for (id, values) in escapes {
            let variable = &mut model.variables[id.index()];
            let (low, high) =
                if round < GRADUAL_ROUNDS { (values.low as i32, values.high as i32) } else { (i32::MIN, i32::MAX) };
            if values.low < variable.low.into() {
                variable.low = low;
            }
            if values.high > variable.high.into() {
                variable.high = high;
            }
        }
    }
    // The initial states remain those within the declared ranges.
    if let Initial::Set(predicate, _) = &mut model.initial {
        let widened =
            declared.iter().enumerate().filter(|(index, variable)| variable.range() != model.variables[*index].range());
        let tests = widened.flat_map(|(index, variable)| {
            let test = |op, end| Expr::binary(op, Expr::variable(index.into(), Type::Int), Expr::int(end));
            [test(BinaryOp::Ge, variable.low), test(BinaryOp::Le, variable.high)]
        });
        *predicate = Expr::all(tests.chain([predicate.clone()]));
    }
}

/// The updates that may leave their variable's present range, each with the 32-bit values that it may give.
fn escapes(model: &Model) -> Vec<(VariableId, Interval)> {
    let (mut prover, mut escapes) = (Prover::new(model), Vec::new());
    for (index, (command, guard)) in model.commands.iter().zip(model.guards()).enumerate() {
        if model.contradict(&guard.tests) {
            continue;
        }
        for (target, expr) in command.branches.iter().flat_map(|branch| &branch.assignments) {
            let (range, values) =
                (model.variable(*target).range(), model.enclosure(expr, &guard.tests).within(Type::INT_RANGE));
            let fits = |state: &[i32]| expr.eval_int(state).ok().is_none_or(|value| range.contains(value.into()));
            if !range.encloses(values) && !prover.under_guard(CommandId::from(index), &[expr], fits) {
                escapes.push((*target, values));
            }
        }
    }
    escapes
}
