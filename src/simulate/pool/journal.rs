//! The record of what the pool's calls returned, from which a method that was cut off is replayed.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Call;

const LEAST_BETWEEN_SAVES: Duration = Duration::from_secs(2);
/// A large record or a slow disk is saved less often, so that work goes on for this many times as long as a save takes.
const WORK_PER_SAVE: u32 = 20;

/// Stores a record.
pub trait Keeper: Send + Sync {
    fn save(&self, record: &Record);

    /// Whether the run is being ended from outside. Unlike a time limit, that is no part of the result.
    fn interrupted(&self) -> bool;

    /// Ends the run, because the record is not one of this computation.
    fn reject(&self) -> !;
}

#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    /// The answers to all calls so far, but one for a whole stage that is done.
    finished: Vec<Entry>,
    /// The next block and the state of the fold that comes after those.
    running: Option<Entry>,
    /// How long the stage that is not done has run.
    stage_time: Duration,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    call: Call,
    value: Vec<u8>,
}

pub(super) struct Journal {
    inner: Mutex<JournalState>,
    keeper: Box<dyn Keeper>,
}

struct JournalState {
    record: Record,
    /// The number of entries that this run has replayed or written.
    position: usize,
    stage: Option<OpenStage>,
    is_saved: bool,
    next_save: Instant,
    /// What follows an interrupt is not what an unbroken run would do, and stays out of the record.
    is_suspended: bool,
}

#[derive(Clone, Copy)]
struct OpenStage {
    /// The position after the stage's own entry.
    first_call: usize,
    opened: Instant,
    time_before: Duration,
}

impl Journal {
    pub fn new(record: Record, keeper: Box<dyn Keeper>) -> Self {
        let next_save = Instant::now() + LEAST_BETWEEN_SAVES;
        let inner = JournalState { record, position: 0, stage: None, is_saved: true, next_save, is_suspended: false };
        Self { inner: Mutex::new(inner), keeper }
    }

    /// Locks the record for use; `None` after an interrupt, from when on nothing is recorded.
    fn inner(&self) -> Option<MutexGuard<'_, JournalState>> {
        Some(self.inner.lock().unwrap_or_else(PoisonError::into_inner)).filter(|inner| !inner.is_suspended)
    }

    pub fn interrupted(&self) -> bool {
        self.keeper.interrupted()
    }

    /// The answer to this call, if the record goes that far.
    pub fn recall<T: DeserializeOwned>(&self, call: &Call) -> Option<T> {
        let inner = &mut *self.inner()?;
        let entry = inner.record.finished.get(inner.position)?;
        inner.position += 1;
        Some(self.read(entry, call))
    }

    /// Where the first fold that is not recalled had got to.
    pub fn resume<T: DeserializeOwned>(&self, call: &Call) -> Option<T> {
        self.inner()?.record.running.as_ref().map(|entry| self.read(entry, call))
    }

    fn read<T: DeserializeOwned>(&self, entry: &Entry, call: &Call) -> T {
        match postcard::take_from_bytes(&entry.value) {
            Ok((value, [])) if entry.call == *call => value,
            _ => self.keeper.reject(),
        }
    }

    pub fn append(&self, call: &Call, value: Vec<u8>) {
        let Some(mut inner) = self.inner() else { return };
        inner.record.finished.push(Entry { call: call.clone(), value });
        inner.position += 1;
        inner.set_running(None);
        self.save_if_due(&mut inner);
    }

    /// Notes how far the running fold has got, if a save is due.
    pub fn advance(&self, call: &Call, progress: &dyn Fn() -> Vec<u8>) {
        if let Some(mut inner) = self.inner().filter(|inner| Instant::now() >= inner.next_save) {
            inner.set_running(Some((call, progress())));
            self.save(&mut inner);
        }
    }

    /// Saves the record for the last time, with the progress of the fold that was interrupted, if any.
    pub fn suspend(&self, running: Option<(&Call, Vec<u8>)>) {
        let Some(mut inner) = self.inner() else { return };
        if running.is_some() {
            inner.set_running(running);
        }
        // The keeper may have more to store than the record.
        inner.is_saved = false;
        self.save(&mut inner);
        inner.is_suspended = true;
    }

    /// Begins a `Pool::stage`, right after the entry for its call. Returns how long the stage ran in earlier runs.
    pub fn open_stage(&self) -> Duration {
        let Some(mut inner) = self.inner() else { return Duration::ZERO };
        let time_before = inner.record.stage_time;
        inner.stage = Some(OpenStage { first_call: inner.position, opened: Instant::now(), time_before });
        time_before
    }

    /// Puts the stage's results into its entry, and drops its calls.
    pub fn close_stage(&self, results: Vec<u8>) {
        let Some(mut inner) = self.inner() else { return };
        let OpenStage { first_call, .. } = inner.stage.take().expect("stages do not nest");
        inner.record.finished.truncate(first_call);
        inner.record.finished[first_call - 1].value = results;
        inner.position = first_call;
        inner.set_running(None);
        self.save_if_due(&mut inner);
    }

    fn save_if_due(&self, inner: &mut JournalState) {
        if Instant::now() >= inner.next_save {
            self.save(inner);
        }
    }

    fn save(&self, inner: &mut JournalState) {
        if !std::mem::replace(&mut inner.is_saved, true) {
            let began = Instant::now();
            self.keeper.save(&inner.record);
            inner.next_save = Instant::now() + LEAST_BETWEEN_SAVES.max(began.elapsed() * WORK_PER_SAVE);
        }
    }
}

impl JournalState {
    /// Saves the record if that is due. To be called after every change to it.
    fn set_running(&mut self, running: Option<(&Call, Vec<u8>)>) {
        self.record.running = running.map(|(call, value)| Entry { call: call.clone(), value });
        self.record.stage_time = self.stage.map_or(Duration::ZERO, |stage| stage.time_before + stage.opened.elapsed());
        self.is_saved = false;
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.suspend(None);
    }
}
