//! Puts a path into a lane, and takes a paused one out.

use super::host::Tracker;
use super::{Machine, block_of};
use crate::error::{Error, Result};
use crate::model::Initial;
use crate::simulate::lanes::PCG_MULTIPLIER;
use crate::simulate::{Launch, Snapshot, Start, StreamId, probe};

impl Machine<'_> {
    pub(super) fn launch(&mut self, lane: usize, launch: &Launch, stream: StreamId) -> Result<()> {
        let (compiled, frame) = (self.compiled, &mut self.frame);
        let state = match (&launch.start, &self.simulator.model.initial) {
            (Start::Initial, Initial::State(state)) => state,
            (Start::Initial, Initial::Set(_, origin)) => {
                return Err(Error::at(origin, "a path needs one initial state to start in"));
            }
            (Start::State(state), _) => &**state,
            (Start::Resume(snapshot), _) => &snapshot.state,
        };
        if matches!(launch.start, Start::Initial) {
            frame.apply(&self.initial_state, lane);
        } else {
            self.simulator.cells.iter().for_each(|&(id, cell)| frame.set_next(cell, lane, state[id.index()] as u64));
        }
        if let Some((sparse, total)) = self.sparse.as_mut().zip(compiled.total_weight) {
            sparse.begin(lane, state);
            frame.set_next(total, lane, sparse.total_weight(lane).to_bits());
        }
        let seat = &mut self.seats[lane];
        if let Start::Resume(snapshot) = launch.start {
            compiled
                .carried
                .iter()
                .zip(&snapshot.carried)
                .for_each(|(&(cell, _), &bits)| frame.set_next(cell, lane, bits));
            self.trackers
                .iter_mut()
                .zip(&snapshot.monitors)
                .for_each(|(tracker, kept)| tracker.resume(frame, lane, kept));
            let readings = &mut block_of(&mut self.blocks, *seat).paths.readings;
            readings.iter_mut().zip(&snapshot.readings).for_each(|(readings, reading)| readings[seat.path] = *reading);
            seat.launched_at = snapshot.steps;
            seat.open_observers = compiled.observers.iter().filter(|observer| frame.holds(observer.open, lane)).count();
        } else {
            frame.apply(&self.fresh_path, lane);
            self.trackers.iter_mut().for_each(|tracker| tracker.begin(frame, lane));
            seat.open_observers = compiled.observers.len();
        }
        // As `Stream::new` does.
        let (seed, sequence) = stream.seeds();
        let increment = sequence << 1 | 1;
        frame.set_next(
            compiled.generator[0],
            lane,
            seed.wrapping_add(increment).wrapping_mul(PCG_MULTIPLIER).wrapping_add(increment),
        );
        frame.set_next(compiled.generator[1], lane, increment);
        if let Some(([low, high], identity)) = compiled.identity.zip(launch.scheduler) {
            frame.set_next(low, lane, identity);
            frame.set_next(high, lane, identity >> 32);
        }
        if let Some(scoring) = &compiled.scoring {
            frame.set_next(scoring.level, lane, launch.level.to_bits());
            frame.set_next(scoring.peak, lane, f64::NEG_INFINITY.to_bits());
        }
        if let Some(alarm) = compiled.alarm {
            frame.set_next(
                alarm,
                lane,
                probe::next_alarm(seat.launched_at, compiled.step_limit, !self.traps.is_empty()),
            );
        }
        Ok(())
    }

    /// A path as it was on entering its state.
    pub(super) fn snapshot(&mut self, lane: usize) -> Snapshot {
        let (compiled, frame, seat) = (self.compiled, &self.frame, self.seats[lane]);
        let monitors: Vec<_> = self.trackers.iter().map(|tracker: &Tracker| tracker.keep(frame, lane)).collect();
        Snapshot {
            state: self.state(lane),
            steps: frame.bits(compiled.steps, lane),
            carried: compiled.carried.iter().map(|&(cell, _)| frame.bits(cell, lane)).collect(),
            monitors,
            readings: block_of(&mut self.blocks, seat)
                .paths
                .readings
                .iter()
                .map(|readings| readings[seat.path])
                .collect(),
        }
    }
}
