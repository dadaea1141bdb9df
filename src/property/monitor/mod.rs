//! Path formulas decided on the fly, with no trace kept.
//!
//! Both monitors work by progression: reading a state rewrites what the path still owes into what it owes from the next.

mod normal;
mod obligation;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::normal::{NormalForm, Stay};
pub use self::obligation::Obligation;
use super::{Formula, Window};
use crate::error::Result;
use crate::model::id;

/// The truth of each atom in one state, as bit `AtomId`.
pub type Letter = u32;

id!(
    /// What is left of a formula after some states of a path. It means something only to the automaton that gave it.
    AutomatonState
);

impl AutomatonState {
    const VIOLATED: Self = Self(0);
    const SATISFIED: Self = Self(1);
    const UNKNOWN: Self = Self(u32::MAX);
}

/// With more atoms than this, a row for each state would be mostly empty.
const MOST_DENSE_ATOMS: u32 = 6;

/// A deterministic automaton that is built as it is used. It counts bounds in steps, so in continuous time it serves only
/// formulas with no bounds.
pub struct Automaton {
    formula: NormalForm,
    start: AutomatonState,
    obligations: Vec<Obligation>,
    fingerprints: Vec<u32>,
    states: FxHashMap<Obligation, AutomatonState>,
    /// By state, then by letter; empty if there are many atoms.
    dense: Vec<AutomatonState>,
    sparse: FxHashMap<(AutomatonState, Letter), AutomatonState>,
}

impl Automaton {
    /// Refuses, by name, a formula that is neither safe nor co-safe, or has more atoms than a `Letter` has bits.
    pub fn new(formula: &Formula) -> Result<Self> {
        let mut automaton = Self {
            formula: NormalForm::new(formula)?,
            start: AutomatonState::UNKNOWN,
            obligations: Vec::new(),
            fingerprints: Vec::new(),
            states: FxHashMap::default(),
            dense: Vec::new(),
            sparse: FxHashMap::default(),
        };
        automaton.import(&Obligation::Settled(false));
        automaton.import(&Obligation::Settled(true));
        automaton.start = automaton.import(&automaton.formula.start());
        Ok(automaton)
    }

    /// Before the first state.
    pub fn start(&self) -> AutomatonState {
        self.start
    }

    /// Reads one letter. Settling is syntactic: `X true` is settled by the second state, not the first.
    #[inline]
    pub fn advance(&mut self, state: AutomatonState, letter: Letter) -> AutomatonState {
        let atoms = self.formula.atom_count;
        if atoms > MOST_DENSE_ATOMS {
            return self.advance_sparse(state, letter);
        }
        let slot = state.index() << atoms | (letter & ((1 << atoms) - 1)) as usize;
        if self.dense[slot] == AutomatonState::UNKNOWN {
            self.dense[slot] = self.progress(state, letter);
        }
        self.dense[slot]
    }

    fn advance_sparse(&mut self, state: AutomatonState, letter: Letter) -> AutomatonState {
        if let Some(&next) = self.sparse.get(&(state, letter)) {
            return next;
        }
        // Few states can still meet billions of letters.
        if self.sparse.len() >= 1 << 20 {
            self.sparse.clear();
        }
        let next = self.progress(state, letter);
        self.sparse.insert((state, letter), next);
        next
    }

    #[cold]
    fn progress(&mut self, state: AutomatonState, letter: Letter) -> AutomatonState {
        let next = self.formula.progress(&self.obligations[state.index()], Stay::step(letter));
        self.import(&next)
    }

    #[inline]
    pub fn verdict(&self, state: AutomatonState) -> Option<bool> {
        matches!(state, AutomatonState::VIOLATED | AutomatonState::SATISFIED)
            .then_some(state == AutomatonState::SATISFIED)
    }

    /// Whether all that is left is one until, whose window is not yet open in the next state of the path.
    pub fn is_waiting(&self, state: AutomatonState) -> bool {
        matches!(self.obligations[state.index()], Obligation::Owed(debt) if debt.opens.time() > 0.0)
    }

    /// The verdict on a path that is never settled: true for a safety formula, false for a co-safe one.
    pub fn verdict_in_the_limit(&self) -> bool {
        self.formula.holds_in_the_limit
    }

    /// The verdict on a path that goes on with this letter for ever.
    pub fn verdict_if_stuck(&self, state: AutomatonState, letter: Letter) -> bool {
        self.verdict_among(state, &[letter]) == Some(true)
    }

    /// The verdict on a path that goes on for ever through states with these letters alone, if that settles it.
    pub fn verdict_among(&self, state: AutomatonState, letters: &[Letter]) -> Option<bool> {
        self.formula.verdict_among(&self.obligations[state.index()], letters)
    }

    /// Equal for equal states of different automata, in every release.
    #[inline]
    pub fn fingerprint(&self, state: AutomatonState) -> u32 {
        self.fingerprints[state.index()]
    }

    pub fn state_count(&self) -> usize {
        self.obligations.len()
    }

    pub fn export(&self, state: AutomatonState) -> Obligation {
        self.obligations[state.index()].clone()
    }

    pub fn import(&mut self, obligation: &Obligation) -> AutomatonState {
        *self.states.entry(obligation.clone()).or_insert_with(|| {
            self.obligations.push(obligation.clone());
            self.fingerprints.push(obligation.fingerprint());
            if self.formula.atom_count <= MOST_DENSE_ATOMS {
                self.dense.resize(self.obligations.len() << self.formula.atom_count, AutomatonState::UNKNOWN);
            }
            AutomatonState::from(self.obligations.len() - 1)
        })
    }
}

/// The monitor of one path in continuous time, for a formula with nested bounds. An inner formula is tried at the start and
/// whenever a state is entered, and its bounds count from that moment. Cloning one allocates nothing.
#[derive(Clone, Debug)]
pub struct TimedMonitor {
    formula: Arc<NormalForm>,
    owed: Obligation,
}

impl TimedMonitor {
    /// Refuses what `Automaton::new` refuses.
    pub fn new(formula: &Formula) -> Result<Self> {
        let formula = Arc::new(NormalForm::new(formula)?);
        Ok(Self { owed: formula.start(), formula })
    }

    pub fn owed(&self) -> &Obligation {
        &self.owed
    }

    /// Reads a state that is held from `entered` to `left`, and gives the verdict once there is one. There always is one if
    /// `left` is infinite: the path is then absorbed, and `X` sees the same state.
    pub fn advance(&mut self, letter: Letter, entered: f64, left: f64) -> Option<bool> {
        if left == f64::INFINITY {
            return self.verdict_among(&[letter]);
        }
        self.owed = self.formula.progress(&self.owed, Stay { letter, entered, left, rewind: 0.0 });
        self.owed.verdict()
    }

    /// The verdict on a path that goes on for ever through states with these letters alone, if that settles it.
    pub fn verdict_among(&self, letters: &[Letter]) -> Option<bool> {
        self.formula.verdict_among(&self.owed, letters)
    }
}

impl Formula {
    /// Whether any until has a window other than `Window::ALWAYS`.
    pub fn has_bounds(&self) -> bool {
        match self {
            Self::Atom(_) => false,
            Self::Not(inner) | Self::Next(inner) => inner.has_bounds(),
            Self::And(left, right) | Self::Or(left, right) => left.has_bounds() || right.has_bounds(),
            Self::Until { hold, goal, window, .. } => {
                *window != Window::ALWAYS || hold.has_bounds() || goal.has_bounds()
            }
        }
    }

    /// A time, or number of steps, by which every path is decided; infinite if there is none. `X` counts as `step`.
    pub fn horizon(&self, step: f64) -> f64 {
        match self {
            Self::Atom(_) => 0.0,
            Self::Not(inner) => inner.horizon(step),
            Self::Next(inner) => step + inner.horizon(step),
            Self::And(left, right) | Self::Or(left, right) => left.horizon(step).max(right.horizon(step)),
            Self::Until { hold, goal, window, .. } => window.high + hold.horizon(step).max(goal.horizon(step)),
        }
    }
}
