//! The results that a checkpoint holds for every later build.
//!
//! The pool's record is replayed through the methods, so only the build that wrote it can read it. These results are kept by
//! their questions instead.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::stored::{Storable, restore, store};
use crate::api::{Batch, Deliver, Model};
use crate::error::{Error, Result};
use crate::report::Question;
use crate::watch::Watcher;

/// A property's position, and the values of its constants as text.
type Key = (usize, BTreeMap<String, String>);

/// Each as `stored` has it.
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

fn decode<T: Storable>(bytes: &[u8], model: &Model) -> Result<T> {
    restore(bytes, model).ok_or_else(|| {
        Error::invalid("the checkpoint's result for this query cannot be read").with_help(super::START_ANEW)
    })
}

impl Finished {
    pub fn new(inherited: Results, own: Option<Results>) -> Self {
        Self { inherited, own: own.map(Mutex::new) }
    }

    pub fn own(&self) -> Option<MutexGuard<'_, Results>> {
        Some(self.own.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Delivers the inherited results of a batch, has `solve` find the others, and keeps those.
    pub fn solve<T: Storable>(
        &self,
        batch: Batch,
        watcher: &dyn Watcher,
        deliver: Deliver<T>,
        solve: impl FnOnce(Batch, Deliver<T>),
    ) {
        let (mut places, mut properties, mut questions) = (Vec::new(), Vec::new(), Vec::new());
        for (place, (property, &question)) in batch.properties.iter().zip(batch.questions).enumerate() {
            match self.inherited.get(&key(question)).map(|bytes| decode(bytes, batch.model)) {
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
                own.insert(key(questions[index]), store(result));
            }
            deliver(places[index], result);
        });
    }
}
