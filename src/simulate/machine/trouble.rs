//! The lanes that need more than a reading: those that may be at fault, that pause, or that have run long.

use super::host::{AutomatonRunner, MonitorState};
use super::{Machine, block_of};
use crate::error::Error;
use crate::simulate::Choices;
use crate::simulate::compile::Monitor;
use crate::simulate::probe::{self, MonitorView, Start};

impl Machine<'_> {
    pub(super) fn attend_to_trouble(&mut self, lane: usize) {
        let (compiled, occupant) = (self.compiled, self.occupants[lane]);
        if let Err(error) = self.diagnose(lane) {
            return self.fail(lane, error);
        }
        let steps = self.frame.bits(compiled.steps, lane);
        if compiled.paused.is_some_and(|paused| self.frame.holds(paused, lane)) {
            let snapshot = self.snapshot(lane);
            block_of(&mut self.blocks, occupant).paths.pauses[occupant.path] = Some(snapshot);
            return self.cut_off(lane);
        }
        self.take_readings(lane);
        let rings = compiled.alarm.is_some_and(|alarm| self.frame.bits(alarm, lane) == steps);
        if self.occupants[lane].open_observers > 0 && (rings || steps >= compiled.step_limit) {
            self.look_for_traps(lane, steps);
            if steps >= compiled.step_limit {
                self.cut_off(lane);
            } else if let Some(alarm) = compiled.alarm {
                self.frame.set_next(alarm, lane, probe::next_alarm(steps, compiled.step_limit, !self.traps.is_empty()));
            }
        }
    }

    pub(super) fn fail(&mut self, lane: usize, error: Error) {
        let occupant = self.occupants[lane];
        let failure = &mut block_of(&mut self.blocks, occupant).failure;
        if failure.as_ref().is_none_or(|(earlier, _)| occupant.path < *earlier) {
            *failure = Some((occupant.path, error));
        }
        self.compiled.observers.iter().for_each(|observer| self.frame.set_next(observer.open, lane, 0));
        self.occupants[lane].open_observers = 0;
    }

    fn look_for_traps(&mut self, lane: usize, steps: u64) {
        let (compiled, occupant, state) = (self.compiled, self.occupants[lane], self.state(lane));
        let half = |cell| u64::from(self.frame.bits(cell, lane) as u32);
        let identity = compiled.identity.map(|[low, high]| half(high) << 32 | half(low));
        // What holds under one scheduler says nothing of another.
        let is_shared = match &self.simulator.job.choices {
            Choices::Scheduled(scheduler) => identity == Some(scheduler.identity),
            Choices::Uniform => true,
        };
        let budget = probe::budget(steps, compiled.step_limit);
        for (position, observer) in compiled.observers.iter().enumerate() {
            if !self.frame.holds(observer.open, lane) {
                continue;
            }
            let (view, fingerprint) = match &mut self.monitors[position] {
                MonitorState::Automaton(runner)
                    if let Some(current) = AutomatonRunner::state_of(self.frame.bits(runner.cell, lane)) =>
                {
                    let fingerprint = runner.automaton.fingerprint(current);
                    (MonitorView::Automaton(&mut runner.automaton, current), fingerprint)
                }
                MonitorState::Timed { by_lane, .. } => (MonitorView::Timed(&by_lane[lane]), 0),
                _ if let Some(Monitor::Until { bounds, .. }) = &observer.monitor => {
                    let unmet = (0..u32::BITS).zip(bounds).filter(|(_, (_, is_met))| !self.frame.holds(*is_met, lane));
                    let unmet = unmet.fold(0, |set, (position, _)| set | 1 << position);
                    (MonitorView::Until { unmet }, unmet)
                }
                _ => (MonitorView::Plain, 0),
            };
            let mut finding = if is_shared { self.traps.recall(&state, position, fingerprint) } else { None };
            if finding.is_none()
                && budget > 0
                && let Some((found, traps)) =
                    self.probe.decide(position, observer, view, Start { state: &state, identity }, budget)
            {
                finding = Some(found);
                let reported = &mut block_of(&mut self.blocks, occupant).found;
                match is_shared {
                    true if self.learns => _ = self.traps.absorb(traps),
                    true if occupant.path < MOST_REPORTING_PATHS => reported.push((occupant.path, traps)),
                    _ => {}
                }
            }
            if let Some(finding) = finding {
                self.conclude(lane, observer, finding);
            }
        }
    }
}

/// Only a block's first paths report their traps, which bounds its memory. A trap that many paths meet is among theirs.
const MOST_REPORTING_PATHS: usize = 16;
