//! Runs under `mpirun` or `srun`: every rank follows the same command, and rank 0 alone deals with the world.

mod checkpoint;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

pub use self::checkpoint::{Storable, resume};
use super::Status;
use crate::error::{Error, Result};
use crate::report::error::render;
use crate::simulate::pool::{Link, Pool, Portable};

/// Where launchers put the number of processes. `mpirun` may itself use `srun`, so Slurm comes last.
const SIZE_VARIABLES: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// This process's place among the ranks. On its own, it is rank 0.
pub struct Cluster {
    ranks: Option<Ranks>,
    /// Of the files that were read.
    digests: RefCell<HashMap<PathBuf, u64>>,
}

#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
struct Ranks {
    link: Arc<Link>,
    /// This rank's share of the cores that it may run on.
    threads: usize,
    carrier: JoinHandle<()>,
}

impl Cluster {
    /// Joins the other ranks, if a launcher has started any.
    pub fn join(arguments: &[OsString]) -> Self {
        let size = SIZE_VARIABLES.iter().find_map(|name| std::env::var(name).ok()?.parse::<usize>().ok());
        let is_launched = size.map_or_else(|| std::env::var_os("PMIX_RANK").is_some(), |size| size > 1);
        let ranks = is_launched.then(connect).flatten();
        if let Some(Ranks { link, .. }) = &ranks {
            let command = (env!("CARGO_PKG_VERSION").to_owned(), arguments.iter().skip(1).cloned().collect::<Vec<_>>());
            if link.share(|| command.clone()) != command {
                link.fail("its arguments or its version of Refract differ from those of rank 0");
            }
        } else if let Some(size @ 2..) = size {
            let cause = match cfg!(feature = "mpi") {
                true => "MPI has not connected them; try mpirun, or srun --mpi=pmix",
                false => "this Refract was built without MPI; build it with --features mpi",
            };
            eprintln!("warning: each of the {size} processes is repeating the same work, because {cause}");
        }
        Self { ranks, digests: RefCell::default() }
    }

    /// Ends all ranks. On another rank than 0 this waits for that, and does not return.
    pub fn leave(self) {
        if let Some(Ranks { link, carrier, .. }) = self.ranks {
            link.close();
            carrier.join().expect("a panic ends the process");
        }
    }

    /// Whether this process is the one that prints and writes.
    pub fn leads(&self) -> bool {
        self.ranks.as_ref().is_none_or(|ranks| ranks.link.leads())
    }

    /// What `fetch` gives on rank 0.
    pub fn share<T: Portable>(&self, fetch: impl FnOnce() -> T) -> T {
        match &self.ranks {
            Some(ranks) => ranks.link.share(fetch),
            None => fetch(),
        }
    }

    /// What `read` finds in a file on rank 0.
    pub fn share_file(&self, path: &Path, read: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let bytes = self.share(read)?;
        self.digests.borrow_mut().insert(path.to_owned(), checkpoint::digest(&bytes));
        Ok(bytes)
    }

    /// Starts this rank's threads.
    pub fn pool(&self, threads: Option<usize>) -> Result<Pool> {
        let Some(ranks) = &self.ranks else { return Pool::new(threads) };
        let pool = Pool::new(threads.or(Some(ranks.threads))).unwrap_or_else(|error| ranks.link.fail(error.message()));
        Ok(pool.linked(Arc::clone(&ranks.link)))
    }
}

/// For an error that cannot be returned, as it comes on another thread or in the middle of a method.
fn exit_with(error: &Error) -> ! {
    eprint!("{}", render(error, None, false));
    std::process::exit(Status::Invalid as i32)
}

#[cfg(not(feature = "mpi"))]
fn connect() -> Option<Ranks> {
    None
}

/// `None` if MPI knows of no other rank.
#[cfg(feature = "mpi")]
fn connect() -> Option<Ranks> {
    const CARRIER: &str = "mpi";
    let (joined, joining) = std::sync::mpsc::channel();
    let carry = move || {
        let mut follows = false;
        let ended = crate::simulate::pool::mpi::carry(|link, sharing| {
            follows = !link.leads();
            joined.send((Arc::new(link), sharing)).expect("the session waits for this");
        });
        match ended {
            Err(error) => exit_with(&error),
            // The launcher then reports the status of rank 0.
            Ok(()) if follows => std::process::exit(0),
            Ok(()) => {}
        }
    };
    let carrier = std::thread::Builder::new().name(CARRIER.to_owned()).spawn(carry);
    let carrier = carrier.unwrap_or_else(|cause| exit_with(&Error::invalid(format!("cannot start a thread: {cause}"))));
    let (link, sharing) = joining.recv().ok()?;
    let failing = Arc::clone(&link);
    std::panic::set_hook(Box::new(move |panic| match std::thread::current().name() {
        Some(CARRIER) => exit_with(&Error::invalid(format!("MPI failed: {panic}").replace('\n', " "))),
        _ => failing.fail(&format!("Refract {panic}").replace('\n', " ")),
    }));
    let threads = std::thread::available_parallelism().map_or(1, |cores| (cores.get() / sharing).max(1));
    Some(Ranks { link, threads, carrier })
}
