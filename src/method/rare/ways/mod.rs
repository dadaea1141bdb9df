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

use self::sum::{Part, Sum};
use super::score::is_out_of_reach;
use super::study::{Estimator, Study};
use crate::error::Result;
use crate::method::Task;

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
    if ways.len() > 1 {
        ways.retain(|way| !is_out_of_reach(model, start, &way.path));
    }
    let paths: Vec<_> = ways.iter().map(|way| way.path.clone()).collect();
    let mut detours = catalyst::detours(model, start, &paths);
    detours.retain(|detour| !is_out_of_reach(model, start, &detour.lure));
    if detours.is_empty() && matches!(&paths[..], [only] if *only == study.path) {
        return tune(study, steps);
    }
    let (limit, steps) = (study.tuning("ways").limit, steps / ways.len() as f64);
    let (turns, mut turn) = (ways.len() + detours.len(), 0);
    let mut next_task = || {
        let (limit, stream) =
            (limit.share(1.0 / (turns - turn) as f64), study.task.stream.phase("way").nth(turn as u64));
        turn += 1;
        Task { limit, stream, ..study.task }
    };
    let (mut parts, mut missing) = (Vec::new(), Vec::new());
    let mut add_part = |own: &Study, name: String, estimator: Box<dyn Estimator + 'm>| -> Result<()> {
        let pilot = own.pilot(&*estimator, (PILOT_SHARE * steps).min(MOST_PILOT_STEPS))?;
        parts.push(Part::new(name, estimator, &pilot));
        Ok(())
    };
    for (position, way) in ways.into_iter().enumerate() {
        let (ahead, behind, mut rest) = (&paths[..position], &paths[position + 1..], way.path.clone());
        // A detour takes from the rest of the way the paths that do not avoid its catalyst.
        for detour in detours.iter().filter(|detour| detour.way == position) {
            let avoiding = detour.avoided_by(&rest);
            let ahead = [ahead, std::slice::from_ref(&avoiding)].concat();
            let own = study.of_way(next_task(), &detour.lure, &rest, &ahead, behind);
            if let Some(estimator) = tune(&own, steps.min(MOST_DETOUR_STEPS))? {
                add_part(&own, detour.name(model), estimator)?;
                rest = avoiding;
            }
            study.spend(own.spent());
        }
        let mut own = study.of_way(next_task(), &way.path, &rest, ahead, behind);
        let mut tuned = tune(&own, steps)?;
        if tuned.is_none() && (paths.len() > 1 || rest != way.path) {
            // This tells a way that never comes first, as `x>=6` beside `x>=5`, from one that cannot be found. These paths go on
            // beyond the event, where a fault of the model is no concern of the query.
            own.tunes_alone = true;
            tuned = tune(&own, steps).unwrap_or(None);
        }
        match tuned {
            Some(estimator) => add_part(&own, way.name, estimator)?,
            None => missing.push(way.name),
        }
        study.spend(own.spent());
    }
    Ok(if parts.is_empty() { None } else { Some(Box::new(Sum::new(parts, missing))) })
}
