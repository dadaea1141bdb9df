//! What can be simulated, and what is left to the exact engine.

use crate::error::{Error, Setting, phrase};
use crate::method::monte_carlo::is_long_run;
use crate::method::remark::{Difficulty, Obstacle};
use crate::method::{Method, Task};
use crate::model::{State, Type, Value};
use crate::property::monitor::Automaton;
use crate::property::{Filter, FilterOp, Operator, Quantity, Query};

pub(super) enum Strategy<'q> {
    Refuse(Error),
    /// The query has no operator.
    Value(Value),
    /// By the exact engine: on request, or because of something in the query that is named here.
    Solve(Option<Obstacle>),
    Simulate(&'q Operator),
    /// Arithmetic or logic over operators that can be simulated.
    Combine(&'q Query),
    OverInitial(FilterOp, &'q Operator),
    /// A filter that prints states, which only the exact engine can list. Failing that, its query is answered so.
    List(&'q Query, Box<Self>),
}

impl<'q> Strategy<'q> {
    /// `start` is the model's initial state, if it has just one.
    pub fn new(task: Task, query: &'q Query, start: Option<&State>) -> Self {
        if task.options.method == Method::Exact {
            return Self::Solve(None);
        }
        match Self::simulated(task, query, start) {
            Ok(strategy)
                if let Query::Filter(filter) = query
                    && matches!(filter.op, FilterOp::Print | FilterOp::PrintAll) =>
            {
                Self::List(&filter.query, Box::new(strategy))
            }
            Ok(plan) => plan,
            Err(obstacle) if task.options.method == Method::Auto => Self::Solve(Some(obstacle)),
            Err(obstacle) => {
                Self::Refuse(Error::unsupported(format!("simulation cannot answer {obstacle}")).with_help(phrase!(
                    "try ",
                    Setting::Method.to("exact"),
                    " or auto"
                )))
            }
        }
    }

    /// Why simulation is hard, if that is known before any path is drawn.
    pub fn difficulty(&self, task: Task) -> Option<Difficulty> {
        let mut operators = Vec::new();
        match self {
            Self::Simulate(operator) => operators.push(*operator),
            Self::Combine(query) => collect_operators(query, &mut operators).ok()?,
            _ => {}
        }
        operators.into_iter().find_map(|operator| match () {
            () if task.search_goal(operator).is_some() => Some(Difficulty::Optimum),
            () if is_long_run(&operator.quantity) => Some(Difficulty::LongRun),
            () if task.wants_rare_method(operator) => Some(Difficulty::RareEvent),
            () => None,
        })
    }

    fn simulated(task: Task, query: &'q Query, start: Option<&State>) -> Result<Self, Obstacle> {
        let strategy = match (query, start) {
            (Query::State(expr), _) if let Some(value) = expr.as_literal() => return Ok(Self::Value(value)),
            (Query::State(expr), Some(state)) => {
                return Ok(expr
                    .eval(state)
                    .map_or_else(|fault| Self::Refuse(Error::fault(fault.to_string())), Self::Value));
            }
            (Query::Filter(filter), _) => return Self::filtered(task, filter, start),
            (Query::Operator(operator), Some(_)) => Self::Simulate(operator),
            (Query::Operator(operator), None) if query.ty() == Type::Bool => {
                Self::OverInitial(FilterOp::ForAll, operator)
            }
            (Query::Operator(operator), None) => Self::OverInitial(FilterOp::Range, operator),
            (_, Some(_)) | (Query::Exists(_), None) => Self::Combine(query),
            (_, None) => return Err(Obstacle::ExpressionOverInitialStates),
        };
        strategy.checked(task, query)
    }

    fn filtered(task: Task, filter: &'q Filter, start: Option<&State>) -> Result<Self, Obstacle> {
        use FilterOp::*;
        match (filter.op, &filter.query) {
            (Min | Max | Avg | Sum | First | State | ForAll | Exists, query)
                if filter.over_initial && start.is_some() =>
            {
                Self::simulated(task, query, start)
            }
            (Min | Max | Avg | Range | ForAll | Exists, Query::Operator(operator)) if filter.over_initial => {
                Self::OverInitial(filter.op, operator).checked(task, &filter.query)
            }
            (Print | PrintAll | Store, query) => Self::simulated(task, query, start),
            _ => Err(Obstacle::Filter),
        }
    }

    fn checked(self, task: Task, query: &Query) -> Result<Self, Obstacle> {
        let mut operators = Vec::new();
        collect_operators(query, &mut operators)?;
        operators.iter().try_for_each(|operator| check_operator(task, operator))?;
        if !task.has_fixed_choices() && operators.iter().any(|operator| operator.goal.is_none()) {
            return Ok(Self::Refuse(
                Error::invalid("on an MDP the value depends on the scheduler, so `=?` needs min or max").with_help(
                    phrase!(
                        "write Pmin, Pmax, Rmin or Rmax, or fix the choices with ",
                        Setting::Search.to("uniform"),
                        " or ",
                        Setting::Scheduler
                    ),
                ),
            ));
        }
        Ok(self)
    }
}

/// Appends the distinct operators that an expression is built on.
pub(super) fn collect_operators<'q>(query: &'q Query, operators: &mut Vec<&'q Operator>) -> Result<(), Obstacle> {
    match query {
        Query::State(_) => Ok(()),
        Query::Operator(operator) => {
            if !operators.contains(&&**operator) {
                operators.push(operator);
            }
            Ok(())
        }
        Query::Exists(_) => Err(Obstacle::PathQuantifier),
        Query::Filter(_) => Err(Obstacle::FilterInExpression),
        Query::Unary(_, a) => collect_operators(a, operators),
        Query::Binary(_, a, b) => [a, b].into_iter().try_for_each(|part| collect_operators(part, operators)),
        Query::Conditional(a, b, c) => [a, b, c].into_iter().try_for_each(|part| collect_operators(part, operators)),
    }
}

fn check_operator(task: Task, operator: &Operator) -> Result<(), Obstacle> {
    let quantity = &operator.quantity;
    let is_nested = match quantity {
        Quantity::LongRunShare(condition) => condition.as_state().is_none(),
        _ => quantity.path().is_some_and(|path| path.state_atoms().is_none()),
    };
    if is_nested {
        return Err(Obstacle::NestedOperator);
    }
    if let Some(path) = quantity.path().filter(|path| path.as_simple_until().is_none()) {
        Automaton::new(&path.formula).map_err(Obstacle::PathFormula)?;
    }
    if is_long_run(quantity) && task.search_goal(operator).is_some() {
        return Err(Obstacle::LongRunOptimum);
    }
    // Paths can refute such a bound but never confirm it, so they are used only on request.
    let is_extreme = operator.threshold.is_some_and(|test| test.bound == 0.0 || test.bound == 1.0);
    if is_extreme && quantity.rewards().is_none() && task.options.method == Method::Auto {
        return Err(Obstacle::QualitativeBound);
    }
    Ok(())
}
