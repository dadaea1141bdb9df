//! The guided method: a population of weighted paths, a learned guide, and exploration that does not trust the guide.
//!
//! The guide estimates the probability of success from each state. A successor gets copies in proportion to its weight times
//! that value, plus a fixed quota for each cell (a range of one feature) that it lies in. So a route that starts
//! unpromisingly is still followed, and the guide learns of it. Once the guide is frozen, sweeps are independent and unbiased.
//!
//! The constants of this folder were tuned on a dozen models of 1e9 states and more: repairable systems, queues, epidemics and
//! a radio channel. None bears on the mean of a sweep.

mod expand;
mod features;
mod fit;
mod network;
mod objective;
mod record;
mod select;
mod sweep;
mod training;
mod wide;

use std::time::Instant;

use self::network::{Embedding, Guide, MOST_ROWS, Network, Vector};
use self::objective::{Follower, Objective};
use self::sweep::{Problem, Settings, Sweeper};
use self::training::Training;
use super::TUNING_STEPS;
use super::aim::Aim;
use super::conclusion::{CHECKED_WIDTH, Witness};
use super::evidence::{Evidence, Unit};
use super::look::Look;
use super::study::{Amount, Estimator, Judge, Study, break_if, replicate};
use super::weights::Weights;
use crate::error::{ErrorKind, Result};
use crate::method::remark::Rare;
use crate::method::{Details, Method, Outcome, Task};
use crate::model::{Expr, ExprKind};
use crate::simulate::lookahead::{Lookahead, Watched};
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, StreamId};
use crate::stats::Interval;
use crate::watch::phase;

/// About as many sweeps as the checks on an estimate need, however well they agree.
const LEAST_SWEEPS: f64 = 45.0;

/// Before any path has shown more, a table reaches this far to each side of its value at the start.
const FIRST_REACH: i64 = 48;

pub struct Guided<'m> {
    problem: Problem<'m>,
    training: Training,
    aim: Aim,
    /// Of all the sweeps that have run with one guide, those that show the most.
    witness: Weights,
}

impl<'m> Guided<'m> {
    /// Refuses a formula that it cannot follow.
    pub fn new(study: &Study<'m>, look: &Look) -> Result<Self> {
        let (problem, network) = compile(study)?;
        Ok(Self {
            problem,
            training: Training::new(network, look.length()),
            aim: study.aim,
            witness: Weights::default(),
        })
    }

    /// Trained for at most these steps. `None` for a formula that it cannot follow.
    pub fn explore(study: &Study<'m>, look: &Look, steps: f64) -> Result<Option<Self>> {
        match Self::new(study, look) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            guided => guided.and_then(|mut guided| guided.train(study, steps).map(|()| Some(guided))),
        }
    }

    /// Trains until another stage would cost more than it can save, or until the steps of all training reach `budget`.
    pub fn train(&mut self, study: &Study, budget: f64) -> Result<()> {
        let (task, before, _phase) = (study.tuning("guide"), self.training.effort, phase("training the guide"));
        let search = || self.training.clone().search(&self.problem, budget, task.limit, task.stream);
        self.training = task.pool.once(search)?;
        tracing::info!("after {} rounds, sweeps have hit: {}", self.training.rounds, self.has_hit());
        while self.has_hit()
            && self.cost() > 2.0 * self.training.next_stage
            && self.training.work < budget
            && !task.pool.reached(task.limit)
        {
            self.training = self.improved(self.training.clone(), task, budget)?;
            self.remember(self.training.recent);
        }
        let Effort { paths, steps } = self.training.effort;
        study.spend(Effort { paths: paths - before.paths, steps: steps - before.steps });
        Ok(())
    }

    fn improved(&self, training: Training, task: Task, budget: f64) -> Result<Training> {
        let training = task.pool.once(|| training.improve(&self.problem, budget, task.limit, task.stream))?;
        let Training { rounds, work, recent, sweep_work, .. } = &training;
        let (mean, variance) = (recent.mean(), recent.relative_variance());
        tracing::info!(
            "after {rounds} rounds and {work:.1e} steps, sweeps of {sweep_work:.1e} steps give {mean:.3e}, with a relative \
             variance of {variance:.3}"
        );
        Ok(training)
    }

    fn remember(&mut self, weights: Weights) {
        self.witness = if weights.at_least() > self.witness.at_least() { weights } else { self.witness };
    }

    pub fn has_hit(&self) -> bool {
        self.training.settings.floor > 0.0
    }

    pub fn found(&self) -> Weights {
        self.training.recent
    }

    /// The steps that an estimate with the present guide is expected to take.
    pub fn cost(&self) -> f64 {
        self.sweeps_needed(&self.training.recent) * self.training.sweep_work
    }

    /// Whether an estimate would end soon enough to be worth starting: about within the time limit, if there is one.
    pub fn is_affordable(&self, task: Task) -> bool {
        let in_time = |end: Instant| self.cost() * self.training.pace <= 1.2 * (end - Instant::now()).as_secs_f64();
        task.pool.once(|| task.limit.deadline.map_or(self.cost() <= 2.0 * TUNING_STEPS, in_time))
    }

    fn sweeps_needed(&self, weights: &Weights) -> f64 {
        let variance = weights.cautious_variance();
        if weights.hits == 0 { f64::INFINITY } else { LEAST_SWEEPS.hypot(variance * self.aim.size(weights.mean())) }
    }

    /// Sweeps until they support the pilot of another method or exceed it, or for half as long as they were trained.
    pub fn examine(&mut self, study: &Study, pilot: &Weights) -> Result<Weights> {
        if !self.has_hit() {
            return Ok(Weights::default());
        }
        let (task, _phase) = (study.tuning("check"), phase("checking by guided sweeps"));
        let (other, most) = (pilot.interval(self.aim.risk, 1.0), self.training.work / 2.0 / self.training.sweep_work);
        let near = Interval::new(1.0 - CHECKED_WIDTH / 2.0, 1.0 + CHECKED_WIDTH / 2.0);
        let with_found = |evidence: &Evidence| {
            let mut weights = evidence.weights();
            weights.merge(&self.found());
            Witness { method: Method::Guided, weights }
        };
        let judge = |evidence: &mut Evidence| {
            let (witness, near) =
                (with_found(evidence), Interval::new(near.low * pilot.mean(), near.high * pilot.mean()));
            break_if(witness.weights.count as f64 >= most || witness.exceeds(other) || witness.supports(near))
        };
        let (evidence, _) = self.sweeps(&self.training, task, Amount::Open, Evidence::default(), &judge)?;
        let weights = with_found(&evidence).weights;
        study.spend(evidence.effort);
        self.remember(weights);
        let is_higher = Witness { method: Method::Guided, weights: self.witness }.exceeds(other);
        Ok(if is_higher { self.witness } else { weights })
    }

    fn sweeps(
        &self,
        training: &Training,
        task: Task,
        amount: Amount,
        earlier: Evidence,
        judge: Judge,
    ) -> Result<(Evidence, Ending)> {
        let (guide, stream) = (Guide::new(training.network.clone()), task.stream.nth(training.rounds));
        let settings = Settings { most_generations: 4 * training.settings.most_generations, ..training.settings };
        replicate(task, amount, earlier, judge, |index, paths, abandoned| {
            let settings = paths.map_or(settings, |paths| settings.with_population(paths));
            let swept =
                Sweeper::new(&self.problem, &guide, stream.nth(index))?.sweep(settings, f64::INFINITY, abandoned)?;
            Ok(swept.map(|swept| {
                let (mut evidence, (undecided, weight)) = (Evidence::default(), swept.undecided);
                evidence.add(index, swept.estimate.ln());
                evidence.add_undecided(undecided, (weight / undecided.max(1) as f64).ln());
                evidence.effort = swept.effort;
                evidence
            }))
        })
    }
}

/// The query and its features on the lane machine, and a network that says 1 of every state.
fn compile<'m>(study: &Study<'m>) -> Result<(Problem<'m>, Network)> {
    let (model, start, scheduler) = (study.task.model, study.start, study.task.scheduler.cloned());
    let objective = Objective::new(model, &study.path, scheduler.as_ref().is_some_and(|known| known.counts_steps()))?;
    let features = features::derive(model, start, &objective.targets(start));
    tracing::info!("the guide reads {} features of {} variables", features.len(), start.len());
    let table = |feature: &Expr| {
        let origin = feature.eval_real(start).unwrap_or(0.0) as i64;
        let (low, high) = model.bounds(feature, &[]).map_or((i64::MIN, i64::MAX), |at| (at.low as i64, at.high as i64));
        Embedding::new(origin, (low.clamp(origin - FIRST_REACH, origin), high.clamp(origin, origin + FIRST_REACH)))
    };
    let (mut tables, mut of_position): (Vec<_>, _) = (features.iter().map(table).collect(), Vec::new());
    tables[0] = tables[0].stretched(tables[0].range().0.min(0), tables[0].range().1);
    let follower = Follower::new(&objective)?;
    follower.features(&follower.start()?, &mut of_position);
    let (of_monitor, of_time) = of_position.split_at(objective.feature_counts().0);
    tables.extend(of_monitor.iter().map(|&origin| Embedding::new(origin, (0, origin.max(FIRST_REACH / 2)))));
    tables.extend(of_time.iter().map(|&origin| Embedding::new(origin, (0, MOST_ROWS - 1))));
    let is_variable = |feature: &Expr| matches!(feature.kind(), ExprKind::Variable(_));
    let variables = features.iter().position(is_variable).unwrap_or(0)
        ..features.iter().rposition(is_variable).map_or(0, |last| last + 1);
    let (state_features, atoms, skips_loops) = (features.len(), objective.atoms.clone(), objective.skips_loops);
    let lookahead = Lookahead::new(model, &Watched { features, atoms, is_scheduled: scheduler.is_some(), skips_loops });
    let problem = Problem { lookahead, objective, start, scheduler, state_features, job: study.job() };
    Ok((problem, Network { tables, variables, bias: Vector::default(), output: Vector::default(), offset: 0.0 }))
}

impl Estimator for Guided<'_> {
    fn method(&self) -> Method {
        Method::Guided
    }

    fn unit(&self) -> Unit {
        Unit::Replication
    }

    fn witness(&self) -> Option<Weights> {
        Some(self.witness)
    }

    fn price(&self, _: &Study) -> f64 {
        self.training.sweep_work / self.training.sweep_effort.work()
    }

    /// Sweeps that turn out to vary more than training foresaw send the guide back to training. They all still count, since
    /// each is unbiased whatever came before.
    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)> {
        let (mut training, mut evidence) = (self.training.clone(), Evidence::default());
        loop {
            let stage = training.next_stage / training.sweep_work;
            let due = evidence.weights().count as f64 + stage.max(2.0 * LEAST_SWEEPS);
            let pause = |evidence: &mut Evidence| {
                judge(evidence)?;
                let (weights, count) = (evidence.weights(), evidence.weights().count as f64);
                break_if(amount == Amount::Open && count >= due && self.sweeps_needed(&weights) > count + 2.0 * stage)
            };
            let ending;
            (evidence, ending) = self.sweeps(&training, Task { stream, ..task }, amount, evidence, &pause)?;
            if ending != Ending::Satisfied || judge(&mut evidence).is_break() {
                return Ok((evidence, ending));
            }
            let (before, tuning) =
                (training.effort, Task { limit: task.limit.share(0.3), stream: stream.phase("guide"), ..task });
            training = self.improved(training, tuning, f64::INFINITY)?;
            evidence.effort +=
                Effort { paths: training.effort.paths - before.paths, steps: training.effort.steps - before.steps };
            // A stage that was stopped at once must not lead to the same sweeps again.
            training.rounds += 1;
        }
    }

    fn tuned(&self) -> Details {
        Details::default()
    }

    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome) {
        let (sweeps, features) = (evidence.weights().count, self.problem.state_features as u64);
        outcome.note(Rare::Sweeps { sweeps, features, rounds: self.training.rounds });
    }
}
