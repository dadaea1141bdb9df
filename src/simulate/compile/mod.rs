//! A model and a job as one lane program.
//!
//! Each run of the program looks at the state that every lane is in, lets the observers judge it, and computes the next.
//! It raises `attention` in the few lanes where something is left to the machine: a reading, a fault, a pause, an alarm.

mod bias;
mod branches;
mod choice;
mod dense;
mod enabling;
mod expr;
mod gauges;
mod monitors;
mod observers;
mod pick;
mod proofs;
mod random;
mod rewards;
mod rivals;
mod scheduler;
mod updates;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use self::bias::WeightNodes;
use self::bias::{Fate, Reweighting};
pub use self::choice::MOST_SCHEDULED_CHOICES;
use self::expr::Lowered;
pub use self::monitors::{Monitor, Settled};
pub use self::observers::{Observer, Report, Tap};
use self::proofs::Prover;
use self::random::{Generator, Purpose};
use super::lanes::{Graph, InstructionSet, Node, Op, Program, Width};
use super::{Gauge, Job, probe};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{ActionId, BinaryOp, Expr, Model};
use crate::property::Quantity;

/// Work within a step that does not vectorise.
pub enum HostTask {
    Lookup(Vec<f64>),
    /// From the halves of a key and the number of choices, the listed choice or -1.
    Table(Arc<Scheduler>),
    /// From an observer's stage, letter and whether it is stuck, its next stage or a `Settled`.
    Advance(usize),
    Fingerprint(usize),
    /// From the first observer's stage and letter, a part of its next bearing.
    Bearing(Gauge),
    /// From an observer's letter (or -1 to pass), and the times of entering and leaving: 0 or a `Settled`.
    AdvanceTimed(usize),
    /// From a uniform number, the sparse engine's pick; and if asked for, its action, or `NO_ACTION` or `NO_EVENT`.
    SparsePick {
        reports_actions: bool,
    },
}

pub const NO_ACTION: i64 = -1;
pub const NO_EVENT: i64 = -2;

pub struct Scoring {
    pub level: Node,
    pub peak: Node,
    pub fault: Node,
}

/// A program, and the nodes through which the machine drives it.
pub struct Compiled {
    pub program: Program,
    pub tasks: Vec<HostTask>,
    /// By variable. The sparse engine has cells only for those that the job reads.
    pub variables: Vec<Option<Node>>,
    /// The other cells that belong to a path, each with the bits that it starts with.
    pub carried: Vec<(Node, u64)>,
    pub steps: Node,
    pub time: Option<Node>,
    /// The state and the increment of each lane's PCG.
    pub generator: [Node; 2],
    pub identity: Option<[Node; 2]>,
    /// For the sparse engine: a cell that holds the weight of all choices together.
    pub total_weight: Option<Node>,
    pub observers: Vec<Observer>,
    pub weight: Option<WeightNodes>,
    pub scoring: Option<Scoring>,
    /// By `Gauge`, those that the job reads.
    pub gauges: [Option<Node>; Gauge::ALL.len()],
    /// A cell: the step at which a path is next probed, if any is before `step_limit`.
    pub alarm: Option<Node>,
    pub step_limit: u64,
    pub attention: Node,
    /// The part of `attention` that is more than a reading.
    pub trouble: Node,
    pub step_fault: Node,
    pub paused: Option<Node>,
}

/// What is known of a state before a choice is made.
struct Outlook {
    /// Nothing will ever change again, and no transition reward be earned.
    stuck: Node,
    /// In a CTMC; 1 in a deadlock.
    exit_rate: Node,
    /// The rate that the stay is drawn with, which a bias may change.
    stay_rate: Node,
}

struct Step {
    /// The lanes in which each action fires.
    actions: Vec<(Option<ActionId>, Node)>,
    fault: Node,
    reweighting: Option<Reweighting>,
}

/// When the state was entered and is left, in steps or in time.
struct Clock {
    now: Node,
    leave: Node,
}

struct Builder<'m> {
    model: &'m Model,
    graph: Graph,
    prover: Prover<'m>,
    random: Generator,
    /// By address. Holding the expression keeps its address from being reused.
    lowered: FxHashMap<usize, (Expr, Lowered)>,
    variables: Vec<Option<Node>>,
    carried: Vec<(Node, u64)>,
    tasks: Vec<HostTask>,
    steps: Node,
    identity: Option<[Node; 2]>,
    needs_time: bool,
    horizon: f64,
    /// A cell, made when it is first read.
    time: Option<Node>,
    gauges: [Option<Node>; Gauge::ALL.len()],
    /// If the job has a chart: the cell of the first measure's stage, and its atoms.
    charted: Option<(Node, Vec<Expr>)>,
}

/// The time, or number of steps, by which every path has all the readings that it waits for.
fn horizon(job: &Job, step: f64) -> f64 {
    let of = |measure: &Quantity| match measure {
        Quantity::Cumulative(_, time) | Quantity::Instant(_, time) => *time,
        _ => measure.path().map_or(f64::INFINITY, |path| path.formula.horizon(step)),
    };
    let awaited = if job.rivals_ahead.is_some() { &job.measures[..1] } else { &job.measures };
    awaited.iter().map(of).fold(0.0, f64::max)
}

pub fn compile(model: &Model, job: &Job, sparse: bool, set: InstructionSet) -> Result<Compiled> {
    let continuous = model.kind.is_continuous();
    let horizon = horizon(job, if continuous { f64::INFINITY } else { 1.0 });
    let step_limit = job.max_steps.min(if continuous { u64::MAX } else { horizon as u64 }).min(1 << 62);
    let mut builder = Builder::new(model, job, horizon, step_limit);
    let rewards = job.measures.iter().flat_map(rewards::structures_of);
    let rewarded: Vec<_> = rewards.flat_map(|rewards| rewards.transition.iter().map(|(action, _)| *action)).collect();

    let total_weight = sparse.then(|| builder.graph.cell(Width::F64));
    let (dense, outlook) = match total_weight {
        Some(total) => (None, builder.look_ahead_sparse(total)),
        None => {
            let (dense, outlook) = builder.look_ahead_dense(job, &rewarded);
            (Some(dense), outlook)
        }
    };
    let clock = builder.clock(&outlook);
    let (scoring, above_level) = builder.score(job.score.as_ref());
    let mut watch = builder.observe(job, &outlook, &clock, above_level)?;
    let step = match (dense, total_weight) {
        (Some(dense), _) => builder.step_dense(job, dense, watch.progress),
        (None, total) => builder.step_sparse(total.expect("the engine is one or the other"), &rewarded),
    };
    let reward_fault = builder.accrue(std::mem::take(&mut watch.accounts), &step.actions, &outlook, &clock);

    let graph = &mut builder.graph;
    let paused = graph.and_not(above_level, watch.ends_on_entry);
    let fate =
        Fate { ends_on_entry: graph.or(watch.ends_on_entry, paused), ends: graph.or(watch.ends, paused), horizon };
    let weight =
        job.bias.as_ref().zip(step.reweighting).map(|(bias, step)| builder.weigh_path(bias, step, &clock, &fate));

    let (graph, steps) = (&mut builder.graph, builder.steps);
    let can_be_trapped = watch.observers.iter().any(|observer| !matches!(observer.report, Report::Samples { .. }));
    let alarm = (can_be_trapped && step_limit > probe::FIRST_PROBE).then(|| graph.int_cell(graph.range(steps)));
    let rings = match alarm {
        Some(alarm) => graph.compare(BinaryOp::Eq, steps, alarm),
        // Where the horizon is the limit, every observer closes there anyway.
        None if step_limit < job.max_steps => graph.truth(false),
        None => graph.in_range(steps, step_limit as i64, i64::MAX),
    };
    let step_fault = graph.or(step.fault, reward_fault);
    let step_fault = graph.and_not(step_fault, watch.settled);
    let faults =
        watch.observers.iter().map(|observer| observer.fault).chain(scoring.as_ref().map(|scoring| scoring.fault));
    let trouble = graph.any(faults.chain([step_fault, paused, rings]));
    let trouble = graph.and(trouble, watch.live);
    let attention = graph.any(watch.observers.iter().map(|observer| observer.reports).chain([trouble]));
    let [attention, trouble, step_fault, paused] =
        [attention, trouble, step_fault, paused].map(|node| graph.output(node));
    builder.random.finish(graph);
    Ok(Compiled {
        program: Program::new(builder.graph, set),
        tasks: builder.tasks,
        variables: builder.variables,
        carried: builder.carried,
        steps,
        time: builder.needs_time.then_some(clock.now),
        generator: [builder.random.state, builder.random.increment],
        identity: builder.identity,
        total_weight,
        observers: watch.observers,
        weight,
        scoring,
        gauges: builder.gauges,
        alarm,
        step_limit,
        attention,
        trouble,
        step_fault,
        paused: job.score.is_some().then_some(paused),
    })
}

impl<'m> Builder<'m> {
    fn new(model: &'m Model, job: &Job, horizon: f64, step_limit: u64) -> Self {
        let mut graph = Graph::default();
        let steps = graph.int_cell((0, step_limit as i64 + 1));
        let one = graph.int_of(graph.width(steps), 1);
        let next = graph.raw(Op::Add, graph.width(steps), &[steps, one]);
        graph.update(steps, next);
        let is_timed = |measure: &Quantity| match measure {
            Quantity::Cumulative(..) | Quantity::Instant(..) => true,
            _ => measure.path().is_some_and(|path| {
                path.formula.has_bounds() || path.as_simple_until().is_some_and(|until| !until.reward_bounds.is_empty())
            }),
        };
        let atoms = job.chart.as_ref().and_then(|_| job.measures[0].path()?.state_atoms());
        Self {
            model,
            charted: atoms.map(|atoms| (graph.cell(Width::I32), atoms)),
            random: Generator::new(&mut graph),
            graph,
            prover: Prover::new(model),
            lowered: FxHashMap::default(),
            variables: vec![None; model.variables.len()],
            carried: vec![(steps, 0)],
            tasks: Vec::new(),
            steps,
            identity: None,
            needs_time: model.kind.is_continuous() && job.measures.iter().any(is_timed),
            horizon,
            time: None,
            gauges: Default::default(),
        }
    }

    fn carried_cell(&mut self, width: Width, initial_bits: u64) -> Node {
        let cell = self.graph.cell(width);
        self.carried.push((cell, initial_bits));
        cell
    }

    fn host(&mut self, task: HostTask, width: Width, operands: &[Node]) -> Node {
        self.tasks.push(task);
        self.graph.apply(Op::Host, width, width.range(), operands, [self.tasks.len() as u64 - 1, 0])
    }

    /// Where a total rate is positive; and that rate, or 1 for the self-loop of a deadlock.
    fn with_deadlock_loop(&mut self, total: Node) -> (Node, Node) {
        let (any, one) = (self.graph.compare_to(BinaryOp::Gt, total, 0.0), self.graph.real(1.0));
        (any, self.graph.select(any, total, one))
    }

    fn look_ahead_sparse(&mut self, total: Node) -> Outlook {
        let (any, exit_rate) = self.with_deadlock_loop(total);
        Outlook { stuck: self.graph.not(any), exit_rate, stay_rate: exit_rate }
    }

    fn step_sparse(&mut self, total: Node, rewarded: &[Option<ActionId>]) -> Step {
        let uniform = self.random.uniform(&mut self.graph, Purpose::Event);
        let action = self.host(HostTask::SparsePick { reports_actions: !rewarded.is_empty() }, Width::I32, &[uniform]);
        let graph = &mut self.graph;
        graph.output(action);
        let fires = |&wanted: &Option<ActionId>| {
            let code = wanted.map_or(NO_ACTION, |id| id.0.into());
            (wanted, graph.in_range(action, code, code))
        };
        let actions = rewarded.iter().map(fires).collect();
        // A unit at fault weighs NaN.
        Step { actions, fault: graph.compare(BinaryOp::Ne, total, total), reweighting: None }
    }

    /// A CTMC gets a clock only if a measure reads it; otherwise it runs as its jump chain.
    fn clock(&mut self, outlook: &Outlook) -> Clock {
        if !self.needs_time {
            return Clock { now: self.steps, leave: self.steps };
        }
        let now = self.time_of_entry();
        let graph = &mut self.graph;
        let exponential = self.random.exponential(graph);
        let stay = graph.div(exponential, outlook.stay_rate);
        let leave = graph.add(now, stay);
        graph.update(now, leave);
        Clock { now, leave }
    }

    fn time_of_entry(&mut self) -> Node {
        let cell = self.time.unwrap_or_else(|| self.carried_cell(Width::F64, 0));
        *self.time.insert(cell)
    }

    /// Also returns the lanes that are above their level.
    fn score(&mut self, score: Option<&Expr>) -> (Option<Scoring>, Node) {
        let Some(score) = score else { return (None, self.graph.truth(false)) };
        let Lowered { value, fault } = self.lower(score);
        let graph = &mut self.graph;
        let (level, peak) = (graph.cell(Width::F64), graph.cell(Width::F64));
        let next_peak = graph.arithmetic(BinaryOp::Max, peak, value);
        graph.update(peak, next_peak);
        (Some(Scoring { level, peak, fault: graph.output(fault) }), graph.compare(BinaryOp::Gt, value, level))
    }
}
