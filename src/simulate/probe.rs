//! Decides paths that would never end, by exploring a bounded number of states from where they are.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::compile::{Monitor, Observer, Report};
use super::lanes::Node;
use super::{Choices, Job};
use crate::exact::graph::Graph;
use crate::exact::matrix::set_of;
use crate::exact::{PartialSpace, Store};
use crate::model::scheduler::{Scheduler, Situation};
use crate::model::{BinaryOp, Expr, Model, Rewards, State, Successors};
use crate::property::RewardBound;
use crate::property::monitor::{Automaton, AutomatonState, TimedMonitor};
use crate::property::progress::{Progress, Tracker, letter_of};

/// The step at which a path is first explored from. It is explored again each time that it has grown four times as long.
pub const FIRST_PROBE: u64 = 4096;

/// Expanding a state costs some hundreds of steps, so a probe takes a small share of its path's time.
const STEPS_FOR_A_STATE: u64 = 2048;
const STEPS_FOR_A_STATE_AT_THE_LIMIT: u64 = 64;
const OUTCOMES_FOR_A_STATE: u64 = 16;
const MOST_STATES: u64 = 1 << 16;

/// Values of variables that remembered traps may hold together.
const MOST_REMEMBERED: usize = 1 << 21;

/// What becomes of an observer whose path is caught in a closed set of states.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Finding {
    Verdict(bool),
    /// The total reward still to come: nothing, or an infinity.
    Earns(f64),
}

/// A state, followed by the observer's position and the fingerprint of its automaton state, or the set of its unmet
/// reward bounds.
type Key = Vec<i32>;

/// States in which an observer is known to be decided.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Traps {
    findings: FxHashMap<Key, Finding>,
}

impl Traps {
    pub fn is_empty(&self) -> bool {
        self.findings.is_empty()
    }

    /// Takes over all that another knows, if there is room for all of it. Returns whether anything was new.
    pub fn absorb(&mut self, other: Self) -> bool {
        let (known, key_length) = (self.findings.len(), other.findings.keys().next().map_or(0, Vec::len));
        if (known + other.findings.len()) * key_length <= MOST_REMEMBERED {
            self.findings.extend(other.findings);
        }
        self.findings.len() > known
    }

    pub fn recall(&self, state: &State, observer: usize, fingerprint: u32) -> Option<Finding> {
        self.findings.get(&key(state, observer, fingerprint)).copied()
    }
}

fn key(state: &State, observer: usize, fingerprint: u32) -> Key {
    [state, &[observer as i32, fingerprint as i32]].concat()
}

/// The states that a probe at this step may explore; none if no probe is due.
pub fn budget(steps: u64, step_limit: u64) -> u64 {
    let is_due = steps >= FIRST_PROBE && steps.is_power_of_two() && steps.ilog2().is_multiple_of(2);
    match () {
        _ if steps >= step_limit => (steps / STEPS_FOR_A_STATE_AT_THE_LIMIT).clamp(4, MOST_STATES),
        _ if is_due => (steps / STEPS_FOR_A_STATE).min(MOST_STATES),
        _ => 0,
    }
}

/// The next step at which a path is looked at: for a probe, or much sooner if there are traps to recall.
pub fn next_alarm(steps: u64, step_limit: u64, knows_traps: bool) -> u64 {
    let probe = if steps < FIRST_PROBE { FIRST_PROBE } else { 1 << ((steps.ilog2() | 1) + 1).min(62) };
    let glance = if knows_traps { steps + (steps / 2).max(32) } else { u64::MAX };
    probe.min(glance).min(step_limit)
}

/// An observer's monitor, as it is before the state is read.
pub enum MonitorView<'a> {
    Plain,
    /// A bit for each reward bound that the reward so far does not meet.
    Until {
        unmet: u32,
    },
    Automaton(&'a mut Automaton, AutomatonState),
    Timed(&'a TimedMonitor),
}

pub struct Probe<'a> {
    model: &'a Model,
    successors: Successors<'a>,
    /// One that reads neither the step nor the history. Under any other, every choice has to be allowed for.
    scheduler: Option<&'a Scheduler>,
    /// What the last probe reached. Each state has one word of a formula's progress beside it, and one row for all of
    /// its choices.
    reached: PartialSpace,
}

/// What to do with a state that a probe has reached.
enum Visit {
    /// With `Situation::progress`, if the probe knows it.
    Expand(Option<u32>),
    Prune,
}

/// Where a probe begins.
#[derive(Clone, Copy)]
pub struct Start<'s> {
    pub state: &'s State,
    /// Of the path's scheduler, if it has one.
    pub identity: Option<u64>,
}

impl<'a> Probe<'a> {
    pub fn new(model: &'a Model, job: &'a Job) -> Self {
        let scheduler = match &job.choices {
            Choices::Scheduled(scheduler) if !scheduler.counts_steps() => Some(&**scheduler),
            _ => None,
        };
        let reached = PartialSpace::new(Store::new(model, 1));
        Self { model, successors: Successors::new(model), scheduler, reached }
    }

    /// What the observer at `position` comes to from `state`, if `budget` states show it, and the states that share this.
    pub fn decide(
        &mut self,
        position: usize,
        observer: &Observer,
        view: MonitorView,
        from: Start,
        budget: u64,
    ) -> Option<(Finding, Traps)> {
        let model = self.model;
        let (finding, keys) = match (&observer.monitor, view) {
            (Some(Monitor::Until { hold, goal, bounds }), MonitorView::Until { unmet }) => {
                self.prove_miss([hold, goal], bounds, unmet, from, budget)?;
                (Finding::Verdict(false), self.keys(position, |_| unmet))
            }
            (Some(Monitor::Automaton { atoms, waits, .. }), MonitorView::Automaton(automaton, current)) => {
                let verdict = automaton.verdict_in_the_limit() && !waits;
                let mut tracker = Tracker::over(automaton);
                self.explore(from, current.0 as i32, budget, |state, progress, _| {
                    let status = tracker.enter(letter_of(model, atoms, state).ok()?, progress);
                    match status.verdict {
                        Some(reached) => (reached == verdict).then_some(Visit::Prune),
                        None => Some(Visit::Expand((position == 0).then_some(status.fingerprint))),
                    }
                })?;
                (Finding::Verdict(verdict), self.keys(position, |progress| tracker.status(progress).fingerprint))
            }
            (Some(Monitor::Timed { atoms, .. }), MonitorView::Timed(monitor)) => {
                let mut letters = Vec::new();
                self.explore(from, 0, budget, |state, _, _| {
                    letters.push(letter_of(model, atoms, state).ok()?);
                    Some(Visit::Expand(None))
                })?;
                (Finding::Verdict(monitor.verdict_among(&letters)?), Vec::new())
            }
            _ if matches!(observer.report, Report::Total { .. }) => {
                (Finding::Earns(self.total_to_come(&observer.rewards[0], from, budget)?), self.keys(position, |_| 0))
            }
            _ => return None,
        };
        Some((finding, Traps { findings: keys.into_iter().map(|key| (key, finding)).collect() }))
    }

    /// The states that a path can reach under an until without reward bounds, if `budget` states show that none is a goal.
    /// They are recalled as those of observer 0, with a fingerprint of 0.
    pub fn never_reaching(&mut self, operands: [&Expr; 2], from: Start, budget: u64) -> Option<Traps> {
        self.prove_miss(operands, &[], 0, from, budget)?;
        Some(Traps { findings: self.keys(0, |_| 0).into_iter().map(|key| (key, Finding::Verdict(false))).collect() })
    }

    /// `Some` if an until can no longer come true: its goal is out of reach, or so is any reward that would bring the path
    /// nearer to one of its `unmet` bounds.
    fn prove_miss(
        &mut self,
        [hold, goal]: [&Expr; 2],
        bounds: &[(RewardBound, Node)],
        unmet: u32,
        from: Start,
        budget: u64,
    ) -> Option<()> {
        let (model, scheduler, mut meets_goal) = (self.model, self.scheduler, false);
        let unmet = (0..u32::BITS).zip(bounds).filter(|(position, _)| unmet >> position & 1 == 1);
        let mut hopeless: Vec<_> = unmet.map(|(_, (bound, _))| bound).collect();
        self.explore(from, 0, budget, |state, _, successors| {
            meets_goal |= goal.eval_bool(state).ok()?;
            let goes_on = hold.eval_bool(state).ok()?;
            hopeless.retain(|RewardBound { rewards, threshold }| {
                let needs_loss = matches!(threshold.comparison, BinaryOp::Lt | BinaryOp::Le);
                let signs = || {
                    signs_of(
                        rewards,
                        model,
                        state,
                        choose(scheduler, from.identity, state, None, successors),
                        successors,
                    )
                };
                !goes_on || signs().is_some_and(|[gains, loses]| if needs_loss { !loses } else { !gains })
            });
            (!meets_goal || !hopeless.is_empty()).then_some(if goes_on { Visit::Expand(None) } else { Visit::Prune })
        })
    }

    /// Nothing, in a closed set that earns nothing; an infinity, in a closed class whose rewards all have one sign.
    fn total_to_come(&mut self, rewards: &Rewards, from: Start, budget: u64) -> Option<f64> {
        let (model, scheduler, mut signs) = (self.model, self.scheduler, [false; 2]);
        self.explore(from, 0, budget, |state, _, successors| {
            let here =
                signs_of(rewards, model, state, choose(scheduler, from.identity, state, None, successors), successors)?;
            signs = [signs[0] || here[0], signs[1] || here[1]];
            Some(Visit::Expand(None))
        })?;
        // A scheduler that is not followed here may keep to the part of the class that earns nothing.
        let is_followed =
            scheduler.is_some_and(|scheduler| !scheduler.sees(|view| view.progress)) || from.identity.is_none();
        let is_class = || {
            let (graph, all) = (Graph::new(&self.reached.matrix), set_of(self.reached.size(), |_| true));
            is_followed && graph.strong_components(&all, &graph.all_rows()).len() <= 1
        };
        match signs {
            [false, false] => Some(0.0),
            [true, false] if is_class() => Some(f64::INFINITY),
            [false, true] if is_class() => Some(f64::NEG_INFINITY),
            _ => None,
        }
    }

    /// Finds all that can be reached, breadth first. `visit` may change the progress that a state hands on.
    /// `None` if that is more than the budget, or `visit` gives up, or the model is at fault, which a path will report.
    fn explore(
        &mut self,
        from: Start,
        progress: i32,
        budget: u64,
        mut visit: impl FnMut(&State, &mut Progress, &Successors) -> Option<Visit>,
    ) -> Option<()> {
        let Self { reached, successors, scheduler, .. } = self;
        let (mut state, mut progress) = (from.state.to_vec(), [progress]);
        reached.clear();
        reached.states.insert(&state, &progress);
        while reached.expanded_count() < reached.size() {
            let source = reached.expanded_count();
            reached.states.read(source, &mut state);
            reached.states.read_further(source, &mut progress);
            successors.load(&state).ok()?;
            if let Visit::Expand(fingerprint) = visit(&state, &mut progress, successors)? {
                let outcomes = reached.matrix.entry_count() as f64 + successors.outcome_count();
                if outcomes > (OUTCOMES_FOR_A_STATE * budget + 256) as f64 {
                    return None;
                }
                let mut reach = |weight, next: &State| {
                    let target = reached.states.insert(next, &progress);
                    reached.matrix.push(target, weight);
                };
                match (choose(*scheduler, from.identity, &state, fingerprint, successors), successors.choice_count()) {
                    (_, 0) => reach(1.0, &state),
                    (Some(choice), _) => successors.for_each_outcome(choice, &mut reach),
                    (None, count) => (0..count).for_each(|choice| successors.for_each_outcome(choice, &mut reach)),
                }
                if reached.size() as u64 > budget {
                    return None;
                }
                reached.matrix.end_row();
            }
            reached.end_state(source);
        }
        Some(())
    }

    /// The keys of the states that the last probe reached.
    fn keys(&self, observer: usize, fingerprint: impl Fn(&Progress) -> u32) -> Vec<Key> {
        let (mut state, mut progress) = (vec![0; self.model.variables.len()], [0]);
        let key_of = |index| {
            self.reached.states.read(index, &mut state);
            self.reached.states.read_further(index, &mut progress);
            key(&state, observer, fingerprint(&progress))
        };
        (0..self.reached.size()).map(key_of).collect()
    }
}

/// Whether a state can earn a positive reward and a negative one, by the `chosen` choice or else by any.
fn signs_of(
    rewards: &Rewards,
    model: &Model,
    state: &State,
    chosen: Option<u64>,
    successors: &Successors,
) -> Option<[bool; 2]> {
    let chosen = chosen.map(|choice| successors.event_of(choice));
    let events = successors.events().map(|(event, _)| event).filter(|&event| chosen.is_none_or(|only| only == event));
    let lumps = events.map(|event| rewards.of_transition(model, state, model.event(event).action));
    lumps.chain([rewards.of_state(model, state)]).try_fold([false; 2], |[gains, loses], reward| {
        reward.ok().map(|reward| [gains || reward > 0.0, loses || reward < 0.0])
    })
}

/// The scheduler's choice, if the probe knows all that it depends on.
fn choose(
    scheduler: Option<&Scheduler>,
    identity: Option<u64>,
    state: &State,
    progress: Option<u32>,
    successors: &Successors,
) -> Option<u64> {
    let scheduler = scheduler.filter(|scheduler| progress.is_some() || !scheduler.sees(|view| view.progress))?;
    scheduler.choose_as(
        identity?,
        &Situation { state, step: 0, progress: progress.unwrap_or(0), history: 0 },
        successors,
    )
}
