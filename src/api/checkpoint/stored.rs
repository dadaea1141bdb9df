//! Finished results in a form that every later release can read.
//!
//! A result is one byte that names its layout, and the result in that layout. The current one is CBOR, which names every
//! field and variant, so fields with a default and variants may be added. Remarks are kept in words, and schedulers as the
//! contents of scheduler files, which have versions of their own.

use super::format1;
use crate::api::Model;
use crate::method::Outcome;
use crate::method::validate::Comparison;
use crate::simulate::pool::Portable;

pub const FORMAT_1: u8 = 1;
const CBOR: u8 = 2;

pub trait Storable: Portable + Clone {
    type Format1: Portable;

    fn migrate(old: Self::Format1, model: &Model) -> Self;

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome));
}

impl Storable for Outcome {
    type Format1 = format1::Outcome;

    fn migrate(old: Self::Format1, model: &Model) -> Self {
        Self::from(old).published(Some(model))
    }

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome)) {
        self.for_each_part(visit);
    }
}

impl Storable for Comparison {
    type Format1 = format1::Comparison;

    fn migrate(old: Self::Format1, model: &Model) -> Self {
        Self::from(old).published(model)
    }

    fn for_each_outcome(&mut self, visit: &mut dyn FnMut(&mut Outcome)) {
        self.estimate.for_each_part(visit);
        self.exact.for_each_part(visit);
    }
}

pub fn store<T: Storable>(result: &T) -> Vec<u8> {
    let (mut result, mut bytes) = (result.clone(), vec![CBOR]);
    result.for_each_outcome(&mut |outcome| {
        outcome.remarks.iter_mut().for_each(|remark| remark.topic = remark.topic.worded().into());
    });
    ciborium::into_writer(&result, &mut bytes).expect("plain data serialises");
    bytes
}

/// `None` unless all of it can be read.
pub fn restore<T: Storable>(bytes: &[u8], model: &Model) -> Option<T> {
    match bytes.split_first()? {
        (&FORMAT_1, bytes) => {
            let (old, rest) = postcard::take_from_bytes(bytes).ok()?;
            rest.is_empty().then(|| T::migrate(old, model))
        }
        (&CBOR, mut bytes) => {
            // Reading a tree first keeps the generated code small.
            let tree: ciborium::Value = ciborium::from_reader(&mut bytes).ok()?;
            tree.deserialized().ok().filter(|_| bytes.is_empty())
        }
        _ => None,
    }
}
