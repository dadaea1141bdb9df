//! A model's guards, probabilities and updates as table lookups, for a method that takes one step at a time and looks at
//! every branch of it. They read the variables, and sums of them that the caller keeps up to date.
//!
//! Nothing here reports a fault. Where a value looks wrong, `Successors` decides.

mod lookup;
mod sums;

use std::collections::BTreeMap;

use self::lookup::RowIndex;
pub use self::lookup::{Lookup, Tabulator};
use self::sums::operands;
use super::scheduler::Alternatives;
use super::{BinaryOp, CommandId, Expr, Model, VariableId};

pub struct TabulatedBranch {
    pub weight: Lookup,
    pub assignments: Vec<(VariableId, Lookup)>,
}

/// Bytes in a word of the set of enabled alternatives.
const WORD: usize = 8;

pub struct TabulatedModel {
    pub alternatives: Alternatives,
    /// By command.
    pub branches: Vec<Vec<TabulatedBranch>>,
    /// For every 64 alternatives.
    guards: Vec<Guards>,
}

/// The conjuncts of the guards of 64 alternatives.
#[derive(Default)]
struct Guards {
    /// For those over the same few inputs: by row, the alternatives that none of them disables.
    tables: Vec<(RowIndex, Vec<u64>)>,
    /// Each of the others, with the alternatives that need it.
    tests: Vec<(Lookup, u64)>,
}

impl Guards {
    fn new(guards: &[Expr], tabulator: &mut Tabulator) -> Self {
        let mut conjuncts = Vec::<(Expr, u64)>::new();
        for (bit, guard) in guards.iter().enumerate() {
            for conjunct in operands(BinaryOp::And, guard) {
                match conjuncts.iter_mut().find(|(known, _)| *known == conjunct) {
                    Some((_, needers)) => *needers |= 1 << bit,
                    None => conjuncts.push((conjunct, 1 << bit)),
                }
            }
        }
        let (mut by_inputs, mut tests) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (conjunct, needers) in conjuncts {
            let conjunct = tabulator.finder.rewrite(&conjunct);
            match tabulator.small_inputs(&conjunct) {
                Some(inputs) => by_inputs.entry(inputs).or_default().push((conjunct, needers)),
                None => tests.push((tabulator.lookup_over_inputs(&conjunct), needers)),
            }
        }
        let tables = by_inputs.iter().map(|(inputs, conjuncts)| {
            tabulator.fill(inputs, |inputs| {
                let failed = conjuncts.iter().filter(|(conjunct, _)| conjunct.eval_bool(inputs) != Ok(true));
                failed.fold(u64::MAX, |enabled, (_, needers)| enabled & !needers)
            })
        });
        Self { tables: tables.collect(), tests }
    }
}

impl TabulatedModel {
    pub fn new(model: &Model, tabulator: &mut Tabulator) -> Self {
        let alternatives = Alternatives::of(model);
        let mut guards = vec![Expr::bool(false); alternatives.count];
        for (guard, event) in guards.iter_mut().zip(&model.events) {
            let any = |party: &Vec<CommandId>| Expr::any(party.iter().map(|&id| model.command(id).guard.clone()));
            *guard = Expr::all(event.parties.iter().map(any));
        }
        alternatives.commands(model).for_each(|(number, _, id)| guards[number] = model.command(id).guard.clone());
        let branches = model.commands.iter().map(|command| {
            let branches = command.branches.iter().map(|branch| TabulatedBranch {
                weight: tabulator.lookup(&branch.weight),
                assignments: branch.assignments.iter().map(|(id, value)| (*id, tabulator.lookup(value))).collect(),
            });
            branches.collect()
        });
        let branches = branches.collect();
        let guards = guards.chunks(8 * WORD).map(|guards| Guards::new(guards, tabulator)).collect();
        Self { alternatives, branches, guards }
    }

    /// Fills in the bytes of an `Enabled`.
    #[inline(always)]
    pub fn find_enabled(&self, inputs: &[i32], enabled: &mut Vec<u8>) {
        enabled.clear();
        for Guards { tables, tests } in &self.guards {
            let mut word = tables.iter().fold(u64::MAX, |word, (index, rows)| word & rows[index.row(inputs)]);
            for (test, needers) in tests {
                if word & needers != 0 && !test.holds(inputs) {
                    word &= !needers;
                }
            }
            enabled.extend(word.to_le_bytes());
        }
    }
}
