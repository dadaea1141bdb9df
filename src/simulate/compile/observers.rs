//! Groups a job's measures into observers. Measures that differ only in their bound share one, so a curve costs little more
//! than its longest point.

use std::sync::Arc;

use super::monitors::{Judgement, Monitor, state_expr};
use super::rewards::{Account, Stay};
use super::{Builder, Clock, Outlook};
use crate::error::{Error, Result};
use crate::model::{BinaryOp, Expr, Rewards};
use crate::property::{PathFormula, Quantity, SimpleUntil, Window};
use crate::simulate::Job;
use crate::simulate::lanes::{Node, Width};

/// One measure that an observer serves.
#[derive(Clone, Copy)]
pub struct Tap {
    pub measure: usize,
    /// The measure's upper bound, or the time that it is read at.
    pub time: f64,
    pub negated: bool,
}

/// What the machine reads when an observer reports.
pub enum Report {
    /// It holds for the taps whose bound is not before the present.
    Verdict {
        holds: Node,
    },
    RewardUntil {
        holds: Node,
        earned: Node,
    },
    /// Reports only in a stuck state.
    Total {
        earned: Node,
        rate: Node,
    },
    /// The taps from `cursor` on are due while their time is before `leave`. Both `cursor` and `due` are cells.
    Samples {
        cursor: Node,
        due: Node,
        leave: Option<Node>,
        stuck: Node,
        rate: Node,
        earned: Option<Node>,
    },
}

pub struct Observer {
    /// A cell: a mask that the machine clears when the observer has all its readings.
    pub open: Node,
    pub reports: Node,
    pub fault: Node,
    /// In the order of their times.
    pub taps: Vec<Tap>,
    pub report: Report,
    pub monitor: Option<Monitor>,
    /// The state expressions and the rewards that a `fault` may lie in.
    pub atoms: Vec<Expr>,
    pub rewards: Vec<Arc<Rewards>>,
}

/// What all observers look at.
pub(super) struct Scene<'a> {
    pub outlook: &'a Outlook,
    pub clock: &'a Clock,
    pub above_level: Node,
    pub accounts: Vec<Account>,
}

/// The observers, and what they say together.
pub(super) struct Watch {
    pub observers: Vec<Observer>,
    pub accounts: Vec<Account>,
    /// The lanes that hold a path.
    pub live: Node,
    /// The path needs no step from this state, whatever its commands are.
    pub settled: Node,
    /// The path ends in this state, whatever is drawn.
    pub ends_on_entry: Node,
    pub ends: Node,
    /// Of the first measure.
    pub progress: Node,
}

/// A measure without its bound.
#[derive(PartialEq)]
enum Subject<'j> {
    Until(SimpleUntil<'j>),
    Formula(&'j PathFormula),
    RewardUntil(&'j Arc<Rewards>, &'j PathFormula),
    Total(&'j Arc<Rewards>),
    Cumulative(&'j Arc<Rewards>),
    Instant(&'j Arc<Rewards>),
    /// `F[t,t]`, which is an instant reward of 0 or 1.
    HoldsAt(&'j Expr),
}

/// A rival shares nothing, so that each has a verdict of its own.
fn split(position: usize, measure: &Quantity, is_rival: bool) -> Result<(Subject<'_>, Tap)> {
    let tap = |time, negated| Tap { measure: position, time, negated };
    Ok(match measure {
        Quantity::Probability(path) if let Some(until) = path.as_simple_until() => {
            let Window { low, high } = until.window;
            let is_instant = !is_rival
                && low == high
                && until.reward_bounds.is_empty()
                && until.hold.as_state() == Some(&Expr::bool(true));
            let unbounded = SimpleUntil { negated: false, window: Window { low, ..Window::ALWAYS }, ..until };
            (
                if is_instant { Subject::HoldsAt(state_expr(until.goal)?) } else { Subject::Until(unbounded) },
                tap(high, until.negated),
            )
        }
        Quantity::Probability(path) => (Subject::Formula(path), tap(f64::INFINITY, false)),
        Quantity::RewardUntil(rewards, path) => (Subject::RewardUntil(rewards, path), tap(f64::INFINITY, false)),
        Quantity::Total(rewards) => (Subject::Total(rewards), tap(f64::INFINITY, false)),
        Quantity::Cumulative(rewards, time) => (Subject::Cumulative(rewards), tap(*time, false)),
        Quantity::Instant(rewards, time) => (Subject::Instant(rewards), tap(*time, false)),
        Quantity::LongRunReward(_) | Quantity::LongRunShare(_) => {
            return Err(Error::unsupported("no single path has a long-run value"));
        }
    })
}

/// One observer's part in a `Watch`.
pub(super) struct Sight {
    pub open: Node,
    pub taps: Vec<Tap>,
    pub reports: Node,
    pub settled: Node,
    pub closes: Node,
    fault: Node,
    pub report: Report,
    judgement: Option<Judgement>,
}

impl Builder<'_> {
    pub(super) fn observe(&mut self, job: &Job, outlook: &Outlook, clock: &Clock, above_level: Node) -> Result<Watch> {
        let has_rivals = job.rivals_ahead.is_some();
        let mut subjects = Vec::<(Subject, Vec<Tap>)>::new();
        for (position, measure) in job.measures.iter().enumerate() {
            let (subject, tap) = split(position, measure, has_rivals)?;
            match subjects.iter_mut().find(|(known, _)| !has_rivals && *known == subject) {
                Some((_, taps)) => taps.push(tap),
                None => subjects.push((subject, vec![tap])),
            }
        }
        let (mut scene, mut sights) = (Scene { outlook, clock, above_level, accounts: Vec::new() }, Vec::new());
        for (subject, taps) in &mut subjects {
            taps.sort_by(|a, b| a.time.total_cmp(&b.time));
            let open = self.carried_cell(Width::Mask, u64::MAX);
            sights.push(self.sight(&mut scene, subject, std::mem::take(taps), sights.len(), open)?);
        }
        if let Some(ahead) = job.rivals_ahead {
            let moments = subjects.iter().zip(&sights).map(|((subject, _), sight)| match subject {
                Subject::Until(until) if !sight.taps[0].negated => until.window.low,
                _ => sight.taps[0].time,
            });
            let moments: Vec<_> = moments.collect();
            self.yield_to_rivals(&mut sights, &moments, ahead, outlook.stuck);
        }
        let (always, never) = (self.graph.truth(true), self.graph.truth(false));
        let (mut observers, mut live, mut endings) = (Vec::new(), never, [always; 3]);
        let progress = sights[0].judgement.as_ref().and_then(|judgement| judgement.progress);
        let awaited = if has_rivals { 1 } else { sights.len() };
        for ((subject, _), sight) in subjects.iter().zip(sights) {
            let (open, taps) = (sight.open, sight.taps);
            let graph = &mut self.graph;
            let for_ever = graph.and(sight.closes, outlook.stuck);
            let own = [sight.settled, graph.or(sight.settled, for_ever), sight.closes];
            let closed = if awaited == 1 { never } else { graph.not(open) };
            for (all, own) in endings.iter_mut().zip(own).filter(|_| observers.len() < awaited) {
                let done = graph.or(own, closed);
                *all = graph.and(*all, done);
            }
            live = graph.or(live, open);
            let monitor = sight.judgement.map(|judgement| judgement.monitor);
            let atoms = match (subject, &monitor) {
                (Subject::HoldsAt(goal), _) => vec![(*goal).clone()],
                (_, monitor) => monitor.iter().flat_map(Monitor::atoms).cloned().collect(),
            };
            let [reports, fault] = [sight.reports, sight.fault].map(|mask| {
                let mask = graph.and(mask, open);
                graph.output(mask)
            });
            let rewards = super::rewards::structures_of(&job.measures[taps[0].measure]).cloned().collect();
            observers.push(Observer { open, reports, fault, taps, report: sight.report, monitor, atoms, rewards });
        }
        let [settled, ends_on_entry, ends] = endings;
        let progress = progress.unwrap_or_else(|| self.graph.int(0));
        Ok(Watch { observers, accounts: scene.accounts, live, settled, ends_on_entry, ends, progress })
    }

    fn sight(
        &mut self,
        scene: &mut Scene,
        subject: &Subject,
        taps: Vec<Tap>,
        position: usize,
        open: Node,
    ) -> Result<Sight> {
        let last = taps[taps.len() - 1].time;
        let (judgement, earned) = match *subject {
            Subject::Until(until) => (
                self.judge_simple(scene, SimpleUntil { window: Window { high: last, ..until.window }, ..until })?,
                None,
            ),
            Subject::Formula(path) => (self.judge_formula(scene, path, position, open, false)?, None),
            Subject::RewardUntil(rewards, path) => {
                let judgement = match path.as_simple_until().filter(|until| !until.negated) {
                    Some(until) => self.judge_simple(scene, until)?,
                    None => self.judge_formula(scene, path, position, open, true)?,
                };
                (judgement, Some(self.account(&mut scene.accounts, rewards, Stay::Expected)))
            }
            Subject::Total(rewards) => {
                let (earned, rate) =
                    (self.account(&mut scene.accounts, rewards, Stay::Expected), self.state_reward(rewards));
                let (stuck, report) =
                    (scene.outlook.stuck, Report::Total { earned, rate: self.graph.output(rate.value) });
                return Ok(Sight {
                    open,
                    taps,
                    reports: stuck,
                    settled: self.graph.truth(false),
                    closes: stuck,
                    fault: rate.fault,
                    report,
                    judgement: None,
                });
            }
            Subject::Cumulative(rewards) | Subject::Instant(rewards) => {
                let adds_up = matches!(subject, Subject::Cumulative(_));
                let earned = adds_up.then(|| self.account(&mut scene.accounts, rewards, Stay::Drawn));
                let rate = self.state_reward(rewards);
                return Ok(self.sample(scene, open, taps, rate.value, rate.fault, earned));
            }
            Subject::HoldsAt(goal) => {
                let goal = self.lower_given(goal, &[]);
                let rate = self.graph.indicator(goal.value);
                return Ok(self.sample(scene, open, taps, rate, goal.fault, None));
            }
        };
        let Judgement { settled, closes, holds, fault, .. } = judgement;
        let holds = self.graph.output(holds);
        let report = earned.map_or(Report::Verdict { holds }, |earned| Report::RewardUntil { holds, earned });
        Ok(Sight { open, taps, reports: closes, settled, closes, fault, report, judgement: Some(judgement) })
    }

    fn judge_simple(&mut self, scene: &mut Scene, until: SimpleUntil) -> Result<Judgement> {
        self.judge_until(scene, [state_expr(until.hold)?, state_expr(until.goal)?], until.window, until.reward_bounds)
    }

    /// An observer that is read at fixed times.
    fn sample(
        &mut self,
        scene: &Scene,
        open: Node,
        taps: Vec<Tap>,
        rate: Node,
        fault: Node,
        earned: Option<Node>,
    ) -> Sight {
        let (first, last, stuck) = (taps[0].time, taps[taps.len() - 1].time, scene.outlook.stuck);
        let (cursor, due) = (self.carried_cell(Width::I32, 0), self.carried_cell(Width::F64, first.to_bits()));
        let graph = &mut self.graph;
        let (passes, end) =
            if self.needs_time { (BinaryOp::Gt, scene.clock.leave) } else { (BinaryOp::Ge, self.steps) };
        let passes_last = graph.compare_to(passes, end, last);
        let passes_due = if first == last { passes_last } else { graph.compare(passes, end, due) };
        let leave = self.needs_time.then(|| graph.output(end));
        Sight {
            open,
            taps,
            reports: graph.or(passes_due, stuck),
            settled: if self.needs_time { graph.truth(false) } else { passes_last },
            closes: graph.or(passes_last, stuck),
            fault,
            report: Report::Samples {
                cursor,
                due,
                leave,
                stuck: graph.output(stuck),
                rate: graph.output(rate),
                earned,
            },
            judgement: None,
        }
    }
}
