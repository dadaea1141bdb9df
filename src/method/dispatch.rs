//! Picks a method for each query.

use super::{Guidance, Options, Outcome};
use crate::error::Result;
use crate::model::Model;
use crate::property::Property;
use crate::simulate::pool::Pool;
use crate::watch::Watcher;

/// Answers queries on one model, sharing paths and the state space among them. Calls `report` once for each, with its
/// position, as soon as it is done. After an interrupt, queries not yet begun are not reported.
pub fn answer(
    _model: &Model,
    _properties: &[Property],
    _options: &Options,
    _guidance: &Guidance,
    _pool: &Pool,
    _watcher: &dyn Watcher,
    _report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    todo!()
}
