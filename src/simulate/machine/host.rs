//! The parts of a step that are done lane by lane.

use rustc_hash::FxHashMap;

use super::{Machine, block_of};
use crate::model::scheduler::Situations;
use crate::property::Formula;
use crate::property::monitor::{Automaton, AutomatonState, Letter, TimedMonitor};
use crate::simulate::compile::{HostTask, Monitor, Observer, Settled};
use crate::simulate::lanes::{Frame, HostCall, LANES, Node};
use crate::simulate::snapshot::MonitorSnapshot;
use crate::simulate::{Gauge, MonitorDistance, MonitorDistances};

/// An automaton is begun afresh once it has this many states, which bounds its memory.
const MOST_AUTOMATON_STATES: usize = 1 << 16;

/// One thread's state of an observer's monitor.
pub(super) enum MonitorState {
    None,
    Automaton(Box<AutomatonRunner>),
    Timed { start: TimedMonitor, by_lane: Vec<TimedMonitor> },
}

pub(super) struct AutomatonRunner {
    pub automaton: Automaton,
    pub cell: Node,
    formula: Formula,
    waits: bool,
    verdicts_if_stuck: FxHashMap<(AutomatonState, Letter), bool>,
    /// By automaton state, as far as they have been looked up in the job's `monitor_distances`.
    distances: Vec<MonitorDistance>,
}

fn new_automaton(formula: &Formula) -> Automaton {
    Automaton::new(formula).expect("the formula was accepted when the job was compiled")
}

impl AutomatonRunner {
    /// `None` once the formula is settled.
    pub fn state_of(bits: u64) -> Option<AutomatonState> {
        u32::try_from(bits).ok().map(AutomatonState)
    }

    #[inline]
    fn advance(&mut self, state: AutomatonState, letter: Letter, is_stuck: bool) -> i64 {
        let next = self.automaton.advance(state, letter);
        match self.automaton.verdict(next) {
            Some(verdict) => (if verdict { Settled::True } else { Settled::False }) as i64,
            None if is_stuck => {
                match *self
                    .verdicts_if_stuck
                    .entry((next, letter))
                    .or_insert_with(|| self.automaton.verdict_if_stuck(next, letter))
                {
                    true if self.waits => next.0.into(),
                    true => Settled::TrueForEver as i64,
                    false => Settled::FalseForEver as i64,
                }
            }
            None => next.0.into(),
        }
    }

    #[inline]
    fn distance_after(
        &mut self,
        state: AutomatonState,
        letter: Letter,
        monitor_distances: &MonitorDistances,
    ) -> MonitorDistance {
        let next = self.automaton.advance(state, letter);
        while self.distances.len() <= next.index() {
            let obligation = self.automaton.export(AutomatonState::from(self.distances.len()));
            self.distances.push(monitor_distances.get(&obligation).copied().unwrap_or_default());
        }
        self.distances[next.index()]
    }
}

impl MonitorState {
    pub fn new(observer: &Observer) -> Self {
        match &observer.monitor {
            Some(Monitor::Automaton { formula, state, waits, .. }) => Self::Automaton(Box::new(AutomatonRunner {
                automaton: new_automaton(formula),
                cell: *state,
                formula: formula.clone(),
                waits: *waits,
                verdicts_if_stuck: FxHashMap::default(),
                distances: Vec::new(),
            })),
            Some(Monitor::Timed { start, .. }) => {
                Self::Timed { start: start.clone(), by_lane: vec![start.clone(); LANES] }
            }
            _ => Self::None,
        }
    }

    #[inline]
    pub fn begin(&mut self, frame: &mut Frame, lane: usize) {
        match self {
            Self::None => {}
            Self::Automaton(runner) => frame.set_next(runner.cell, lane, runner.automaton.start().0.into()),
            Self::Timed { start, by_lane } => by_lane[lane].clone_from(start),
        }
    }

    pub fn snapshot(&self, frame: &Frame, lane: usize) -> MonitorSnapshot {
        match self {
            Self::Automaton(runner) if let Some(state) = AutomatonRunner::state_of(frame.bits(runner.cell, lane)) => {
                MonitorSnapshot::Automaton(runner.automaton.export(state))
            }
            Self::Timed { by_lane, .. } => MonitorSnapshot::Timed(by_lane[lane].clone()),
            _ => MonitorSnapshot::None,
        }
    }

    pub fn resume(&mut self, frame: &mut Frame, lane: usize, kept: &MonitorSnapshot) {
        match (self, kept) {
            (Self::Automaton(runner), MonitorSnapshot::Automaton(obligation)) => {
                frame.set_next(runner.cell, lane, runner.automaton.import(obligation).0.into());
            }
            (Self::Automaton(runner), _) => frame.set_next(runner.cell, lane, Settled::False as i64 as u64),
            (Self::Timed { by_lane, .. }, MonitorSnapshot::Timed(monitor)) => by_lane[lane].clone_from(monitor),
            _ => {}
        }
    }
}

/// Room for a host call's operands and result. Whole columns by value would cost more than a step with few lanes in use.
pub(super) struct Columns {
    operands: [[u64; LANES]; 3],
    result: [u64; LANES],
    situations: Situations,
}

impl Columns {
    pub fn new() -> Box<Self> {
        Box::new(Self { operands: [[0; LANES]; 3], result: [0; LANES], situations: Situations::default() })
    }

    /// Reads the first `lanes` of the first `count` operands.
    #[inline]
    fn load(&mut self, frame: &Frame, call: HostCall, count: usize, lanes: usize) {
        for (column, &node) in self.operands.iter_mut().zip(&call.operands[..count]) {
            frame.read_column(node, &mut column[..lanes]);
        }
    }

    /// Fills a host call's result from its operands, in the first `lanes`.
    #[inline]
    fn each_lane<const N: usize>(
        &mut self,
        frame: &mut Frame,
        call: HostCall,
        lanes: usize,
        mut value: impl FnMut(usize, [u64; N]) -> i64,
    ) {
        self.load(frame, call, N, lanes);
        for (lane, result) in self.result.iter_mut().enumerate().take(lanes) {
            *result = value(lane, std::array::from_fn(|position| self.operands[position][lane])) as u64;
        }
        self.result[lanes..].fill(0);
        frame.set_column(call.result, &self.result);
    }
}

/// Replaces `lanes` by those below `in_use` that pass a test, with no branch to mispredict.
#[inline]
fn lanes_where(lanes: &mut Vec<usize>, in_use: usize, test: impl Fn(usize) -> bool) {
    lanes.resize(in_use, 0);
    let mut count = 0;
    for lane in 0..in_use {
        lanes[count] = lane;
        count += usize::from(test(lane));
    }
    lanes.truncate(count);
}

impl Machine<'_> {
    pub(super) fn step(&mut self) {
        let last = self.occupants[..self.lanes_in_use].iter().rposition(|occupant| occupant.open_observers > 0);
        let in_use = last.map_or(0, |last| last + 1);
        self.lanes_in_use = in_use;
        let Self { simulator, frame, compiled, monitors, workspace, occupants, lanes, columns, .. } = self;

        frame.step(in_use, |frame, call| match &compiled.tasks[call.task] {
            HostTask::Lookup(table) => {
                columns.each_lane(frame, call, in_use, |_, [index]| {
                    table.get(index as usize).map_or(0, |value| value.to_bits() as i64)
                });
            }
            HostTask::Table(scheduler) if let Some(table) = &scheduler.table => {
                columns.load(frame, call, 3, in_use);
                let Columns { operands: [low, high, counts], result: listed, .. } = &mut **columns;
                listed.fill(u64::MAX);
                lanes_where(lanes, in_use, |lane| (counts[lane] > 1) & (occupants[lane].open_observers > 0));
                for &lane in lanes.iter() {
                    let choice = table.choices.get(&(high[lane] << 32 | u64::from(low[lane] as u32)));
                    listed[lane] =
                        choice.map(|&choice| choice.into()).filter(|&choice| choice < counts[lane]).unwrap_or(u64::MAX);
                }
                frame.set_column(call.result, listed);
            }
            HostTask::Scores(scored) => {
                columns.load(frame, call, 2, in_use);
                let Columns { operands: [listed, counts, _], situations, .. } = &mut **columns;
                listed[in_use..].fill(u64::MAX);
                let is_open = |lane: usize| occupants[lane].open_observers > 0;
                lanes_where(lanes, in_use, |lane| (counts[lane] > 1) & (listed[lane] == u64::MAX) & is_open(lane));
                scored.choose(frame, lanes, situations, |lane, choice| listed[lane] = choice.min(counts[lane] - 1));
                frame.set_column(call.result, listed);
            }
            HostTask::Advance(observer) if let MonitorState::Automaton(runner) = &mut monitors[*observer] => {
                columns.each_lane(frame, call, in_use, |_, [state, letter, stuck]| {
                    match AutomatonRunner::state_of(state) {
                        Some(state) => runner.advance(state, letter as Letter, stuck != 0),
                        None => Settled::False as i64,
                    }
                });
            }
            HostTask::Fingerprint(observer) if let MonitorState::Automaton(runner) = &monitors[*observer] => {
                columns.each_lane(frame, call, in_use, |_, [state]| {
                    AutomatonRunner::state_of(state).map_or(0, |state| runner.automaton.fingerprint(state).into())
                });
            }
            HostTask::MonitorDistance(gauge)
                if let (MonitorState::Automaton(runner), Some(monitor_distances)) =
                    (&mut monitors[0], &simulator.job.monitor_distances) =>
            {
                columns.each_lane(frame, call, in_use, |lane, [state, letter]| {
                    let state = AutomatonRunner::state_of(state).filter(|_| occupants[lane].open_observers > 0);
                    let Some(state) = state else { return 0 };
                    let MonitorDistance { states_left, target } =
                        runner.distance_after(state, letter as Letter, monitor_distances);
                    if *gauge == Gauge::Target { target } else { states_left }.into()
                });
            }
            HostTask::AdvanceTimed(observer) if let MonitorState::Timed { by_lane, .. } = &mut monitors[*observer] => {
                columns.each_lane(frame, call, in_use, |lane, [letter, entered, left]| {
                    let advance = |letter| by_lane[lane].advance(letter, f64::from_bits(entered), f64::from_bits(left));
                    let verdict = Letter::try_from(letter).ok().and_then(advance);
                    verdict.map_or(0, |holds| if holds { Settled::TrueForEver } else { Settled::FalseForEver } as i64)
                });
            }
            HostTask::Engine => {
                lanes_where(lanes, in_use, |lane| occupants[lane].open_observers > 0);
                workspace.serve(frame, call, lanes);
            }
            _ => unreachable!("each task is compiled together with what it works on"),
        });
    }

    /// Adds this step to each path's tallies, if the job keeps any.
    pub(super) fn tally(&mut self) {
        let Some((context, branches)) = self.compiled.weight.as_ref().and_then(|weight| weight.tallies.as_ref()) else {
            return;
        };
        for (position, branch) in branches.iter().enumerate() {
            self.lanes.clear();
            self.frame.lanes_in(branch.possible, &mut self.lanes);
            for &lane in self.lanes.iter().filter(|&&lane| self.occupants[lane].open_observers > 0) {
                let occupant = self.occupants[lane];
                let index =
                    (self.frame.bits(*context, lane) as usize).saturating_mul(branches.len()).saturating_add(position);
                if let Some(tally) = block_of(&mut self.blocks, occupant).paths.tallies[occupant.path].get_mut(index) {
                    tally.taken += f64::from(u8::from(self.frame.holds(branch.taken, lane)));
                    tally.expected += self.frame.real(branch.expected, lane);
                    tally.enabled += 1.0;
                }
            }
        }
    }

    pub(super) fn shrink_automata(&mut self) {
        for monitor in &mut self.monitors {
            let MonitorState::Automaton(runner) = monitor else { continue };
            if runner.automaton.state_count() > MOST_AUTOMATON_STATES {
                let old = std::mem::replace(&mut runner.automaton, new_automaton(&runner.formula));
                runner.verdicts_if_stuck.clear();
                runner.distances.clear();
                for lane in (0..LANES).filter(|&lane| self.occupants[lane].open_observers > 0) {
                    if let Some(state) = AutomatonRunner::state_of(self.frame.next_bits(runner.cell, lane)) {
                        self.frame.set_next(runner.cell, lane, runner.automaton.import(&old.export(state)).0.into());
                    }
                }
            }
        }
    }
}
