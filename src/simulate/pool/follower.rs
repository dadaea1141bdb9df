//! A fold on a rank other than 0. It keeps a stock of block numbers, so that its threads seldom wait for a message.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::link::{Link, Order, Report};
use super::{Call, Claim, Feed, Portable, encode};

/// A stock should last this long. More saves messages, but holds up the merge and so the end of the fold; hence a fold
/// starts with the least, and goes on to a quarter of the time that it has run.
const SUPPLY: Range<Duration> = Duration::from_millis(2)..Duration::from_millis(32);
/// A block that takes this many times as long as a stock should last is not fetched ahead: another rank may be free sooner.
const SLOW_BLOCK: f64 = 8.0;

pub(super) struct Stock<'a> {
    link: &'a Link,
    turn: u64,
    call: &'a Call,
    threads: u32,
    shelf: Mutex<Shelf>,
    restocked: Condvar,
    closed: AtomicBool,
}

#[derive(Default)]
struct Shelf {
    blocks: VecDeque<u64>,
    is_ordered: bool,
    /// Encoded, and not yet sent.
    results: Vec<u8>,
    delivered: u64,
    /// When the first blocks came.
    opened: Option<Instant>,
    waiting_threads: u64,
    /// Summed over the threads.
    time_waited: Duration,
}

/// Runs `worker` on each thread until rank 0 ends the fold, and returns its encoded answer.
pub(super) fn follow(
    link: &Link,
    threads: &rayon::ThreadPool,
    call: &Call,
    worker: &(dyn Fn(&Stock) + Sync),
) -> Vec<u8> {
    if let Some((Order::Answer(_), answer)) = link.next_order(call, Duration::ZERO) {
        return answer;
    }
    let stock = Stock {
        link,
        turn: link.turn(),
        call,
        threads: threads.current_num_threads() as u32,
        shelf: Mutex::default(),
        restocked: Condvar::new(),
        closed: AtomicBool::new(false),
    };
    stock.report(&mut stock.shelf(), stock.threads.into());
    threads.in_place_scope(|scope| {
        loop {
            let order = link.next_order(call, SUPPLY.end);
            let shelf = &mut *stock.shelf();
            match order {
                Some((Order::Run(blocks), _)) => {
                    shelf.blocks.extend(blocks);
                    shelf.is_ordered = false;
                    if shelf.opened.is_none() {
                        shelf.opened = Some(Instant::now());
                        scope.spawn_broadcast(|_, _| worker(&stock));
                    }
                    stock.restocked.notify_all();
                }
                Some((Order::Answer(_), answer)) => {
                    stock.closed.store(true, Ordering::Relaxed);
                    stock.restocked.notify_all();
                    return answer;
                }
                // Results must not wait for the end of a long block.
                None => stock.report(shelf, 0),
            }
        }
    })
}

impl Stock<'_> {
    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends the results so far, and asks for blocks unless some are on their way.
    fn report(&self, shelf: &mut Shelf, wanted: u64) {
        let wanted = if shelf.is_ordered { 0 } else { wanted };
        if wanted > 0 || !shelf.results.is_empty() {
            shelf.is_ordered |= wanted > 0;
            let mut bytes = encode(&Report { turn: self.turn, call: self.call.clone(), wanted });
            bytes.append(&mut shelf.results);
            self.link.send(0, bytes);
        }
    }

    /// The number of blocks to have in stock, at the pace so far.
    fn target(&self, shelf: &Shelf) -> u64 {
        let elapsed = shelf.opened.map_or(Duration::ZERO, |opened| opened.elapsed());
        let busy = elapsed.saturating_sub(shelf.time_waited / self.threads).max(Duration::from_micros(1));
        let blocks = shelf.delivered as f64 * (elapsed / 4).clamp(SUPPLY.start, SUPPLY.end).div_duration_f64(busy);
        if blocks * SLOW_BLOCK < self.threads.into() { 0 } else { blocks.ceil() as u64 }
    }

    fn take(&self, wait: bool) -> Claim {
        let mut shelf = self.shelf();
        while !self.closed.load(Ordering::Relaxed) {
            let (block, target) = (shelf.blocks.pop_front(), self.target(&shelf));
            if let Some(block) = block {
                if !shelf.is_ordered && 2 * (shelf.blocks.len() as u64) < target {
                    self.report(&mut shelf, target);
                }
                return Claim::Block(block);
            }
            let wanted = target + shelf.waiting_threads + 1;
            self.report(&mut shelf, wanted);
            if !wait {
                return Claim::Later;
            }
            let began = Instant::now();
            shelf.waiting_threads += 1;
            shelf = self.restocked.wait(shelf).unwrap_or_else(PoisonError::into_inner);
            shelf.waiting_threads -= 1;
            shelf.time_waited += began.elapsed();
        }
        Claim::Finished
    }
}

impl<T: Portable> Feed<T> for Stock<'_> {
    fn claim(&self, wait: bool) -> Claim {
        self.take(wait)
    }

    fn deliver(&self, block: u64, result: T) {
        let mut encoded = encode(&(block, result));
        let shelf = &mut *self.shelf();
        shelf.results.append(&mut encoded);
        shelf.delivered += 1;
        // With more in stock, the result goes along with the next request.
        if shelf.blocks.is_empty() {
            self.report(shelf, 0);
        }
    }

    fn abandoned(&self) -> bool {
        self.closed.load(Ordering::Relaxed)
    }
}
