//! Finds the totals, counts and differences in expressions, so that they can be kept up to date beside the state.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::model::scheduler::{Features, Sum, Summand};
use crate::model::{BinaryOp, Expr, ExprKind, Model, Type, UnaryOp, VariableId};

/// An expression over more inputs than this is never a table.
const MOST_INPUTS: usize = 12;
/// A variable with more values is no summand.
const MOST_VALUES: u32 = 1024;
const LARGEST_SUMMAND: u32 = 1 << 16;
/// Shared nodes can make a chain of operands exponentially longer than its text.
const LONGEST_CHAIN: usize = 4096;
/// A conjunction or a disjunction over fewer variables is not worth a count.
const FEWEST_COUNTED: usize = 4;

/// Rewrites expressions over variables into expressions over inputs, in which a sum is read like a variable.
pub struct SumFinder {
    variables: usize,
    pub sums: Vec<Sum>,
    /// By input.
    pub ranges: Vec<(i32, i32)>,
    numbers: FxHashMap<Sum, usize>,
    /// By address. Holding the expression keeps its address from being reused.
    rewritten: FxHashMap<usize, (Expr, Expr)>,
    inputs: FxHashMap<usize, (Expr, Option<Inputs>)>,
}

/// The variables that an expression reads.
type Inputs = Rc<[VariableId]>;

/// The operands of a chain of one associative operator. In a chain of `Add`, those that are subtracted come negated.
pub fn operands(op: BinaryOp, expr: &Expr) -> Vec<Expr> {
    let (mut found, mut pending) = (Vec::new(), vec![(expr, false)]);
    while let Some((expr, negated)) = pending.pop() {
        match expr.kind() {
            ExprKind::Binary(inner, left, right)
                if found.len() < LONGEST_CHAIN && (*inner == op || (op, *inner) == (BinaryOp::Add, BinaryOp::Sub)) =>
            {
                pending.extend([(right, negated != (*inner != op)), (left, negated)]);
            }
            _ => found.push(if negated { Expr::unary(UnaryOp::Neg, expr.clone()) } else { expr.clone() }),
        }
    }
    found
}

impl SumFinder {
    pub fn new(model: &Model) -> Self {
        let mut ranges: Vec<_> = model.variables.iter().map(|variable| (variable.low, variable.high)).collect();
        let variables = ranges.len();
        ranges.resize(Features::first_sum(variables), (0, 0));
        let (sums, numbers, rewritten, inputs) = Default::default();
        Self { variables, sums, ranges, numbers, rewritten, inputs }
    }

    /// The inputs that an expression reads, in order; `None` if they are many.
    pub fn inputs(&mut self, expr: &Expr) -> Option<Rc<[VariableId]>> {
        if let Some((_, known)) = self.inputs.get(&expr.address()) {
            return known.clone();
        }
        let parts: Option<Vec<_>> = expr.kind().operands().map(|operand| self.inputs(operand)).collect();
        let inputs = parts.and_then(|parts| {
            let mut all = if let ExprKind::Variable(id) = expr.kind() { vec![*id] } else { parts.concat() };
            all.sort_unstable();
            all.dedup();
            (all.len() <= MOST_INPUTS).then(|| all.into())
        });
        self.inputs.insert(expr.address(), (expr.clone(), inputs.clone()));
        inputs
    }

    pub fn rewrite(&mut self, expr: &Expr) -> Expr {
        if self.inputs(expr).is_some_and(|inputs| inputs.len() < 2) {
            return expr.clone();
        }
        if let Some((_, known)) = self.rewritten.get(&expr.address()) {
            return known.clone();
        }
        let is_varying_int = |side: &Expr| side.ty() == Type::Int && side.as_literal().is_none();
        let rewritten = match expr.kind() {
            ExprKind::Binary(BinaryOp::Add | BinaryOp::Sub, ..) => self.rewrite_chain(BinaryOp::Add, expr),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), ..) => self.rewrite_chain(*op, expr),
            ExprKind::Binary(op, left, right)
                if op.is_comparison() && is_varying_int(left) && is_varying_int(right) =>
            {
                let difference = self.rewrite(&Expr::binary(BinaryOp::Sub, left.clone(), right.clone()));
                Expr::binary(*op, difference, Expr::int(0))
            }
            ExprKind::Binary(op, left, right) => Expr::binary(*op, self.rewrite(left), self.rewrite(right)),
            ExprKind::Unary(op, operand) => Expr::unary(*op, self.rewrite(operand)),
            ExprKind::Conditional(test, a, b) => {
                Expr::conditional(self.rewrite(test), self.rewrite(a), self.rewrite(b))
            }
            ExprKind::Literal(_) | ExprKind::Variable(_) => expr.clone(),
        };
        self.rewritten.insert(expr.address(), (expr.clone(), rewritten.clone()));
        rewritten
    }

    /// Makes one sum of the operands that read one variable each. Truth values count as 0 and 1.
    fn rewrite_chain(&mut self, op: BinaryOp, expr: &Expr) -> Expr {
        let (mut sum, mut summed, mut rest) = (Sum::new(), Vec::new(), Vec::new());
        for operand in operands(op, expr) {
            let Some(summand) = self.summand(&operand) else {
                rest.push(self.rewrite(&operand));
                continue;
            };
            summed.push(operand);
            match sum.binary_search_by_key(&summand.variable, |known| known.variable) {
                Ok(at) => sum[at].values.iter_mut().zip(summand.values).for_each(|(value, more)| *value += more),
                Err(at) => sum.insert(at, summand),
            }
        }
        if sum.len() >= if op == BinaryOp::Add { 2 } else { FEWEST_COUNTED } {
            let total = self.input_of(sum);
            summed = vec![match op {
                BinaryOp::And => Expr::binary(BinaryOp::Eq, total, Expr::int(summed.len() as i32)),
                BinaryOp::Or => Expr::binary(BinaryOp::Gt, total, Expr::int(0)),
                _ => total,
            }];
        }
        summed.extend(rest);
        Expr::balanced(op, &summed, expr)
    }

    fn summand(&mut self, expr: &Expr) -> Option<Summand> {
        let [variable] = *self.inputs(expr).filter(|_| expr.ty() != Type::Real)? else { return None };
        let (low, high) =
            Some(self.ranges[variable.index()]).filter(|(low, high)| high.abs_diff(*low) < MOST_VALUES)?;
        let mut state = vec![0; variable.index() + 1];
        let values = (low..=high).map(|value| {
            state[variable.index()] = value;
            expr.eval_int(&state).ok().filter(|value| value.unsigned_abs() <= LARGEST_SUMMAND)
        });
        Some(Summand { variable, low, values: values.collect::<Option<_>>()? })
    }

    fn input_of(&mut self, sum: Sum) -> Expr {
        let number = *self.numbers.entry(sum).or_insert_with_key(|sum| {
            let extreme =
                |pick: fn(i32, i32) -> i32| sum.iter().flat_map(|s| s.values.iter().copied().reduce(pick)).sum();
            self.ranges.push((extreme(i32::min), extreme(i32::max)));
            self.sums.push(sum.clone());
            self.sums.len() - 1
        });
        Expr::variable((Features::first_sum(self.variables) + number).into(), Type::Int)
    }
}
