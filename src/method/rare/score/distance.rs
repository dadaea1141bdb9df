//! The distance from a state to a predicate: summed over `&`, least over `|`.

use rustc_hash::FxHashMap;

use super::graph;
use crate::model::{BinaryOp, Expr, ExprKind, Model, State, Type, UnaryOp};
use crate::property::AtomId;

/// The states that the graphs of all comparisons may have together.
const GRAPH_STATES: usize = 1 << 16;

/// A predicate with more nodes is not taken apart.
const LARGEST_PREDICATE: u32 = 20_000;

/// No gap counts for more, so that sums of gaps stay in range.
const WIDEST_GAP: i32 = 1 << 18;

pub struct Distances<'a> {
    model: &'a Model,
    start: &'a State,
    atoms: &'a [Expr],
    states_per_graph: usize,
    /// By the address of a predicate within `atoms`, and the truth wanted of it.
    known: FxHashMap<(usize, bool), Expr>,
}

impl<'a> Distances<'a> {
    pub fn new(model: &'a Model, start: &'a State, atoms: &'a [Expr]) -> Self {
        let comparisons: usize = atoms.iter().filter(|atom| atom.size() <= LARGEST_PREDICATE).map(count_parts).sum();
        let states_per_graph = (GRAPH_STATES / comparisons.max(1)).max(64);
        Self { model, start, atoms, states_per_graph, known: FxHashMap::default() }
    }

    /// Zero where the atom has the wanted truth, and positive elsewhere.
    pub fn of_atom(&mut self, atom: AtomId, wanted: bool) -> Expr {
        match self.atoms.get(atom.index()) {
            Some(atom) if atom.size() <= LARGEST_PREDICATE => self.of(atom, wanted),
            Some(atom) => unless(atom, wanted, Expr::int(1)),
            None => Expr::int(0),
        }
    }

    fn of(&mut self, predicate: &Expr, wanted: bool) -> Expr {
        if let Some(distance) = self.known.get(&(predicate.address(), wanted)) {
            return distance.clone();
        }
        let distance = match predicate.kind() {
            ExprKind::Unary(UnaryOp::Not, inner) => self.of(inner, !wanted),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) => {
                let is_and = *op == BinaryOp::And;
                let (first, mut second) = (self.of(left, wanted), self.of(right, wanted));
                if self.model.bounds(right, &[]).is_none() {
                    // The left operand may be what keeps the right one from failing.
                    second = unless_else(left, is_and, second, Expr::int(1));
                }
                Expr::binary(if is_and == wanted { BinaryOp::Add } else { BinaryOp::Min }, first, second)
            }
            _ => graph::distance(self.model, self.start, predicate, wanted, self.states_per_graph)
                .unwrap_or_else(|| unless(predicate, wanted, gap(predicate))),
        };
        self.known.insert((predicate.address(), wanted), distance.clone());
        distance
    }
}

fn count_parts(predicate: &Expr) -> usize {
    match predicate.kind() {
        ExprKind::Literal(_) => 0,
        ExprKind::Unary(UnaryOp::Not, inner) => count_parts(inner),
        ExprKind::Binary(BinaryOp::And | BinaryOp::Or, left, right) => count_parts(left) + count_parts(right),
        _ => 1,
    }
}

/// `distance`, or 0 where the predicate has the wanted truth.
fn unless(predicate: &Expr, wanted: bool, distance: Expr) -> Expr {
    unless_else(predicate, wanted, Expr::int(0), distance)
}

fn unless_else(predicate: &Expr, wanted: bool, met: Expr, unmet: Expr) -> Expr {
    let (then, otherwise) = if wanted { (met, unmet) } else { (unmet, met) };
    Expr::conditional(predicate.clone(), then, otherwise)
}

/// How far apart the sides of a comparison are; always positive and finite.
fn gap(predicate: &Expr) -> Expr {
    let ExprKind::Binary(_, left, right) = predicate.kind() else { return Expr::int(1) };
    if left.ty() == Type::Bool {
        return Expr::int(1);
    }
    let widened = |side: &Expr| Expr::unary(UnaryOp::ToReal, side.clone());
    let difference = Expr::binary(BinaryOp::Sub, widened(left), widened(right));
    let size = Expr::binary(BinaryOp::Max, difference.clone(), Expr::unary(UnaryOp::Neg, difference));
    // The test also turns NaN into a number.
    let is_small = Expr::binary(BinaryOp::Lt, size.clone(), Expr::int(WIDEST_GAP));
    let size = Expr::conditional(is_small, size, Expr::int(WIDEST_GAP));
    if left.ty().join(right.ty()) == Type::Int {
        Expr::binary(BinaryOp::Add, Expr::unary(UnaryOp::Floor, size), Expr::int(1))
    } else {
        Expr::binary(BinaryOp::Add, size, Expr::real(1e-9))
    }
}
