//! What the graph of a matrix settles, whatever its weights. Nothing here recurses.

use petgraph::visit::{DfsPostOrder, GraphBase, IntoNeighbors};

use super::matrix::{Index, Matrix, Set, complement, set_of};
use super::meter::{Cost, Meter, VISITED_ENTRY};
use crate::error::Result;
use crate::property::Goal;

/// A matrix with its edges reversed beside it.
pub struct Graph<'m> {
    matrix: &'m Matrix,
    /// Once it ends the work, the analyses return at once with results that mean nothing.
    meter: Option<&'m Meter<'m>>,
    first_incoming: Vec<u32>,
    /// The rows that lead to each state.
    incoming: Vec<u32>,
    /// The state of each row.
    owners: Vec<Index>,
}

/// Disjoint lists of states.
#[derive(Debug, Default)]
pub struct Components {
    states: Vec<Index>,
    ends: Vec<u32>,
}

impl Components {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[Index]> + Clone {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.states[start as usize..end as usize])
    }

    pub fn push(&mut self, states: impl IntoIterator<Item = Index>) {
        self.states.extend(states);
        self.ends.push(self.states.len() as u32);
    }

    /// The states of all components, among `size` states.
    pub fn members(&self, size: usize) -> Set {
        let mut members = Set::with_capacity(size);
        members.extend(self.states.iter().map(|&state| state as usize));
        members
    }
}

/// The maximal sets of states in which a scheduler can stay for ever and visit all; in a chain, the closed classes.
pub struct EndComponents {
    pub components: Components,
    /// The rows that stay within their component.
    pub rows: Set,
}

/// A function from a state to its neighbours, as a graph that petgraph can walk.
struct Edges<F>(F);

impl<F> GraphBase for Edges<F> {
    type NodeId = Index;
    type EdgeId = ();
}

impl<F: Fn(usize) -> I, I: Iterator<Item = Index>> IntoNeighbors for &Edges<F> {
    type Neighbors = I;

    fn neighbors(self, state: Index) -> I {
        self.0(state as usize)
    }
}

impl<'m> Graph<'m> {
    pub fn new(matrix: &'m Matrix) -> Self {
        let mut graph = Self::without_edges(matrix, None);
        graph.reverse_edges();
        graph
    }

    /// A graph whose work is counted. Its results may be used only if `finish` then succeeds.
    pub(super) fn metered(matrix: &'m Matrix, meter: &'m Meter<'m>) -> Result<Self> {
        let mut graph = Self::without_edges(matrix, Some(meter));
        graph.reverse_edges();
        meter.spend(0).map(|()| graph)
    }

    pub(super) fn finish(self) -> Result<()> {
        self.meter.map_or(Ok(()), |meter| meter.spend(0))
    }

    fn without_edges(matrix: &'m Matrix, meter: Option<&'m Meter<'m>>) -> Self {
        let (first_incoming, incoming) = (vec![0; matrix.state_count() + 1], vec![0; matrix.entry_count()]);
        Self { matrix, meter, first_incoming, incoming, owners: Vec::with_capacity(matrix.row_count()) }
    }

    /// Counts a visit to this many states and edges. `None` if the work has to end.
    #[inline]
    fn visit(&self, count: usize) -> Option<()> {
        self.meter.map_or(Some(()), |meter| meter.spend(count as Cost * VISITED_ENTRY).ok())
    }

    fn reverse_edges(&mut self) -> Option<()> {
        let (matrix, states) = (self.matrix, self.matrix.state_count());
        for state in 0..states {
            self.visit(matrix.successors(state).len() + 1)?;
            self.owners.extend(matrix.rows(state).map(|_| state as Index));
            matrix.successors(state).iter().for_each(|&target| self.first_incoming[target as usize] += 1);
        }
        for state in 0..states {
            self.first_incoming[state + 1] += self.first_incoming[state];
        }
        for row in (0..matrix.row_count()).rev() {
            for &target in matrix.targets(row) {
                self.first_incoming[target as usize] -= 1;
                self.incoming[self.first_incoming[target as usize] as usize] = row as u32;
            }
            self.visit(matrix.targets(row).len() / 2)?;
        }
        Some(())
    }

    /// Each row that leads to a state, with the state that has it.
    fn incoming(&self, state: usize) -> impl ExactSizeIterator<Item = (usize, usize)> {
        let rows = &self.incoming[self.first_incoming[state] as usize..self.first_incoming[state + 1] as usize];
        rows.iter().map(|&row| (row as usize, self.owners[row as usize] as usize))
    }

    /// Grows a set backwards, breadth first. `joins` is asked for each edge into the set from a row of a state outside.
    pub fn grow(&self, start: &Set, mut joins: impl FnMut(usize, usize) -> bool) -> Set {
        let mut reached = start.clone();
        let mut queue: Vec<Index> = start.ones().map(|state| state as Index).collect();
        let mut next = 0;
        while let Some(&state) = queue.get(next)
            && self.visit(self.incoming(state as usize).len() + 1).is_some()
        {
            next += 1;
            for (row, source) in self.incoming(state as usize) {
                if !reached[source] && joins(row, source) {
                    reached.insert(source);
                    queue.push(source as Index);
                }
            }
        }
        reached
    }

    /// The states with some path to `target` whose earlier states are all in `through`.
    pub fn can_reach(&self, through: &Set, target: &Set) -> Set {
        self.grow(target, |_, source| through[source])
    }

    /// The states all of whose paths are such paths.
    pub fn must_reach(&self, through: &Set, target: &Set) -> Set {
        let states = 0..self.matrix.state_count();
        let mut open: Vec<u32> = states.map(|state| self.matrix.successors(state).len() as u32).collect();
        self.grow(target, |_, source| {
            open[source] -= 1;
            open[source] == 0 && through[source]
        })
    }

    /// The states from which no scheduler can rule such a path out. Takes from `rows` those that lead to one of them.
    fn cannot_avoid(&self, through: &Set, target: &Set, rows: &mut Set) -> Set {
        let states = 0..self.matrix.state_count();
        let mut open: Vec<u32> = states.map(|state| rows.count_ones(self.matrix.rows(state)) as u32).collect();
        self.grow(target, |row, source| {
            if !rows[row] {
                return false;
            }
            rows.remove(row);
            open[source] -= 1;
            open[source] == 0 && through[source]
        })
    }

    pub fn all_rows(&self) -> Set {
        complement(&Set::with_capacity(self.matrix.row_count()))
    }

    /// The states in which the least or greatest probability of `through U target` is positive. A chain has no goal.
    pub fn possible(&self, through: &Set, target: &Set, goal: Option<Goal>) -> Set {
        match goal {
            Some(Goal::Min) => self.cannot_avoid(through, target, &mut self.all_rows()),
            _ => self.can_reach(through, target),
        }
    }

    /// The states in which that probability is 1, given those in which it is positive.
    pub fn almost_sure(&self, possible: &Set, target: &Set, goal: Option<Goal>) -> Set {
        let (mut failing, before) = (complement(possible), complement(target));
        if goal != Some(Goal::Max) {
            return complement(&self.can_reach(&before, &failing));
        }
        let mut safe = self.all_rows();
        loop {
            failing = self.cannot_avoid(&before, &failing, &mut safe);
            let hopeful = self.grow(target, |row, source| safe[row] && !failing[source]);
            let hopeless = complement(&hopeful);
            if hopeless == failing || self.visit(failing.len()).is_none() {
                return hopeful;
            }
            failing = hopeless;
        }
    }

    /// The strongly connected components among some states and rows, each after all that it leads to. Within one, a
    /// state tends to come after its successors.
    pub fn strong_components(&self, states: &Set, rows: &Set) -> Components {
        // Kosaraju's two passes; petgraph's own would allocate a list for each component.
        let walk = || DfsPostOrder { stack: Vec::new(), discovered: complement(states), finished: complement(states) };
        let backward =
            Edges(|state| self.incoming(state).filter(|&(row, _)| rows[row]).map(|(_, source)| source as Index));
        let can_afford = |&state: &Index| self.visit(2 * self.matrix.successors(state as usize).len() + 2).is_some();
        let (mut search, mut order) = (walk(), Vec::with_capacity(states.count_ones(..)));
        for state in states.ones().take_while(|_| self.visit(0).is_some()) {
            search.move_to(state as Index);
            order.extend(std::iter::from_fn(|| search.next(&backward).filter(can_afford)));
        }
        let forward = Edges(|state| {
            self.matrix.rows(state).filter(|&row| rows[row]).flat_map(|row| self.matrix.targets(row)).copied()
        });
        let (mut search, mut components) = (walk(), Components::default());
        for &state in order.iter().rev().take_while(|_| self.visit(0).is_some()) {
            if !search.discovered[state as usize] {
                search.move_to(state);
                components.push(std::iter::from_fn(|| search.next(&forward).filter(can_afford)));
            }
        }
        components
    }

    /// The end components that use only these states and rows.
    pub fn end_components(&self, states: &Set, rows: &Set) -> EndComponents {
        let (matrix, size) = (self.matrix, self.matrix.state_count());
        let mut found = EndComponents { components: Components::default(), rows: Set::with_capacity(rows.len()) };
        let (mut states, mut rows) = (states.clone(), rows.clone());
        let mut component_of = vec![0u32; size];
        loop {
            let stuck = set_of(size, |state| !states[state] || !rows.contains_any_in_range(matrix.rows(state)));
            states = complement(&self.cannot_avoid(&states, &stuck, &mut rows));
            if states.is_clear() || self.visit(size).is_none() {
                return found;
            }
            let components = self.strong_components(&states, &rows);
            for (number, component) in components.iter().enumerate() {
                component.iter().for_each(|&state| component_of[state as usize] = number as u32);
            }
            for (number, component) in components.iter().enumerate() {
                let own_rows = component.iter().flat_map(|&state| matrix.rows(state as usize));
                let mut closed = true;
                for row in own_rows.clone() {
                    if rows[row] && matrix.targets(row).iter().any(|&to| component_of[to as usize] != number as u32) {
                        rows.remove(row);
                        closed = false;
                    }
                }
                if closed {
                    found.components.push(component.iter().copied());
                    found.rows.extend(own_rows.filter(|&row| rows[row]));
                    component.iter().for_each(|&state| states.remove(state as usize));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 0 and 1 can circle for ever; 1 can gamble on 2 (the target) or 3 (a trap); 4 can retry until it gets to 2.
    fn example() -> Matrix {
        Matrix::of(&[
            &[&[(1, 1.0)]],
            &[&[(0, 1.0)], &[(2, 0.5), (3, 0.5)]],
            &[&[(2, 1.0)]],
            &[&[(3, 1.0)]],
            &[&[(2, 0.5), (4, 0.5)], &[(1, 1.0)]],
        ])
    }

    fn members(set: &Set) -> Vec<usize> {
        set.ones().collect()
    }

    #[test]
    fn finds_the_states_of_probability_zero_and_one() {
        let matrix = example();
        let (graph, all, target) = (Graph::new(&matrix), set_of(5, |_| true), set_of(5, |state| state == 2));
        let possible = graph.possible(&all, &target, Some(Goal::Max));
        assert_eq!(members(&possible), [0, 1, 2, 4]);
        assert_eq!(members(&graph.almost_sure(&possible, &target, Some(Goal::Max))), [2, 4]);
        assert_eq!(members(&graph.possible(&all, &target, Some(Goal::Min))), [2]);
        assert_eq!(members(&graph.must_reach(&all, &set_of(5, |state| state == 1))), [0, 1]);
    }

    #[test]
    fn finds_end_components() {
        let matrix = example();
        let graph = Graph::new(&matrix);
        let found = graph.end_components(&set_of(5, |_| true), &graph.all_rows());
        let mut components: Vec<_> = found.components.iter().map(<[_]>::to_vec).collect();
        components.iter_mut().for_each(|component| component.sort());
        components.sort();
        assert_eq!(components, [vec![0, 1], vec![2], vec![3]]);
        assert_eq!(members(&found.rows), [0, 1, 3, 4]);
    }

    #[test]
    fn orders_a_long_line_without_recursion() {
        let (mut matrix, length) = (Matrix::default(), 300_000);
        for state in 0..length {
            matrix.push_row(&mut vec![((state + 1).min(length - 1), 1.0)]);
            matrix.end_state();
        }
        let graph = Graph::new(&matrix);
        let components = graph.strong_components(&set_of(length as usize, |_| true), &graph.all_rows());
        assert!(components.iter().map(|component| component[0]).eq((0..length).rev()));
    }
}
