//! One learner: it walks, and after each batch of steps updates its actor and its critic.
//!
//! The constants of this folder were tuned on planning models of maintenance, stock, job scheduling, routing and robots.

mod outcomes;
mod update;
mod value;

use std::ops::Range;

use rand_core::Rng;

use self::outcomes::Outcomes;
pub use self::update::Parameters;
use self::update::Step;
use self::value::Appraisal;
use super::actor::Picker;
use super::critic::Position;
use super::problem::Problem;
use super::vector::exp;
use super::{Report, Style};
use crate::error::Result;
use crate::method::schedulers::objective::{Kind, Memories, MemoryId};
use crate::model::EventId;
use crate::model::scheduler::Enabled;
use crate::property::Goal;
use crate::simulate::{Effort, Stream, StreamId};

/// Steps between two updates.
const BATCH: usize = 1000;
/// The softmax's last temperature, in standard deviations of the advantage, and the logarithm of the first over the last.
const COLD: f32 = 0.01;
const COOLING: f32 = 3.4;
/// At the start of a schedule: the actor's step, the share of the paths that start from a rarely seen state, and the
/// discount over a whole path. All fall to 0.
const ACTOR_STEP: f32 = 0.02;
const EXCURSIONS: f32 = 0.4;
const DISCOUNT: f32 = 2.0;
/// Below this probability, outcomes are drawn by importance sampling.
const RARE: f32 = 0.05;

#[derive(Clone, Copy, Default)]
struct Path {
    steps: u64,
    decisions: u32,
    reward: f32,
    /// The return so far, without luck; and the likelihood ratio of the outcomes that were drawn.
    estimate: f64,
    weight: f64,
    /// Whether it began in a rarely seen state, so that it says nothing of the first state's value.
    is_excursion: bool,
    /// The least distance from the target so far, and the step that reached it.
    closest: (f32, u64),
}

pub struct Learner<'a> {
    problem: &'a Problem<'a>,
    style: Style,
    actor_step: f32,
    pub report: Report,
    random: Stream,
    memories: Memories<'a>,
    /// The share of the schedule that is left. At 0 the learner takes the best score, and values paths as the query does.
    left: f32,
    /// One over the temperature.
    coldness: f32,
    /// Under importance sampling, an outcome is drawn in proportion to its probability times the sum of its value and this.
    tilt: Option<f32>,

    start: Position,
    /// The least known state of the last path, with how little known it is.
    novelty: Option<(f32, Position, Path, MemoryId)>,
    position: Position,
    here: Appraisal,
    path: Path,
    picker: Picker,
    enabled: Vec<u8>,
    /// The query's progress as the path leaves this state.
    progress: Vec<i32>,
    outcomes: Outcomes,

    batch: Vec<Step>,
    /// The rows of the batch's steps.
    critic_rows: Vec<u32>,
    actor_rows: Vec<u16>,
}

impl<'a> Learner<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        style: Style,
        parameters: Parameters,
        copies: u64,
        stream: StreamId,
    ) -> Result<Self> {
        let start = Position::new(&problem.layout.critic, problem.start.clone());
        Ok(Self {
            problem,
            style,
            // Averaging takes out noise, so several copies can each take larger steps.
            actor_step: ACTOR_STEP * (copies.min(8) as f32).sqrt(),
            report: Report::of(parameters),
            random: stream.generator(),
            memories: Memories::new(problem.objective)?,
            left: 0.0,
            coldness: 0.0,
            tilt: None,
            position: start.clone(),
            start,
            novelty: None,
            here: Appraisal::default(),
            path: Path::default(),
            picker: Picker::new(&problem.layout),
            enabled: Vec::new(),
            progress: Vec::new(),
            outcomes: Outcomes::default(),
            batch: Vec::new(),
            critic_rows: Vec::new(),
            actor_rows: Vec::new(),
        })
    }

    /// Walks for a batch of steps, and learns from them unless `left`, the share of the schedule that is left, is 0.
    pub fn run_batch(&mut self, left: f32) -> Result<()> {
        (self.left, self.coldness) = (left, if left > 0.0 { exp(-COOLING * left) / COLD } else { 1e9 });
        if let Some(memory) = self.here.memory {
            self.position.refresh(&self.report.parameters.critic);
            self.here = self.appraise_open(memory);
        }
        for _ in 0..BATCH {
            match self.here.memory {
                Some(memory) => self.step(memory)?,
                None => self.begin_path()?,
            }
        }
        if left > 0.0 {
            self.update();
        }
        self.batch.clear();
        self.critic_rows.clear();
        self.actor_rows.clear();
        self.picker.gradients.clear();
        Ok(())
    }

    #[inline]
    fn uniform(&mut self) -> f32 {
        (self.random.next_u32() >> 8) as f32 / (1 << 24) as f32
    }

    fn begin_path(&mut self) -> Result<()> {
        if let Some((_, position, path, memory)) = self.novelty.take()
            && self.uniform() < EXCURSIONS * self.left
        {
            (self.position, self.path) = (position, Path { is_excursion: true, ..path });
            self.position.refresh(&self.report.parameters.critic);
            self.here = self.appraise_open(memory);
            return Ok(());
        }
        if self.memories.bytes() > self.problem.layout.bytes.max(1 << 20) {
            self.memories = Memories::new(self.problem.objective)?;
        }
        self.position.copy(&self.start);
        self.position.refresh(&self.report.parameters.critic);
        self.path = Path { weight: 1.0, closest: (f32::MAX, 0), ..Path::default() };
        let standing = self.memories.start(self.letter());
        self.here = self.appraise(standing);
        let is_rare = self.here.value.max(self.report.parameters.means.value) < RARE;
        self.tilt = (self.problem.objective.kind == Kind::Reach && is_rare).then_some(self.here.value);
        if self.here.memory.is_none() {
            self.path.estimate = self.here.value.into();
            self.end_path(false);
        }
        Ok(())
    }

    /// One of these alternatives, if any is enabled.
    fn pick(&mut self, among: &Range<usize>) -> Option<usize> {
        if Enabled(&self.enabled).count(among) <= 1 {
            return Enabled(&self.enabled).first(among);
        }
        let (layout, uniform) = (&self.problem.layout, self.uniform());
        if self.picker.predicted.is_none() {
            self.picker.locate(layout, &self.position.inputs);
            self.report.work += layout.tables.len() as u64;
        }
        let actor = &self.report.parameters.actor;
        Some(self.picker.pick(actor, layout, Enabled(&self.enabled).groups(among), self.coldness, uniform))
    }

    /// Picks an event and its commands, and lists their outcomes. `None` in a deadlock.
    fn choose(&mut self) -> Result<Option<EventId>> {
        let Problem { model, dynamics, .. } = self.problem;
        self.picker.predicted = None;
        self.outcomes.clear();
        dynamics.find_enabled(&self.position.inputs, &mut self.enabled);
        let Some(event) = self.pick(&dynamics.alternatives.events()) else { return Ok(None) };
        let mut contested = dynamics.alternatives.parties[event].iter();
        for party in &model.events[event].parties {
            let position = match if party.len() > 1 { contested.next() } else { None } {
                Some((_, among)) => self.pick(among).map_or(0, |picked| picked - among.start),
                None => 0,
            };
            self.outcomes.add(self.problem, party[position], &self.position.inputs)?;
        }
        Ok(Some(event.into()))
    }

    fn step(&mut self, memory: MemoryId) -> Result<()> {
        let Problem { model, objective, ref layout, .. } = *self.problem;
        let (first_gradient, actor_rows) = (self.picker.gradients.len(), self.actor_rows.len());
        self.critic_rows.extend_from_slice(&self.position.rows);
        let event = self.choose()?;
        let (gradients, predicted) = (first_gradient..self.picker.gradients.len(), self.picker.predicted);
        if !gradients.is_empty() {
            self.actor_rows.extend_from_slice(&self.picker.rows);
        }
        if predicted.is_some() && self.left > 0.0 {
            let novelty = self.report.parameters.critic.novelty(&self.position.rows);
            if self.novelty.as_ref().is_none_or(|best| novelty > best.0) {
                self.novelty = Some((novelty, self.position.clone(), self.path, memory));
            }
        }
        let stopping = if objective.kind == Kind::Reach && predicted.is_some() { self.value_of_losing() } else { 0.0 };
        let reward = objective.earnings().map_or(0.0, |_| self.problem.reward(&self.position.inputs, event));
        self.progress.clear();
        self.memories.leave(
            model,
            (&self.position.inputs[..model.variables.len()], memory),
            event,
            &mut self.progress,
        )?;

        self.path.steps += 1;
        self.path.decisions += u32::from(predicted.is_some());
        self.path.reward += reward;
        self.report.work += 32
            + (2 * self.position.rows.len() + gradients.len() * layout.columns.first().map_or(0, |group| group.0.len()))
                as u64;
        let (critic, means) = (&self.report.parameters.critic, self.report.parameters.means);
        self.position.set_input(&layout.critic, critic, layout.features.step_input(), self.path.steps as i32);
        let (mut next, mut gain, mut carry) = self.draw_outcomes();
        gain += reward;

        let distance = self.distance();
        if distance < self.path.closest.0 {
            self.path.closest = (distance, self.path.steps);
        }
        let is_absorbed = predicted.is_none() && self.outcomes.changes_nothing() && next.memory == Some(memory);
        let is_late = objective.horizon.is_none() && self.path.steps >= means.patience().min(self.problem.step_limit);
        let is_cut_off = is_late && !is_absorbed && next.memory.is_some();
        if is_absorbed || is_cut_off {
            let value = match (objective.kind, objective.horizon) {
                (Kind::Total, Some(horizon)) => reward * (horizon - self.path.steps) as f32,
                (Kind::Total, None) if is_absorbed && reward != 0.0 => self.ruin().copysign(reward),
                (Kind::Total | Kind::RewardUntil, _) if is_cut_off && self.left > 0.0 => next.value,
                _ => self.value_of_losing(),
            };
            next = Appraisal { value, memory: None, ..next };
        }
        if next.memory.is_none() {
            (gain, carry) = (gain + carry * next.value, 0.0);
        }
        self.path.estimate += self.path.weight * f64::from(gain);
        self.path.weight *= f64::from(carry);

        // No single step of an endless loop looks bad, and where all paths end alike, nothing tells late from soon. So each
        // choice is discounted a little, by less as the schedule goes on.
        let discount = if predicted.is_some() { DISCOUNT * self.left / (1.0 + means.decisions) } else { 0.0 };
        match (objective.kind, objective.goal) {
            (Kind::Reach, _) => (gain, carry) = (gain + discount * (stopping - gain), carry * (1.0 - discount)),
            (Kind::RewardUntil, Goal::Min) => gain += 0.05 * discount * means.value.abs(),
            _ => {}
        }
        let Appraisal { value, prior, .. } = std::mem::replace(&mut self.here, next);
        let scale = self.tilt.map_or(1.0, |offset| value + offset);
        self.batch.push(Step { value, prior, gain, carry, scale, predicted, gradients, actor_rows });
        if next.memory.is_none() {
            self.end_path(is_cut_off);
        }
        Ok(())
    }

    fn end_path(&mut self, is_cut_off: bool) {
        let (Path { steps, decisions, reward, estimate, is_excursion, closest, .. }, distance) =
            (self.path, self.distance());
        let (report, Problem { objective, unit, .. }) = (&mut self.report, self.problem);
        report.work += 32;
        report.effort += Effort { paths: 1, steps };
        if is_excursion {
            return;
        }
        let means = &mut report.parameters.means;
        means.paths = (means.paths + 1.0).min((1e5 / (1 + steps) as f32).max(100.0));
        let follow = |mean: &mut f32, value: f32| *mean += (value - *mean) / means.paths;
        follow(&mut means.value, if objective.kind == Kind::Reach { estimate as f32 } else { reward });
        if !self.here.is_won {
            follow(&mut means.distance, distance);
        }
        if !is_cut_off {
            follow(&mut means.decisions, decisions as f32);
        }
        means.longest =
            if is_cut_off { means.longest.max(closest.1 as f32) } else { (0.99 * means.longest).max(steps as f32) };
        let is_endless = objective.kind == Kind::RewardUntil && !self.here.is_won;
        report.tally.add(if is_endless { f64::INFINITY } else { objective.translate(estimate * unit) });
        report.cut_off += u64::from(is_cut_off);
    }
}
