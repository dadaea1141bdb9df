//! Explicit state spaces, and values with a certified error.

mod bounds;
mod budget;
pub mod graph;
mod listing;
pub mod matrix;
mod memory;
mod meter;
mod number;
mod numeric;
mod operator;
mod path;
mod query;
mod space;
mod spaces;

pub use self::bounds::{Bounds, Proved};
pub use self::listing::Listing;
use self::meter::{Cost, Meter, STEP};
use self::number::{Doubt, Number};
use self::numeric::uncertifiable;
use self::query::{Checker, extreme};
pub use self::space::{Packing, PartialSpace, Store};
use self::spaces::{Extent, Spaces};
use crate::error::{ErrorKind, Result};
use crate::model::scheduler::Scheduler;
use crate::model::{BinaryOp, Model, Type, Value};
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
    /// The most bytes that a state space and its solution may take, if that is less than what is free.
    pub memory: Option<u64>,
    /// The relative error to certify; 1e-6 by default.
    pub precision: Option<f64>,
    /// Whether an MDP's choices are taken with equal probability, whatever the query's goal.
    pub uniform: bool,
    /// A kept scheduler that makes an MDP's choices.
    pub scheduler: Option<&'a Scheduler>,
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
    pub caveats: Vec<Caveat>,
    /// Of the query's `print` and `printall` filters.
    pub listings: Vec<Listing>,
}

/// What the user should know about a solution.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Caveat {
    /// Two numbers that differ by less than their rounding error were taken as equal.
    Tie,
    /// The value has only an absolute error.
    NearlyZero,
    Deadlock {
        state: String,
    },
}

/// Builds the state space on first use, and keeps it (or its failure) for later queries.
pub struct Engine<'a> {
    spaces: Spaces<'a>,
    precision: f64,
    ran_out_of_work: bool,
}

/// The result of one attempt.
struct Attempt {
    /// One value, or the ends of a range.
    numbers: Vec<Number>,
    tested: Option<Number>,
    doubt: Doubt,
    listings: Vec<Listing>,
}

impl<'a> Engine<'a> {
    pub fn new(model: &'a Model, settings: Settings<'a>) -> Self {
        let precision = settings.precision.unwrap_or(DEFAULT_PRECISION);
        Self { spaces: Spaces::new(model, settings), precision, ran_out_of_work: false }
    }

    pub fn solve(&mut self, query: &Query, limit: Limit) -> Result<Solution> {
        self.solve_within(query, u64::MAX, limit)
    }

    /// Gives up with an error of the kind `TooLarge` after as much work as this many simulated steps. A later call goes
    /// on with the exploration where this one left it, but begins its iterations anew.
    pub fn solve_within(&mut self, query: &Query, work: u64, limit: Limit) -> Result<Solution> {
        let meter = Meter::new(Cost::saturating_mul(work, STEP), limit);
        let solved = self.certify(query, &meter);
        self.ran_out_of_work =
            solved.as_ref().is_err_and(|error| error.kind() == ErrorKind::TooLarge && meter.has_caused(error));
        tracing::info!("the exact engine did the work of {} steps", meter.spent() / STEP);
        solved
    }

    /// Whether the last call failed for lack of work alone.
    pub fn ran_out_of_work(&self) -> bool {
        self.ran_out_of_work
    }

    /// Of the states that the last call had found when it ran out of work or time, the share whose successors it had not.
    pub fn frontier_share(&self) -> f64 {
        self.spaces.frontier_share()
    }

    fn certify(&self, query: &Query, meter: &Meter) -> Result<Solution> {
        self.spaces.prepare(meter)?;
        let precision = self.precision;
        let is_loose =
            |number: &Number| number.error() > precision * number.value.abs() || number.error().is_infinite();
        let mut attempt = self.attempt(query, precision / 2.0, meter)?;
        for finer in FINER_PRECISIONS.into_iter().filter(|&finer| finer < precision / 2.0) {
            if attempt.doubt == Doubt::None && !attempt.numbers.iter().any(is_loose) {
                break;
            }
            tracing::info!("solving again, to {finer:e}: a comparison is too close to call, or digits have cancelled");
            match self.attempt(query, finer, meter) {
                Ok(better) => attempt = better,
                Err(error) if error.kind() == ErrorKind::Imprecise => break,
                Err(error) => return Err(error),
            }
        }

        self.spaces.drop_paused();
        let mut caveats = Vec::new();
        match attempt.doubt {
            Doubt::None => {}
            Doubt::Tie => caveats.push(Caveat::Tie),
            Doubt::Open => {
                return Err(uncertifiable("two numbers that the query compares are too close to tell apart"));
            }
        }
        for Number { low, high, .. } in attempt.numbers.iter().copied().filter(is_loose) {
            if low < -NEARLY_ZERO || high > NEARLY_ZERO || low > 0.0 || high < 0.0 {
                return Err(uncertifiable(&format!("it is only known to lie between {low:e} and {high:e}")));
            }
            caveats.push(Caveat::NearlyZero);
        }
        let Extent { states, transitions, deadlock } = self.spaces.extent.take();
        if let Some(state) = deadlock {
            caveats.push(Caveat::Deadlock { state: self.spaces.model.describe_state(&state) });
        }
        let certified = |number: &Number| {
            let bounded = if query.ty() == Type::Bool { attempt.tested } else { Some(*number) };
            Certified { value: number.typed(query.ty()), interval: bounded.map(|number| (number.low, number.high)) }
        };
        let initial_states = self.spaces.initial_indices()?.len() as u64;
        let (value, greatest) = (certified(&attempt.numbers[0]), attempt.numbers.get(1).map(certified));
        let (states, listings) = (states.max(initial_states), attempt.listings);
        Ok(Solution { value, greatest, states, transitions, initial_states, caveats, listings })
    }

    fn attempt(&self, query: &Query, precision: f64, meter: &Meter) -> Result<Attempt> {
        let checker = Checker::new(&self.spaces, precision, meter);
        let range = |values: &[Number]| vec![extreme(BinaryOp::Min, values), extreme(BinaryOp::Max, values)];
        let mut initial = self.spaces.initial_indices()?;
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
        Ok(Attempt { numbers, tested, doubt: checker.arithmetic.doubt(), listings: checker.listings.take() })
    }
}

/// False for what has one value however many initial states there are.
fn depends_on_state(query: &Query) -> bool {
    match query {
        Query::State(expr) => expr.as_literal().is_none(),
        Query::Operator(_) | Query::Exists(_) => true,
        Query::Filter(filter) => matches!(filter.op, FilterOp::ArgMin | FilterOp::ArgMax) || filter.op.keeps_query(),
        Query::Unary(_, operand) => depends_on_state(operand),
        Query::Binary(_, left, right) => depends_on_state(left) || depends_on_state(right),
        Query::Conditional(test, then, otherwise) => {
            [test, then, otherwise].into_iter().any(|part| depends_on_state(part))
        }
    }
}
