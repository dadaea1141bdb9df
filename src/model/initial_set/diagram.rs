//! A set of states as a decision diagram: one level for each variable, and ranges of its values on the edges.

use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::residue::{Narrowing, TermId, Terms};
use crate::model::{Expr, State, VariableId};

/// What one attempt at a diagram may take: about a second, and 100 MB.
const MOST_WORK: u64 = 6_000_000;
const MOST_TERMS: usize = 1_000_000;

#[derive(Debug)]
struct Edge {
    low: i32,
    high: i32,
    /// A node of the next level.
    child: u32,
    /// The share of the node's states that take this edge or an earlier one.
    cumulative: f64,
}

impl Edge {
    fn width(&self) -> u64 {
        u64::from(self.high.abs_diff(self.low)) + 1
    }
}

#[derive(Debug)]
struct Level {
    variable: VariableId,
    /// Each node's edges, in the order of their values. Every edge leads on to a state.
    nodes: Vec<Vec<Edge>>,
}

#[derive(Debug)]
pub struct Diagram {
    levels: Vec<Level>,
    /// The number of states, or the greatest value of its type if there are more.
    pub count: u128,
    /// The natural logarithm of the count.
    pub log_count: f64,
    /// Whether the diagram may also hold states that do not satisfy the predicate.
    pub is_loose: bool,
}

pub enum Unbuilt {
    TooLarge,
    /// The predicate has no value in this state.
    Fails(Vec<i32>),
}

/// Cuts one variable's range into pieces on which the rest of the predicate is the same.
struct Cutter<'a> {
    terms: &'a mut Terms,
    /// The next level's nodes so far.
    children: Vec<TermId>,
    positions: FxHashMap<TermId, u32>,
}

impl Cutter<'_> {
    fn cut(&mut self, rest: TermId, range: Narrowing, halvings: u32, edges: &mut Vec<Edge>) -> Result<(), Unbuilt> {
        self.terms.work += 1;
        if self.terms.work > MOST_WORK || self.terms.count() > MOST_TERMS {
            return Err(Unbuilt::TooLarge);
        }
        let Narrowing { low, high, level, .. } = range;
        let rest = self.terms.narrow(rest, Narrowing { last: halvings == 0, ..range });
        if self.terms.depends_on(rest, level) {
            let middle = ((i64::from(low) + i64::from(high)) >> 1) as i32;
            self.cut(rest, Narrowing { high: middle, ..range }, halvings - 1, edges)?;
            return self.cut(rest, Narrowing { low: middle + 1, ..range }, halvings - 1, edges);
        }
        if self.terms.truth(rest) != Some(false) {
            let child = *self.positions.entry(rest).or_insert_with(|| {
                self.children.push(rest);
                self.children.len() as u32 - 1
            });
            match edges.last_mut() {
                Some(last) if last.child == child && last.high + 1 == low => last.high = high,
                _ => edges.push(Edge { low, high, child, cumulative: 0.0 }),
            }
        }
        Ok(())
    }
}

impl Diagram {
    /// The states within `bounds` that satisfy the predicate. No range is halved more than `halvings` times; a piece that
    /// is still in doubt then is kept whole.
    pub fn new(predicate: &Expr, bounds: &[(i32, i32)], order: &[VariableId], halvings: u32) -> Result<Self, Unbuilt> {
        let mut ranges: Vec<_> =
            bounds.iter().map(|&(low, high)| Narrowing { level: 0, low, high, last: false }).collect();
        for (level, variable) in order.iter().enumerate() {
            ranges[variable.index()].level = level as u32;
        }
        let mut terms = Terms::default();
        let mut rests = vec![terms.import(predicate, &ranges, &mut FxHashMap::default())];
        let mut levels = Vec::new();
        for &variable in order {
            let mut cutter = Cutter { terms: &mut terms, children: Vec::new(), positions: FxHashMap::default() };
            let mut nodes = Vec::new();
            for rest in rests {
                cutter.cut(rest, ranges[variable.index()], halvings, nodes.push_mut(Vec::new()))?;
            }
            rests = cutter.children;
            levels.push(Level { variable, nodes });
        }
        let is_loose = rests.iter().any(|&rest| terms.truth(rest).is_none());
        let mut diagram = Self { levels, count: 0, log_count: 0.0, is_loose };
        if rests.iter().any(|&rest| terms.has_failed(rest)) {
            diagram.count_states(rests.iter().map(|&rest| terms.has_failed(rest)));
            return Err(Unbuilt::Fails(diagram.near(&vec![0; bounds.len()])));
        }
        diagram.count_states(rests.iter().map(|&rest| terms.truth(rest) != Some(false)));
        Ok(diagram)
    }

    /// Counts from the last level up, and drops the edges that lead to no accepted end.
    fn count_states(&mut self, accepted: impl Iterator<Item = bool>) {
        let mut below: Vec<(u128, f64)> = accepted.map(|accepted| (accepted.into(), 0.0)).collect();
        for level in self.levels.iter_mut().rev() {
            let count_node = |edges: &mut Vec<Edge>| {
                edges.retain(|edge| below[edge.child as usize].0 > 0);
                let largest = edges.iter().map(|edge| below[edge.child as usize].1).fold(0.0, f64::max);
                let (mut count, mut weight) = (0u128, 0.0);
                for edge in edges.iter_mut() {
                    let (child_count, child_log) = below[edge.child as usize];
                    count = count.saturating_add(child_count.saturating_mul(edge.width().into()));
                    weight += edge.width() as f64 * (child_log - largest).exp();
                    edge.cumulative = weight;
                }
                edges.iter_mut().for_each(|edge| edge.cumulative /= weight);
                (count, largest + weight.ln())
            };
            below = level.nodes.iter_mut().map(count_node).collect();
        }
        (self.count, self.log_count) = below[0];
    }

    /// The least and greatest value of each variable, by `VariableId`.
    pub fn bounds(&self) -> Vec<(i32, i32)> {
        let mut bounds = vec![(i32::MAX, i32::MIN); self.levels.len()];
        for level in &self.levels {
            let (low, high) = &mut bounds[level.variable.index()];
            for edge in level.nodes.iter().flatten() {
                (*low, *high) = (edge.low.min(*low), edge.high.max(*high));
            }
        }
        bounds
    }

    /// Goes from the root to a state; `pick` gives a variable's value, and the edge that it is on.
    fn descend(&self, mut pick: impl FnMut(VariableId, &[Edge]) -> (i32, &Edge)) -> Vec<i32> {
        let (mut state, mut node) = (vec![0; self.levels.len()], 0);
        for level in &self.levels {
            let (value, edge) = pick(level.variable, &level.nodes[node]);
            (state[level.variable.index()], node) = (value, edge.child as usize);
        }
        state
    }

    pub fn sample(&self, uniform: &mut dyn FnMut() -> f64) -> Vec<i32> {
        self.descend(|_, edges| {
            let share = if edges.len() > 1 { uniform() } else { 0.0 };
            let edge = &edges[edges.partition_point(|edge| edge.cumulative <= share).min(edges.len() - 1)];
            let offset = if edge.width() > 1 { (uniform() * edge.width() as f64) as u32 } else { 0 };
            (edge.low.saturating_add_unsigned(offset).min(edge.high), edge)
        })
    }

    /// Gives each variable in turn the nearest value that the earlier ones leave open.
    pub fn near(&self, point: &State) -> Vec<i32> {
        self.descend(|variable, edges| {
            let wanted = point[variable.index()];
            let after = edges.partition_point(|edge| edge.high < wanted);
            let [before, after] = [after.saturating_sub(1), after.min(edges.len() - 1)]
                .map(|index| (wanted.clamp(edges[index].low, edges[index].high), &edges[index]));
            if before.0.abs_diff(wanted) < after.0.abs_diff(wanted) { before } else { after }
        })
    }

    /// Visits every state, until `visit` breaks.
    pub fn for_each<B>(&self, mut visit: impl FnMut(&State) -> ControlFlow<B>) -> ControlFlow<B> {
        let mut state = vec![0; self.levels.len()];
        // For each level so far: the edge taken, and those after it.
        let mut trail: Vec<&[Edge]> = Vec::new();
        loop {
            while let Some(level) = self.levels.get(trail.len()) {
                let edges = &level.nodes[trail.last().map_or(0, |edges| edges[0].child as usize)];
                state[level.variable.index()] = edges[0].low;
                trail.push(edges);
            }
            visit(&state)?;
            loop {
                let Some(edges) = trail.pop() else { return ControlFlow::Continue(()) };
                let value = &mut state[self.levels[trail.len()].variable.index()];
                let (next, edges) = match edges {
                    [edge, ..] if *value < edge.high => (*value + 1, edges),
                    [_, edge, ..] => (edge.low, &edges[1..]),
                    _ => continue,
                };
                *value = next;
                trail.push(edges);
                break;
            }
        }
    }
}
