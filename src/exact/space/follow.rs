//! What a product keeps track of beside the model's state. Each kind stores what held before the state was entered.

use crate::error::Result;
use crate::model::scheduler::spent_progress;
use crate::model::{ActionId, BinaryOp, Model, State};
use crate::property::RewardBound;
use crate::property::monitor::{Automaton, AutomatonState, Letter};

pub enum Follow<'a> {
    /// Nothing but whether a state is one after which nothing matters.
    Until(&'a dyn Fn(&State) -> Result<bool>),
    /// A path formula, until it is settled.
    Formula {
        automaton: &'a mut Automaton,
        letter: &'a dyn Fn(&State) -> Result<Letter>,
        /// Whether a scheduler sees the automaton state as its progress.
        shown: bool,
    },
    /// The reward spent on each bound. No reward may be negative.
    Spending {
        bounds: &'a [RewardBound],
        /// Whether a scheduler looks at the amounts, even when they have stopped mattering to the bounds.
        shown: bool,
    },
}

/// What is known on entering a state.
#[derive(Default)]
pub struct Status {
    /// `true` if the formula holds, or all bounds do; `false` if that can never be.
    pub verdict: Option<bool>,
    /// Whether nothing later matters.
    pub settled: bool,
    pub progress: u32,
}

fn amount(halves: &[i32]) -> f64 {
    f64::from_bits(u64::from(halves[0] as u32) << 32 | u64::from(halves[1] as u32))
}

fn halves(amount: f64) -> [i32; 2] {
    [(amount.to_bits() >> 32) as i32, amount.to_bits() as i32]
}

fn is_ceiling(bound: &RewardBound) -> bool {
    matches!(bound.threshold.comparison, BinaryOp::Lt | BinaryOp::Le)
}

/// Three times 0.1 is meant to be 0.3.
fn is_met(bound: &RewardBound, spent: f64) -> bool {
    let limit = bound.threshold.bound;
    bound.threshold.holds(if (spent - limit).abs() <= 1e-12 * limit.abs() { limit } else { spent })
}

impl Follow<'_> {
    /// What is kept at the start of a path.
    pub fn start(&self) -> Vec<i32> {
        match self {
            Self::Until(_) => Vec::new(),
            Self::Formula { automaton, .. } => vec![automaton.start().0 as i32],
            Self::Spending { bounds, .. } => halves(0.0).repeat(bounds.len()),
        }
    }

    /// A rough figure for the memory held.
    pub fn bytes(&self) -> u64 {
        if let Self::Formula { automaton, .. } = self { 512 * automaton.state_count() as u64 } else { 0 }
    }

    pub fn enter(&mut self, state: &State, kept: &mut [i32]) -> Result<Status> {
        Ok(match self {
            Self::Until(stops) => Status { settled: stops(state)?, ..Status::default() },
            Self::Formula { automaton, letter, shown } => {
                let current = automaton.advance(AutomatonState(kept[0] as u32), letter(state)?);
                kept[0] = current.0 as i32;
                let (verdict, progress) = (automaton.verdict(current), automaton.fingerprint(current));
                Status { verdict, settled: verdict.is_some(), progress: if *shown { progress } else { 0 } }
            }
            Self::Spending { bounds, .. } => {
                let spent = kept.chunks(2).map(amount);
                let mut unmet = bounds.iter().zip(spent.clone()).filter(|&(bound, spent)| !is_met(bound, spent));
                let all_met = unmet.clone().next().is_none();
                let overspent = unmet.any(|(bound, _)| is_ceiling(bound));
                let verdict = (all_met || overspent).then_some(all_met);
                Status { verdict, settled: overspent, progress: spent_progress(spent) }
            }
        })
    }

    /// Takes a step by an event with this action, or by the loop of a deadlock.
    pub fn leave(&self, model: &Model, state: &State, event: Option<Option<ActionId>>, kept: &mut [i32]) -> Result<()> {
        let Self::Spending { bounds, shown } = self else { return Ok(()) };
        for (bound, kept) in bounds.iter().zip(kept.chunks_mut(2)) {
            let fired = event.map_or(Ok(0.0), |action| bound.rewards.of_transition(model, state, action))?;
            let spent = amount(kept) + bound.rewards.of_state(model, state)? + fired;
            let is_past = is_met(bound, spent) != is_ceiling(bound);
            kept.copy_from_slice(&halves(if is_past && !shown { f64::INFINITY } else { spent }));
        }
        Ok(())
    }
}
