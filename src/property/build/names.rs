//! The expressions of a property, and the names in them.

use std::fmt::Display;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Declaration, PropertyFile};
use crate::error::{Error, Result};
use crate::model::build::lower::{Budget, Lower, Term, unknown_function};
use crate::model::build::{BUILT_IN_LABELS, Bindings, bound_value, lacks_value};
use crate::model::{BinaryOp, Expr, Model, Type, UnaryOp, Value};
use crate::property::{FilterOp, Query};
use crate::syntax::tree::{DefinitionKind, Node, NodeId, Span, Tree};

/// The terms of one property, with the properties and labels that it names written out.
const MOST_TERMS: usize = 2_000_000;

pub struct Builder<'a> {
    file: &'a PropertyFile,
    pub model: &'a Model,
    bindings: &'a Bindings,
    pub tree: &'a Tree,
    pub budget: Budget,
    constants: FxHashMap<&'a str, Value>,
    /// The definitions being expanded, each as the address of its text.
    expanding: FxHashSet<usize>,
}

impl<'a> Builder<'a> {
    pub fn new(file: &'a PropertyFile, model: &'a Model, bindings: &'a Bindings, tree: &'a Tree) -> Self {
        let (constants, expanding) = Default::default();
        Self { file, model, bindings, tree, budget: Budget::new(MOST_TERMS), constants, expanding }
    }

    /// A whole property: the one place where a range may stand.
    pub fn property(&mut self, root: NodeId) -> Result<Query> {
        match self.tree[root] {
            Node::Call(..) | Node::Operator(_) if self.is_query(root) => self.query_or_range(root),
            _ => self.lower(root),
        }
    }

    fn is_query(&self, id: NodeId) -> bool {
        !matches!(self.tree[id], Node::Call(name, _) if self.tree.text(name) != "filter")
    }

    fn query_or_range(&mut self, id: NodeId) -> Result<Query> {
        match &self.tree[id] {
            Node::Operator(operator) => self.operator(id, operator),
            Node::Call(name, arguments) => self.filter(*name, arguments),
            _ => unreachable!("only operators and filters are queries"),
        }
    }

    /// The value of an expression that may not depend on the state.
    pub fn constant(&mut self, id: NodeId, ty: Type, role: impl Display) -> Result<Value> {
        let query = self.lower_as(id, ty, &role)?;
        let mut varies = false;
        query.as_state().inspect(|expr| expr.visit_variables(&mut |_| varies = true));
        match query {
            Query::State(expr) if !varies => expr.eval(&[]).map_err(|fault| self.tree.error_in(id, fault.to_string())),
            _ => Err(self.tree.error_in(id, format!("{role} must be constant, but this depends on the state"))),
        }
    }

    pub fn declares(&self, name: &str) -> bool {
        self.file.values.contains_key(name) || self.model.scope.value(name).is_some()
    }

    fn value(&mut self, span: Span) -> Result<Query> {
        let (file, name) = (self.file, self.tree.text(span));
        match (file.values.get(name).map(|&position| &file.declarations[position]), self.model.scope.value(name)) {
            (None, Some(expr)) => expr.map(Query::State),
            (Some(declaration), None) => self.declared(span, declaration),
            (Some(declaration), Some(_)) => Err(also_in_model(declaration)),
            (None, None) => {
                let names = self.model.scope.value_names().chain(file.values.keys().map(String::as_str));
                let error = self.tree.error(span, format!("unknown name `{name}`"));
                Err(match self.model.scope.label(name).is_some() || file.labels.contains_key(name) {
                    true => error.with_help(format!("a label is written in quotes: \"{name}\"")),
                    false => error.suggesting(name, names.chain(["true", "false"])),
                })
            }
        }
    }

    /// A label, or else a property: Storm lets a property take the name of a label.
    fn quoted(&mut self, span: Span) -> Result<Query> {
        let (file, model, name) = (self.file, self.model, self.tree.text(span));
        match (file.labels.get(name).map(|&position| &file.declarations[position]), model.scope.label(name)) {
            (None, Some(expr)) => expr.map(Query::State),
            (Some(declaration), None) => self.declared(span, declaration),
            (Some(declaration), Some(_)) => Err(also_in_model(declaration)),
            _ if BUILT_IN_LABELS.contains(&name) => {
                let expr = if name == "init" { model.initial_predicate() } else { model.deadlock_predicate() };
                Ok(Query::State(expr))
            }
            _ if let Some(entry) = file.named.get(name).map(|&position| &file.entries[position]) => {
                let root = entry.root.clone()?;
                self.expand(span, &entry.tree, root, |this| this.lower(root))
            }
            _ => {
                let labels = model.scope.label_names();
                let names = labels.iter().chain(file.labels.keys()).chain(file.named.keys()).map(String::as_str);
                let error = self.tree.error(span, format!("unknown label \"{name}\""));
                Err(match self.declares(name) {
                    true => error.with_help(format!("`{name}` is no label: write it without quotes")),
                    false => error.suggesting(name, names.chain(BUILT_IN_LABELS)),
                })
            }
        }
    }

    fn declared(&mut self, used: Span, Declaration { tree, definition }: &'a Declaration) -> Result<Query> {
        let name = tree.text(definition.name);
        let ty = match (definition.kind, definition.value) {
            (DefinitionKind::Constant(ty), _) => Type::from(ty),
            (DefinitionKind::Label, Some(root)) => {
                return self.expand(used, tree, root, |this| this.lower_as(root, Type::Bool, "a label"));
            }
            (_, root) => {
                let root = root.expect("only a constant can be open");
                return self.expand(used, tree, root, |this| this.lower(root));
            }
        };
        let value =
            match (self.constants.get(name).copied().or(bound_value(self.bindings, name, ty)?), definition.value) {
                (Some(value), _) => value,
                (None, Some(root)) => {
                    let role = format_args!("the value of the {ty} constant `{name}`");
                    let value = self.expand(used, tree, root, |this| this.constant(root, ty, role))?;
                    if ty == Type::Real { Value::Real(value.as_real()) } else { value }
                }
                (None, None) => {
                    let (message, help) = lacks_value(name);
                    return Err(tree.error(definition.name, message).with_help(help));
                }
            };
        self.constants.insert(name, value);
        Ok(Query::literal(value))
    }

    /// Lowers the definition of a name, which may be in another source.
    fn expand<T>(
        &mut self,
        used: Span,
        tree: &'a Tree,
        root: NodeId,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let key = tree.text_of(root).as_ptr().addr();
        if !self.expanding.insert(key) {
            return Err(self.tree.error(used, format!("`{}` is defined in terms of itself", self.tree.text(used))));
        }
        let outer = std::mem::replace(&mut self.tree, tree);
        let result = lower(self);
        self.tree = outer;
        self.expanding.remove(&key);
        result
    }
}

fn also_in_model(Declaration { tree, definition }: &Declaration) -> Error {
    tree.error(definition.name, format!("`{}` is already declared in the model", tree.text(definition.name)))
}

impl<'a> Lower<'a> for Builder<'a> {
    type Term = Query;

    fn tree(&self) -> &'a Tree {
        self.tree
    }

    fn budget(&mut self) -> &mut Budget {
        &mut self.budget
    }

    fn leaf(&mut self, id: NodeId) -> Result<Query> {
        let tree = self.tree;
        match tree[id] {
            Node::Name => self.value(tree.span(id)),
            Node::Quoted(name) => self.quoted(name),
            Node::Quantified(quantifier, path) => self.quantified(quantifier, path),
            Node::Temporal(_) => Err(tree
                .error_in(id, "a path formula cannot stand here")
                .with_help("it belongs in an operator's brackets, as in `P=? [ F done ]`")),
            Node::Call(name, _) if !self.is_query(id) => Err(match tree.text(name) {
                "multi" => tree.unsupported(name, "multi-objective queries are not supported"),
                "quantile" => tree.unsupported(name, "quantile queries are not supported"),
                function => unknown_function(tree, name, function),
            }),
            _ => match self.query_or_range(id)? {
                Query::Filter(filter) if filter.op == FilterOp::Range => {
                    Err(tree.error_in(id, "a range is a pair of numbers, and cannot be part of an expression"))
                }
                query => Ok(query),
            },
        }
    }
}

impl Term for Query {
    fn literal(value: Value) -> Self {
        Self::State(Expr::literal(value))
    }

    fn unary(op: UnaryOp, operand: Self) -> Self {
        match operand {
            Self::State(expr) => Self::State(Expr::unary(op, expr)),
            Self::Unary(UnaryOp::Not, inner) if op == UnaryOp::Not => Arc::unwrap_or_clone(inner),
            operand => Self::Unary(op, Arc::new(operand)),
        }
    }

    fn binary(op: BinaryOp, left: Self, right: Self) -> Self {
        match (left, right) {
            (Self::State(left), Self::State(right)) => Self::State(Expr::binary(op, left, right)),
            (left, right) => Self::Binary(op, Arc::new(left), Arc::new(right)),
        }
    }

    fn conditional(test: Self, then: Self, otherwise: Self) -> Self {
        match (test, then, otherwise) {
            (Self::State(a), Self::State(b), Self::State(c)) => Self::State(Expr::conditional(a, b, c)),
            (a, b, c) => Self::Conditional(Arc::new(a), Arc::new(b), Arc::new(c)),
        }
    }

    fn ty(&self) -> Type {
        Query::ty(self)
    }

    fn extent(&self) -> (u32, u32) {
        self.as_state().map_or((0, 0), |expr| (expr.depth(), expr.size()))
    }
}
