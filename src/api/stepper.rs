//! One path of a model, taken a step at a time.

use std::collections::HashMap;

use super::stack::on_stack_for_depth;
use super::{Expression, Model, TraceOptions, Traces};
use crate::error::{Error, Result};
use crate::method::trace::{Tracer, Visit};
use crate::model::{self, CommandId, Expr, State, Value};
use crate::simulate::StreamId;

/// The most choices, or outcomes of one choice, that are listed.
const MOST_LISTED: u64 = 1 << 20;

/// One path of a model, on which the caller makes the choices, or leaves them to chance or to a scheduler.
///
/// It builds no state space. A state is a list of values, in the order of [`Model::variables`].
///
/// ```
/// use refract_smc::{Model, Stepper, TraceOptions, Value};
///
/// let source = "mdp module walker x : [0..9]; [walk] x<9 -> (x'=x+1); [jump] x<8 -> (x'=x+2); endmodule";
/// let mut stepper = Stepper::new(&Model::parse(source, &[])?, TraceOptions::default())?;
/// assert_eq!(stepper.choices()?[1].action.as_deref(), Some("jump"));
/// stepper.step(Some(1))?;
/// assert_eq!(stepper.state(), [Value::Int(2)]);
/// # Ok::<(), refract_smc::Error>(())
/// ```
pub struct Stepper {
    path: Path,
    /// Of the deepest expression that a step evaluates.
    depth: u32,
    /// The paths that were begun.
    paths: u64,
    /// The lines of the commands that have been listed. Finding one takes a pass over the text.
    lines: HashMap<CommandId, usize>,
}

self_cell::self_cell! {
    struct Path {
        owner: Traces,
        #[not_covariant]
        dependent: Walk,
    }
}

struct Walk<'a> {
    tracer: Tracer<'a>,
    visit: Visit,
    uniform: Box<dyn FnMut() -> f64 + Send + Sync>,
    verdict: Option<bool>,
    /// What went wrong in the present state, from which the path then cannot go on.
    fault: Option<Error>,
}

/// One thing that can happen in a state: a command, or one command from each module that takes part in an action.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Choice {
    /// The name of the action, if there is one.
    pub action: Option<String>,
    /// The commands that fire together.
    pub commands: Vec<ChosenCommand>,
}

/// Where a command of a choice stands in the model.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChosenCommand {
    /// The name of its module.
    pub module: String,
    /// Its line, from 1.
    pub line: usize,
}

/// What one step did.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The name of its action, if it had one.
    pub action: Option<String>,
    /// The time spent in the state that it left; 1 in discrete time.
    pub duration: f64,
    /// What that stay and the step earned, for each of [`TraceOptions::rewards`].
    pub rewards: Vec<f64>,
}

impl Stepper {
    /// Begins a path in an initial state. Of the options it reads the seed, the query, the scheduler and the rewards.
    ///
    /// # Errors
    ///
    /// As for [`Traces::new`], and if the model has a fault in that state.
    pub fn new(model: &Model, options: TraceOptions) -> Result<Self> {
        let traces = Traces::new(model, options)?;
        let depth = depth_of(&traces);
        let path = on_stack_for_depth(depth, || {
            Path::try_new(traces, |traces| {
                let mut tracer = traces.tracer()?;
                let (visit, uniform) = (tracer.begin(Vec::new()), Box::new(StreamId::from_seed(0).uniforms()));
                Ok(Walk { tracer, visit, uniform, verdict: None, fault: None })
            })
        })?;
        let mut stepper = Self { path, depth, paths: 0, lines: HashMap::new() };
        stepper.reset().map(|()| stepper)
    }

    /// Begins a new path, with new random numbers, in the initial state or in one that is drawn uniformly from many.
    ///
    /// # Errors
    ///
    /// If the model has a fault in that state.
    pub fn reset(&mut self) -> Result<()> {
        self.begin(None)
    }

    /// Begins a new path in this state.
    ///
    /// # Errors
    ///
    /// If there is not one value of the right type and range for each variable, or the model has a fault in that state.
    pub fn reset_to(&mut self, state: &[Value]) -> Result<()> {
        let variables = &self.ir().variables;
        if state.len() != variables.len() {
            return Err(Error::invalid(format!("a state has {} values, not {}", variables.len(), state.len())));
        }
        let stored = |(variable, value): (&model::Variable, &Value)| {
            let fits =
                value.ty() == variable.ty && (variable.low.into()..=variable.high.into()).contains(&value.as_real());
            fits.then_some(value.as_real() as i32)
                .ok_or_else(|| Error::invalid(format!("{} cannot be {value}", variable.name)))
        };
        let state = variables.iter().zip(state).map(stored).collect::<Result<_>>()?;
        self.begin(Some(state))
    }

    fn begin(&mut self, state: Option<Vec<i32>>) -> Result<()> {
        let index = self.paths;
        self.paths += 1;
        self.with_walk(|traces, walk| {
            walk.uniform = Box::new(traces.tracing().stream.nth(index).uniforms());
            let state = state.map_or_else(|| traces.starts.draw(&mut walk.uniform), Ok)?;
            (walk.visit, walk.verdict) = (walk.tracer.begin(state), None);
            walk.enter()
        })
    }

    /// The present state.
    pub fn state(&self) -> Vec<Value> {
        self.path.with_dependent(|traces, walk| values(traces.model.ir(), &walk.visit.state))
    }

    /// The steps taken on this path.
    pub fn steps(&self) -> u64 {
        self.path.with_dependent(|_, walk| walk.visit.step)
    }

    /// When the present state was entered. In discrete time a step takes one unit.
    pub fn time(&self) -> f64 {
        self.path.with_dependent(|_, walk| walk.visit.entered)
    }

    /// Whether the path so far satisfies or violates [`TraceOptions::query`]; `None` while that is open.
    pub fn verdict(&self) -> Option<bool> {
        self.path.with_dependent(|_, walk| walk.verdict)
    }

    /// The value of an expression in the present state.
    ///
    /// # Errors
    ///
    /// If it belongs to another model, or fails in this state.
    pub fn evaluate(&self, expression: &Expression) -> Result<Value> {
        self.path.borrow_owner().model.check_owns(&expression.model, "expression")?;
        let (model, visit) = (self.ir(), self.path.with_dependent(|_, walk| walk.visit.clone()));
        on_stack_for_depth(expression.expr.depth(), || {
            Ok(visit.values(model, std::slice::from_ref(&expression.expr))?[0])
        })
    }

    /// What can happen in the present state; nothing in a deadlock. In a Markov chain these race, or are equally likely.
    ///
    /// # Errors
    ///
    /// If the model has a fault in this state, or there are more than a million choices.
    pub fn choices(&mut self) -> Result<Vec<Choice>> {
        let Self { path, lines, .. } = self;
        path.with_dependent(|traces, walk| {
            let (model, successors) = (traces.model.ir(), &walk.usable()?.successors);
            if successors.choice_count() > MOST_LISTED {
                return Err(Error::too_large(format!("this state has more than {MOST_LISTED} choices")));
            }
            let mut chosen = |id: CommandId| {
                let command = model.command(id);
                let line = *lines.entry(id).or_insert_with(|| command.origin.locate().line);
                ChosenCommand { module: model.modules[command.module.index()].clone(), line }
            };
            let choice = |index| Choice {
                action: action_name(model, Some(successors.event_of(index))),
                commands: successors.commands_of(index).map(&mut chosen).collect(),
            };
            Ok((0..successors.choice_count()).map(choice).collect())
        })
    }

    /// Each state that a choice can lead to, with its probability or its rate. A state may come more than once.
    ///
    /// # Errors
    ///
    /// If there is no such choice, or the state has more than a million outcomes.
    pub fn outcomes(&mut self, choice: usize) -> Result<Vec<(f64, Vec<Value>)>> {
        self.with_walk(|traces, walk| {
            let (choice, mut outcomes) = (walk.checked(choice)?, Vec::new());
            if walk.tracer.successors.outcome_count() > MOST_LISTED as f64 {
                return Err(Error::too_large(format!("this state has more than {MOST_LISTED} outcomes")));
            }
            walk.tracer
                .successors
                .for_each_outcome(choice, |weight, next| outcomes.push((weight, values(traces.model.ir(), next))));
            Ok(outcomes)
        })
    }

    /// The position among the [`choices`](Self::choices) that [`TraceOptions::scheduler`] takes; `None` without a scheduler,
    /// and in a deadlock.
    ///
    /// # Errors
    ///
    /// If the model has a fault in this state.
    pub fn scheduled_choice(&mut self) -> Result<Option<usize>> {
        self.with_walk(|_, walk| Ok(walk.usable()?.scheduled_choice(&walk.visit).map(|choice| choice as usize)))
    }

    /// Takes the choice at this position, and draws its outcome. `None` leaves the choice to the scheduler, or else to chance.
    /// In a deadlock the path stays where it is.
    ///
    /// # Errors
    ///
    /// If there is no such choice, or the model has a fault in the state that the path leaves or enters.
    pub fn step(&mut self, choice: Option<usize>) -> Result<Step> {
        self.with_walk(|traces, walk| {
            let choice = match choice {
                Some(choice) => Some(walk.checked(choice)?),
                None => walk.usable()?.scheduled_choice(&walk.visit),
            };
            let Walk { tracer, visit, uniform, .. } = walk;
            let (mut next, duration) = (visit.state.clone(), visit.left - visit.entered);
            let event = tracer.successors.sample(choice, uniform, &mut next);
            tracer.leave(visit, event, &mut next)?;
            let rewards = visit.earnings.iter().map(|earned| earned.rate * duration + earned.by_event).collect();
            walk.enter().map(|()| Step { action: action_name(traces.model.ir(), event), duration, rewards })
        })
    }

    fn ir(&self) -> &model::Model {
        self.path.borrow_owner().model.ir()
    }

    fn with_walk<T: Send>(&mut self, work: impl FnOnce(&Traces, &mut Walk) -> Result<T> + Send) -> Result<T> {
        let path = &mut self.path;
        on_stack_for_depth(self.depth, || path.with_dependent_mut(|traces, walk| work(traces, walk)))
    }
}

impl<'a> Walk<'a> {
    fn enter(&mut self) -> Result<()> {
        let mut entered = self.tracer.load(&mut self.visit, (self.uniform)());
        if entered.is_ok() && self.verdict.is_none() {
            entered = self.tracer.verdict(&self.visit).map(|verdict| self.verdict = verdict);
        }
        self.fault = entered.clone().err();
        entered
    }

    fn usable(&self) -> Result<&Tracer<'a>> {
        self.fault.clone().map_or(Ok(&self.tracer), Err)
    }

    fn checked(&self, choice: usize) -> Result<u64> {
        let count = self.usable()?.successors.choice_count();
        let missing = || Error::invalid(format!("this state has {count} choices, so none at position {choice}"));
        Some(choice as u64).filter(|&choice| choice < count).ok_or_else(missing)
    }
}

fn values(model: &model::Model, state: &State) -> Vec<Value> {
    model.variables.iter().zip(state).map(|(variable, &stored)| variable.value(stored)).collect()
}

fn action_name(model: &model::Model, event: Option<model::EventId>) -> Option<String> {
    Some(model.actions[model.event(event?).action?.index()].clone())
}

fn depth_of(traces: &Traces) -> u32 {
    let tracing = traces.tracing();
    let commands = tracing.model.commands.iter().flat_map(|command| {
        let branches = command
            .branches
            .iter()
            .flat_map(|branch| branch.assignments.iter().map(|(_, expr)| expr).chain([&branch.weight]));
        branches.chain([&command.guard])
    });
    let items = tracing
        .rewards
        .iter()
        .flat_map(|rewards| rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item)));
    let rewards = items.flat_map(|item| [&item.guard, &item.value]);
    let atoms = tracing.formula.iter().flat_map(|path| &path.atoms).filter_map(|atom| atom.as_state());
    let initial = tracing.model.initial_predicate();
    commands.chain(rewards).chain(atoms).chain([&initial]).map(Expr::depth).max().unwrap_or(0)
}

impl std::fmt::Debug for Stepper {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stepper").field("steps", &self.steps()).field("state", &self.state()).finish_non_exhaustive()
    }
}
