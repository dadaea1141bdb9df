//! What a score, a bias or a context can read of a path, beside its state.

use rustc_hash::FxHashMap;

use crate::model::{Expr, Model, Type, VariableId};
use crate::property::monitor::Obligation;

/// An integer that an expression reads as a variable past the model's last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gauge {
    Steps,
    /// When a CTMC entered its state, from 0 to `FULL_TIME` at the job's horizon; 0 if there is none.
    Time,
    /// These two are the parts of the `MonitorDistance` that the first measure's monitor has once it has read the state.
    StatesLeft,
    Target,
}

impl Gauge {
    pub const ALL: [Self; 4] = [Self::Steps, Self::Time, Self::StatesLeft, Self::Target];
    pub const FULL_TIME: i32 = 1 << 20;

    pub fn expr(self, model: &Model) -> Expr {
        Expr::variable(VariableId::from(model.variables.len() + self as usize), Type::Int)
    }

    pub fn behind(id: VariableId, model: &Model) -> Option<Self> {
        Some(Self::ALL[id.index().checked_sub(model.variables.len())?])
    }
}

/// How far a state of an automaton is from satisfying its formula.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MonitorDistance {
    /// The fewest states that it must still read.
    pub states_left: i32,
    /// Numbers the set of states that would lower that count.
    pub target: i32,
}

/// The distance of each state of an automaton.
pub type MonitorDistances = FxHashMap<Obligation, MonitorDistance>;
