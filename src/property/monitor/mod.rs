//! Path formulas decided on the fly, with no trace kept.

use super::Formula;
use crate::error::Result;
use crate::model::id;

/// The truth of each atom in one state, as bit `AtomId`.
pub type Letter = u32;

id!(
    /// What is left of a formula after some states. It means something only to the automaton that gave it.
    Stage
);

/// A deterministic automaton that is built as it is used. It counts bounds in steps, so in continuous time it serves only
/// formulas with no bounds.
pub struct Automaton {}

/// A stage in a form that any automaton for the same formula takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Obligation {}

impl Automaton {
    /// Refuses, by name, a formula that is neither safe nor co-safe, or has more atoms than a `Letter` has bits.
    pub fn new(_formula: &Formula) -> Result<Self> {
        todo!()
    }

    /// Before the first state.
    pub fn start(&self) -> Stage {
        todo!()
    }

    /// Reads one state. Settling is syntactic: `X true` is settled by the second state, not the first.
    pub fn advance(&mut self, _stage: Stage, _letter: Letter) -> Stage {
        todo!()
    }

    pub fn verdict(&self, _stage: Stage) -> Option<bool> {
        todo!()
    }

    /// The verdict on a path that is never settled: true for a safety formula, false for a co-safe one.
    pub fn verdict_in_the_limit(&self) -> bool {
        todo!()
    }

    /// The verdict on a path that goes on with this letter for ever.
    pub fn verdict_if_stuck(&mut self, _stage: Stage, _letter: Letter) -> bool {
        todo!()
    }

    /// Equal for equal stages of different automata, in every release.
    pub fn fingerprint(&self, _stage: Stage) -> u32 {
        todo!()
    }

    pub fn stage_count(&self) -> usize {
        todo!()
    }

    pub fn export(&self, _stage: Stage) -> Obligation {
        todo!()
    }

    pub fn import(&mut self, _obligation: &Obligation) -> Stage {
        todo!()
    }
}

/// The monitor of one path in continuous time, for a formula with nested bounds. An inner formula is tried at the start and
/// whenever a state is entered, and its bounds count from that moment.
#[derive(Clone, Debug)]
pub struct TimedMonitor {}

impl TimedMonitor {
    /// Refuses what `Automaton::new` refuses.
    pub fn new(_formula: &Formula) -> Result<Self> {
        todo!()
    }

    /// Reads a state that is held from `entered` to `left`, and gives the verdict once there is one. There always is one if
    /// `left` is infinite: the path is then absorbed, and `X` sees the same state.
    pub fn advance(&mut self, _letter: Letter, _entered: f64, _left: f64) -> Option<bool> {
        todo!()
    }

    /// The verdict on a path that goes on for ever through states with these letters alone, if that settles it.
    pub fn verdict_among(&self, _letters: &[Letter]) -> Option<bool> {
        todo!()
    }
}

impl Formula {
    /// Whether any until has a window other than `Window::ALWAYS`.
    pub fn has_bounds(&self) -> bool {
        todo!()
    }

    /// A time, or number of steps, by which every path is decided; infinite if there is none. `X` counts as `step`.
    pub fn horizon(&self, _step: f64) -> f64 {
        todo!()
    }
}
