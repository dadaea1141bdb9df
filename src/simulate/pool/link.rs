//! What ranks say to one another. Rank 0 leads: the others talk only to it.
//!
//! Every call on the pool is a turn, which ends when rank 0 announces the answer. It never waits for a rank that holds no
//! block, so the others may be some turns behind.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Call, Portable, decode, decode_first, encode};

/// A message from rank 0 to another rank.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    Run(Range<u64>),
    /// The call has ended; its encoded value follows in the same message.
    Answer(Call),
}

/// A message to rank 0. Pairs of a block's number and its result follow.
#[derive(Serialize, Deserialize)]
pub(super) struct Report {
    pub turn: u64,
    pub call: Call,
    /// Blocks asked for. A rank asks again only after it has got some.
    pub wanted: u64,
}

/// What a link asks of whatever carries its messages.
#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
pub(super) enum Outgoing {
    Message {
        to: usize,
        bytes: Arc<Vec<u8>>,
    },
    /// Ends all ranks with this error.
    Failure(String),
    /// Ends all ranks. Only rank 0 says so.
    Close,
}

#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
pub(super) enum Incoming {
    Message {
        from: usize,
        bytes: Vec<u8>,
    },
    /// From a thread of this rank, to end a wait.
    Nudge,
}

/// One rank's connection to the others. Messages from one rank to another keep their order, and sending never waits.
pub struct Link {
    rank: usize,
    ranks: usize,
    outbox: Sender<Outgoing>,
    inbox: Mutex<Receiver<Incoming>>,
    to_inbox: Sender<Incoming>,
    turn: AtomicU64,
}

impl Link {
    /// Also returns the ends that the carrier of the messages holds.
    #[cfg(any(test, feature = "mpi"))]
    pub(super) fn new(rank: usize, ranks: usize) -> (Self, Receiver<Outgoing>, Sender<Incoming>) {
        use std::sync::mpsc::channel;
        let ((outbox, outgoing), (incoming, inbox)) = (channel(), channel());
        let link = Self { rank, ranks, outbox, inbox: inbox.into(), to_inbox: incoming.clone(), turn: 0.into() };
        (link, outgoing, incoming)
    }

    pub fn leads(&self) -> bool {
        self.rank == 0
    }

    pub fn ranks(&self) -> usize {
        self.ranks
    }

    /// Something from outside the program, which rank 0 fetches for all.
    pub fn share<T: Portable>(&self, fetch: impl FnOnce() -> T) -> T {
        if !self.leads() {
            return decode(&self.await_answer(&Call::Input));
        }
        let value = fetch();
        self.announce(&Call::Input, &encode(&value));
        value
    }

    /// Ends all ranks. Of several failures, the first to reach rank 0 is reported.
    pub fn fail(&self, message: &str) -> ! {
        self.post(Outgoing::Failure(format!("rank {}: {message}", self.rank)));
        await_the_end()
    }

    /// On rank 0, ends all ranks, whatever they are doing.
    pub fn close(&self) {
        if self.leads() {
            self.post(Outgoing::Close);
        }
    }

    fn post(&self, outgoing: Outgoing) {
        // The carrier is gone only when all ranks are ending.
        let _ = self.outbox.send(outgoing);
    }

    pub(super) fn send(&self, to: usize, bytes: Vec<u8>) {
        self.post(Outgoing::Message { to, bytes: Arc::new(bytes) });
    }

    pub(super) fn turn(&self) -> u64 {
        self.turn.load(Ordering::Relaxed)
    }

    /// Ends the turn on rank 0.
    pub(super) fn announce(&self, call: &Call, value: &[u8]) {
        let bytes = Arc::new([&encode(&Order::Answer(call.clone())), value].concat());
        (1..self.ranks).for_each(|to| self.post(Outgoing::Message { to, bytes: Arc::clone(&bytes) }));
        self.turn.fetch_add(1, Ordering::Relaxed);
    }

    /// The next message and its sender, unless this time passes or a nudge comes first.
    pub(super) fn receive(&self, patience: Duration) -> Option<(usize, Vec<u8>)> {
        match self.inbox.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(patience) {
            Ok(Incoming::Message { from, bytes }) => Some((from, bytes)),
            Ok(Incoming::Nudge) | Err(_) => None,
        }
    }

    pub(super) fn nudge(&self) {
        self.to_inbox.send(Incoming::Nudge).expect("the link holds its own inbox");
    }

    /// The next order in this turn, and what follows it. An answer ends the turn.
    pub(super) fn next_order(&self, call: &Call, patience: Duration) -> Option<(Order, Vec<u8>)> {
        let (_, bytes) = self.receive(patience)?;
        let (order, rest) = decode_first(&bytes);
        if let Order::Answer(answered) = &order {
            assert_eq!(answered, call, "the ranks are out of step");
            self.turn.fetch_add(1, Ordering::Relaxed);
        }
        Some((order, rest.to_vec()))
    }

    pub(super) fn await_answer(&self, call: &Call) -> Vec<u8> {
        loop {
            if let Some((Order::Answer(_), value)) = self.next_order(call, Duration::MAX) {
                return value;
            }
        }
    }
}

/// Leaves it to another thread to end the process.
fn await_the_end() -> ! {
    loop {
        std::thread::park();
    }
}
