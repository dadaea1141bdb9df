//! Explicit state spaces, and values with a certified error.

mod budget;
pub mod graph;
pub mod matrix;
mod number;
mod numeric;
mod operator;
mod path;
mod query;
mod space;

use std::cell::{Cell, OnceCell};

use self::budget::{Budget, too_large};
use self::matrix::Index;
use self::number::{Arithmetic, Doubt, Number};
use self::numeric::uncertifiable;
use self::query::{Checker, extreme};
use self::space::{Choices, Exploration, Follow, Space, Store};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{BinaryOp, InitialSet, Model, ModelKind, State, Type, Value};
use crate::property::{FilterOp, Query};
use crate::watch::Limit;

const DEFAULT_PRECISION: f64 = 1e-6;
/// What is tried when a comparison is too close to call, or a difference has lost its digits.
const FINER_PRECISIONS: [f64; 2] = [1e-10, 1e-13];
/// A value within this of 0 may be given without a relative error.
const NEARLY_ZERO: f64 = 1e-9;

#[derive(Clone, Copy, Default)]
pub struct Settings<'a> {
    /// The default fits in memory.
    pub max_states: Option<u64>,
    /// The relative error to certify; 1e-6 by default.
    pub precision: Option<f64>,
    /// Whether an MDP's choices are taken with equal probability, whatever the query's goal.
    pub uniform: bool,
    /// A kept scheduler that makes an MDP's choices.
    pub scheduler: Option<&'a Scheduler>,
    /// In place of the model's initial states.
    pub start: Option<&'a State>,
}

#[derive(Clone, Copy, Debug)]
pub struct Certified {
    pub value: Value,
    /// For a number, or for the quantity that a threshold tests.
    pub interval: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub struct Solution {
    /// The value; or the least one, if the answer is a range.
    pub value: Certified,
    /// The greatest value, if the answer is a range.
    pub greatest: Option<Certified>,
    pub states: u64,
    pub transitions: u64,
    pub initial_states: u64,
    pub warnings: Vec<String>,
}

/// Builds the state space on first use, and keeps it (or its failure) for later queries.
pub struct Engine<'a> {
    model: &'a Model,
    settings: Settings<'a>,
    initial: OnceCell<Result<Store>>,
    space: OnceCell<Result<Space<'a>>>,
    /// States and transitions of the largest product that the present query has built.
    product_size: Cell<(u64, u64)>,
}

/// The result of one attempt.
struct Attempt {
    /// One value, or the ends of a range.
    numbers: Vec<Number>,
    tested: Option<Number>,
    doubt: Doubt,
}

impl<'a> Engine<'a> {
    pub fn new(model: &'a Model, settings: Settings<'a>) -> Self {
        Self { model, settings, initial: OnceCell::new(), space: OnceCell::new(), product_size: Cell::default() }
    }

    pub fn solve(&mut self, query: &Query, limit: Limit) -> Result<Solution> {
        self.product_size.take();
        let precision = self.settings.precision.unwrap_or(DEFAULT_PRECISION);
        let is_loose =
            |number: &Number| number.error() > precision * number.value.abs() || number.error().is_infinite();
        let mut attempt = self.attempt(query, precision / 2.0, limit)?;
        for finer in FINER_PRECISIONS.into_iter().filter(|&finer| finer < precision / 2.0) {
            if attempt.doubt == Doubt::None && !attempt.numbers.iter().any(is_loose) {
                break;
            }
            match self.attempt(query, finer, limit) {
                Ok(better) => attempt = better,
                Err(error) if limit.reached() => return Err(error),
                Err(_) => break,
            }
        }

        let mut warnings = Vec::new();
        match attempt.doubt {
            Doubt::None => {}
            Doubt::Tie => {
                warnings.push("two numbers that differ by less than their rounding error were taken as equal".into())
            }
            Doubt::Open => {
                return Err(uncertifiable("two numbers that the query compares are too close to tell apart"));
            }
        }
        for Number { low, high, .. } in attempt.numbers.iter().copied().filter(is_loose) {
            if low < -NEARLY_ZERO || high > NEARLY_ZERO || low > 0.0 || high < 0.0 {
                return Err(uncertifiable(&format!("it is only known to lie between {low:e} and {high:e}")));
            }
            warnings.push("the value is too close to 0 for a relative error; the interval holds".into());
        }
        let space = self.space.get().and_then(|space| space.as_ref().ok());
        if let Some(deadlocks @ 1..) = space.map(|space| space.deadlocks) {
            let states = if deadlocks == 1 { "state has" } else { "states have" };
            warnings.push(format!("{deadlocks} reachable {states} no enabled command; paths stay there for ever"));
        }
        let certified = |number: &Number| {
            let bounded = if query.ty() == Type::Bool { attempt.tested } else { Some(*number) };
            Certified { value: number.typed(query.ty()), interval: bounded.map(|number| (number.low, number.high)) }
        };
        let initial_states = self.initial_states()?.len() as u64;
        let (states, transitions) = space.map_or((initial_states, 0), extent).max(self.product_size.get());
        let (value, greatest) = (certified(&attempt.numbers[0]), attempt.numbers.get(1).map(certified));
        Ok(Solution { value, greatest, states, transitions, initial_states, warnings })
    }

    fn attempt(&self, query: &Query, precision: f64, limit: Limit) -> Result<Attempt> {
        let checker = Checker { engine: self, precision, limit, arithmetic: Arithmetic::default() };
        let range = |values: &[Number]| vec![extreme(BinaryOp::Min, values), extreme(BinaryOp::Max, values)];
        let mut initial = self.initial_indices()?;
        if !depends_on_state(query) {
            initial.truncate(1);
        }
        let (values, tested) = match query {
            Query::Filter(filter) if filter.op == FilterOp::Range => (range(&checker.filtered(filter)?.1), None),
            Query::Operator(operator) => {
                checker.operator(operator, &initial).map(|found| (found.values, found.tested))?
            }
            _ => (checker.values(query, &initial)?, None),
        };
        let numbers = match values.len() {
            1 => values,
            _ if query.ty() == Type::Bool => vec![values.iter().all(|value| value.is_true()).into()],
            _ => range(&values),
        };
        let tested = tested.filter(|tested| tested.len() == 1).map(|tested| tested[0]);
        Ok(Attempt { numbers, tested, doubt: checker.arithmetic.doubt() })
    }

    fn choices(&self) -> Choices<'a> {
        match self.settings.scheduler {
            Some(scheduler) if self.model.kind == ModelKind::Mdp => Choices::Scheduled(scheduler),
            _ => self.unscheduled_choices(),
        }
    }

    fn unscheduled_choices(&self) -> Choices<'a> {
        if self.model.kind == ModelKind::Mdp && !self.settings.uniform { Choices::Open } else { Choices::Merged }
    }

    fn initial_states(&self) -> Result<&Store> {
        self.initial.get_or_init(|| self.list_initial_states()).as_ref().map_err(Clone::clone)
    }

    fn list_initial_states(&self) -> Result<Store> {
        let mut store = Store::new(self.model, 0);
        if let Some(start) = self.settings.start {
            store.insert(start, &[]);
            return Ok(store);
        }
        let set = InitialSet::new(self.model)?;
        let room = Budget::new(self.settings.max_states).room_for_states(5 * self.model.variables.len() as u64);
        let Some(states) = set.list(room)? else {
            let count = set.size().map_or("too many".into(), |size| size.to_string());
            return Err(too_large(&format!(
                "has {count} initial states, and the exact engine's limit is {room} states"
            )));
        };
        for state in states {
            store.insert(&state, &[]);
        }
        Ok(store)
    }

    fn initial_indices(&self) -> Result<Vec<Index>> {
        Ok((0..self.initial_states()?.len() as Index).collect())
    }

    /// All reachable states once they are built, and the initial ones before. Those have the same indices in both.
    fn known_states(&self) -> Result<&Store> {
        match self.space.get() {
            Some(Ok(space)) => Ok(&space.states),
            _ => self.initial_states(),
        }
    }

    /// The model's own space, with all of its choices.
    fn space(&self, limit: Limit) -> Result<&Space<'a>> {
        let built = match self.space.get() {
            Some(built) => built,
            None => {
                match self.explore(self.unscheduled_choices(), Follow::Nothing, None, &self.initial_indices()?, limit) {
                    // The next query has its own time.
                    Err(error) if limit.reached() => return Err(error),
                    built => self.space.get_or_init(|| built),
                }
            }
        };
        built.as_ref().map_err(Clone::clone)
    }

    fn explore<'b>(
        &self,
        choices: Choices<'b>,
        follow: Follow<'b>,
        horizon: Option<u32>,
        starts: &[Index],
        limit: Limit<'b>,
    ) -> Result<Space<'a>> {
        let budget = Budget::new(self.settings.max_states);
        let exploration = Exploration { model: self.model, choices, follow, horizon, budget, limit };
        let space = exploration.run(self.known_states()?, starts.iter().copied())?;
        self.product_size.set(self.product_size.get().max(extent(&space)));
        Ok(space)
    }
}

fn extent(space: &Space) -> (u64, u64) {
    (space.size() as u64, space.matrix.entry_count() as u64)
}

/// False for what has one value however many initial states there are.
fn depends_on_state(query: &Query) -> bool {
    match query {
        Query::State(expr) => expr.as_literal().is_none(),
        Query::Operator(_) | Query::Exists(_) => true,
        Query::Filter(filter) => matches!(filter.op, FilterOp::ArgMin | FilterOp::ArgMax | FilterOp::Print),
        Query::Unary(_, operand) => depends_on_state(operand),
        Query::Binary(_, left, right) => depends_on_state(left) || depends_on_state(right),
        Query::Conditional(test, then, otherwise) => {
            [test, then, otherwise].into_iter().any(|part| depends_on_state(part))
        }
    }
}
