//! Work that several processes share, over MPI.

use std::sync::Arc;
use std::thread::JoinHandle;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Workers;
use crate::error::{Error, Result};
use crate::simulate::pool::Link;

/// This process's place among those that `mpirun` or `srun` has started. By default it is alone.
///
/// Every process, or rank, must make the same calls in the same order, and gets the same results. Only rank 0 should read and
/// write files.
#[derive(Default)]
pub struct Cluster {
    ranks: Option<Ranks>,
}

#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
struct Ranks {
    link: Arc<Link>,
    /// This rank's share of the cores that it may run on.
    threads: usize,
    carrier: JoinHandle<()>,
}

impl Cluster {
    /// Connects to the other ranks; `None` if MPI knows of none, or the feature `mpi` is off. All must give the same `job`.
    ///
    /// From then on a failure or a panic on any rank ends them all: rank 0 calls `abort` with the cause, from any thread.
    pub fn join<J: Serialize + DeserializeOwned + Send + Clone + PartialEq>(
        job: J,
        abort: fn(&Error) -> !,
    ) -> Option<Self> {
        let ranks = connect(abort)?;
        let job = (env!("CARGO_PKG_VERSION").to_owned(), job);
        if ranks.link.share(|| job.clone()) != job {
            ranks.link.fail("its arguments or its version of Refract differ from those of rank 0");
        }
        Some(Self { ranks: Some(ranks) })
    }

    /// Ends all ranks. On another rank than 0 this waits for that, and does not return.
    pub fn leave(self) {
        if let Some(Ranks { link, carrier, .. }) = self.ranks {
            link.close();
            carrier.join().expect("a panic ends the process");
        }
    }

    /// The number of processes, this one included.
    pub fn ranks(&self) -> usize {
        self.ranks.as_ref().map_or(1, |ranks| ranks.link.ranks())
    }

    /// Whether this process is rank 0.
    pub fn leads(&self) -> bool {
        self.ranks.as_ref().is_none_or(|ranks| ranks.link.leads())
    }

    /// What `fetch` gives on rank 0.
    pub fn share<T: Serialize + DeserializeOwned + Send>(&self, fetch: impl FnOnce() -> T) -> T {
        match &self.ranks {
            Some(ranks) => ranks.link.share(fetch),
            None => fetch(),
        }
    }

    /// Starts this many threads on this rank, or its share of the cores, to work with those of the other ranks.
    ///
    /// # Errors
    ///
    /// If they cannot be started.
    pub fn workers(&self, threads: Option<usize>) -> Result<Workers> {
        let Some(ranks) = &self.ranks else { return Workers::new(threads) };
        let own =
            Workers::new(threads.or(Some(ranks.threads))).unwrap_or_else(|error| ranks.link.fail(error.message()));
        Ok(Workers { pool: own.pool.linked(Arc::clone(&ranks.link)), ..own })
    }
}

#[cfg(not(feature = "mpi"))]
fn connect(_abort: fn(&Error) -> !) -> Option<Ranks> {
    None
}

/// `None` if MPI knows of no other rank.
#[cfg(feature = "mpi")]
fn connect(abort: fn(&Error) -> !) -> Option<Ranks> {
    const CARRIER: &str = "mpi";
    let (joined, joining) = std::sync::mpsc::channel();
    let carry = move || {
        let mut follows = false;
        let ended = crate::simulate::pool::mpi::carry(|link, sharing| {
            follows = !link.leads();
            joined.send((Arc::new(link), sharing)).expect("`connect` waits for this");
        });
        match ended {
            Err(error) => abort(&error),
            // The launcher then reports the status of rank 0.
            Ok(()) if follows => std::process::exit(0),
            Ok(()) => {}
        }
    };
    let carrier = std::thread::Builder::new().name(CARRIER.to_owned()).spawn(carry);
    let carrier = carrier.unwrap_or_else(|cause| abort(&Error::system(format!("cannot start a thread: {cause}"))));
    let (link, sharing) = joining.recv().ok()?;
    let failing = Arc::clone(&link);
    std::panic::set_hook(Box::new(move |panic| match std::thread::current().name() {
        Some(CARRIER) => abort(&Error::system(format!("MPI failed: {panic}").replace('\n', " "))),
        _ => failing.fail(&format!("Refract {panic}").replace('\n', " ")),
    }));
    let threads = std::thread::available_parallelism().map_or(1, |cores| (cores.get() / sharing).max(1));
    Some(Ranks { link, threads, carrier })
}
