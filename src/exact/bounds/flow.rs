//! Which states of the frontier to expand next: those that paths are likeliest to leave the explored states through.
//!
//! The order only decides how soon the bounds meet. They hold whatever it is.

use crate::error::Result;
use crate::exact::budget::Budget;
use crate::exact::matrix::{Index, Set, set_of};
use crate::exact::meter::{Cost, Meter, VISITED_ENTRY};
use crate::exact::space::{Explorer, PartialSpace};

/// Under a time bound, mass fades by e to this power over that time, so that what lies much later counts for little.
const FADING: f64 = 2.0;
/// What a choice leaves of the mass. Below 1, so that an endless line of sure choices does not take all the work.
const AFTER_CHOICE: f64 = 0.9;
const LEAST_SWEEPS: u32 = 8;
/// Less is raised to this, which keeps products clear of the slow subnormal numbers.
const LEAST_MASS: f64 = 1e-280;

/// Probability mass that starts in the first state, moves through the expanded ones, and gathers on the frontier.
///
/// With open choices no one scheduler moves it, so a state has the probability of the likeliest path to it instead.
pub struct Flow {
    mass: Vec<f64>,
    has_choices: bool,
    /// The rate at which mass fades, for each step or unit of time.
    fading: f64,
    /// In the order of their expansion.
    expanded: Vec<Index>,
    /// By state, under a horizon: the fewest steps that are known to lead to it.
    depths: Vec<u32>,
}

/// States by the binary exponent of their mass. One whose mass has grown is listed again, and its old place is void.
#[derive(Default)]
struct Queue {
    buckets: Vec<Vec<Index>>,
}

fn exponent(mass: f64) -> usize {
    (mass.to_bits() >> 52) as usize
}

impl Queue {
    fn push(&mut self, state: usize, mass: f64) {
        self.buckets.resize_with(self.buckets.len().max(exponent(mass) + 1), Vec::new);
        self.buckets[exponent(mass)].push(state as Index);
    }

    /// At most this many of the likeliest, with the exponent that they were listed under.
    fn pop(&mut self, most: usize) -> Option<(Vec<Index>, usize)> {
        while self.buckets.pop_if(|bucket| bucket.is_empty()).is_some() {}
        let bucket = self.buckets.last_mut()?;
        Some((bucket.split_off(bucket.len().saturating_sub(most)), self.buckets.len() - 1))
    }
}

impl Flow {
    /// `time` is that after which nothing matters.
    pub fn new(has_choices: bool, time: f64) -> Self {
        Self { mass: vec![1.0], has_choices, fading: FADING / time, expanded: Vec::new(), depths: vec![0] }
    }

    /// The states that are not expanded, but for those that no path gets to before the horizon.
    pub fn frontier(&mut self, explorer: &Explorer, meter: &Meter) -> Set {
        let partial = &explorer.partial;
        meter.charge(partial.size() as Cost * VISITED_ENTRY);
        if explorer.horizon.is_some() {
            meter.charge(partial.matrix.entry_count() as Cost * VISITED_ENTRY);
            self.depths.resize(partial.size(), u32::MAX);
            partial.depths(0).into_iter().for_each(|(state, depth)| self.depths[state as usize] = depth);
        }
        set_of(partial.size(), |state| partial.is_frontier(state) && self.is_in_time(state, explorer.horizon))
    }

    fn is_in_time(&self, state: usize, horizon: Option<u32>) -> bool {
        horizon.is_none_or(|horizon| self.depths[state] < horizon)
    }

    /// Moves the mass that has come back to expanded states on towards the frontier, for about this much work.
    pub fn settle(&mut self, partial: &PartialSpace, work: Cost, meter: &Meter) -> Result<()> {
        let (until, mut sweeps) = (meter.spent() + work, 0);
        while sweeps < LEAST_SWEEPS || (meter.spent() < until && !self.has_choices) {
            meter.spend(VISITED_ENTRY)?;
            for place in 0..self.expanded.len() {
                let entries = self.spread(partial, self.expanded[place] as usize, |_, _, _| {});
                meter.spend((entries as Cost + 2) * VISITED_ENTRY / 2)?;
            }
            sweeps += 1;
        }
        Ok(())
    }

    /// Hands a state's mass on, and shows each target with its mass before and after. Returns how many there were.
    #[inline]
    fn spread(&mut self, partial: &PartialSpace, state: usize, mut reached: impl FnMut(usize, f64, f64)) -> usize {
        let rows = partial.rows(state);
        let mass = match self.has_choices {
            true => self.mass[state] * if rows.len() > 1 { AFTER_CHOICE } else { 1.0 },
            false => std::mem::take(&mut self.mass[state]),
        };
        let mut count = 0;
        for row in rows.filter(|_| mass > 0.0) {
            let leaving = partial.matrix.entries(row).filter(|&(target, _)| target != state);
            let scale = mass / (self.fading + leaving.clone().map(|(_, weight)| weight).sum::<f64>());
            for (target, weight) in leaving {
                let (before, arriving) = (self.mass[target], (scale * weight).clamp(LEAST_MASS, 1.0));
                self.mass[target] = if self.has_choices { before.max(arriving) } else { before + arriving };
                reached(target, before, self.mass[target]);
                count += 1;
            }
        }
        count
    }

    /// Expands states, beginning with those of `frontier`, until none is left or there is an error, as of the meter.
    pub fn grow(&mut self, explorer: &mut Explorer, frontier: &Set, budget: &Budget, meter: &Meter) -> Result<()> {
        let mut queue = Queue::default();
        frontier.ones().for_each(|state| queue.push(state, self.mass[state]));
        while let Some((mut states, listed)) = queue.pop(explorer.batch_size(meter)) {
            let is_current = |state: usize| explorer.partial.is_frontier(state) && exponent(self.mass[state]) == listed;
            states.retain(|&state| is_current(state as usize));
            let result = explorer.expand(&states, budget, meter);
            let (partial, horizon) = (&explorer.partial, explorer.horizon);
            self.mass.resize(partial.size(), 0.0);
            let mut depths = std::mem::take(&mut self.depths);
            depths.resize(if horizon.is_some() { partial.size() } else { 0 }, u32::MAX);
            for state in states.into_iter().map(|state| state as usize).filter(|&state| !partial.is_frontier(state)) {
                self.expanded.push(state as Index);
                let entries = self.spread(partial, state, |target, before, after| {
                    let is_in_time = horizon.is_none_or(|horizon| {
                        depths[target] = depths[target].min(depths[state] + 1);
                        depths[target] < horizon
                    });
                    if exponent(after) != exponent(before) && is_in_time && partial.is_frontier(target) {
                        queue.push(target, after);
                    }
                });
                meter.charge(2 * entries as Cost * VISITED_ENTRY);
            }
            self.depths = depths;
            result?;
        }
        Ok(())
    }
}
