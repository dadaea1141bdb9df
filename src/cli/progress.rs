//! The progress bar, and what ends a computation early.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::cluster::exit_with;
use super::signals::was_signalled;
use crate::report::number::grouped;
use crate::{Error, Supervisor, Watcher};

/// A quick answer shows no bar at all.
const FIRST_DRAW: Duration = Duration::from_millis(300);
const REDRAW: Duration = Duration::from_millis(100);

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
        was_signalled() || self.cancelled.load(Ordering::Relaxed) || self.timed_out()
    }
}

impl Supervisor for Progress {
    fn warn(&self, error: &Error) {
        self.clear();
        let _ = writeln!(std::io::stderr(), "warning: {error}");
    }

    fn abort(&self, error: &Error) -> ! {
        self.clear();
        exit_with(error)
    }
}
