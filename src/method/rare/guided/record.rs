//! What a sweep keeps for the guide to learn from: the family tree of its particles.

use super::network::Guide;

/// Stands for the parent of the first particle.
pub const NO_PARENT: u32 = u32::MAX;

/// Where a particle's children are worth more than this many times its backup, by the luck of the draw, their errors are scaled
/// down. With 1, values spread slowly along long paths; with 8 the targets are too noisy.
const MOST_COVER: f64 = 2.0;

/// One particle at one step.
pub struct Node {
    pub parent: u32,
    pub weight: f64,
    /// What the guide said of it.
    pub value: f64,
    /// Its chance of success in this step, plus the guide's mean over its other successors.
    pub backup: f64,
}

pub struct Record {
    pub nodes: Vec<Node>,
    /// The share of the nodes that become examples.
    pub share: f64,
    /// Those nodes, each with the end of its rows.
    kept: Vec<(u32, u32)>,
    rows: Vec<u32>,
    ranges: Vec<(i64, i64)>,
}

/// States as the rows in which they differ from the start, each with the value that the guide should give it.
#[derive(Default)]
pub struct Examples {
    rows: Vec<u32>,
    targets: Vec<(std::ops::Range<u32>, f64)>,
    /// By feature, the least and the greatest value that was met.
    pub ranges: Vec<(i64, i64)>,
}

impl Examples {
    pub fn append(&mut self, mut other: Self) {
        let first = self.rows.len() as u32;
        self.targets
            .extend(other.targets.into_iter().map(|(rows, target)| (first + rows.start..first + rows.end, target)));
        self.rows.append(&mut other.rows);
        other.ranges.iter_mut().zip(&self.ranges).for_each(|(a, b)| *a = (a.0.min(b.0), a.1.max(b.1)));
        self.ranges = other.ranges;
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    #[inline]
    pub fn get(&self, position: usize) -> (&[u32], f64) {
        let (rows, target) = &self.targets[position];
        (&self.rows[rows.start as usize..rows.end as usize], *target)
    }
}

impl Record {
    pub fn new(guide: &Guide, share: f64) -> Self {
        let ranges = guide.network.tables.iter().map(|table| (table.origin, table.origin)).collect();
        Self { nodes: Vec::new(), share, kept: Vec::new(), rows: Vec::new(), ranges }
    }

    pub fn meet(&mut self, feature: usize, low: i64, high: i64) {
        self.ranges[feature] = (self.ranges[feature].0.min(low), self.ranges[feature].1.max(high));
    }

    /// Makes an example of a particle of the generation that is about to be added.
    pub fn keep(&mut self, particle: usize, guide: &Guide, rows: &[u32]) {
        self.rows
            .extend(rows.iter().zip(&guide.axes).filter(|(row, axis)| **row != axis.origin_row).map(|(row, _)| row));
        self.kept.push(((self.nodes.len() + particle) as u32, self.rows.len() as u32));
    }

    /// A node's target is its backup plus the errors of its descendants, which fade by `memory` in each generation. A
    /// target may be negative: only the mean of many counts.
    pub fn into_examples(mut self, memory: f64) -> Examples {
        let mut descendants = vec![(0.0, 0.0); self.nodes.len()];
        for position in (0..self.nodes.len()).rev() {
            let (node, (error, value)) = (&mut self.nodes[position], descendants[position]);
            if value > 0.0 {
                node.backup += memory * error * (MOST_COVER * node.backup / value).min(1.0);
            }
            let Node { parent, weight, value, backup } = *node;
            if parent != NO_PARENT {
                let (share, sums) = (weight / self.nodes[parent as usize].weight, &mut descendants[parent as usize]);
                *sums = (sums.0 + share * (backup - value), sums.1 + share * value);
            }
        }
        let mut start = 0;
        let target =
            |&(node, end): &(u32, u32)| (std::mem::replace(&mut start, end)..end, self.nodes[node as usize].backup);
        Examples { targets: self.kept.iter().map(target).collect(), rows: self.rows, ranges: self.ranges }
    }
}
