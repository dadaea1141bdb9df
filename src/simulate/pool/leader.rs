//! Rank 0's side of a fold: its threads work, while the calling thread hands blocks to the other ranks.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::link::{Link, Order, Report};
use super::{Call, decode_first, encode};

/// How long rank 0 waits for a message before it checks the time limit again.
const PATIENCE: Duration = Duration::from_millis(20);
/// The same while a rank waits for blocks, which it can get once the merge has caught up.
const PATIENCE_WHEN_FULL: Duration = Duration::from_millis(2);

/// A queue, as other ranks use it.
pub(super) trait RemoteQueue {
    /// At most this many blocks, if any are free now.
    fn grant(&self, wanted: u64) -> Option<Range<u64>>;

    /// Takes encoded pairs of a block's number and its result.
    fn accept(&self, results: &[u8]);

    fn is_over(&self) -> bool;
}

/// Runs `serve` on each thread, and returns when the fold is over.
pub(super) fn lead(
    link: Option<&Link>,
    threads: &rayon::ThreadPool,
    call: &Call,
    queue: &dyn RemoteQueue,
    serve: &(dyn Fn() + Sync),
) {
    let Some(link) = link else { return drop(threads.broadcast(|_| serve())) };
    threads.in_place_scope(|scope| {
        scope.spawn_broadcast(|_, _| {
            serve();
            link.nudge();
        });
        let mut asking = VecDeque::new();
        while !queue.is_over() {
            if let Some((rank, bytes)) = link.receive(if asking.is_empty() { PATIENCE } else { PATIENCE_WHEN_FULL }) {
                let (report, results): (Report, _) = decode_first(&bytes);
                if report.turn == link.turn() {
                    assert_eq!(report.call, *call, "the ranks are out of step");
                    queue.accept(results);
                    asking.extend((report.wanted > 0).then_some((rank, report.wanted)));
                }
            }
            while let Some(&(rank, wanted)) = asking.front()
                && let Some(blocks) = queue.grant(wanted)
            {
                link.send(rank, encode(&Order::Run(blocks)));
                asking.pop_front();
            }
        }
    });
}
