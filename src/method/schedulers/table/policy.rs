//! Choices within a region, and paths that follow them.

use std::collections::VecDeque;

use super::region::{Node, Region};
use crate::exact::matrix::Set;

/// From this step on, a node takes this one of its rows.
#[derive(Clone, Copy)]
pub struct Change {
    pub step: u32,
    pub node: Node,
    pub offset: u32,
}

/// A node that it does not know takes its first row.
#[derive(Default)]
pub struct Policy {
    /// By node: the position among its rows of the one that it takes at first.
    pub offsets: Vec<u32>,
    /// In the order of their steps.
    pub changes: VecDeque<Change>,
}

/// A policy with what it is worth from the root.
#[derive(Default)]
pub struct Solution {
    pub policy: Policy,
    pub value: f64,
    /// False if the solver ran out of work or memory, so that the value may not be that of the policy.
    pub is_settled: bool,
    /// In the units of `Region::work`.
    pub work: u64,
}

/// Matrix entries that take about as long to back up as a state takes to load.
pub const ENTRIES_PER_WORK: u64 = 256;

impl Policy {
    /// `None` unless the node is expanded.
    #[inline]
    pub fn row(&self, region: &Region, node: Node) -> Option<usize> {
        region.rows(node).nth(self.offsets.get(node as usize).map_or(0, |&offset| offset as usize))
    }

    /// Whether some path of the first choices gets to the frontier.
    pub fn can_leave(&self, region: &Region) -> bool {
        let (mut seen, mut pending) = (Set::with_capacity(region.node_count()), vec![region.root]);
        while let Some(node) = pending.pop() {
            if region.is_frontier(node) {
                return true;
            }
            let targets = self.row(region, node).into_iter().flat_map(|row| region.explored.matrix.targets(row));
            pending.extend(targets.filter(|&&target| !seen.put(target as usize)));
        }
        false
    }

    /// Follows the first choices from the root, but takes any row with probability `straying`. Calls `visit` with each
    /// node, and gives the node of the frontier, and the step, at which the path left the region.
    pub fn walk(
        &self,
        region: &Region,
        straying: f64,
        step_limit: u64,
        uniform: &mut impl FnMut() -> f64,
        mut visit: impl FnMut(Node),
    ) -> Option<(Node, u64)> {
        let mut node = region.root;
        for step in 0..step_limit.min(region.objective.horizon.unwrap_or(u64::MAX)) {
            visit(node);
            let Some(mut row) = self.row(region, node) else { return region.is_frontier(node).then_some((node, step)) };
            let rows = region.rows(node);
            if rows.len() == 1 && region.explored.matrix.targets(row) == [node] {
                break;
            }
            if rows.len() > 1 && straying > 0.0 && uniform() < straying {
                row = rows.start + (uniform() * rows.len() as f64) as usize;
            }
            let mut left = if region.explored.matrix.targets(row).len() > 1 { uniform() } else { 0.0 };
            for (target, probability) in region.explored.matrix.entries(row) {
                (node, left) = (target as Node, left - probability);
                if left < 0.0 {
                    break;
                }
            }
        }
        None
    }
}
