//! A query as learning sees it: rewards to gather, two ends to reach, and what must be remembered on the way.

use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::model::{EventId, Expr, Model, Rewards, State, id};
use crate::property::monitor::{Automaton, Letter};
use crate::property::progress::{Progress, Spending, Tracker, automaton_state, letter_of};
use crate::property::{Goal, PathFormula, Quantity, RewardBound, Window};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The probability of winning.
    Reach,
    /// The reward until the path wins; infinite if it never does.
    RewardUntil,
    /// All reward, up to the horizon if there is one.
    Total,
    /// The state reward at the horizon.
    Instant,
}

/// What decides whether a path has won.
#[derive(Clone, Copy)]
enum Rule<'q> {
    Never,
    /// The atoms are what must hold and the target, which counts from step `wait` on.
    Until {
        wait: u64,
        bounds: &'q [RewardBound],
    },
    Nested,
}

pub struct Objective<'q> {
    pub kind: Kind,
    pub goal: Goal,
    /// Whether the query asks for the probability of never winning. `goal` is then the opposite of the query's.
    complemented: bool,
    pub horizon: Option<u64>,
    pub rewards: Option<&'q Rewards>,
    pub atoms: Vec<Expr>,
    /// Whether no state at all has a negative reward, or spends a negative amount.
    pub is_never_negative: bool,
    rule: Rule<'q>,
    path: Option<&'q PathFormula>,
}

/// Where a path stands once a state is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Won,
    Lost,
    Open(MemoryId),
}

const HOLDS: Letter = 1;
const TARGET: Letter = 2;

impl<'q> Objective<'q> {
    pub fn new(model: &Model, quantity: &'q Quantity, goal: Goal) -> Result<Self> {
        let (kind, horizon) = match quantity {
            Quantity::Probability(_) => (Kind::Reach, f64::INFINITY),
            Quantity::RewardUntil(..) => (Kind::RewardUntil, f64::INFINITY),
            Quantity::Cumulative(_, steps) => (Kind::Total, *steps),
            Quantity::Instant(_, steps) => (Kind::Instant, *steps),
            Quantity::Total(_) => (Kind::Total, f64::INFINITY),
            Quantity::LongRunReward(_) | Quantity::LongRunShare(_) => {
                return Err(Error::unsupported("the extreme of a long-run value cannot be simulated"));
            }
        };
        let nested_operator = || Error::unsupported("a nested operator cannot be simulated");
        let (rule, atoms, horizon, complemented) = match quantity.path().map(|path| (path, path.as_simple_until())) {
            None => (Rule::Never, Vec::new(), horizon, false),
            Some((_, Some(until))) => {
                let atoms = [until.hold, until.goal].map(|atom| atom.as_state().cloned()).into_iter();
                let rule = Rule::Until { wait: until.window.low as u64, bounds: until.reward_bounds };
                (rule, atoms.collect::<Option<_>>().ok_or_else(nested_operator)?, until.window.high, until.negated)
            }
            Some((path, None)) => {
                let is_safety = kind == Kind::Reach && Automaton::new(&path.formula)?.verdict_in_the_limit();
                (Rule::Nested, path.state_atoms().ok_or_else(nested_operator)?, horizon, is_safety)
            }
        };
        let goal = if complemented { goal.opposite() } else { goal };
        let (horizon, rewards) = (horizon.is_finite().then_some(horizon as u64), quantity.rewards().map(|r| &**r));
        let path = quantity.path();
        let objective = Self { kind, goal, complemented, horizon, rewards, atoms, is_never_negative: true, rule, path };
        let is_never_negative = objective.structures().all(|rewards| rewards.is_never_negative(model));
        Ok(Self { is_never_negative, ..objective })
    }

    /// Turns a value of this objective into one of the query, and back.
    pub fn translate(&self, value: f64) -> f64 {
        if self.complemented { 1.0 - value } else { value }
    }

    /// The values of a path that has lost, or stays open for ever without earning, and of one that has won.
    pub fn end_values(&self) -> [f64; 2] {
        match self.kind {
            Kind::Reach => [0.0, 1.0],
            Kind::RewardUntil => [f64::INFINITY, 0.0],
            Kind::Total | Kind::Instant => [0.0, 0.0],
        }
    }

    /// The rewards that steps earn.
    pub fn earnings(&self) -> Option<&'q Rewards> {
        self.rewards.filter(|_| self.kind != Kind::Instant)
    }

    pub fn bounds(&self) -> &'q [RewardBound] {
        if let Rule::Until { bounds, .. } = self.rule { bounds } else { &[] }
    }

    /// That of a single until.
    pub fn target(&self) -> Option<&Expr> {
        matches!(self.rule, Rule::Until { .. }).then(|| &self.atoms[1])
    }

    /// Steps before the target counts.
    pub fn wait(&self) -> u64 {
        if let Rule::Until { wait, .. } = self.rule { wait } else { 0 }
    }

    /// Whether a situation's `progress` tells anything.
    pub fn has_progress(&self) -> bool {
        matches!(self.rule, Rule::Nested) || !self.bounds().is_empty()
    }

    /// Whether the state, and the steps left, are all that a path needs to know.
    pub fn is_memoryless(&self) -> bool {
        !self.has_progress() && self.wait() == 0
    }

    /// Whether the state alone is.
    pub fn is_stationary(&self) -> bool {
        self.is_memoryless() && self.horizon.is_none()
    }

    /// The reward structures that the query reads.
    pub fn structures(&self) -> impl Iterator<Item = &'q Rewards> {
        self.rewards.into_iter().chain(self.bounds().iter().map(|bound| &*bound.rewards))
    }

    pub fn letter(&self, model: &Model, state: &State) -> Result<Letter> {
        letter_of(model, &self.atoms, state)
    }

    /// The standing under a memoryless objective.
    pub fn standing(&self, letter: Letter) -> Standing {
        match self.rule {
            Rule::Until { .. } if letter & TARGET != 0 => Standing::Won,
            Rule::Until { .. } if letter & HOLDS == 0 => Standing::Lost,
            _ => Standing::Open(MemoryId::BLANK),
        }
    }
}

id!(MemoryId);

impl MemoryId {
    /// That of a path before its first state, and always under a memoryless objective.
    pub const BLANK: Self = Self(0);
}

/// Numbers what paths have to remember: their progress in the formula, whose deadline is left to the horizon.
pub struct Memories<'q> {
    objective: &'q Objective<'q>,
    /// `None` under a memoryless objective.
    tracker: Option<Tracker>,
    all: Vec<Vec<i32>>,
    ids: FxHashMap<Vec<i32>, MemoryId>,
}

impl<'q> Memories<'q> {
    pub fn new(objective: &'q Objective<'q>) -> Result<Self> {
        let track = |path: &PathFormula| {
            let spending = Spending::new(path.reward_bounds(), objective.is_never_negative);
            Tracker::new(&path.monitored(|window| Window { high: f64::INFINITY, ..window }), spending)
        };
        let tracker = objective.path.filter(|_| !objective.is_memoryless()).map(track).transpose()?;
        let blank = tracker.as_ref().map_or_else(Vec::new, Tracker::start);
        let ids = [(blank.clone(), MemoryId::BLANK)].into_iter().collect();
        Ok(Self { objective, tracker, all: vec![blank], ids })
    }

    /// The words of a `Progress`.
    pub fn width(&self) -> usize {
        self.all[0].len()
    }

    /// Reads the first state of a path.
    pub fn start(&mut self, letter: Letter) -> Standing {
        self.enter(&self.all[0].clone(), letter)
    }

    /// Appends the progress of a path that leaves a state with this memory.
    pub fn leave(
        &self,
        model: &Model,
        (state, memory): (&State, MemoryId),
        event: Option<EventId>,
        progress: &mut Vec<i32>,
    ) -> Result<()> {
        let (Some(tracker), first) = (&self.tracker, progress.len()) else { return Ok(()) };
        progress.extend(&self.all[memory.index()]);
        tracker.leave(model, state, 1.0, event, &mut progress[first..])
    }

    /// Reads the state that a path enters with this progress.
    #[inline]
    pub fn enter(&mut self, progress: &Progress, letter: Letter) -> Standing {
        let Some(tracker) = &mut self.tracker else { return self.objective.standing(letter) };
        let mut progress = progress.to_vec();
        match tracker.enter(letter, &mut progress).verdict {
            Some(verdict) if verdict == self.objective.complemented => Standing::Lost,
            Some(_) => Standing::Won,
            None => Standing::Open(*self.ids.entry(progress).or_insert_with_key(|progress| {
                self.all.push(progress.clone());
                MemoryId::from(self.all.len() - 1)
            })),
        }
    }

    /// Whether the target does not count in the next state yet.
    pub fn is_waiting(&self, id: MemoryId) -> bool {
        let waits = |tracker: &Tracker| tracker.automaton().is_waiting(automaton_state(&self.all[id.index()]));
        self.tracker.as_ref().is_some_and(waits)
    }

    /// `Situation::progress` for a path with this memory.
    pub fn progress(&self, id: MemoryId) -> u32 {
        self.tracker.as_ref().map_or(0, |tracker| tracker.status(&self.all[id.index()]).fingerprint)
    }

    /// An estimate, with an allowance for the automaton's states.
    pub fn bytes(&self) -> usize {
        self.all.len() * 400
    }
}
