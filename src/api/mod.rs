//! The public library: all that a user can do. Its values own what they need, and it prints nothing.

mod checkpoint;
mod cluster;
mod constants;
mod experiment;
mod files;
mod model;
mod property;
mod stack;
mod stepper;
mod traces;
mod workers;

pub use self::checkpoint::{Checkpoint, Resumption, Supervisor};
pub use self::cluster::Cluster;
pub use self::experiment::{Batch, Deliver, Experiment};
pub use self::files::{Source, check_writable, write_file};
pub use self::model::{Constant, Model, ModelFile, Variable};
pub use self::property::{Expression, Property, PropertyEntry, PropertyFile};
pub use self::stepper::{Choice, ChosenCommand, Step, Stepper};
pub use self::traces::{Trace, TraceOptions, Traces};
pub use self::workers::{Workers, worst_start};
