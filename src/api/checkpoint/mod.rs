//! Checkpoint files: a signature line, the format's version in one byte, `Contents` in postcard, and a checksum.

mod finished;
mod format1;
mod header;
mod stored;

use std::borrow::Cow;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

pub(super) use self::finished::Finished;
use self::finished::Results;
use self::header::Header;
pub(super) use self::stored::Storable;
use super::files::{digest, replace};
use super::{Cluster, Experiment, Workers};
use crate::error::{Error, Result};
use crate::method::Options;
use crate::simulate::pool::{Keeper, Record};
use crate::watch::Watcher;

const SIGNATURE: &[u8] = b"refract checkpoint\n";
const FORMAT: u8 = 2;
const DAMAGED: &str = "it is damaged";
const START_ANEW: &str = "remove it or name another file, to start anew";

const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("REFRACT_SOURCE_DIGEST"));

#[derive(Serialize, Deserialize)]
struct Contents<'a> {
    header: Header,
    /// What wrote `own` and `record`.
    build: Cow<'a, str>,
    inherited: Cow<'a, Results>,
    own: Cow<'a, Results>,
    /// The pool's `Record` in postcard.
    record: Vec<u8>,
}

/// A file that keeps the progress of one experiment, so that a later run can go on from there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The file. It is made if it does not exist, and is updated every few seconds.
    pub path: PathBuf,
    /// For [`Experiment::validate`], its number of seeds; `None` for [`Experiment::check`].
    pub repeat: Option<u64>,
    /// Whether the seed of the run that wrote the file replaces that of the options.
    pub adopts_seed: bool,
}

/// What a checkpoint held when it was opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Resumption {
    /// Nothing: the run starts anew.
    New,
    /// The work of an earlier run, which goes on where that stopped.
    Resumed,
    /// The work of another build of Refract. Its finished results, this many, are kept, and any other begins again.
    ResultsKept(usize),
}

/// Watches a run that keeps a checkpoint, and hears of that file's troubles. It must also be the watcher of that run.
pub trait Supervisor: Watcher + Send {
    /// The file could not be updated. The work goes on, and a later update may succeed.
    fn warn(&self, error: &Error);

    /// The record in the file has turned out to be that of another computation, so the run cannot go on.
    fn abort(&self, error: &Error) -> !;
}

impl Checkpoint {
    /// For [`Experiment::check`], with the seed of the options.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), repeat: None, adopts_seed: false }
    }

    /// Starts workers that resume from the file and keep it up to date. They are for one run of this experiment, with these
    /// options. Only rank 0 touches the file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read or written, is damaged, or belongs to another computation.
    pub fn resume(
        &self,
        experiment: &Experiment,
        options: &mut Options,
        cluster: &Cluster,
        supervisor: Arc<dyn Supervisor>,
    ) -> Result<(Workers, Resumption)> {
        let mut opened = None;
        let (seed, inherited, resumption) = cluster.share(|| -> Result<_> {
            let (file, record, resumption) = self.open(Header::of(experiment, self.repeat, options), supervisor)?;
            let (file, _) = opened.insert((file, record));
            Ok((file.header.seed, file.finished.inherited.clone(), resumption))
        })?;
        options.seed = seed;
        let Workers { pool, .. } = cluster.workers(options.threads)?;
        let workers = match opened {
            Some((file, record)) => {
                Workers { finished: Arc::clone(&file.finished), pool: pool.recorded(record, Box::new(file)) }
            }
            None => Workers { pool, finished: Arc::new(Finished::new(inherited, None)) },
        };
        Ok((workers, resumption))
    }

    /// Reads the checkpoint, or writes a first one.
    fn open(&self, header: Header, supervisor: Arc<dyn Supervisor>) -> Result<(File, Record, Resumption)> {
        let path = &*self.path;
        let unusable = |cause: &str| refusal(path, cause).with_help(START_ANEW);
        let inaccessible = |cause: io::Error| Error::system(refusal(path, &cause.to_string()).message());
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(refusal(path, "it is not a regular file"));
        }
        let bytes = match fs::read(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.map_err(inaccessible)?,
        };
        let finished = Arc::new(Finished::new(Results::new(), Some(Results::new())));
        let mut file = File { path: path.to_owned(), header, finished, supervisor, is_failing: AtomicBool::new(false) };
        if bytes.is_empty() {
            file.write(&Record::default()).map_err(inaccessible)?;
            return Ok((file, Record::default(), Resumption::New));
        }
        let found = parse(&bytes).map_err(|cause| unusable(&cause))?;
        if self.adopts_seed {
            file.header.seed = found.header.seed;
        }
        if let Some(difference) = found.header.difference_from(&file.header) {
            return Err(unusable(&difference));
        }
        let (mut inherited, mut own) = (found.inherited.into_owned(), found.own.into_owned());
        let (record, resumption) = if found.build == BUILD {
            (postcard::from_bytes(&found.record).map_err(|_| unusable(DAMAGED))?, Resumption::Resumed)
        } else {
            inherited.append(&mut own);
            (Record::default(), Resumption::ResultsKept(inherited.len()))
        };
        file.finished = Arc::new(Finished::new(inherited, Some(own)));
        Ok((file, record, resumption))
    }
}

fn refusal(path: &Path, cause: &str) -> Error {
    Error::invalid(format!("cannot use {} as the checkpoint: {cause}", path.display()))
}

fn parse(bytes: &[u8]) -> Result<Contents<'static>, String> {
    let rest = bytes.strip_prefix(SIGNATURE).ok_or("it is another kind of file")?;
    let (&format, rest) = rest.split_first().ok_or(DAMAGED)?;
    if !(1..=FORMAT).contains(&format) {
        return Err(format!("it has format {format}, but this Refract reads up to {FORMAT}"));
    }
    let (body, _) = rest.split_last_chunk().filter(|(body, sum)| **sum == digest(body).to_le_bytes()).ok_or(DAMAGED)?;
    let mut contents: Contents = postcard::from_bytes(body).map_err(|_| DAMAGED)?;
    if format == 1 {
        let results = contents.inherited.to_mut().values_mut().chain(contents.own.to_mut().values_mut());
        results.for_each(|result| result.insert(0, stored::FORMAT_1));
    }
    Ok(contents)
}

struct File {
    path: PathBuf,
    header: Header,
    finished: Arc<Finished>,
    supervisor: Arc<dyn Supervisor>,
    is_failing: AtomicBool,
}

impl File {
    fn write(&self, record: &Record) -> io::Result<()> {
        let own = self.finished.own().expect("the rank that writes keeps its results");
        let contents = Contents {
            header: self.header,
            build: BUILD.into(),
            inherited: Cow::Borrowed(&self.finished.inherited),
            own: Cow::Borrowed(&own),
            record: postcard::to_stdvec(record).expect("plain data serialises"),
        };
        let body = postcard::to_stdvec(&contents).expect("plain data serialises");
        replace(&self.path, &[SIGNATURE, &[FORMAT], &body, &digest(&body).to_le_bytes()].concat())
    }
}

impl Keeper for File {
    /// A full disk is no reason to give up the work, and the next save may succeed.
    fn save(&self, record: &Record) {
        let written = self.write(record);
        if let (false, Err(cause)) = (self.is_failing.swap(written.is_err(), Ordering::Relaxed), written) {
            self.supervisor
                .warn(&Error::system(format!("cannot update the checkpoint {}: {cause}", self.path.display())));
        }
    }

    fn interrupted(&self) -> bool {
        self.supervisor.interrupted()
    }

    fn reject(&self) -> ! {
        self.supervisor.abort(&refusal(&self.path, "it records another computation").with_help(START_ANEW))
    }
}
