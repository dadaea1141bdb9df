//! From a syntax tree to the IR.

pub(super) mod cancellation;
mod compose;
mod constants;
mod flatten;
mod given;
pub mod lower;
mod modules;
mod ranges;
mod resolve;
mod scope;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use self::constants::{Bindings, OpenConstant, bound_value, lacks_value, parse_constant_values};
pub use self::flatten::declared_twice;
use self::flatten::flatten;
pub use self::given::Constants;
pub use self::scope::Scope;
use super::{Model, ModelKind, OutOfRange, Type};
use crate::error::{Error, Result, Source};
use crate::syntax::parse_model;
use crate::syntax::tree::{DefinitionKind, Domain, ModelSyntax, Node, NodeId, Tree};

pub const BUILT_IN_LABELS: [&str; 2] = ["init", "deadlock"];

#[derive(Debug)]
pub(super) struct Parsed {
    pub tree: Tree,
    pub syntax: ModelSyntax,
}

impl Parsed {
    fn label_names(&self) -> Vec<String> {
        let labels = self.syntax.definitions.iter().filter(|definition| definition.kind == DefinitionKind::Label);
        labels.map(|label| self.tree.text(label.name).into()).collect()
    }
}

/// A parsed model, whose constants may still be open.
#[derive(Clone)]
pub struct ModelFile {
    parsed: Arc<Parsed>,
    kind: ModelKind,
    out_of_range: OutOfRange,
}

/// What a model consists of, whatever the values of its constants.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    /// Name, and type or range as written.
    pub variables: Vec<(String, String)>,
    /// Name, and number of commands.
    pub modules: Vec<(String, usize)>,
    /// The names of the actions.
    pub actions: Vec<String>,
    /// The names of the labels.
    pub labels: Vec<String>,
    /// The name of each reward structure, if it has one.
    pub rewards: Vec<Option<String>>,
}

impl ModelFile {
    pub fn parse(source: Arc<Source>) -> Result<Self> {
        let (tree, syntax) = parse_model(source)?;
        if syntax.modules.is_empty() {
            return Err(Error::invalid(format!("{} has no module, and a model needs one", tree.source.name)));
        }
        let kind = match syntax.kinds[..] {
            [] => ModelKind::Mdp,
            [keyword] => match tree.text(keyword) {
                "dtmc" | "probabilistic" => ModelKind::Dtmc,
                "ctmc" | "stochastic" => ModelKind::Ctmc,
                _ => ModelKind::Mdp,
            },
            [_, second, ..] => return Err(tree.error(second, "the type of the model is given twice")),
        };
        Ok(Self { parsed: Arc::new(Parsed { tree, syntax }), kind, out_of_range: OutOfRange::default() })
    }

    pub fn kind(&self) -> ModelKind {
        self.kind
    }

    /// Overrides the type keyword, as PRISM's `-dtmc`, `-ctmc` and `-mdp` do.
    pub fn set_kind(&mut self, kind: ModelKind) {
        self.kind = kind;
    }

    /// Applies to the models that are built from now on.
    pub fn set_out_of_range(&mut self, out_of_range: OutOfRange) {
        self.out_of_range = out_of_range;
    }

    /// In the order of declaration.
    pub fn open_constants(&self) -> Vec<OpenConstant> {
        let Parsed { tree, syntax } = &*self.parsed;
        syntax.definitions.iter().filter_map(|definition| OpenConstant::of(tree, definition)).collect()
    }

    /// Each constant's name and type, and whether it is open, in the order of declaration.
    pub fn constants(&self) -> impl Iterator<Item = (&str, Type, bool)> {
        let Parsed { tree, syntax } = &*self.parsed;
        syntax.definitions.iter().filter_map(|definition| match definition.kind {
            DefinitionKind::Constant(ty) => Some((tree.text(definition.name), ty.into(), definition.value.is_none())),
            _ => None,
        })
    }

    /// Whether the file declares this constant with a value.
    pub fn defines_constant(&self, name: &str) -> bool {
        let Parsed { tree, syntax } = &*self.parsed;
        syntax.definitions.iter().any(|definition| definition.is_fixed_constant() && tree.text(definition.name) == name)
    }

    /// It needs no constants, and finds every error that does not depend on their values.
    pub fn outline(&self) -> Result<Outline> {
        let Parsed { tree, syntax } = &*self.parsed;
        let (model, _) = flatten(&self.parsed, self.kind, &Bindings::new())?;
        let instances = modules::instantiate(tree, syntax, &mut lower::Budget::new(usize::MAX))?;
        let globals = syntax.globals.iter().map(|variable| (variable, None));
        let locals =
            instances.iter().flat_map(|copy| copy.contents.variables.iter().map(move |local| (local, Some(copy))));
        let domains = globals.chain(locals).map(|(variable, instance)| match variable.domain {
            Domain::Bool => "bool".into(),
            Domain::Int => "int".into(),
            Domain::Range(low, high) => {
                format!("[{}..{}]", written(tree, low, instance), written(tree, high, instance))
            }
        });
        let commands = instances.iter().map(|instance| instance.contents.commands.len());
        Ok(Outline {
            variables: model.variables.into_iter().map(|variable| variable.name).zip(domains).collect(),
            modules: model.modules.into_iter().zip(commands).collect(),
            actions: model.actions,
            labels: model.scope.label_names(),
            rewards: model.scope.reward_names().map(|name| name.map(String::from)).collect(),
        })
    }

    /// A binding also overrides a constant that has a value in the file (a bias needs that). Two builds of one file have
    /// the same variables, commands, branches and events, by index.
    pub fn build(&self, bindings: &Bindings) -> Result<Model> {
        let (mut model, lacks) = flatten(&self.parsed, self.kind, bindings)?;
        lacks.check()?;
        if model.variables.is_empty() {
            let Parsed { tree, syntax } = &*self.parsed;
            return Err(tree.error(syntax.modules[0].name, "the model has no variable, and needs one"));
        }
        if self.out_of_range == OutOfRange::Allow {
            ranges::widen(&mut model);
        }
        cancellation::remove_residues(&mut model);
        Ok(model)
    }
}

/// The text of an expression, with a module's renaming applied.
fn written(tree: &Tree, root: NodeId, instance: Option<&modules::Instance<'_>>) -> String {
    let names = tree.descendants(root).filter(|id| matches!(tree[*id], Node::Name));
    let mut names: Vec<_> = names.map(|id| tree.span(id)).collect();
    names.sort_by_key(|name| name.start);
    let (mut text, mut rest) = (String::new(), tree.span(root));
    for name in names {
        text += &tree.source.text[rest.start as usize..name.start as usize];
        text += tree.text(instance.map_or(name, |instance| instance.renamed(tree, name)));
        rest.start = name.end;
    }
    text + tree.text(rest)
}
