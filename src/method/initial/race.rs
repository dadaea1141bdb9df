//! Successive halving: every round gives the field an equal budget, and keeps its better half.

use super::probe::{Batch, Fidelity, Prober, Score};
use crate::error::Result;

/// A start that trails the leader by this many standard errors leaves at once, whatever its rank.
const HOPELESS: f64 = 5.0;

/// Paths of each start before its standard error is believed.
const TRUSTED_PATHS: u64 = 200;

#[derive(Clone, Debug)]
pub struct Entrant<P> {
    pub start: P,
    pub score: Score,
}

/// The rounds that a field of this size takes at most.
pub fn rounds(field: usize) -> u64 {
    field.next_power_of_two().ilog2().max(1).into()
}

/// All starts, with the winner first and the others by how long they lasted. Ties go to the earlier start, and so does a
/// race that is stopped before it begins.
pub fn race<P>(prober: &mut Prober<P>, starts: Vec<P>, paths_per_round: u64) -> Result<Vec<Entrant<P>>> {
    let mut field: Vec<_> = starts.into_iter().map(|start| Entrant { start, score: Score::default() }).collect();
    let (mut left, mut paths_so_far) = (field.len(), 0u64);
    while left > 1 && !prober.stopped {
        let running = &mut field[..left];
        let paths_each = (paths_per_round / left as u64).max(1);
        let starts: Vec<_> = running.iter().map(|entrant| &entrant.start).collect();
        let scores = prober.score(&Batch { starts: &starts, paths_each, fidelity: Fidelity::FULL })?;
        running.iter_mut().zip(&scores).for_each(|(entrant, score)| entrant.score.merge(score));
        running.sort_by(|a, b| a.score.rank(&b.score));
        paths_so_far = paths_so_far.saturating_add(paths_each);
        left = left.div_ceil(2);
        while paths_so_far >= TRUSTED_PATHS && running[0].score.beats(&running[left - 1].score, HOPELESS) {
            left -= 1;
        }
    }
    Ok(field)
}

/// The items in their order, each once.
pub fn distinct<P: PartialEq>(items: impl IntoIterator<Item = P>) -> Vec<P> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
