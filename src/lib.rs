//! Refract, a statistical model checker for the PRISM language.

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

pub use crate::cli::run_command_line;
pub use crate::error::Error;
pub use crate::method::initial::{BlackBox, Random, WorstStart, worst_start};
pub use crate::method::{Answer, Bound, Guarantee, Method, Options, Outcome, Search};
pub use crate::watch::Watcher;
