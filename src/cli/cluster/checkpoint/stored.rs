//! Finished results in a form that every later release can read.
//!
//! A result is one byte that names its layout, and the result in that layout. The current one is CBOR, which names every
//! field and variant, so fields with a default and variants may be added. Remarks are kept in words, and schedulers as the
//! contents of scheduler files, which have versions of their own.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::format1;
use crate::method::validate::Comparison;
use crate::method::{Outcome, schedulers};
use crate::model::Model;
use crate::simulate::pool::Portable;

pub const FORMAT_1: u8 = 1;
const CBOR: u8 = 2;

pub trait Storable: Portable + Clone {
    type Format1: Portable + Into<Self>;

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome));
}

impl Storable for Outcome {
    type Format1 = format1::Outcome;

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome)) {
        self.for_each_part(visit);
    }
}

impl Storable for Comparison {
    type Format1 = format1::Comparison;

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome)) {
        self.estimate.for_each_part(visit);
        self.exact.for_each_part(visit);
    }
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    result: T,
    /// In the order of `for_each_outcome`.
    schedulers: Vec<Option<ciborium::Value>>,
}

pub fn store<T: Storable>(result: &T, model: &Model) -> Vec<u8> {
    let (mut result, mut schedulers) = (result.clone(), Vec::new());
    result.for_each_outcome(&mut |outcome| {
        outcome.remarks.iter_mut().for_each(|remark| remark.topic = remark.topic.worded().into());
        schedulers.push(outcome.scheduler.take().map(|scheduler| schedulers::save(&scheduler, model).into()));
    });
    let mut bytes = vec![CBOR];
    ciborium::into_writer(&Stored { result, schedulers }, &mut bytes).expect("plain data serialises");
    bytes
}

/// `None` unless all of it can be read.
pub fn restore<T: Storable>(bytes: &[u8], model: &Model) -> Option<T> {
    match bytes.split_first()? {
        (&FORMAT_1, bytes) => {
            let (result, rest) = postcard::take_from_bytes::<T::Format1>(bytes).ok()?;
            rest.is_empty().then(|| result.into())
        }
        (&CBOR, mut bytes) => {
            let Stored::<T> { mut result, schedulers } = ciborium::from_reader(&mut bytes).ok()?;
            let load = |file: Option<ciborium::Value>| match file {
                Some(file) => schedulers::load(file.as_bytes()?, model).ok().map(|scheduler| Some(Arc::new(scheduler))),
                None => Some(None),
            };
            let mut schedulers = schedulers.into_iter().map(load).collect::<Option<Vec<_>>>()?.into_iter();
            result.for_each_outcome(&mut |outcome| outcome.scheduler = schedulers.next().flatten());
            bytes.is_empty().then_some(result)
        }
        _ => None,
    }
}
