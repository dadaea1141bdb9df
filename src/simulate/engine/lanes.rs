//! The lane engine: each variable is a column, and the whole step is part of the lane program.

use super::{Engine, Workspace};
use crate::model::{Initial, Model, State};
use crate::simulate::Job;
use crate::simulate::compile::{Builder, Compiled, Dense, Exits, Step};
use crate::simulate::lanes::{CHUNK, Frame, Node, Preset};

#[derive(Default)]
pub struct LaneEngine {
    skips_self_loops: bool,
    /// What `exits` leaves for `step`.
    pending: Option<Dense>,
}

impl LaneEngine {
    /// For a job that need not see each self-loop.
    pub fn skipping_self_loops() -> Self {
        Self { skips_self_loops: true, pending: None }
    }
}

impl Engine for LaneEngine {
    fn name(&self) -> &'static str {
        "lane"
    }

    fn least_batch(&self) -> usize {
        CHUNK
    }

    fn exits(&mut self, builder: &mut Builder, job: &Job) -> Exits {
        if self.skips_self_loops {
            builder.skip_self_loops(job);
        }
        let (dense, exits) = builder.exits_dense(job);
        self.pending = Some(dense);
        exits
    }

    fn step(&mut self, builder: &mut Builder, job: &Job, progress: Node) -> Step {
        builder.step_dense(job, self.pending.take().expect("the exits are compiled first"), progress)
    }

    fn workspace<'s>(&'s self, model: &'s Model, compiled: &'s Compiled) -> Box<dyn Workspace + 's> {
        let cells: Vec<_> = compiled.variables.iter().flatten().copied().collect();
        let initial_state = match &model.initial {
            Initial::State(state) => Preset::new(&compiled.program, cell_values(&cells, state)),
            Initial::Set(..) => Preset::default(),
        };
        Box::new(VariableColumns { cells, initial_state })
    }
}

struct VariableColumns {
    /// By variable.
    cells: Vec<Node>,
    initial_state: Preset,
}

fn cell_values(cells: &[Node], state: &State) -> impl Iterator<Item = (Node, u64)> {
    cells.iter().zip(state).map(|(&cell, &value)| (cell, value as u64))
}

impl Workspace for VariableColumns {
    fn begin(&mut self, frame: &mut Frame, lane: usize, state: &State, is_initial: bool) {
        if is_initial {
            frame.apply(&self.initial_state, lane);
        } else {
            cell_values(&self.cells, state).for_each(|(cell, bits)| frame.set_next(cell, lane, bits));
        }
    }

    fn state(&self, frame: &Frame, lane: usize) -> Vec<i32> {
        self.cells.iter().map(|&cell| frame.int(cell, lane) as i32).collect()
    }
}
