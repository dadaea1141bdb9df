//! A scheduler that generalises over states: it takes the choice with the highest score, which is a sum over small tables.
//!
//! Choices stay factored. It first picks an event, and then a command for each party that has several enabled.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use wide::{i16x8, i32x8};

use super::features::{Features, Strides};
use super::{Situation, mix};
use crate::model::{ChoiceIndex, CommandId, EventId, Model, Successors, id};

id!(TableId);

/// Alternatives are scored in groups of this many, which fill a vector register.
pub const GROUP: usize = 8;

/// Numbers all that can be picked: first the events, then the commands of each party that has more than one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alternatives {
    /// By event: for each party with several commands, its position in the event and its commands' numbers.
    pub parties: Vec<Vec<(usize, Range<usize>)>>,
    pub count: usize,
}

impl Alternatives {
    pub fn of(model: &Model) -> Self {
        let mut count = model.events.len().next_multiple_of(GROUP);
        let mut number = |commands: usize| {
            // A party that straddles two groups costs twice as much to score.
            if count % GROUP + commands > GROUP {
                count = count.next_multiple_of(GROUP);
            }
            count += commands;
            count - commands..count
        };
        let parties = model.events.iter().map(|event| {
            let contested = event.parties.iter().enumerate().filter(|(_, party)| party.len() > 1);
            contested.map(|(position, party)| (position, number(party.len()))).collect()
        });
        Self { parties: parties.collect(), count }
    }

    pub fn events(&self) -> Range<usize> {
        0..self.parties.len()
    }

    pub fn group_count(&self) -> usize {
        self.count.div_ceil(GROUP)
    }

    /// Each command that has a number, with the event that it has it in.
    pub fn commands<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = (usize, EventId, CommandId)> {
        self.parties.iter().zip(&model.events).enumerate().flat_map(|(id, (parties, event))| {
            let numbered =
                parties.iter().flat_map(|(position, numbers)| numbers.clone().zip(&event.parties[*position]));
            numbered.map(move |(number, &command)| (number, id.into(), command))
        })
    }
}

/// Which alternatives are enabled: a byte for each group, and a bit for each of its members.
#[derive(Clone, Copy)]
pub struct Enabled<'a>(pub &'a [u8]);

impl Enabled<'_> {
    /// The groups in which some of these alternatives are enabled, each with their bits.
    #[inline(always)]
    pub fn groups(self, among: &Range<usize>) -> impl Iterator<Item = (usize, u8)> {
        // Every range starts a group or lies within one.
        let Range { start, end } = *among;
        let bits = move |group: usize| {
            let below_end = (1u32 << (end - group * GROUP).min(GROUP)) - 1;
            (group, self.0[group] & (below_end as u8) & (u8::MAX << (start % GROUP)))
        };
        (start / GROUP..end.div_ceil(GROUP)).map(bits).filter(|&(_, bits)| bits != 0)
    }

    #[inline(always)]
    pub fn count(self, among: &Range<usize>) -> u32 {
        self.groups(among).map(|(_, bits)| bits.count_ones()).sum()
    }

    #[inline(always)]
    pub fn first(self, among: &Range<usize>) -> Option<usize> {
        self.groups(among).next().map(|(group, bits)| group * GROUP + bits.trailing_zeros() as usize)
    }
}

/// The scores that one table gives to one group of alternatives, by row.
pub type ScoreColumn = (TableId, Vec<[i16; GROUP]>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScoreTables {
    pub features: Features,
    pub alternatives: Alternatives,
    /// By `TableId`.
    pub tables: Vec<Strides>,
    /// By group.
    pub scores: Vec<Vec<ScoreColumn>>,
    /// From this step on, one choice in four is left to the scheduler's hash, which leads a path out of a loop. From twice
    /// this step on, all are.
    pub patience: Option<u32>,
}

/// Situations side by side, so that the rows of all are found in loops that vectorise. It is scratch memory.
#[derive(Default)]
pub struct Situations {
    count: usize,
    /// By input, axis and table, and then by situation.
    inputs: Vec<i32>,
    bins: Vec<u16>,
    rows: Vec<u16>,
}

impl Situations {
    /// Makes room for so many, whose variables, step and progress are then to be filled in.
    pub fn reset(&mut self, features: &Features, count: usize) {
        self.count = count;
        self.inputs.resize(features.input_count() * count, 0);
    }

    pub fn input(&mut self, input: usize) -> &mut [i32] {
        &mut self.inputs[input * self.count..][..self.count]
    }
}

impl ScoreTables {
    /// Finds each situation's row in each table.
    pub fn locate(&self, situations: &mut Situations) {
        let (Situations { count, inputs, bins, rows }, features) = (situations, &self.features);
        let (count, progress) = (*count, features.progress_input().index());
        inputs[progress * count..][..count].iter_mut().for_each(|input| *input = features.progress.of(*input as u32));
        let (given, sums) = inputs.split_at_mut(Features::first_sum(features.variables) * count);
        sums.fill(0);
        for (sum, totals) in features.sums.iter().zip(sums.chunks_mut(count)) {
            for summand in sum {
                let values = &given[summand.variable.index() * count..];
                totals
                    .iter_mut()
                    .zip(values)
                    .for_each(|(total, &value)| *total = total.wrapping_add(summand.at(value)));
            }
        }
        bins.resize(features.axes.len() * count, 0);
        for (axis, bins) in features.axes.iter().zip(bins.chunks_mut(count)) {
            bins.iter_mut().zip(&inputs[axis.input.index() * count..]).for_each(|(bin, &value)| *bin = axis.bin(value));
        }
        rows.clear();
        rows.resize(self.tables.len() * count, 0);
        for (table, rows) in self.tables.iter().zip(rows.chunks_mut(count)) {
            for &(axis, stride) in table {
                rows.iter_mut().zip(&bins[axis.index() * count..]).for_each(|(row, bin)| *row += bin * stride);
            }
        }
    }

    /// The choice in one of the situations that were located, if it has one to make. A party whose commands exclude
    /// one another may leave them all out of `enabled`.
    pub fn choose_in(&self, situations: &Situations, which: usize, enabled: Enabled) -> Option<ChoiceIndex> {
        let step = situations.inputs[self.features.step_input().index() * situations.count + which] as u32;
        if self
            .patience
            .is_some_and(|patience| step / 2 >= patience || (step >= patience && mix(step).is_multiple_of(4)))
        {
            return None;
        }
        let best =
            |among: &Range<usize>| self.best(|table| situations.rows[table * situations.count + which], enabled, among);
        let (event, mut choice) = best(&self.alternatives.events())?;
        let radix = |(_, commands): &(usize, Range<usize>)| u64::from(enabled.count(commands).max(1));
        if self.alternatives.count > self.alternatives.events().end.next_multiple_of(GROUP) {
            for (earlier, parties) in self.alternatives.parties[..event].iter().enumerate() {
                if enabled.0[earlier / GROUP] >> (earlier % GROUP) & 1 == 1 {
                    choice = choice.saturating_add(parties.iter().map(radix).fold(1, u64::saturating_mul) - 1);
                }
            }
        }
        let mut weight = 1u64;
        for party in &self.alternatives.parties[event] {
            choice = choice.saturating_add(weight.saturating_mul(best(&party.1).map_or(0, |(_, position)| position)));
            weight = weight.saturating_mul(radix(party));
        }
        Some(choice)
    }

    /// The first of the enabled alternatives with the highest score, and how many enabled ones come before it.
    #[inline]
    fn best(&self, row: impl Fn(usize) -> u16, enabled: Enabled, among: &Range<usize>) -> Option<(usize, u64)> {
        if enabled.count(among) <= 1 {
            return enabled.first(among).map(|only| (only, 0));
        }
        let (mut best, mut position) = ((i32::MIN, 0, 0), 0);
        for (group, mut bits) in enabled.groups(among) {
            let mut sums = i32x8::splat(0);
            for (table, scores) in &self.scores[group] {
                sums += i32x8::from_i16x8(i16x8::from_array(scores[usize::from(row(table.index()))]));
            }
            let sums = sums.to_array();
            while bits != 0 {
                let member = bits.trailing_zeros() as usize;
                best = if sums[member] > best.0 { (sums[member], group * GROUP + member, position) } else { best };
                (bits, position) = (bits & (bits - 1), position + 1);
            }
        }
        Some((best.1, best.2))
    }

    /// The choice among those loaded in `successors`.
    pub(super) fn choose(&self, situation: &Situation, successors: &Successors) -> Option<ChoiceIndex> {
        let mut situations = Situations::default();
        situations.reset(&self.features, 1);
        let inputs = situation.state[..self.features.variables].iter().copied();
        let inputs = inputs.chain([situation.step as i32, situation.progress as i32]);
        situations.inputs.iter_mut().zip(inputs).for_each(|(place, input)| *place = input);
        self.locate(&mut situations);

        let mut enabled = vec![0; self.alternatives.group_count()];
        let mut enable = |number: usize| enabled[number / GROUP] |= 1 << (number % GROUP);
        for (nth, (event, _)) in successors.events().enumerate() {
            enable(event.index());
            for (party, numbers) in &self.alternatives.parties[event.index()] {
                successors.enabled_commands(nth, *party).for_each(|position| enable(numbers.start + position));
            }
        }
        self.choose_in(&situations, 0, Enabled(&enabled))
    }

    /// Whether every position in it exists, as must be checked of what a file holds.
    pub fn fits(&self, model: &Model) -> bool {
        let features = &self.features;
        let is_table = |table: &Strides| {
            table.iter().all(|(axis, _)| axis.index() < features.axes.len()) && features.row_count(table) <= 1 << 16
        };
        let is_column = |(table, scores): &ScoreColumn| {
            self.tables.get(table.index()).is_some_and(|table| features.row_count(table) == scores.len())
        };
        features.variables == model.variables.len()
            && features.is_consistent()
            && self.alternatives == Alternatives::of(model)
            && self.tables.iter().all(is_table)
            && self.scores.len() == self.alternatives.group_count()
            && self.scores.iter().flatten().all(is_column)
    }
}
