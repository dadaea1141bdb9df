//! Expressions in which every part over a few inputs is a table.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::sums::SumFinder;
use crate::model::{BinaryOp, Expr, ExprKind, Model, UnaryOp, Value, VariableId};

const MOST_ROWS: f64 = 4096.0;
/// The nodes that filling all tables may evaluate: about a tenth of a second.
const FILLING_WORK: f64 = 3e7;

/// The row of a table for the values of its inputs.
#[derive(Clone, Debug)]
pub struct RowIndex {
    origin: i32,
    strides: Box<[(VariableId, i32)]>,
}

impl RowIndex {
    #[inline(always)]
    pub fn row(&self, inputs: &[i32]) -> usize {
        let add = |row: i32, &(input, stride): &(VariableId, i32)| {
            row.wrapping_add(inputs[input.index()].wrapping_mul(stride))
        };
        self.strides.iter().fold(self.origin, add) as usize
    }
}

/// A truth value is 0 or 1. Where the plain evaluation fails, the value is arbitrary, and mostly NaN.
#[derive(Clone, Debug)]
pub enum Lookup {
    Constant(f64),
    Input(VariableId),
    Table(RowIndex, Arc<[f64]>),
    Unary(UnaryOp, Arc<Lookup>),
    Binary(BinaryOp, Arc<[Lookup; 2]>),
    Conditional(Arc<[Lookup; 3]>),
}

impl Lookup {
    /// Every variable must lie within its range.
    #[inline(always)]
    pub fn eval(&self, inputs: &[i32]) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Table(index, values) => values[index.row(inputs)],
            _ => self.eval_compound(inputs),
        }
    }

    #[inline(always)]
    pub fn holds(&self, inputs: &[i32]) -> bool {
        self.eval(inputs) == 1.0
    }

    fn eval_compound(&self, inputs: &[i32]) -> f64 {
        match self {
            Self::Constant(_) | Self::Table(..) => self.eval(inputs),
            Self::Input(id) => inputs[id.index()].into(),
            Self::Unary(UnaryOp::Not, operand) => 1.0 - operand.eval(inputs),
            Self::Unary(op, operand) => op.apply(Value::Real(operand.eval(inputs))).map_or(f64::NAN, Value::as_real),
            Self::Binary(op, operands) => match (op, operands[0].eval(inputs)) {
                (BinaryOp::And, 0.0) => 0.0,
                (BinaryOp::Or, 1.0) => 1.0,
                (BinaryOp::And | BinaryOp::Or, _) => operands[1].eval(inputs),
                (BinaryOp::Mod, left) => left.rem_euclid(operands[1].eval(inputs)),
                (op, left) if op.is_comparison() => u8::from(op.compare(left, operands[1].eval(inputs))).into(),
                (op, left) => op.on_reals(left, operands[1].eval(inputs)),
            },
            Self::Conditional(parts) => parts[if parts[0].holds(inputs) { 1 } else { 2 }].eval(inputs),
        }
    }
}

/// Turns expressions into lookups.
pub struct Tabulator {
    pub finder: SumFinder,
    work_left: f64,
    /// By address. Holding the expression keeps its address from being reused.
    known: FxHashMap<usize, (Expr, Lookup)>,
    /// Equal tables are shared, to keep them in the cache.
    tables: FxHashMap<Vec<u64>, Arc<[f64]>>,
}

impl Tabulator {
    pub fn new(model: &Model) -> Self {
        Self {
            finder: SumFinder::new(model),
            work_left: FILLING_WORK,
            known: Default::default(),
            tables: Default::default(),
        }
    }

    pub fn lookup(&mut self, expr: &Expr) -> Lookup {
        let rewritten = self.finder.rewrite(expr);
        self.lookup_over_inputs(&rewritten)
    }

    pub(super) fn lookup_over_inputs(&mut self, expr: &Expr) -> Lookup {
        if let Some((_, known)) = self.known.get(&expr.address()) {
            return known.clone();
        }
        let lookup = match expr.kind() {
            ExprKind::Literal(value) => Lookup::Constant(value.as_real()),
            _ if let Some(inputs) = self.small_inputs(expr) => {
                let (index, bits) = self.fill(&inputs, |inputs| expr.eval_real(inputs).unwrap_or(f64::NAN).to_bits());
                let values = |bits: &Vec<u64>| bits.iter().copied().map(f64::from_bits).collect();
                Lookup::Table(index, Arc::clone(self.tables.entry(bits).or_insert_with_key(values)))
            }
            ExprKind::Variable(id) => Lookup::Input(*id),
            ExprKind::Unary(op, operand) => Lookup::Unary(*op, self.lookup_over_inputs(operand).into()),
            ExprKind::Binary(op, a, b) => Lookup::Binary(*op, [a, b].map(|part| self.lookup_over_inputs(part)).into()),
            ExprKind::Conditional(test, a, b) => {
                Lookup::Conditional([test, a, b].map(|part| self.lookup_over_inputs(part)).into())
            }
        };
        self.known.insert(expr.address(), (expr.clone(), lookup.clone()));
        lookup
    }

    /// The inputs of an expression that is to become a table, whose cost is then taken from what is left.
    pub(super) fn small_inputs(&mut self, expr: &Expr) -> Option<Vec<VariableId>> {
        let inputs = self.finder.inputs(expr)?;
        let ranges = inputs.iter().map(|input| self.finder.ranges[input.index()]);
        let rows: f64 = ranges.map(|(low, high)| f64::from(high) - f64::from(low) + 1.0).product();
        let work = rows * f64::from(expr.size());
        (rows <= MOST_ROWS && work <= self.work_left).then(|| {
            self.work_left -= work;
            inputs.to_vec()
        })
    }

    /// A table with a row for each valuation of some inputs.
    pub(super) fn fill<T>(&self, inputs: &[VariableId], mut value: impl FnMut(&[i32]) -> T) -> (RowIndex, Vec<T>) {
        let (mut origin, mut rows, mut strides) = (0i32, 1, Vec::new());
        for &input in inputs {
            let (low, high) = self.finder.ranges[input.index()];
            strides.push((input, rows));
            (origin, rows) = (origin.wrapping_sub(low.wrapping_mul(rows)), rows * (high - low + 1));
        }
        let mut valuation = vec![0; self.finder.ranges.len()];
        let values = (0..rows).map(|row| {
            for &(input, stride) in &strides {
                let (low, high) = self.finder.ranges[input.index()];
                valuation[input.index()] = low + row / stride % (high - low + 1);
            }
            value(&valuation)
        });
        let values = values.collect();
        (RowIndex { origin, strides: strides.into() }, values)
    }
}
