//! The methods, and the one place that picks among them.

mod bias;
pub mod details;
mod dispatch;
mod ensemble;
pub mod initial;
pub mod monte_carlo;
mod options;
mod outcome;
pub mod rare;
pub mod remark;
mod saved;
pub mod schedulers;
mod stiff;
mod task;
pub mod trace;
pub mod validate;

pub use self::details::Details;
pub use self::dispatch::answer;
pub use self::options::{Method, Options, Search};
pub use self::outcome::{Answer, Bound, Guarantee, Outcome};
pub use self::remark::Remark;
pub use self::saved::SavedScheduler;
pub use self::task::{Guidance, Task};
