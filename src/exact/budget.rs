//! How large a state space may grow.

use super::memory::available_memory;
use crate::error::{Error, Result, Setting, phrase};

pub const DEFAULT_MAX_STATES: u64 = 10_000_000;
const TRANSITIONS_PER_STATE: u64 = 12;
/// Indices have 32 bits, and collapsing end components adds some rows.
const MOST_INDICES: u64 = u32::MAX as u64 / 2;

/// Bytes for each part of a state space, with all that a solution holds beside it at its peak.
const STATE_BYTES: u64 = 160;
const ROW_BYTES: u64 = 48;
const TRANSITION_BYTES: u64 = 32;

pub struct Budget {
    pub states: u64,
    transitions: u64,
    bytes: u64,
}

/// How far an exploration has come.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub states: u64,
    pub rows: u64,
    pub transitions: u64,
    /// Transitions that are about to be added.
    pub pending: u64,
    /// Packed states, and whatever else is held.
    pub bytes: u64,
}

impl Budget {
    pub fn new(max_states: Option<u64>) -> Self {
        let states = max_states.unwrap_or(DEFAULT_MAX_STATES).min(MOST_INDICES);
        let transitions = (states.max(DEFAULT_MAX_STATES) * TRANSITIONS_PER_STATE).min(MOST_INDICES);
        Self { states, transitions, bytes: available_memory().unwrap_or(u64::MAX) }
    }

    pub fn within(self, bytes: u64) -> Self {
        Self { bytes: self.bytes.min(bytes), ..self }
    }

    /// What takes a fraction of a second.
    pub fn small(self) -> Self {
        Self { states: self.states.min(100_000), transitions: self.transitions.min(2_000_000), ..self }
    }

    /// How many states fit, if each takes this many bytes of its own.
    pub fn room_for_states(&self, bytes_each: u64) -> u64 {
        self.states.min(self.bytes / (STATE_BYTES + bytes_each))
    }

    #[inline]
    pub fn check(&self, usage: Usage) -> Result<()> {
        let transitions = usage.transitions.saturating_add(usage.pending);
        let bytes =
            || usage.bytes + usage.states * STATE_BYTES + usage.rows * ROW_BYTES + transitions * TRANSITION_BYTES;
        let cause = if usage.states > self.states {
            format!("has more than {} states, the exact engine's limit", self.states)
        } else if transitions > self.transitions {
            format!("has more than {} transitions, the exact engine's limit", self.transitions)
        } else if bytes() > self.bytes {
            format!("needs more than the {} MB of memory that are free", self.bytes >> 20)
        } else {
            return Ok(());
        };
        Err(too_large(&format!("{cause}; it stopped at {} states and {} transitions", usage.states, usage.transitions)))
    }
}

pub fn too_large(cause: &str) -> Error {
    Error::too_large(format!("the state space {cause}")).with_help(phrase!(
        "use simulation, which needs no state space, or smaller constants, or raise ",
        Setting::MaxStates
    ))
}
