//! Moves the weighted paths of an ensemble on by one step at a time, and splits and merges them.

use std::ops::Range;

use super::Process;
use super::cells::{CellId, Change, Stale};
use super::features::Slot;
use super::guide::Guide;
use super::step::Step;
use crate::error::Result;
use crate::model::State;
use crate::simulate::StreamId;

/// A path is left alone while the number of copies that it deserves is in this range.
const WINDOW: Range<f64> = 0.5..2.0;
/// A path that deserves fewer copies than this, and finds none to merge with, survives only by chance.
const ROULETTE_BELOW: f64 = 0.125;
/// Lighter paths are dropped, before their weights underflow.
const LEAST_WEIGHT: f64 = 1e-150;
/// Where the time left holds fewer jumps than this on average, both a jump and none are followed.
const FEW_JUMPS: f64 = 8.0;

/// One weighted path.
#[derive(Clone, Copy)]
pub struct Walker<T> {
    pub weight: f64,
    /// When it entered its state.
    pub clock: f64,
    pub tag: T,
}

/// Sees what the paths do. Whatever it adds up in proportion to their weights is unbiased.
pub trait Observer {
    /// What each path carries for the observer.
    type Tag: Copy;

    /// A path, with the weight of all its copies, is about to leave the state with this row and these cells.
    /// Returns whether it goes on.
    fn visit(&mut self, walker: &Walker<Self::Tag>, row: &[i32], cells: &[CellId], step: &Step) -> bool;

    /// A path stays in its state from its clock until a time, and earns at a rate.
    fn stay(&mut self, walker: &mut Walker<Self::Tag>, until: f64, rate: f64);

    /// A path that has come to the horizon, in a state with this reward.
    fn end(&mut self, walker: &mut Walker<Self::Tag>, reward: f64);

    fn jump(&mut self, walker: &mut Walker<Self::Tag>, jump: &Jump);
}

pub struct Jump<'a> {
    /// Holds the outcome that was taken.
    pub step: &'a Step<'a>,
    pub reward: f64,
    /// By slot, before the jump.
    pub cells: &'a [CellId],
    pub changes: &'a [Change],
    pub reaches_target: bool,
}

/// Paths with their rows and cells, one after another. Copies of a path are stored once.
struct Generation<T> {
    walkers: Vec<(Walker<T>, u32)>,
    rows: Vec<i32>,
    cells: Vec<CellId>,
}

struct Candidate<T> {
    walker: Walker<T>,
    parent: usize,
    changes: Range<usize>,
}

/// Light candidates of about equal importance, of which one will go on with the weight of all.
#[derive(Clone, Copy, Default)]
struct Merger {
    survivor: usize,
    weight: f64,
    deserved: f64,
}

#[derive(Clone, Copy, Default)]
struct Occupancy {
    now: f64,
    /// Over all generations.
    total: f64,
    /// The copies that a unit of weight deserves for being in this cell.
    importance: f64,
}

pub struct Population<'p, T> {
    process: &'p Process<'p>,
    size: f64,
    guide: Option<&'p Guide>,
    horizon: f64,
    uniform: Box<dyn FnMut() -> f64>,
    step: Step<'p>,
    current: Generation<T>,
    next: Generation<T>,
    candidates: Vec<Candidate<T>>,
    changes: Vec<Change>,
    stale: Vec<Stale>,
    /// By cell.
    occupancy: Vec<Occupancy>,
    /// The cells that a path has ever been in, and by slot how many of them are filled.
    known: Vec<CellId>,
    filled: Vec<f64>,
    /// By the binary exponent of the importance.
    mergers: Vec<Merger>,
    open_mergers: Vec<usize>,
    pub generations: u64,
    /// Taken by all paths together.
    pub steps: u64,
}

impl<'p, T: Copy> Population<'p, T> {
    /// It keeps up to about `size` paths, each until the horizon. With an infinite horizon, a path stays in each state for
    /// the mean time, and marks time in a state that is never left.
    pub fn new(process: &'p Process<'p>, size: usize, horizon: f64, stream: StreamId) -> Self {
        let empty = || Generation { walkers: Vec::new(), rows: Vec::new(), cells: Vec::new() };
        Self {
            process,
            size: size as f64,
            guide: None,
            horizon,
            uniform: Box::new(stream.uniforms()),
            step: Step::new(process),
            current: empty(),
            next: empty(),
            candidates: Vec::new(),
            changes: Vec::new(),
            stale: Vec::new(),
            occupancy: vec![Occupancy::default(); process.cells.count()],
            known: Vec::new(),
            filled: vec![0.0; process.cells.width()],
            mergers: vec![Merger::default(); 2 * f64::MAX_EXP as usize],
            open_mergers: Vec::new(),
            generations: 0,
            steps: 0,
        }
    }

    /// Leaves it to a guide to place half of the paths.
    pub fn guided_by(self, guide: Option<&'p Guide>) -> Self {
        Self { guide, size: if guide.is_some() { self.size / 2.0 } else { self.size }, ..self }
    }

    /// Starts `copies` paths that share the walker's weight, unless the state is a target.
    pub fn add(&mut self, state: &State, walker: Walker<T>, copies: u32) {
        let cells = &self.process.cells;
        let row = cells.row(state);
        if !cells.is_at_target(&row) {
            self.current.cells.extend(row.iter().enumerate().map(|(slot, &value)| cells.cell(slot, value)));
            self.current.rows.extend(row);
            self.current.walkers.push((walker, copies.max(1)));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.current.walkers.is_empty()
    }

    /// The paths that have not ended, each with the weight of all its copies, and its state.
    pub fn walkers(&self) -> impl Iterator<Item = (&Walker<T>, &State)> {
        let state = |at: usize| &self.current.rows[self.span(at)][..self.process.model.variables.len()];
        self.current.walkers.iter().enumerate().map(move |(at, (walker, _))| (walker, state(at)))
    }

    fn span(&self, walker: usize) -> Range<usize> {
        let width = self.process.cells.width();
        walker * width..(walker + 1) * width
    }

    /// Takes one step of every path.
    pub fn advance(&mut self, observer: &mut impl Observer<Tag = T>) -> Result<()> {
        self.candidates.clear();
        self.changes.clear();
        (0..self.current.walkers.len()).try_for_each(|parent| self.expand(parent, observer))?;
        self.generations += 1;
        self.weigh_cells();
        self.select();
        std::mem::swap(&mut self.current, &mut self.next);
        Ok(())
    }

    fn expand(&mut self, parent: usize, observer: &mut impl Observer<Tag = T>) -> Result<()> {
        let (process, span, (whole, copies)) = (self.process, self.span(parent), self.current.walkers[parent]);
        let row = &self.current.rows[span.clone()];
        self.step.load(process, row, whole.clock as u64)?;
        let income = self.step.income;
        if !observer.visit(&whole, row, &self.current.cells[span], &self.step) {
            return Ok(());
        }
        self.steps += u64::from(copies);
        for _ in 0..copies {
            let mut walker = Walker { weight: whole.weight / f64::from(copies), ..whole };
            let (staying, stay) = self.draw_stay(self.horizon - walker.clock);
            if staying > 0.0 {
                let mut last = Walker { weight: walker.weight * staying, ..walker };
                observer.stay(&mut last, self.horizon, income);
                observer.end(&mut last, self.step.state_reward);
            }
            let Some((leaving, stay)) = stay else { continue };
            let leave = walker.clock + stay;
            walker.weight *= leaving;
            observer.stay(&mut walker, leave, income);
            walker.clock = leave;
            let (offset, mut common) = ((self.uniform)(), 1.0);
            for nth in 0..self.step.forced_count() {
                let share = self.step.draw_forced(nth, offset, &mut self.uniform);
                common -= share;
                if share == 0.0 {
                    continue;
                }
                self.follow(parent, Walker { weight: walker.weight * share, ..walker }, observer)?;
            }
            self.step.draw_common(&mut self.uniform);
            self.follow(parent, Walker { weight: walker.weight * f64::max(common, 0.0), ..walker }, observer)?;
        }
        Ok(())
    }

    /// The share of a path's weight that stays in the loaded state for all the time left; and the share that leaves it, with
    /// the time after which it does.
    fn draw_stay(&mut self, left: f64) -> (f64, Option<(f64, f64)>) {
        let (rate, is_continuous) = (self.step.rate, self.process.model.kind.is_continuous());
        if left.is_infinite() {
            return (0.0, Some((1.0, if rate > 0.0 { rate.recip() } else { 0.0 })));
        }
        if left <= 0.0 || rate == 0.0 {
            return (1.0, None);
        }
        // A geometric number of steps is an exponential time, rounded up.
        let hazard = if is_continuous { rate } else { -(-rate).ln_1p() };
        let leaving = if hazard * left < FEW_JUMPS { -(-hazard * left).exp_m1() } else { 1.0 };
        let time = if hazard.is_finite() { -(-leaving * (self.uniform)()).ln_1p() / hazard } else { 0.0 };
        let stay = if is_continuous { time } else { time.ceil().max(1.0) };
        if leaving == 1.0 && stay > left { (1.0, None) } else { (1.0 - leaving, Some((leaving, stay.min(left)))) }
    }

    /// Takes the outcome last drawn, and makes a candidate of where it leads unless that is a target.
    fn follow(&mut self, parent: usize, mut walker: Walker<T>, observer: &mut impl Observer<Tag = T>) -> Result<()> {
        let (Process { rewards, cells, .. }, span) = (self.process, self.span(parent));
        let row = &mut self.current.rows[span.clone()];
        let reward = match self.step.event().filter(|_| !rewards.transition.is_empty()) {
            Some(event) => self.process.reward_for(event, row)?,
            None => 0.0,
        };
        let first = self.changes.len();
        cells.apply(row, self.step.writes(), &mut self.stale, &mut self.changes);
        let (reaches_target, changes) = (cells.is_at_target(row), &self.changes[first..]);
        changes.iter().for_each(|change| row[change.slot] = change.before);
        observer.jump(
            &mut walker,
            &Jump { step: &self.step, reward, cells: &self.current.cells[span], changes, reaches_target },
        );
        if !reaches_target && walker.weight >= LEAST_WEIGHT {
            self.candidates.push(Candidate { walker, parent, changes: first..self.changes.len() });
        }
        Ok(())
    }

    /// Gives each cell an equal part of its feature's paths, to be shared by weight among the candidates in it.
    fn weigh_cells(&mut self) {
        let cells = &self.process.cells;
        let mut add = |cell: CellId, weight: f64| {
            let occupancy = &mut self.occupancy[cell as usize];
            if occupancy.total == 0.0 {
                self.known.push(cell);
            }
            occupancy.now += weight;
            occupancy.total += weight;
        };
        // A candidate counts both in the cells that it has left and in those that it has entered. That saves a pass over its row.
        for family in self.candidates.chunk_by(|a, b| a.parent == b.parent) {
            let weight = family.iter().map(|candidate| candidate.walker.weight).sum();
            self.current.cells[family[0].parent * cells.width()..][..cells.width()]
                .iter()
                .for_each(|&cell| add(cell, weight));
            for Candidate { walker, changes, .. } in family {
                self.changes[changes.clone()].iter().for_each(|change| add(change.cell, walker.weight));
            }
        }
        self.filled.fill(0.0);
        for &cell in &self.known {
            // A cell that holds less than it usually does is only partly filled, so that no paths are spent on its dregs.
            let Occupancy { now, total, importance } = &mut self.occupancy[cell as usize];
            *importance = now.max(*total / self.generations as f64).recip();
            self.filled[cells.slot_of(cell)] += std::mem::take(now) * *importance;
        }
        for &cell in &self.known {
            let slot = cells.slot_of(cell);
            self.occupancy[cell as usize].importance *= self.size * cells.share(slot) / self.filled[slot].max(1.0);
        }
    }

    /// The sum of the importances of the cells that a candidate is in, given that of its parent's.
    fn importance(&self, candidate: &Candidate<T>, of_parent: f64) -> f64 {
        let (cells, changes) =
            (&self.current.cells[self.span(candidate.parent)], &self.changes[candidate.changes.clone()]);
        let of = |cell: CellId| self.occupancy[cell as usize].importance;
        let mut kept = of_parent - changes.iter().map(|change| of(cells[change.slot])).sum::<f64>();
        if kept < 1e-9 * of_parent {
            // The difference has lost its digits.
            let is_kept = |slot: &Slot| changes.iter().all(|change| change.slot != *slot);
            kept = (0..cells.len()).filter(is_kept).map(|slot| of(cells[slot])).sum();
        }
        let guided = self.guide.map_or(0.0, |guide| self.size * guide.importance(cells, changes));
        // Where no variable matters there are no features, and all paths are alike.
        (guided + kept + changes.iter().map(|change| of(change.cell)).sum::<f64>()).max(1.0)
    }

    /// Makes the next generation of the candidates: heavy ones are split, and light ones merged.
    fn select(&mut self) {
        self.next.walkers.clear();
        self.next.rows.clear();
        self.next.cells.clear();
        let mut family = (usize::MAX, 0.0);
        for at in 0..self.candidates.len() {
            let Candidate { walker: Walker { weight, .. }, parent, .. } = self.candidates[at];
            if family.0 != parent {
                let cells = self.current.cells[self.span(parent)].iter();
                family = (parent, cells.map(|&cell| self.occupancy[cell as usize].importance).sum());
            }
            let importance = self.importance(&self.candidates[at], family.1);
            let deserved = weight * importance;
            if deserved >= WINDOW.start {
                self.keep(at, weight, if deserved < WINDOW.end { 1 } else { deserved.min(self.size) as u32 });
                continue;
            }
            let exponent = (importance.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize;
            let merger = &mut self.mergers[exponent];
            self.open_mergers.extend((merger.weight == 0.0).then_some(exponent));
            merger.weight += weight;
            merger.deserved += deserved;
            if (self.uniform)() * merger.weight <= weight {
                merger.survivor = at;
            }
            if merger.deserved >= 1.0 {
                let Merger { survivor, weight, .. } = std::mem::take(merger);
                self.keep(survivor, weight, 1);
            }
        }
        while let Some(exponent) = self.open_mergers.pop() {
            let Merger { survivor, weight, deserved } = std::mem::take(&mut self.mergers[exponent]);
            let chance = (deserved / ROULETTE_BELOW).min(1.0);
            if (self.uniform)() < chance {
                self.keep(survivor, weight / chance, 1);
            }
        }
    }

    fn keep(&mut self, candidate: usize, weight: f64, copies: u32) {
        let Candidate { walker, parent, ref changes } = self.candidates[candidate];
        let (span, first) = (self.span(parent), self.next.rows.len());
        self.next.rows.extend_from_slice(&self.current.rows[span.clone()]);
        self.next.cells.extend_from_slice(&self.current.cells[span]);
        for change in &self.changes[changes.clone()] {
            (self.next.rows[first + change.slot], self.next.cells[first + change.slot]) = (change.value, change.cell);
        }
        self.next.walkers.push((Walker { weight, ..walker }, copies));
    }
}
