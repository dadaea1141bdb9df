//! The type rules of expressions, shared by models and properties.

use std::fmt;

use crate::error::{Error, Result};
use crate::model::{BinaryOp, Type, UnaryOp, Value};
use crate::syntax::FUNCTIONS;
use crate::syntax::tree::{Infix, Node, NodeId, Span, Tree, TypeName};

/// Everything that walks an expression recurses, so its depth is limited. A sum is as deep as it is long.
pub const MOST_DEPTH: u32 = 25_000;
/// The terms of one expression, with formulas written out.
pub const MOST_SIZE: u32 = 5_000_000;

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Real => "double",
        })
    }
}

impl From<TypeName> for Type {
    fn from(name: TypeName) -> Self {
        match name {
            TypeName::Bool => Self::Bool,
            TypeName::Int => Self::Int,
            TypeName::Double => Self::Real,
        }
    }
}

impl Type {
    /// Whether a value of type `other` may stand where this type is wanted.
    pub(crate) fn accepts(self, other: Self) -> bool {
        self == other || (self, other) == (Self::Real, Self::Int)
    }

    fn with_article(self) -> String {
        format!("{} {self}", if self == Self::Int { "an" } else { "a" })
    }
}

/// What expressions are lowered to. The constructors may trust their caller on types.
pub trait Term: Sized {
    fn literal(value: Value) -> Self;
    fn unary(op: UnaryOp, operand: Self) -> Self;
    fn binary(op: BinaryOp, left: Self, right: Self) -> Self;
    fn conditional(test: Self, then: Self, otherwise: Self) -> Self;
    fn ty(&self) -> Type;
    /// The depth and the size of the expression over the state that this is, if it is one.
    fn extent(&self) -> (u32, u32);
}

/// Limits on recursion and on work, so that no input overflows the stack or runs for long.
pub struct Budget {
    depth: u32,
    spent: usize,
    most: usize,
}

impl Budget {
    pub fn new(most: usize) -> Self {
        Self { depth: 0, spent: 0, most }
    }

    pub fn spend(&mut self, amount: usize, tree: &Tree, span: Span) -> Result<()> {
        self.spent = self.spent.saturating_add(amount);
        if self.is_exhausted() {
            return Err(tree.error(span, format!("the input expands to more than the limit of {} terms", self.most)));
        }
        Ok(())
    }

    pub fn is_exhausted(&self) -> bool {
        self.spent > self.most
    }

    /// To be followed by `leave` if it succeeds.
    pub fn enter(&mut self, tree: &Tree, span: Span) -> Result<()> {
        self.spend(1, tree, span)?;
        if self.depth >= MOST_DEPTH {
            return Err(too_deep(tree, span));
        }
        self.depth += 1;
        Ok(())
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }
}

#[cold]
fn too_deep(tree: &Tree, span: Span) -> Error {
    tree.error(span, format!("this is nested or chained more deeply than the limit of {MOST_DEPTH} levels"))
        .with_help("group the terms of a long sum in parentheses")
}

pub trait Lower<'a> {
    type Term: Term;

    /// The tree that the nodes now being lowered belong to.
    fn tree(&self) -> &'a Tree;
    fn budget(&mut self) -> &mut Budget;
    /// A name, a label, an operator of the property language, or a call of what is no arithmetic function.
    fn leaf(&mut self, id: NodeId) -> Result<Self::Term>;

    /// A name, after renaming.
    fn spelling(&self, span: Span) -> &'a str {
        self.tree().text(span)
    }

    fn lower(&mut self, id: NodeId) -> Result<Self::Term> {
        let tree = self.tree();
        self.budget().enter(tree, tree.span(id))?;
        let term = self.lower_node(id);
        self.budget().leave();
        let term = term?;
        match term.extent() {
            (depth, _) if depth > MOST_DEPTH => Err(too_deep(tree, tree.span(id))),
            (_, size) if size > MOST_SIZE => {
                Err(tree.error_in(id, format!("this expands to more than the limit of {MOST_SIZE} terms")))
            }
            _ => Ok(term),
        }
    }

    /// Lowers an expression that `wanted` must accept. `role` says what it is for.
    fn lower_as(&mut self, id: NodeId, wanted: Type, role: impl fmt::Display) -> Result<Self::Term> {
        let term = self.lower(id)?;
        if wanted.accepts(term.ty()) { Ok(term) } else { Err(mismatch(self.tree(), id, wanted, term.ty(), &role)) }
    }

    fn lower_node(&mut self, id: NodeId) -> Result<Self::Term> {
        let tree = self.tree();
        Ok(match tree[id] {
            Node::Bool(value) => Term::literal(Value::Bool(value)),
            Node::Integer | Node::Decimal => Term::literal(number(tree, id)?),
            Node::Not(inner) => Term::unary(UnaryOp::Not, self.lower_as(inner, Type::Bool, "the operand of `!`")?),

            Node::Minus(inner) => Term::unary(UnaryOp::Neg, self.lower_as(inner, Type::Real, "the operand of `-`")?),
            Node::Binary(op, left, right) => self.lower_binary(op, left, right)?,
            Node::Conditional(test, then, otherwise) => {
                let test = self.lower_as(test, Type::Bool, "the condition of `? :`")?;
                let (then, otherwise) = self.lower_alike(then, otherwise, "the branches of `? :`")?;
                Term::conditional(test, then, otherwise)
            }
            Node::Call(name, ref arguments) if FUNCTIONS.contains(&self.spelling(name)) => {
                self.lower_call(name, arguments)?
            }
            _ => self.leaf(id)?,
        })
    }

    /// Two numbers, or two Booleans.
    fn lower_alike(&mut self, left: NodeId, right: NodeId, role: &str) -> Result<(Self::Term, Self::Term)> {
        let (a, b) = (self.lower(left)?, self.lower(right)?);
        if (a.ty() == Type::Bool) == (b.ty() == Type::Bool) {
            return Ok((a, b));
        }
        let (a, b) = (a.ty().with_article(), b.ty().with_article());
        Err(self.tree().error_in(right, format!("{role} must be two numbers or two bools, not {a} and {b}")))
    }

    fn lower_binary(&mut self, infix: Infix, left: NodeId, right: NodeId) -> Result<Self::Term> {
        let op = BinaryOp::from(infix);
        let (left, right) = if matches!(infix, Infix::Eq | Infix::Ne) {
            self.lower_alike(left, right, "the sides of a comparison")?
        } else {
            let is_logical = matches!(infix, Infix::Implies | Infix::Iff | Infix::Or | Infix::And);
            let wanted = if is_logical { Type::Bool } else { Type::Real };
            let symbol = match infix {
                Infix::Implies => "=>",
                Infix::Iff => "<=>",
                _ => op.symbol(),
            };
            let role = format_args!("an operand of `{symbol}`");
            (self.lower_as(left, wanted, role)?, self.lower_as(right, wanted, role)?)
        };
        let left = if infix == Infix::Implies { Term::unary(UnaryOp::Not, left) } else { left };
        Ok(Term::binary(op, left, right))
    }

    fn lower_call(&mut self, name: Span, arguments: &[NodeId]) -> Result<Self::Term> {
        let tree = self.tree();
        let (name, arguments) = match arguments {
            [first, rest @ ..] if self.spelling(name) == "func" => (tree.span(*first), rest),
            _ => (name, arguments),
        };
        let function = self.spelling(name);
        let wanted = if function == "mod" { Type::Int } else { Type::Real };
        let role = format_args!("an argument of `{function}`");
        let terms = arguments.iter().map(|id| self.lower_as(*id, wanted, role)).collect::<Result<Vec<_>>>()?;
        let miscounted = |count| tree.error(name, format!("`{function}` takes {count}, not {}", arguments.len()));
        let unary = |op, terms| match <[_; 1]>::try_from(terms) {
            Ok([a]) => Ok(Term::unary(op, a)),
            Err(_) => Err(miscounted("1 argument")),
        };
        let binary = |op, terms| match <[_; 2]>::try_from(terms) {
            Ok([a, b]) => Ok(Term::binary(op, a, b)),
            Err(_) => Err(miscounted("2 arguments")),
        };
        let fold = |op, terms: Vec<Self::Term>| {
            terms.into_iter().reduce(|a, b| Term::binary(op, a, b)).ok_or_else(|| miscounted("1 argument or more"))
        };
        match function {
            "floor" => unary(UnaryOp::Floor, terms),
            "ceil" => unary(UnaryOp::Ceil, terms),
            "round" => unary(UnaryOp::Round, terms),
            "pow" => binary(BinaryOp::Pow, terms),
            "mod" => binary(BinaryOp::Mod, terms),
            "log" => binary(BinaryOp::Log, terms),
            "min" | "max" if terms.len() > MOST_DEPTH as usize => Err(too_deep(tree, name)),
            "min" => fold(BinaryOp::Min, terms),
            "max" => fold(BinaryOp::Max, terms),
            _ => Err(unknown_function(tree, name, function)),
        }
    }
}

fn number(tree: &Tree, id: NodeId) -> Result<Value> {
    let text = tree.text_of(id);
    let value = match tree[id] {
        Node::Integer => text.parse().ok().map(Value::Int),
        _ => text.parse().ok().map(Value::Real),
    };
    value
        .ok_or_else(|| tree.error_in(id, "this does not fit in a 64-bit int").with_help("add `.0` to make it a double"))
}

#[cold]
fn mismatch(tree: &Tree, id: NodeId, wanted: Type, found: Type, role: &dyn fmt::Display) -> Error {
    let wanted_text = if wanted == Type::Real { "a number".into() } else { wanted.with_article() };
    let error = tree.error_in(id, format!("{role} must be {wanted_text}, but this is {}", found.with_article()));
    match (wanted, found) {
        (Type::Int, Type::Real) if tree.text_of(id).contains('/') => {
            error.with_help("`/` always gives a double; `floor`, `ceil` and `round` give an int")
        }
        (Type::Int | Type::Real, Type::Bool) => error.with_help("`b ? 1 : 0` makes a number of a bool"),
        _ => error,
    }
}

#[cold]
pub fn unknown_function(tree: &Tree, span: Span, name: &str) -> Error {
    let error = tree.error(span, format!("unknown function `{name}`"));
    match name {
        "abs" => error.with_help("write `max(x, -x)`"),
        "sqrt" => error.with_help("write `pow(x, 0.5)`"),
        "exp" => error.with_help("write `pow(2.718281828459045, x)`"),
        _ => error.suggesting(name, FUNCTIONS.into_iter().chain(["filter"])),
    }
}

impl From<Infix> for BinaryOp {
    /// The left operand of `=>` is still to be negated.
    fn from(infix: Infix) -> Self {
        match infix {
            Infix::Or | Infix::Implies => Self::Or,
            Infix::And => Self::And,
            Infix::Eq | Infix::Iff => Self::Eq,
            Infix::Ne => Self::Ne,
            Infix::Lt => Self::Lt,
            Infix::Le => Self::Le,
            Infix::Gt => Self::Gt,
            Infix::Ge => Self::Ge,
            Infix::Add => Self::Add,
            Infix::Sub => Self::Sub,
            Infix::Mul => Self::Mul,
            Infix::Div => Self::Div,
            Infix::Pow => Self::Pow,
        }
    }
}

impl BinaryOp {
    /// The operator's sign, or the function's name.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::And => "&",
            Self::Or => "|",
            Self::Eq => "=",
            Self::Ne => "!=",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
            Self::Add => "+",
            Self::Sub => "-",
            Self::Mul => "*",
            Self::Div => "/",
            Self::Pow => "pow",
            Self::Mod => "mod",
            Self::Min => "min",
            Self::Max => "max",
            Self::Log => "log",
        }
    }
}
