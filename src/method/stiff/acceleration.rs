//! Finds a gap between the time scales of a model, and builds the model in which all that is slower runs faster.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Result;
use crate::method::ensemble::CellId;
use crate::method::ensemble::survey::CellRecord;
use crate::method::monte_carlo::audit::mixing::{LastingValue, Surroundings};
use crate::model::{BinaryOp, BranchId, Command, CommandId, Expr, Model, RewardItem, Rewards, VariableId};

/// With the slow branches this many times as fast, every lasting value has to come and go at least this many times as often.
const TRIAL_FACTOR: (f64, f64) = (16.0, 6.0);
/// A branch counts as slow up to this many times the greatest weight that it was seen to have in a slow change.
const WEIGHT_RESERVE: f64 = 10.0;

/// The slow part of a model: variables that change only by branches of small weight, but for quick passages in between.
pub struct Acceleration<'m> {
    model: &'m Model,
    /// By `VariableId`.
    pub is_relevant: Vec<bool>,
    pub variables: BTreeSet<VariableId>,
    /// Each branch is slow wherever its weight is below the number given.
    branches: BTreeMap<BranchId, f64>,
    /// The longest time for which anything else holds a value.
    pub fast_time: f64,
    /// The usual rate of the quickest slow change, and its branch.
    pub greatest_rate: f64,
    pub fastest: BranchId,
    /// The longest time for which a slow variable holds a value, or else takes to get there.
    pub slow_time: f64,
    /// For each slow variable, a state in which it has changed.
    pub changed_states: Vec<Vec<i32>>,
}

impl<'m> Acceleration<'m> {
    /// `None` if there is no gap, or if not all that lasts is due to branches of small weight. A typical step takes `step_time`.
    pub fn find(surroundings: &Surroundings<'m>, step_time: f64) -> Result<Option<Self>> {
        let (survey, model) = (&surroundings.survey, surroundings.process.model);
        let lasting = surroundings.lasting_values(surroundings.horizon, |_| true)?;
        if lasting.is_empty() {
            return Ok(None);
        }
        let mut scales = time_scales(surroundings, &lasting);
        scales.sort_by(|a, b| a.0.total_cmp(&b.0));
        let below = |at: usize| if at == 0 { step_time } else { scales[at - 1].0 };
        let gap = |at: &usize| scales[*at].0 / below(*at);
        let Some(split) = (0..scales.len()).max_by(|a, b| gap(a).total_cmp(&gap(b))) else { return Ok(None) };
        let (border, slow) = ((scales[split].0 * below(split)).sqrt(), &scales[split..]);
        let variables: BTreeSet<_> = slow.iter().map(|(_, record)| VariableId::from(record.slot)).collect();
        let is_of_slow =
            |cell: &CellId| survey.cells.get(cell).is_some_and(|record| variables.contains(&record.slot.into()));
        let of_slow = survey.moves.iter().filter(|(made, _)| is_of_slow(&made.from));
        let (slow_moves, passages): (Vec<_>, Vec<_>) = of_slow.partition(|(_, traffic)| traffic.rate * border < 1.0);
        let fast_time = passages.iter().map(|(_, traffic)| traffic.rate.recip()).fold(below(split), f64::max);

        // Branches that the survey has not seen are told apart by their weight. A weight of 1 is that of a passive party.
        let mut branches = BTreeMap::new();
        for (id, command) in model.commands.iter().enumerate() {
            for (position, branch) in (0..).zip(&command.branches) {
                let is_passive = command.action.is_some()
                    && branch.weight.as_literal().is_some_and(|weight| weight.as_real() == 1.0);
                if !is_passive && branch.assignments.iter().any(|(id, _)| variables.contains(id)) {
                    branches.insert(BranchId { command: id.into(), position }, border.recip());
                }
            }
        }
        for (made, traffic) in &slow_moves {
            let limit = branches.entry(made.branch).or_default();
            *limit = limit.max(WEIGHT_RESERVE * traffic.branch_weight);
        }
        let Some((made, traffic)) = slow_moves.iter().max_by(|a, b| a.1.mean_rate().total_cmp(&b.1.mean_rate())) else {
            return Ok(None);
        };
        tracing::info!(
            "{} variables change at rates up to {:.3e}, and the others within {fast_time:.3e}",
            slow.len(),
            traffic.mean_rate()
        );
        let found = Self {
            model,
            is_relevant: surroundings.process.is_relevant.clone(),
            branches,
            fast_time,
            greatest_rate: traffic.mean_rate(),
            fastest: made.branch,
            slow_time: slow[slow.len() - 1].0,
            changed_states: slow.iter().map(|(_, record)| record.state.clone()).collect(),
            variables,
        };
        Ok(found.speeds_up_all(surroundings, &lasting)?.then_some(found))
    }

    /// Whether every lasting value is entered and left by way of the slow branches. A rare coincidence of fast transitions may
    /// make a lasting change too, and would be left behind.
    fn speeds_up_all(&self, surroundings: &Surroundings, lasting: &[LastingValue]) -> Result<bool> {
        let faster = surroundings.survey_of(&self.model(TRIAL_FACTOR.0))?;
        let follows = |value: &LastingValue| {
            let holding_time = faster.cells.get(&value.cell).map_or(f64::INFINITY, CellRecord::holding_time);
            let is_left_sooner = TRIAL_FACTOR.1 * holding_time <= value.holding_time;
            is_left_sooner && faster.entry_rate(value.cell) >= TRIAL_FACTOR.1 * value.entry_rate
        };
        // A cell that takes several rare steps to reach may be missed by one survey and found by the other.
        let stragglers =
            lasting.iter().filter(|value| faster.cells.contains_key(&value.cell) && !follows(value)).count();
        tracing::info!("{stragglers} of {} lasting values do not speed up with the slow branches", lasting.len());
        Ok(stragglers == 0)
    }

    /// The model whose slow branches have this many times their weight.
    pub fn model(&self, factor: f64) -> Model {
        self.model.with_commands((0..self.model.commands.len()).map(|id| self.command(id.into(), factor)).collect(), [])
    }

    fn command(&self, id: CommandId, factor: f64) -> Command {
        let (mut command, mut is_changed) = (self.model.command(id).clone(), false);
        for (position, branch) in (0..).zip(&mut command.branches) {
            let slow = BranchId { command: id, position };
            let Some(&limit) = self.branches.get(&slow) else { continue };
            let faster = Expr::binary(BinaryOp::Mul, branch.weight.clone(), Expr::real(factor));
            let is_slow = match self.is_always_slow(slow) {
                true => Expr::bool(true),
                false => Expr::binary(BinaryOp::Lt, branch.weight.clone(), Expr::real(limit)),
            };
            is_changed |= is_slow != Expr::bool(false);
            branch.weight = Expr::conditional(is_slow, faster, branch.weight.clone());
        }
        if is_changed && !self.model.kind.is_continuous() {
            let weights: Vec<_> = command.branches.iter().map(|branch| branch.weight.clone()).collect();
            let sum = Expr::balanced(BinaryOp::Add, &weights, &Expr::int(1));
            command
                .branches
                .iter_mut()
                .for_each(|branch| branch.weight = Expr::binary(BinaryOp::Div, branch.weight.clone(), sum.clone()));
        }
        command
    }

    fn is_always_slow(&self, id: BranchId) -> bool {
        let weight = &self.model.command(id.command).branches[id.position as usize].weight;
        self.branches
            .get(&id)
            .is_some_and(|&limit| self.model.bounds(weight, &[]).is_some_and(|bounds| bounds.high < limit))
    }

    /// The rewards for `model(factor)`: an action that is always slow fires that much more often, and so earns that much less.
    pub fn rewards(&self, rewards: &Rewards, factor: f64) -> Rewards {
        let is_slow_command = |&command: &CommandId| {
            (0..self.model.command(command).branches.len() as u32)
                .all(|position| self.is_always_slow(BranchId { command, position }))
        };
        let mut rewards = rewards.clone();
        for (action, RewardItem { value, .. }) in &mut rewards.transition {
            let mut events = self.model.events.iter().filter(|event| event.action == *action);
            if events.all(|event| event.parties.iter().any(|party| party.iter().all(is_slow_command))) {
                *value = Expr::binary(BinaryOp::Div, value.clone(), Expr::real(factor));
            }
        }
        rewards
    }
}

/// For each variable that matters and changes: how long it takes to, and a cell in which it has. A variable counts as fast if
/// all its changes are, however long it may wait for one to be enabled.
fn time_scales<'s>(surroundings: &'s Surroundings, lasting: &[LastingValue]) -> Vec<(f64, &'s CellRecord)> {
    let survey = &surroundings.survey;
    let of_variable = |mut cells: Vec<(CellId, &'s CellRecord)>| {
        let ids = cells[0].0..=cells[cells.len() - 1].0;
        let rates = survey.moves.iter().filter(|(made, _)| ids.contains(&made.from)).map(|(_, traffic)| traffic.rate);
        let slowest_change = rates.reduce(f64::min)?.recip();
        // That a variable seldom leaves its usual value does not make it slow, if it comes back quickly.
        cells.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        cells.pop();
        cells.retain(|(cell, record)| {
            !surroundings.seems_lasting(record, surroundings.horizon) || lasting.iter().any(|value| value.cell == *cell)
        });
        let (_, longest) = cells.into_iter().max_by(|a, b| a.1.holding_time().total_cmp(&b.1.holding_time()))?;
        Some((longest.holding_time().min(slowest_change), longest))
    };
    survey.by_slot().into_iter().filter_map(of_variable).collect()
}
