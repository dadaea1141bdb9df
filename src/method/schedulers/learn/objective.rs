//! A query as learning sees it: rewards to gather, two ends to reach, and what must be remembered on the way.

use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::model::scheduler::spent_progress;
use crate::model::{BinaryOp, Expr, Model, Rewards, State, id};
use crate::property::monitor::{Automaton, AutomatonState, Letter};
use crate::property::{Goal, PathFormula, Quantity, RewardBound};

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
    Nested(&'q PathFormula),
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
                (Rule::Nested(path), path.state_atoms().ok_or_else(nested_operator)?, horizon, is_safety)
            }
        };
        let goal = if complemented { goal.opposite() } else { goal };
        let (horizon, rewards) = (horizon.is_finite().then_some(horizon as u64), quantity.rewards().map(|r| &**r));
        let objective = Self { kind, goal, complemented, horizon, rewards, atoms, is_never_negative: true, rule };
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

    /// Steps before the target counts.
    pub fn wait(&self) -> u64 {
        if let Rule::Until { wait, .. } = self.rule { wait } else { 0 }
    }

    /// Whether a situation's `progress` tells anything.
    pub fn has_progress(&self) -> bool {
        matches!(self.rule, Rule::Nested(_)) || !self.bounds().is_empty()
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
        self.atoms.iter().rev().try_fold(0, |letter, atom| match atom.eval_bool(state) {
            Ok(holds) => Ok(letter << 1 | Letter::from(holds)),
            Err(fault) => Err(Error::fault(format!("{fault}, in the query, in state {}", model.describe_state(state)))),
        })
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

#[derive(Clone, PartialEq, Eq, Hash)]
struct Memory {
    current: Option<AutomatonState>,
    /// Steps taken, up to the objective's `wait`.
    waited: u64,
    /// The bits of what has been spent on each bound.
    spent: Vec<u64>,
}

/// Numbers what paths have to remember.
pub struct Memories<'q> {
    objective: &'q Objective<'q>,
    automaton: Option<Automaton>,
    all: Vec<Memory>,
    ids: FxHashMap<Memory, MemoryId>,
}

impl<'q> Memories<'q> {
    pub fn new(objective: &'q Objective<'q>) -> Result<Self> {
        let automaton =
            if let Rule::Nested(path) = objective.rule { Some(Automaton::new(&path.formula)?) } else { None };
        let current = automaton.as_ref().map(Automaton::start);
        let blank = Memory { current, waited: 0, spent: vec![0; objective.bounds().len()] };
        let ids = [(blank.clone(), MemoryId::BLANK)].into_iter().collect();
        Ok(Self { objective, automaton, all: vec![blank], ids })
    }

    /// Reads the first state of a path.
    pub fn start(&mut self, letter: Letter) -> Standing {
        self.read(self.all[0].clone(), letter)
    }

    /// Takes a step that spends this much on each bound, and reads the next state.
    pub fn step(&mut self, from: MemoryId, spending: &[f64], letter: Letter) -> Standing {
        if self.objective.is_memoryless() {
            return self.objective.standing(letter);
        }
        let mut memory = self.all[from.index()].clone();
        memory.waited = (memory.waited + 1).min(self.objective.wait());
        for (spent, more) in memory.spent.iter_mut().zip(spending) {
            *spent = (f64::from_bits(*spent) + more).to_bits();
        }
        self.read(memory, letter)
    }

    fn read(&mut self, mut memory: Memory, letter: Letter) -> Standing {
        if let (Some(automaton), Some(current)) = (&mut self.automaton, &mut memory.current) {
            *current = automaton.advance(*current, letter);
            if let Some(verdict) = automaton.verdict(*current) {
                return if verdict == self.objective.complemented { Standing::Lost } else { Standing::Won };
            }
        } else if let Rule::Until { wait, bounds } = self.objective.rule {
            let thresholds = bounds.iter().map(|bound| bound.threshold).zip(&memory.spent);
            let mut broken = thresholds.filter(|(threshold, spent)| !threshold.holds(f64::from_bits(**spent)));
            if letter & TARGET != 0 && memory.waited == wait && broken.clone().next().is_none() {
                return Standing::Won;
            }
            let is_overspent = broken.any(|(bound, _)| matches!(bound.comparison, BinaryOp::Lt | BinaryOp::Le));
            if letter & HOLDS == 0 || (is_overspent && self.objective.is_never_negative) {
                return Standing::Lost;
            }
        }
        Standing::Open(*self.ids.entry(memory).or_insert_with_key(|memory| {
            self.all.push(memory.clone());
            MemoryId::from(self.all.len() - 1)
        }))
    }

    /// Whether the target does not count yet.
    pub fn is_waiting(&self, id: MemoryId) -> bool {
        self.all[id.index()].waited < self.objective.wait()
    }

    /// `Situation::progress` for a path with this memory.
    pub fn progress(&self, id: MemoryId) -> u32 {
        let memory = &self.all[id.index()];
        match (&self.automaton, memory.current) {
            (Some(automaton), Some(current)) => automaton.fingerprint(current),
            _ => spent_progress(memory.spent.iter().map(|&bits| f64::from_bits(bits))),
        }
    }

    /// An estimate, with an allowance for the automaton's states.
    pub fn bytes(&self) -> usize {
        self.all.len() * 400
    }
}
