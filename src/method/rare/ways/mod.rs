//! An event with alternatives, such as `F a | b`, as a sum over the ways in which it can first come true.
//!
//! A bias or a score that is tuned to the whole event settles on the way that looks nearest. The others are then all but
//! never drawn, and no check on the samples can see that they are missing. So each way is tuned as if it were the only one,
//! and then counts the paths on which no other came first.

mod split;
mod sum;

use self::sum::{Part, Sum};
use super::score::is_out_of_reach;
use super::study::{Estimator, Study};
use crate::error::Result;

/// Of the steps for a way, those that its pilot may take.
const PILOT_SHARE: f64 = 0.25;
const MOST_PILOT_STEPS: f64 = 2e6;

/// Tunes one method to a study within some steps; `None` if it finds no path to the event.
pub type Tune<'t, 'm> = &'t dyn Fn(&Study<'m>, f64) -> Result<Option<Box<dyn Estimator + 'm>>>;

/// Tunes each way, or the whole event if it has just one.
pub fn tune_each<'m>(study: &Study<'m>, steps: f64, tune: Tune<'_, 'm>) -> Result<Option<Box<dyn Estimator + 'm>>> {
    let task = study.task;
    // A scheduler may read the monitor of the whole formula.
    let stays_whole =
        task.guidance.score.is_some() || (task.scheduler.is_some() && study.path.as_simple_until().is_none());
    let mut ways = if stays_whole { Vec::new() } else { split::ways(task.model, &study.path) };
    if ways.len() < 2 {
        return tune(study, steps);
    }
    ways.retain(|way| !is_out_of_reach(task.model, study.start, &way.path));
    let paths: Vec<_> = ways.iter().map(|way| way.path.clone()).collect();
    let (limit, steps) = (study.tuning("ways").limit, steps / ways.len() as f64);
    let (mut parts, mut missing) = (Vec::new(), Vec::new());
    for (position, way) in ways.into_iter().enumerate() {
        let own = study.of_way(&paths, position, limit.share(1.0 / (paths.len() - position) as f64));
        match tune(&own, steps)? {
            Some(estimator) => {
                let pilot = own.pilot(&*estimator, (PILOT_SHARE * steps).min(MOST_PILOT_STEPS))?;
                parts.push(Part::new(way.name, estimator, &pilot));
            }
            None => missing.push(way.name),
        }
        study.spend(own.spent());
    }
    Ok(if parts.is_empty() { None } else { Some(Box::new(Sum::new(parts, missing))) })
}
