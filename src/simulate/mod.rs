//! The IR compiled to engines; blocks of paths; threads and ranks.

mod job;
mod paths;
pub mod pool;
mod simulator;

pub use self::job::{Bias, Choices, Job, Launch, Start, Stream, StreamId, Tallies};
pub use self::paths::{BranchTally, Effort, Paths, Reading, Snapshot};
pub use self::simulator::{BlockSize, Run, Runner, Sampled, Simulator};
