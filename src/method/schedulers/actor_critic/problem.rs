//! A model and a query, prepared for the learner's paths.

use std::collections::BTreeMap;

use super::layout::{FINE, Layout};
use crate::error::{ErrorKind, Result};
use crate::method::schedulers::objective::{Kind, Memories, MemoryId, Objective, Standing};
use crate::method::schedulers::trial::Trial;
use crate::model::scheduler::{Features, InputId, ProgressInput, SPENT_RESOLUTION, Summand};
use crate::model::tabulated::{Lookup, TabulatedModel, Tabulator};
use crate::model::{BinaryOp, EventId, Expr, ExprKind, Model, RewardItem, Rewards, State, Successors, Type, UnaryOp};

/// Steps under uniform choices that show how far the variables of a wide range, and the distance to the target, go.
const SURVEY_STEPS: u64 = 10_000;
/// A target with more nodes gets no distance.
const LARGEST_TARGET: u32 = 20_000;

pub struct Problem<'a> {
    pub model: &'a Model,
    pub objective: &'a Objective<'a>,
    pub dynamics: TabulatedModel,
    pub layout: Layout,
    /// By variable: the sums that it is part of.
    pub summands: Vec<Vec<(InputId, Summand)>>,
    /// The inputs of the first state.
    pub start: Vec<i32>,
    pub atoms: Vec<Lookup>,
    state_reward: Lookup,
    /// By event.
    event_rewards: Vec<Lookup>,
    /// How far a state is from the target; about 1 at the start.
    pub distance: Lookup,
    /// The progress at which a lower bound on a reward is met. What is missing of it adds to the distance.
    pub least_spending: Option<f32>,
    /// The learner counts rewards in this unit, in which a path under uniform choices earns about 1.
    pub unit: f64,
    pub step_limit: u64,
}

/// Zero where a predicate has the wanted truth. Elsewhere it is the gaps of its comparisons, summed over `&` and least over `|`.
fn distance(predicate: &Expr, wanted: bool) -> Expr {
    let gap = match predicate.kind() {
        ExprKind::Unary(UnaryOp::Not, inner) => return distance(inner, !wanted),
        ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) => {
            let op = if (*op == BinaryOp::And) == wanted { BinaryOp::Add } else { BinaryOp::Min };
            return Expr::binary(op, distance(left, wanted), distance(right, wanted));
        }
        ExprKind::Binary(_, left, right) if left.ty() != Type::Bool => {
            let gap = Expr::binary(BinaryOp::Sub, left.clone(), right.clone());
            Expr::balanced(BinaryOp::Max, &[Expr::unary(UnaryOp::Neg, gap.clone()), gap, Expr::int(1)], predicate)
        }
        _ => Expr::int(1),
    };
    let (then, otherwise) = if wanted { (Expr::int(0), gap) } else { (gap, Expr::int(0)) };
    Expr::conditional(predicate.clone(), then, otherwise)
}

/// Calls `visit` with the states of some paths under uniform choices.
fn survey(trial: &Trial, start: &State, mut visit: impl FnMut(&State)) -> Result<()> {
    let (mut successors, mut uniform) =
        (Successors::new(trial.task.model), trial.task.stream.phase("survey").uniforms());
    let mut state = start.to_vec();
    for step in 0..SURVEY_STEPS.min(16 * trial.mean_steps) {
        if step % trial.mean_steps == 0 {
            state.copy_from_slice(start);
        }
        visit(&state);
        match successors.load(&state) {
            // A path of the query may have ended before this state.
            Err(error) if error.kind() == ErrorKind::Fault => state.copy_from_slice(start),
            loaded => _ = loaded.map(|()| successors.sample(None, &mut uniform, &mut state))?,
        }
    }
    Ok(())
}

/// The fingerprints of the first states of a nested formula's automaton, in breadth-first order.
fn automaton_states(model: &Model, objective: &Objective, start: &State) -> Result<Vec<u32>> {
    let (mut memories, mut fingerprints, mut known) = (Memories::new(objective)?, Vec::new(), 1);
    while fingerprints.len() < known.min(usize::from(FINE) / 4) {
        let (memory, mut progress) = (MemoryId::from(fingerprints.len()), Vec::new());
        fingerprints.push(memories.progress(memory));
        memories.leave(model, (start, memory), None, &mut progress)?;
        for letter in 0..1 << objective.atoms.len().min(8) {
            if let Standing::Open(next) = memories.enter(&progress, letter) {
                known = known.max(next.index() + 1);
            }
        }
    }
    Ok(fingerprints)
}

impl<'a> Problem<'a> {
    /// What a step earns; `None` is the loop of a deadlock. A reward at fault is left for the final estimate to report.
    #[inline]
    pub fn reward(&self, inputs: &[i32], event: Option<EventId>) -> f32 {
        let of_event = if let Some(event) = event { self.event_rewards[event.index()].eval(inputs) } else { 0.0 };
        let reward = ((self.state_reward.eval(inputs) + of_event) / self.unit) as f32;
        if reward.is_finite() { reward } else { 0.0 }
    }

    /// The tables of one learner take at most `bytes`.
    pub fn new(trial: &Trial<'a>, objective: &'a Objective<'a>, bytes: usize) -> Result<Self> {
        let start = trial.start()?;
        let (model, mut tabulator) = (trial.task.model, Tabulator::new(trial.task.model));
        let target = objective.target().filter(|target| target.size() <= LARGEST_TARGET);
        let distance = target.map_or(Expr::int(0), |target| distance(target, true));
        let distance_in = |state: &State| distance.eval_real(state).ok().filter(|gap| gap.is_finite()).unwrap_or(0.0);
        let (mut seen, mut distances): (Vec<_>, _) = (start.iter().map(|&value| (value, value)).collect(), Vec::new());
        survey(trial, start, |state| {
            seen.iter_mut()
                .zip(state)
                .for_each(|((low, high), &value)| (*low, *high) = (value.min(*low), value.max(*high)));
            distances.push(distance_in(state));
        })?;
        let usual = (distances.iter().sum::<f64>() / distances.len() as f64).max(distances[0]).max(1.0);

        // The first sums to be found get the most tables.
        let atoms = objective.atoms.iter().map(|atom| tabulator.lookup(atom)).collect();
        let distance = tabulator.lookup(&Expr::binary(BinaryOp::Div, distance.clone(), Expr::real(usual)));
        let mut sum = |items: Vec<&RewardItem>| {
            let earned = |item: &&RewardItem| Expr::conditional(item.guard.clone(), item.value.clone(), Expr::int(0));
            tabulator.lookup(&Expr::balanced(
                BinaryOp::Add,
                &items.iter().map(earned).collect::<Vec<_>>(),
                &Expr::int(0),
            ))
        };
        let none = Rewards::default();
        let Rewards { state, transition, .. } = objective.rewards.unwrap_or(&none);
        let of_action = |action| transition.iter().filter(|item| item.0 == action).map(|item| &item.1).collect();
        let state_reward = sum(state.iter().collect());
        let event_rewards = model.events.iter().map(|event| sum(of_action(event.action))).collect();
        let dynamics = TabulatedModel::new(model, &mut tabulator);
        // Many variables of one range are mostly of one kind, and their total matters even if the model never mentions it.
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        for (id, variable) in model.variable_ids().zip(&model.variables) {
            kinds.entry((variable.low, variable.high)).or_default().push(Expr::variable(id, Type::Int));
        }
        for kind in kinds.values().filter(|kind| kind.len() >= 4) {
            tabulator.finder.rewrite(&Expr::balanced(BinaryOp::Add, kind, &Expr::int(0)));
        }

        let (sums, mut ranges) = (tabulator.finder.sums, tabulator.finder.ranges);
        for (range, (low, high)) in ranges.iter_mut().zip(seen) {
            let margin = i32::try_from(high.abs_diff(low)).unwrap_or(i32::MAX).max(i32::from(FINE) / 4);
            if range.1.abs_diff(range.0) >= FINE.into() {
                *range = (low.saturating_sub(margin).max(range.0), high.saturating_add(margin).min(range.1));
            }
        }
        let (progress, most_progress) = match objective.bounds() {
            [bound] => (ProgressInput::Spent, (bound.threshold.bound * SPENT_RESOLUTION).max(0.0) as i32),
            [] if objective.has_progress() => {
                let fingerprints = automaton_states(model, objective, start)?;
                let mut numbered: Vec<_> = fingerprints.iter().copied().zip(0..).collect();
                numbered.sort_unstable();
                (ProgressInput::Numbered(numbered), fingerprints.len() as i32)
            }
            _ => (ProgressInput::Unseen, 0),
        };
        let features = Features { variables: start.len(), progress, sums, axes: Vec::new() };
        ranges[features.step_input().index()] =
            (0, objective.horizon.unwrap_or(objective.wait()).min(i32::MAX as u64) as i32);
        ranges[features.progress_input().index()] = (0, most_progress);

        let (mut summands, mut inputs) = (vec![Vec::new(); start.len()], start.to_vec());
        inputs.resize(Features::first_sum(start.len()), 0);
        for sum in &features.sums {
            sum.iter()
                .for_each(|summand| summands[summand.variable.index()].push((inputs.len().into(), summand.clone())));
            inputs.push(sum.iter().map(|summand| summand.at(start[summand.variable.index()])).sum());
        }
        let layout = Layout::new(model, &dynamics.alternatives, features, &ranges, bytes);
        let size = trial.pilot.mean().hypot(trial.pilot.variance().sqrt());
        let unit = if objective.kind == Kind::Reach || !size.is_normal() { 1.0 } else { size };
        let step_limit = trial.step_limit;
        let least_spending = match objective.bounds() {
            [bound] if most_progress > 0 && bound.threshold.holds(f64::INFINITY) => Some(most_progress as f32),
            _ => None,
        };
        Ok(Self {
            model,
            objective,
            dynamics,
            layout,
            summands,
            start: inputs,
            atoms,
            state_reward,
            event_rewards,
            distance,
            least_spending,
            unit,
            step_limit,
        })
    }
}
