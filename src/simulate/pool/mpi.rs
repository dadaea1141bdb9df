//! Carries a link's messages over MPI, on a thread that makes all MPI calls.
//!
//! MPI's blocking calls spin on a core that the workers need. So this thread polls, and sleeps between polls for longer as
//! nothing happens.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, MatchedReceiveVec, Source};
use mpi::{Rank, Tag, Threading};

use super::link::{Incoming, Link, Outgoing};
use crate::error::{Error, Result};

const SHORTEST_SLEEP: Duration = Duration::from_micros(100);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);
/// MPI counts bytes in 32 bits, so a long message goes in pieces.
const PIECE_BYTES: usize = 1 << 20;

const PIECE: Tag = 0;
const LAST_PIECE: Tag = 1;
const FAILURE: Tag = 2;
/// The last thing that rank 0 sends to another rank, and that rank's reply.
const FAREWELL: Tag = 3;

/// Joins the other ranks, and carries messages until all have ended; `Err` if one of them failed, on rank 0.
///
/// `joined` gets the link, and the number of ranks that run on this one's cores, itself included. It is not called if this is
/// the only rank.
pub fn carry(joined: impl FnOnce(Link, usize)) -> Result<()> {
    let (universe, threading) =
        mpi::initialize_with_threading(Threading::Funneled).ok_or_else(|| Error::system("MPI is already in use"))?;
    if threading < Threading::Funneled {
        return Err(Error::system("this MPI library does not allow threads"));
    }
    let world = universe.world();
    let (rank, ranks) = (world.rank() as usize, world.size() as usize);
    if ranks == 1 {
        return Ok(());
    }
    let (link, outgoing, incoming) = Link::new(rank, ranks);
    joined(link, ranks_on_these_cores(&world));
    let mut carrier = Carrier {
        world: &world,
        incoming,
        unfinished: vec![Vec::new(); ranks],
        farewells_due: if rank == 0 { ranks - 1 } else { 1 },
        failure: None,
        last_traffic: Instant::now(),
    };
    carrier.run(&outgoing);
    carrier.failure.map_or(Ok(()), |message| Err(Error::system(message)))
}

/// Ranks that a launcher has bound to different cores do not compete. Only Linux tells which those are.
fn ranks_on_these_cores(world: &SimpleCommunicator) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let cores = status.lines().find(|line| line.starts_with("Cpus_allowed:"));
    let place = BuildHasherDefault::<DefaultHasher>::new().hash_one((mpi::environment::processor_name().ok(), cores));
    let mut places = vec![0u64; world.size() as usize];
    world.all_gather_into(&place, &mut places[..]);
    places.into_iter().filter(|&other| other == place).count()
}

struct Carrier<'a> {
    world: &'a SimpleCommunicator,
    incoming: Sender<Incoming>,
    /// By rank, the pieces so far of its next message.
    unfinished: Vec<Vec<u8>>,
    farewells_due: usize,
    failure: Option<String>,
    last_traffic: Instant,
}

impl Carrier<'_> {
    fn run(&mut self, outgoing: &Receiver<Outgoing>) {
        let leads = self.world.rank() == 0;
        let mut is_closed = false;
        while !is_closed && self.failure.is_none() && self.farewells_due > 0 {
            let mut parcels = Vec::new();
            for item in outgoing.recv_timeout(self.sleep()).into_iter().chain(outgoing.try_iter()) {
                match item {
                    Outgoing::Message { to, bytes } => parcels.push((to as Rank, LAST_PIECE, bytes)),
                    Outgoing::Failure(message) if leads => _ = self.failure.get_or_insert(message),
                    Outgoing::Failure(message) => parcels.push((0, FAILURE, Arc::new(message.into_bytes()))),
                    Outgoing::Close => is_closed = true,
                }
            }
            self.send(&parcels);
            self.receive();
        }
        // MPI may be left only when nothing is under way.
        let partners = if leads { 1..self.world.size() } else { 0..1 };
        self.send(&partners.map(|to| (to, FAREWELL, Arc::new(vec![0]))).collect::<Vec<_>>());
        while self.farewells_due > 0 {
            std::thread::sleep(self.sleep());
            self.receive();
        }
    }

    fn sleep(&self) -> Duration {
        (self.last_traffic.elapsed() / 2).clamp(SHORTEST_SLEEP, LONGEST_SLEEP)
    }

    /// Goes on receiving while it waits, as the other side may be sending too.
    fn send(&mut self, parcels: &[(Rank, Tag, Arc<Vec<u8>>)]) {
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (to, tag, bytes) in parcels {
                let mut pieces = bytes.chunks(PIECE_BYTES).peekable();
                while let Some(piece) = pieces.next() {
                    let tag = if pieces.peek().is_some() { PIECE } else { *tag };
                    requests.push(self.world.process_at_rank(*to).immediate_send_with_tag(scope, piece, tag));
                }
                self.last_traffic = Instant::now();
            }
            loop {
                requests = requests.into_iter().filter_map(|request| request.test().err()).collect();
                if requests.is_empty() {
                    return;
                }
                self.receive();
                std::thread::sleep(SHORTEST_SLEEP);
            }
        });
    }

    /// Takes what has come, but not so much that sending has to wait long.
    fn receive(&mut self) {
        let world = self.world;
        // A probe that finds nothing may be the one that makes MPI fetch a message.
        let probe = || world.any_process().immediate_matched_probe();
        for found in std::iter::from_fn(|| probe().or_else(probe)).take(self.unfinished.len()) {
            let (mut piece, status) = found.matched_receive_vec::<u8>();
            let from = status.source_rank() as usize;
            self.last_traffic = Instant::now();
            self.unfinished[from].append(&mut piece);
            if status.tag() == PIECE {
                continue;
            }
            let bytes = std::mem::take(&mut self.unfinished[from]);
            match status.tag() {
                FAILURE => _ = self.failure.get_or_insert_with(|| String::from_utf8_lossy(&bytes).into_owned()),
                FAREWELL => self.farewells_due -= 1,
                _ => _ = self.incoming.send(Incoming::Message { from, bytes }),
            }
        }
    }
}
