//! Decides paths that would never end, by exploring a bounded number of states from where they are.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::compile::{Monitor, Observer, Report};
use super::{Choices, Job};
use crate::model::scheduler::{Scheduler, Situation, View};
use crate::model::{Expr, Model, Rewards, State, Successors};
use crate::property::monitor::{Automaton, AutomatonState, Letter, TimedMonitor};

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

/// A state, followed by the observer's position and the fingerprint of its automaton state.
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
pub enum Standing<'a> {
    Plain,
    Automaton(&'a mut Automaton, AutomatonState),
    Timed(&'a TimedMonitor),
}

pub struct Probe<'a> {
    model: &'a Model,
    successors: Successors<'a>,
    /// One that reads neither the step nor the history. Under any other, every choice has to be allowed for.
    scheduler: Option<&'a Scheduler>,
}

/// The states reached, each with a automaton's state, and the edges between them.
#[derive(Default)]
struct Region {
    nodes: Vec<(Vec<i32>, AutomatonState)>,
    edges: Vec<(u32, u32)>,
}

/// What to do with a state that a probe has reached.
enum Visit {
    /// With the next automaton state, and the query's progress if the probe knows it.
    Expand(AutomatonState, Option<u32>),
    Prune,
}

impl<'a> Probe<'a> {
    pub fn new(model: &'a Model, job: &'a Job) -> Self {
        let scheduler = match &job.choices {
            Choices::Scheduled(scheduler) if !scheduler.remembers && !reads(scheduler, |view| view.step) => {
                Some(&**scheduler)
            }
            _ => None,
        };
        Self { model, successors: Successors::new(model), scheduler }
    }

    /// What the observer at `position` comes to from `state`, if `budget` states show it, and the states that share this.
    pub fn decide(
        &mut self,
        position: usize,
        observer: &Observer,
        standing: Standing,
        from: Start,
        budget: u64,
    ) -> Option<(Finding, Traps)> {
        let plain = AutomatonState(0);
        let (finding, keys): (_, Vec<_>) = match (&observer.monitor, standing) {
            (Some(Monitor::Until { hold, goal }), _) => {
                let visit = |state: &State, _, _: &Successors| match goal.eval_bool(state).ok()? {
                    true => None,
                    false => Some(if hold.eval_bool(state).ok()? { Visit::Expand(plain, None) } else { Visit::Prune }),
                };
                (Finding::Verdict(false), self.explore(from, plain, budget, visit)?.keys(position, |_| 0))
            }
            (Some(Monitor::Automaton { atoms, waits, .. }), Standing::Automaton(automaton, current)) => {
                let verdict = automaton.verdict_in_the_limit() && !waits;
                let visit = |state: &State, current, _: &Successors| {
                    let next = automaton.advance(current, letter(atoms, state)?);
                    let progress = (position == 0).then(|| automaton.fingerprint(next));
                    automaton.verdict(next).map_or(Some(Visit::Expand(next, progress)), |reached| {
                        (reached == verdict).then_some(Visit::Prune)
                    })
                };
                let region = self.explore(from, current, budget, visit)?;
                (Finding::Verdict(verdict), region.keys(position, |current| automaton.fingerprint(current)))
            }
            (Some(Monitor::Timed { atoms, .. }), Standing::Timed(monitor)) => {
                let region = self.explore(from, plain, budget, |_, _, _| Some(Visit::Expand(plain, None)))?;
                let mut letters: Vec<_> =
                    region.nodes.iter().map(|(state, _)| letter(atoms, state)).collect::<Option<_>>()?;
                letters.sort_unstable();
                letters.dedup();
                (Finding::Verdict(monitor.verdict_among(&letters)?), Vec::new())
            }
            _ if matches!(observer.report, Report::Total { .. }) => {
                let (to_come, region) = self.total_to_come(&observer.rewards[0], from, budget)?;
                (Finding::Earns(to_come), region.keys(position, |_| 0))
            }
            _ => return None,
        };
        Some((finding, Traps { findings: keys.into_iter().map(|key| (key, finding)).collect() }))
    }

    /// Nothing, in a closed set that earns nothing; an infinity, in a closed class whose rewards all have one sign.
    fn total_to_come(&mut self, rewards: &Rewards, from: Start, budget: u64) -> Option<(f64, Region)> {
        let (model, scheduler, mut signs) = (self.model, self.scheduler, [false; 2]);
        let region = self.explore(from, AutomatonState(0), budget, |state, current, successors| {
            let chosen =
                choose(scheduler, from.identity, state, None, successors).map(|choice| successors.event_of(choice));
            let events =
                successors.events().map(|(event, _)| event).filter(|&event| chosen.is_none_or(|only| only == event));
            let lumps = events.map(|event| rewards.of_transition(model, state, model.event(event).action));
            for reward in lumps.chain([rewards.of_state(model, state)]) {
                let reward = reward.ok()?;
                signs = [signs[0] || reward > 0.0, signs[1] || reward < 0.0];
            }
            Some(Visit::Expand(current, None))
        })?;
        let graph = petgraph::graph::DiGraph::<(), ()>::from_edges(&region.edges);
        // A scheduler that is not followed here may keep to the part of the class that earns nothing.
        let is_class = (scheduler.is_some_and(|scheduler| !reads(scheduler, |view| view.progress))
            || from.identity.is_none())
            && petgraph::algo::kosaraju_scc(&graph).len() <= 1;
        match signs {
            [false, false] => Some((0.0, region)),
            [true, false] if is_class => Some((f64::INFINITY, region)),
            [false, true] if is_class => Some((f64::NEG_INFINITY, region)),
            _ => None,
        }
    }

    /// All that can be reached; `None` if that is more than the budget, or `visit` gives up, or the model is at fault.
    fn explore(
        &mut self,
        from: Start,
        current: AutomatonState,
        budget: u64,
        mut visit: impl FnMut(&State, AutomatonState, &Successors) -> Option<Visit>,
    ) -> Option<Region> {
        let mut region = Region { nodes: vec![(from.state.to_vec(), current)], edges: Vec::new() };
        let mut known = FxHashMap::from_iter([(region.nodes[0].clone(), 0)]);
        for source in 0.. {
            let Some((state, current)) = region.nodes.get(source).cloned() else { break };
            self.successors.load(&state).ok()?;
            let Visit::Expand(next_state, progress) = visit(&state, current, &self.successors)? else { continue };
            let chosen = choose(self.scheduler, from.identity, &state, progress, &self.successors);
            if region.edges.len() as f64 + self.successors.outcome_count()
                > (OUTCOMES_FOR_A_STATE * budget + 256) as f64
            {
                return None;
            }
            let mut reach = |_, next: &State| {
                let target = *known.entry((next.to_vec(), next_state)).or_insert_with(|| {
                    region.nodes.push((next.to_vec(), next_state));
                    region.nodes.len() as u32 - 1
                });
                region.edges.push((source as u32, target));
            };
            match (chosen, self.successors.choice_count()) {
                (_, 0) => reach(1.0, &state),
                (Some(choice), _) => self.successors.for_each_outcome(choice, &mut reach),
                (None, count) => (0..count).for_each(|choice| self.successors.for_each_outcome(choice, &mut reach)),
            }
            if region.nodes.len() as u64 > budget {
                return None;
            }
        }
        Some(region)
    }
}

/// Where a probe begins.
#[derive(Clone, Copy)]
pub struct Start<'s> {
    pub state: &'s State,
    /// Of the path's scheduler, if it has one.
    pub identity: Option<u64>,
}

impl Region {
    fn keys(&self, observer: usize, fingerprint: impl Fn(AutomatonState) -> u32) -> Vec<Key> {
        self.nodes.iter().map(|(state, current)| key(state, observer, fingerprint(*current))).collect()
    }
}

fn reads(scheduler: &Scheduler, part: impl Fn(&View) -> bool) -> bool {
    part(&scheduler.view) || scheduler.table.as_ref().is_some_and(|table| part(&table.view))
}

/// The scheduler's choice, if the probe knows all that it depends on.
fn choose(
    scheduler: Option<&Scheduler>,
    identity: Option<u64>,
    state: &State,
    progress: Option<u32>,
    successors: &Successors,
) -> Option<u64> {
    let scheduler = scheduler.filter(|scheduler| progress.is_some() || !reads(scheduler, |view| view.progress))?;
    scheduler.choose_as(
        identity?,
        &Situation { state, step: 0, progress: progress.unwrap_or(0), history: 0 },
        successors,
    )
}

fn letter(atoms: &[Expr], state: &State) -> Option<Letter> {
    atoms.iter().rev().try_fold(0, |letter: Letter, atom| Some(letter << 1 | Letter::from(atom.eval_bool(state).ok()?)))
}
