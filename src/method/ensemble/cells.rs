//! Cells: the bins of each feature, and how a step moves a path among them.

use std::ops::Range;

use super::features::{Features, Node, Slot, variables_of};
use super::terms::addends;
use crate::model::{Expr, Model, State, Type, VariableId};

/// Bins hold one value each up to twice this distance from the centre, and beyond that there are this many to an octave.
const BINS_PER_OCTAVE: u32 = 16;
/// On each side of the centre. The last bin begins at a distance of about 250,000.
const MOST_BINS: i32 = 239;

/// One bin of one feature.
pub type CellId = u32;

/// A slot that a step has changed.
#[derive(Clone, Copy)]
pub struct Change {
    pub slot: Slot,
    pub before: i32,
    pub value: i32,
    pub cell: CellId,
}

/// A node to update: by this difference, or else by evaluating it.
pub type Stale = (Slot, Option<i64>);

struct Axis {
    centre: i32,
    bins: Range<i32>,
    first_cell: CellId,
}

/// A path keeps a row with the value of every slot, which begins with its state, and beside it the cell of each.
pub struct Cells {
    features: Features,
    variables: usize,
    /// By slot.
    axes: Vec<Axis>,
    /// By variable: the nodes that depend on it, in order.
    readers: Vec<Vec<Slot>>,
    /// By variable: what it alone adds to a term that is a sum of such parts. These terms are not among its readers.
    addends: Vec<Vec<(Slot, Expr)>>,
    /// By cell.
    slots: Vec<Slot>,
}

/// A Boolean as 0 or 1.
pub fn as_number(value: Expr) -> Expr {
    if value.ty() == Type::Bool { Expr::conditional(value, Expr::int(1), Expr::int(0)) } else { value }
}

fn bin(offset: i64) -> i32 {
    let distance = offset.unsigned_abs();
    let octaves = (distance | u64::from(BINS_PER_OCTAVE)).ilog2() - BINS_PER_OCTAVE.ilog2();
    ((octaves * BINS_PER_OCTAVE) as i32 + (distance >> octaves) as i32).min(MOST_BINS) * offset.signum() as i32
}

impl Cells {
    pub(super) fn new(model: &Model, features: Features, centre: &State) -> Self {
        let variables = model.variables.len();
        let mut cells = Self {
            features,
            variables,
            axes: Vec::new(),
            readers: vec![Vec::new(); variables],
            addends: vec![Vec::new(); variables],
            slots: Vec::new(),
        };
        for (slot, centre) in cells.row(centre).into_iter().enumerate() {
            let (low, high) = match model.variables.get(slot) {
                _ if cells.features.shares[slot] == 0.0 => (centre, centre),
                Some(variable) => (variable.low, variable.high),
                None => (i32::MIN, i32::MAX),
            };
            let bins = bin(i64::from(low) - i64::from(centre))..bin(i64::from(high) - i64::from(centre)) + 1;
            let first_cell = cells.slots.len() as CellId;
            cells.slots.extend(bins.clone().map(|_| slot));
            cells.axes.push(Axis { centre, bins, first_cell });
            if let Some(parts) = cells.parts_of_sum(slot) {
                parts.into_iter().for_each(|(id, addend)| cells.addends[id.index()].push((slot, addend)));
            } else if slot >= variables {
                cells.features.reads[slot].iter().for_each(|id| cells.readers[id.index()].push(slot));
            }
        }
        cells
    }

    /// For a term whose addends read one variable each: those addends, with their variables.
    fn parts_of_sum(&self, slot: Slot) -> Option<Vec<(VariableId, Expr)>> {
        let node = self.features.terms.contains(&slot).then(|| &self.features.nodes[slot - self.variables])?;
        let Node::Number { written, .. } = node else { return None };
        let part =
            |addend: &Expr| if let [only] = variables_of(addend)[..] { Some((only, addend.clone())) } else { None };
        addends(written).into_iter().filter(|addend| addend.as_literal().is_none()).map(part).collect()
    }

    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// The length of a row.
    pub fn width(&self) -> usize {
        self.axes.len()
    }

    /// The number of slots that paths are spread along.
    pub fn features(&self) -> usize {
        self.features.shares.iter().filter(|&&share| share > 0.0).count()
    }

    pub fn slot_of(&self, cell: CellId) -> Slot {
        self.slots[cell as usize]
    }

    /// The share of the paths that is spread over the cells of a slot.
    pub fn share(&self, slot: Slot) -> f64 {
        self.features.shares[slot]
    }

    /// The variable or the sum that a slot follows; `None` for the distance of a condition.
    pub fn quantity(&self, model: &Model, slot: Slot) -> Option<Expr> {
        match slot.checked_sub(self.variables).map(|node| &self.features.nodes[node]) {
            None => Some(as_number(Expr::variable(slot.into(), model.variables[slot].ty))),
            Some(Node::Number { written, .. }) => Some(written.clone()),
            Some(_) => None,
        }
    }

    pub(super) fn row(&self, state: &State) -> Vec<i32> {
        let mut row = state.to_vec();
        self.features.nodes.iter().for_each(|node| row.push(node.eval(&row)));
        row
    }

    pub fn cell(&self, slot: Slot, value: i32) -> CellId {
        let Axis { centre, bins, first_cell } = &self.axes[slot];
        let bin = bin(i64::from(value) - i64::from(*centre)).clamp(bins.start, bins.end - 1);
        first_cell + (bin - bins.start) as CellId
    }

    pub(super) fn is_at_target(&self, row: &[i32]) -> bool {
        self.features.target.is_some_and(|slot| row[slot] == 0)
    }

    /// Applies a step's writes to a row, and appends all that changes to `changes`. `stale` is scratch memory.
    pub(super) fn apply(
        &self,
        row: &mut [i32],
        writes: impl Iterator<Item = (VariableId, i32)>,
        stale: &mut Vec<Stale>,
        changes: &mut Vec<Change>,
    ) {
        let mut set = |row: &mut [i32], slot: Slot, value: i32| {
            let before = std::mem::replace(&mut row[slot], value);
            changes.extend((before != value).then(|| Change { slot, before, value, cell: self.cell(slot, value) }));
        };
        stale.clear();
        for (id, value) in writes {
            if row[id.index()] == value {
                continue;
            }
            let parts = |row: &[i32], sign: i64, stale: &mut Vec<Stale>| {
                let value = |addend: &Expr| addend.eval_real(row).map_or(0, |value| sign * value as i64);
                stale.extend(self.addends[id.index()].iter().map(|(slot, addend)| (*slot, Some(value(addend)))));
            };
            parts(row, -1, stale);
            set(row, id.index(), value);
            parts(row, 1, stale);
            stale.extend(self.readers[id.index()].iter().map(|&slot| (slot, None)));
        }
        stale.sort_unstable();
        for updates in stale.chunk_by(|a, b| a.0 == b.0) {
            let (slot, difference) = (updates[0].0, updates.iter().map(|update| update.1).sum::<Option<i64>>());
            let evaluated = || self.features.nodes[slot - self.variables].eval(row);
            let value = difference.map_or_else(evaluated, |difference| (i64::from(row[slot]) + difference) as i32);
            set(row, slot, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bins_are_single_values_near_the_centre_and_leave_no_gap_beyond() {
        assert!((-32..=32).all(|offset| i64::from(bin(offset)) == offset));
        assert!((0..300_000).all(|offset| (0..=1).contains(&(bin(offset + 1) - bin(offset)))));
        assert_eq!((bin(64), bin(-128), bin(i64::from(u32::MAX))), (48, -64, MOST_BINS));
    }
}
