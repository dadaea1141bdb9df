//! A ranking of the events that chooses much as a policy does, so that a table need only list the exceptions.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::model::scheduler::Scheduler;
use crate::model::{Event, EventId, Model};

/// For each event, its family: events whose commands are renamed copies of the same text play the same part.
fn families(model: &Model) -> Vec<usize> {
    let mut copies = FxHashMap::<usize, u32>::default();
    model.commands.iter().for_each(|command| *copies.entry(command.origin.span.start).or_default() += 1);
    let mut known = FxHashMap::default();
    let family = |event: &Event| {
        let mut places: Vec<_> =
            event.parties.iter().flatten().map(|&id| model.command(id).origin.span.start).collect();
        // A module that serves several copies has a command for each, which would tell their events apart.
        if places.iter().any(|place| copies[place] > 1) {
            places.retain(|place| copies[place] > 1);
        }
        places.sort_unstable();
        let next = known.len();
        *known.entry(places).or_insert(next)
    };
    model.events.iter().map(family).collect()
}

/// A choice of some scheduler.
pub struct Example {
    pub taken: EventId,
    pub enabled: Vec<EventId>,
}

/// Ranks that agree with many examples. Puts next the family that is most often taken where it is enabled, among the
/// examples that the families above it leave open.
pub fn imitate(model: &Model, mut examples: Vec<Example>) -> Arc<Scheduler> {
    let families = families(model);
    let mut scores = vec![0; families.len()];
    for place in (1..=u8::MAX).rev() {
        let mut counts = vec![(0.0, 0.0); families.len()];
        for Example { taken, enabled } in &examples {
            let mut present: Vec<_> = enabled.iter().map(|event| families[event.index()]).collect();
            present.sort_unstable();
            present.dedup();
            present.into_iter().for_each(|family| counts[family].1 += 1.0);
            counts[families[taken.index()]].0 += 1.0;
        }
        let shares = counts.iter().map(|(taken, enabled)| taken / (enabled + 1.0)).enumerate();
        let Some((family, _)) = shares.filter(|&(_, share)| share > 0.0).max_by(|a, b| f64::total_cmp(&a.1, &b.1))
        else {
            break;
        };
        scores[family] = place;
        examples.retain(|example| example.enabled.iter().all(|event| families[event.index()] != family));
    }
    // Ties go to the earlier event.
    let mut order: Vec<usize> = (0..families.len()).collect();
    order.sort_by_key(|&event| (scores[families[event]], std::cmp::Reverse(event)));
    let mut ranks = vec![0; order.len()];
    for (position, &event) in order.iter().enumerate() {
        ranks[event] = (position * 256 / order.len()) as u8;
    }
    Arc::new(Scheduler { ranks, ..Scheduler::default() })
}
