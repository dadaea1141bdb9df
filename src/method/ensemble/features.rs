//! The whole numbers along which an ensemble spreads its paths.
//!
//! They are the variables, and what the query and the commands compute from several of them: sums, and how far a condition is
//! from changing its truth. Distances form a graph, so that a step updates only the part that reads what it wrote.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::terms::Terms;
use crate::model::{BinaryOp, Expr, ExprKind, Model, Rewards, State, Type, UnaryOp, VariableId};

/// The commands give no more nodes than this, since each costs time in every step.
const MOST_FROM_COMMANDS: usize = 128;
/// A condition with more nodes is not taken apart.
const LARGEST_CONDITION: u32 = 100_000;
/// The range of a real quantity is cut into this many units.
const REAL_UNITS: f64 = 32.0;

/// A position in a path's row of values: first the variables, and then the nodes, of which the terms come first.
pub type Slot = usize;

#[derive(PartialEq)]
pub enum Node {
    /// A number, in whole units. `written` reads only variables.
    Number {
        expr: Expr,
        unit: f64,
        written: Expr,
    },
    /// 0 where a condition has the wanted truth, and 1 elsewhere.
    Mismatch {
        condition: Expr,
        wanted: bool,
    },
    /// The units by which the two sides of a comparison must move for it to have the wanted truth.
    Gap {
        op: BinaryOp,
        sides: [Expr; 2],
        wanted: bool,
        unit: f64,
    },
    Sum(Vec<Slot>),
    Least(Vec<Slot>),
    /// How far some variables together are from these values.
    Displacement(Vec<(Slot, i32)>),
}

impl Node {
    /// A fault counts as a distance of 1. The condition that it is part of may never evaluate it.
    pub fn eval(&self, row: &[i32]) -> i32 {
        match self {
            Self::Number { expr, unit, .. } => expr.eval_real(row).map_or(0, |value| (value / unit).round() as i32),
            Self::Mismatch { condition, wanted } => i32::from(condition.eval_bool(row) != Ok(*wanted)),
            Self::Gap { op, sides: [left, right], wanted, unit } => {
                let (Ok(left), Ok(right)) = (left.eval_real(row), right.eval_real(row)) else { return 1 };
                if op.compare(left, right) == *wanted {
                    return 0;
                }
                let must_pass = op.compare(right, right) != *wanted;
                ((((left - right).abs() / unit).ceil() + f64::from(u8::from(must_pass))) as i32).max(1)
            }
            Self::Sum(parts) => parts.iter().fold(0, |sum: i32, &part| sum.saturating_add(row[part])),
            Self::Displacement(parts) => parts
                .iter()
                .map(|&(slot, centre)| u64::from(row[slot].abs_diff(centre)))
                .sum::<u64>()
                .try_into()
                .unwrap_or(i32::MAX),
            Self::Least(parts) => parts.iter().map(|&part| row[part]).min().unwrap_or(0),
        }
    }
}

pub struct Features {
    /// Each reads only earlier slots.
    pub nodes: Vec<Node>,
    /// By slot: the variables that it depends on, in order.
    pub reads: Vec<Vec<VariableId>>,
    /// By slot: the share of the paths that is spread over its values. The shares sum to 1, unless there are none.
    pub shares: Vec<f64>,
    /// The slots of the terms.
    pub terms: Range<Slot>,
    /// The distance to the target.
    pub target: Option<Slot>,
}

/// The paths are shared equally among three groups of features: the query's conditions and sums, their parts, and all. The
/// distance from the state `centre` counts as a condition, since what is rare often takes several variables at once.
pub fn derive(
    model: &Model,
    terms: Terms,
    rewards: &Rewards,
    target: Option<&Expr>,
    is_relevant: &[bool],
    centre: &State,
) -> Features {
    let reads = model
        .variable_ids()
        .map(|id| vec![id])
        .chain(terms.kept.iter().map(|(written, _)| variables_of(written)))
        .collect();
    let term =
        |(written, expr): &(Expr, Expr)| Node::Number { expr: expr.clone(), unit: 1.0, written: written.clone() };
    let nodes = terms.kept.iter().map(term).collect();
    let mut graph = Builder { model, terms, nodes, reads, distances: FxHashMap::default(), sums: FxHashMap::default() };
    let of_terms = model.variables.len()..graph.reads.len();
    let target = target.map(|target| graph.distance(target, true));
    let mut roots = Vec::from_iter(target);
    for item in rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item)) {
        graph.mine(&item.guard, &mut roots);
        graph.mine(&item.value, &mut roots);
    }
    let of_query = of_terms.end..graph.reads.len();
    let relevant: Vec<_> = model.variable_ids().filter(|id| is_relevant[id.index()]).collect();
    roots.push(
        graph.add(Node::Displacement(relevant.iter().map(|id| (id.index(), centre[id.index()])).collect()), relevant),
    );
    let weights = model.commands.iter().flat_map(|command| &command.branches).map(|branch| &branch.weight);
    for expr in weights.chain(model.commands.iter().map(|command| &command.guard)) {
        if graph.reads.len() < of_query.end + MOST_FROM_COMMANDS
            && variables_of(expr).iter().all(|id| is_relevant[id.index()])
        {
            graph.mine(expr, &mut Vec::new());
        }
    }

    let mut shares = vec![0.0; graph.reads.len()];
    let all = (0..shares.len()).filter(|slot| !of_terms.contains(slot) && is_relevant.get(*slot) != Some(&false));
    for group in [roots, of_query.collect(), all.collect()] {
        // A node that reads one variable says no more than the variable does.
        let own = |slot: Slot| if let [only] = graph.reads[slot][..] { only.index() } else { slot };
        let mut slots: Vec<_> = group.into_iter().filter(|&slot| !graph.reads[slot].is_empty()).map(own).collect();
        slots.sort_unstable();
        slots.dedup();
        slots.iter().for_each(|&slot| shares[slot] += 1.0 / slots.len() as f64);
    }
    let total = shares.iter().sum::<f64>().max(1.0);
    shares.iter_mut().for_each(|share| *share /= total);
    Features { nodes: graph.nodes, reads: graph.reads, shares, terms: of_terms, target }
}

pub fn variables_of(expr: &Expr) -> Vec<VariableId> {
    let mut variables = Vec::new();
    expr.visit_variables(&mut |id| variables.push(id));
    variables.sort_unstable();
    variables.dedup();
    variables
}

struct Builder<'m> {
    model: &'m Model,
    terms: Terms<'m>,
    nodes: Vec<Node>,
    reads: Vec<Vec<VariableId>>,
    /// These two go by the address of an expression, since formulas share their nodes.
    distances: FxHashMap<(usize, bool), Slot>,
    sums: FxHashMap<usize, Slot>,
}

impl Builder<'_> {
    fn add(&mut self, node: Node, reads: Vec<VariableId>) -> Slot {
        let first = self.model.variables.len();
        let is_same = |&slot: &Slot| {
            self.reads[slot] == reads
                && match (&self.nodes[slot - first], &node) {
                    (Node::Number { expr: known, .. }, Node::Number { expr, .. }) => known == expr,
                    (known, node) => known == node,
                }
        };
        (first + self.terms.kept.len()..self.reads.len()).find(is_same).unwrap_or_else(|| {
            self.nodes.push(node);
            self.reads.push(reads);
            self.reads.len() - 1
        })
    }

    fn unit(&self, number: &Expr) -> f64 {
        let width = self.model.bounds(number, &[]).map_or(0.0, |bounds| bounds.high - bounds.low);
        if number.ty() == Type::Real && width > 0.0 { width / REAL_UNITS } else { 1.0 }
    }

    /// Adds the outermost conditions and sums of an expression, and lists them in `found`.
    fn mine(&mut self, expr: &Expr, found: &mut Vec<Slot>) {
        if let Some(&slot) = self.sums.get(&expr.address()) {
            return found.push(slot);
        }
        let reads = variables_of(expr);
        match expr.kind() {
            _ if reads.len() < 2 => found.extend(reads.first().map(|id| id.index())),
            _ if expr.ty() == Type::Bool => found.extend([true, false].map(|wanted| self.distance(expr, wanted))),
            ExprKind::Binary(BinaryOp::Add | BinaryOp::Sub, ..) => {
                let node =
                    Node::Number { expr: self.terms.rewrite(expr), unit: self.unit(expr), written: expr.clone() };
                let slot = self.add(node, reads);
                self.sums.insert(expr.address(), slot);
                found.push(slot);
            }
            kind => kind.operands().for_each(|operand| self.mine(operand, found)),
        }
    }

    /// A node that is 0 just where the condition has the wanted truth, and grows with the changes that it would take.
    fn distance(&mut self, condition: &Expr, wanted: bool) -> Slot {
        if let Some(&slot) = self.distances.get(&(condition.address(), wanted)) {
            return slot;
        }
        let node = match condition.kind() {
            ExprKind::Unary(UnaryOp::Not, inner) => return self.distance(inner, !wanted),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), ..) if condition.size() <= LARGEST_CONDITION => {
                let (mut parts, mut pending) = (Vec::new(), vec![condition]);
                while let Some(next) = pending.pop() {
                    match next.kind() {
                        ExprKind::Binary(own, left, right) if own == op => pending.extend([right, left]),
                        _ => parts.push(self.distance(next, wanted)),
                    }
                }
                if (*op == BinaryOp::And) == wanted { Node::Sum(parts) } else { Node::Least(parts) }
            }
            ExprKind::Binary(op, left, right) if op.is_comparison() && left.ty() != Type::Bool => {
                let unit = self.unit(&Expr::binary(BinaryOp::Sub, left.clone(), right.clone()));
                Node::Gap { op: *op, sides: [left, right].map(|side| self.terms.rewrite(side)), wanted, unit }
            }
            _ => Node::Mismatch { condition: self.terms.rewrite(condition), wanted },
        };
        let slot = self.add(node, variables_of(condition));
        self.distances.insert((condition.address(), wanted), slot);
        slot
    }
}
