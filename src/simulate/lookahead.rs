//! Every successor of many states at once, on the lane machine: its weight, its letter and the features that it changes.
//!
//! Where the simulators draw one step of each path, this lists them all, for a method that wants to choose. A successor is
//! described by its difference from a base state, which is the state itself unless a `WideEvent` is being looked at.

use std::ops::Range;

use super::compile::{HostTask, compile_lookahead};
use super::lanes::{Frame, LANES, Node, Program};
use crate::model::{CommandId, EventId, Expr, Model, State, VariableId};
use crate::property::monitor::Letter;

/// Stands for the letter of a state in which an atom may have no value.
pub const UNKNOWN_LETTER: Letter = Letter::MAX;

/// What to compute of each successor.
pub struct Watched {
    /// Integer or Boolean.
    pub features: Vec<Expr>,
    pub atoms: Vec<Expr>,
    /// Whether only the moves of the choice given to `Scan::choose` are enabled.
    pub is_scheduled: bool,
    /// Whether a plain move is left out where it changes nothing.
    pub skips_loops: bool,
}

/// One branch of each party of an event (a plain move), or one branch of one party of a `WideEvent`.
pub struct Move {
    pub(super) branches: Vec<(CommandId, usize)>,
    /// The variables that the party's other branches may have changed in the base.
    pub(super) restored: Vec<VariableId>,
    pub(super) enabled: Node,
    pub(super) weight: Node,
    pub(super) is_loop: Node,
    /// The positions of the features that it may change.
    pub changed: Vec<usize>,
    /// Their new values.
    pub(super) features: Vec<Node>,
    pub(super) letter: Node,
}

/// A synchronised event with too many outcomes to list.
pub struct WideEvent {
    /// The moves of each party. They follow one another.
    pub parties: Vec<Range<usize>>,
}

/// A compiled model. It is immutable, and shared between threads.
pub struct Lookahead<'m> {
    pub model: &'m Model,
    pub(super) program: Program,
    pub(super) tasks: Vec<HostTask>,
    pub(super) state: Vec<Node>,
    pub(super) base: Vec<Node>,
    pub(super) choice: Option<(Node, Vec<Node>)>,
    pub(super) features: Vec<Node>,
    pub(super) letter: Node,
    pub(super) total: Node,
    pub(super) leaving: Node,
    pub(super) fault: Node,
    /// The plain moves come first.
    pub moves: Vec<Move>,
    pub plain_moves: usize,
    pub wide_events: Vec<WideEvent>,
}

impl<'m> Lookahead<'m> {
    pub fn new(model: &'m Model, watched: &Watched) -> Self {
        compile_lookahead(model, watched)
    }

    /// Turns a base into the successor by a move that is enabled in `state`, where a scan has found no fault.
    #[inline]
    pub fn apply(&self, taken: usize, state: &State, base: &mut State) {
        let taken = &self.moves[taken];
        taken.restored.iter().for_each(|id| base[id.index()] = state[id.index()]);
        for &(command, branch) in &taken.branches {
            for (id, expr) in &self.model.command(command).branches[branch].assignments {
                base[id.index()] = expr.eval_int(state).unwrap_or(state[id.index()]);
            }
        }
    }
}

/// One thread's memory for looking at up to `Scan::LANES` states.
pub struct Scan<'l> {
    lookahead: &'l Lookahead<'l>,
    frame: Frame<'l>,
    column: Box<[u64; LANES]>,
    count: usize,
}

impl<'l> Scan<'l> {
    pub const LANES: usize = LANES;

    pub fn new(lookahead: &'l Lookahead<'l>) -> Self {
        Self { lookahead, frame: Frame::new(&lookahead.program), column: Box::new([0; LANES]), count: 0 }
    }

    /// Fixes a scheduler's choice in a lane, before `load`. A deadlock needs none.
    pub fn choose(&mut self, lane: usize, event: EventId, commands: impl Iterator<Item = CommandId>) {
        let Some((event_cell, command_cells)) = &self.lookahead.choice else { return };
        self.frame.set_next(*event_cell, lane, event.0.into());
        for id in commands {
            self.frame.set_next(command_cells[self.lookahead.model.command(id).module.index()], lane, id.0.into());
        }
    }

    /// Looks at `count` states, which lie end to end. Each is its own base.
    pub fn load(&mut self, count: usize, states: &[i32]) {
        self.count = count;
        if self.lookahead.base != self.lookahead.state {
            self.fill(&self.lookahead.state, states);
        }
        self.rebase(states);
    }

    /// Looks at the same states from other bases. Only a model with wide events has bases of their own.
    pub fn rebase(&mut self, bases: &[i32]) {
        self.fill(&self.lookahead.base, bases);
        let (tasks, column, count) = (&self.lookahead.tasks, &mut self.column, self.count);
        self.frame.step(count, |frame, call| {
            let HostTask::Lookup(table) = &tasks[call.task] else { unreachable!("expressions need only tables") };
            frame.read_column(call.operands[0], &mut column[..count]);
            column[..count].iter_mut().for_each(|bits| *bits = table.get(*bits as usize).map_or(0, |x| x.to_bits()));
            frame.set_column(call.result, column);
        });
    }

    fn fill(&mut self, cells: &[Node], states: &[i32]) {
        for (position, &cell) in cells.iter().enumerate() {
            for (bits, state) in self.column.iter_mut().zip(states.chunks_exact(cells.len())) {
                *bits = state[position] as u64;
            }
            self.frame.set_column(cell, &self.column);
        }
    }

    /// Whether a command may be at fault in a lane's state. `Successors` has the last word.
    pub fn is_suspect(&self, lane: usize) -> bool {
        self.frame.holds(self.lookahead.fault, lane)
    }

    /// The weight of all plain moves, and of those that change the state.
    pub fn totals(&self, lane: usize) -> (f64, f64) {
        (self.frame.real(self.lookahead.total, lane), self.frame.real(self.lookahead.leaving, lane))
    }

    /// A feature of the base, by lane.
    pub fn feature(&mut self, position: usize) -> impl Iterator<Item = i64> {
        self.frame.read_column(self.lookahead.features[position], &mut self.column[..self.count]);
        self.column[..self.count].iter().map(|&bits| bits as i64)
    }

    pub fn lanes_of(&self, taken: usize, lanes: &mut Vec<usize>) {
        lanes.clear();
        self.frame.first_lanes_in(self.lookahead.moves[taken].enabled, self.count, lanes);
    }

    #[inline]
    pub fn weight(&self, taken: usize, lane: usize) -> f64 {
        self.frame.real(self.lookahead.moves[taken].weight, lane)
    }

    pub fn is_loop(&self, taken: usize, lane: usize) -> bool {
        self.frame.holds(self.lookahead.moves[taken].is_loop, lane)
    }

    /// Lists the letters that a move leads to in these lanes, and then in turn the values of each feature that it changes.
    /// With no move, the letters of the bases.
    pub fn gather(&self, taken: Option<usize>, lanes: &[usize], values: &mut Vec<i32>) {
        values.clear();
        let taken = taken.map(|taken| &self.lookahead.moves[taken]);
        self.frame.gather(taken.map_or(self.lookahead.letter, |taken| taken.letter), lanes, values);
        taken.iter().flat_map(|taken| &taken.features).for_each(|&node| self.frame.gather(node, lanes, values));
    }
}
