//! Names to expressions: constants, formulas and variables, each worked out when first needed.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::constants::{Bindings, bound_value, lacks_value};
use super::lower::{Budget, Lower, Term, unknown_function};
use super::modules::Instance;
use crate::error::{Error, Origin, Phrase, Result};
use crate::model::{BinaryOp, Expr, Type, UnaryOp, Value, VariableId};
use crate::syntax::MOST_ERRORS;
use crate::syntax::tree::{Definition, DefinitionKind, Node, NodeId, Span, Tree};

/// Why a constant has no value. That is an error only where the value is needed.
#[derive(Debug)]
pub struct Lack {
    origin: Origin,
    message: String,
    help: Option<Phrase>,
}

/// The constants without a value that something depends on.
#[derive(Clone, Debug, Default)]
pub struct Lacks(Vec<Arc<Lack>>);

impl Lacks {
    pub fn merge(&mut self, other: Self) {
        for lack in other.0 {
            if self.0.len() < MOST_ERRORS && !self.0.iter().any(|known| Arc::ptr_eq(known, &lack)) {
                self.0.push(lack);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn check(&self) -> Result<()> {
        Error::all(self.0.iter().map(|lack| {
            let error = Error::at(&lack.origin, &lack.message);
            lack.help.iter().cloned().fold(error, Error::with_help)
        }))
    }
}

/// A typed expression, which may be evaluated only if nothing is lacking.
#[derive(Clone, Debug)]
pub struct Partial {
    pub expr: Expr,
    pub lacks: Lacks,
    /// Whether a variable is left in it.
    varies: bool,
}

impl Partial {
    fn lacking(ty: Type, lack: Lack) -> Self {
        // A stand-in that has the type, and that folding leaves alone.
        Self { expr: Expr::variable(VariableId(u32::MAX), ty), lacks: Lacks(vec![Arc::new(lack)]), varies: false }
    }

    fn from_parts<const N: usize>(expr: Expr, parts: [Self; N]) -> Self {
        let mut whole = Self { expr, lacks: Lacks::default(), varies: false };
        if whole.expr.as_literal().is_none() {
            for part in parts {
                whole.lacks.merge(part.lacks);
                whole.varies |= part.varies;
            }
        }
        whole
    }

    pub fn complete(&self) -> Result<Expr> {
        self.lacks.check().map(|()| self.expr.clone())
    }
}

impl Term for Partial {
    fn literal(value: Value) -> Self {
        Self::from_parts(Expr::literal(value), [])
    }

    fn unary(op: UnaryOp, operand: Self) -> Self {
        Self::from_parts(Expr::unary(op, operand.expr.clone()), [operand])
    }

    fn binary(op: BinaryOp, left: Self, right: Self) -> Self {
        Self::from_parts(Expr::binary(op, left.expr.clone(), right.expr.clone()), [left, right])
    }

    fn conditional(test: Self, then: Self, otherwise: Self) -> Self {
        let expr = Expr::conditional(test.expr.clone(), then.expr.clone(), otherwise.expr.clone());
        match test.expr.as_literal() {
            Some(Value::Bool(true)) => Self::from_parts(expr, [then]),
            Some(_) => Self::from_parts(expr, [otherwise]),
            None => Self::from_parts(expr, [test, then, otherwise]),
        }
    }

    fn ty(&self) -> Type {
        self.expr.ty()
    }

    fn extent(&self) -> (u32, u32) {
        (self.expr.depth(), self.expr.size())
    }
}

#[derive(Clone, Copy)]
pub enum Symbol<'a> {
    Variable(VariableId, Type),
    Defined(&'a Definition),
}

enum Progress {
    Started,
    Done(Partial),
    Failed(Arc<Error>),
}

pub struct Resolver<'a> {
    tree: &'a Tree,
    bindings: &'a Bindings,
    pub budget: Budget,
    symbols: FxHashMap<&'a str, Symbol<'a>>,
    /// The copy whose renaming applies to what is being lowered.
    instance: Option<&'a Instance<'a>>,
    known: FxHashMap<&'a str, Progress>,
    /// Formulas as the present copy sees them.
    known_in_copy: FxHashMap<&'a str, Progress>,
    /// The definitions under way, outermost first, and whether each is the present copy's.
    started: Vec<(&'a str, bool)>,
}

impl<'a> Resolver<'a> {
    pub fn new(tree: &'a Tree, bindings: &'a Bindings, budget: Budget) -> Self {
        let (symbols, known, known_in_copy, started) = Default::default();
        Self { tree, bindings, budget, symbols, instance: None, known, known_in_copy, started }
    }

    pub fn declare(&mut self, name: Span, symbol: Symbol<'a>) -> Result<()> {
        let text = self.tree.text(name);
        let earlier = match self.symbols.get(text) {
            None => {
                self.symbols.insert(text, symbol);
                return Ok(());
            }
            Some(Symbol::Variable(..)) => "variable",
            Some(Symbol::Defined(definition)) if definition.kind == DefinitionKind::Formula => "formula",
            Some(Symbol::Defined(_)) => "constant",
        };
        Err(self
            .tree
            .error(name, format!("`{text}` is already declared, as a {earlier}"))
            .with_help("the constants, formulas and variables of all modules share one set of names"))
    }

    /// Applies a module's renaming from now on.
    pub fn enter_module(&mut self, instance: Option<&'a Instance<'a>>) {
        self.instance = instance.filter(|instance| !instance.renaming.is_empty());
        self.known_in_copy = FxHashMap::default();
    }

    /// Where the name that stands for this one is written.
    pub fn renamed(&self, name: Span) -> Span {
        self.instance.map_or(name, |instance| instance.renamed(self.tree, name))
    }

    pub fn symbol(&self, name: Span) -> Result<Symbol<'a>> {
        let name = self.renamed(name);
        let text = self.tree.text(name);
        self.symbols.get(text).copied().ok_or_else(|| {
            let names = self.symbols.keys().copied().chain(["true", "false"]);
            self.tree.error(name, format!("unknown name `{text}`")).suggesting(text, names)
        })
    }

    pub fn lookup(&mut self, name: Span) -> Result<Partial> {
        let definition = match self.symbol(name)? {
            Symbol::Variable(id, ty) => {
                return Ok(Partial { expr: Expr::variable(id, ty), lacks: Lacks::default(), varies: true });
            }
            Symbol::Defined(definition) => definition,
        };
        let text = self.tree.text(definition.name);
        let in_copy = self.instance.is_some() && definition.kind == DefinitionKind::Formula;
        match self.progress(in_copy).get(text) {
            Some(Progress::Done(term)) => return Ok(term.clone()),
            Some(Progress::Failed(error)) => return Err(Error::clone(error)),
            Some(Progress::Started) => {
                return Err(self.tree.error(name, format!("`{text}` is defined in terms of itself")));
            }
            None => self.progress(in_copy).insert(text, Progress::Started),
        };
        let (outer, position) = (self.instance, self.started.len());
        self.started.push((text, in_copy));
        self.instance = outer.filter(|_| in_copy);
        let result = self.define(definition);
        self.instance = outer;
        match &result {
            Ok(term) => {
                self.started.pop();
                self.progress(in_copy).insert(text, Progress::Done(term.clone()));
            }
            // All the definitions that led to an error share it.
            Err(error) if position == 0 => {
                let error = Arc::new(error.clone());
                for (text, in_copy) in std::mem::take(&mut self.started) {
                    self.progress(in_copy).insert(text, Progress::Failed(error.clone()));
                }
            }
            Err(_) => {}
        }
        result
    }

    fn progress(&mut self, in_copy: bool) -> &mut FxHashMap<&'a str, Progress> {
        if in_copy { &mut self.known_in_copy } else { &mut self.known }
    }

    fn define(&mut self, definition: &Definition) -> Result<Partial> {
        let (tree, name) = (self.tree, self.tree.text(definition.name));
        let ty = match (definition.kind, definition.value) {
            (DefinitionKind::Constant(ty), _) => Type::from(ty),
            (_, value) => return self.lower(value.expect("only a constant can be open")),
        };
        if let Some(value) = bound_value(self.bindings, name, ty)? {
            return Ok(Partial::literal(value));
        }
        let Some(value) = definition.value else {
            let (message, help) = lacks_value(name);
            return Ok(Partial::lacking(ty, Lack { origin: tree.origin(definition.name), message, help: Some(help) }));
        };
        let term = self.constant(value, ty, format_args!("the value of the {ty} constant `{name}`"))?;
        Ok(if ty == Type::Real { Partial::unary(UnaryOp::ToReal, term) } else { term })
    }

    /// Lowers an expression that may read no variable. The result is a literal, or lacks something.
    pub fn constant(&mut self, id: NodeId, ty: Type, role: std::fmt::Arguments<'_>) -> Result<Partial> {
        let term = self.lower_as(id, ty, role)?;
        if term.varies {
            return Err(self.tree.error_in(id, format!("{role} must be constant, but this reads a variable")));
        }
        if term.expr.as_literal().is_some() {
            return Ok(term);
        }
        if !term.lacks.is_empty() {
            return Ok(Partial { expr: Expr::variable(VariableId(u32::MAX), term.ty()), ..term });
        }
        Ok(term.expr.eval(&[]).map_or_else(
            |fault| {
                let origin = self.tree.origin(self.tree.span(id));
                Partial::lacking(ty, Lack { origin, message: fault.to_string(), help: None })
            },
            Partial::literal,
        ))
    }
}

impl<'a> Lower<'a> for Resolver<'a> {
    type Term = Partial;

    fn tree(&self) -> &'a Tree {
        self.tree
    }

    fn budget(&mut self) -> &mut Budget {
        &mut self.budget
    }

    fn spelling(&self, span: Span) -> &'a str {
        self.tree.text(self.renamed(span))
    }

    fn leaf(&mut self, id: NodeId) -> Result<Partial> {
        match self.tree[id] {
            Node::Name => self.lookup(self.tree.span(id)),
            Node::Call(name, _) => Err(unknown_function(self.tree, self.renamed(name), self.spelling(name))),
            _ => Err(self.tree.error_in(id, "a label can be used only in properties").with_help("use a formula here")),
        }
    }
}
