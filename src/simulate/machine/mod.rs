//! Drives a compiled job on one thread: fills free lanes, runs the program, and attends to the lanes that it points out.
//!
//! A lane whose path ends takes the next path at once, from the next block if need be. Every path that starts is run to its
//! end, and draws from a stream of its own, so no result depends on which lane or thread it had.

mod faults;
mod host;
mod launch;
mod readings;
mod trouble;

use std::ops::Range;

use self::host::{Columns, MonitorState};
use super::compile::Compiled;
use super::engine::Workspace;
use super::lanes::{Frame, LANES, Preset};
use super::pool::Claim;
use super::probe::{Probe, Traps};
use super::{Launch, Paths, Reading, Simulator, StreamId};
use crate::error::{Error, Result};

/// Steps between two looks at whether the work is still wanted.
const STEPS_BETWEEN_LOOKS: u32 = 32;

/// Where a machine gets its blocks, and leaves them.
pub trait BlockSource<'l> {
    fn claim(&mut self, wait: bool) -> Claim;
    fn paths_of(&self, block: u64) -> Range<u64>;
    fn launch(&self, path: u64) -> Launch<'l>;
    fn deliver(&mut self, block: u64, paths: Result<Paths>, found: Traps);
    fn abandoned(&self) -> bool;

    /// Whether the work may be abandoned before the first block is complete, and its first paths would then be of use.
    fn wants_early_paths(&self) -> bool {
        false
    }

    /// Whether the paths so far took so long that a full set of lanes would hardly end in time. No path depends on this.
    fn is_short_of_time(&self) -> bool {
        false
    }

    /// Takes the first paths of the first block, once the work is abandoned.
    fn deliver_early(&mut self, _paths: Result<Paths>) {}
}

struct OpenBlock {
    index: u64,
    paths: Paths,
    unfinished: u64,
    /// The failed path with the lowest index, and its error. Which path fails first in time depends on the lanes.
    failure: Option<(usize, Error)>,
    /// The traps that its paths have found, each with its path, so that they can be merged in an order that is fixed.
    found: Vec<(usize, Traps)>,
}

/// The path that a lane holds.
#[derive(Clone, Copy, Default)]
struct Occupant {
    /// A position in `Machine::blocks`.
    block: usize,
    /// The path's position in its block.
    path: usize,
    launched_at: u64,
    /// Zero if the lane is free.
    open_observers: usize,
}

pub struct Machine<'s> {
    simulator: &'s Simulator<'s>,
    compiled: &'s Compiled,
    frame: Frame<'s>,

    fresh_path: Preset,
    workspace: Box<dyn Workspace + 's>,
    /// By observer.
    monitors: Vec<MonitorState>,
    probe: Probe<'s>,
    traps: Traps,
    /// Whether traps are used as soon as they are found. That is repeatable only where one machine runs all the paths.
    learns: bool,
    occupants: [Occupant; LANES],
    free_lanes: Vec<usize>,
    /// No lane from this one on holds a path.
    lanes_in_use: usize,
    /// The run's first `awaited_below` paths are wanted soon, and `awaited` of them are still to end. Until they have, only
    /// `Engine::least_batch` lanes are used, as a step takes time in proportion to the lanes.
    awaited_below: usize,
    awaited: usize,
    blocks: Vec<Option<OpenBlock>>,
    /// The block whose paths are being launched, and those still to launch.
    unlaunched: (usize, Range<u64>),
    lanes: Vec<usize>,
    columns: Box<Columns>,
}

impl<'s> Machine<'s> {
    pub fn new(simulator: &'s Simulator<'s>, traps: Traps, learns: bool) -> Self {
        let compiled = &simulator.compiled;
        Self {
            fresh_path: Preset::new(&compiled.program, compiled.carried.iter().map(|&(_, cell, bits)| (cell, bits))),
            simulator,
            compiled,
            frame: Frame::new(&compiled.program),
            workspace: simulator.engine.workspace(simulator.model, compiled),
            monitors: compiled.observers.iter().map(MonitorState::new).collect(),
            probe: Probe::new(simulator.model, &simulator.job),
            traps,
            learns,
            occupants: [Occupant::default(); LANES],
            free_lanes: (0..LANES).rev().collect(),
            lanes_in_use: 0,
            awaited_below: 0,
            awaited: 0,
            blocks: Vec::new(),
            unlaunched: (0, 0..0),
            lanes: Vec::new(),
            columns: Columns::new(),
        }
    }

    /// Runs blocks until there are no more, or they are abandoned.
    pub fn run(&mut self, stream: StreamId, source: &mut dyn BlockSource) {
        let (mut exhausted, mut attention) = (false, Vec::new());
        'steps: for step in 0u64.. {
            exhausted = exhausted || self.fill(stream, source);
            if exhausted && self.free_lanes.len() == LANES {
                return;
            }
            if step.is_multiple_of(STEPS_BETWEEN_LOOKS.into()) {
                if source.abandoned() {
                    break;
                }
                self.shrink_automata();
            }
            self.step();
            self.tally();
            attention.clear();
            self.frame.lanes_in(self.compiled.attention, &mut attention);
            for &lane in &attention {
                let is_trouble = self.frame.holds(self.compiled.trouble, lane);
                if is_trouble {
                    self.attend_to_trouble(lane);
                } else {
                    self.take_readings(lane);
                }
                if self.occupants[lane].open_observers == 0 {
                    self.vacate(lane, source);
                }
                // A probe can take milliseconds.
                if is_trouble && source.abandoned() {
                    break 'steps;
                }
            }
            self.workspace.advance(&mut self.frame);
        }
        if source.wants_early_paths()
            && let Some(paths) = self.early_paths()
        {
            source.deliver_early(paths);
        }
        *self = Self::new(self.simulator, std::mem::take(&mut self.traps), self.learns);
    }

    /// The start of the run's first block, in whole batches of which every path has ended. Taking all paths that have ended
    /// would favour the short ones.
    fn early_paths(&mut self) -> Option<Result<Paths>> {
        let slot = self.blocks.iter().position(|block| block.as_ref().is_some_and(|block| block.paths.first == 0))?;
        let running = self.occupants.iter().filter(|occupant| occupant.open_observers > 0 && occupant.block == slot);
        let unlaunched = (self.unlaunched.0 == slot).then_some(self.unlaunched.1.start as usize);
        let (ended, batch) =
            (running.map(|occupant| occupant.path).chain(unlaunched).min()?, self.simulator.engine.least_batch());
        let (count, OpenBlock { mut paths, failure, .. }) = (ended - ended % batch, self.blocks[slot].take()?);
        paths.truncate(count);
        (count > 0).then(|| failure.map_or(Ok(paths), |(_, error)| Err(error)))
    }

    /// Launches a path in each free lane. Returns whether the source has run out.
    fn fill(&mut self, stream: StreamId, source: &mut dyn BlockSource) -> bool {
        while let Some(&lane) = self.free_lanes.last()
            && (self.awaited == 0 || lane < self.simulator.engine.least_batch())
        {
            let Some(path) = self.unlaunched.1.next() else {
                match source.claim(self.free_lanes.len() == LANES) {
                    Claim::Block(index) => {
                        let range = source.paths_of(index);
                        if range.start == 0 && source.wants_early_paths() {
                            self.awaited_below = self.simulator.engine.least_batch().min(range.end as usize);
                            self.awaited = self.awaited_below;
                        }
                        self.open_block(index, range);
                    }
                    Claim::Later => return false,
                    Claim::Finished => return true,
                }
                continue;
            };
            self.free_lanes.pop();
            self.lanes_in_use = self.lanes_in_use.max(lane + 1);
            let block = self.unlaunched.0;
            let first = self.blocks[block].as_ref().map_or(0, |block| block.paths.first);
            self.occupants[lane] = Occupant { block, path: (path - first) as usize, ..Occupant::default() };
            if let Err(error) = self.launch(lane, &source.launch(path), stream.nth(path)) {
                self.fail(lane, error);
                self.vacate(lane, source);
            }
        }
        false
    }

    fn open_block(&mut self, index: u64, range: Range<u64>) {
        let (compiled, job, count) = (self.compiled, &self.simulator.job, (range.end - range.start) as usize);
        let count_if = |wanted: bool| if wanted { count } else { 0 };
        let tallies = compiled.weight.as_ref().and_then(|weight| weight.tallies.as_ref());
        let contexts = job.bias.as_ref().and_then(|bias| bias.tallies.as_ref()).map_or(0, |tallies| tallies.contexts);
        let paths = Paths {
            first: range.start,
            readings: vec![vec![Reading::default(); count]; job.measures.len()],
            steps: vec![0; count],
            log_weights: vec![0.0; count_if(compiled.weight.is_some())],
            tallies: tallies.map_or_else(Vec::new, |(_, branches)| {
                vec![vec![Default::default(); contexts * branches.len()]; count]
            }),
            peaks: vec![0.0; count_if(compiled.scoring.is_some())],
            pauses: vec![None; count_if(compiled.paused.is_some())],
        };
        let slot = self.blocks.iter().position(Option::is_none).unwrap_or_else(|| {
            self.blocks.push(None);
            self.blocks.len() - 1
        });
        self.blocks[slot] =
            Some(OpenBlock { index, paths, unfinished: count as u64, failure: None, found: Vec::new() });
        self.unlaunched = (slot, range);
    }

    /// Records what is left to say of a path that has ended, frees its lane, and delivers its block if that is complete.
    fn vacate(&mut self, lane: usize, source: &mut dyn BlockSource) {
        let (occupant, compiled, frame) = (self.occupants[lane], self.compiled, &self.frame);
        let block = block_of(&mut self.blocks, occupant);
        block.paths.steps[occupant.path] = frame.bits(compiled.steps, lane).wrapping_sub(occupant.launched_at);
        if let Some(weight) = &compiled.weight {
            let last_jump = weight.last_jump.filter(|&[counts, ..]| frame.holds(counts, lane));
            let density =
                last_jump.map_or(1.0, |[_, truth, biased]| frame.real(truth, lane) / frame.real(biased, lane));
            block.paths.log_weights[occupant.path] = frame.real(weight.at_end, lane) + density.ln();
        }
        if let Some(scoring) = &compiled.scoring {
            block.paths.peaks[occupant.path] = f64::from_bits(frame.next_bits(scoring.peak, lane));
        }
        self.free_lanes.push(lane);
        block.unfinished -= 1;
        if self.awaited > 0 && block.paths.first == 0 && occupant.path < self.awaited_below {
            self.awaited -= 1;
            if self.awaited == 0 && source.is_short_of_time() {
                (self.awaited_below, self.awaited) = (usize::MAX, block.unfinished as usize);
            }
        }
        if let Some(mut block) = self.blocks[occupant.block].take_if(|block| block.unfinished == 0) {
            let mut found = Traps::default();
            block.found.sort_by_key(|(path, _)| *path);
            block.found.into_iter().for_each(|(_, traps)| _ = found.absorb(traps));
            source.deliver(block.index, block.failure.map_or(Ok(block.paths), |(_, error)| Err(error)), found);
        }
    }

    /// The state that a lane's path is in.
    fn state(&self, lane: usize) -> Vec<i32> {
        self.workspace.state(&self.frame, lane)
    }
}

fn block_of(blocks: &mut [Option<OpenBlock>], occupant: Occupant) -> &mut OpenBlock {
    blocks[occupant.block].as_mut().expect("a block stays open while a lane holds one of its paths")
}
