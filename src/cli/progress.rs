//! The progress bar, and Ctrl-C.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::Status;
use crate::report::number::grouped;
use crate::watch::Watcher;

/// A quick answer shows no bar at all.
const FIRST_DRAW: Duration = Duration::from_millis(300);
const REDRAW: Duration = Duration::from_millis(100);

/// Signals this close together are one request: `timeout` and job schedulers signal a process and then its group.
const ECHO: Duration = Duration::from_millis(500);

static FIRST_SIGNAL: OnceLock<Instant> = OnceLock::new();

pub struct Progress {
    /// `None` if standard error is no terminal.
    display: Option<Mutex<Display>>,
    cancelled: AtomicBool,
    deadline: OnceLock<Instant>,
}

struct Display {
    bar: Option<ProgressBar>,
    next_draw: Instant,
}

impl Progress {
    pub fn new() -> Self {
        let display = || Mutex::new(Display { bar: None, next_draw: Instant::now() + FIRST_DRAW });
        Self {
            display: std::io::stderr().is_terminal().then(display),
            cancelled: AtomicBool::new(false),
            deadline: OnceLock::new(),
        }
    }

    /// From now on a first signal asks for the results so far, and a second ends the process.
    pub fn catch_signals(&self) {
        // Without a handler a signal still ends the process, so a failure here is no reason to stop.
        let _ = ctrlc::set_handler(|| {
            if FIRST_SIGNAL.get_or_init(Instant::now).elapsed() > ECHO {
                std::process::exit(Status::Interrupted as i32);
            }
        });
    }

    pub fn signalled(&self) -> bool {
        FIRST_SIGNAL.get().is_some()
    }

    /// Ends the computation as a signal would.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn set_timeout(&self, time: Duration) {
        if let Some(deadline) = Instant::now().checked_add(time) {
            self.deadline.get_or_init(|| deadline);
        }
    }

    pub fn timed_out(&self) -> bool {
        self.deadline.get().is_some_and(|deadline| Instant::now() >= *deadline)
    }

    /// Removes the bar, so that something else can be printed.
    pub fn clear(&self) {
        if let Some(mut display) = self.display.as_ref().and_then(|display| display.lock().ok()) {
            display.bar.take().inspect(|bar| bar.finish_and_clear());
            display.next_draw = Instant::now() + FIRST_DRAW;
        }
    }
}

impl Watcher for Progress {
    fn progress(&self, activity: &str, done: u64, total: Option<u64>, unit: &str) {
        let Some(mut display) = self.display.as_ref().and_then(|display| display.try_lock().ok()) else { return };
        let now = Instant::now();
        if now < display.next_draw {
            return;
        }
        display.next_draw = now + REDRAW;
        let template = if total.is_some() { "{bar:30} {percent:>3}% {wide_msg}" } else { "{spinner} {wide_msg}" };
        let bar = display.bar.get_or_insert_with(ProgressBar::no_length);
        bar.set_style(ProgressStyle::with_template(template).expect("both templates are valid"));
        bar.set_message(format!("{activity}: {} {unit}", grouped(done)));
        bar.update(|state| {
            state.set_len(total.unwrap_or(u64::MAX));
            state.set_pos(done);
        });
    }

    fn interrupted(&self) -> bool {
        self.signalled() || self.cancelled.load(Ordering::Relaxed) || self.timed_out()
    }
}
