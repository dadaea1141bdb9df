//! A state of a path, as users see it.

use super::{Earnings, Visit};
use crate::error::{Error, Result};
use crate::model::{EventId, Expr, Model, Value};

/// A path's stay in one state.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceStep {
    /// The steps taken before it.
    pub step: u64,
    /// When it began. In discrete time a step takes one unit.
    pub entered: f64,
    /// When it ends.
    pub left: f64,
    /// What led here: `[action]`, or the module of a command without one. `None` at the start and in the loop of a deadlock.
    pub event: Option<String>,
    /// The probability or the rate with which that event leads here, if it was asked for.
    pub weight: Option<f64>,
    /// The value of each expression that was asked for.
    pub values: Vec<Value>,
    /// For each reward structure that was asked for.
    pub earnings: Vec<Earnings>,
}

impl TraceStep {
    pub(crate) fn new(visit: &Visit, model: &Model, expressions: &[Expr]) -> Result<Self> {
        let Visit { step, entered, left, weight, .. } = *visit;
        let (event, earnings) = (visit.event.map(|event| event_name(model, event)), visit.earnings.clone());
        Ok(Self { step, entered, left, event, weight, values: visit.values(model, expressions)?, earnings })
    }

    /// The values, and then the total of each reward at `time`, which lies within the stay.
    pub fn readings(&self, time: f64) -> Vec<Value> {
        readings(&self.values, &self.earnings, time - self.entered).collect()
    }
}

pub(super) fn readings(values: &[Value], earnings: &[Earnings], stayed: f64) -> impl Iterator<Item = Value> {
    values.iter().copied().chain(earnings.iter().map(move |earned| Value::Real(earned.total + earned.rate * stayed)))
}

impl Visit {
    pub fn values(&self, model: &Model, expressions: &[Expr]) -> Result<Vec<Value>> {
        let fail = |fault| Error::fault(format!("{fault}, in state {}", model.describe_state(&self.state)));
        expressions.iter().map(|expr| expr.eval(&self.state).map_err(fail)).collect()
    }
}

fn event_name(model: &Model, event: EventId) -> String {
    let event = model.event(event);
    match event.action {
        Some(action) => format!("[{}]", model.actions[action.index()]),
        None => model.modules[model.command(event.parties[0][0]).module.index()].clone(),
    }
}
