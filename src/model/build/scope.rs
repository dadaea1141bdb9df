//! The names that a model offers to queries.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Parsed;
use super::resolve::{Lacks, Partial};
use crate::error::Result;
use crate::model::{Expr, Rewards};

/// Asking for something that needs a constant without a value gives that error.
#[derive(Debug, Default)]
pub struct Scope {
    /// Constants, formulas and variables.
    pub(super) values: FxHashMap<String, Partial>,
    pub(super) labels: FxHashMap<String, Partial>,
    pub(super) rewards: Vec<(Arc<Rewards>, Lacks)>,
    pub(in crate::model) parsed: Option<Arc<Parsed>>,
}

impl Scope {
    /// A constant, a formula or a variable.
    pub fn value(&self, name: &str) -> Option<Result<Expr>> {
        self.values.get(name).map(Partial::complete)
    }

    pub fn value_names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// A declared label; `"init"` and `"deadlock"` are the model's to give.
    pub fn label(&self, name: &str) -> Option<Result<Expr>> {
        self.labels.get(name).map(Partial::complete)
    }

    /// In the order of declaration.
    pub fn label_names(&self) -> Vec<String> {
        self.parsed.as_deref().map(Parsed::label_names).unwrap_or_default()
    }

    pub fn reward_names(&self) -> impl Iterator<Item = Option<&str>> {
        self.rewards.iter().map(|(rewards, _)| rewards.name.as_deref())
    }

    /// By position, from 0.
    pub fn rewards(&self, position: usize) -> Option<Result<Arc<Rewards>>> {
        self.rewards.get(position).map(|(rewards, lacks)| lacks.check().map(|()| rewards.clone()))
    }

    /// Each reward structure's name, and the structure or why it cannot be used.
    pub fn reward_structures(&self) -> Vec<(Option<String>, Result<Arc<Rewards>>)> {
        let structures = (0..).map_while(|position| self.rewards(position));
        self.reward_names().map(|name| name.map(String::from)).zip(structures).collect()
    }
}
