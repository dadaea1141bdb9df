//! How far a path has come in a formula: the state of the formula's automaton, and the reward spent on its bounds.
//!
//! A path's progress is a few words, so that it can be stored beside a state of the model in a product.

use std::borrow::BorrowMut;
use std::sync::Arc;

use super::monitor::{Automaton, AutomatonState, Letter};
use super::{AtomId, Formula, PathFormula, Query, RewardBound, Window};
use crate::error::{Error, Result};
use crate::model::scheduler::spent_progress;
use crate::model::{BinaryOp, EventId, Expr, Model, State};

/// The automaton's state, followed by a `Spent`.
pub type Progress = [i32];

/// For each reward bound, the two halves of the amount spent on it.
pub type Spent = [i32];

/// The bit of the goal in the letters of a single until.
pub const GOAL: Letter = 1 << 1;

/// What is known of a path once a state is read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Status {
    pub verdict: Option<bool>,
    /// `Situation::progress`.
    pub fingerprint: u32,
}

/// The letter in which the atoms have these truth values.
pub fn letter_from(truths: impl Iterator<Item = Result<bool>>) -> Result<Letter> {
    truths.zip(0..).try_fold(0, |letter, (holds, bit)| Ok(letter | Letter::from(holds?) << bit))
}

pub fn letter_of(model: &Model, atoms: &[Expr], state: &State) -> Result<Letter> {
    let failure = |fault| Error::fault(format!("{fault}, in the query, in state {}", model.describe_state(state)));
    letter_from(atoms.iter().map(|atom| atom.eval_bool(state).map_err(failure)))
}

/// Adds up the reward that a path spends on each bound of an until.
#[derive(Clone, Debug, Default)]
pub struct Spending {
    bounds: Vec<RewardBound>,
    /// Whether no reward is negative, so that a bound that has been passed stays passed.
    only_grows: bool,
    /// Whether all amounts past a bound are stored as one.
    saturates: bool,
}

fn amount(halves: &[i32]) -> f64 {
    f64::from_bits(u64::from(halves[0] as u32) << 32 | u64::from(halves[1] as u32))
}

fn halves(amount: f64) -> [i32; 2] {
    [(amount.to_bits() >> 32) as i32, amount.to_bits() as i32]
}

impl RewardBound {
    fn is_upper(&self) -> bool {
        matches!(self.threshold.comparison, BinaryOp::Lt | BinaryOp::Le)
    }

    /// Allows for rounding: three times 0.1 is meant to be 0.3.
    fn is_met(&self, spent: f64) -> bool {
        let limit = self.threshold.bound;
        self.threshold.holds(if (spent - limit).abs() <= 1e-12 * limit.abs() { limit } else { spent })
    }
}

impl Spending {
    /// `only_grows` promises that none of the rewards is ever negative.
    pub fn new(bounds: &[RewardBound], only_grows: bool) -> Self {
        Self { bounds: bounds.to_vec(), only_grows, saturates: false }
    }

    /// Forgets by how much a bound was passed. That keeps a product finite, but changes the fingerprints.
    pub fn saturating(self) -> Self {
        Self { saturates: self.only_grows, ..self }
    }

    pub fn start(&self) -> Vec<i32> {
        halves(0.0).repeat(self.bounds.len())
    }

    /// Adds the rewards of a stay in a state, and of the event that ends it. The loop of a deadlock is no event.
    pub fn pay(
        &self,
        model: &Model,
        state: &State,
        stay: f64,
        event: Option<EventId>,
        spent: &mut Spent,
    ) -> Result<()> {
        for (bound, words) in self.bounds.iter().zip(spent.chunks_mut(2)) {
            let action = event.map(|event| model.event(event).action);
            let fired = action.map_or(Ok(0.0), |action| bound.rewards.of_transition(model, state, action))?;
            let total = amount(words) + bound.rewards.of_state(model, state)? * stay + fired;
            let is_past = bound.is_met(total) != bound.is_upper();
            words.copy_from_slice(&halves(if is_past && self.saturates { f64::INFINITY } else { total }));
        }
        Ok(())
    }

    /// The verdict is true if all bounds are met now, and false if they never can be again.
    pub fn status(&self, spent: &Spent) -> Status {
        let amounts = spent.chunks(2).map(amount);
        let mut unmet = self.bounds.iter().zip(amounts.clone()).filter(|&(bound, amount)| !bound.is_met(amount));
        let all_met = unmet.clone().next().is_none();
        let overspent = self.only_grows && unmet.any(|(bound, _)| bound.is_upper());
        Status { verdict: (all_met || overspent).then_some(all_met), fingerprint: spent_progress(amounts) }
    }
}

impl PathFormula {
    /// The formula that a monitor follows. Monitors know no reward bounds, so a single until loses them, and its goal gets
    /// the atom `GOAL` to itself, which `Tracker` hides while they are not met. `window` may replace that until's own.
    pub fn monitored(&self, window: impl FnOnce(Window) -> Window) -> Self {
        let Some(until) = self.as_simple_until() else { return self.clone() };
        let [hold, goal] = [0, 1].map(|atom| Arc::new(Formula::Atom(AtomId(atom))));
        let formula = Formula::Until { hold, goal, window: window(until.window), reward_bounds: Vec::new() };
        let plain = Self { atoms: [until.hold, until.goal].map(Query::clone).into(), formula };
        if until.negated { plain.negated() } else { plain }
    }

    pub fn reward_bounds(&self) -> &[RewardBound] {
        self.as_simple_until().map_or(&[], |until| until.reward_bounds)
    }
}

/// Follows a formula, state by state. It holds nothing of any one path, so one tracker serves a whole product.
pub struct Tracker<A = Automaton> {
    automaton: A,
    pub spending: Spending,
    /// For a single until: whether it is negated.
    negated_until: Option<bool>,
}

impl Tracker {
    /// For a formula that `PathFormula::monitored` gave. Letters are over its atoms.
    pub fn new(monitored: &PathFormula, spending: Spending) -> Result<Self> {
        let negated_until = monitored.as_simple_until().map(|until| until.negated);
        Ok(Self { automaton: Automaton::new(&monitored.formula)?, spending, negated_until })
    }
}

impl<'a> Tracker<&'a mut Automaton> {
    /// For a nested formula whose automaton is already in use.
    pub fn over(automaton: &'a mut Automaton) -> Self {
        Self { automaton, spending: Spending::default(), negated_until: None }
    }
}

impl<A: BorrowMut<Automaton>> Tracker<A> {
    pub fn automaton(&self) -> &Automaton {
        self.automaton.borrow()
    }

    /// The progress of a path before its first state.
    pub fn start(&self) -> Vec<i32> {
        [vec![self.automaton().start().0 as i32], self.spending.start()].concat()
    }

    /// The letter as the monitor is to see it: without the goal, unless the reward bounds are met.
    pub fn within_bounds(&self, letter: Letter, progress: &Progress) -> Letter {
        if self.spending.status(&progress[1..]).verdict == Some(true) { letter } else { letter & !GOAL }
    }

    /// Reads the state that a path has entered.
    pub fn enter(&mut self, letter: Letter, progress: &mut Progress) -> Status {
        let letter = self.within_bounds(letter, progress);
        progress[0] = self.automaton.borrow_mut().advance(automaton_state(progress), letter).0 as i32;
        self.status(progress)
    }

    /// What `enter` returned when it left this progress.
    pub fn status(&self, progress: &Progress) -> Status {
        let (automaton, reached) = (self.automaton(), automaton_state(progress));
        let Some(negated) = self.negated_until else {
            return Status { verdict: automaton.verdict(reached), fingerprint: automaton.fingerprint(reached) };
        };
        let Status { verdict: within, fingerprint } = self.spending.status(&progress[1..]);
        Status { verdict: automaton.verdict(reached).or((within == Some(false)).then_some(negated)), fingerprint }
    }

    /// As `Spending::pay`.
    pub fn leave(
        &self,
        model: &Model,
        state: &State,
        stay: f64,
        event: Option<EventId>,
        progress: &mut Progress,
    ) -> Result<()> {
        self.spending.pay(model, state, stay, event, &mut progress[1..])
    }
}

pub fn automaton_state(progress: &Progress) -> AutomatonState {
    AutomatonState(progress[0] as u32)
}
