//! Deterministic schedulers: which choice of an MDP is taken in which situation.
//!
//! Kept schedulers depend on every constant and every step of the hashes here, so these must never change.

mod features;
mod scores;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

pub use self::features::{Axis, AxisId, Features, InputId, ProgressInput, Strides, Sum, Summand};
pub use self::scores::{Alternatives, Enabled, GROUP, ScoreTables, Situations, TableId};
use super::{ChoiceIndex, EventId, State, Successors, VariableId};

/// What a scheduler may know when it chooses.
#[derive(Clone, Copy, Debug)]
pub struct Situation<'a> {
    pub state: &'a State,
    /// Steps taken so far.
    pub step: u64,
    /// How far the query has come, this state included: the fingerprint of the automaton's state for a nested formula,
    /// `spent_progress` for a reward-bounded one, and otherwise 0.
    pub progress: u32,
    /// `Scheduler::remember` over all earlier states, from 0.
    pub history: u32,
}

/// The part of a situation that a choice depends on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub variables: Vec<VariableId>,
    pub step: bool,
    pub progress: bool,
}

/// Choices for particular situations, by `View::key`. A choice beyond the last is ignored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub view: View,
    pub choices: FxHashMap<u64, u32>,
}

/// Asks the table first, and then the scores. Where both are silent, it hashes its identity with what it sees to pick
/// among the choices whose events have the highest rank.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scheduler {
    pub identity: u64,
    pub view: View,
    /// Whether the hash covers the views of all earlier states too.
    pub remembers: bool,
    /// By `EventId`; empty if all rank alike.
    pub ranks: Vec<u8>,
    pub table: Option<Table>,
    /// They read nothing that `view` leaves out.
    pub scores: Option<Arc<ScoreTables>>,
}

/// A bijection in which every input bit reaches every output bit.
#[inline(always)]
pub fn mix(mut x: u32) -> u32 {
    x = (x ^ (x >> 16)).wrapping_mul(0x7feb_352d);
    x = (x ^ (x >> 15)).wrapping_mul(0x846c_a68b);
    x ^ (x >> 16)
}

/// The inverse of `mix`.
fn unmix(mut x: u32) -> u32 {
    x = (x ^ (x >> 16)).wrapping_mul(0x4302_1123);
    x = (x ^ (x >> 15) ^ (x >> 30)).wrapping_mul(0x1d69_e2a5);
    x ^ (x >> 16)
}

/// One input of a view's two linear hashes.
#[derive(Clone, Copy)]
pub enum Term {
    Step,
    Progress,
    Variable(VariableId),
}

impl Term {
    /// The factors of this input in the low and the high hash.
    #[inline]
    pub fn factors(self) -> [u32; 2] {
        let position = match self {
            Self::Step => 1,
            Self::Progress => 2,
            Self::Variable(id) => id.0 + 3,
        };
        [mix(position << 1) | 1, mix(position << 1 | 1) | 1]
    }
}

/// Scales a reward spent to the whole number that `spent_progress` hashes.
pub const SPENT_RESOLUTION: f64 = 256.0;

/// The progress of a reward-bounded formula, from what has been spent on each bound before this state.
pub fn spent_progress(spent: impl IntoIterator<Item = f64>) -> u32 {
    let ticks = |amount: f64| (amount * SPENT_RESOLUTION + 0.5).floor() as i32 as u32;
    spent.into_iter().fold(0, |hash, amount| mix(hash.wrapping_add(ticks(amount))))
}

impl View {
    pub fn terms(&self) -> impl Iterator<Item = Term> {
        let context = [(self.step, Term::Step), (self.progress, Term::Progress)];
        let context = context.into_iter().filter_map(|(seen, term)| seen.then_some(term));
        context.chain(self.variables.iter().map(|id| Term::Variable(*id)))
    }

    /// Two wrapping sums of each input times its factor, side by side.
    pub fn key(&self, situation: &Situation) -> u64 {
        let (mut low, mut high) = (0u32, 0u32);
        for term in self.terms() {
            let input = match term {
                Term::Step => situation.step as u32,
                Term::Progress => situation.progress,
                Term::Variable(id) => situation.state[id.index()] as u32,
            };
            let [low_factor, high_factor] = term.factors();
            low = low.wrapping_add(input.wrapping_mul(low_factor));
            high = high.wrapping_add(input.wrapping_mul(high_factor));
        }
        u64::from(high) << 32 | u64::from(low)
    }
}

impl Scheduler {
    /// Whether any of its views passes a test.
    pub fn sees(&self, test: impl Fn(&View) -> bool) -> bool {
        test(&self.view) || self.table.as_ref().is_some_and(|table| test(&table.view))
    }

    /// Whether a step that changes no variable can change a later choice.
    pub fn counts_steps(&self) -> bool {
        self.remembers || self.sees(|view| view.step)
    }

    /// The `history` of the situation that follows this one.
    pub fn remember(&self, situation: &Situation) -> u32 {
        if self.remembers { mix(situation.history.wrapping_add(self.view.key(situation) as u32) ^ 1) } else { 0 }
    }

    /// The choice among those loaded in `successors`, or `None` in a deadlock.
    pub fn choose(&self, situation: &Situation, successors: &Successors) -> Option<ChoiceIndex> {
        self.choose_as(self.identity, situation, successors)
    }

    /// As `choose`, under another identity.
    pub fn choose_as(&self, identity: u64, situation: &Situation, successors: &Successors) -> Option<ChoiceIndex> {
        let count = successors.choice_count();
        if count <= 1 {
            return count.checked_sub(1);
        }
        let listed = self.table.as_ref().and_then(|table| table.choices.get(&table.view.key(situation)));
        if let Some(choice) = listed.map(|&choice| u64::from(choice)).filter(|&choice| choice < count) {
            return Some(choice);
        }
        if let Some(choice) = self.scores.as_ref().and_then(|scores| scores.choose(situation, successors)) {
            return Some(choice.min(count - 1));
        }
        let seen = (self.view.key(situation) as u32).wrapping_add(situation.history);
        let bits = mix(mix(seen.wrapping_add(identity as u32)) ^ (identity >> 32) as u32);
        let rank = |event: EventId| self.ranks.get(event.index()).copied().unwrap_or(0);
        let best = successors.events().map(|(event, _)| rank(event)).max()?;
        let eligible = successors.events().filter(|(event, _)| rank(*event) == best);
        let eligible = eligible.fold(0u64, |sum, (_, choices)| sum.saturating_add(choices));
        let (mut wanted, mut skipped) = (((u128::from(bits) * u128::from(eligible)) >> 32) as u64, 0u64);
        for (event, choices) in successors.events() {
            if rank(event) == best {
                if wanted < choices {
                    break;
                }
                wanted -= choices;
            }
            skipped = skipped.saturating_add(choices);
        }
        Some(skipped.saturating_add(wanted).min(count - 1))
    }
}
