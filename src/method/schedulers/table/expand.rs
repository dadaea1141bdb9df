//! Finds the choices of nodes. It changes nothing, so threads can share the work.

use super::region::{Node, Region};
use crate::error::Result;
use crate::method::schedulers::objective::MemoryId;
use crate::model::scheduler::Situation;
use crate::model::{ActionId, ChoiceIndex, Rewards, Successors};
use crate::property::monitor::Letter;

/// A state with more outcomes than this is left to rollouts.
const WIDEST: f64 = 65_536.0;

pub struct Choice {
    pub index: u32,
    pub reward: f64,
    pub outcomes: usize,
}

/// The choices of some nodes, one node after another.
#[derive(Default)]
pub struct Expansion {
    /// How many choices each node has; none if it is too wide. That of the region's base comes first.
    pub counts: Vec<usize>,
    pub choices: Vec<Choice>,
    /// For each choice, the formula's progress after it.
    pub progress: Vec<i32>,
    pub outcomes: Vec<(f64, Letter)>,
    /// For each outcome, its packed state.
    pub keys: Vec<u64>,
}

impl Expansion {
    pub fn clear(&mut self) {
        self.counts.clear();
        self.choices.clear();
        self.progress.clear();
        self.outcomes.clear();
        self.keys.clear();
    }
}

pub struct Expander<'a> {
    region: &'a Region<'a>,
    pub successors: Successors<'a>,
    pub state: Vec<i32>,
    memory: MemoryId,
    sorted: Vec<i32>,
    pub found: Expansion,
}

impl<'a> Expander<'a> {
    pub fn new(region: &'a Region<'a>) -> Self {
        let successors = Successors::new(region.model);
        let (state, sorted, found) = Default::default();
        Self { region, successors, state, memory: MemoryId::BLANK, sorted, found }
    }

    pub fn expand(&mut self, node: Node) -> Result<()> {
        self.region.state_of(node, &mut self.state);
        self.memory = self.region.memory_of(node);
        self.successors.load(&self.state)?;
        let count = self.successors.choice_count();
        if self.successors.outcome_count() > WIDEST {
            self.found.counts.push(0);
            return Ok(());
        }
        self.found.counts.push(count.max(1) as usize);
        if count <= 1 {
            return self.add_choice((count == 1).then_some(0));
        }
        let situation = Situation { state: &self.state, step: 0, progress: self.region.progress_of(node), history: 0 };
        let first = self.region.base.and_then(|base| base.choose(&situation, &self.successors)).unwrap_or(0);
        let mut choices = std::iter::once(first).chain((0..count).filter(|&choice| choice != first));
        choices.try_for_each(|choice| self.add_choice(Some(choice)))
    }

    /// What a choice of the loaded state earns; `None` is the loop of a deadlock.
    fn reward(&self, rewards: Option<&Rewards>, choice: Option<ChoiceIndex>) -> Result<f64> {
        let (Some(rewards), model) = (rewards, self.region.model) else { return Ok(0.0) };
        let action = |choice| -> Option<ActionId> { model.event(self.successors.event_of(choice)).action };
        let of_event = choice.map_or(Ok(0.0), |choice| rewards.of_transition(model, &self.state, action(choice)))?;
        Ok(rewards.of_state(model, &self.state)? + of_event)
    }

    /// Appends a choice of the loaded state to what was found.
    pub fn add_choice(&mut self, choice: Option<ChoiceIndex>) -> Result<()> {
        let Region { model, objective, space, .. } = self.region;
        let reward = self.reward(objective.earnings(), choice)?;
        let event = choice.map(|choice| self.successors.event_of(choice));
        self.region.memories.leave(model, (&self.state, self.memory), event, &mut self.found.progress)?;
        let (found, mut failure) = (&mut self.found, Ok(()));
        let first = found.outcomes.len();
        let mut add = |probability: f64, state: &[i32]| {
            let letter = objective.letter(model, state).map_err(|error| failure = Err(error)).unwrap_or(0);
            found.outcomes.push((probability, letter));
            space.pack(state, &mut self.sorted, &mut found.keys);
        };
        match choice {
            Some(choice) => self.successors.for_each_outcome(choice, add),
            None => add(1.0, &self.state),
        }
        let outcomes = found.outcomes.len() - first;
        found.choices.push(Choice { index: choice.unwrap_or(0) as u32, reward, outcomes });
        failure
    }
}
