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
}

struct OpenBlock {
    index: u64,
    paths: Paths,
    unfinished: u64,
    /// Of the first path that failed, so that the message does not depend on the lanes.
    failure: Option<(usize, Error)>,
    /// The same goes for the traps that the block reports.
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
            blocks: Vec::new(),
            unlaunched: (0, 0..0),
            lanes: Vec::new(),
            columns: Columns::new(),
        }
    }

    /// Runs blocks until there are no more, or they are abandoned.
    pub fn run(&mut self, stream: StreamId, source: &mut dyn BlockSource) {
        let (mut exhausted, mut attention) = (false, Vec::new());
        let has_rivals = self.simulator.job.rivals_ahead.is_some();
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
                if self.frame.holds(self.compiled.trouble, lane) {
                    self.attend_to_trouble(lane);
                    // A probe can take milliseconds.
                    if source.abandoned() {
                        break 'steps;
                    }
                } else {
                    self.take_readings(lane);
                }
                if has_rivals && !self.frame.holds(self.compiled.observers[0].open, lane) {
                    self.cut_off(lane);
                }
                if self.occupants[lane].open_observers == 0 {
                    self.vacate(lane, source);
                }
            }
            self.workspace.advance(&mut self.frame);
        }
        *self = Self::new(self.simulator, std::mem::take(&mut self.traps), self.learns);
    }

    /// Launches a path in each free lane. Returns whether the source has run out.
    fn fill(&mut self, stream: StreamId, source: &mut dyn BlockSource) -> bool {
        while let Some(&lane) = self.free_lanes.last() {
            let Some(path) = self.unlaunched.1.next() else {
                match source.claim(self.free_lanes.len() == LANES) {
                    Claim::Block(index) => self.open_block(index, source.paths_of(index)),
                    Claim::Later => return false,
                    Claim::Finished => return true,
                }
                continue;
            };
            self.free_lanes.pop();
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
