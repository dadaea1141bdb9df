use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::link::{Incoming, Outgoing};
use super::*;
use crate::watch::Watcher;

/// Counts the blocks that have run, and interrupts after so many.
struct Fuse {
    blocks_run: AtomicU64,
    most: u64,
}

impl Fuse {
    fn new(most: u64) -> Arc<Self> {
        Arc::new(Self { blocks_run: AtomicU64::new(0), most })
    }

    fn blocks_run(&self) -> u64 {
        self.blocks_run.load(Ordering::Relaxed)
    }
}

impl Watcher for Fuse {
    fn interrupted(&self) -> bool {
        self.blocks_run() >= self.most
    }
}

/// Uses every kind of call, in two stages of 50 blocks. Each value depends on all before it, and on their order.
fn method(pool: &Pool, fuse: &Fuse, block_time: Duration) -> Vec<u64> {
    let limit = Limit::new(fuse, None);
    let hash = |blocks: Range<u64>, last: u64, start: u64| {
        let work = |block, _: &dyn Fn() -> bool| {
            std::thread::sleep(block_time);
            fuse.blocks_run.fetch_add(1, Ordering::Relaxed);
            Some(block)
        };
        let merge = |hash: &mut u64, block: u64| {
            *hash = hash.wrapping_mul(31).wrapping_add(block);
            if block == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        pool.fold(blocks, limit, work, start, merge).0
    };
    let mut results = Vec::new();
    for stage in 1..=2 {
        pool.stage(&mut |result| results.push(result), |_, report| {
            let counted = hash(0..20, u64::MAX, stage);
            report(counted);
            let nested = pool.once(|| hash(0..10, u64::MAX, counted));
            if !pool.reached(limit) {
                report(hash(5..u64::MAX, 24, nested));
            }
        });
    }
    results
}

fn unbroken() -> Vec<u64> {
    method(&Pool::new(Some(1)).unwrap(), &Fuse::new(u64::MAX), Duration::ZERO)
}

struct Memory(Arc<Mutex<Vec<u8>>>, Arc<Fuse>);

impl Keeper for Memory {
    fn save(&self, record: &Record) {
        *self.0.lock().unwrap() = encode(record);
    }

    fn interrupted(&self) -> bool {
        self.1.interrupted()
    }

    fn reject(&self) -> ! {
        panic!("rejected")
    }
}

fn blank() -> Arc<Mutex<Vec<u8>>> {
    Arc::new(Mutex::new(encode(&Record::default())))
}

fn recorded(saved: &Arc<Mutex<Vec<u8>>>, fuse: &Arc<Fuse>) -> Pool {
    let record = decode(&saved.lock().unwrap());
    Pool::new(Some(1)).unwrap().recorded(record, Box::new(Memory(Arc::clone(saved), Arc::clone(fuse))))
}

/// Runs the method on ranks that are threads. Returns each rank's results, and the number of blocks that it ran.
fn on_ranks(leader: Pool, fuse: &Arc<Fuse>, followers: usize) -> Vec<(Vec<u64>, u64)> {
    let others = (0..followers).map(|_| (Pool::new(Some(2)).unwrap(), Fuse::new(u64::MAX)));
    let (links, ends): (Vec<_>, Vec<_>) = (0..=followers)
        .map(|rank| Link::new(rank, followers + 1))
        .map(|(link, outgoing, incoming)| (link, (outgoing, incoming)))
        .unzip();
    let (outboxes, inboxes): (Vec<_>, Vec<_>) = ends.into_iter().unzip();
    std::thread::scope(|scope| {
        for (from, outbox) in outboxes.into_iter().enumerate() {
            let inboxes = &inboxes;
            scope.spawn(move || {
                while let Ok(Outgoing::Message { to, bytes }) = outbox.recv() {
                    let _ = inboxes[to].send(Incoming::Message { from, bytes: bytes.to_vec() });
                }
            });
        }
        let start = |((pool, fuse), link): ((Pool, Arc<Fuse>), Link)| {
            scope.spawn(move || (method(&pool.linked(link.into()), &fuse, Duration::from_millis(3)), fuse.blocks_run()))
        };
        let ranks: Vec<_> = [(leader, Arc::clone(fuse))].into_iter().chain(others).zip(links).map(start).collect();
        ranks.into_iter().map(|rank| rank.join().unwrap()).collect()
    })
}

#[test]
fn ranks_share_the_blocks_and_all_get_the_result() {
    let ranks = on_ranks(Pool::new(Some(1)).unwrap(), &Fuse::new(u64::MAX), 3);
    assert!(ranks.iter().all(|(results, _)| *results == unbroken()));
    assert!(ranks[1..].iter().any(|(_, blocks_run)| *blocks_run > 0));
}

#[test]
fn a_run_resumes_from_an_interrupt_at_any_block() {
    for most in 0..=100 {
        let (saved, first, second) = (blank(), Fuse::new(most), Fuse::new(u64::MAX));
        method(&recorded(&saved, &first), &first, Duration::ZERO);
        assert_eq!(method(&recorded(&saved, &second), &second, Duration::ZERO), unbroken(), "after {most} blocks");
        // Only the blocks of an interrupted `once` are run again.
        let repeated = if (21..=30).contains(&(most % 50)) { most % 50 - 20 } else { 0 };
        assert_eq!(first.blocks_run() + second.blocks_run(), 100 + repeated, "after {most} blocks");
    }
}

#[test]
fn an_interrupt_stops_all_ranks_alike_and_other_ranks_resume() {
    let (saved, first, second) = (blank(), Fuse::new(2), Fuse::new(u64::MAX));
    let stopped = on_ranks(recorded(&saved, &first), &first, 1);
    assert_eq!(stopped[0].0, stopped[1].0);
    assert_ne!(stopped[0].0, unbroken());
    assert!(on_ranks(recorded(&saved, &second), &second, 2).iter().all(|(results, _)| *results == unbroken()));
}

#[test]
fn a_finished_stage_keeps_only_its_results() {
    let (saved, fuse) = (blank(), Fuse::new(u64::MAX));
    let run = || {
        let (pool, mut results) = (recorded(&saved, &fuse), Vec::new());
        pool.stage(&mut |sum| results.push(sum), |_, report| {
            report(pool.once(|| vec![1u32; 5000]).iter().sum::<u32>())
        });
        results
    };
    assert_eq!([run(), run()], [[5000]; 2]);
    assert!(saved.lock().unwrap().len() < 20);
}

#[test]
fn a_fold_that_ran_out_of_time_stays_ended() {
    let (saved, fuse) = (blank(), Fuse::new(u64::MAX));
    let ending = |time| {
        let limit = Limit::new(&(), time);
        recorded(&saved, &fuse).fold(0..9, limit, |_, _| Some(()), (), |(), ()| ControlFlow::Continue(())).1
    };
    assert_eq!([ending(Some(Duration::ZERO)), ending(None)], [Ending::Stopped; 2]);
}

#[test]
#[should_panic = "rejected"]
fn the_record_of_other_calls_is_rejected() {
    let (saved, fuse) = (blank(), Fuse::new(u64::MAX));
    recorded(&saved, &fuse).once(|| true);
    recorded(&saved, &fuse).reached(Limit::new(&(), None));
}
