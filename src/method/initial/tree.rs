//! One tree of multi-fidelity hierarchical optimistic optimisation (MFHOO).
//!
//! A node at depth `h` whose cell has had `T` of the tree's `n` paths has the bounds
//! `U = mean + sqrt(2 σ² ln n / T) + ν ρ^h + ζ(z_h)` and `B = min(U, the greater B of its children)`.
//! Here `n` is the whole budget and not the count so far, so that a visit changes no bound off its own branch.

use super::cell::Cell;
use super::probe::Fidelity;

/// The parameters that are estimated on the way, and that all trees of a search share.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// σ, the standard deviation of one path.
    pub noise: f64,
    /// ν, by how much the value may vary over the whole box.
    pub variation: f64,
    /// c, where paths of fidelity `z` are biased by at most `ζ(z) = c (1 - z)`; infinite if they cannot be shortened.
    pub bias: f64,
}

#[derive(Clone, Debug)]
struct Node {
    parent: Option<usize>,
    children: [Option<usize>; 2],
    /// `ρ^h`.
    shrinkage: f64,
    /// Whether the cell cannot be halved.
    is_point: bool,
    /// Visits to the cell that have been scored, and their total.
    scored: f64,
    total: f64,
    /// Those and the visits under way. Counting these steers the rest of a batch elsewhere.
    visits: f64,
    bound: f64,
}

/// A point to simulate from.
pub struct Visit {
    node: usize,
    pub point: Vec<f64>,
    pub fidelity: Fidelity,
}

/// A cell that has done well, with a point in it.
pub struct Finding {
    pub cell: Cell,
    pub point: Vec<f64>,
    /// A value that the cell's mean very likely reaches.
    pub assured: f64,
}

pub struct Tree<'a> {
    whole: &'a Cell,
    /// ρ.
    smoothness: f64,
    paths_per_visit: f64,
    /// `2 ln n`.
    optimism: f64,
    scale: Scale,
    /// Parents come before their children.
    nodes: Vec<Node>,
}

impl<'a> Tree<'a> {
    pub fn new(whole: &'a Cell, smoothness: f64, visits: u64, paths_per_visit: u64, scale: Scale) -> Self {
        let optimism = 2.0 * (visits.max(2) as f64).ln();
        let paths_per_visit = paths_per_visit as f64;
        let mut tree = Self { whole, smoothness, paths_per_visit, optimism, scale, nodes: Vec::new() };
        tree.add_node(None, whole);
        tree
    }

    fn add_node(&mut self, parent: Option<usize>, cell: &Cell) -> usize {
        let shrinkage = parent.map_or(1.0, |parent| self.nodes[parent].shrinkage * self.smoothness);
        let is_point = cell.widest_side(self.whole).is_none();
        let (scored, total, visits, bound) = (0.0, 0.0, 0.0, f64::INFINITY);
        self.nodes.push(Node { parent, children: [None; 2], shrinkage, is_point, scored, total, visits, bound });
        self.nodes.len() - 1
    }

    fn child_bounds(&self, node: usize) -> [f64; 2] {
        self.nodes[node].children.map(|child| child.map_or(f64::INFINITY, |child| self.nodes[child].bound))
    }

    /// How much the value may vary within a node's cell.
    fn variation(&self, node: &Node) -> f64 {
        if node.is_point { 0.0 } else { self.scale.variation * node.shrinkage }
    }

    /// The lowest fidelity whose bias is within a variation, and that bias.
    fn fidelity(&self, variation: f64) -> (Fidelity, f64) {
        let biases = Fidelity::all().map(|fidelity| (fidelity, self.scale.bias * fidelity.shortfall()));
        biases.into_iter().find(|&(_, bias)| variation > 0.0 && bias <= variation).unwrap_or((Fidelity::FULL, 0.0))
    }

    /// Follows the greater bounds to a new leaf, or to a cell that is one point.
    pub fn visit(&mut self, uniform: &mut impl FnMut() -> f64) -> Visit {
        let (mut node, mut cell) = (0, self.whole.clone());
        while let Some(side) = cell.widest_side(self.whole) {
            let [lower, upper] = self.child_bounds(node);
            let half = usize::from(if lower == upper { uniform() < 0.5 } else { upper > lower });
            cell.halve(side, half);
            if let Some(child) = self.nodes[node].children[half] {
                node = child;
            } else {
                let leaf = self.add_node(Some(node), &cell);
                self.nodes[node].children[half] = Some(leaf);
                node = leaf;
                break;
            }
        }
        self.update_branch(node, |node| node.visits += 1.0);
        Visit { node, point: cell.point(uniform), fidelity: self.fidelity(self.variation(&self.nodes[node])).0 }
    }

    pub fn record(&mut self, visit: &Visit, mean: f64) {
        self.update_branch(visit.node, |node| (node.scored, node.total) = (node.scored + 1.0, node.total + mean));
    }

    fn update_branch(&mut self, leaf: usize, change: impl Fn(&mut Node)) {
        let mut next = Some(leaf);
        while let Some(node) = next {
            change(&mut self.nodes[node]);
            self.update_bound(node);
            next = self.nodes[node].parent;
        }
    }

    fn update_bound(&mut self, index: usize) {
        let node = &self.nodes[index];
        // A cell whose first paths are still under way is taken to be like the one around it.
        let mut lineage = std::iter::successors(Some(node), |node| node.parent.map(|parent| &self.nodes[parent]));
        let mean = lineage.find(|node| node.scored > 0.0).map_or(0.0, |node| node.total / node.scored);
        let doubt = self.scale.noise * (self.optimism / (node.visits * self.paths_per_visit)).sqrt();
        let variation = self.variation(node);
        let [lower, upper] = self.child_bounds(index);
        self.nodes[index].bound = (mean + doubt + variation + self.fidelity(variation).1).min(lower.max(upper));
    }

    /// The one step that touches every node; a search takes it each time that it has doubled.
    pub fn rescale(&mut self, scale: Scale) {
        self.scale = scale;
        (1..self.nodes.len()).rev().for_each(|node| self.update_bound(node));
    }

    fn cell(&self, node: usize) -> Cell {
        let Some(parent) = self.nodes[node].parent else { return self.whole.clone() };
        let mut cell = self.cell(parent);
        if let Some(side) = cell.widest_side(self.whole) {
            cell.halve(side, usize::from(self.nodes[parent].children[1] == Some(node)));
        }
        cell
    }

    /// The mean position of the visits within a cell, which leans towards its best part.
    fn centroid(&self, node: usize, cell: &Cell) -> Vec<f64> {
        let mut centroid = cell.point(|| 0.5);
        let Some(side) = cell.widest_side(self.whole) else { return centroid };
        let mut weight = 1.0;
        for (half, child) in self.nodes[node].children.into_iter().enumerate() {
            let Some(child) = child else { continue };
            let mut part = cell.clone();
            part.halve(side, half);
            let visits = self.nodes[child].visits;
            weight += visits;
            centroid.iter_mut().zip(self.centroid(child, &part)).for_each(|(x, y)| *x += (y - *x) * visits / weight);
        }
        centroid
    }

    /// The cell with the best pessimistic mean, once any has been scored.
    pub fn finding(&self) -> Option<Finding> {
        let assured = |node: &Node| {
            let doubt = self.scale.noise * (self.optimism / 2.0 / (node.scored * self.paths_per_visit)).sqrt();
            node.total / node.scored - doubt
        };
        let scored = self.nodes.iter().enumerate().filter(|(_, node)| node.scored > 0.0);
        let (node, assured) = scored.map(|(index, node)| (index, assured(node))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let cell = self.cell(node);
        Some(Finding { point: cell.snap(&self.centroid(node, &cell)), cell, assured })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::initial::cell::Side;
    use crate::simulate::StreamId;

    const SCALE: Scale = Scale { noise: 0.1, variation: 1.0, bias: 1.0 };

    fn line(high: f64, is_discrete: bool) -> Cell {
        Cell { sides: vec![Side { low: 0.0, high }], is_discrete }
    }

    fn grown(whole: &Cell, value: impl Fn(f64) -> f64) -> Tree<'_> {
        let (mut tree, mut uniform) = (Tree::new(whole, 0.6, 800, 1, SCALE), StreamId::from_seed(1).uniforms());
        for _ in 0..100 {
            let batch: Vec<_> = (0..8).map(|_| tree.visit(&mut uniform)).collect();
            batch.iter().for_each(|visit| tree.record(visit, value(visit.point[0])));
        }
        tree
    }

    #[test]
    fn updates_along_branches_leave_no_bound_stale() {
        let whole = line(1.0, false);
        let mut tree = grown(&whole, |x| (13.0 * x).sin() * x);
        let bounds = |tree: &Tree| tree.nodes[1..].iter().map(|node| node.bound).collect::<Vec<_>>();
        let incremental = bounds(&tree);
        tree.rescale(SCALE);
        assert_eq!(incremental, bounds(&tree));
    }

    #[test]
    fn whole_numbers_end_in_the_best_point() {
        let whole = line(26.0, true);
        let tree = grown(&whole, |x| -(x - 19.0).abs() / 4.0);
        assert_eq!(tree.finding().unwrap().point, [19.0]);
        assert!(tree.nodes.len() < 2 * 27);
    }

    #[test]
    fn fidelity_is_the_lowest_whose_bias_fits() {
        let whole = line(1.0, false);
        let tree = Tree::new(&whole, 0.5, 100, 1, SCALE);
        assert_eq!([1.0, 0.7, 0.5, 0.3, 0.0].map(|variation| tree.fidelity(variation).0.0), [0, 1, 2, 3, 3]);
    }

    #[test]
    fn one_batch_spreads_over_the_box() {
        let whole = line(1.0, false);
        let (mut tree, mut uniform) = (Tree::new(&whole, 0.5, 100, 1, SCALE), StreamId::from_seed(1).uniforms());
        let mut quarters = [0; 4];
        (0..32).for_each(|_| quarters[(4.0 * tree.visit(&mut uniform).point[0]) as usize] += 1);
        assert!(quarters.iter().all(|count| (7..=9).contains(count)), "{quarters:?}");
    }
}
