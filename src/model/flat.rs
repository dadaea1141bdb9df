//! A model written back as PRISM source.

use std::fmt::{self, Display, Formatter};

use super::build::Parsed;
use super::build::cancellation::without_constant_residues;
use super::{BinaryOp, Command, Expr, ExprKind, Initial, Model, Type, UnaryOp, Value, VariableId};
use crate::syntax::tree::DefinitionKind;

impl Model {
    /// Source that loads as this model: copies of modules are written out, and commands hold no constant or formula.
    /// Formulas, labels, rewards and `system` blocks are kept as written, since every name that they use still stands.
    pub fn flat_source(&self) -> String {
        fmt::from_fn(|f| self.write_flat(f)).to_string()
    }

    fn write_flat(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", format!("{:?}", self.kind).to_lowercase())?;
        if let Some(parsed) = &self.scope.parsed {
            self.write_definitions(f, parsed)?;
        }
        let mut variables = self.variable_ids().peekable();
        let mut commands = self.commands.iter().peekable();
        while let Some(id) = variables.next_if(|id| self.variable(*id).module.is_none()) {
            writeln!(f, "{}global {}", if id.index() == 0 { "\n" } else { "" }, self.declaration(id))?;
        }
        for (index, name) in self.modules.iter().enumerate() {
            writeln!(f, "\nmodule {name}")?;
            while let Some(id) = variables.next_if(|id| self.variable(*id).module == Some(index.into())) {
                writeln!(f, "  {}", self.declaration(id))?;
            }
            while let Some(command) = commands.next_if(|command| command.module.index() == index) {
                self.write_command(f, command)?;
            }
            writeln!(f, "endmodule")?;
        }
        if let Initial::Set(predicate, _) = &self.initial {
            writeln!(f, "\ninit {} endinit", self.show(predicate))?;
        }
        let Some(Parsed { tree, syntax }) = self.scope.parsed.as_deref() else { return Ok(()) };
        let mut blocks =
            syntax.systems.iter().map(|block| block.span).chain(syntax.rewards.iter().map(|block| block.span));
        blocks.try_for_each(|span| writeln!(f, "\n{}", tree.text(span)))
    }

    fn write_definitions(&self, f: &mut Formatter<'_>, Parsed { tree, syntax }: &Parsed) -> fmt::Result {
        if !syntax.definitions.is_empty() {
            writeln!(f)?;
        }
        for definition in &syntax.definitions {
            let name = tree.text(definition.name);
            match definition.kind {
                DefinitionKind::Constant(ty) if let Some(Ok(value)) = self.scope.value(name) => {
                    writeln!(f, "const {} {name} = {};", Type::from(ty), self.show(&value))?;
                }
                _ => writeln!(f, "{}", tree.text(definition.span))?,
            }
        }
        Ok(())
    }

    fn declaration(&self, id: VariableId) -> String {
        let variable = self.variable(id);
        let domain = match variable.ty {
            Type::Int if !variable.is_unbounded() => format!("[{}..{}]", variable.low, variable.high),
            ty => ty.to_string(),
        };
        match &self.initial {
            Initial::State(state) => {
                format!("{} : {domain} init {};", variable.name, variable.value(state[id.index()]))
            }
            Initial::Set(..) => format!("{} : {domain};", variable.name),
        }
    }

    fn write_command(&self, f: &mut Formatter<'_>, command: &Command) -> fmt::Result {
        let action = command.action.map_or("", |action| &self.actions[action.index()]);
        write!(f, "  [{action}] {} ->", self.show(&command.guard))?;
        for (index, branch) in command.branches.iter().enumerate() {
            f.write_str(if index == 0 { " " } else { " + " })?;
            if command.branches.len() > 1 || branch.weight.as_literal() != Some(Value::Int(1)) {
                write!(
                    f,
                    "{}:",
                    self.show_at(&without_constant_residues(self, &branch.written_weight), Level::Product)
                )?;
            }
            if branch.assignments.is_empty() {
                f.write_str("true")?;
            }
            for (index, (target, value)) in branch.assignments.iter().enumerate() {
                write!(
                    f,
                    "{}({}'={})",
                    if index == 0 { "" } else { " & " },
                    self.variable(*target).name,
                    self.show(value)
                )?;
            }
        }
        writeln!(f, ";")
    }

    /// An expression as PRISM source.
    pub fn show<'a>(&'a self, expr: &'a Expr) -> impl Display + 'a {
        self.show_at(expr, Level::Conditional)
    }

    fn show_at<'a>(&'a self, expr: &'a Expr, least: Level) -> Shown<'a> {
        Shown { model: self, expr, least }
    }
}

/// How tightly an expression binds, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Conditional,
    Or,
    And,
    Not,
    Equality,
    Order,
    Sum,
    Product,
    Signed,
    Operand,
}

impl Level {
    fn of(expr: &Expr) -> Self {
        match expr.kind() {
            ExprKind::Literal(value) if value.as_real().is_sign_negative() => Self::Signed,
            ExprKind::Unary(UnaryOp::Not, _) => Self::Not,
            ExprKind::Unary(UnaryOp::Neg, _) => Self::Signed,
            ExprKind::Unary(UnaryOp::ToReal, _) => Self::Product,
            ExprKind::Binary(op, ..) => Self::of_infix(*op).map_or(Self::Operand, |(own, _)| own),
            ExprKind::Conditional(..) => Self::Conditional,
            _ => Self::Operand,
        }
    }

    /// The level of an infix operator, and the least that its right operand needs. `None` for a function.
    fn of_infix(op: BinaryOp) -> Option<(Self, Self)> {
        match op {
            BinaryOp::Or => Some((Self::Or, Self::And)),
            BinaryOp::And => Some((Self::And, Self::Not)),
            BinaryOp::Eq | BinaryOp::Ne => Some((Self::Equality, Self::Order)),
            BinaryOp::Lt | BinaryOp::Le | BinaryOp::Gt | BinaryOp::Ge => Some((Self::Order, Self::Sum)),
            BinaryOp::Add | BinaryOp::Sub => Some((Self::Sum, Self::Product)),
            BinaryOp::Mul | BinaryOp::Div => Some((Self::Product, Self::Signed)),
            BinaryOp::Pow | BinaryOp::Mod | BinaryOp::Min | BinaryOp::Max | BinaryOp::Log => None,
        }
    }
}

/// An expression, in parentheses if it binds more loosely than `least`.
struct Shown<'a> {
    model: &'a Model,
    expr: &'a Expr,
    least: Level,
}

impl Display for Shown<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { model, expr, least } = *self;
        if Level::of(expr) < least {
            return write!(f, "({})", model.show(expr));
        }
        match expr.kind() {
            ExprKind::Literal(Value::Real(value)) if value.is_finite() => write!(f, "{value:?}"),
            ExprKind::Literal(Value::Real(value)) if value.is_nan() => f.write_str("(0/0)"),
            ExprKind::Literal(Value::Real(value)) => write!(f, "({}/0)", value.signum()),
            ExprKind::Literal(value) => value.fmt(f),
            ExprKind::Variable(id) => f.write_str(&model.variable(*id).name),
            ExprKind::Unary(op, operand) => match op {
                UnaryOp::Not => write!(f, "!{}", model.show_at(operand, Level::Operand)),
                UnaryOp::Neg => write!(f, "-{}", model.show_at(operand, Level::Operand)),
                UnaryOp::ToReal => write!(f, "{}*1.0", model.show_at(operand, Level::Product)),
                UnaryOp::Floor => write!(f, "floor({})", model.show(operand)),
                UnaryOp::Ceil => write!(f, "ceil({})", model.show(operand)),
                UnaryOp::Round => write!(f, "round({})", model.show(operand)),
            },
            ExprKind::Binary(op, left, right) => match Level::of_infix(*op) {
                None => write!(f, "{}({}, {})", op.symbol(), model.show(left), model.show(right)),
                Some((own, tighter)) => {
                    let (left, right) = (model.show_at(left, own), model.show_at(right, tighter));
                    // PRISM reads `<-` as one token.
                    let is_spaced = own <= Level::And || (*op == BinaryOp::Lt && right.starts_with_minus());
                    let space = if is_spaced { " " } else { "" };
                    write!(f, "{left}{space}{}{space}{right}", op.symbol())
                }
            },
            ExprKind::Conditional(test, then, otherwise) => {
                let (test, then) = (model.show_at(test, Level::Or), model.show_at(then, Level::Or));
                write!(f, "{test} ? {then} : {}", model.show(otherwise))
            }
        }
    }
}

impl Shown<'_> {
    fn starts_with_minus(&self) -> bool {
        let mut first = self.expr;
        while let (Level::Sum | Level::Product, Some(left)) = (Level::of(first), first.kind().operands().next()) {
            first = left;
        }
        Level::of(first) == Level::Signed
    }
}
