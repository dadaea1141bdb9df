//! Grows a region where it matters most: first where paths go, then where they are likeliest to go after straying.

use super::policy::Policy;
use super::region::{Node, Region};
use crate::error::Result;

/// Nodes expanded side by side. It never depends on the threads.
const BATCH: usize = 4096;

/// Hands out numbers by their cost, which is minus the binary logarithm of a probability. Costs within half a bit of each
/// other count as equal, and come in the order in which they were offered.
#[derive(Default)]
pub struct BucketQueue {
    buckets: Vec<Vec<u32>>,
    current: usize,
    /// By number; negative once it is handed out.
    costs: Vec<f32>,
}

impl BucketQueue {
    const DEAREST: f32 = 2048.0;

    fn bucket(cost: f32) -> usize {
        (2.0 * cost.min(Self::DEAREST)) as usize
    }

    pub fn offer(&mut self, number: u32, cost: f32) {
        if self.costs.len() <= number as usize {
            self.costs.resize(number as usize + 1, f32::INFINITY);
        }
        let (known, bucket) = (&mut self.costs[number as usize], Self::bucket(cost).max(self.current));
        if cost < *known {
            if known.is_infinite() || bucket < Self::bucket(*known) {
                self.buckets.resize_with(self.buckets.len().max(bucket + 1), Vec::new);
                self.buckets[bucket].push(number);
            }
            *known = cost;
        }
    }

    /// All that are now cheapest, with their costs; `None` when nothing is left.
    pub fn take(&mut self) -> Option<Vec<(u32, f32)>> {
        self.current += self.buckets.get(self.current..)?.iter().position(|bucket| !bucket.is_empty())?;
        let numbers = std::mem::take(&mut self.buckets[self.current]).into_iter();
        let costs = numbers.map(|number| (number, std::mem::replace(&mut self.costs[number as usize], -1.0)));
        Some(costs.filter(|&(_, cost)| cost >= 0.0).collect())
    }
}

/// The cost of an outcome.
pub fn surprise(probability: f64) -> f32 {
    // A straight line between the powers of two is close enough, and the same on every machine.
    let bits = probability.to_bits() as f64 / (1u64 << 52) as f64;
    (1023.0 - bits).max(0.0) as f32
}

/// Where the paths of a policy go.
#[derive(Default)]
pub struct Visits {
    /// Nodes, each with the share of the paths that pass it.
    pub shares: Vec<(Node, f64)>,
    /// The share of the paths that leave the region.
    pub leak: f64,
}

impl Visits {
    pub fn of(region: &Region, policy: &Policy, step_limit: u64, uniform: &mut impl FnMut() -> f64) -> Self {
        const MOST_PATHS: u32 = 4096;
        let most_steps = 2 * region.explored.matrix.entry_count() as u64;
        // For each node, the last path that passed it and how many did.
        let mut passes = vec![(0u32, 0u32); region.node_count()];
        let (mut paths, mut steps, mut leaks) = (0, 0, 0);
        while paths < 64 || (paths < MOST_PATHS && steps < most_steps) {
            paths += 1;
            let exit = policy.walk(region, 0.0, step_limit, uniform, |node| {
                let (last, count) = &mut passes[node as usize];
                *count += u32::from(std::mem::replace(last, paths) != paths);
                steps += 1;
            });
            leaks += u32::from(exit.is_some());
        }
        let share = |count: u32| f64::from(count) / f64::from(paths);
        let passed = (0..).zip(passes).filter(|(_, (_, count))| *count > 0);
        Self { shares: passed.map(|(node, (_, count))| (node, share(count))).collect(), leak: share(leaks) }
    }
}

/// Expands nodes until `enough`, the likeliest first. A choice other than the policy's adds `straying` to the cost.
pub fn grow(
    region: &mut Region,
    policy: &Policy,
    visits: &Visits,
    straying: f32,
    enough: impl Fn(&Region) -> bool,
) -> Result<()> {
    let mut queue = BucketQueue::default();
    queue.offer(region.root, 0.0);
    visits.shares.iter().for_each(|&(node, share)| queue.offer(node, surprise(share)));
    // Nothing beyond the horizon is expanded.
    let horizon = region.objective.horizon.map(|steps| u32::try_from(steps).unwrap_or(u32::MAX));
    let mut depths = Vec::new();
    if horizon.is_some() {
        depths.resize(region.node_count(), u32::MAX);
        region.depths().into_iter().for_each(|(node, depth)| depths[node as usize] = depth);
    }
    let mut batch_size = 16;
    while let Some(cheapest) = queue.take() {
        let mut rest = &cheapest[..];
        while !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(batch_size.min(rest.len()));
            let wanted = |&node: &Node| region.can_expand(node) && horizon.is_none_or(|h| depths[node as usize] < h);
            let fresh: Vec<_> = batch.iter().map(|&(node, _)| node).filter(wanted).collect();
            if !fresh.is_empty() {
                if enough(region) {
                    return Ok(());
                }
                let before = region.explored.matrix.entry_count();
                region.expand(&fresh)?;
                // A batch of wide nodes must not overshoot the memory by much.
                let width = (region.explored.matrix.entry_count() - before) / fresh.len() + 1;
                batch_size = (16 * BATCH / width).clamp(1, BATCH).min(2 * batch_size);
            }
            for &(node, cost) in batch {
                let preferred = policy.row(region, node);
                for row in region.rows(node) {
                    let cost = if Some(row) == preferred { cost } else { cost + straying };
                    for (target, probability) in region.explored.matrix.entries(row) {
                        queue.offer(target as Node, cost + surprise(probability));
                        if horizon.is_some() {
                            depths.resize(region.node_count(), u32::MAX);
                            depths[target] = depths[target].min(depths[node as usize].saturating_add(1));
                        }
                    }
                }
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn surprise_is_close_to_the_logarithm() {
        for probability in [1.0, 0.9, 0.5, 0.3, 1e-3, 1e-200f64] {
            assert!((f64::from(surprise(probability)) + probability.log2()).abs() < 0.1, "{probability}");
        }
    }

    #[test]
    fn the_queue_hands_out_each_number_once_at_its_least_cost() {
        let mut queue = BucketQueue::default();
        [(0, 9.0), (1, 4.0), (0, 1.0), (2, 4.25), (1, 6.0)].into_iter().for_each(|(n, cost)| queue.offer(n, cost));
        let taken: Vec<_> = std::iter::from_fn(|| queue.take()).flatten().collect();
        assert_eq!(taken, [(0, 1.0), (1, 4.0), (2, 4.25)]);
    }
}
