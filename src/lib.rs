//! Refract, a statistical model checker for the PRISM language.

mod error;
mod model;
mod property;
mod syntax;
mod watch;

pub use crate::error::Error;
pub use crate::watch::Watcher;
