//! Tables over the valuations of a few variables, and their conversion to small expressions.

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, Expr, Model, Type, VariableId};

/// The entry of a state from which the goal cannot be reached; above any real distance.
pub const UNREACHABLE: i32 = 1 << 17;

/// A score is evaluated at every step, so a table that needs more pieces than this is not used.
const MOST_PIECES: usize = 160;

pub struct Axis {
    variable: VariableId,
    pub low: i32,
    pub high: i32,
    pub stride: usize,
}

/// Numbers all valuations of some variables; the last varies slowest.
pub struct Grid<'m> {
    pub model: &'m Model,
    axes: Vec<Axis>,
    size: usize,
}

impl<'m> Grid<'m> {
    pub fn new(model: &'m Model, variables: &[VariableId], most: usize) -> Option<Self> {
        let (mut axes, mut size) = (Vec::new(), 1usize);
        for &variable in variables {
            let (low, high) = (model.variable(variable).low, model.variable(variable).high);
            axes.push(Axis { variable, low, high, stride: size });
            size = size.checked_mul((high.abs_diff(low) as usize).checked_add(1)?).filter(|&size| size <= most)?;
        }
        Some(Self { model, axes, size })
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn axis(&self, variable: VariableId) -> Option<&Axis> {
        self.axes.iter().find(|axis| axis.variable == variable)
    }

    /// Writes the valuation at a position into a partial state.
    pub fn load(&self, mut position: usize, known: &mut [Option<i32>]) {
        for axis in self.axes.iter().rev() {
            known[axis.variable.index()] = Some(axis.low + (position / axis.stride) as i32);
            position %= axis.stride;
        }
    }

    /// An expression with the table's values; `None` if it would be large.
    pub fn expression(&self, table: &[i32]) -> Option<Expr> {
        let mut builder = Builder { model: self.model, shapes: FxHashMap::default(), pieces: 0 };
        let (offset, shape) = normalise(table);
        Some(cap(plus(builder.build(&self.axes, &shape)?, offset)))
    }
}

/// Splits a table into its least entry and the rest, so that tables which differ by a constant share one expression.
fn normalise(table: &[i32]) -> (i32, Vec<i32>) {
    let least = table.iter().copied().filter(|&entry| entry != UNREACHABLE).min().unwrap_or(0);
    (least, table.iter().map(|&entry| if entry == UNREACHABLE { entry } else { entry - least }).collect())
}

fn plus(expr: Expr, constant: i32) -> Expr {
    if constant == 0 { expr } else { Expr::binary(BinaryOp::Add, expr, Expr::int(constant)) }
}

/// Offsets are added to unreachable entries too.
fn cap(expr: Expr) -> Expr {
    Expr::binary(BinaryOp::Min, expr, Expr::int(UNREACHABLE))
}

struct Builder<'m> {
    model: &'m Model,
    shapes: FxHashMap<Vec<i32>, Expr>,
    pieces: usize,
}

impl Builder<'_> {
    /// Cuts the last axis into pieces, over each of which the table keeps its shape and shifts at an even rate.
    fn build(&mut self, axes: &[Axis], table: &[i32]) -> Option<Expr> {
        let Some((axis, inner)) = axes.split_last() else { return Some(Expr::int(table[0])) };
        if axis.low == axis.high {
            return self.build(inner, table);
        }
        if let Some(expr) = self.shapes.get(table) {
            return Some(expr.clone());
        }
        let slices: Vec<_> = table.chunks(axis.stride).map(normalise).collect();
        let variable = Expr::variable(axis.variable, self.model.variable(axis.variable).ty);
        let variable = if variable.ty() == Type::Bool {
            Expr::conditional(variable, Expr::int(1), Expr::int(0))
        } else {
            variable
        };
        let (mut start, mut whole) = (0, None);
        while let Some((offset, shape)) = slices.get(start) {
            let slope = slices.get(start + 1).filter(|next| next.1 == *shape).map_or(0, |next| next.0 - offset);
            let continues =
                |(slice, step): &(&(i32, Vec<i32>), i32)| slice.0 == offset + slope * step && slice.1 == *shape;
            let first = Expr::int(axis.low + start as i32);
            let mut piece = plus(self.build(inner, shape)?, *offset);
            if slope != 0 {
                let along = Expr::binary(BinaryOp::Sub, variable.clone(), first.clone());
                piece = Expr::binary(BinaryOp::Add, piece, Expr::binary(BinaryOp::Mul, along, Expr::int(slope)));
            }
            self.pieces += usize::from(whole.is_some());
            if self.pieces > MOST_PIECES {
                return None;
            }
            whole = Some(match whole {
                Some(lower) => Expr::conditional(Expr::binary(BinaryOp::Ge, variable.clone(), first), piece, lower),
                None => piece,
            });
            start += slices[start..].iter().zip(0..).take_while(continues).count();
        }
        self.shapes.insert(table.to_vec(), whole.clone()?);
        whole
    }
}
