//! Modules, each as the written module that it copies and the names that it replaces.

use rustc_hash::{FxHashMap, FxHashSet};

use super::lower::Budget;
use crate::error::{Error, Result};
use crate::syntax::MOST_ERRORS;
use crate::syntax::tree::{Contents, DefinitionKind, ModelSyntax, ModuleBody, Node, NodeId, Span, Tree};

const MOST_MODULES: usize = 100_000;

/// Each replaced name, and where its replacement is written.
pub type Renaming<'a> = FxHashMap<&'a str, Span>;

pub struct Instance<'a> {
    pub name: Span,
    pub contents: &'a Contents,
    pub renaming: Renaming<'a>,
    /// The position of the written module.
    root: usize,
}

impl Instance<'_> {
    /// Where the name that stands for this one in the copy is written.
    pub fn renamed(&self, tree: &Tree, name: Span) -> Span {
        self.renaming.get(tree.text(name)).copied().unwrap_or(name)
    }
}

/// The modules in file order.
pub fn instantiate<'a>(tree: &'a Tree, syntax: &'a ModelSyntax, budget: &mut Budget) -> Result<Vec<Instance<'a>>> {
    if let Some(module) = syntax.modules.get(MOST_MODULES) {
        return Err(tree.error(module.name, format!("the model has more than the limit of {MOST_MODULES} modules")));
    }
    let formulas = syntax.definitions.iter().filter(|definition| definition.kind == DefinitionKind::Formula);
    let mut copier = Copier {
        tree,
        syntax,
        positions: FxHashMap::default(),
        formulas: formulas.filter_map(|formula| Some((tree.text(formula.name), formula.value?))).collect(),
        names_used: FxHashMap::default(),
        instances: syntax.modules.iter().map(|_| None).collect(),
        visited: vec![false; syntax.modules.len()],
    };
    for (position, module) in syntax.modules.iter().enumerate() {
        if copier.positions.insert(tree.text(module.name), position).is_some() {
            return Err(tree.error(module.name, format!("module `{}` is declared twice", tree.text(module.name))));
        }
    }
    let errors = (0..syntax.modules.len()).filter_map(|position| copier.instantiate(position).err());
    Error::all(errors.take(MOST_ERRORS))?;
    let instances: Vec<_> = copier.instances.into_iter().flatten().collect();
    for instance in &instances {
        budget.spend(instance.contents.variables.len() + instance.contents.commands.len(), tree, instance.name)?;
    }
    Ok(instances)
}

struct Copier<'a> {
    tree: &'a Tree,
    syntax: &'a ModelSyntax,
    positions: FxHashMap<&'a str, usize>,
    formulas: FxHashMap<&'a str, NodeId>,
    /// By the position of a written module.
    names_used: FxHashMap<usize, FxHashSet<&'a str>>,
    instances: Vec<Option<Instance<'a>>>,
    visited: Vec<bool>,
}

impl<'a> Copier<'a> {
    /// Follows the chain of bases down to a module that is ready, and copies back up.
    fn instantiate(&mut self, mut position: usize) -> Result<()> {
        let (tree, mut chain) = (self.tree, Vec::new());
        while !std::mem::replace(&mut self.visited[position], true) {
            let module = &self.syntax.modules[position];
            match &module.body {
                ModuleBody::Written(contents) => {
                    let renaming = Renaming::default();
                    self.instances[position] = Some(Instance { name: module.name, contents, renaming, root: position });
                }
                ModuleBody::Renamed { base, pairs } => {
                    chain.push((position, pairs));
                    let name = tree.text(*base);
                    position = *self.positions.get(name).ok_or_else(|| {
                        tree.error(*base, format!("unknown module `{name}`"))
                            .suggesting(name, self.positions.keys().copied())
                    })?;
                }
            }
        }
        if chain.iter().any(|(link, _)| *link == position) {
            let name = self.syntax.modules[position].name;
            return Err(tree.error(name, format!("module `{}` is a copy of itself", tree.text(name))));
        }
        for (copy, pairs) in chain.into_iter().rev() {
            self.instances[copy] = self.copy(position, self.syntax.modules[copy].name, pairs)?;
            position = copy;
        }
        Ok(())
    }

    /// `None` if the base has an error of its own.
    fn copy(&mut self, base: usize, name: Span, pairs: &[(Span, Span)]) -> Result<Option<Instance<'a>>> {
        let tree = self.tree;
        let Some(base) = &self.instances[base] else { return Ok(None) };
        let mut renaming = Renaming::default();
        for &(from, to) in pairs {
            if let Some(formula) = [from, to].into_iter().find(|side| self.formulas.contains_key(tree.text(*side))) {
                let error =
                    tree.error(formula, format!("formula `{}` cannot be part of a renaming", tree.text(formula)));
                return Err(error.with_help("formulas are expanded first: rename the names inside it"));
            }
            if renaming.insert(tree.text(from), to).is_some() {
                return Err(tree.error(from, format!("`{}` is renamed twice", tree.text(from))));
            }
        }
        let variables = base.contents.variables.iter().map(|variable| tree.text(base.renamed(tree, variable.name)));
        let kept: Vec<_> = variables.filter(|variable| !renaming.contains_key(variable)).collect();
        if !kept.is_empty() {
            let (copy, base, kept) = (tree.text(name), tree.text(base.name), kept.join("`, `"));
            return Err(tree
                .error(name, format!("module `{copy}` must rename every variable of `{base}`, and leaves `{kept}`")));
        }
        if !base.renaming.is_empty() {
            // Keeping only the names that matter stops the renamings from growing along a chain of copies.
            let used =
                self.names_used.entry(base.root).or_insert_with(|| names_used(tree, base.contents, &self.formulas));
            let twice = base.renaming.iter().map(|(from, to)| (*from, *renaming.get(tree.text(*to)).unwrap_or(to)));
            let once = renaming.iter().map(|(from, to)| (*from, *to));
            renaming = once.chain(twice).filter(|(from, _)| used.contains(from)).collect();
        }
        Ok(Some(Instance { name, contents: base.contents, renaming, root: base.root }))
    }
}

/// Every name in a module, and in the formulas that it uses.
fn names_used<'a>(tree: &'a Tree, contents: &Contents, formulas: &FxHashMap<&str, NodeId>) -> FxHashSet<&'a str> {
    let mut names: FxHashSet<_> = contents.variables.iter().map(|variable| tree.text(variable.name)).collect();
    for command in &contents.commands {
        let targets = command.branches.iter().flat_map(|branch| &branch.assignments).map(|(target, _)| *target);
        names.extend(targets.chain(command.action).map(|name| tree.text(name)));
    }
    let mut pending = contents.expressions();
    while let Some(root) = pending.pop() {
        for id in tree.descendants(root) {
            let name = match tree[id] {
                Node::Name => tree.text_of(id),
                Node::Call(function, _) => tree.text(function),
                _ => continue,
            };
            if names.insert(name) {
                pending.extend(formulas.get(name));
            }
        }
    }
    names
}
