//! Makes a weight exactly zero where its terms cancel but for rounding, as `1-p-q` does with `p=0.7` and `q=0.3`.
//!
//! A running error analysis bounds the rounding error of each sum in a weight, and a sum that is smaller than its own error
//! becomes zero. The correction is written into the weight, so every engine has it. For constants it is folded away, and a
//! sum that provably has no such residue is left as it is. A small number that is no difference is never touched.

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, CommandId, Expr, ExprKind, Model, Prover, Type, UnaryOp};

/// The relative error allowed for one rounding: twice its worst, as the analysis is of first order only.
const ROUNDING: f64 = f64::EPSILON;

/// A correction repeats its sum several times, so nested ones multiply. A weight grows by about this factor at most.
const MOST_GROWTH: u32 = 64;

pub fn remove_residues(model: &mut Model) {
    let mut analysis = Analysis::new(model);
    let mut weights = Vec::new();
    for (index, command) in model.commands.iter().enumerate() {
        analysis.command = Some(index.into());
        analysis.in_command.clear();
        weights.extend(command.branches.iter().map(|branch| analysis.of(&branch.written_weight).value));
    }
    let branches = model.commands.iter_mut().flat_map(|command| &mut command.branches);
    branches.zip(weights).for_each(|(branch, weight)| branch.weight = weight);
}

/// A weight with the corrections of its constant parts only. The others can be derived again from its text.
pub fn without_constant_residues(model: &Model, weight: &Expr) -> Expr {
    Analysis::new(model).of(weight).value
}

/// A corrected expression, which differs from its value on paper by at most `relative * |value| + absolute`.
#[derive(Clone)]
struct Rounded {
    value: Expr,
    relative: f64,
    absolute: Expr,
}

impl Rounded {
    fn new(value: Expr, relative: f64) -> Self {
        Self { value, relative, absolute: Expr::real(0.0) }
    }

    /// Two numbers that are equal on paper are equal as doubles too, if each is the double nearest to it.
    fn is_correctly_rounded(&self) -> bool {
        self.relative <= ROUNDING && is_zero(&self.absolute)
    }

    fn size(&self) -> Expr {
        magnitude(&self.value)
    }
}

fn is_zero(expr: &Expr) -> bool {
    expr.as_literal().is_some_and(|value| value.as_real() == 0.0)
}

fn magnitude(expr: &Expr) -> Expr {
    let real = Expr::unary(UnaryOp::ToReal, expr.clone());
    Expr::binary(BinaryOp::Max, real.clone(), Expr::unary(UnaryOp::Neg, real))
}

/// `error` times or over a factor; zero stays zero.
fn scaled(error: &Expr, op: BinaryOp, factor: Expr) -> Expr {
    if is_zero(error) { error.clone() } else { Expr::binary(op, error.clone(), factor) }
}

fn total(errors: impl IntoIterator<Item = Expr>) -> Expr {
    let errors: Vec<_> = errors.into_iter().filter(|error| !is_zero(error)).collect();
    Expr::balanced(BinaryOp::Add, &errors, &Expr::real(0.0))
}

struct Analysis<'m> {
    model: &'m Model,
    prover: Prover<'m>,
    /// The command whose guard holds. Without one, only constants are corrected.
    command: Option<CommandId>,
    /// Results by address: for literals, and for the other parts of the command's weights.
    constants: FxHashMap<usize, Rounded>,
    in_command: FxHashMap<usize, Rounded>,
}

impl<'m> Analysis<'m> {
    fn new(model: &'m Model) -> Self {
        let (constants, in_command) = Default::default();
        Self { model, prover: Prover::new(model), command: None, constants, in_command }
    }

    fn known(&mut self, expr: &Expr) -> &mut FxHashMap<usize, Rounded> {
        if expr.as_literal().is_some() { &mut self.constants } else { &mut self.in_command }
    }

    fn of(&mut self, expr: &Expr) -> Rounded {
        if expr.ty() != Type::Real {
            return Rounded::new(expr.clone(), 0.0);
        }
        if let Some(known) = self.known(expr).get(&expr.address()) {
            return known.clone();
        }
        let mut rounded = self.of_operation(expr.derivation().unwrap_or(expr));
        // An expression that needs no correction keeps its shared nodes.
        if rounded.value == *expr {
            rounded.value = expr.clone();
        }
        self.known(expr).insert(expr.address(), rounded.clone());
        rounded
    }

    fn of_operation(&mut self, expr: &Expr) -> Rounded {
        match expr.kind() {
            ExprKind::Literal(value) => {
                // A decimal such as 0.375 is a double, and one such as 0.1 is not.
                let is_exact = (value.as_real() * 1024.0).fract() == 0.0 && value.as_real().abs() < 1e9;
                Rounded::new(expr.clone(), if is_exact { 0.0 } else { ROUNDING })
            }
            ExprKind::Variable(_) => Rounded::new(expr.clone(), 0.0),
            ExprKind::Unary(op, operand) => {
                let a = self.of(operand);
                Rounded { value: Expr::unary(*op, a.value), ..a }
            }
            ExprKind::Binary(BinaryOp::Add | BinaryOp::Sub, ..) => self.of_sum(expr),
            ExprKind::Binary(op, left, right) => of_binary(*op, &self.of(left), &self.of(right)),
            ExprKind::Conditional(test, then, otherwise) => {
                let (a, b) = (self.of(then), self.of(otherwise));
                let either = |a, b| Expr::conditional(test.clone(), a, b);
                let absolute = if a.absolute == b.absolute { a.absolute } else { either(a.absolute, b.absolute) };
                Rounded { value: either(a.value, b.value), relative: a.relative.max(b.relative), absolute }
            }
        }
    }

    /// A chain of additions and subtractions is corrected as a whole.
    fn of_sum(&mut self, expr: &Expr) -> Rounded {
        let (mut terms, mut first) = (Vec::new(), expr);
        while let ExprKind::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), left, right) = first.kind()
            && first.ty() == Type::Real
        {
            terms.push((*op, self.of(right)));
            first = left;
        }
        terms.push((BinaryOp::Add, self.of(first)));
        terms.reverse();
        let add = |sum, (op, term): &(BinaryOp, Rounded)| Expr::binary(*op, sum, term.value.clone());
        let value = terms[1..].iter().fold(terms[0].1.value.clone(), add);
        let (additions, parts) = ((terms.len() - 1) as f64, || terms.iter().map(|(_, term)| term));
        let inherited = total(parts().map(|term| term.absolute.clone()));
        if self.have_one_sign(&terms) {
            let relative = parts().map(|term| term.relative).fold(0.0, f64::max) + additions * ROUNDING;
            return Rounded { value, relative, absolute: inherited };
        }
        // Each partial sum is rounded too, and is at most the sum of the terms' sizes.
        let error = |term: &Rounded| {
            scaled(&Expr::real(term.relative + (additions - 1.0) * ROUNDING / 2.0), BinaryOp::Mul, term.size())
        };
        let sum = Rounded { value, relative: ROUNDING, absolute: total(parts().map(error).chain([inherited])) };
        let is_exact_at_zero = terms.len() == 2 && parts().all(Rounded::is_correctly_rounded);
        let is_too_large = sum.absolute.size().saturating_add(sum.value.size()) / MOST_GROWTH > expr.size();
        if is_exact_at_zero || is_too_large || !self.may_leave_residue(&sum) {
            return sum;
        }
        let is_residue = Expr::binary(BinaryOp::Lt, sum.size(), sum.absolute.clone());
        match Expr::conditional(is_residue, Expr::real(0.0), sum.value) {
            value if is_zero(&value) => Rounded::new(value, 0.0),
            value => Rounded { value, ..sum },
        }
    }

    fn have_one_sign(&self, terms: &[(BinaryOp, Rounded)]) -> bool {
        let tests = self.command.map_or(&[][..], |id| &self.model.guards()[id.index()].tests);
        let values = terms.iter().map(|(op, term)| {
            let values = self.model.enclosure(&term.value, tests);
            if *op == BinaryOp::Sub { -values } else { values }
        });
        values.reduce(|a, b| a.hull(b)).is_some_and(|all| all.low >= 0.0 || all.high <= 0.0)
    }

    fn may_leave_residue(&mut self, Rounded { value, absolute, .. }: &Rounded) -> bool {
        let (None, Some(command)) = (value.as_literal(), self.command) else { return value.as_literal().is_some() };
        let tests = &self.model.guards()[command.index()].tests;
        let (values, error) = (self.model.enclosure(value, tests), self.model.enclosure(absolute, tests).high);
        let is_clean = |state: &[i32]| match (value.eval_real(state), absolute.eval_real(state)) {
            (Ok(value), Ok(error)) => value == 0.0 || value.abs() >= error,
            _ => true,
        };
        values.low < error && values.high > -error && !self.prover.under_guard(command, &[value], is_clean)
    }
}

/// Any operator on reals but a sum.
fn of_binary(op: BinaryOp, a: &Rounded, b: &Rounded) -> Rounded {
    use BinaryOp::{Add, Div, Log, Mul, Pow, Sub};
    let value = Expr::binary(op, a.value.clone(), b.value.clone());
    let combined = a.relative + b.relative + ROUNDING;
    let (relative, absolute) = match op {
        Mul => (combined, total([scaled(&a.absolute, Mul, b.size()), scaled(&b.absolute, Mul, a.size())])),
        Div => {
            (combined, scaled(&total([a.absolute.clone(), scaled(&b.absolute, Mul, magnitude(&value))]), Div, b.size()))
        }
        // Library functions are not correctly rounded. The error of the base counts as often as the exponent says.
        Pow => {
            let base = Expr::binary(Add, a.size(), a.absolute.clone());
            let slope = Expr::binary(Pow, base, Expr::binary(Sub, b.value.clone(), Expr::real(1.0)));
            let errors = [scaled(&Expr::real(a.relative), Mul, magnitude(&value)), scaled(&a.absolute, Mul, slope)];
            (b.relative + 2.0 * ROUNDING, scaled(&total(errors), Mul, b.size()))
        }
        Log => (combined + 2.0 * ROUNDING, Expr::real(0.0)),
        _ => (a.relative.max(b.relative), total([a.absolute.clone(), b.absolute.clone()])),
    };
    Rounded { value, relative, absolute }
}
