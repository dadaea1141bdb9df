//! The value of a query in some states: arithmetic, nesting and filters.

use std::cell::RefCell;
use std::sync::Arc;

use super::listing::Listing;
use super::matrix::{Index, Set, set_of};
use super::meter::{Meter, VISITED_ENTRY};
use super::number::{Arithmetic, Number};
use super::operator::Frontier;
use super::space::{Predicate, Space, evaluate};
use super::spaces::Spaces;
use crate::error::{Error, Result};
use crate::model::{BinaryOp, Expr, Type};
use crate::property::{Filter, FilterOp, Query};

/// One attempt at a query, at one precision. States are numbered as in the model's own space, the initial ones first.
pub struct Checker<'e, 'm> {
    pub spaces: &'e Spaces<'m>,
    pub precision: f64,
    pub meter: &'e Meter<'e>,
    pub arithmetic: Arithmetic,
    /// It matters only in a space that is not complete.
    pub frontier: Frontier,
    pub listings: RefCell<Vec<Listing>>,
}

impl<'e, 'm> Checker<'e, 'm> {
    pub fn new(spaces: &'e Spaces<'m>, precision: f64, meter: &'e Meter<'e>) -> Self {
        let (arithmetic, frontier, listings) = Default::default();
        Self { spaces, precision, meter, arithmetic, frontier, listings }
    }

    /// The values in the `wanted` states, which all differ.
    pub fn values(&self, query: &Query, wanted: &[Index]) -> Result<Vec<Number>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        match query {
            Query::State(expr) => {
                let (model, store) = (self.spaces.model, self.spaces.known_states()?);
                let mut state = vec![0; model.variables.len()];
                let value = |&index: &Index| {
                    self.meter.spend(4 * VISITED_ENTRY)?;
                    store.read(index as usize, &mut state);
                    evaluate(model, expr, &state).map(Number::exact)
                };
                wanted.iter().map(value).collect()
            }
            Query::Operator(operator) => Ok(self.operator(operator, wanted)?.values),
            Query::Exists(path) => self.exists(path, wanted),
            Query::Filter(filter) => self.filter(filter, wanted),
            Query::Unary(op, operand) => {
                let values = self.values(operand, wanted)?;
                values.into_iter().map(|value| self.arithmetic.unary(*op, operand.ty(), value)).collect()
            }
            Query::Binary(BinaryOp::And, a, b) => self.choose(a, b, &Query::State(Expr::bool(false)), wanted),
            Query::Binary(BinaryOp::Or, a, b) => self.choose(a, &Query::State(Expr::bool(true)), b, wanted),
            Query::Binary(op, a, b) => {
                let (ty, pairs) = (query.ty(), self.values(a, wanted)?.into_iter().zip(self.values(b, wanted)?));
                pairs.map(|(a, b)| self.arithmetic.binary(*op, ty, a, b)).collect()
            }
            Query::Conditional(test, then, otherwise) => self.choose(test, then, otherwise, wanted),
        }
    }

    /// Evaluates each branch only where it is taken.
    fn choose(&self, test: &Query, then: &Query, otherwise: &Query, wanted: &[Index]) -> Result<Vec<Number>> {
        let mut values = self.values(test, wanted)?;
        let (passed, failed): (Vec<_>, Vec<_>) = (0..wanted.len()).partition(|&place| values[place].is_true());
        for (branch, places) in [(then, passed), (otherwise, failed)] {
            let states: Vec<_> = places.iter().map(|&place| wanted[place]).collect();
            places.into_iter().zip(self.values(branch, &states)?).for_each(|(place, value)| values[place] = value);
        }
        Ok(values)
    }

    /// The reachable states that satisfy a query.
    pub fn satisfying(&self, query: &Query) -> Result<Set> {
        let space = self.spaces.whole(self.meter)?;
        match query.as_state() {
            Some(_) => self.states_of(space, query),
            None => {
                let values = self.values(query, &(0..space.size() as Index).collect::<Vec<_>>())?;
                Ok(set_of(values.len(), |state| values[state].is_true()))
            }
        }
    }

    pub fn predicate(&self, query: &Query) -> Result<Predicate<'m>> {
        Ok(match query.as_state() {
            Some(expr) => Predicate::Plain(self.spaces.model, expr.clone()),
            None => Predicate::Listed(Arc::clone(self.spaces.whole(self.meter)?), self.satisfying(query)?),
        })
    }

    /// The states of any space that satisfy a query.
    pub fn states_of(&self, space: &Space, query: &Query) -> Result<Set> {
        match self.predicate(query)? {
            Predicate::Listed(own, states) if std::ptr::addr_eq(&*own, space) => Ok(states),
            Predicate::Plain(_, expr) if expr == Expr::bool(true) => Ok(set_of(space.size(), |_| true)),
            predicate => space.states_where(|state| predicate.holds(state), self.meter),
        }
    }

    /// The states that a filter ranges over, and its query's values in them.
    pub fn filtered(&self, filter: &Filter) -> Result<(Vec<Index>, Vec<Number>)> {
        let states: Vec<_> = if filter.over_initial {
            self.spaces.initial_indices()?
        } else {
            self.satisfying(&filter.states)?.ones().map(|state| state as Index).collect()
        };
        if states.is_empty() {
            return Err(Error::invalid("no reachable state satisfies this filter"));
        }
        let values = self.values(&filter.query, &states)?;
        Ok((states, values))
    }

    fn filter(&self, filter: &Filter, wanted: &[Index]) -> Result<Vec<Number>> {
        if filter.op.keeps_query() {
            match filter.op {
                FilterOp::Store => {
                    _ = self.filtered(&Filter { query: Query::State(Expr::bool(true)), ..filter.clone() })?
                }
                _ => self.list(filter)?,
            }
            return self.values(&filter.query, wanted);
        }
        let (states, values) = self.filtered(filter)?;
        let count = values.iter().filter(|value| value.is_true()).count();
        let sum = |ty: Type| {
            values[1..].iter().try_fold(values[0], |sum, &value| self.arithmetic.binary(BinaryOp::Add, ty, sum, value))
        };
        let single = match filter.op {
            FilterOp::Min => extreme(BinaryOp::Min, &values),
            FilterOp::Max => extreme(BinaryOp::Max, &values),
            FilterOp::Sum => sum(filter.query.ty())?,
            FilterOp::Avg => sum(Type::Real)?.combine(BinaryOp::Div, Number::exact(values.len() as f64)),
            FilterOp::Count => Number::exact(count as f64),
            FilterOp::ForAll => (count == values.len()).into(),
            FilterOp::Exists => (count > 0).into(),
            FilterOp::First => values[self.lowest(&states)?],
            FilterOp::State if states.len() == 1 => values[0],
            FilterOp::State => {
                let message = format!("this filter needs exactly one state, but {} satisfy it", states.len());
                return Err(Error::invalid(message).with_help("use min, max, avg or first"));
            }
            FilterOp::ArgMin => return Ok(self.attaining(BinaryOp::Min, &states, &values, wanted)),
            FilterOp::ArgMax => return Ok(self.attaining(BinaryOp::Max, &states, &values, wanted)),
            FilterOp::Range | FilterOp::Print | FilterOp::PrintAll | FilterOp::Store => {
                return Err(Error::invalid("a range cannot be used in an expression"));
            }
        };
        Ok(vec![single; wanted.len()])
    }

    /// The place of the state whose variables come first in lexicographic order.
    fn lowest(&self, states: &[Index]) -> Result<usize> {
        let lower = |lowest: (Vec<i32>, usize), place: usize| Ok(lowest.min((self.unpacked(states[place])?, place)));
        (1..states.len()).try_fold((self.unpacked(states[0])?, 0), lower).map(|(_, place)| place)
    }

    /// Whether each wanted state is one of `states`, which are sorted, and has their extreme value.
    fn attaining(&self, op: BinaryOp, states: &[Index], values: &[Number], wanted: &[Index]) -> Vec<Number> {
        let best = extreme(op, values).value;
        let winner = values.iter().position(|number| number.value == best).unwrap_or(0);
        let attains =
            |place: usize| place == winner || self.arithmetic.compare(BinaryOp::Eq, values[place], values[winner]);
        wanted.iter().map(|state| states.binary_search(state).is_ok_and(attains).into()).collect()
    }
}

/// The least or the greatest of at least one value.
pub fn extreme(op: BinaryOp, values: &[Number]) -> Number {
    values[1..].iter().fold(values[0], |best, &value| best.combine(op, value))
}
