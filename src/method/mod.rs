//! The methods, and the one place that picks among them.

mod dispatch;
pub mod initial;
pub mod monte_carlo;
mod options;
mod outcome;
pub mod rare;
pub mod schedulers;
mod task;
pub mod trace;
pub mod validate;

pub use self::dispatch::answer;
pub use self::options::{Method, Options, Search};
pub(crate) use self::outcome::Detail;
pub use self::outcome::{Answer, Bound, Guarantee, Outcome};
pub use self::task::{Guidance, Task};
