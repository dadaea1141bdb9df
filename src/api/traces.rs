//! Sample paths to look at.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::stack::on_large_stack;
use super::{Expression, Model, Property, Workers};
use crate::error::{Error, Result};
use crate::method::trace::{self, End, PathSearch, PathsFound, Spread, Starts, TraceStep, Tracer, Tracing};
use crate::method::{SavedScheduler, schedulers};
use crate::model::scheduler::Scheduler;
use crate::model::{Expr, ExprKind, Rewards, Type};
use crate::property::PathFormula;
use crate::report::TraceLayout;
use crate::simulate::StreamId;
use crate::watch::{Limit, Watcher};

/// How paths are drawn, where they end, and what is read from them. Start from `TraceOptions::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TraceOptions {
    /// One seed gives the same paths.
    pub seed: u64,
    /// The most steps of a path. By default there is no limit under a bound on time, 10,000 with a query, and otherwise 100.
    pub steps: Option<u64>,
    /// A path ends with the state that it holds at this time. In discrete time a step takes one unit.
    pub time: Option<f64>,
    /// A path ends when it has satisfied or violated this query's path formula. A scheduler that was found for a nested or a
    /// reward-bounded formula needs it too.
    pub query: Option<Property<'static>>,
    /// Makes an MDP's choices; they are uniform without one.
    pub scheduler: Option<SavedScheduler>,
    /// What to evaluate in each state; the variables if this is empty.
    pub expressions: Vec<Expression>,
    /// The reward structures to add up, by name or by position from 1.
    pub rewards: Vec<String>,
    /// Whether a path goes on in a state that it cannot leave.
    pub through_loops: bool,
    /// Whether to find [`TraceStep::weight`].
    pub weights: bool,
}

/// One path.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// Its states, from the first.
    pub steps: Vec<TraceStep>,
    /// Why it ends.
    pub end: End,
}

/// An endless series of sample paths of one model. A path is known by its index, and is the same whenever it is drawn.
pub struct Traces {
    pub(super) model: Model,
    options: TraceOptions,
    pub(super) starts: Starts,
    formula: Option<PathFormula>,
    scheduler: Option<Scheduler>,
    expressions: Vec<Expr>,
    rewards: Vec<Arc<Rewards>>,
}

impl Traces {
    /// Checks the options against the model.
    ///
    /// # Errors
    ///
    /// If a query, an expression or a scheduler belongs to another model, or a reward structure is unknown.
    pub fn new(model: &Model, options: TraceOptions) -> Result<Self> {
        let ir = model.ir();
        let given = |expression: &Expression| {
            model.check_owns(&expression.model, "expression").map(|()| expression.expr.clone())
        };
        on_large_stack(|| {
            let mut expressions = options.expressions.iter().map(given).collect::<Result<Vec<_>>>()?;
            if expressions.is_empty() {
                expressions.extend(ir.variable_ids().map(|id| Expr::variable(id, ir.variable(id).ty)));
            }
            let traces = Self {
                model: model.clone(),
                formula: options.query.as_ref().map(|query| query.path_formula(model)).transpose()?,
                scheduler: options
                    .scheduler
                    .as_ref()
                    .map(|saved| schedulers::load(saved.as_bytes(), ir))
                    .transpose()?,
                expressions,
                rewards: options.rewards.iter().map(|pick| find_rewards(model, pick.trim())).collect::<Result<_>>()?,
                starts: Starts::of(ir)?,
                options,
            };
            traces.tracer()?;
            Ok(traces)
        })
    }

    pub(super) fn tracing(&self) -> Tracing<'_> {
        let TraceOptions { seed, steps, time, through_loops, weights, .. } = self.options;
        let default_steps = match &self.formula {
            _ if time.is_some() => u64::MAX,
            Some(path) if path.formula.horizon(1.0).is_finite() => u64::MAX,
            Some(_) => 10_000,
            None => 100,
        };
        Tracing {
            model: self.model.ir(),
            stream: StreamId::from_seed(seed).phase("trace"),
            scheduler: self.scheduler.as_ref(),
            formula: self.formula.as_ref(),
            rewards: &self.rewards,
            steps: steps.unwrap_or(default_steps),
            time: time.unwrap_or(f64::INFINITY),
            through_loops,
            weights,
        }
    }

    pub(super) fn tracer(&self) -> Result<Tracer<'_>> {
        Tracer::new(self.tracing(), &self.starts)
    }

    /// The most steps of a path.
    pub fn most_steps(&self) -> u64 {
        self.tracing().steps
    }

    /// The columns of a table or a plot of these paths: the expressions, and then the rewards.
    pub fn layout(&self) -> TraceLayout {
        let (model, TraceOptions { expressions, rewards, time, .. }) = (self.model.ir(), &self.options);
        let width = |expr: &Expr| match (expr.ty(), expr.kind()) {
            (Type::Int, ExprKind::Variable(id)) => {
                let variable = model.variable(*id);
                variable.low.to_string().len().max(variable.high.to_string().len())
            }
            (Type::Real, _) => 10,
            _ => 5,
        };
        let name =
            |index: usize| expressions.get(index).map_or_else(|| &model.variables[index].name, |given| &given.text);
        let columns = self.expressions.iter().enumerate().map(|(index, expr)| (name(index).clone(), width(expr)));
        let events = model.actions.iter().map(|name| name.len() + 2).chain(model.modules.iter().map(String::len));
        TraceLayout {
            columns: columns.chain(rewards.iter().map(|pick| (format!("R{{{}}}", pick.trim()), 10))).collect(),
            event_width: events.max().unwrap_or(0),
            is_continuous: model.kind.is_continuous(),
            last_time: time.unwrap_or(f64::INFINITY),
        }
    }

    /// The path with this index.
    ///
    /// # Errors
    ///
    /// If it meets a fault in the model.
    pub fn path(&self, index: u64) -> Result<Trace> {
        let mut steps = Vec::new();
        let end = self.walk(index, |step| {
            steps.push(step);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Trace { steps, end })
    }

    /// Shows `look` each state of the path with this index, the one with a fault included, until it breaks.
    ///
    /// # Errors
    ///
    /// If the path meets a fault in the model, or `look` fails.
    pub fn walk(&self, index: u64, mut look: impl FnMut(TraceStep) -> Result<ControlFlow<()>> + Send) -> Result<End> {
        on_large_stack(|| {
            self.tracer()?.walk(index, |visit| look(TraceStep::new(visit, self.model.ir(), &self.expressions)?))
        })
    }

    /// Finds the first paths that end as wanted, or else in a fault.
    ///
    /// # Errors
    ///
    /// If no thread can be started.
    pub fn search(&self, wanted: PathSearch, workers: &Workers, watcher: &dyn Watcher) -> Result<PathsFound> {
        on_large_stack(|| trace::search(self.tracing(), &self.starts, wanted, &workers.pool, Limit::new(watcher, None)))
    }

    /// The spread of each of [`TraceStep::readings`] over the first paths, at each of these times. An interrupt leaves fewer
    /// paths in it.
    ///
    /// # Errors
    ///
    /// If the times do not ascend or are not finite, or a path meets a fault in the model.
    pub fn summary(
        &self,
        times: &[f64],
        paths: u64,
        workers: &Workers,
        watcher: &dyn Watcher,
    ) -> Result<Vec<Vec<Spread>>> {
        if !times.is_sorted() || !times.iter().all(|time| time.is_finite()) {
            return Err(Error::invalid("the times of a summary must be finite, and ascend"));
        }
        let limit = Limit::new(watcher, None);
        on_large_stack(|| trace::summarise(self.tracing(), &self.expressions, times, paths, &workers.pool, limit))
    }
}

/// By name, or by position from 1.
fn find_rewards(model: &Model, pick: &str) -> Result<Arc<Rewards>> {
    let picked = |((name, _), position): &((Option<String>, _), usize)| {
        name.as_deref() == Some(pick.trim_matches('"')) || pick.parse() == Ok(*position)
    };
    let found = model.ir().scope.reward_structures().into_iter().zip(1..).find(picked);
    let ((_, rewards), _) = found.ok_or_else(|| {
        let names = model.rewards().into_iter().zip(1..).map(|(name, position)| name.unwrap_or(format!("{position}")));
        let known = names.reduce(|list, name| format!("{list}, {name}")).unwrap_or("none".to_owned());
        Error::invalid(format!("there is no reward structure {pick}")).with_help(format!("the model has {known}"))
    })?;
    rewards
}
