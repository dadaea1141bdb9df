//! Texts to read, and files that are replaced in one step.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use crate::error::{self, Error, Result};
use crate::method::SavedScheduler;
use crate::syntax::decode;

/// The text of a model or of properties, with the name that errors show for it.
#[derive(Clone, Debug)]
pub struct Source {
    pub(super) text: Arc<error::Source>,
    /// Of the bytes that it was made from.
    pub(super) digest: u64,
}

impl Source {
    /// The most bytes that [`read`](Self::read) takes.
    pub const MOST_BYTES: u64 = 256 << 20;

    /// From a string, or from the bytes of a file in any common encoding.
    pub fn new(name: impl Into<String>, contents: impl AsRef<[u8]>) -> Self {
        let bytes = contents.as_ref();
        Self { text: error::Source::new(name, decode(bytes)), digest: digest(bytes) }
    }

    /// Reads a file in any common encoding.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is too large.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self::new(path.display().to_string(), read(path, Self::MOST_BYTES)?))
    }

    /// The text to parse. A stray zero byte gets an error at its place, but a binary file would give pages of those.
    pub(super) fn checked(&self) -> Result<Arc<error::Source>> {
        if self.text.text.trim_end_matches('\0').matches('\0').nth(8).is_some() {
            return Err(Error::invalid(format!("{} is not a text file", self.text.name)));
        }
        Ok(Arc::clone(&self.text))
    }
}

impl SavedScheduler {
    /// The most bytes that [`read`](Self::read) takes.
    pub const MOST_BYTES: u64 = 4 << 30;

    /// Reads a scheduler file. Its contents are checked when it is used with a model.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is too large.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        read(path.as_ref(), Self::MOST_BYTES).map(Self::from_bytes)
    }

    /// Writes a scheduler file, as [`write_file`] does.
    ///
    /// # Errors
    ///
    /// If it cannot be written.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), self.as_bytes())
    }
}

fn read(path: &Path, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(most + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 <= most => Ok(bytes),
        Ok(_) => Err(Error::too_large(format!("{} is larger than the limit of {} MiB", path.display(), most >> 20))),
        Err(cause) => Err(Error::system(format!("cannot read {}: {cause}", path.display()))),
    }
}

/// Finds out before the work, and not after it, that [`write_file`] would fail.
///
/// # Errors
///
/// If the path is a folder, or no file can be made beside it.
pub fn check_writable(path: &Path) -> Result<()> {
    let target = resolved(path);
    let checked = match () {
        () if target.is_dir() => Err(ErrorKind::IsADirectory.into()),
        () if is_stream(&target) => Ok(()),
        () => draft_beside(&target).map(drop),
    };
    checked.map_err(|cause| cannot_write(path, &cause))
}

/// Replaces a file in one step, so that no reader sees half of it, even after a crash of the machine. A link is followed, and a
/// pipe or a device is written to.
///
/// # Errors
///
/// If it cannot be written. An earlier file is then left as it was.
pub fn write_file(path: &Path, contents: &[u8]) -> Result<()> {
    replace(path, contents).map_err(|cause| cannot_write(path, &cause))
}

pub(super) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let target = resolved(path);
    if is_stream(&target) {
        return fs::write(&target, contents);
    }
    let mut draft = draft_beside(&target)?;
    draft.write_all(contents)?;
    if let Ok(old) = target.metadata() {
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(&target).map(drop).map_err(|failure| failure.error)
}

fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| !file.is_file())
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, and not private as a temporary one would be.
    tempfile::Builder::new().prefix(".refract").make_in(folder, |draft| File::create_new(draft))
}

fn cannot_write(path: &Path, cause: &io::Error) -> Error {
    Error::system(format!("cannot write {}: {cause}", path.display()))
}

/// FNV-1a. Checkpoints hold it, so it must not change as the standard library's hash may.
pub(super) fn digest(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
