//! Tells which units are the same but for the names of their variables.

use rustc_hash::FxHashMap;

use crate::model::{EventId, Expr, ExprKind, Model, VariableId};

/// A unit's structure with its variables numbered by first mention, so that units which differ by a renaming have the same.
#[derive(Default, PartialEq, Eq, Hash)]
pub(super) struct Signature(Vec<u64>);

struct Signer<'m> {
    model: &'m Model,
    words: Vec<u64>,
    variables: Vec<VariableId>,
    positions: FxHashMap<VariableId, u64>,
}

impl Signer<'_> {
    fn variable(&mut self, id: VariableId) {
        let position = *self.positions.entry(id).or_insert_with(|| {
            self.variables.push(id);
            self.variables.len() as u64 - 1
        });
        let variable = self.model.variable(id);
        self.words.extend([position, u64::from(variable.low as u32) << 32 | u64::from(variable.high as u32)]);
    }

    fn expr(&mut self, expr: &Expr) {
        let tag = |kind: u64, op: u64| kind | op << 8 | (expr.ty() as u64) << 16;
        match expr.kind() {
            ExprKind::Literal(value) => self.words.extend([tag(0, 0), value.as_real().to_bits()]),
            ExprKind::Variable(id) => {
                self.words.push(tag(1, 0));
                self.variable(*id);
            }
            ExprKind::Unary(op, _) => self.words.push(tag(2, *op as u64)),
            ExprKind::Binary(op, ..) => self.words.push(tag(3, *op as u64)),
            ExprKind::Conditional(..) => self.words.push(tag(4, 0)),
        }
        expr.kind().operands().for_each(|operand| self.expr(operand));
    }
}

impl Signature {
    /// Also returns the variables in that order.
    pub fn of(model: &Model, events: &[EventId]) -> (Self, Vec<VariableId>) {
        let mut signer = Signer { model, words: Vec::new(), variables: Vec::new(), positions: FxHashMap::default() };
        for event in events.iter().map(|&id| model.event(id)) {
            signer.words.push(event.parties.len() as u64);
            for party in &event.parties {
                signer.words.push(party.len() as u64);
                for command in party.iter().map(|&id| model.command(id)) {
                    signer.expr(&command.guard);
                    signer.words.push(command.branches.len() as u64);
                    for branch in &command.branches {
                        signer.expr(&branch.weight);
                        signer.words.push(branch.assignments.len() as u64);
                        for (target, value) in &branch.assignments {
                            signer.variable(*target);
                            signer.expr(value);
                        }
                    }
                }
            }
        }
        (Self(signer.words), signer.variables)
    }
}
