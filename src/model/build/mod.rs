//! From a syntax tree to the IR.

use std::sync::Arc;

use super::{Model, ModelKind, Type, Value};
use crate::error::{Result, Source};

/// Values for open constants, of the model and of the property file alike. Each user ignores the names it does not declare.
pub type Bindings = Vec<(String, Value)>;

#[derive(Clone, Debug)]
pub struct OpenConstant {
    pub name: String,
    pub ty: Type,
}

/// A parsed model, whose constants may still be open.
pub struct ModelFile {}

/// The names that a model offers to queries.
#[derive(Debug, Default)]
pub struct Scope {}

impl Scope {
    pub fn label_names(&self) -> Vec<String> {
        todo!()
    }

    /// Each reward structure's name, and the structure or why it cannot be used.
    pub fn reward_structures(&self) -> Vec<(Option<String>, Result<Arc<super::Rewards>>)> {
        todo!()
    }
}

impl ModelFile {
    pub fn parse(_source: Arc<Source>) -> Result<Self> {
        todo!()
    }

    pub fn kind(&self) -> ModelKind {
        todo!()
    }

    /// Overrides the type keyword, as PRISM's `-dtmc`, `-ctmc` and `-mdp` do.
    pub fn set_kind(&mut self, _kind: ModelKind) {
        todo!()
    }

    /// In the order of declaration.
    pub fn open_constants(&self) -> Vec<OpenConstant> {
        todo!()
    }

    /// Whether the file declares this constant with a value.
    pub fn defines_constant(&self, _name: &str) -> bool {
        todo!()
    }

    /// What `refract info` shows; it needs no constants.
    pub fn outline(&self) -> Result<Outline> {
        todo!()
    }

    /// A binding also overrides a constant that has a value in the file (`--bias` needs that; the command line refuses it
    /// for `--const`). Two builds of one file have the same variables, commands, branches and events, by index.
    pub fn build(&self, _bindings: &Bindings) -> Result<Model> {
        todo!()
    }
}

pub struct Outline {
    /// Name, and type or range as written.
    pub variables: Vec<(String, String)>,
    /// Name, and number of commands.
    pub modules: Vec<(String, usize)>,
    pub actions: Vec<String>,
    pub labels: Vec<String>,
    pub rewards: Vec<Option<String>>,
}

/// The values that the text after `NAME=` in `--const` stands for: one, or those of a range.
pub fn parse_constant_values(_constant: &OpenConstant, _text: &str) -> Result<Vec<Value>> {
    todo!()
}
