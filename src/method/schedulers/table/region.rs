//! The part of a model that has been explored.

use std::ops::Range;

use rayon::prelude::*;

use super::expand::{Expander, Expansion};
use super::space::Space;
use crate::error::Result;
use crate::exact::matrix::Set;
use crate::exact::{PartialSpace, Store};
use crate::method::schedulers::objective::{Memories, MemoryId, Objective, Standing};
use crate::model::Model;
use crate::model::scheduler::Scheduler;

/// A state, with what a path remembers in it; or one of the two ends.
pub type Node = u32;

pub const LOST: Node = 0;
pub const WON: Node = 1;

/// Nodes that one thread expands at a time.
const CHUNK: usize = 128;
/// Only so many choices are compared with a new one, to find repeats.
const REPEATS_SOUGHT: usize = 32;

/// Nodes, and the choices of those that are expanded. The others are the frontier.
pub struct Region<'a> {
    pub model: &'a Model,
    pub objective: &'a Objective<'a>,
    pub space: &'a Space,
    /// Its choice is a node's first row, which wins ties.
    pub base: Option<&'a Scheduler>,
    pub root: Node,
    /// Its states are the nodes. The two ends are never expanded.
    pub explored: PartialSpace,
    /// By row.
    pub rewards: Vec<f64>,
    pub choice_indices: Vec<u32>,
    /// Whether a row's reward is negative. Value iteration proves no bound then.
    pub has_negative_rewards: bool,
    /// In units that take about as long as loading a state.
    pub work: u64,
    /// Nodes that have too many outcomes to be expanded.
    too_wide: Set,
    pub memories: Memories<'a>,
}

impl<'a> Region<'a> {
    pub fn new(
        model: &'a Model,
        objective: &'a Objective<'a>,
        space: &'a Space,
        base: Option<&'a Scheduler>,
    ) -> Result<Self> {
        let mut nodes = Store::with_packing(space.packing.clone());
        for end in [LOST, WON] {
            nodes.insert(&space.start, &[-1 - end as i32]);
        }
        let mut region = Self {
            model,
            objective,
            space,
            base,
            root: LOST,
            explored: PartialSpace::new(nodes),
            rewards: Vec::new(),
            choice_indices: Vec::new(),
            has_negative_rewards: false,
            work: 0,
            too_wide: Set::new(),
            memories: Memories::new(objective)?,
        };
        let (standing, mut key) = (region.memories.start(objective.letter(model, &space.start)?), Vec::new());
        space.pack(&space.start, &mut Vec::new(), &mut key);
        region.root = region.enter(&mut key, standing);
        Ok(region)
    }

    pub fn node_count(&self) -> usize {
        self.explored.size()
    }

    pub fn nodes(&self) -> Range<Node> {
        0..self.node_count() as Node
    }

    /// Empty unless the node is expanded.
    #[inline]
    pub fn rows(&self, node: Node) -> Range<usize> {
        self.explored.rows(node as usize)
    }

    /// Whether the node is neither expanded nor an end.
    pub fn is_frontier(&self, node: Node) -> bool {
        node > WON && self.explored.is_frontier(node as usize)
    }

    pub fn can_expand(&self, node: Node) -> bool {
        self.is_frontier(node) && !self.too_wide.contains(node as usize)
    }

    pub fn state_of(&self, node: Node, state: &mut Vec<i32>) {
        self.space.unpack(self.explored.states.key(node as usize), state);
    }

    pub fn memory_of(&self, node: Node) -> MemoryId {
        let mut memory = [0];
        self.explored.states.read_further(node as usize, &mut memory);
        MemoryId(memory[0] as u32)
    }

    pub fn is_waiting(&self, node: Node) -> bool {
        self.memories.is_waiting(self.memory_of(node))
    }

    pub fn progress_of(&self, node: Node) -> u32 {
        self.memories.progress(self.memory_of(node))
    }

    /// The node of a packed state, under a memoryless objective.
    pub fn find(&self, key: &[u64]) -> Option<Node> {
        self.explored.states.find_key(key)
    }

    fn enter(&mut self, key: &mut [u64], standing: Standing) -> Node {
        match standing {
            Standing::Won => WON,
            Standing::Lost => LOST,
            Standing::Open(memory) => {
                self.space.packing.add_further(&[memory.0 as i32], key);
                self.explored.states.insert_key(key)
            }
        }
    }

    /// Finds the choices of some nodes of the frontier. The result does not depend on the threads.
    pub fn expand(&mut self, nodes: &[Node]) -> Result<()> {
        let expand = |chunk: &[Node]| {
            let mut expander = Expander::new(self);
            chunk.iter().try_for_each(|&node| expander.expand(node)).map(|()| expander.found)
        };
        let expansions: Vec<_> = nodes.par_chunks(CHUNK).map(expand).collect();
        for (chunk, expansion) in nodes.chunks(CHUNK).zip(expansions) {
            self.add(chunk, &expansion?);
        }
        Ok(())
    }

    fn add(&mut self, nodes: &[Node], found: &Expansion) {
        self.work += nodes.len() as u64 + found.outcomes.len() as u64 / 4;
        let mut choices = found.choices.iter().enumerate();
        let mut outcomes = found.outcomes.iter().zip(found.keys.chunks(self.space.packing.width()));
        let (width, mut key, mut entries) = (self.memories.width(), Vec::new(), Vec::new());
        for (&node, &count) in nodes.iter().zip(&found.counts) {
            if count == 0 {
                self.too_wide.grow_and_insert(node as usize);
                continue;
            }
            let first_row = self.explored.matrix.row_count();
            for (number, choice) in choices.by_ref().take(count) {
                let progress = &found.progress[number * width..][..width];
                entries.clear();
                for (&(probability, letter), packed) in outcomes.by_ref().take(choice.outcomes) {
                    packed.clone_into(&mut key);
                    let standing = self.memories.enter(progress, letter);
                    entries.push((self.enter(&mut key, standing), probability));
                }
                merge(&mut entries);
                let mut earlier = (first_row..self.explored.matrix.row_count()).take(REPEATS_SOUGHT);
                if !earlier.any(|row| self.is_row(row, choice.reward, &entries)) {
                    self.explored.matrix.push_row(&mut entries);
                    self.rewards.push(choice.reward);
                    self.choice_indices.push(choice.index);
                    self.has_negative_rewards |= choice.reward < 0.0;
                }
            }
            self.explored.end_state(node as usize);
        }
    }

    /// Whether a row has this reward and these merged entries, but for rounding.
    pub fn is_row(&self, row: usize, reward: f64, entries: &[(Node, f64)]) -> bool {
        let close = |a: f64, b: f64| (a - b).abs() <= 1e-14 * a.abs();
        self.explored.matrix.targets(row).iter().eq(entries.iter().map(|(node, _)| node))
            && close(self.rewards[row], reward)
            && self.explored.matrix.entries(row).zip(entries).all(|((_, own), (_, other))| close(own, *other))
    }

    /// The nodes in breadth-first order, each with the fewest steps that lead to it.
    pub fn depths(&self) -> Vec<(Node, u32)> {
        self.explored.depths(self.root)
    }

    /// The most memory that the region and the work on it take: solving makes two more copies of the matrix.
    pub fn bytes(&self) -> u64 {
        let (rows, entries) = (self.explored.matrix.row_count(), self.explored.matrix.entry_count());
        let node = 80 + self.explored.states.bytes_each() as usize;
        (self.memories.bytes() + node * self.node_count() + 52 * rows + 42 * entries) as u64
    }
}

/// Sorts entries by their node, and adds up those of the same one.
pub fn merge(entries: &mut Vec<(Node, f64)>) {
    entries.sort_unstable_by_key(|entry| entry.0);
    entries.dedup_by(|later, kept| {
        let same = later.0 == kept.0;
        kept.1 += if same { later.1 } else { 0.0 };
        same
    });
}
