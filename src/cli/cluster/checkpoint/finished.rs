//! The results that a checkpoint holds for every later build.
//!
//! The pool's record is replayed through the methods, so only the build that wrote it can read it. These results are kept by
//! their questions instead.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::cli::experiment::{Batch, Deliver};
use crate::error::{Error, Result};
use crate::report::Question;
use crate::simulate::pool::Portable;
use crate::watch::Watcher;

/// A property's position, and the values of its constants as text.
type Key = (usize, BTreeMap<String, String>);

/// Each in postcard. A change to the layout of a result needs a new format of the file, and a migration.
pub type Results = BTreeMap<Key, Vec<u8>>;

#[derive(Default)]
pub struct Finished {
    /// From other builds. These questions are left out of the run, and so of its record.
    pub inherited: Results,
    /// `None` where no checkpoint is written.
    own: Option<Mutex<Results>>,
}

fn key(question: &Question) -> Key {
    (question.position, question.constants.iter().map(|(name, value)| (name.clone(), value.to_string())).collect())
}

fn decode<T: Portable>(bytes: &[u8]) -> Result<T> {
    match postcard::take_from_bytes(bytes) {
        Ok((result, [])) => Ok(result),
        _ => Err(Error::new("the checkpoint's result for this query cannot be read").with_help(super::START_ANEW)),
    }
}

impl Finished {
    pub fn new(inherited: Results, own: Option<Results>) -> Self {
        Self { inherited, own: own.map(Mutex::new) }
    }

    pub fn own(&self) -> Option<MutexGuard<'_, Results>> {
        Some(self.own.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Delivers the inherited results of a batch, has `solve` find the others, and keeps those.
    pub fn solve<T: Portable>(
        &self,
        batch: Batch,
        watcher: &dyn Watcher,
        deliver: Deliver<T>,
        solve: impl FnOnce(Batch, Deliver<T>),
    ) {
        let (mut places, mut properties, mut questions) = (Vec::new(), Vec::new(), Vec::new());
        for (place, (property, &question)) in batch.properties.iter().zip(batch.questions).enumerate() {
            match self.inherited.get(&key(question)).map(|bytes| decode(bytes)) {
                Some(result) => deliver(place, result),
                None => {
                    places.push(place);
                    properties.push(property.clone());
                    questions.push(question);
                }
            }
        }
        solve(Batch { properties: &properties, questions: &questions, ..batch }, &mut |index, result| {
            // What an interrupt leaves is not the result that was asked for.
            if let (Ok(result), Some(mut own), false) = (&result, self.own(), watcher.interrupted()) {
                own.insert(key(questions[index]), postcard::to_stdvec(result).expect("plain data serialises"));
            }
            deliver(places[index], result);
        });
    }
}

#[cfg(test)]
mod tests {
    use serde::Serialize;

    use crate::method::validate::Verdict;
    use crate::method::{Answer, Bound, Detail, Guarantee, Method};
    use crate::model::Value;

    #[track_caller]
    fn assert_numbered<T: Serialize>(variants: &[T]) {
        let numbers = variants.iter().map(|variant| postcard::to_stdvec(variant).unwrap()[0]);
        assert!(numbers.eq(0..variants.len() as u8));
    }

    /// Stored results know a variant by its position, and the fixtures hold only some of them.
    #[test]
    fn variants_keep_their_positions() {
        use Method::*;
        assert_numbered(&[Auto, MonteCarlo, ImportanceSampling, CrossEntropy, Splitting, Exact]);
        assert_numbered(&[Guarantee::Exact, Guarantee::Sound, Guarantee::Asymptotic]);
        assert_numbered(&[Bound::TwoSided, Bound::Lower, Bound::Upper]);
        assert_numbered(&[Verdict::Agree, Verdict::Undecided, Verdict::NotSimulated, Verdict::Disagree]);
        assert_numbered(&[Answer::Number(0.0), Answer::Integer(0), Answer::Truth(true), Answer::Undecided]);
        assert_numbered(&[Value::Bool(true), Value::Int(0), Value::Real(0.0)]);
        let (value, text) = (Detail::Value(Value::Int(0)), Detail::Text(String::new()));
        assert_numbered(&[value, Detail::Count(0), text, Detail::List(Vec::new()), Detail::Record(Vec::new())]);
    }
}
