//! Lists the successors of a generation, with their weights and the guide's values.

use super::network::{Guide, Vector};
use super::objective::{Exits, Follower, Position};
use super::sweep::{Base, Successor, Sweeper, uniform};
use crate::error::Result;
use crate::model::scheduler::Situation;
use crate::property::monitor::Letter;
use crate::simulate::lookahead::Scan;
use crate::simulate::vectorised;

/// The particles that are in the lanes together.
#[derive(Default)]
pub(super) struct Tile {
    /// The positions of the first particle and of the first of the bases now in the lanes.
    pub first: usize,
    pub first_base: usize,
    pub count: usize,
    /// By lane: the guide's hidden layer at the base, and what turns the weight of a move into that of a successor.
    pub hidden: Vec<Vector>,
    pub scales: Vec<f64>,
    /// The lanes in which a move is about to be added, and the weight of the successor in each.
    pub lanes: Vec<usize>,
    pub weights: Vec<f64>,
    /// What the guide said of those successors.
    pub values: Vec<f64>,
    outputs: Vec<[f32; 8]>,
    gathered: Vec<i32>,
    features: Vec<i64>,
}

impl Sweeper<'_> {
    pub(super) fn expand(&mut self) -> Result<()> {
        let count = self.particles.len();
        self.bases.clear();
        self.bases.extend((0..count as u32).map(|particle| Base { particle, mass: [0.0; 2] }));
        self.rows.resize(count * self.guide.axes.len(), 0);
        self.successors.clear();
        self.changes.clear();
        self.cells.clear();
        self.cells.resize(self.guide.cell_count, [0.0; 2]);
        for first in (0..count).step_by(Scan::LANES) {
            (self.tile.first, self.tile.first_base, self.tile.count) = (first, first, Scan::LANES.min(count - first));
            self.expand_tile()?;
        }
        Ok(())
    }

    fn expand_tile(&mut self) -> Result<()> {
        let (lookahead, width) = (&self.problem.lookahead, self.problem.start.len());
        let Tile { first, count, .. } = self.tile;
        self.schedule()?;
        self.scan.load(count, &self.states[first * width..][..count * width]);
        self.read_bases();
        let mut exits = Vec::with_capacity(count);
        for lane in 0..count {
            if self.scan.is_suspect(lane) {
                self.plain.load(&self.states[(first + lane) * width..][..width])?;
            }
            let (total, leaving) = self.scan.totals(lane);
            exits.push(Exits { total, leaving });
        }
        let wide: Vec<_> = lookahead.wide_events.iter().filter_map(|event| self.weigh(event, &mut exits)).collect();
        self.tile.scales.clear();
        exits.into_iter().enumerate().try_for_each(|(lane, exits)| self.stay(lane, exits))?;
        for taken in 0..lookahead.plain_moves {
            let Tile { lanes, weights, scales, .. } = &mut self.tile;
            self.scan.lanes_of(taken, lanes);
            weights.clear();
            weights.extend(lanes.iter().map(|&lane| scales[lane] * self.scan.weight(taken, lane)));
            self.add_successors(Some(taken));
        }
        wide.into_iter().for_each(|outcomes| self.add_outcomes(outcomes));
        Ok(())
    }

    /// Lets a scheduler choose in each lane.
    fn schedule(&mut self) -> Result<()> {
        let (Some(scheduler), width) = (&self.problem.scheduler, self.problem.start.len()) else { return Ok(()) };
        for (lane, particle) in self.particles[self.tile.first..][..self.tile.count].iter_mut().enumerate() {
            let (state, position) = (&self.states[(self.tile.first + lane) * width..][..width], &mut particle.position);
            let progress = self.follower.progress(position, particle.letter);
            let situation = Situation { state, step: position.time as u64, progress, history: position.history };
            self.plain.load(state)?;
            if let Some(choice) = scheduler.choose(&situation, &self.plain) {
                self.scan.choose(lane, self.plain.event_of(choice), self.plain.commands_of(choice));
            }
            position.history = scheduler.remember(&situation);
        }
        Ok(())
    }

    /// Finds the rows of the bases in the lanes, and their hidden layers as far as the state decides them.
    pub(super) fn read_bases(&mut self) {
        let (guide, features) = (self.guide, self.problem.state_features);
        let rows = &mut self.rows[self.tile.first_base * guide.axes.len()..][..self.tile.count * guide.axes.len()];
        for (feature, axis) in guide.axes[..features].iter().enumerate() {
            let (mut low, mut high) = (i64::MAX, i64::MIN);
            for (rows, value) in rows.chunks_exact_mut(guide.axes.len()).zip(self.scan.feature(feature)) {
                (rows[feature], low, high) = (axis.row(value), low.min(value), high.max(value));
            }
            self.record.iter_mut().for_each(|record| record.meet(feature, low, high));
        }
        vectorised(
            #[inline(always)]
            || sum_rows(guide, rows, features, &mut self.tile.hidden),
        );
    }

    /// Holds a lane's state until its next move, and completes its base with the position at that moment.
    fn stay(&mut self, lane: usize, mut exits: Exits) -> Result<()> {
        let (guide, known, index) = (self.guide, self.problem.state_features, self.tile.first + lane);
        let (particle, rows) =
            (&mut self.particles[index], &mut self.rows[index * guide.axes.len()..][..guide.axes.len()]);
        let (of_state, features) = (self.tile.hidden[lane], &mut self.tile.features);
        if let Some(record) = &mut self.record
            && uniform(&mut self.random) < record.share
        {
            self.follower.features(&particle.position, features);
            for (feature, &value) in (known..).zip(&*features) {
                rows[feature] = guide.axes[feature].row(value);
                record.meet(feature, value, value);
            }
            record.keep(index, guide, rows);
        }
        let state = &self.states[index * self.problem.start.len()..][..self.problem.start.len()];
        if !self.traps.is_empty() && self.traps.recall(state, 0, 0).is_some() {
            exits.leaving = 0.0;
        } else if exits.leaving == 0.0
            && self.problem.scheduler.as_ref().is_some_and(|scheduler| scheduler.counts_steps())
        {
            // The scheduler may yet make another choice here.
            self.plain.load(state)?;
            for choice in 0..self.plain.choice_count() {
                self.plain
                    .for_each_outcome(choice, |weight, next| exits.leaving += if next == state { 0.0 } else { weight });
            }
        }
        let mut hidden_at = |follower: &Follower, position: &Position| {
            follower.features(position, features);
            (known..).zip(&*features).fold(of_state, |hidden, (feature, &value)| {
                rows[feature] = guide.axes[feature].row(value);
                hidden.plus(&guide.rows[rows[feature] as usize])
            })
        };
        let log_value =
            |follower: &Follower, position: &Position| guide.network.log_value(&hidden_at(follower, position));
        let draw = &mut || uniform(&mut self.random);
        let stay = self.follower.stay(&mut particle.position, particle.letter, exits, log_value, draw);
        self.tile.hidden[lane] = hidden_at(&self.follower, &particle.position);
        particle.success = particle.weight * stay.success;
        self.tile.scales.push(particle.weight * stay.scale);
        Ok(())
    }

    /// Adds what a move leads to from the bases in the tile's `lanes`, or with no move those bases themselves.
    pub(super) fn add_successors(&mut self, taken: Option<usize>) {
        self.tile.values.clear();
        if !self.tile.lanes.is_empty() {
            self.scan.gather(taken, &self.tile.lanes, &mut self.tile.gathered);
            vectorised(
                #[inline(always)]
                || add_gathered(self, taken),
            );
        }
    }
}

#[inline(always)]
fn sum_rows(guide: &Guide, rows: &[u32], features: usize, sums: &mut Vec<Vector>) {
    sums.clear();
    for rows in rows.chunks_exact(guide.axes.len()) {
        let mut sum = guide.network.bias;
        for &row in &rows[..features] {
            sum = sum.plus(&guide.rows[row as usize]);
        }
        sums.push(sum);
    }
}

/// Most of the method's time is spent here. The passes are kept apart so that the processor can overlap their iterations.
#[inline(always)]
fn add_gathered(sweeper: &mut Sweeper, taken: Option<usize>) {
    let Sweeper { problem, guide, follower, tile, particles, bases, rows, successors, changes, cells, .. } = sweeper;
    let changed = taken.map_or(&[][..], |taken| &problem.lookahead.moves[taken].changed);
    let (lanes, width, first_change) = (&tile.lanes[..], changed.len(), changes.len());
    let (letters, features) = tile.gathered.split_at(lanes.len());
    let (rows, stride) = (&rows[tile.first_base * guide.axes.len()..], guide.axes.len());
    changes.resize(first_change + width * lanes.len(), [0; 2]);
    // They hold rows until the last pass.
    let moved = &mut changes[first_change..];
    for (column, (&feature, values)) in changed.iter().zip(features.chunks_exact(lanes.len())).enumerate() {
        let axis = guide.axes[feature];
        for ((moved, &lane), &value) in moved.chunks_exact_mut(width).zip(lanes).zip(values) {
            moved[column] = [rows[lane * stride + feature], axis.row(value.into())];
        }
    }
    let (vectors, output, cell_of) = (&guide.rows[..], guide.network.output, &guide.cells[..]);
    tile.outputs.resize(lanes.len(), [0.0; 8]);
    for (at, (&lane, parts)) in lanes.iter().zip(&mut tile.outputs).enumerate() {
        let mut hidden = tile.hidden[lane];
        for &[old, new] in &moved[at * width..][..width] {
            hidden = hidden.plus(&vectors[new as usize].zip(&vectors[old as usize], |new, old| new - old));
        }
        *parts = hidden.activations().partial_dot(&output);
    }
    tile.values.resize(lanes.len(), 0.0);
    for (value, parts) in tile.values.iter_mut().zip(&tile.outputs) {
        *value = guide.value(parts);
    }
    let (taken, cells, mut kept) = (taken.map(|taken| taken as u32), &mut cells[..], 0);
    for (at, ((&lane, &weight), &value)) in lanes.iter().zip(&tile.weights).zip(&tile.values).enumerate() {
        let (particle, mass, letter) =
            (&mut particles[tile.first + lane], [weight, weight * value], letters[at] as Letter);
        if let Some(verdict) = if weight > 0.0 { follower.verdict(&particle.position, letter) } else { Some(false) } {
            particle.success += if verdict { weight } else { 0.0 };
            continue;
        }
        for change in at * width..(at + 1) * width {
            let (left, entered) = (cell_of[moved[change][0] as usize], cell_of[moved[change][1] as usize]);
            moved[kept] = [left, entered];
            if left != entered {
                let (left, entered) = (left as usize, entered as usize);
                cells[left] = [cells[left][0] - mass[0], cells[left][1] - mass[1]];
                cells[entered] = [cells[entered][0] + mass[0], cells[entered][1] + mass[1]];
                kept += 1;
            }
        }
        let (base, changes) = (tile.first_base + lane, (first_change + kept) as u32);
        bases[base].mass = [bases[base].mass[0] + mass[0], bases[base].mass[1] + mass[1]];
        successors.push(Successor { base: base as u32, taken, letter, changes, mass });
    }
    changes.truncate(first_change + kept);
}
