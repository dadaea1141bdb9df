//! The flattened guarded-command IR, its construction, and the successor function that defines its meaning.

mod bounds;
pub mod build;
mod eval;
mod expr;
mod flat;
mod guard;
mod initial_set;
mod proofs;
mod rewards;
pub mod scheduler;
mod successors;
pub mod tabulated;
mod variant;

use std::sync::OnceLock;

pub use self::bounds::conditional_image;
pub use self::eval::Fault;
pub use self::expr::{BinaryOp, Expr, ExprKind, Type, UnaryOp, Value};
pub use self::guard::{RangeTest, SplitGuard};
pub use self::initial_set::InitialSet;
pub use self::proofs::Prover;
pub use self::rewards::{RewardItem, Rewards};
pub use self::successors::{BranchId, ChoiceIndex, Firing, SUM_TOLERANCE, Successors};
use crate::error::Origin;

/// Declares a typed position in a list.
macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl From<usize> for $name {
            fn from(index: usize) -> Self {
                Self(index as u32)
            }
        }
    };
}
pub(crate) use id;

id!(VariableId);
id!(ModuleId);
id!(ActionId);
id!(CommandId);
id!(EventId);

/// The values of all variables, by `VariableId`. A Boolean is 0 or 1.
pub type State = [i32];

/// The type of a model. Decide by its two properties, so that further types need no change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModelKind {
    /// A discrete-time Markov chain.
    Dtmc,
    /// A continuous-time Markov chain.
    Ctmc,
    /// A Markov decision process.
    Mdp,
}

impl ModelKind {
    /// Whether time is continuous, so that weights are rates.
    pub fn is_continuous(self) -> bool {
        self == Self::Ctmc
    }

    /// Whether a scheduler picks among the commands that are enabled.
    pub fn has_choices(self) -> bool {
        self == Self::Mdp
    }
}

/// What happens when an update takes a variable outside its declared range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum OutOfRange {
    /// The query fails, with the command and the state.
    #[default]
    Error,
    /// The variable takes the value, as long as that fits in 32 bits.
    Allow,
}

/// A model with values for its constants.
#[derive(Debug)]
pub struct Model {
    pub kind: ModelKind,
    /// Globals first, then each module's in file order.
    pub variables: Vec<Variable>,
    /// Names, by `ModuleId`.
    pub modules: Vec<String>,
    /// Names, by `ActionId`.
    pub actions: Vec<String>,
    pub commands: Vec<Command>,
    pub events: Vec<Event>,
    pub initial: Initial,
    /// Constants, formulas, labels and reward structures, for queries to refer to.
    pub scope: build::Scope,
    /// Filled on first use; start it empty.
    pub split_guards: OnceLock<Vec<SplitGuard>>,
    /// Likewise: the simulator's estimate of the steps, self-loops included, for each change of state.
    pub steps_per_move: OnceLock<f64>,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    /// `Bool` or `Int`.
    pub ty: Type,
    /// Inclusive; every state lies within. An unbounded integer has all of `i32`.
    pub low: i32,
    pub high: i32,
    /// Whether the declared range goes beyond `i32`. A path that does is an error.
    pub is_truncated: bool,
    /// `None` for a global.
    pub module: Option<ModuleId>,
}

impl Variable {
    pub fn is_unbounded(&self) -> bool {
        (self.low, self.high) == (i32::MIN, i32::MAX)
    }

    pub fn value(&self, stored: i32) -> Value {
        if self.ty == Type::Bool { Value::Bool(stored != 0) } else { Value::Int(stored.into()) }
    }
}

#[derive(Clone, Debug)]
pub struct Command {
    pub module: ModuleId,
    /// As written in the module, before a `system` block hides or renames it.
    pub action: Option<ActionId>,
    pub guard: Expr,
    /// Never empty.
    pub branches: Vec<Branch>,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub struct Branch {
    /// A probability or a rate; `Int` or `Real`. It is exactly zero where its terms cancel but for rounding.
    pub weight: Expr,
    /// The same before that correction, for showing and for recognising a model.
    pub written_weight: Expr,
    pub assignments: Vec<(VariableId, Expr)>,
}

/// Commands that may fire together: one enabled command from every party. An unlabelled command is an event by itself.
///
/// Parties write different variables. Under a `system` block one command may be in several events, and several events
/// may have one action.
#[derive(Clone, Debug)]
pub struct Event {
    /// The action that rewards see.
    pub action: Option<ActionId>,
    /// Neither this nor any party is empty.
    pub parties: Vec<Vec<CommandId>>,
}

#[derive(Clone, Debug)]
pub enum Initial {
    State(Vec<i32>),
    /// Every valuation within the ranges that satisfies the predicate. It may turn out to be one, or none.
    Set(Expr, Origin),
}

impl Model {
    pub fn variable(&self, id: VariableId) -> &Variable {
        &self.variables[id.index()]
    }

    pub fn command(&self, id: CommandId) -> &Command {
        &self.commands[id.index()]
    }

    pub fn event(&self, id: EventId) -> &Event {
        &self.events[id.index()]
    }

    pub fn variable_ids(&self) -> impl Iterator<Item = VariableId> + use<> {
        (0..self.variables.len()).map(VariableId::from)
    }

    /// Each variable's name and value.
    pub fn valuation(&self, state: &State) -> Vec<(String, Value)> {
        self.variables
            .iter()
            .zip(state)
            .map(|(variable, &stored)| (variable.name.clone(), variable.value(stored)))
            .collect()
    }

    /// `(x=1, done=false)`.
    pub fn describe_state(&self, state: &State) -> String {
        format!("({})", self.describe_values(self.variable_ids(), state))
    }

    fn describe_values(&self, ids: impl Iterator<Item = VariableId>, state: &State) -> String {
        let describe =
            |id: VariableId| format!("{}={}", self.variable(id).name, self.variable(id).value(state[id.index()]));
        ids.map(describe).collect::<Vec<_>>().join(", ")
    }

    /// A state for an error message. Of a large one, only the variables that `culprits` read are shown.
    pub fn describe_state_for(&self, culprits: &[&Expr], state: &State) -> String {
        const MOST_SHOWN_IN_FULL: usize = 24;
        let mut is_used = vec![false; self.variables.len()];
        for culprit in culprits {
            culprit.visit_variables(&mut |id| is_used.get_mut(id.index()).into_iter().for_each(|used| *used = true));
        }
        let others = is_used.iter().filter(|&&used| !used).count();
        if self.variables.len() <= MOST_SHOWN_IN_FULL || others < 2 {
            return self.describe_state(state);
        }
        match self.describe_values(self.variable_ids().filter(|id| is_used[id.index()]), state) {
            used if used.is_empty() => format!("(none of its {others} variables is used here)"),
            used => format!("({used}, and {others} other variables)"),
        }
    }

    /// The same, for an error in a command.
    pub fn describe_state_in(&self, command: &Command, state: &State) -> String {
        let assignments = || command.branches.iter().flat_map(|branch| &branch.assignments);
        let targets: Vec<_> = assignments().map(|(id, _)| Expr::variable(*id, self.variable(*id).ty)).collect();
        let weights = command.branches.iter().map(|branch| &branch.weight);
        let parts = weights.chain(assignments().map(|(_, value)| value)).chain(&targets).chain([&command.guard]);
        self.describe_state_for(&parts.collect::<Vec<_>>(), state)
    }

    /// The label `"init"`.
    pub fn initial_predicate(&self) -> Expr {
        match &self.initial {
            Initial::Set(predicate, _) => predicate.clone(),
            Initial::State(state) => Expr::all(self.variable_ids().zip(state).map(|(id, &stored)| {
                let variable = self.variable(id);
                Expr::binary(BinaryOp::Eq, Expr::variable(id, variable.ty), Expr::literal(variable.value(stored)))
            })),
        }
    }

    /// The label `"deadlock"`.
    pub fn deadlock_predicate(&self) -> Expr {
        let enabled = |id: &CommandId| {
            let command = self.command(*id);
            if !self.kind.is_continuous() {
                return command.guard.clone();
            }
            let positive = |branch: &Branch| Expr::binary(BinaryOp::Gt, branch.weight.clone(), Expr::int(0));
            Expr::all([command.guard.clone(), Expr::any(command.branches.iter().map(positive))])
        };
        let ready = |event: &Event| Expr::all(event.parties.iter().map(|party| Expr::any(party.iter().map(enabled))));
        Expr::unary(UnaryOp::Not, Expr::any(self.events.iter().map(ready)))
    }
}
