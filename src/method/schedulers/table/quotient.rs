//! A region made fit for value iteration: end components collapsed, loops solved, and nodes in the order of backups.

use super::region::{LOST, Node, Region};
use crate::exact::graph::Graph;
use crate::exact::matrix::{Index, Matrix, Set, complement, set_of};
use crate::method::schedulers::objective::Kind;
use crate::property::Goal;

const NONE: u32 = u32::MAX;

/// Its states are units: a node, or an end component. No scheduler can stay among them for ever at no cost, so their
/// values have one fixed point. Ends and the frontier have no rows.
pub struct Quotient<'a> {
    pub region: &'a Region<'a>,
    pub matrix: Matrix,
    /// By row. Staying in an end component is a row with no entries.
    pub rewards: Vec<f64>,
    /// By node.
    pub units: Vec<Index>,
    /// The last unit, plus one, of each strongly connected component. They come after those that they lead to.
    pub component_ends: Vec<u32>,
    /// By row: the node whose choice it is, and the choice's position among the node's rows.
    sources: Vec<(Node, u32)>,
    full: &'a Matrix,
    graph: Graph<'a>,
    /// The rows of `full` that stay within their end component.
    inner: Set,
    /// For a least reward, the nodes from which some scheduler surely wins or gets to the frontier.
    hopeful: Option<Set>,
}

impl<'a> Quotient<'a> {
    /// `full` is the region's `PartialSpace::by_state`.
    pub fn new(region: &'a Region<'a>, full: &'a Matrix) -> Self {
        let (objective, size, graph) = (region.objective, region.node_count(), Graph::new(full));
        let (all_nodes, all_rows) = (set_of(size, |_| true), graph.all_rows());
        let hopeful = (objective.kind == Kind::RewardUntil && objective.goal == Goal::Min).then(|| {
            let exits = exits(region);
            graph.almost_sure(&graph.can_reach(&all_nodes, &exits), &exits, Some(Goal::Max))
        });
        let mut free_rows = all_rows.clone();
        let rewards = region.nodes().flat_map(|node| region.rows(node)).map(|row| region.rewards[row]);
        for (row, reward) in rewards.enumerate() {
            free_rows.set(row, !objective.goal.prefers(0.0, reward));
        }
        let end_components = graph.end_components(&all_nodes, &free_rows);
        let groups: Vec<_> = end_components.components.iter().collect();
        let mut group_of = vec![NONE; size];
        for (group, nodes) in (0..).zip(&groups) {
            nodes.iter().for_each(|&node| group_of[node as usize] = group);
        }
        let members = |node: &'_ Node| groups.get(group_of[*node as usize] as usize).copied();

        let (mut units, mut leaders, mut component_ends) = (vec![NONE; size], Vec::new(), Vec::new());
        for component in graph.strong_components(&all_nodes, &all_rows).iter() {
            for node in component {
                if units[*node as usize] == NONE {
                    let nodes = members(node).unwrap_or(std::slice::from_ref(node));
                    nodes.iter().for_each(|&node| units[node as usize] = leaders.len() as Index);
                    leaders.push(*node);
                }
            }
            component_ends.push(leaders.len() as u32);
        }
        let (matrix, rewards, sources, inner) = (Matrix::default(), Vec::new(), Vec::new(), end_components.rows);
        let mut quotient =
            Self { region, matrix, rewards, units, component_ends, sources, full, graph, inner, hopeful };
        for base in &leaders {
            quotient.add_unit(members(base).unwrap_or(std::slice::from_ref(base)));
        }
        quotient
    }

    fn add_unit(&mut self, nodes: &[Node]) {
        let Self { region, full, .. } = *self;
        let (objective, unit) = (region.objective, self.units[nodes[0] as usize]);
        if self.hopeful.as_ref().is_some_and(|hopeful| !hopeful[nodes[0] as usize]) && nodes[0] != LOST {
            self.end_row(f64::INFINITY, (nodes[0], 0));
            return self.matrix.end_state();
        }
        // The best reward for a step that stays within the unit.
        let mut staying: Option<(f64, (Node, u32))> = None;
        for &node in nodes {
            for (offset, row) in (0..).zip(full.rows(node as usize)) {
                let reward = region.rewards[region.rows(node).start + offset as usize];
                let exits =
                    full.entries(row).map(|(to, weight)| (self.units[to], weight)).filter(|&(to, _)| to != unit);
                let leaving: f64 = exits.clone().map(|(_, weight)| weight).sum();
                if leaving > 0.0 {
                    exits.for_each(|(to, weight)| self.matrix.push(to, weight / leaving));
                    self.end_row(reward / leaving, (node, offset));
                } else if staying.is_none_or(|(best, _)| objective.goal.prefers(reward, best)) {
                    staying = Some((reward, (node, offset)));
                }
            }
        }
        if let Some((reward, source)) = staying {
            let is_endless = objective.kind == Kind::Total && reward != 0.0;
            self.end_row(if is_endless { reward * f64::INFINITY } else { objective.end_values()[0] }, source);
        }
        self.matrix.end_state();
    }

    fn end_row(&mut self, reward: f64, source: (Node, u32)) {
        self.matrix.end_row();
        self.rewards.push(reward);
        self.sources.push(source);
    }

    /// `Policy::offsets`, from the row that each unit takes. Within an end component, all nodes head for the one whose
    /// row that is: choices of equal value could otherwise circle for ever.
    pub fn offsets(&self, taken: &[u32]) -> Vec<u32> {
        let (size, full) = (self.region.node_count(), self.full);
        let (mut offsets, mut decided) = (vec![0; size], Set::with_capacity(size));
        for unit in (0..self.matrix.state_count()).filter(|&unit| !self.matrix.rows(unit).is_empty()) {
            let (node, offset) = self.sources[taken[unit] as usize];
            offsets[node as usize] = offset;
            decided.insert(node as usize);
        }
        let offset_of = |row: usize, node: usize| (row - full.rows(node).start) as u32;
        let steer = |offsets: &mut [u32], from: &Set, allowed: &dyn Fn(usize) -> bool| {
            self.graph.grow(from, |row, node| {
                offsets[node] = if allowed(row) { offset_of(row, node) } else { return false };
                true
            });
        };
        if !self.inner.is_clear() {
            steer(&mut offsets, &decided, &|row| self.inner[row]);
        }
        // Values that have not converged can make a cheap loop look better than the way to the target.
        if let Some(hopeful) = &self.hopeful {
            let arriving = self.graph.grow(&exits(self.region), |row, node| offsets[node] == offset_of(row, node));
            if !complement(&arriving).is_disjoint(hopeful) {
                steer(&mut offsets, &arriving, &|row| full.stays_in(row, hopeful));
            }
        }
        offsets
    }
}

/// The winning end and the frontier.
fn exits(region: &Region) -> Set {
    set_of(region.node_count(), |node| node as Node != LOST && region.rows(node as Node).is_empty())
}
