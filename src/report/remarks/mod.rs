//! The words of notes and warnings, and the codes by which programs know them. A code never changes its meaning.

mod dispatch;
mod exact;
mod initial;
mod rare;
mod sampling;
mod schedulers;
mod stiff;

use crate::error::{Phrase, Spelling};
use crate::method::Remark;
use crate::method::remark::{Topic, Worded};

fn worded(code: &str, text: impl Into<Phrase>) -> Worded {
    Worded { code: code.to_owned(), text: text.into() }
}

impl Topic {
    pub(crate) fn worded(&self) -> Worded {
        match self {
            Self::Dispatch(remark) => dispatch::word(remark),
            Self::Sampling(remark) => sampling::word(remark),
            Self::Caveat(remark) => exact::word(remark),
            Self::Listing(listing) => exact::list(listing),
            Self::Schedulers(remark) => schedulers::word(remark),
            Self::Rare(remark) => rare::word(remark),
            Self::InitialStates(remark) => initial::word(remark),
            Self::Stiff(remark) => stiff::word(remark),
            Self::Worded(worded) => worded.clone(),
        }
    }
}

impl Remark {
    /// A name for this kind of remark, such as `stopped-early`. The words may change between releases, and the code does not.
    pub fn code(&self) -> String {
        self.topic.worded().code
    }

    /// Its words, with the options that they point to written as a front end has them.
    pub fn spelled(&self, spelling: Spelling) -> String {
        self.topic.worded().text.spelled(spelling)
    }
}

impl std::fmt::Display for Remark {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.topic.worded().text.fmt(f)
    }
}
