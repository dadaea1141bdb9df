//! All that a command takes from the world or gives to it: files, output, the seed and the threads.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::args::flag;
use super::progress::Progress;
use super::{Status, cluster, invalid, signals};
use crate::report::render_error;
use crate::{
    Checkpoint, Cluster, Error, Experiment, ModelFile, Options, PropertyFile, Result, Resumption, SavedScheduler,
    Source, Watcher, Workers,
};

pub struct Session {
    cluster: Cluster,
    progress: Arc<Progress>,
    /// Why standard output takes no more.
    output_failure: OnceLock<io::Error>,
    /// Whether a file is to be written, for which the work goes on when standard output is closed.
    owes_file: AtomicBool,
    /// Files that were read, and must not be written.
    inputs: Mutex<Vec<PathBuf>>,
    /// What standard error has shown, so that a range of constants does not repeat it.
    shown: Mutex<HashSet<String>>,
}

fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failed(message: String) -> Error {
    Error::new(crate::ErrorKind::System, message)
}

impl Session {
    pub fn start(arguments: &[OsString]) -> Self {
        Self {
            cluster: cluster::join(arguments).unwrap_or_default(),
            progress: Progress::new().into(),
            output_failure: OnceLock::new(),
            owes_file: AtomicBool::new(false),
            inputs: Mutex::default(),
            shown: Mutex::default(),
        }
    }

    /// Ends the other ranks.
    pub fn leave(self) {
        self.cluster.leave();
    }

    /// The exit status of a command that ended with `status`.
    pub fn end(&self, status: Status) -> Status {
        self.progress.clear();
        if let Some(cause) = self.output_failure.get().filter(|cause| cause.kind() != ErrorKind::BrokenPipe) {
            self.error(&failed(format!("cannot write the results: {cause}")), None);
            return Status::Invalid;
        }
        if signals::was_signalled() {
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

    pub fn workers(&self, threads: Option<usize>) -> Result<Workers> {
        self.begin_work();
        self.cluster.workers(threads)
    }

    /// Workers that resume from a checkpoint, whose seed may replace that of the options.
    pub fn resume(&self, checkpoint: &Checkpoint, experiment: &Experiment, options: &mut Options) -> Result<Workers> {
        self.begin_work();
        let (workers, resumption) = checkpoint.resume(experiment, options, &self.cluster, self.progress.clone())?;
        let path = checkpoint.path.display();
        match resumption {
            Resumption::New => {}
            Resumption::Resumed => self.remark(&format!("resuming from {path}\n")),
            Resumption::ResultsKept(count) => self.remark(&format!(
                "{path} is from another build of Refract: its finished results ({count}) are kept, and any other begins \
                 again\n"
            )),
        }
        Ok(workers)
    }

    /// From here on there is work to lose, so Ctrl-C asks for the results so far.
    fn begin_work(&self) {
        signals::catch();
        if self.cluster.ranks() == 1 {
            cluster::warning_when_alone().inspect(|warning| self.warn(warning, None));
        }
    }

    pub fn watcher(&self) -> &dyn Watcher {
        &*self.progress
    }

    /// Whether the user has interrupted, or nobody reads the results any more.
    pub fn stopped(&self, workers: &Workers) -> bool {
        workers.interrupted(self.watcher())
    }

    /// Asks now and then whether a long path is to be broken off.
    pub fn flow_after(&self, step: u64, workers: &Workers) -> ControlFlow<()> {
        if step % 1024 == 1023 && self.stopped(workers) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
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

    /// Parses a model, a file of properties and more of them as text, and reports the errors of all together.
    pub fn load(&self, model: &Path, file: Option<&Path>, texts: &[String]) -> Result<(ModelFile, PropertyFile)> {
        let model = self.read_source(model).and_then(|source| ModelFile::parse(&source));
        let file =
            file.map_or_else(|| Ok(PropertyFile::default()), |path| PropertyFile::parse(&self.read_source(path)?));
        let mut errors: Vec<_> = model.as_ref().err().into_iter().chain(file.as_ref().err()).cloned().collect();
        let mut properties = file.unwrap_or_default();
        errors.extend(texts.iter().filter_map(|text| properties.add_text(text).err()));
        Error::all(errors)?;
        Ok((model?, properties))
    }

    fn read_source(&self, path: &Path) -> Result<Source> {
        let name = if path == "-" { "<stdin>".to_owned() } else { path.display().to_string() };
        Ok(Source::new(name, self.read(path, Source::MOST_BYTES)?))
    }

    pub fn read_scheduler(&self, path: Option<&Path>) -> Result<Option<SavedScheduler>> {
        path.map(|path| self.read(path, SavedScheduler::MOST_BYTES).map(SavedScheduler::from_bytes)).transpose()
    }

    /// Rank 0 reads the file, or standard input for `-`, for all.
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
        locked(&self.inputs).extend(path.canonicalize());
        self.cluster.share(|| read().map_err(|cause| failed(format!("cannot read {}: {cause}", path.display()))))
    }

    /// Finds out before the work, and not after it, that a file cannot be written.
    pub fn check_writable(&self, path: &Path) -> Result<()> {
        self.owes_file.store(true, Ordering::Relaxed);
        self.cluster.share(|| match path.canonicalize().is_ok_and(|target| locked(&self.inputs).contains(&target)) {
            true => Err(invalid(format!("cannot write {}: it is one of the input files", path.display()))),
            false => crate::check_writable(path),
        })
    }

    pub fn write_file(&self, path: &Path, contents: &[u8]) -> Result<()> {
        if self.cluster.leads() { crate::write_file(path, contents) } else { Ok(()) }
    }

    /// Whether two paths name one file, which need not exist yet.
    pub fn is_same_file(&self, first: &Path, second: &Path) -> bool {
        let absolute = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        self.cluster.share(|| absolute(first) == absolute(second))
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
            if !self.owes_file.load(Ordering::Relaxed) {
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
        if self.cluster.leads() && (is_read || self.owes_file.load(Ordering::Relaxed)) {
            self.progress.clear();
            let _ = io::stderr().write_all(text.as_bytes());
        }
    }

    /// `subject` names the query concerned. The same warning is shown once.
    pub fn warn(&self, warning: &str, subject: Option<&str>) {
        if locked(&self.shown).insert(warning.to_owned()) {
            self.remark(&format!(
                "warning: {}{warning}\n",
                subject.map(|text| format!("{text}: ")).unwrap_or_default()
            ));
        }
    }

    /// `subject` names the query concerned. The same error is shown once.
    pub fn error(&self, error: &Error, subject: Option<&str>) {
        if locked(&self.shown).insert(error.to_string()) {
            let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
            self.remark(&render_error(&error.spelled(flag), subject, coloured));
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
