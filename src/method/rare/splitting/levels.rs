//! A first climb, which places the levels and measures how hard each is to pass.

use serde::{Deserialize, Serialize};

use super::climber::{Climber, Entrance, Halt};
use crate::simulate::StreamId;

/// The share of paths that should pass a level, and the most that may where ties leave no better choice.
const PASSING: f64 = 0.2;
const MOST_PASSING: f64 = 0.6;

/// Paths that probe for the next level at first, and the most that any one attempt may have.
const PROBE: u64 = 256;
const MOST_PATHS: u64 = 1 << 22;

/// Survivors that the first climb wants at each level.
const SURVIVORS: usize = 48;

/// The relative variance of one replication, were its paths independent.
const VARIANCE: f64 = 0.25;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Level {
    /// A path passes with a score above this. The last is infinite, so that only hits pass it.
    pub above: f64,
    pub passing: f64,
    /// The work of one path that tries.
    pub length: f64,
    pub paths: u64,
}

/// Adaptive if `fixed` is empty. `None` if the event is not reached within the budget of steps.
pub fn place(climber: &mut Climber, fixed: &[f64], budget: f64, stream: StreamId) -> Result<Option<Vec<Level>>, Halt> {
    let (mut levels, mut entrances) = (Vec::<Level>::new(), vec![Entrance::Start]);
    let mut log_reached = 0.0;
    while levels.last().is_none_or(|level| level.above < f64::INFINITY) {
        let stream = stream.nth(levels.len() as u64);
        let next = match fixed {
            [] => probe(climber, &entrances, budget, stream.phase("probe"))?,
            _ => Some(fixed.get(levels.len()).map_or(f64::INFINITY, |level| level.next_down())),
        };
        let Some(above) = next else { return Ok(None) };
        let (mut survivors, mut tried, mut spent) = (Vec::new(), 0, 0.0);
        while survivors.len() < SURVIVORS && tried < 2 * MOST_PATHS && climber.effort.work() < budget {
            let count = tried.clamp(PROBE, 16 * PROBE);
            let mut leg = climber.climb(&entrances, count, above, stream.nth(tried))?;
            survivors.append(&mut leg.survivors);
            (tried, spent) = (tried + count, spent + leg.effort.work());
        }
        let passing = survivors.len() as f64 / tried as f64;
        log_reached += passing.ln();
        if survivors.is_empty() || log_reached < f64::MIN_POSITIVE.ln() {
            return Ok(None);
        }
        levels.push(Level { above, passing, length: spent / tried as f64, paths: 0 });
        entrances = survivors;
    }
    allocate(&mut levels);
    Ok(Some(levels))
}

/// Runs paths to their ends, and more of them for as long as all have the same peak.
fn probe(climber: &mut Climber, entrances: &[Entrance], budget: f64, stream: StreamId) -> Result<Option<f64>, Halt> {
    let (mut peaks, mut level) = (Vec::new(), None);
    climber.keeps_peaks = true;
    while level.is_none() && (peaks.len() as u64) < MOST_PATHS && climber.effort.work() < budget {
        let count = (peaks.len() as u64 / 2).max(PROBE);
        let mut leg = climber.climb(entrances, count, f64::INFINITY, stream.nth(peaks.len() as u64))?;
        peaks.append(&mut leg.peaks);
        peaks.extend(leg.survivors.iter().map(|_| f64::INFINITY));
        level = next_level(&mut peaks, PASSING);
    }
    climber.keeps_peaks = false;
    Ok(level)
}

/// A level that about this share of the peaks lie above. A hit has an infinite peak, and the level is infinite if only hits
/// would pass it. Equal peaks always pass or fail together, so there is none if all are equal misses.
pub fn next_level(peaks: &mut [f64], share: f64) -> Option<f64> {
    peaks.sort_unstable_by(|a, b| b.total_cmp(a));
    let count = peaks.len() as f64;
    let tied = *peaks.get((share * count) as usize)?;
    let (above, with_ties) = (peaks.partition_point(|&peak| peak > tied), peaks.partition_point(|&peak| peak >= tied));
    let keeps_ties = above == 0 || (above as f64) < share * count / 2.0 && with_ties as f64 <= MOST_PASSING * count;
    let passing = if keeps_ties { with_ties } else { above };
    if peaks[passing.checked_sub(1)?] == f64::INFINITY { Some(f64::INFINITY) } else { peaks.get(passing).copied() }
}

/// Gives each level the paths that reach `VARIANCE` with the least work, and enough that a replication seldom dies out.
fn allocate(levels: &mut [Level]) {
    let odds = |level: &Level| (1.0 - level.passing) / level.passing;
    let scale = levels.iter().map(|level| (odds(level) * level.length).sqrt()).sum::<f64>() / VARIANCE;
    for level in levels {
        level.paths = (scale * (odds(level) / level.length).sqrt()).max(8.0 / level.passing).max(128.0) as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn level_of(counts: &[(f64, usize)]) -> Option<f64> {
        let mut peaks: Vec<f64> = counts.iter().flat_map(|&(peak, count)| vec![peak; count]).collect();
        next_level(&mut peaks, 0.2)
    }

    #[test]
    fn ties_pass_or_fail_together() {
        assert_eq!(level_of(&[(0.0, 70), (1.0, 15), (2.0, 15)]), Some(1.0));
        assert_eq!(level_of(&[(0.0, 60), (1.0, 39), (2.0, 1)]), Some(0.0));
        assert_eq!(level_of(&[(0.0, 99), (5.0, 1)]), Some(0.0));
        assert_eq!(level_of(&[(0.0, 10), (1.0, 90)]), Some(0.0));
        assert_eq!(level_of(&[(3.0, 100)]), None);
    }

    #[test]
    fn the_last_level_lets_only_hits_pass() {
        let hit = f64::INFINITY;
        assert_eq!(level_of(&[(0.0, 99), (hit, 1)]), Some(hit));
        assert_eq!(level_of(&[(0.0, 30), (1.0, 20), (hit, 50)]), Some(hit));
        assert_eq!(level_of(&[(hit, 9)]), Some(hit));
    }
}
