//! Models that differ from a built one in their commands.

use std::sync::OnceLock;

use super::{Command, Model, Variable};

impl Model {
    /// A model with these commands in place of its own, one for one, and with more variables after its own. No query can be
    /// built against it.
    pub fn with_commands(&self, commands: Vec<Command>, more_variables: impl IntoIterator<Item = Variable>) -> Self {
        assert_eq!(commands.len(), self.commands.len(), "events refer to commands by position");
        Self {
            kind: self.kind,
            variables: self.variables.iter().cloned().chain(more_variables).collect(),
            modules: self.modules.clone(),
            actions: self.actions.clone(),
            commands,
            events: self.events.clone(),
            initial: self.initial.clone(),
            scope: Default::default(),
            split_guards: OnceLock::new(),
            steps_per_move: OnceLock::new(),
        }
    }
}
