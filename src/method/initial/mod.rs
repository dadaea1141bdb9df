//! Queries over many initial states.

mod average;
mod black_box;
mod cell;
mod extreme;
mod joint;
mod moves;
mod one_by_one;
mod optimistic;
mod probe;
mod profile;
mod race;
mod states;
mod system;
mod tree;

pub use self::black_box::{BlackBox, Random, WorstStart, worst_start};
use self::probe::Prober;
pub use self::profile::{Profile, ProfileAxis, ProfilePoint};
use super::remark::{InitialSearch, InitialStates};
use super::{Outcome, Task};
use crate::error::{Error, Result, Setting, phrase};
use crate::model::{Initial, InitialSet, Model};
use crate::property::{FilterOp, Goal, Operator};
use crate::simulate::Effort;

/// Answers an operator for a task with a start, scheduler search included.
type Evaluate<'a> = &'a dyn Fn(Task, &Operator) -> Result<Outcome>;

/// The model's initial state if it has just one, however that is written. An empty set is an error.
pub fn only_state(model: &Model) -> Result<Option<Vec<i32>>> {
    match &model.initial {
        Initial::State(state) => Ok(Some(state.clone())),
        Initial::Set(..) => Ok(InitialSet::new(model)?.list(1)?.and_then(|mut states| states.pop())),
    }
}

/// Answers `filter(op, operator, "init")` for `Min`, `Max`, `Avg`, `Range`, `ForAll` or `Exists`.
pub fn search(task: Task, op: FilterOp, operator: &Operator, evaluate: Evaluate) -> Result<Outcome> {
    let question = Question { set: &InitialSet::new(task.model)?, operator, evaluate };
    match op {
        FilterOp::Min => extreme::estimate(task, question, Goal::Min),
        FilterOp::Max => extreme::estimate(task, question, Goal::Max),
        FilterOp::Range => extreme::range(task, question),
        FilterOp::Avg => average::estimate(task, question),
        FilterOp::ForAll => extreme::test(task, question, false),
        FilterOp::Exists => extreme::test(task, question, true),
        _ => Err(Error::unsupported("simulation cannot answer this filter")
            .with_help(phrase!("try ", Setting::Method.to("exact")))),
    }
}

/// An operator over a set of initial states.
#[derive(Clone, Copy)]
struct Question<'a> {
    set: &'a InitialSet,
    operator: &'a Operator,
    evaluate: Evaluate<'a>,
}

/// What a search found.
struct Findings {
    /// The best first; never empty.
    states: Vec<Vec<i32>>,
    /// Whether the best state's paths, if they are those of a probability, had too few hits to rank it.
    is_rare: bool,
    trail: Trail,
}

/// How a search went.
#[derive(Default)]
struct Trail {
    search: InitialSearch,
    effort: Effort,
    stopped: bool,
    saw_difference: bool,
    warnings: Vec<InitialStates>,
}

impl Trail {
    fn add(&mut self, other: Self) {
        self.effort += other.effort;
        self.stopped |= other.stopped;
        self.saw_difference |= other.saw_difference;
        self.warnings.extend(other.warnings);
    }

    fn add_search<P>(&mut self, prober: &Prober<P>) {
        let Prober { effort, stopped, saw_difference, .. } = *prober;
        self.add(Self { effort, stopped, saw_difference, ..Self::default() });
    }

    fn warn_in(mut self, outcome: &mut Outcome) {
        if self.stopped {
            self.warnings.push(InitialStates::SearchStopped);
        } else if !self.saw_difference {
            self.warnings.push(InitialStates::AllAlike);
        }
        race::distinct(self.warnings).into_iter().for_each(|warning| outcome.warn(warning));
    }
}
