//! A short run of an ensemble, which records what lies beyond the states that plain paths visit.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::cells::CellId;
use super::features::Slot;
use super::population::{Jump, Observer, Population, Walker};
use super::{Process, Step};
use crate::error::{Error, Result};
use crate::method::Task;
use crate::model::BranchId;
use crate::stats::Interval;

/// Where a survey starts, how far it goes, and which earnings it takes for usual.
pub struct Itinerary {
    pub starts: Vec<Departure>,
    pub size: usize,
    pub generations: u64,
    /// Infinite for none.
    pub horizon: f64,
    pub earning: Earning,
    /// What a path earns beyond this band is excess.
    pub usual: Interval,
    /// If this is given, the cells and the moves are recorded, and a longer stay in one state counts as this long there.
    pub longest_stay: Option<f64>,
}

#[derive(Clone, Copy)]
pub enum Earning {
    /// The rewards along the path, less this much for each unit of time.
    Accumulated { baseline: f64 },
    /// The reward of the state at the horizon.
    AtHorizon,
}

pub struct Departure {
    pub state: Vec<i32>,
    pub weight: f64,
    pub clock: f64,
    pub earned: f64,
}

/// What a path remembers of its past.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Trail {
    /// A position in `Itinerary::starts`.
    pub root: usize,
    pub earned: f64,
    /// The usual band, stretched by all the excess that has been counted for this path.
    band: (f64, f64),
    has_excess: bool,
    /// The least likely branch that it took, with its probability.
    rarest: Option<(BranchId, f64)>,
}

impl Trail {
    pub fn rarest_branch(&self) -> Option<BranchId> {
        self.rarest.map(|(branch, _)| branch)
    }
}

/// The weighted sum of what paths earn beyond the usual band.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Excess {
    pub above: f64,
    pub below: f64,
    /// The weight of the paths that leave the band.
    pub weight: f64,
    /// The largest single term, and the least likely branch on its path.
    largest: f64,
    pub culprit: Option<BranchId>,
}

impl Excess {
    pub fn merge(&mut self, other: &Self) {
        (self.above, self.below, self.weight) =
            (self.above + other.above, self.below + other.below, self.weight + other.weight);
        if other.largest > self.largest {
            (self.largest, self.culprit) = (other.largest, other.culprit);
        }
    }

    /// Adds to what a path has earned.
    pub fn earn(&mut self, weight: f64, trail: &mut Trail, amount: f64) {
        trail.earned += amount;
        let (below, above) = ((trail.band.0 - trail.earned).max(0.0), (trail.earned - trail.band.1).max(0.0));
        if below + above > 0.0 {
            trail.band = (trail.band.0 - below, trail.band.1 + above);
            (self.below, self.above) = (self.below + weight * below, self.above + weight * above);
            self.weight += if std::mem::replace(&mut trail.has_excess, true) { 0.0 } else { weight };
            if weight * (below + above) > self.largest {
                (self.largest, self.culprit) = (weight * (below + above), trail.rarest_branch());
            }
        }
    }
}

/// One cell that was visited. All sums are weighted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CellRecord {
    pub slot: Slot,
    /// The first path to come there.
    pub state: Vec<i32>,
    pub trail: Trail,
    pub time: f64,
    /// For a cell of a variable: the time spent there if no stay is cut short, and the expected changes of its value.
    whole_time: f64,
    changes: f64,
}

impl CellRecord {
    /// How long the variable keeps one value here, on average.
    pub fn holding_time(&self) -> f64 {
        if self.changes > 0.0 { self.whole_time / self.changes } else { f64::INFINITY }
    }
}

/// A way in which a variable changes: from cell to cell, by the outcomes whose rarest firing is of one branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Move {
    pub from: CellId,
    pub to: CellId,
    pub branch: BranchId,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Traffic {
    /// The weight that made the move.
    pub flow: f64,
    /// The greatest rate, and the greatest weight of its own, that the branch had then.
    pub rate: f64,
    pub branch_weight: f64,
    /// The flow times the rate.
    rate_sum: f64,
}

impl Traffic {
    /// The rate at which the move is usually made.
    pub fn mean_rate(&self) -> f64 {
        self.rate_sum / self.flow.max(f64::MIN_POSITIVE)
    }
}

/// A path that had not ended when the survey did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survivor {
    pub state: Vec<i32>,
    pub weight: f64,
    pub clock: f64,
    pub trail: Trail,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    /// The cells of one slot are in the order of their values.
    pub cells: BTreeMap<CellId, CellRecord>,
    pub moves: BTreeMap<Move, Traffic>,
    /// The weighted time that the cells and the moves were recorded over.
    pub time: f64,
    pub excess: Excess,
    pub survivors: Vec<Survivor>,
}

impl Survey {
    pub fn conduct(task: Task, process: &Process, itinerary: &Itinerary) -> Result<Self> {
        let (stream, limit) = (task.stream.phase("survey"), task.limit);
        task.pool.once(|| {
            let mut population = Population::new(process, itinerary.size, itinerary.horizon, stream);
            let copies = (itinerary.size / itinerary.starts.len().max(1)) as u32;
            for (root, &Departure { ref state, weight, clock, earned, .. }) in itinerary.starts.iter().enumerate() {
                let band = itinerary.usual.hull(Interval::point(earned)).ends();
                let tag = Trail { root, earned, band, has_excess: false, rarest: None };
                population.add(state, Walker { weight, clock, tag }, copies);
            }
            let records = vec![None; process.cells.count()];
            let mut recorder = Recorder { process, itinerary, records, survey: Self::default() };
            while population.generations < itinerary.generations && !population.is_empty() {
                if limit.reached() {
                    return Err(Error::stopped("stopped during the search for rare states"));
                }
                population.advance(&mut recorder)?;
            }
            let survivor = |(&Walker { weight, clock, tag }, state): (_, &[i32])| Survivor {
                state: state.to_vec(),
                weight,
                clock,
                trail: tag,
            };
            Ok(Self {
                cells: (0..).zip(recorder.records).filter_map(|(cell, record)| Some((cell, record?))).collect(),
                survivors: population.walkers().map(survivor).collect(),
                ..recorder.survey
            })
        })
    }

    /// How often a variable takes a value in this cell, per unit of time.
    pub fn entry_rate(&self, cell: CellId) -> f64 {
        self.moves.iter().filter(|(made, _)| made.to == cell).map(|(_, traffic)| traffic.flow).sum::<f64>() / self.time
    }

    /// The cells, one slot at a time.
    pub fn by_slot(&self) -> Vec<Vec<(CellId, &CellRecord)>> {
        let cells: Vec<_> = self.cells.iter().map(|(&cell, record)| (cell, record)).collect();
        cells.chunk_by(|a, b| a.1.slot == b.1.slot).map(<[_]>::to_vec).collect()
    }
}

struct Recorder<'a> {
    process: &'a Process<'a>,
    itinerary: &'a Itinerary,
    /// By cell.
    records: Vec<Option<CellRecord>>,
    survey: Survey,
}

impl Observer for Recorder<'_> {
    type Tag = Trail;

    fn visit(&mut self, walker: &Walker<Trail>, row: &[i32], cells: &[CellId], step: &Step) -> bool {
        let Some(longest_stay) = self.itinerary.longest_stay else { return true };
        let state = &row[..self.process.model.variables.len()];
        let stay = step.rate.recip();
        let time = walker.weight * stay.min(longest_stay);
        self.survey.time += time;
        for (slot, &cell) in cells.iter().enumerate() {
            let first = || CellRecord {
                slot,
                state: state.to_vec(),
                trail: walker.tag,
                time: 0.0,
                whole_time: 0.0,
                changes: 0.0,
            };
            let record = self.records[cell as usize].get_or_insert_with(first);
            record.time += time;
            record.whole_time += if step.is_absorbing() { 0.0 } else { walker.weight * stay };
        }
        for (id, value, probability) in step.possible_writes() {
            if let Some(record) =
                self.records[cells[id.index()] as usize].as_mut().filter(|_| value != state[id.index()])
            {
                record.changes += walker.weight * probability;
            }
        }
        true
    }

    fn stay(&mut self, walker: &mut Walker<Trail>, until: f64, rate: f64) {
        if let Earning::Accumulated { baseline } = self.itinerary.earning {
            self.survey.excess.earn(walker.weight, &mut walker.tag, (rate - baseline) * (until - walker.clock));
        }
    }

    fn end(&mut self, walker: &mut Walker<Trail>, rate: f64) {
        if let Earning::AtHorizon = self.itinerary.earning {
            self.survey.excess.earn(walker.weight, &mut walker.tag, rate);
        }
    }

    fn jump(&mut self, walker: &mut Walker<Trail>, jump: &Jump) {
        let Some(firing) = jump.step.rarest_firing() else { return };
        if walker.tag.rarest.is_none_or(|(_, probability)| firing.probability <= probability) {
            walker.tag.rarest = Some((firing.branch, firing.probability));
        }
        if let Earning::Accumulated { .. } = self.itinerary.earning {
            self.survey.excess.earn(walker.weight, &mut walker.tag, jump.reward);
        }
        if self.itinerary.longest_stay.is_some() {
            for change in jump.changes.iter().filter(|change| self.process.is_relevant.get(change.slot) == Some(&true))
            {
                let made = Move { from: jump.cells[change.slot], to: change.cell, branch: firing.branch };
                let traffic = self.survey.moves.entry(made).or_default();
                traffic.flow += walker.weight;
                traffic.rate_sum += walker.weight * firing.probability * jump.step.rate;
                traffic.rate = traffic.rate.max(firing.probability * jump.step.rate);
                traffic.branch_weight = traffic.branch_weight.max(firing.weight);
            }
        }
    }
}
