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
//!
//! | task | start from |
//! |---|---|
//! | read files, list their parts, and give constants new values | [`ModelFile`], [`PropertyFile`] |
//! | answer many queries, over ranges of constants | [`Experiment`] |
//! | compare simulation with the exact engine | [`Property::validate`] |
//! | keep a scheduler, and use it again | [`SavedScheduler`] |
//! | draw sample paths, or take a path step by step | [`Traces`], [`Stepper`] |
//! | write text, JSON, CSV or a plot | [`report`] |
//! | share work between processes, or resume it | [`Cluster`], [`Checkpoint`] |
//!
//! The library prints nothing. It logs its decisions through `tracing`. The default feature `cli` adds the `refract` program,
//! and with it the feature `plot`.

#![warn(missing_docs)]

mod api;
#[cfg(feature = "cli")]
mod cli;
mod error;
mod exact;
mod interval;
mod method;
mod model;
mod property;
pub mod report;
mod simulate;
mod stats;
mod syntax;
mod watch;

pub use crate::api::{
    Batch, Checkpoint, Choice, ChosenCommand, Cluster, Constant, Deliver, Experiment, Expression, Model, ModelFile,
    Property, PropertyEntry, PropertyFile, Resumption, Source, Step, Stepper, Supervisor, Trace, TraceOptions, Traces,
    Variable, Workers, check_writable, worst_start, write_file,
};
#[cfg(feature = "cli")]
pub use crate::cli::run_command_line;
pub use crate::error::{Error, ErrorKind, Location, Problem, Setting, Spelling};
pub use crate::method::details::{
    CommandBias, Details, Diagnostics, SchedulerKind, SchedulerSummary, SplittingLevel, UniformValue, Way,
};
pub use crate::method::initial::{BlackBox, Profile, ProfileAxis, ProfilePoint, Random, WorstStart};
pub use crate::method::trace::{Earnings, End, PathSearch, PathsFound, Spread, TraceStep};
pub use crate::method::validate::{Comparison, Coverage, Verdict};
pub use crate::method::{Answer, Bound, Guarantee, Method, Options, Outcome, Remark, SavedScheduler, Search};
pub use crate::model::build::{Constants, Outline};
pub use crate::model::{ModelKind, OutOfRange, Type, Value};
pub use crate::watch::Watcher;

/// The result of anything in this library that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;
