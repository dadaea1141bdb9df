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
mod lookahead;
mod monitors;
mod moves;
mod observers;
mod pick;

mod random;
mod rewards;
mod scheduler;
mod self_loops;
mod sparse;
mod updates;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use self::bias::WeightNodes;
use self::bias::{Fate, Reweighting};
pub use self::choice::MOST_SCHEDULED_CHOICES;
pub(super) use self::dense::Dense;
use self::expr::Lowered;
pub use self::lookahead::compile_lookahead;
pub use self::monitors::{Monitor, Settled};
pub use self::observers::{Observer, Readout, Report};

use self::random::Generator;
use self::self_loops::Skipping;
use super::engine::Engine;
use super::lanes::{Dataflow, InstructionSet, Node, Op, Program, Width};
use super::snapshot::Carried;
use super::{Gauge, Job, probe};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{ActionId, BinaryOp, Expr, Model, Prover};
use crate::property::Quantity;

/// Work within a step that does not vectorise.
pub enum HostTask {
    Lookup(Vec<f64>),
    /// From the halves of a key and the number of choices, the listed choice or -1.
    Table(Arc<Scheduler>),
    /// From the listed choice and the number of choices: that choice, or the one with the highest score, or -1.
    Scores(scheduler::ScoredChoice),
    /// From an observer's automaton state, letter and whether it is stuck, its next one or a `Settled`.
    Advance(usize),
    /// From an observer's automaton state, a hash of it that is the same on every thread.
    Fingerprint(usize),
    /// From the first observer's automaton state and letter, a part of its next distance.
    MonitorDistance(Gauge),
    /// From an observer's letter (or -1 to pass), and the times of entering and leaving: 0 or a `Settled`.
    AdvanceTimed(usize),
    /// Left to the engine's `Workspace`.
    Engine,
}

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
    pub(super) carried: Vec<(Carried, Node, u64)>,
    /// Counts the runs of the program, which are steps unless self-loops are skipped.
    pub steps: Node,
    /// The clock, unless `steps` serves as one.
    pub time: Option<Node>,
    /// The state and the increment of each lane's PCG.
    pub generator: [Node; 2],
    pub identity: Option<[Node; 2]>,

    pub observers: Vec<Observer>,
    pub weight: Option<WeightNodes>,
    pub scoring: Option<Scoring>,
    /// By `Gauge`, those that the job reads.
    pub gauges: [Option<Node>; Gauge::ALL.len()],
    /// A cell: the step at which a path is next probed, if any is before `step_limit`.
    pub alarm: Option<Node>,
    pub step_limit: u64,
    pub attention: Node,
    /// The lanes of `attention` that need more than a reading: a fault, a pause, a probe or the limit on steps.
    pub trouble: Node,
    pub step_fault: Node,
    pub paused: Option<Node>,
}

/// How a state can be left, as far as that is known before a transition is picked.
pub(super) struct Exits {
    /// Nothing will ever change again, and no transition reward be earned.
    stuck: Node,
    /// The sum of a CTMC's rates. The self-loop of a deadlock has rate 1.
    exit_rate: Node,
    /// The rate that the stay is drawn with, which a bias may change.
    stay_rate: Node,
}

pub(super) struct Step {
    /// The lanes in which each action fires; only the rewarded ones need be listed.
    pub actions: Vec<(Option<ActionId>, Node)>,
    fault: Node,
    reweighting: Option<Reweighting>,
}

/// When the state was entered and is left, in steps or in time.
struct Clock {
    now: Node,
    leave: Node,
}

pub(super) struct Builder<'m> {
    model: &'m Model,
    graph: Dataflow,
    prover: Prover<'m>,
    random: Generator,
    /// By address. Holding the expression keeps its address from being reused.
    lowered: FxHashMap<usize, (Expr, Lowered)>,
    variables: Vec<Option<Node>>,
    carried: Vec<(Carried, Node, u64)>,
    /// The actions that earn a transition reward in some measure.
    rewarded: Vec<Option<ActionId>>,
    tasks: Vec<HostTask>,
    steps: Node,
    identity: Option<[Node; 2]>,
    needs_time: bool,
    /// `None` if every self-loop is a step of its own.
    skipping: Option<Skipping>,
    horizon: f64,
    /// A cell, made when it is first read.
    time: Option<Node>,
    gauges: [Option<Node>; Gauge::ALL.len()],
    /// If the job has `monitor_distances`: the cell of the first measure's automaton state, and its atoms.
    scored_monitor: Option<(Node, Vec<Expr>)>,
}

/// The time, or number of steps, by which every path has all the readings that it waits for.
fn horizon(job: &Job, step: f64) -> f64 {
    let of = |measure: &Quantity| match measure {
        Quantity::Cumulative(_, time) | Quantity::Instant(_, time) => *time,
        _ => measure.path().map_or(f64::INFINITY, |path| path.formula.horizon(step)),
    };
    job.measures.iter().map(of).fold(0.0, f64::max)
}

pub(super) fn compile(model: &Model, job: &Job, engine: &mut dyn Engine, set: InstructionSet) -> Result<Compiled> {
    let continuous = model.kind.is_continuous();
    let horizon = horizon(job, if continuous { f64::INFINITY } else { 1.0 });
    let step_limit = job.max_steps.min(if continuous { u64::MAX } else { horizon as u64 }).min(1 << 62);
    let mut builder = Builder::new(model, job, horizon, step_limit);
    let exits = engine.exits(&mut builder, job);
    let clock = builder.clock(&exits);
    let (scoring, above_level) = builder.score(job.score.as_ref());
    let mut observation = builder.observe(job, &exits, &clock, above_level)?;
    let step = engine.step(&mut builder, job, observation.progress);
    let reward_fault = builder.accrue(std::mem::take(&mut observation.accounts), &step.actions, &exits, &clock);

    let graph = &mut builder.graph;
    let paused = graph.and_not(above_level, observation.ends_on_entry);
    let fate = Fate {
        ends_on_entry: graph.or(observation.ends_on_entry, paused),
        ends: graph.or(observation.ends, paused),
        horizon,
    };
    let weight =
        job.bias.as_ref().zip(step.reweighting).map(|(bias, step)| builder.weigh_path(bias, step, &clock, &fate));

    let (graph, steps) = (&mut builder.graph, builder.steps);
    let can_be_trapped =
        observation.observers.iter().any(|observer| !matches!(observer.report, Report::Samples { .. }));
    let alarm = (can_be_trapped && step_limit > probe::FIRST_PROBE).then(|| graph.int_cell(graph.range(steps)));
    let rings = match alarm {
        Some(alarm) => graph.compare(BinaryOp::Eq, steps, alarm),
        // Where the horizon is the limit, every observer closes there anyway.
        None if step_limit < job.max_steps => graph.truth(false),
        None => graph.in_range(steps, step_limit as i64, i64::MAX),
    };
    let step_fault = graph.or(step.fault, reward_fault);
    let step_fault = graph.and_not(step_fault, observation.settled);
    let faults = observation
        .observers
        .iter()
        .map(|observer| observer.fault)
        .chain(scoring.as_ref().map(|scoring| scoring.fault));
    let trouble = graph.any(faults.chain([step_fault, paused, rings]));
    let trouble = graph.and(trouble, observation.live);
    let attention = graph.any(observation.observers.iter().map(|observer| observer.reports).chain([trouble]));
    let [attention, trouble, step_fault, paused] =
        [attention, trouble, step_fault, paused].map(|node| graph.output(node));
    builder.random.finish(graph);
    let time = (builder.needs_time || builder.holds_states()).then_some(clock.now);
    Ok(Compiled {
        program: Program::new(builder.graph, set),
        tasks: builder.tasks,
        variables: builder.variables,
        carried: builder.carried,
        steps,
        time,
        generator: [builder.random.state, builder.random.increment],
        identity: builder.identity,
        observers: observation.observers,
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
        let mut graph = Dataflow::default();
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
        let rewards = job.measures.iter().flat_map(rewards::structures_of);
        let atoms = job.monitor_distances.as_ref().and_then(|_| job.measures[0].path()?.state_atoms());
        Self {
            model,
            scored_monitor: atoms.map(|atoms| (graph.cell(Width::I32), atoms)),
            random: Generator::new(&mut graph),
            graph,
            prover: Prover::new(model),
            lowered: FxHashMap::default(),
            variables: vec![None; model.variables.len()],
            carried: vec![(Carried::Steps, steps, 0)],
            rewarded: rewards.flat_map(|rewards| rewards.transition.iter().map(|(action, _)| *action)).collect(),
            tasks: Vec::new(),
            steps,
            identity: None,
            needs_time: model.kind.is_continuous() && job.measures.iter().any(is_timed),
            skipping: None,
            horizon,
            time: None,
            gauges: Default::default(),
        }
    }

    /// A cell that belongs to a path: it is set when the path starts, and is part of its snapshot.
    fn carried_cell(&mut self, part: Carried, width: Width, initial_bits: u64) -> Node {
        let cell = self.graph.cell(width);
        self.carried.push((part, cell, initial_bits));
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

    /// A CTMC gets a clock only if a measure reads it; otherwise it runs as its jump chain.
    fn clock(&mut self, exits: &Exits) -> Clock {
        if !self.needs_time {
            let now = if self.holds_states() { self.time_of_entry() } else { self.steps };
            return Clock { now, leave: now };
        }
        let now = self.time_of_entry();
        let graph = &mut self.graph;
        let exponential = self.random.exponential(graph);
        let stay = graph.div(exponential, exits.stay_rate);
        let leave = graph.add(now, stay);
        graph.update(now, leave);
        Clock { now, leave }
    }

    fn time_of_entry(&mut self) -> Node {
        let cell = self.time.unwrap_or_else(|| self.carried_cell(Carried::Time, Width::F64, 0));
        *self.time.insert(cell)
    }

    /// The nodes that track a path's score, and the lanes whose score is above the level at which they pause.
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
