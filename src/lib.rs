//! Refract, a statistical model checker for the PRISM language.
//!
//! Read a [`Model`], ask it for a [`Property`], and check that under some [`Options`]. The [`Outcome`] has the value, its
//! interval, and what that interval guarantees.
//!
//! ```
//! use refract_smc::{Guarantee, Model, Options};
//!
//! let source = "
//!     dtmc
//!     const double p;
//!     module sender
//!         sent : bool;
//!         [] !sent -> p : (sent'=true) + 1-p : true;
//!     endmodule";
//! let model = Model::parse(source, &[("p", "0.5")])?;
//!
//! let mut options = Options::default();
//! options.epsilon = Some(0.005);
//! let outcome = model.property("P=? [ F<=3 sent ]")?.check(&options)?;
//!
//! let (low, high) = outcome.interval.unwrap();
//! assert!(low <= 0.875 && 0.875 <= high);
//! assert_eq!(outcome.guarantee, Guarantee::Sound);
//! # Ok::<(), refract_smc::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
mod cli;
mod error;
mod exact;
mod method;
mod model;
mod property;
mod report;
mod simulate;
mod stats;
mod syntax;
mod watch;

pub use crate::api::{Model, Property};
pub use crate::cli::run_command_line;
pub use crate::error::{Error, ErrorKind, Location, Problem, Setting, Spelling};
pub use crate::method::details::{
    CommandBias, Details, Diagnostics, SchedulerKind, SchedulerSummary, SplittingLevel, UniformValue, Way,
};
pub use crate::method::initial::{BlackBox, Random, WorstStart, worst_start};
pub use crate::method::{Answer, Bound, Guarantee, Method, Options, Outcome, Remark, Search};
pub use crate::model::{ModelKind, Type, Value};
pub use crate::watch::Watcher;
