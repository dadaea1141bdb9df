//! All that a command takes from the world or gives to it: files, output, the seed and the threads.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tempfile::NamedTempFile;

use super::Status;
use super::args::flag;
use super::cluster::Cluster;
use super::progress::Progress;
use crate::error::{Error, Result, Source};
use crate::report::error::render;
use crate::simulate::pool::Pool;
use crate::syntax::decode;
use crate::watch::{Limit, Watcher};

const MOST_TEXT_BYTES: u64 = 256 << 20;
const MOST_DATA_BYTES: u64 = 4 << 30;

pub struct Session {
    pub cluster: Cluster,
    pub progress: Arc<Progress>,
    /// Why standard output takes no more.
    output_failure: OnceCell<io::Error>,
    /// Whether a file is to be written, for which the work goes on when standard output is closed.
    owes_file: Cell<bool>,
    /// Files that were read, and must not be written.
    inputs: RefCell<Vec<PathBuf>>,
    /// What standard error has shown, so that a range of constants does not repeat it.
    shown: RefCell<HashSet<String>>,
}

impl Session {
    pub fn start(arguments: &[OsString]) -> Self {
        Self {
            cluster: Cluster::join(arguments),
            progress: Progress::new().into(),
            output_failure: OnceCell::new(),
            owes_file: Cell::new(false),
            inputs: RefCell::default(),
            shown: RefCell::default(),
        }
    }

    /// The exit status of a command that ended with `status`.
    pub fn end(&self, status: Status) -> Status {
        self.progress.clear();
        if let Some(cause) = self.output_failure.get().filter(|cause| cause.kind() != ErrorKind::BrokenPipe) {
            self.error(&Error::invalid(format!("cannot write the results: {cause}")), None);
            return Status::Invalid;
        }
        if self.progress.signalled() {
            self.remark("interrupted: these are the results so far\n");
            return Status::Interrupted;
        }
        status
    }

    /// Shows the library's log on standard error.
    pub fn log_decisions(&self) {
        if self.cluster.leads() {
            let log = tracing_subscriber::fmt().with_writer(io::stderr).with_target(false).with_level(false);
            // A program that embeds the command line may have a subscriber of its own, which then gets the log.
            let _ = tracing::subscriber::set_global_default(
                log.with_timer(tracing_subscriber::fmt::time::uptime()).finish(),
            );
        }
    }

    /// A random seed stays below 2^53, which every JSON reader keeps exact.
    pub fn seed(&self, given: Option<u64>) -> u64 {
        given.unwrap_or_else(|| self.cluster.share(|| RandomState::new().hash_one(0) >> 32))
    }

    /// Starts the threads. From here on there is work to lose, so Ctrl-C asks for the results so far.
    pub fn pool(&self, threads: Option<usize>) -> Result<Pool> {
        self.progress.catch_signals();
        self.cluster.pool(threads)
    }

    pub fn watcher(&self) -> &dyn Watcher {
        &*self.progress
    }

    /// Whether the user has interrupted, or nobody reads the results any more.
    pub fn stopped(&self, pool: &Pool) -> bool {
        pool.reached(Limit::new(self.watcher(), None))
    }

    /// Stops the computation after this time from now.
    pub fn set_timeout(&self, time: Duration) {
        self.progress.set_timeout(time);
    }

    /// Stops the computation now.
    pub fn cancel(&self) {
        self.progress.cancel();
    }

    pub fn timed_out(&self) -> bool {
        self.progress.timed_out()
    }

    pub fn exists(&self, path: &Path) -> bool {
        self.cluster.share(|| path.exists())
    }

    pub fn read_source(&self, path: &Path) -> Result<Arc<Source>> {
        let name = if path == "-" { "<stdin>".to_owned() } else { path.display().to_string() };
        let text = decode(&self.read(path, MOST_TEXT_BYTES)?);
        // A stray zero byte gets an error at its place, but a binary file would give pages of those.
        if text.trim_end_matches('\0').matches('\0').nth(8).is_some() {
            return Err(Error::invalid(format!("{name} is not a text file")));
        }
        Ok(Source::new(name, text))
    }

    pub fn read_data(&self, path: &Path) -> Result<Vec<u8>> {
        self.read(path, MOST_DATA_BYTES)
    }

    fn read(&self, path: &Path, most: u64) -> Result<Vec<u8>> {
        let too_large = || io::Error::other(format!("it is larger than the limit of {} MiB", most >> 20));
        let read = || {
            if fs::metadata(path).is_ok_and(|file| file.len() > most) {
                return Err(too_large());
            }
            let reader: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
            let mut bytes = Vec::new();
            if reader.take(most + 1).read_to_end(&mut bytes)? as u64 > most { Err(too_large()) } else { Ok(bytes) }
        };
        self.inputs.borrow_mut().extend(path.canonicalize());
        let cannot_read = |cause| Error::invalid(format!("cannot read {}: {cause}", path.display()));
        self.cluster.share_file(path, || read().map_err(cannot_read))
    }

    /// Finds out before the work, and not after it, that a file cannot be written.
    pub fn check_writable(&self, path: &Path) -> Result<()> {
        self.owes_file.set(true);
        let target = resolved(path);
        let check = || {
            if self.inputs.borrow().contains(&target) {
                Err(io::Error::other("it is one of the input files"))
            } else if target.is_dir() {
                Err(ErrorKind::IsADirectory.into())
            } else if is_stream(&target) {
                Ok(())
            } else {
                draft_beside(&target).map(drop)
            }
        };
        self.cluster.share(|| check().map_err(|cause| cannot_write(path, &cause)))
    }

    /// Replaces a file in one step, so that no reader sees half of it.
    pub fn write_file(&self, path: &Path, contents: &[u8]) -> Result<()> {
        if !self.cluster.leads() {
            return Ok(());
        }
        let target = resolved(path);
        let replace = || {
            let mut draft = draft_beside(&target)?;
            draft.write_all(contents)?;
            if let Ok(old) = target.metadata() {
                draft.as_file().set_permissions(old.permissions())?;
            }
            draft.persist(&target).map(drop).map_err(|failure| failure.error)
        };
        if is_stream(&target) { fs::write(&target, contents) } else { replace() }
            .map_err(|cause| cannot_write(path, &cause))
    }

    /// Writes to standard output at once. If that fails, the computation is stopped, unless a file is to be written.
    pub fn print(&self, text: &str) {
        if text.is_empty() || !self.cluster.leads() || self.output_failure.get().is_some() {
            return;
        }
        self.progress.clear();
        let mut output = io::stdout().lock();
        if let Err(cause) = output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
            self.output_failure.get_or_init(|| cause);
            if !self.owes_file.get() {
                self.progress.cancel();
            }
        }
    }

    /// For many small pieces of output.
    pub fn buffer(&self) -> Buffer<'_> {
        Buffer { session: self, text: String::new() }
    }

    /// Writes to standard error, where a failure has nowhere to be reported.
    pub fn remark(&self, text: &str) {
        let is_read = self.output_failure.get().is_none_or(|cause| cause.kind() != ErrorKind::BrokenPipe);
        if self.cluster.leads() && (is_read || self.owes_file.get()) {
            self.progress.clear();
            let _ = io::stderr().write_all(text.as_bytes());
        }
    }

    /// `subject` names the query concerned. The same warning is shown once.
    pub fn warn(&self, warning: &str, subject: Option<&str>) {
        if self.shown.borrow_mut().insert(warning.to_owned()) {
            self.remark(&format!(
                "warning: {}{warning}\n",
                subject.map(|text| format!("{text}: ")).unwrap_or_default()
            ));
        }
    }

    /// `subject` names the query concerned. The same error is shown once.
    pub fn error(&self, error: &Error, subject: Option<&str>) {
        if self.shown.borrow_mut().insert(error.to_string()) {
            let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
            self.remark(&render(&error.spelled(flag), subject, coloured));
        }
    }

    /// Prints what clap has to say: help, the version, or what is wrong with the arguments.
    pub fn usage(&self, message: &clap::Error) -> Status {
        let _ = self.cluster.leads().then(|| message.print());
        if message.use_stderr() { Status::WrongArguments } else { Status::Answered }
    }
}

/// Prints in large pieces, and the rest when it is dropped.
pub struct Buffer<'a> {
    session: &'a Session,
    text: String,
}

impl Buffer<'_> {
    pub fn print(&mut self, text: &str) {
        self.text += text;
        if self.text.len() > 1 << 14 {
            self.session.print(&std::mem::take(&mut self.text));
        }
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        self.session.print(&self.text);
    }
}

/// Follows links, so that writing replaces what they point to.
pub fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// A pipe or a device is written to, and not replaced.
fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| !file.is_file())
}

pub fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, and not private as a temporary one would be.
    tempfile::Builder::new().prefix(".refract").make_in(folder, |draft| File::create_new(draft))
}

fn cannot_write(path: &Path, cause: &io::Error) -> Error {
    Error::invalid(format!("cannot write {}: {cause}", path.display()))
}
