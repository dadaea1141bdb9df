//! An event with alternatives, such as `F a | b`, as a sum over the ways in which it can first come true.
//!
//! A bias or a score that is tuned to the whole event settles on the way that looks nearest. The others are then all but
//! never drawn, and no check on the samples can see that they are missing. So each way is tuned apart, and counts the paths
//! on which no other came first.

mod catalyst;
mod odds;
mod split;
mod sum;
#[cfg(test)]
mod tests;

use self::split::Way;
use self::sum::{Part, Sum};
use super::score::is_out_of_reach;
use super::study::{Estimator, Study};
use crate::error::Result;
use crate::property::PathFormula;

/// Of the steps for a way, those that its pilot may take.
const PILOT_SHARE: f64 = 0.25;
const MOST_PILOT_STEPS: f64 = 2e6;

/// A detour that is not found within these steps is left to the way that it is a part of.
const MOST_DETOUR_STEPS: f64 = 3e7;

/// Tunes one method to a study within some steps; `None` if it finds no path to the event.
pub type Tune<'t, 'm> = &'t dyn Fn(&Study<'m>, f64) -> Result<Option<Box<dyn Estimator + 'm>>>;

/// Tunes each way, or the whole event if it has just one.
pub fn tune_each<'m>(study: &Study<'m>, steps: f64, tune: Tune<'_, 'm>) -> Result<Option<Box<dyn Estimator + 'm>>> {
    let (model, start) = (study.task.model, study.start);
    // A scheduler may read the monitor of the whole formula.
    if study.task.guidance.score.is_some() || (study.task.scheduler.is_some() && study.path.as_simple_until().is_none())
    {
        return tune(study, steps);
    }
    let mut ways = split::ways(model, &study.path);
    let is_possible = |way: &Way| !is_out_of_reach(model, start, &way.path);
    if ways.len() > 1 {
        ways.retain(is_possible);
    }
    let mut detours = catalyst::detours(model, start, &paths_of(&ways));
    detours.retain(is_possible);
    if detours.is_empty() && matches!(&ways[..], [only] if only.path == study.path) {
        return tune(study, steps);
    }
    // The detours go first, so that they win their ties with the ways that contain them.
    let mut rivals = [paths_of(&detours), paths_of(&ways)].concat();
    let (limit, steps) = (study.tuning("ways").limit, steps / ways.len() as f64);
    let queue = detours.into_iter().map(|way| (way, true)).chain(ways.into_iter().map(|way| (way, false)));
    let (mut parts, mut missing) = (Vec::new(), Vec::new());
    for (way, is_detour) in queue {
        let position = parts.len() + missing.len();
        let mut own = study.of_way(&rivals, position, limit.share(1.0 / (rivals.len() - position) as f64));
        let tuned = if is_detour { tune(&own, steps.min(MOST_DETOUR_STEPS)) } else { tune_way(&mut own, steps, tune) };
        match tuned? {
            Some(estimator) => {
                let pilot = own.pilot(&*estimator, (PILOT_SHARE * steps).min(MOST_PILOT_STEPS))?;
                parts.push(Part::new(way.name, estimator, &pilot));
            }
            None if is_detour => drop(rivals.remove(position)),
            None => missing.push(way.name),
        }
        study.spend(own.spent());
    }
    Ok(if parts.is_empty() { None } else { Some(Box::new(Sum::new(parts, missing))) })
}

/// A way that never comes first, as `x>=6` beside `x>=5`, is told from one that cannot be found by tuning it alone. Those paths
/// go on beyond the event, where a fault of the model is no concern of the query.
fn tune_way<'m>(own: &mut Study<'m>, steps: f64, tune: Tune<'_, 'm>) -> Result<Option<Box<dyn Estimator + 'm>>> {
    let first = tune(own, steps)?;
    if first.is_some() || own.way_count() == 1 {
        return Ok(first);
    }
    own.tunes_alone = true;
    Ok(tune(own, steps).unwrap_or(None))
}

fn paths_of(ways: &[Way]) -> Vec<PathFormula> {
    ways.iter().map(|way| way.path.clone()).collect()
}
