//! Checkpoint files: a signature line, the format's version in one byte, `Contents` in postcard, and a checksum.

mod finished;
mod format1;
mod header;
mod stored;

use std::borrow::Cow;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use self::finished::{Finished, Results};
use self::header::Header;
pub use self::stored::Storable;
use super::exit_with;
use crate::cli::args::Check;
use crate::cli::progress::Progress;
use crate::cli::session::{Session, draft_beside, resolved};
use crate::error::{Error, Result};
use crate::method::Options;
use crate::simulate::pool::{Keeper, Pool, Record};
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

/// The pool for `check`, or for `validate` with its `--repeat`, and the results that are at hand. A seed that was not given
/// comes from the checkpoint.
pub fn resume(
    session: &Session,
    arguments: &Check,
    repeat: Option<u64>,
    options: &mut Options,
) -> Result<(Pool, Arc<Finished>)> {
    let Some(path) = &arguments.checkpoint else { return Ok((session.pool(options.threads)?, Arc::default())) };
    session.check_writable(path)?;
    let mut opened = None;
    let (seed, inherited) = session.cluster.share(|| -> Result<_> {
        let header = Header::of(&session.cluster, arguments, repeat, options);
        let (file, _) = opened.insert(open(session, arguments, path, header)?);
        Ok((file.header.seed, file.finished.inherited.clone()))
    })?;
    options.seed = seed;
    let pool = session.pool(options.threads)?;
    Ok(match opened {
        Some((file, record)) => {
            let finished = Arc::clone(&file.finished);
            (pool.recorded(record, Box::new(file)), finished)
        }
        None => (pool, Arc::new(Finished::new(inherited, None))),
    })
}

/// Reads the checkpoint, or writes a first one.
fn open(session: &Session, arguments: &Check, path: &Path, header: Header) -> Result<(File, Record)> {
    let unusable = |cause: &str| refusal(path, cause).with_help(START_ANEW);
    let absolute = |path: &Path| std::path::absolute(resolved(path)).ok();
    let mut outputs = arguments.save_scheduler.iter().chain(arguments.plot.as_ref().map(|plot| &plot.path));
    if outputs.any(|output| absolute(output) == absolute(path)) {
        return Err(refusal(path, "it is also one of the output files"));
    }
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(refusal(path, "it is not a regular file"));
    }
    let bytes = match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
        read => read.map_err(|cause| refusal(path, &cause.to_string()))?,
    };
    let (progress, finished) =
        (Arc::clone(&session.progress), Arc::new(Finished::new(Results::new(), Some(Results::new()))));
    let mut file = File { path: path.to_owned(), header, finished, progress, is_failing: AtomicBool::new(false) };
    if bytes.is_empty() {
        file.write(&Record::default()).map_err(|cause| refusal(path, &cause.to_string()))?;
        return Ok((file, Record::default()));
    }
    let found = parse(&bytes).map_err(|cause| unusable(&cause))?;
    file.header.seed = arguments.seed.unwrap_or(found.header.seed);
    if let Some(difference) = found.header.difference_from(&file.header) {
        return Err(unusable(&difference));
    }
    let (mut inherited, mut own) = (found.inherited.into_owned(), found.own.into_owned());
    let record = if found.build == BUILD {
        session.remark(&format!("resuming from {}\n", path.display()));
        postcard::from_bytes(&found.record).map_err(|_| unusable(DAMAGED))?
    } else {
        inherited.append(&mut own);
        session.remark(&format!(
            "{} is from another build of Refract: its finished results ({}) are kept, and any other begins again\n",
            path.display(),
            inherited.len()
        ));
        Record::default()
    };
    file.finished = Arc::new(Finished::new(inherited, Some(own)));
    Ok((file, record))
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

/// FNV-1a. Files hold it, so it must not change as the standard library's hash may.
pub fn digest(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}

struct File {
    path: PathBuf,
    header: Header,
    finished: Arc<Finished>,
    progress: Arc<Progress>,
    is_failing: AtomicBool,
}

impl File {
    /// The new file is on the disk before it takes the old one's name, so even a crash of the machine leaves a whole one.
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
        let target = resolved(&self.path);
        let mut draft = draft_beside(&target)?;
        for part in [SIGNATURE, &[FORMAT], &body, &digest(&body).to_le_bytes()] {
            draft.as_file_mut().write_all(part)?;
        }
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|failure| failure.error)
    }
}

impl Keeper for File {
    /// A full disk is no reason to give up the work, and the next save may succeed.
    fn save(&self, record: &Record) {
        let written = self.write(record);
        if let (false, Err(cause)) = (self.is_failing.swap(written.is_err(), Ordering::Relaxed), written) {
            self.progress.clear();
            let _ = writeln!(io::stderr(), "warning: cannot update the checkpoint {}: {cause}", self.path.display());
        }
    }

    fn interrupted(&self) -> bool {
        self.progress.interrupted()
    }

    fn reject(&self) -> ! {
        self.progress.clear();
        exit_with(&refusal(&self.path, "it records another computation").with_help(START_ANEW))
    }
}
