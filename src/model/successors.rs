//! The plain successor function: what can happen in one state. It defines the semantics of every engine.

mod firings;

use std::ops::Range;

pub use self::firings::{BranchId, Firing};
use super::{CommandId, EventId, Model, SplitGuard, State, VariableId};
use crate::error::{Error, Result, Setting, phrase};

/// Probabilities that sum to 1 within this are rescaled; others are an error.
pub const SUM_TOLERANCE: f64 = 1e-5;

/// A position among a state's choices. They are ordered by event, and within an event by each party's enabled command,
/// the first party's varying fastest.
pub type ChoiceIndex = u64;

struct EnabledEvent {
    id: EventId,
    parties: Range<usize>,
    choices: u64,
}

struct EnabledCommand {
    id: CommandId,
    branches: Range<usize>,
    /// The sum of the branches' weights.
    weight: f64,
}

struct LiveBranch {
    weight: f64,
    writes: Range<usize>,
}

/// The choices of the state last loaded, still factored by party. Reuse one value: it is scratch memory.
///
/// A state with no choice is a deadlock, and it is for the caller to give it its self-loop. In a DTMC each choice has
/// probability one over their number; in a CTMC the weights are rates.
pub struct Successors<'m> {
    model: &'m Model,
    guards: &'m [SplitGuard],
    state: Vec<i32>,
    next: Vec<i32>,
    events: Vec<EnabledEvent>,
    parties: Vec<Range<usize>>,
    commands: Vec<EnabledCommand>,
    branches: Vec<LiveBranch>,
    writes: Vec<(VariableId, i32)>,
}

impl<'m> Successors<'m> {
    pub fn new(model: &'m Model) -> Self {
        Self {
            model,
            guards: model.guards(),
            state: Vec::new(),
            next: Vec::new(),
            events: Vec::new(),
            parties: Vec::new(),
            commands: Vec::new(),
            branches: Vec::new(),
            writes: Vec::new(),
        }
    }

    /// Finds the choices of a state, and checks the weights and updates of every command that is part of one.
    pub fn load(&mut self, state: &State) -> Result<()> {
        state.clone_into(&mut self.state);
        state.clone_into(&mut self.next);
        self.find_choices((0..self.model.events.len()).map(EventId::from))
    }

    /// As `load`, for some events alone, at a cost that does not grow with the model. `values` covers every variable that
    /// they read or write; the others are arbitrary in the outcomes.
    pub fn load_part(&mut self, values: impl Iterator<Item = (VariableId, i32)>, events: &[EventId]) -> Result<()> {
        self.state.resize(self.model.variables.len(), 0);
        self.next.resize(self.model.variables.len(), 0);
        for (id, value) in values {
            self.state[id.index()] = value;
            self.next[id.index()] = value;
        }
        self.find_choices(events.iter().copied())
    }

    #[inline]
    fn find_choices(&mut self, events: impl Iterator<Item = EventId>) -> Result<()> {
        self.events.clear();
        self.parties.clear();
        self.commands.clear();
        self.branches.clear();
        self.writes.clear();
        for id in events {
            let event = self.model.event(id);
            let (first_party, first_command) = (self.parties.len(), self.commands.len());
            if self.find_enabled(&event.parties)? && self.evaluate_from(first_party)? {
                let parties = first_party..self.parties.len();
                let choices = self.parties[parties.clone()].iter().fold(1u64, |n, p| n.saturating_mul(p.len() as u64));
                self.events.push(EnabledEvent { id, parties, choices });
            } else {
                self.parties.truncate(first_party);
                self.commands.truncate(first_command);
            }
        }
        Ok(())
    }

    /// Appends each party's enabled commands; false as soon as one has none.
    #[inline]
    fn find_enabled(&mut self, parties: &[Vec<CommandId>]) -> Result<bool> {
        for party in parties {
            let first = self.commands.len();
            for &id in party {
                if self.guards[id.index()].holds(&self.state).map_err(|fault| self.error(id, fault))? {
                    self.commands.push(EnabledCommand { id, branches: 0..0, weight: 0.0 });
                }
            }
            if self.commands.len() == first {
                return Ok(false);
            }
            self.parties.push(first..self.commands.len());
        }
        Ok(true)
    }

    /// Evaluates the commands of the parties from `first_party` on; false if one is left with none of positive rate.
    fn evaluate_from(&mut self, first_party: usize) -> Result<bool> {
        for party in first_party..self.parties.len() {
            let Range { start, end } = self.parties[party];
            let mut kept = start;
            for index in start..end {
                let command = self.weigh(self.commands[index].id)?;
                if command.weight > 0.0 {
                    self.commands[kept] = command;
                    kept += 1;
                }
            }
            if kept == start {
                return Ok(false);
            }
            self.parties[party].end = kept;
        }
        // Updates come second: those of a blocked action are never evaluated.
        for party in first_party..self.parties.len() {
            self.parties[party].clone().try_for_each(|index| self.evaluate_updates(index))?;
        }
        Ok(true)
    }

    /// Appends the weight of every branch of a command.
    fn weigh(&mut self, id: CommandId) -> Result<EnabledCommand> {
        let continuous = self.model.kind.is_continuous();
        let (first, mut sum) = (self.branches.len(), 0.0);
        for branch in &self.model.command(id).branches {
            let weight = branch.weight.eval_real(&self.state).map_err(|fault| self.error(id, fault))?;
            if !(0.0..f64::INFINITY).contains(&weight) {
                let noun = if continuous { "rate" } else { "probability" };
                return Err(self.error(id, format!("{weight} is not a valid {noun}")));
            }
            sum += weight;
            self.branches.push(LiveBranch { weight, writes: 0..0 });
        }
        if !continuous && sum != 1.0 {
            if (sum - 1.0).abs() > SUM_TOLERANCE {
                let shown = (sum * 1e12).round() / 1e12;
                return Err(self.error(id, format!("the probabilities sum to {shown}, not 1")));
            }
            self.branches[first..].iter_mut().for_each(|branch| branch.weight /= sum);
            sum = 1.0;
        }
        Ok(EnabledCommand { id, branches: first..self.branches.len(), weight: sum })
    }

    fn evaluate_updates(&mut self, command: usize) -> Result<()> {
        let (id, live) = (self.commands[command].id, self.commands[command].branches.clone());
        for (branch, index) in self.model.command(id).branches.iter().zip(live) {
            if self.branches[index].weight == 0.0 {
                continue;
            }
            let first = self.writes.len();
            for (target, expr) in &branch.assignments {
                let value = expr.eval_int(&self.state).map_err(|fault| self.error(id, fault))?;
                let variable = self.model.variable(*target);
                if value < variable.low || value > variable.high {
                    let (name, low, high) = (&variable.name, variable.low, variable.high);
                    let help = phrase!("if that is meant, use ", Setting::OutOfRange.to("allow"));
                    let cause = format!("{name} is set to {value}, outside its range [{low}..{high}]");
                    return Err(self.error(id, cause).with_help(help));
                }
                self.writes.push((*target, value));
            }
            self.branches[index].writes = first..self.writes.len();
        }
        Ok(())
    }

    #[cold]
    fn error(&self, id: CommandId, cause: impl std::fmt::Display) -> Error {
        let command = self.model.command(id);
        let (module, state) =
            (&self.model.modules[command.module.index()], self.model.describe_state_in(command, &self.state));
        Error::fault(format!("{cause}, in a command of module {module}, in state {state}")).or_at(&command.origin)
    }

    /// Whether some outcome is another state.
    pub fn can_move(&self) -> bool {
        self.writes.iter().any(|&(id, value)| self.state[id.index()] != value)
    }

    pub fn choice_count(&self) -> u64 {
        self.events.iter().fold(0, |count, event| count.saturating_add(event.choices))
    }

    /// The events that are enabled, each with its number of choices.
    pub fn events(&self) -> impl Iterator<Item = (EventId, u64)> {
        self.events.iter().map(|event| (event.id, event.choices))
    }

    /// The positions of the enabled commands within one party of the `nth` enabled event.
    pub fn enabled_commands(&self, nth: usize, party: usize) -> impl Iterator<Item = usize> {
        let event = &self.events[nth];
        let (all, enabled) = (&self.model.event(event.id).parties[party], &self.parties[event.parties.start + party]);
        self.commands[enabled.clone()].iter().filter_map(|command| all.iter().position(|&id| id == command.id))
    }

    /// How many calls `for_each_outcome` makes over all choices. Ask first: a wide synchronisation has very many.
    pub fn outcome_count(&self) -> f64 {
        let live = |command: &EnabledCommand| {
            self.branches[command.branches.clone()].iter().filter(|b| b.weight > 0.0).count()
        };
        self.events.iter().map(|event| self.product(event, |command| live(command) as f64)).sum()
    }

    /// The sum of all choices' weights: the exit rate in a CTMC, and the number of choices otherwise.
    pub fn total_weight(&self) -> f64 {
        self.events.iter().map(|event| self.product(event, |command| command.weight)).sum()
    }

    fn product(&self, event: &EnabledEvent, term: impl Fn(&EnabledCommand) -> f64) -> f64 {
        let sum = |party: &Range<usize>| self.commands[party.clone()].iter().map(&term).sum::<f64>();
        self.parties[event.parties.clone()].iter().map(sum).product()
    }

    /// The event of a choice, and the choice's position within it.
    fn locate(&self, mut choice: ChoiceIndex) -> (&EnabledEvent, u64) {
        for event in &self.events {
            if choice < event.choices {
                return (event, choice);
            }
            choice -= event.choices;
        }
        unreachable!("a choice is below the count of choices")
    }

    pub fn event_of(&self, choice: ChoiceIndex) -> EventId {
        self.locate(choice).0.id
    }

    /// The command that each party contributes to a choice.
    pub fn commands_of(&self, choice: ChoiceIndex) -> impl Iterator<Item = CommandId> {
        let (event, mut position) = self.locate(choice);
        self.parties[event.parties.clone()].iter().map(move |party| {
            let own = position % party.len() as u64;
            position /= party.len() as u64;
            self.commands[party.start + own as usize].id
        })
    }

    /// Calls `visit` with the weight and the state of each outcome of a choice. A state may come more than once.
    pub fn for_each_outcome(&mut self, choice: ChoiceIndex, mut visit: impl FnMut(f64, &State)) {
        let mut next = std::mem::take(&mut self.next);
        let (event, position) = self.locate(choice);
        self.multiply_out(&self.parties[event.parties.clone()], position, 1.0, &mut next, &mut visit);
        self.next = next;
    }

    fn multiply_out(
        &self,
        parties: &[Range<usize>],
        position: u64,
        weight: f64,
        next: &mut State,
        visit: &mut impl FnMut(f64, &State),
    ) {
        let Some((party, others)) = parties.split_first() else { return visit(weight, next) };
        let size = party.len() as u64;
        let (own, position) = if size == 1 { (0, position) } else { (position % size, position / size) };
        for branch in &self.branches[self.commands[party.start + own as usize].branches.clone()] {
            if branch.weight > 0.0 {
                let writes = &self.writes[branch.writes.clone()];
                writes.iter().for_each(|(id, value)| next[id.index()] = *value);
                self.multiply_out(others, position, weight * branch.weight, next, visit);
                writes.iter().for_each(|(id, _)| next[id.index()] = self.state[id.index()]);
            }
        }
    }

    /// Draws one outcome into `next`, without multiplying any out: of `choice` if one is given, and otherwise of all
    /// choices by their weights. `uniform` gives numbers in [0, 1). Returns the event, or `None` in a deadlock.
    pub fn sample(
        &self,
        choice: Option<ChoiceIndex>,
        uniform: &mut impl FnMut() -> f64,
        next: &mut State,
    ) -> Option<EventId> {
        next.copy_from_slice(&self.state);
        self.sample_writes(choice, uniform, |id, value| next[id.index()] = value)
    }

    /// As `sample`, passing each assignment of the outcome to `write`.
    pub fn sample_writes(
        &self,
        choice: Option<ChoiceIndex>,
        uniform: &mut impl FnMut() -> f64,
        mut write: impl FnMut(VariableId, i32),
    ) -> Option<EventId> {
        if self.events.is_empty() {
            return None;
        }
        let (event, mut position) = match choice {
            Some(choice) => self.locate(choice),
            None => (pick(&self.events, |event| self.product(event, |command| command.weight), uniform), 0),
        };
        for party in &self.parties[event.parties.clone()] {
            let commands = &self.commands[party.clone()];
            let command = match choice {
                Some(_) => &commands[(position % commands.len() as u64) as usize],
                None => pick(commands, |command| command.weight, uniform),
            };
            position /= commands.len() as u64;
            let branch = pick(&self.branches[command.branches.clone()], |branch| branch.weight, uniform);
            self.writes[branch.writes.clone()].iter().for_each(|&(id, value)| write(id, value));
        }
        Some(event.id)
    }
}

/// An item of positive weight, drawn in proportion to it.
fn pick<'a, T>(items: &'a [T], weight: impl Fn(&T) -> f64, uniform: &mut impl FnMut() -> f64) -> &'a T {
    let mut picked = &items[0];
    if items.len() > 1 {
        let mut left = uniform() * items.iter().map(&weight).sum::<f64>();
        for item in items {
            if left >= 0.0 && weight(item) > 0.0 {
                picked = item;
            }
            left -= weight(item);
        }
    }
    picked
}
