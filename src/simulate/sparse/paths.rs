//! The states and the sum trees of one thread's paths.
//!
//! A step is cut into short passes over all lanes, so that the processor overlaps the memory accesses of many.

use super::tables::OutcomeId;
use super::{Partition, Stored, Unit, UnitId};
use crate::model::{ActionId, EventId, Model, State, Successors, VariableId};
use crate::simulate::StreamId;
use crate::simulate::engine::Workspace;
use crate::simulate::lanes::{Frame, HostCall, LANES, Node};

/// The step that a lane is about to take.
#[derive(Clone, Copy)]
struct Pick {
    lane: u32,
    unit: UnitId,
    outcome: OutcomeId,
    /// Where within the unit's weight the random number fell.
    share: f64,
}

/// The step that a lane is about to take in a unit that has no table.
#[derive(Clone, Default)]
struct Interpreted {
    event: Option<EventId>,
    writes: Vec<(VariableId, i32)>,
}

/// Where the engine writes to the lane program.
pub struct Ports<'a> {
    /// By variable: a cell that mirrors it, if the job reads it.
    pub variables: &'a [Option<Node>],
    /// A cell for the weight of all choices together, which is NaN if a command fails.
    pub total_weight: Node,
    /// Whether the host call is to return the `action_code` of each step.
    pub reports_actions: bool,
}

/// What the host call returns in a deadlock.
const NO_EVENT: i64 = -2;

/// What the host call returns when an event with this action fires.
pub fn action_code(action: Option<ActionId>) -> i64 {
    action.map_or(-1, |id| id.0.into())
}

impl Partition {
    pub fn workspace<'a>(&'a self, model: &'a Model, ports: Ports<'a>) -> Box<dyn Workspace + 'a> {
        let fits_a_byte =
            model.variables.iter().all(|variable| i8::try_from(variable.low).and(i8::try_from(variable.high)).is_ok());
        if fits_a_byte {
            Box::new(Rows::<i8>::new(model, self, ports))
        } else {
            Box::new(Rows::<i32>::new(model, self, ports))
        }
    }
}

struct Rows<'a, T> {
    ports: Ports<'a>,
    /// The variables that have a cell.
    mirrored: Vec<(VariableId, Node)>,
    /// Room for the host call's operand, and then for its result.
    column: [u64; LANES],
    model: &'a Model,
    partition: &'a Partition,
    /// For each lane a row of all variables, and one more that the padding of the tables reads and writes.
    states: Vec<T>,
    row: usize,
    /// For each lane a binary tree over the units that are not steady: node `i` is the sum of `2i` and `2i + 1`.
    trees: Vec<f64>,
    leaves: usize,
    /// The last state that a path began in, with its tree.
    start: (Vec<i32>, Vec<f64>),
    /// In the order of their lanes.
    picks: Vec<Pick>,
    /// By lane; empty if every unit has a table.
    interpreted: Vec<Interpreted>,
    successors: Successors<'a>,
}

impl<'a, T: Stored> Rows<'a, T> {
    fn new(model: &'a Model, partition: &'a Partition, ports: Ports<'a>) -> Self {
        let (row, leaves) = (model.variables.len() + 1, (partition.units.len() - partition.steady).next_power_of_two());
        let interprets = partition.units.iter().any(|unit| unit.table.is_none());
        Self {
            mirrored: model.variable_ids().zip(ports.variables).filter_map(|(id, cell)| Some((id, (*cell)?))).collect(),
            ports,
            column: [0; LANES],
            model,
            partition,
            states: vec![T::default(); row * LANES],
            row,
            trees: vec![0.0; 2 * leaves * LANES],
            leaves,
            start: (Vec::new(), vec![0.0; 2 * leaves]),
            picks: Vec::new(),
            interpreted: vec![Interpreted::default(); if interprets { LANES } else { 0 }],
            successors: Successors::new(model),
        }
    }

    #[inline]
    fn total_weight(&self, lane: usize) -> f64 {
        self.partition.steady as f64 * self.partition.steady_weight + self.trees[2 * self.leaves * lane + 1]
    }

    /// Picks for each of these lanes the step that its number in [0, 1) falls on, and keeps it for `advance`.
    fn pick(&mut self, lanes: &[usize], uniforms: &[f64; LANES]) {
        let (partition, mut picks) = (self.partition, std::mem::take(&mut self.picks));
        picks.clear();
        if self.has_tree() || partition.steady == 0 {
            picks.extend(lanes.iter().filter_map(|&lane| self.pick_by_tree(lane, uniforms[lane])));
        } else {
            picks.extend(
                lanes.iter().map(|&lane| pick_steady(partition, lane, uniforms[lane] * partition.steady as f64)),
            );
        }
        for pick in &mut picks {
            pick.outcome = partition.tables.entry(pick.unit, &self.states[pick.lane as usize * self.row..]);
        }
        for pick in &mut picks {
            pick.outcome = partition.tables.outcome(pick.outcome, pick.share);
        }
        self.picks = picks;
        if !self.interpreted.is_empty() {
            self.interpret(uniforms);
        }
    }

    /// The action of the event picked in a lane, if one was.
    fn action(&self, lane: usize) -> Option<Option<ActionId>> {
        let is_own = |pick: &&Pick| pick.lane as usize == lane;
        let searched = || self.picks.get(self.picks.partition_point(|pick| (pick.lane as usize) < lane)).filter(is_own);
        let pick = self.picks.get(lane).filter(is_own).or_else(searched)?;
        let listed = self
            .partition
            .tables
            .event(pick.outcome)
            .map(|position| self.partition.units[pick.unit.index()].events[position]);
        listed.or_else(|| self.interpreted.get(lane)?.event).map(|event| self.model.event(event).action)
    }

    fn has_tree(&self) -> bool {
        self.partition.steady < self.partition.units.len()
    }

    #[inline]
    fn pick_by_tree(&self, lane: usize, uniform: f64) -> Option<Pick> {
        let (partition, total) = (self.partition, Some(self.total_weight(lane)).filter(|&total| total > 0.0)?);
        let tree = &self.trees[2 * self.leaves * lane..][..2 * self.leaves];
        let (mut node, mut left) = (1, uniform * total - partition.steady as f64 * partition.steady_weight);
        if left < 0.0 {
            return Some(pick_steady(partition, lane, uniform * total / partition.steady_weight));
        }
        while node < self.leaves {
            // Rounding must not lead into a half that has no weight.
            let goes_right = (left >= tree[2 * node]) & (tree[2 * node + 1] > 0.0);
            left -= std::hint::select_unpredictable(goes_right, tree[2 * node], 0.0);
            node = 2 * node + usize::from(goes_right);
        }
        let unit = UnitId::from(partition.steady + node - self.leaves);
        Some(Pick { lane: lane as u32, unit, outcome: OutcomeId::NOTHING, share: (left / tree[node]).min(1.0) })
    }

    fn interpret(&mut self, uniforms: &[f64; LANES]) {
        for pick in &self.picks {
            let (lane, unit) = (pick.lane as usize, &self.partition.units[pick.unit.index()]);
            let (state, Interpreted { event, writes }) = (&self.states[lane * self.row..], &mut self.interpreted[lane]);
            *event = None;
            writes.clear();
            if unit.table.is_none() && self.successors.load_part(values_of(unit, state), &unit.events).is_ok() {
                // It needs any number of draws, so the step's one draw seeds a generator for them.
                let mut draws = StreamId::from_seed(uniforms[lane].to_bits()).uniforms();
                *event = self.successors.sample_writes(None, &mut draws, |id, value| writes.push((id, value)));
            }
        }
    }

    /// Brings up to date the units that read what was written.
    fn weigh_readers(&mut self) {
        let partition = self.partition;
        for pick in &self.picks {
            let lane = pick.lane as usize;
            let (state, tree) =
                (&self.states[lane * self.row..], &mut self.trees[2 * self.leaves * lane..][..2 * self.leaves]);
            let interpreted = self.interpreted.get(lane).into_iter().flat_map(|step| step.writes.iter().copied());
            for (id, _) in partition.tables.writes(pick.unit, pick.outcome).chain(interpreted) {
                for &reader in partition.readers.get(id.index()).into_iter().flatten() {
                    let (mut node, mut sum) = (
                        self.leaves + reader.index() - partition.steady,
                        weigh(partition, reader, state, &mut self.successors),
                    );
                    while node > 0 && tree[node] != sum {
                        tree[node] = sum;
                        sum += tree[node ^ 1];
                        node /= 2;
                    }
                }
            }
        }
    }
}

impl<T: Stored> Workspace for Rows<'_, T> {
    fn begin(&mut self, frame: &mut Frame, lane: usize, state: &State, _is_initial: bool) {
        self.mirrored.iter().for_each(|&(id, cell)| frame.set_next(cell, lane, state[id.index()] as u64));
        self.states[lane * self.row..].iter_mut().zip(state).for_each(|(stored, &value)| *stored = T::store(value));
        if self.has_tree() {
            let ((known, tree), row) = (&mut self.start, &self.states[lane * self.row..][..self.row]);
            if known != state {
                state.clone_into(known);
                for (leaf, unit) in
                    tree[self.leaves..].iter_mut().zip(self.partition.steady..self.partition.units.len())
                {
                    *leaf = weigh(self.partition, unit.into(), row, &mut self.successors);
                }
                (1..self.leaves).rev().for_each(|node| tree[node] = tree[2 * node] + tree[2 * node + 1]);
            }
            self.trees[tree.len() * lane..][..tree.len()].copy_from_slice(tree);
        }
        frame.set_next(self.ports.total_weight, lane, self.total_weight(lane).to_bits());
    }

    fn state(&self, _frame: &Frame, lane: usize) -> Vec<i32> {
        self.states[lane * self.row..][..self.row - 1].iter().map(|&value| value.into()).collect()
    }

    fn serve(&mut self, frame: &mut Frame, call: HostCall, lanes: &[usize]) {
        frame.read_column(call.operands[0], &mut self.column[..lanes.last().map_or(0, |last| last + 1)]);
        self.pick(lanes, &self.column.map(f64::from_bits));
        if self.ports.reports_actions {
            for &lane in lanes {
                self.column[lane] = self.action(lane).map_or(NO_EVENT, action_code) as u64;
            }
            frame.set_column(call.result, &self.column);
        }
    }

    fn advance(&mut self, frame: &mut Frame) {
        let Ports { variables: cells, total_weight: total, .. } = self.ports;
        let (partition, states, row) = (self.partition, &mut self.states[..], self.row);
        let mut write = |lane: usize, (id, value): (VariableId, i32)| {
            states[lane * row + id.index()] = T::store(value);
            if let Some(&Some(cell)) = cells.get(id.index()) {
                mirror(frame, cell, lane, value);
            }
        };
        for pick in &self.picks {
            for assignment in partition.tables.writes(pick.unit, pick.outcome) {
                write(pick.lane as usize, assignment);
            }
        }
        if !self.interpreted.is_empty() {
            for lane in self.picks.iter().map(|pick| pick.lane as usize) {
                self.interpreted[lane].writes.iter().for_each(|&assignment| write(lane, assignment));
            }
        }
        if self.has_tree() {
            self.weigh_readers();
            for lane in self.picks.iter().map(|pick| pick.lane as usize) {
                frame.set_next(total, lane, self.total_weight(lane).to_bits());
            }
        }
    }
}

/// Kept out of line: a query reads few of a large model's variables.
#[inline(never)]
fn mirror(frame: &mut Frame, cell: Node, lane: usize, value: i32) {
    frame.set_next(cell, lane, value as u64);
}

/// `position` is a number below the count of steady units.
#[inline]
fn pick_steady(partition: &Partition, lane: usize, position: f64) -> Pick {
    let unit = (position as u32).min(partition.steady as u32 - 1);
    Pick { lane: lane as u32, unit: UnitId(unit), outcome: OutcomeId::NOTHING, share: position - f64::from(unit) }
}

fn values_of(unit: &Unit, state: &[impl Stored]) -> impl Iterator<Item = (VariableId, i32)> {
    unit.variables.iter().map(|&id| (id, state[id.index()].into()))
}

#[inline]
fn weigh(partition: &Partition, id: UnitId, state: &[impl Stored], successors: &mut Successors) -> f64 {
    let unit = &partition.units[id.index()];
    if unit.table.is_some() {
        return partition.tables.weight(partition.tables.entry(id, state));
    }
    successors.load_part(values_of(unit, state), &unit.events).map_or(f64::NAN, |()| successors.total_weight())
}
