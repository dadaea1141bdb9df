//! The integration tests, as one binary so that they link once.

mod auto;
mod cli;
mod cluster;
mod common;
mod dialects;
mod differential;
mod engines;
mod estimates;
mod exact;
mod initial;
mod language;
mod layers;
mod library;
#[cfg(unix)]
mod manual;
mod rare;
mod schedulers;
mod stiff;
