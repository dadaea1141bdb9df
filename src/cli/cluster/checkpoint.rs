//! Checkpoint files: a signature line, the format's version in one byte, a `Header` and the pool's record in postcard, and
//! a checksum of those two.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::{Cluster, exit_with};
use crate::cli::args::Check;
use crate::cli::progress::Progress;
use crate::cli::session::{Session, draft_beside, resolved};
use crate::error::{Error, Result};
use crate::method::Options;
use crate::simulate::pool::{Keeper, Pool, Record};
use crate::watch::Watcher;

const SIGNATURE: &[u8] = b"refract checkpoint\n";
const FORMAT: u8 = 1;
const START_ANEW: &str = "remove it or name another file, to start anew";

/// What a record is the record of. All but the first and the last are digests.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Header {
    /// A record is replayed through the methods, so it fits only the version of them that wrote it.
    program: String,
    model: u64,
    queries: u64,
    constants: u64,
    options: u64,
    seed: u64,
}

/// The pool for `check`, or for `validate` with its `--repeat`. A seed that was not given comes from the checkpoint.
pub fn resumable_pool(
    session: &Session,
    arguments: &Check,
    repeat: Option<u64>,
    options: &mut Options,
) -> Result<Pool> {
    let Some(path) = &arguments.checkpoint else { return session.pool(options.threads) };
    session.check_writable(path)?;
    let mut opened = None;
    options.seed = session.cluster.share(|| {
        let header = Header::of(&session.cluster, arguments, repeat, options);
        open(session, arguments, path, header).map(|(file, record)| opened.insert((file, record)).0.header.seed)
    })?;
    let pool = session.pool(options.threads)?;
    Ok(match opened {
        Some((file, record)) => pool.recorded(record, Box::new(file)),
        None => pool,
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
    let progress = Arc::clone(&session.progress);
    let mut file = File { path: path.to_owned(), header, progress, is_failing: AtomicBool::new(false) };
    if bytes.is_empty() {
        file.write(&Record::default()).map_err(|cause| refusal(path, &cause.to_string()))?;
        return Ok((file, Record::default()));
    }
    let (found, record) = parse(&bytes).map_err(|cause| unusable(&cause))?;
    file.header.seed = arguments.seed.unwrap_or(found.seed);
    if let Some(difference) = found.difference_from(&file.header) {
        return Err(unusable(&difference));
    }
    session.remark(&format!("resuming from {}\n", path.display()));
    Ok((file, record))
}

fn refusal(path: &Path, cause: &str) -> Error {
    Error::new(format!("cannot use {} as the checkpoint: {cause}", path.display()))
}

fn parse(bytes: &[u8]) -> Result<(Header, Record), String> {
    const DAMAGED: &str = "it is damaged";
    let rest = bytes.strip_prefix(SIGNATURE).ok_or("it is another kind of file")?;
    let (&format, rest) = rest.split_first().ok_or(DAMAGED)?;
    if format != FORMAT {
        return Err(format!("it has format {format}, but this Refract reads {FORMAT}"));
    }
    let (body, _) = rest.split_last_chunk().filter(|(body, sum)| **sum == digest(body).to_le_bytes()).ok_or(DAMAGED)?;
    postcard::from_bytes(body).map_err(|_| DAMAGED.to_owned())
}

/// FNV-1a. Files hold it, so it must not change as the standard library's hash may.
pub fn digest(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}

impl Header {
    /// Leaves out what no result depends on: the threads, the format, and the names of files.
    fn of(cluster: &Cluster, arguments: &Check, repeat: Option<u64>, options: &Options) -> Self {
        let contents = |path: Option<&PathBuf>| path.map(|path| cluster.digests.borrow()[path]);
        let of = |parts: &dyn std::fmt::Debug| digest(format!("{parts:?}").as_bytes());
        let plain = Options { seed: 0, threads: None, ..options.clone() };
        Self {
            program: env!("CARGO_PKG_VERSION").to_owned(),
            model: of(&contents(Some(&arguments.model.path))),
            queries: of(&(contents(arguments.properties.as_ref()), &arguments.property, &arguments.select)),
            constants: of(&arguments.model.constants),
            options: of(&(plain, repeat, &arguments.bias, &arguments.score, contents(arguments.scheduler.as_ref()))),
            seed: options.seed,
        }
    }

    fn difference_from(&self, wanted: &Self) -> Option<String> {
        let differences = [
            (self.program != wanted.program, format!("by Refract {}, and this is {}", self.program, wanted.program)),
            (self.model != wanted.model, "for another model".to_owned()),
            (self.queries != wanted.queries, "for other queries".to_owned()),
            (self.constants != wanted.constants, "for other constants".to_owned()),
            (self.options != wanted.options, "with other options".to_owned()),
            (self.seed != wanted.seed, format!("with another seed, {}", self.seed)),
        ];
        differences.into_iter().find(|(differs, _)| *differs).map(|(_, how)| format!("it was written {how}"))
    }
}

struct File {
    path: PathBuf,
    header: Header,
    progress: Arc<Progress>,
    is_failing: AtomicBool,
}

impl File {
    /// The new file is on the disk before it takes the old one's name, so even a crash of the machine leaves a whole one.
    fn write(&self, record: &Record) -> io::Result<()> {
        let body = postcard::to_stdvec(&(&self.header, record)).expect("plain data serialises");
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
        exit_with(&refusal(&self.path, "it was written by another build of Refract").with_help(START_ANEW))
    }
}
