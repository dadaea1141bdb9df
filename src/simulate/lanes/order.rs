//! The order in which a graph's nodes run.
//!
//! A loop over bits or bytes is over in a few cycles, less than an indirect call costs. So operations of one form are drawn
//! together wherever their operands allow, and run in one call.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::graph::{Dataflow, Definition, Node, Op, Width};

/// How far ahead a node is fetched from. Each one run early holds its column for longer, and the cache is small.
const REACH: u32 = 1000;

/// What decides a node's kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Form {
    pub op: Op,
    pub result: Width,
    pub first_operand: Width,
    /// Whether the last operand is a constant, which is passed as a parameter.
    pub has_constant: bool,
}

impl Form {
    pub fn of(graph: &Dataflow, node: Node) -> Self {
        let definition = graph.definition(node);
        let first_operand = graph.width(definition.operands[0].unwrap_or(node));
        Self {
            op: definition.op,
            result: definition.width,
            first_operand,
            has_constant: graph.constant_operand(node).is_some(),
        }
    }
}

impl Dataflow {
    /// The bits of a last operand that needs no column.
    pub(super) fn constant_operand(&self, node: Node) -> Option<u64> {
        use Op::*;
        let definition = self.definition(node);
        let last = self.definition(definition.operands.into_iter().flatten().last()?);
        let takes_one = matches!(definition.op, Add | Sub | Mul | Div | Min | Max | Eq | Lt | Le | Select | AddIf);
        (takes_one && last.op == Const).then_some(last.parameters[0])
    }

    /// The other operands.
    pub(super) fn column_operands(&self, node: Node) -> impl Iterator<Item = Node> + use<> {
        let operands = self.definition(node).operands.into_iter().flatten();
        operands.clone().take(operands.count() - usize::from(self.constant_operand(node).is_some()))
    }

    fn is_computed(&self, node: Node) -> bool {
        !matches!(self.definition(node).op, Op::Const | Op::Cell)
    }
}

/// Merges each `Or` with an `Or` or `And` that only it uses. Gathering the masks of many commands is much of a step.
pub(super) fn fuse_masks(graph: &mut Dataflow) {
    let mut uses = vec![0u32; graph.definitions.len()];
    graph.outputs.iter().for_each(|node| uses[node.index()] += 1);
    for node in (0..uses.len()).rev().map(Node::from) {
        if uses[node.index()] > 0 {
            graph.column_operands(node).for_each(|operand| uses[operand.index()] += 1);
        }
    }
    for position in 0..uses.len() {
        let Definition { op: Op::Or, operands: [Some(a), Some(b), _], .. } = graph.definitions[position] else {
            continue;
        };
        let fused = |outer: Node, inner: Node| match graph.definition(inner) {
            _ if uses[inner.index()] != 1 => None,
            Definition { op: Op::Or, operands: [x, y, _], .. } => Some((Op::Or3, [Some(outer), x, y])),
            Definition { op: Op::And, operands: [x, y, _], .. } => Some((Op::OrAnd, [Some(outer), x, y])),
            _ => None,
        };
        if let Some((op, operands)) = fused(a, b).or(fused(b, a)) {
            graph.definitions[position] = Definition { op, operands, ..graph.definitions[position] };
        }
    }
}

/// The nodes that have to be computed for the outputs, each after its operands.
pub(super) fn running_order(graph: &Dataflow) -> Vec<Node> {
    let count = graph.definitions.len();
    let (mut pending, mut users, mut waits_for) = (vec![false; count], vec![Vec::new(); count], vec![0; count]);
    graph.outputs.iter().for_each(|&node| pending[node.index()] = graph.is_computed(node));
    let mut ready = FxHashMap::<Form, BinaryHeap<Reverse<Node>>>::default();
    for node in (0..count).rev().map(Node::from) {
        if !pending[node.index()] {
            continue;
        }
        for operand in graph.column_operands(node).filter(|&operand| graph.is_computed(operand)) {
            pending[operand.index()] = true;
            users[operand.index()].push(node);
            waits_for[node.index()] += 1;
        }
        if waits_for[node.index()] == 0 {
            ready.entry(Form::of(graph, node)).or_default().push(Reverse(node));
        }
    }
    let mut order = Vec::new();
    for earliest in (0..count).map(Node::from) {
        if !pending[earliest.index()] {
            continue;
        }
        let form = Form::of(graph, earliest);
        let last = earliest.0 + if form.result <= Width::I16 { REACH } else { 0 };
        while let Some(heap) = ready.get_mut(&form).filter(|heap| heap.peek().is_some_and(|next| next.0.0 <= last))
            && let Some(Reverse(node)) = heap.pop()
        {
            order.push(node);
            pending[node.index()] = false;
            for &user in &users[node.index()] {
                waits_for[user.index()] -= 1;
                if waits_for[user.index()] == 0 {
                    ready.entry(Form::of(graph, user)).or_default().push(Reverse(user));
                }
            }
        }
    }
    order
}
