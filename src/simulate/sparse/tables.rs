//! Lookup tables for units that read few bits of state, filled by the plain successor function.
//!
//! Every unit has as many axes, and every outcome as many writes, as the largest. The padding refers to a spare variable
//! past the model's last. So the loops over lanes have no branch that depends on the unit.

use rustc_hash::FxHashMap;

use super::{Stored, Unit, UnitId};
use crate::model::{EventId, Model, Successors, VariableId, id};

const MOST_ENTRIES: u64 = 1 << 14;
const MOST_ENTRIES_IN_ALL: u64 = 1 << 18;
const MOST_OUTCOMES: f64 = 32.0;

id!(
    /// The outcomes of one entry are consecutive.
    OutcomeId
);

impl OutcomeId {
    /// Has no weight, and writes nothing.
    pub const NOTHING: Self = Self(0);
}

#[derive(Clone, Copy)]
pub(super) struct UnitTable {
    first_entry: u32,
    /// The weight of every entry, if they all have the same positive one.
    pub steady_weight: Option<f64>,
}

/// Reals are held as bits, so that equal lists of outcomes can be found and shared.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Outcome {
    /// Of the whole entry; NaN if the unit is at fault there.
    weight: u64,
    /// The share of that weight up to and including this outcome; infinite for the last.
    share_so_far: u64,
    /// A position among the unit's events.
    event: Option<u32>,
    /// Positions among the unit's variables, with their new values.
    writes: Vec<(u32, i32)>,
}

impl Outcome {
    fn none(weight: f64) -> Self {
        Self { weight: weight.to_bits(), share_so_far: f64::INFINITY.to_bits(), ..Self::default() }
    }
}

pub(super) struct Tabulator<'m> {
    model: &'m Model,
    successors: Successors<'m>,
    entries: Vec<OutcomeId>,
    outcomes: Vec<Outcome>,
    known: FxHashMap<Vec<Outcome>, OutcomeId>,
    budget: u64,
}

#[derive(Clone, Copy)]
struct Axis {
    variable: VariableId,
    stride: i32,
}

pub(super) struct Tables {
    /// By unit: the entry for all variables at zero, which may lie outside its table.
    origins: Vec<i32>,
    /// By unit, `arity + 1` for each; the last is always the spare.
    axes: Vec<Axis>,
    arity: usize,
    entries: Vec<OutcomeId>,
    /// These four are by outcome.
    weights: Vec<f64>,
    shares_so_far: Vec<f64>,
    events: Vec<Option<u32>>,
    writes: Vec<(u32, i32)>,
    writes_each: usize,
}

impl<'m> Tabulator<'m> {
    pub fn new(model: &'m Model) -> Self {
        let (entries, outcomes) = (vec![OutcomeId::NOTHING], vec![Outcome::none(0.0)]);
        Self {
            model,
            successors: Successors::new(model),
            entries,
            outcomes,
            known: FxHashMap::default(),
            budget: MOST_ENTRIES_IN_ALL,
        }
    }

    /// The first variable varies fastest.
    pub fn tabulate(&mut self, events: &[EventId], variables: &[VariableId]) -> Option<UnitTable> {
        let ranges: Vec<_> = variables.iter().map(|&id| self.model.range_given(id, &[])).collect();
        let count = ranges.iter().map(|(low, high)| u64::from(high.abs_diff(*low)) + 1).fold(1, u64::saturating_mul);
        self.budget = self.budget.checked_sub(count).filter(|_| count <= MOST_ENTRIES)?;
        let (first_entry, mut values) = (self.entries.len(), ranges.iter().map(|range| range.0).collect::<Vec<_>>());
        for _ in 0..count {
            let list = self.list_outcomes(events, variables, &values)?;
            self.entries.push(*self.known.entry(list).or_insert_with_key(|list| {
                self.outcomes.extend_from_slice(list);
                OutcomeId::from(self.outcomes.len() - list.len())
            }));
            for (value, &(low, high)) in values.iter_mut().zip(&ranges) {
                let carries = *value == high;
                *value = if carries { low } else { *value + 1 };
                if !carries {
                    break;
                }
            }
        }
        let mut weights =
            self.entries[first_entry..].iter().map(|first| f64::from_bits(self.outcomes[first.index()].weight));
        let steady_weight = weights.next().filter(|&first| first > 0.0 && weights.all(|weight| weight == first));
        Some(UnitTable { first_entry: first_entry as u32, steady_weight })
    }

    fn list_outcomes(&mut self, events: &[EventId], variables: &[VariableId], values: &[i32]) -> Option<Vec<Outcome>> {
        let successors = &mut self.successors;
        if successors.load_part(variables.iter().copied().zip(values.iter().copied()), events).is_err() {
            return Some(vec![Outcome::none(f64::NAN)]);
        }
        if successors.outcome_count() > MOST_OUTCOMES {
            return None;
        }
        let (total, mut so_far, mut list) = (successors.total_weight(), 0.0, Vec::new());
        for choice in 0..successors.choice_count() {
            let event = Some(events.partition_point(|&id| id < successors.event_of(choice)) as u32);
            successors.for_each_outcome(choice, |weight, next| {
                let after = (0..).zip(variables).map(|(position, id)| (position, next[id.index()]));
                let writes = after.filter(|&(position, value)| value != values[position as usize]).collect();
                so_far += weight;
                list.push(Outcome { weight: total.to_bits(), share_so_far: (so_far / total).to_bits(), event, writes });
            });
        }
        let last = list.pop().unwrap_or_default();
        list.push(Outcome { share_so_far: f64::INFINITY.to_bits(), ..last });
        Some(list)
    }

    pub fn finish(self, units: &[Unit]) -> Tables {
        let arity =
            units.iter().filter(|unit| unit.table.is_some()).map(|unit| unit.variables.len()).max().unwrap_or(0);
        let spare = Axis { variable: self.model.variables.len().into(), stride: 0 };
        let (mut origins, mut axes) = (Vec::new(), Vec::new());
        for unit in units {
            let (mut origin, mut stride) = (unit.table.map_or(0, |table| table.first_entry as i32), 1);
            for &variable in unit.variables.iter().filter(|_| unit.table.is_some()) {
                let (low, high) = self.model.range_given(variable, &[]);
                axes.push(Axis { variable, stride });
                origin = origin.wrapping_sub(low.wrapping_mul(stride));
                stride *= high - low + 1;
            }
            origins.push(origin);
            axes.resize(origins.len() * (arity + 1), spare);
        }
        let outcomes = self.outcomes;
        let writes_each = outcomes.iter().map(|outcome| outcome.writes.len()).max().unwrap_or(0);
        let padding = std::iter::repeat((arity as u32, 0));
        Tables {
            origins,
            axes,
            arity,
            entries: self.entries,
            weights: outcomes.iter().map(|outcome| f64::from_bits(outcome.weight)).collect(),
            shares_so_far: outcomes.iter().map(|outcome| f64::from_bits(outcome.share_so_far)).collect(),
            events: outcomes.iter().map(|outcome| outcome.event).collect(),
            writes: outcomes
                .iter()
                .flat_map(|outcome| outcome.writes.iter().copied().chain(padding.clone()).take(writes_each))
                .collect(),
            writes_each,
        }
    }
}

impl Tables {
    /// The first outcome of a unit in a state, which ends with the spare variable. `NOTHING` for a unit with no table.
    #[inline(always)]
    pub fn entry(&self, unit: UnitId, state: &[impl Stored]) -> OutcomeId {
        let axes = &self.axes[unit.index() * (self.arity + 1)..][..self.arity];
        let term = |axis: &Axis| state[axis.variable.index()].into().wrapping_mul(axis.stride);
        self.entries[axes.iter().map(term).fold(self.origins[unit.index()], i32::wrapping_add) as usize]
    }

    #[inline(always)]
    pub fn weight(&self, outcome: OutcomeId) -> f64 {
        self.weights[outcome.index()]
    }

    /// The outcome of an entry that a number in [0, 1) falls on.
    #[inline(always)]
    pub fn outcome(&self, first: OutcomeId, share: f64) -> OutcomeId {
        let mut position = first.index();
        // Most entries have few outcomes, and counting has no branch to mispredict.
        for _ in 0..2 {
            position += usize::from(share >= self.shares_so_far[position]);
        }
        while share >= self.shares_so_far[position] {
            position += 1;
        }
        position.into()
    }

    /// A position among the unit's events.
    pub fn event(&self, outcome: OutcomeId) -> Option<usize> {
        self.events[outcome.index()].map(|position| position as usize)
    }

    #[inline(always)]
    pub fn writes(&self, unit: UnitId, outcome: OutcomeId) -> impl Iterator<Item = (VariableId, i32)> + Clone {
        let first_axis = unit.index() * (self.arity + 1);
        let writes = &self.writes[outcome.index() * self.writes_each..][..self.writes_each];
        writes.iter().map(move |&(position, value)| (self.axes[first_axis + position as usize].variable, value))
    }
}
