//! A small vector machine that knows nothing of models. A graph of operations on columns, with one value for each lane,
//! is lowered to a program that runs each operation over its whole column, without branches.

#![expect(unsafe_code, reason = "loops are picked by the CPU's features, and address columns without bounds checks")]

mod algebra;
mod frame;
mod graph;
mod kernels;
mod loops;
mod order;
mod program;

pub use self::frame::{Frame, Preset};
pub use self::graph::{Dataflow, Node, Op, Width};
pub use self::kernels::PCG_MULTIPLIER;
pub use self::loops::{InstructionSet, vectorised};
pub use self::program::{HostCall, Program};

/// Paths that run side by side.
pub const LANES: usize = CHUNKS * CHUNK;

/// Lanes whose masks fill one word. Chunks beyond the last lane in use are skipped.
pub const CHUNK: usize = 64;
const CHUNKS: usize = 8;
