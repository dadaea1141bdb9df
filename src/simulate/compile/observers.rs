//! Groups a job's measures into observers. Measures that differ only in their bound share one, so a curve costs little more
//! than its longest point.
//!
//! An observer is open while a path still owes it a reading. It reports in the steps in which the machine has to take one.

use std::sync::Arc;

use super::expr::Lowered;
use super::monitors::{Monitor, VerdictNodes, state_expr};
use super::rewards::{Account, Stay};
use super::{Builder, Clock, Exits};
use crate::error::{Error, Result};
use crate::model::{BinaryOp, Expr, Rewards};
use crate::property::{PathFormula, Quantity, SimpleUntil, Window};
use crate::simulate::Job;
use crate::simulate::lanes::{Node, Width};
use crate::simulate::snapshot::Carried;

/// One measure that an observer serves.
#[derive(Clone, Copy)]
pub struct Readout {
    pub measure: usize,
    /// The measure's upper bound, or the time that it is read at.
    pub time: f64,
    pub negated: bool,
}

/// What the machine reads when an observer reports.
pub enum Report {
    /// A formula is settled. If it `holds`, it does so for each readout whose time bound has not yet passed.
    Verdict {
        holds: Node,
    },
    RewardUntil {
        holds: Node,
        earned: Node,
    },
    /// A total reward, in a state that is never left and goes on earning at `rate`.
    Total {
        earned: Node,
        rate: Node,
    },
    /// Values at fixed times. The cell `cursor` counts the readouts that are done, and the cell `due` holds the time of the
    /// next. All whose time is before `leave`, the end of the stay, are read from this state.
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
    /// The lanes in which it has a reading, and those in which one of its expressions may fail.
    pub reports: Node,
    pub fault: Node,
    /// In the order of their times.
    pub readouts: Vec<Readout>,
    pub report: Report,
    pub monitor: Option<Monitor>,
    /// The state expressions and the rewards that a `fault` may lie in.
    pub atoms: Vec<Expr>,
    pub rewards: Vec<Arc<Rewards>>,
}

/// What all observers look at.
pub(super) struct StepContext<'a> {
    pub exits: &'a Exits,
    pub clock: &'a Clock,
    pub above_level: Node,
    pub accounts: Vec<Account>,
}

/// The observers, and what they say together.
pub(super) struct Observation {
    pub observers: Vec<Observer>,
    pub accounts: Vec<Account>,
    /// The lanes that hold a path.
    pub live: Node,
    /// The path needs no step from this state, whatever its commands are.
    pub settled: Node,
    /// The path ends in this state, whatever is drawn.
    pub ends_on_entry: Node,
    pub ends: Node,
    /// How far the first measure's formula has come, as a scheduler sees it.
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

/// Splits a measure into what it may share with others and its own bound.
fn split(position: usize, measure: &Quantity) -> Result<(Subject<'_>, Readout)> {
    let readout = |time, negated| Readout { measure: position, time, negated };
    Ok(match measure {
        Quantity::Probability(path) if let Some(until) = path.as_simple_until() => {
            let Window { low, high } = until.window;
            let is_instant =
                low == high && until.reward_bounds.is_empty() && until.hold.as_state() == Some(&Expr::bool(true));
            let unbounded = SimpleUntil { negated: false, window: Window { low, ..Window::ALWAYS }, ..until };
            (
                if is_instant { Subject::HoldsAt(state_expr(until.goal)?) } else { Subject::Until(unbounded) },
                readout(high, until.negated),
            )
        }
        Quantity::Probability(path) => (Subject::Formula(path), readout(f64::INFINITY, false)),
        Quantity::RewardUntil(rewards, path) => (Subject::RewardUntil(rewards, path), readout(f64::INFINITY, false)),
        Quantity::Total(rewards) => (Subject::Total(rewards), readout(f64::INFINITY, false)),
        Quantity::Cumulative(rewards, time) => (Subject::Cumulative(rewards), readout(*time, false)),
        Quantity::Instant(rewards, time) => (Subject::Instant(rewards), readout(*time, false)),
        Quantity::LongRunReward(_) | Quantity::LongRunShare(_) => {
            return Err(Error::unsupported("no single path has a long-run value"));
        }
    })
}

/// One observer's part in a `Observation`.
pub(super) struct ObserverNodes {
    pub open: Node,
    pub readouts: Vec<Readout>,
    pub reports: Node,
    pub settled: Node,
    pub closes: Node,
    fault: Node,
    pub report: Report,
    verdict: Option<VerdictNodes>,
}

impl Builder<'_> {
    pub(super) fn observe(
        &mut self,
        job: &Job,
        exits: &Exits,
        clock: &Clock,
        above_level: Node,
    ) -> Result<Observation> {
        let mut subjects = Vec::<(Subject, Vec<Readout>)>::new();
        for (position, measure) in job.measures.iter().enumerate() {
            let (subject, readout) = split(position, measure)?;
            match subjects.iter_mut().find(|(known, _)| *known == subject) {
                Some((_, readouts)) => readouts.push(readout),
                None => subjects.push((subject, vec![readout])),
            }
        }
        let (mut context, mut observer_nodes) =
            (StepContext { exits, clock, above_level, accounts: Vec::new() }, Vec::new());
        for (subject, readouts) in &mut subjects {
            readouts.sort_by(|a, b| a.time.total_cmp(&b.time));
            let open = self.carried_cell(Carried::IsOpen(observer_nodes.len()), Width::Mask, u64::MAX);
            observer_nodes.push(self.observer_of(
                &mut context,
                subject,
                std::mem::take(readouts),
                observer_nodes.len(),
                open,
            )?);
        }
        let (always, never) = (self.graph.truth(true), self.graph.truth(false));
        let (mut observers, mut live, mut endings) = (Vec::new(), never, [always; 3]);
        let progress = observer_nodes[0].verdict.as_ref().and_then(|verdict| verdict.progress);
        let is_alone = observer_nodes.len() == 1;
        for ((subject, _), nodes) in subjects.iter().zip(observer_nodes) {
            let (open, readouts) = (nodes.open, nodes.readouts);
            let graph = &mut self.graph;
            let for_ever = graph.and(nodes.closes, exits.stuck);
            let own = [nodes.settled, graph.or(nodes.settled, for_ever), nodes.closes];
            let closed = if is_alone { never } else { graph.not(open) };
            for (all, own) in endings.iter_mut().zip(own) {
                let done = graph.or(own, closed);
                *all = graph.and(*all, done);
            }
            live = graph.or(live, open);
            let monitor = nodes.verdict.map(|verdict| verdict.monitor);
            let atoms = match (subject, &monitor) {
                (Subject::HoldsAt(goal), _) => vec![(*goal).clone()],
                (_, monitor) => monitor.iter().flat_map(Monitor::atoms).cloned().collect(),
            };
            let [reports, fault] = [nodes.reports, nodes.fault].map(|mask| {
                let mask = graph.and(mask, open);
                graph.output(mask)
            });
            let rewards = super::rewards::structures_of(&job.measures[readouts[0].measure]).cloned().collect();
            observers.push(Observer { open, reports, fault, readouts, report: nodes.report, monitor, atoms, rewards });
        }
        let [settled, ends_on_entry, ends] = endings;
        let progress = progress.unwrap_or_else(|| self.graph.int(0));
        Ok(Observation { observers, accounts: context.accounts, live, settled, ends_on_entry, ends, progress })
    }

    fn observer_of(
        &mut self,
        context: &mut StepContext,
        subject: &Subject,
        readouts: Vec<Readout>,
        position: usize,
        open: Node,
    ) -> Result<ObserverNodes> {
        let last = readouts[readouts.len() - 1].time;
        let (verdict, earned) = match *subject {
            Subject::Until(until) => (
                self.judge_simple(context, SimpleUntil { window: Window { high: last, ..until.window }, ..until })?,
                None,
            ),
            Subject::Formula(path) => (self.judge_formula(context, path, position, open, false)?, None),
            Subject::RewardUntil(rewards, path) => {
                let verdict = match path.as_simple_until().filter(|until| !until.negated) {
                    Some(until) => self.judge_simple(context, until)?,
                    None => self.judge_formula(context, path, position, open, true)?,
                };
                (verdict, Some(self.account(&mut context.accounts, rewards, Stay::Expected)))
            }
            Subject::Total(rewards) => {
                let (earned, rate) =
                    (self.account(&mut context.accounts, rewards, Stay::Expected), self.reward_rate(rewards));
                let (stuck, report) =
                    (context.exits.stuck, Report::Total { earned, rate: self.graph.output(rate.value) });
                return Ok(ObserverNodes {
                    open,
                    readouts,
                    reports: stuck,
                    settled: self.graph.truth(false),
                    closes: stuck,
                    fault: rate.fault,
                    report,
                    verdict: None,
                });
            }
            Subject::Cumulative(rewards) | Subject::Instant(rewards) => {
                let adds_up = matches!(subject, Subject::Cumulative(_));
                let earned = adds_up.then(|| self.account(&mut context.accounts, rewards, Stay::Drawn));
                let rate = if adds_up { self.reward_rate(rewards) } else { self.state_reward(rewards) };
                return Ok(self.sample(context, position, open, readouts, rate, earned));
            }
            Subject::HoldsAt(goal) => {
                let goal = self.lower_given(goal, &[]);
                let rate = Lowered { value: self.graph.indicator(goal.value), ..goal };
                return Ok(self.sample(context, position, open, readouts, rate, None));
            }
        };
        let VerdictNodes { settled, closes, holds, fault, .. } = verdict;
        let holds = self.graph.output(holds);
        let report = earned.map_or(Report::Verdict { holds }, |earned| Report::RewardUntil { holds, earned });
        Ok(ObserverNodes { open, readouts, reports: closes, settled, closes, fault, report, verdict: Some(verdict) })
    }

    fn judge_simple(&mut self, context: &mut StepContext, until: SimpleUntil) -> Result<VerdictNodes> {
        self.judge_until(context, [state_expr(until.hold)?, state_expr(until.goal)?], until.window, until.reward_bounds)
    }

    /// An observer that is read at fixed times.
    fn sample(
        &mut self,
        context: &StepContext,
        position: usize,
        open: Node,
        readouts: Vec<Readout>,
        Lowered { value: rate, fault }: Lowered,
        earned: Option<Node>,
    ) -> ObserverNodes {
        let (first, last, stuck) = (readouts[0].time, readouts[readouts.len() - 1].time, context.exits.stuck);
        let cursor = self.carried_cell(Carried::SamplesTaken(position), Width::I32, 0);
        let due = self.carried_cell(Carried::NextSample(position), Width::F64, first.to_bits());
        let graph = &mut self.graph;
        let (passes, end) =
            if self.needs_time { (BinaryOp::Gt, context.clock.leave) } else { (BinaryOp::Ge, context.clock.now) };
        let passes_last = graph.compare_to(passes, end, last);
        let passes_due = if first == last { passes_last } else { graph.compare(passes, end, due) };
        let leave = self.needs_time.then(|| graph.output(end));
        // Where a sample is taken now, the next time is not yet in `due`.
        let is_due = graph.and(open, passes_due);
        self.look_again_next(is_due);
        self.look_again_at(open, due);
        let graph = &mut self.graph;
        ObserverNodes {
            open,
            readouts,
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
            verdict: None,
        }
    }
}
