//! A first signal asks for the results so far, and a second ends the process.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::sleep;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::Status;

/// Signals this close together are one request: `timeout` and job schedulers signal a process and then its group.
const ECHO: Duration = Duration::from_millis(500);

static SIGNALLED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

pub fn catch() {
    SIGNALLED.get_or_init(|| {
        let [signalled, is_impatient] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        for signal in [SIGINT, SIGTERM].into_iter().chain(hang_up()) {
            // Without a handler a signal still ends the process, so a failure here is no reason to stop.
            let _ =
                flag::register_conditional_shutdown(signal, Status::Interrupted as c_int, Arc::clone(&is_impatient));
            let _ = flag::register(signal, Arc::clone(&signalled));
        }
        let _ = std::thread::Builder::new().spawn(move || {
            while !was_signalled() {
                sleep(ECHO / 10);
            }
            sleep(ECHO);
            is_impatient.store(true, Ordering::Relaxed);
        });
        signalled
    });
}

pub fn was_signalled() -> bool {
    SIGNALLED.get().is_some_and(|signalled| signalled.load(Ordering::Relaxed))
}

/// SIGHUP, unless `nohup` has had it ignored. Where the system does not tell, it is left as it is.
#[cfg(unix)]
fn hang_up() -> Option<c_int> {
    use signal_hook::consts::SIGHUP;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored =
        u128::from_str_radix(status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?.trim(), 16).ok()?;
    (ignored >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
}

#[cfg(not(unix))]
fn hang_up() -> Option<c_int> {
    None
}
