//! Hashes of what parts of a model mean. Scheduler files hold them, so they must never change.

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, Command, Expr, ExprKind, Model, VariableId};

/// A hash of a sequence.
pub fn in_order(parts: impl IntoIterator<Item = u64>) -> u64 {
    parts.into_iter().fold(0x243f_6a88_85a3_08d3, |hash, part| {
        let mixed = (hash.rotate_left(23) ^ part).wrapping_mul(0xff51_afd7_ed55_8ccd);
        let mixed = (mixed ^ (mixed >> 33)).wrapping_mul(0xc4ce_b9fe_1a85_ec53);
        (mixed ^ (mixed >> 29)).wrapping_add(hash)
    })
}

/// A hash of a multiset.
pub fn in_any_order(parts: impl IntoIterator<Item = u64>) -> u64 {
    let mut parts: Vec<_> = parts.into_iter().collect();
    parts.sort_unstable();
    in_order(parts)
}

/// The operands of a chain of one associative operator.
pub fn chain(op: BinaryOp, expr: &Expr) -> Vec<&Expr> {
    /// Shared nodes can make a chain exponentially longer than its text.
    const LONGEST: usize = 4096;
    let (mut operands, mut pending) = (Vec::new(), vec![expr]);
    while let Some(expr) = pending.pop() {
        match expr.kind() {
            ExprKind::Binary(inner, left, right) if *inner == op && operands.len() < LONGEST => {
                pending.extend([right, left]);
            }
            _ => operands.push(expr),
        }
    }
    operands
}

/// Hashes expressions as if their variables were renamed, and takes no notice of the order of commuting operands.
pub struct Digester<'a> {
    /// By `VariableId`.
    names: &'a [VariableId],
    known: FxHashMap<usize, u64>,
}

impl<'a> Digester<'a> {
    pub fn new(names: &'a [VariableId]) -> Self {
        Self { names, known: FxHashMap::default() }
    }

    fn variable(&self, id: VariableId) -> u64 {
        in_order([1, self.names[id.index()].0.into()])
    }

    pub fn expr(&mut self, expr: &'a Expr) -> u64 {
        if let Some(&digest) = self.known.get(&expr.address()) {
            return digest;
        }
        let digest = match expr.kind() {
            ExprKind::Literal(value) => in_order([0, value.as_real().to_bits()]),
            ExprKind::Variable(id) => self.variable(*id),
            ExprKind::Unary(op, operand) => in_order([2, *op as u64, self.expr(operand)]),
            ExprKind::Binary(op, left, right) => {
                use BinaryOp::{Add, And, Eq, Max, Min, Mul, Ne, Or};
                let operands = match op {
                    And | Or | Add | Mul | Min | Max => in_any_order(chain(*op, expr).iter().map(|e| self.expr(e))),
                    Eq | Ne => in_any_order([self.expr(left), self.expr(right)]),
                    _ => in_order([self.expr(left), self.expr(right)]),
                };
                in_order([3, *op as u64, operands])
            }
            ExprKind::Conditional(test, a, b) => in_order([4, self.expr(test), self.expr(a), self.expr(b)]),
        };
        self.known.insert(expr.address(), digest);
        digest
    }

    pub fn command(&mut self, command: &'a Command) -> u64 {
        let branches = in_any_order(command.branches.iter().map(|branch| {
            let writes = branch.assignments.iter().map(|(id, expr)| in_order([self.variable(*id), self.expr(expr)]));
            in_order([in_any_order(writes), self.expr(&branch.written_weight)])
        }));
        in_order([self.expr(&command.guard), branches])
    }
}

/// Differs between models whose variables, commands, order of choices or initial states differ. Names, comments, labels
/// and rewards play no part.
pub fn of_model(model: &Model) -> u64 {
    let (names, initial): (Vec<_>, _) = (model.variable_ids().collect(), model.initial_predicate());
    let mut digester = Digester::new(&names);
    let ranges = in_order(model.variables.iter().flat_map(|variable| [variable.low as u64, variable.high as u64]));
    let events = in_order(model.events.iter().map(|event| {
        in_order(
            event.parties.iter().map(|party| in_order(party.iter().map(|&id| digester.command(model.command(id))))),
        )
    }));
    in_order([model.kind as u64, ranges, events, digester.expr(&initial)])
}
