//! The IR compiled to engines; blocks of paths; threads and ranks.

mod compile;
mod engine;
mod gauge;
mod job;
mod lanes;
pub mod lookahead;
mod machine;
mod paths;
pub mod pool;
pub mod probe;
mod simulator;
mod snapshot;
mod sparse;
#[cfg(test)]
mod tests;

pub use self::engine::skips_self_loops;
pub use self::gauge::{Gauge, MonitorDistance, MonitorDistances};
pub use self::job::{Bias, Choices, Job, Launch, Start, Stream, StreamId, Tallies};
pub use self::lanes::vectorised;
pub use self::paths::{BranchTally, Effort, Paths, Reading};
pub use self::simulator::{BlockSize, Run, Runner, Sampled, Simulator};
pub use self::snapshot::Snapshot;
