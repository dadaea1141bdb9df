//! The best choices in a region when the steps are counted: one backup of every node for each step, from the last.

use std::collections::VecDeque;

use super::policy::{Change, ENTRIES_PER_WORK, Policy, Solution};
use super::region::{LOST, Node, Region, WON};
use crate::error::Result;
use crate::method::schedulers::objective::Kind;
use crate::watch::Limit;

/// The most matrix entries that one solution may back up.
pub const MOST_BACKUPS: u64 = 1_000_000_000;

pub struct Layers<'a> {
    region: &'a Region<'a>,
    horizon: u64,
    /// The nodes within the horizon, nearest first.
    order: Vec<(Node, u32)>,
    /// By node, at the horizon.
    last: Vec<f64>,
    most_changes: usize,
}

impl<'a> Layers<'a> {
    pub fn new(region: &'a Region<'a>, horizon: u64, most_changes: usize) -> Result<Self> {
        let (objective, mut order) = (region.objective, region.depths());
        order.retain(|&(node, depth)| u64::from(depth) <= horizon && node != LOST && node != WON);
        let mut last = vec![0.0; region.node_count()];
        last[..2].copy_from_slice(&objective.end_values());
        if let Some(rewards) = objective.rewards.filter(|_| objective.kind == Kind::Instant) {
            let mut state = Vec::new();
            for &(node, _) in &order {
                region.state_of(node, &mut state);
                last[node as usize] = rewards.of_state(region.model, &state)?;
            }
        }
        order.retain(|&(_, depth)| u64::from(depth) < horizon);
        Ok(Self { region, horizon, order, last, most_changes })
    }

    /// Whether no path can leave the region in time.
    pub fn is_closed(&self) -> bool {
        !self.order.iter().any(|&(node, _)| self.region.is_frontier(node))
    }

    /// `None` if the limit is reached. If the horizon is too far, the choices for a nearer one stand for all steps.
    pub fn solve(&self, frontier: &dyn Fn(Node) -> f64, limit: Limit) -> Option<Solution> {
        let Self { region, horizon, .. } = *self;
        let (matrix, goal) = (&region.explored.matrix, region.objective.goal);
        let steps = horizon.min(MOST_BACKUPS / (matrix.entry_count() as u64 + 1)).min(u32::MAX.into());
        let (edge, inside): (Vec<_>, Vec<_>) = self.order.iter().partition(|&&(node, _)| region.is_frontier(node));
        let (mut later, mut now) = (self.last.clone(), self.last.clone());
        let (mut offsets, mut changes) = (vec![0; region.node_count()], VecDeque::new());
        let (mut is_settled, mut backups) = (steps == horizon, 0);
        for step in (0..steps).rev() {
            if step % 16 == 0 && limit.reached() {
                return None;
            }
            if step + 2 >= steps {
                edge.iter().for_each(|&(node, _)| now[node as usize] = frontier(node));
            }
            let mut has_changed = step + 2 >= steps;
            let reach = step + (horizon - steps);
            for &(node, _) in inside.iter().take_while(|&&(_, depth)| u64::from(depth) <= reach) {
                let (rows, kept) = (region.rows(node), offsets[node as usize]);
                let worth = |row: usize| region.rewards[row] + matrix.dot(row, &later);
                // Ties go to the choice that is right with less time left, so that a path does not dawdle.
                let mut best = (worth(rows.start + kept as usize), kept);
                for (offset, row) in (0..).zip(rows.clone()).filter(|&(offset, _)| offset != kept) {
                    let value = worth(row);
                    if goal.prefers(value, best.0) && (value - best.0).abs() > 1e-13 * value.abs() {
                        best = (value, offset);
                    }
                }
                (now[node as usize], offsets[node as usize]) = best;
                has_changed |= best != (later[node as usize], kept);
                backups += 2 * rows.len() as u64;
                if best.1 != kept && step + 1 < steps && steps == horizon {
                    changes.push_front(Change { step: step as u32 + 1, node, offset: kept });
                }
            }
            is_settled &= changes.len() <= self.most_changes;
            changes.truncate(self.most_changes);
            std::mem::swap(&mut now, &mut later);
            // Every earlier step would be the same.
            if !has_changed {
                break;
            }
        }
        let (policy, value) = (Policy { offsets, changes }, later[region.root as usize]);
        Some(Solution { policy, value, is_settled, work: backups / ENTRIES_PER_WORK })
    }
}
