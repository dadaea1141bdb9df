//! From a syntax tree to typed queries.

mod names;
mod operator;
mod path;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use self::names::Builder;
use super::{Property, Query};
use crate::error::{Error, Origin, Result, Source};
use crate::model::build::{BUILT_IN_LABELS, Bindings, OpenConstant, declared_twice};
use crate::model::{Expr, Model};
use crate::syntax::tree::{Definition, DefinitionKind, Node, NodeId, Tree};
use crate::syntax::{PropertiesSyntax, parse_properties};

/// Parsed properties, with the constants and labels declared beside them.
#[derive(Clone, Default)]
pub struct PropertyFile {
    entries: Vec<Entry>,
    /// The positions of the properties that have names.
    named: FxHashMap<String, usize>,
    declarations: Vec<Declaration>,
    /// Positions among the declarations: of constants and formulas, and of labels.
    values: FxHashMap<String, usize>,
    labels: FxHashMap<String, usize>,
}

/// One property as written.
#[derive(Clone)]
pub struct Entry {
    pub name: Option<String>,
    /// Without its name, and on one line.
    pub text: String,
    pub origin: Origin,
    tree: Arc<Tree>,
    root: Result<NodeId>,
}

#[derive(Clone)]
struct Declaration {
    tree: Arc<Tree>,
    definition: Definition,
}

impl PropertyFile {
    /// Appends the contents of a text. Returns the positions of the properties that it added. A property
    /// with a syntax error is still added where its end can be found, and fails in `build`.
    pub fn add(&mut self, source: Arc<Source>) -> Result<Range<usize>> {
        let PropertiesSyntax { tree, definitions, properties } = parse_properties(source)?;
        let (tree, first) = (Arc::new(tree), self.entries.len());
        for definition in definitions {
            let name = tree.text(definition.name);
            let is_label = definition.kind == DefinitionKind::Label;
            if is_label && (BUILT_IN_LABELS.contains(&name) || self.labels.contains_key(name)) {
                return Err(declared_twice(&tree, "label", definition.name));
            }
            if !is_label && self.values.contains_key(name) {
                return Err(tree.error(definition.name, format!("`{name}` is declared twice")));
            }
            let positions = if is_label { &mut self.labels } else { &mut self.values };
            positions.insert(name.into(), self.declarations.len());
            self.declarations.push(Declaration { tree: tree.clone(), definition });
        }
        for property in properties {
            let (name, mut root) = (property.name.map(|name| tree.text(name).to_owned()), property.root);
            if let (Some(name), Some(span)) = (&name, property.name)
                && *self.named.entry(name.clone()).or_insert(self.entries.len()) != self.entries.len()
            {
                root = Err(declared_twice(&tree, "property", span));
            }
            let origin = tree.origin(property.span);
            self.entries.push(Entry { name, text: property.text, origin, tree: tree.clone(), root });
        }
        Ok(first..self.entries.len())
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn open_constants(&self) -> Vec<OpenConstant> {
        self.declarations.iter().filter_map(Declaration::as_open_constant).collect()
    }

    /// Whether the file declares this constant with a value.
    pub fn defines_constant(&self, name: &str) -> bool {
        self.values.get(name).is_some_and(|&position| self.declarations[position].definition.is_fixed_constant())
    }

    /// Whether a property or a declaration has this name in it.
    pub fn mentions(&self, name: &str) -> bool {
        let mut bodies =
            self.entries.iter().filter_map(Entry::body).chain(self.declarations.iter().filter_map(Declaration::body));
        bodies.any(|(tree, root)| {
            tree.descendants(root).any(|id| matches!(tree[id], Node::Name) && tree.text_of(id) == name)
        })
    }

    /// This file's open constants that a property uses, directly or not.
    pub fn constants_used(&self, position: usize) -> Vec<OpenConstant> {
        let (mut properties, mut declarations) = (FxHashSet::from_iter([position]), std::collections::BTreeSet::new());
        let mut pending = Vec::from_iter(self.entries[position].body());
        while let Some((tree, root)) = pending.pop() {
            for id in tree.descendants(root) {
                let (declaration, property) = match tree[id] {
                    Node::Name => (self.values.get(tree.text_of(id)), None),
                    Node::Quoted(name) => (self.labels.get(tree.text(name)), self.named.get(tree.text(name))),
                    _ => continue,
                };
                match (declaration, property) {
                    (Some(&used), _) if declarations.insert(used) => pending.extend(self.declarations[used].body()),
                    (None, Some(&used)) if properties.insert(used) => pending.extend(self.entries[used].body()),
                    _ => {}
                }
            }
        }
        declarations.into_iter().filter_map(|used| self.declarations[used].as_open_constant()).collect()
    }

    pub fn build(&self, position: usize, model: &Model, bindings: &Bindings) -> Result<Property> {
        let entry = &self.entries[position];
        let query = Builder::new(self, model, bindings, &entry.tree).property(entry.root.clone()?)?;
        Ok(Property { query, origin: entry.origin.clone() })
    }

    /// An expression over the state, of any type, such as a score for splitting. It may use labels.
    pub fn expression(&self, source: Arc<Source>, model: &Model, bindings: &Bindings) -> Result<Expr> {
        let whole = Origin { span: 0..source.text.len(), source: source.clone() };
        let PropertiesSyntax { tree, definitions, properties } = parse_properties(source)?;
        let roots = properties.into_iter().map(|property| property.root).collect::<Result<Vec<_>>>()?;
        let ([root], []) = (&roots[..], &definitions[..]) else {
            return Err(Error::at(&whole, "expected one expression"));
        };
        match Builder::new(self, model, bindings, &tree).property(*root)? {
            Query::State(expr) => Ok(expr),
            _ => Err(Error::at(&whole, "expected an expression over the state, without operators or filters")),
        }
    }
}

impl Entry {
    fn body(&self) -> Option<(&Tree, NodeId)> {
        Some((&self.tree, *self.root.as_ref().ok()?))
    }
}

impl Declaration {
    fn body(&self) -> Option<(&Tree, NodeId)> {
        Some((&self.tree, self.definition.value?))
    }

    fn as_open_constant(&self) -> Option<OpenConstant> {
        OpenConstant::of(&self.tree, &self.definition)
    }
}
