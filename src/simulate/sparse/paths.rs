//! The states and the sum trees of one thread's paths.

use super::{Plan, Unit};
use crate::model::{EventId, Model, State, Successors, VariableId};
use crate::simulate::StreamId;
use crate::simulate::lanes::LANES;

pub struct SparsePaths<'a> {
    plan: &'a Plan,
    /// One row of all variables for each lane.
    states: Vec<i32>,
    row: usize,
    /// For each lane a binary tree over the units that are not steady: node `i` is the sum of `2i` and `2i + 1`.
    trees: Vec<f64>,
    leaves: usize,
    /// The last state that a path began in, with its tree.
    start: (Vec<i32>, Vec<f64>),
    /// By lane: the writes of the step that has been picked.
    pending: Vec<Vec<(VariableId, i32)>>,
    successors: Successors<'a>,
}

impl<'a> SparsePaths<'a> {
    pub fn new(model: &'a Model, plan: &'a Plan) -> Self {
        let (row, leaves) = (model.variables.len(), (plan.units.len() - plan.steady).next_power_of_two());
        Self {
            plan,
            states: vec![0; row * LANES],
            row,
            trees: vec![0.0; 2 * leaves * LANES],
            leaves,
            start: (Vec::new(), vec![0.0; 2 * leaves]),
            pending: vec![Vec::new(); LANES],
            successors: Successors::new(model),
        }
    }

    pub fn state(&self, lane: usize) -> &State {
        &self.states[lane * self.row..][..self.row]
    }

    /// NaN if a unit is at fault.
    #[inline]
    pub fn total_weight(&self, lane: usize) -> f64 {
        self.plan.steady as f64 * self.plan.steady_weight + self.trees[2 * self.leaves * lane + 1]
    }

    pub fn has_tree(&self) -> bool {
        self.plan.steady < self.plan.units.len()
    }

    pub fn begin(&mut self, lane: usize, state: &State) {
        self.states[lane * self.row..][..self.row].copy_from_slice(state);
        if self.has_tree() {
            let (known, tree) = &mut self.start;
            if known != state {
                state.clone_into(known);
                for (leaf, unit) in tree[self.leaves..].iter_mut().zip(&self.plan.units[self.plan.steady..]) {
                    *leaf = weigh(unit, state, &mut self.successors);
                }
                (1..self.leaves).rev().for_each(|node| tree[node] = tree[2 * node] + tree[2 * node + 1]);
            }
            self.trees[tree.len() * lane..][..tree.len()].copy_from_slice(tree);
        }
    }

    /// Picks the step that a number in [0, 1) falls on, and keeps it for `fire`. `None` if there is none.
    #[inline]
    pub fn pick(&mut self, lane: usize, uniform: f64) -> Option<EventId> {
        self.pending[lane].clear();
        let (unit, share) = self.pick_unit(lane, uniform)?;
        let (state, pending) = (&self.states[lane * self.row..][..self.row], &mut self.pending[lane]);
        if let Some(table) = &unit.table {
            let outcome = table.outcome(table.entry(&unit.variables, state), share);
            let writes = &table.writes[outcome.writes.0 as usize..outcome.writes.1 as usize];
            pending.extend(writes.iter().map(|&(position, value)| (unit.variables[position as usize], value)));
            return Some(unit.events[outcome.event as usize]);
        }
        self.successors.load_part(values_of(unit, state), &unit.events).ok()?;
        // An interpreted unit needs any number of draws, so the step's one draw seeds a generator for them.
        let mut uniforms = StreamId::from_seed(uniform.to_bits()).uniforms();
        let writes = |id: VariableId, value| {
            if value != state[id.index()] {
                pending.push((id, value));
            }
        };
        self.successors.sample_writes(None, &mut uniforms, writes)
    }

    /// A unit by its weight, and where within that weight the number fell.
    #[inline]
    fn pick_unit(&self, lane: usize, uniform: f64) -> Option<(&'a Unit, f64)> {
        let (plan, total) = (self.plan, self.total_weight(lane));
        let tree = &self.trees[2 * self.leaves * lane..][..2 * self.leaves];
        let steady_total = plan.steady as f64 * plan.steady_weight;
        if total > 0.0 && uniform * total < steady_total {
            let scaled = uniform * if self.has_tree() { total / plan.steady_weight } else { plan.steady as f64 };
            let position = (scaled as u32).min(plan.steady as u32 - 1);
            return Some((&plan.units[position as usize], scaled - f64::from(position)));
        }
        let (mut node, mut left) = (1, uniform * total - steady_total);
        while node < self.leaves {
            // Rounding must not lead into a half that has no weight.
            let goes_right = (left >= tree[2 * node]) & (tree[2 * node + 1] > 0.0);
            left -= std::hint::select_unpredictable(goes_right, tree[2 * node], 0.0);
            node = 2 * node + usize::from(goes_right);
        }
        (total > 0.0).then(|| (&plan.units[plan.steady + node - self.leaves], left / tree[node]))
    }

    /// Takes the step that was picked, and tells `changed` of each new value.
    #[inline]
    pub fn fire(&mut self, lane: usize, mut changed: impl FnMut(VariableId, i32)) {
        let (plan, state) = (self.plan, &mut self.states[lane * self.row..][..self.row]);
        for &(id, value) in &self.pending[lane] {
            state[id.index()] = value;
            changed(id, value);
        }
        if plan.steady == plan.units.len() {
            return;
        }
        let tree = &mut self.trees[2 * self.leaves * lane..][..2 * self.leaves];
        for reader in self.pending[lane].iter().flat_map(|(id, _)| &plan.readers[id.index()]) {
            let (mut node, weight) = (
                self.leaves + reader.index() - plan.steady,
                weigh(&plan.units[reader.index()], state, &mut self.successors),
            );
            if tree[node] != weight {
                tree[node] = weight;
                while node > 1 {
                    node /= 2;
                    tree[node] = tree[2 * node] + tree[2 * node + 1];
                }
            }
        }
    }
}

fn values_of(unit: &Unit, state: &State) -> impl Iterator<Item = (VariableId, i32)> {
    unit.variables.iter().map(|&id| (id, state[id.index()]))
}

#[inline]
fn weigh(unit: &Unit, state: &State, successors: &mut Successors) -> f64 {
    match &unit.table {
        Some(table) => table.entry(&unit.variables, state).weight,
        None => {
            successors.load_part(values_of(unit, state), &unit.events).map_or(f64::NAN, |()| successors.total_weight())
        }
    }
}
