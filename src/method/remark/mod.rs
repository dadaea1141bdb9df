//! Notes and warnings about a result, as values. `report::remarks` words them, and gives each its code.

mod dispatch;
mod initial;
mod rare;
mod sampling;
mod schedulers;
mod stiff;

use serde::{Deserialize, Serialize};

pub use self::dispatch::{Difficulty, Dispatch, Obstacle};
pub use self::initial::{InitialSearch, InitialStates};
pub use self::rare::*;
pub use self::sampling::*;
pub use self::schedulers::*;
pub use self::stiff::Stiff;
use crate::error::Phrase;
use crate::exact::{Caveat, Listing};

/// A note on how a result was found, or a warning: a reason to doubt it, or a way in which it is less than was asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    pub(crate) is_warning: bool,
    pub(crate) topic: Topic,
}

impl Remark {
    pub(crate) fn note(topic: impl Into<Topic>) -> Self {
        Self { is_warning: false, topic: topic.into() }
    }

    pub(crate) fn warning(topic: impl Into<Topic>) -> Self {
        Self { is_warning: true, topic: topic.into() }
    }

    /// False for a note.
    pub fn is_warning(&self) -> bool {
        self.is_warning
    }
}

macro_rules! topics {
    ($($area:ident),+) => {
        /// What a remark says, by the part of the library that made it.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Topic {
            $($area($area),)+
        }

        $(impl From<$area> for Topic {
            fn from(remark: $area) -> Self {
                Self::$area(remark)
            }
        })+
    };
}

topics!(Dispatch, Sampling, Caveat, Schedulers, Rare, InitialStates, Worded, Listing, Stiff);

/// A remark in words. Files keep remarks so, because a later release may not have the value that they came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Worded {
    pub(crate) code: String,
    pub(crate) text: Phrase,
}
