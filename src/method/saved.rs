//! A scheduler as users hold it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The contents of a scheduler file. It fits only the model, with the constants, that it was found for. It is cheap to clone.
///
/// [`Outcome::scheduler`](crate::Outcome::scheduler) gives one, [`Options::scheduler`](crate::Options::scheduler) evaluates
/// one, and a [`Stepper`](crate::Stepper) asks one for its choices.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedScheduler(Arc<[u8]>);

impl SavedScheduler {
    /// The contents are checked when the scheduler is used with a model.
    pub fn from_bytes(contents: impl Into<Arc<[u8]>>) -> Self {
        Self(contents.into())
    }

    /// What a scheduler file holds.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl std::fmt::Debug for SavedScheduler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "SavedScheduler({} bytes)", self.0.len())
    }
}
