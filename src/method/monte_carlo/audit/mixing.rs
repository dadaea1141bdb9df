//! Whether runs of a given length forget where they have been, rare states included.

use std::sync::Arc;

use super::typical::Typical;
use super::{SAFETY, from_state, gauge, survey_size, unseen_survivors};
use crate::error::Result;
use crate::method::Task;
use crate::method::ensemble::survey::{CellRecord, Departure, Earning, Excess, Itinerary, Survey};
use crate::method::ensemble::{CellId, Process, as_number};
use crate::method::monte_carlo::{Sampler, TIMED_STEPS};
use crate::model::{BinaryOp, BranchId, Expr, Model, Rewards, State, VariableId};
use crate::property::Quantity;
use crate::simulate::{Job, Paths};
use crate::stats::{Interval, Moments};

const GENERATIONS: u64 = 512;
/// It takes several paths in each cell to climb a barrier, and a small model can afford them.
const SPARE_WORK: usize = 4096;
/// A run has to be this many times as long as a value is held, for its warm-up to outlast that value.
pub const HOLDINGS_PER_RUN: f64 = 16.0;
/// The most states that each test starts plain runs in, and the runs from each.
const MOST_SUSPECTS: usize = 32;
const RUNS_PER_SUSPECT: usize = 8;
/// A cell with this share of the time is visited too often to lie behind a barrier.
const COMMON_SHARE: f64 = 0.25;
/// The likeliest traps, of those whose runs end with at least this mean rank among typical states, get a second test with
/// more runs, and have to pass it by this many standard errors.
const TRAP_RANK: f64 = 0.7;
const MOST_TRAPS: usize = 4;
const RUNS_PER_TRAP: usize = 64;
const SIGNIFICANT: f64 = 4.0;
const MOST_SURVIVORS: usize = 256;
/// A reward rate without a known limit is taken to be within this factor of its mean, to tell what cannot matter.
const UNLIMITED: f64 = 1e6;

/// A value that a variable holds for too long for the runs, beside the one that it mostly has.
#[derive(Clone, Copy, Debug)]
pub struct LastingValue {
    pub cell: CellId,
    /// How often it is taken on, per unit of time.
    pub entry_rate: f64,
    pub holding_time: f64,
    /// The branch that most often leads to it.
    pub branch: BranchId,
}

impl LastingValue {
    /// A generous estimate of the long-run share of the time in which the variable has this value.
    pub fn share(&self) -> f64 {
        (SAFETY * self.entry_rate * self.holding_time).min(1.0)
    }

    /// How far it could move a long-run value of about this size, if the reward rate has this range.
    pub fn effect(&self, value: f64, range: Interval) -> f64 {
        self.share() * range.width().min(UNLIMITED * value.abs().max(1.0))
    }
}

/// The states that runs of one length visit, and those around them.
pub struct Surroundings<'a> {
    sampler: Sampler<'a>,
    pub horizon: f64,
    typical: Typical,
    pub process: Process<'a>,
    pub survey: Survey,
    itinerary: Itinerary,
}

/// What is known of runs up to some horizon.
pub struct RunsSeen {
    pub horizon: f64,
    /// Their mean reward rate, and the range of their totals once that mean is taken off.
    pub mean: f64,
    pub spread: Interval,
}

fn departures(states: &[Vec<i32>], weight: f64) -> Vec<Departure> {
    let weight = weight / states.len() as f64;
    states.iter().map(|state| Departure { state: state.clone(), weight, clock: 0.0, earned: 0.0 }).collect()
}

impl<'a> Surroundings<'a> {
    /// `None` if the model has no variable, or its scheduler is one that an ensemble cannot follow.
    pub fn survey(
        sampler: Sampler<'a>,
        rewards: &Arc<Rewards>,
        target: Option<&Expr>,
        runs: &RunsSeen,
    ) -> Result<Option<Self>> {
        let (task, horizon) = (sampler.task, runs.horizon);
        let typical = Typical::sample(sampler, horizon, target)?;
        let process =
            typical.centre().and_then(|centre| Process::new(task, Arc::clone(rewards), target.cloned(), &centre));
        let Some(process) = process else { return Ok(None) };

        // A weight is the number of times that one run does such a thing.
        let stretches = (horizon * process.step_rate(&typical.states)? / GENERATIONS as f64).max(1.0);
        let itinerary = Itinerary {
            starts: departures(&typical.states, stretches),
            size: survey_size(&process, SPARE_WORK),
            generations: GENERATIONS,
            horizon: f64::INFINITY,
            earning: Earning::Accumulated { baseline: runs.mean },
            usual: runs.spread,
            longest_stay: Some(horizon),
        };
        let survey = Survey::conduct(task, &process, &itinerary)?;
        Ok(Some(Self { sampler, horizon, typical, process, survey, itinerary }))
    }

    /// The same survey of a model that differs only in its weights. The cells of the variables are the same.
    pub fn survey_of(&self, model: &Model) -> Result<Survey> {
        let (task, Process { rewards, target, .. }) = (Task { model, ..self.sampler.task }, &self.process);
        let process =
            self.typical.centre().and_then(|centre| Process::new(task, Arc::clone(rewards), target.clone(), &centre));
        process.map_or_else(|| Ok(Survey::default()), |process| Survey::conduct(task, &process, &self.itinerary))
    }

    /// The cells that the survey has visited, of the features that it spreads its paths along.
    pub fn cells_in_use(&self) -> usize {
        self.survey.cells.values().filter(|record| self.process.cells.share(record.slot) > 0.0).count()
    }

    /// Whether shorter runs get as far as these did, and come to rest there.
    pub fn is_reached_by(&self, horizon: f64) -> Result<bool> {
        let shorter = Typical::sample(self.sampler, horizon, self.process.target.as_ref())?;
        let (Some(early), Some(late)) = (shorter.centre(), self.typical.centre()) else { return Ok(false) };
        let spans = |typical: &Typical, id: VariableId, value: i32| {
            let values = || typical.states.iter().map(|state| state[id.index()]);
            values().any(|other| other <= value) && values().any(|other| other >= value)
        };
        let has_arrived = |id: VariableId| {
            !shorter.drifting.contains(&id)
                && spans(&shorter, id, late[id.index()])
                && spans(&self.typical, id, early[id.index()])
        };
        Ok(self.process.model.variable_ids().filter(|id| self.process.is_relevant[id.index()]).all(has_arrived))
    }

    /// A variable that matters, and is still spreading out or moving one way at the end of the runs.
    pub fn drifting_variable(&self) -> Option<VariableId> {
        self.typical.drifting.iter().copied().find(|id| self.process.is_relevant[id.index()])
    }

    /// Whether a variable seems to hold this value for too long for runs of some length, and mostly has another.
    pub fn seems_lasting(&self, record: &CellRecord, horizon: f64) -> bool {
        let is_variable = self.process.is_relevant.get(record.slot) == Some(&true);
        is_variable && record.holding_time() > horizon / HOLDINGS_PER_RUN && record.time <= self.survey.time / 2.0
    }

    /// The values that `matter` and outlast the warm-up of runs of some length, the likeliest first. The rates of the enabled commands propose them,
    /// and plain runs confirm them, since a survey may not have met the state in which a value is left.
    pub fn lasting_values(&self, horizon: f64, matter: impl Fn(&LastingValue) -> bool) -> Result<Vec<LastingValue>> {
        let (survey, model, outlasts) = (&self.survey, self.process.model, horizon / HOLDINGS_PER_RUN);
        let mut suspects = Vec::new();
        for (&cell, record) in survey.cells.iter().filter(|(_, record)| self.seems_lasting(record, horizon)) {
            let entries = survey.moves.iter().filter(|(made, _)| made.to == cell);
            let Some((busiest, _)) = entries.max_by(|a, b| a.1.flow.total_cmp(&b.1.flow)) else { continue };
            let entry_rate = survey.entry_rate(cell);
            let value = LastingValue { cell, entry_rate, holding_time: record.holding_time(), branch: busiest.branch };
            suspects.extend(matter(&value).then_some((value, record)));
        }
        suspects.sort_by(|(a, _), (b, _)| b.share().total_cmp(&a.share()).then(b.entry_rate.total_cmp(&a.entry_rate)));

        let still_holds = |record: &CellRecord| {
            let variable = &model.variables[record.slot];
            let value = Expr::literal(variable.value(record.state[record.slot]));
            Expr::binary(BinaryOp::Eq, Expr::variable(record.slot.into(), variable.ty), value)
        };
        let tested: Vec<_> =
            suspects.iter().take(MOST_SUSPECTS).map(|(_, record)| (&record.state[..], still_holds(record))).collect();
        let ends = self.values_after("lasting values", outlasts, &tested, RUNS_PER_SUSPECT)?;
        let confirmed: Vec<_> = ends.iter().map(|holds| holds.contains(&1.0)).collect();
        // Those that were not tested go with the others.
        let is_lasting = |at: usize| confirmed.get(at).copied().unwrap_or_else(|| confirmed.contains(&true));
        Ok(suspects.iter().enumerate().filter(|(at, _)| is_lasting(*at)).map(|(_, (value, _))| *value).collect())
    }

    /// Looks for a region behind a barrier: a far-out state, from which runs have not come back in half their length.
    /// Returns the least likely branch on the way there.
    pub fn trap(&self) -> Result<Option<BranchId>> {
        let mut features = self.survey.by_slot();
        features.sort_by_key(|cells| std::cmp::Reverse(cells.len()));
        let outermost = features.iter().flat_map(|cells| [(cells[0].1, -1), (cells[cells.len() - 1].1, 1)]);
        // What a lasting value holds back is allowed for by that value's share.
        let has_lasting_value = |state: &State| {
            let mut cells = state.iter().enumerate().map(|(slot, &value)| self.process.cells.cell(slot, value));
            cells
                .any(|cell| self.survey.cells.get(&cell).is_some_and(|record| self.seems_lasting(record, self.horizon)))
        };
        let outermost = outermost
            .filter(|(record, _)| record.time < COMMON_SHARE * self.survey.time && !has_lasting_value(&record.state));
        let suspect = |(record, side): (&'_ CellRecord, i32)| {
            let quantity = self.process.cells.quantity(self.process.model, record.slot)?;
            Some((
                record.clone(),
                Expr::binary(BinaryOp::Mul, quantity, Expr::real(side.into())),
                record.trail.rarest_branch()?,
            ))
        };
        let suspects: Vec<_> = outermost.filter_map(suspect).take(MOST_SUSPECTS).collect();
        let tested: Vec<_> =
            suspects.iter().map(|(record, outwards, _)| (&record.state[..], outwards.clone())).collect();
        let ranks = self.ranks_halfway("traps", &tested, RUNS_PER_SUSPECT)?;
        let mut likeliest: Vec<_> = suspects.iter().zip(ranks).filter(|(_, ranks)| ranks.mean() >= TRAP_RANK).collect();
        likeliest.sort_by(|(_, a), (_, b)| b.mean().total_cmp(&a.mean()));
        likeliest.truncate(MOST_TRAPS);

        // The state that the survey set out from is in the same closed class, and so makes a fair comparison.
        let pairs = likeliest.iter().flat_map(|((record, outwards, _), _)| {
            [&record.state, &self.itinerary.starts[record.trail.root].state].map(|state| (&state[..], outwards.clone()))
        });
        let ranks = self.ranks_halfway("traps again", &pairs.collect::<Vec<_>>(), RUNS_PER_TRAP)?;
        let differs = |pair: &[Moments]| {
            pair[0].mean() - pair[1].mean() > SIGNIFICANT * pair[0].standard_error().hypot(pair[1].standard_error())
        };
        Ok(ranks.chunks(2).position(differs).map(|at| likeliest[at].0.2))
    }

    /// What one run earns in rare excursions beyond the spread of this many runs, whose mean rate is given.
    pub(in crate::method::monte_carlo) fn excess(&self, runs: u64, mean: f64) -> Result<Excess> {
        let Survey { mut excess, mut survivors, .. } = self.survey_of_start()?;
        excess.merge(&self.survey.excess);
        survivors.extend_from_slice(&self.survey.survivors);
        let (mut survivors, time) =
            (unseen_survivors(&survivors, runs, MOST_SURVIVORS), self.whole_time(self.horizon / 4.0));
        let job = self.job(vec![Quantity::Cumulative(Arc::clone(&self.process.rewards), time)]);
        let read =
            |paths: &Paths, run: usize| Some(paths.readings[0][run]).filter(|end| end.decided).map(|end| end.value);
        let totals = self.sampler.read_paths(
            "excursions",
            job,
            survivors.len(),
            |run| from_state(&survivors[run].state),
            read,
        )?;
        for (survivor, total) in survivors.iter_mut().zip(totals) {
            excess.earn(survivor.weight, &mut survivor.trail, total.map_or(0.0, |total| total - mean * time));
        }
        Ok(excess)
    }

    /// A survey from the start of the runs, if they start in a phase that they do not come back to.
    fn survey_of_start(&self) -> Result<Survey> {
        let first_states = self.sampler.first_states();
        let is_typical =
            |(position, value): (usize, &i32)| self.typical.states.iter().any(|state| state[position] == *value);
        if first_states.iter().all(|state| state.iter().enumerate().all(is_typical)) {
            return Ok(Survey::default());
        }
        let (starts, size) = (departures(&first_states, 1.0), survey_size(&self.process, 0));
        let itinerary = Itinerary { starts, size, generations: GENERATIONS / 4, longest_stay: None, ..self.itinerary };
        Survey::conduct(self.sampler.task, &self.process, &itinerary)
    }

    fn job(&self, measures: Vec<Quantity>) -> Job {
        Job::new(measures, self.sampler.task.options.max_steps.unwrap_or(TIMED_STEPS))
    }

    fn whole_time(&self, time: f64) -> f64 {
        if self.process.model.kind.is_continuous() { time } else { time.ceil() }
    }

    /// For each start, the value of its expression after a time, in each of a number of runs. It is less than any
    /// other for a run that has reached the target.
    fn values_after(&self, name: &str, time: f64, starts: &[(&State, Expr)], runs: usize) -> Result<Vec<Vec<f64>>> {
        let unless_ended = |value: &Expr| match &self.process.target {
            Some(target) => Expr::conditional(target.clone(), Expr::real(-1e100), as_number(value.clone())),
            None => value.clone(),
        };
        let measures =
            starts.iter().map(|(_, value)| Quantity::Instant(gauge(unless_ended(value)), self.whole_time(time)));
        let read = |paths: &Paths, run: usize| paths.readings[(paths.first as usize + run) / runs][run].value;
        let launch = |run: usize| from_state(starts[run / runs].0);
        let values = self.sampler.read_paths(name, self.job(measures.collect()), starts.len() * runs, launch, read)?;
        Ok(values.chunks(runs).map(<[_]>::to_vec).collect())
    }

    /// As `values_after` half a run, with each value as the share of the typical states that lie below it. Ties count half.
    fn ranks_halfway(&self, name: &str, starts: &[(&State, Expr)], runs: usize) -> Result<Vec<Moments>> {
        let ranks = |(values, (_, expr)): (Vec<f64>, &(&State, Expr))| {
            let typical: Vec<_> = self.typical.states.iter().filter_map(|state| expr.eval_real(state).ok()).collect();
            let below = |value: f64| {
                typical.iter().map(|&other| u32::from(other < value) + u32::from(other <= value)).sum::<u32>()
            };
            Moments::of(values.into_iter().map(|value| f64::from(below(value)) / (2 * typical.len()) as f64))
        };
        Ok(self.values_after(name, self.horizon / 2.0, starts, runs)?.into_iter().zip(starts).map(ranks).collect())
    }
}
