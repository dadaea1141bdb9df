//! The initial states that are one small change away from another.

use rustc_hash::FxHashSet;

use crate::model::{InitialSet, State};

/// A position below `count`.
fn pick(count: usize, uniform: &mut dyn FnMut() -> f64) -> usize {
    (uniform() * count as f64) as usize
}

pub fn shuffle<T>(items: &mut [T], uniform: &mut dyn FnMut() -> f64) {
    (1..items.len()).rev().for_each(|last| items.swap(last, pick(last + 1, uniform)));
}

/// The positions of the variables that initial states differ in, the widest first.
pub fn free_variables(set: &InitialSet) -> Vec<usize> {
    let span = |variable: usize| set.bounds()[variable].1.abs_diff(set.bounds()[variable].0);
    let mut free: Vec<_> = (0..set.bounds().len()).filter(|&variable| span(variable) > 0).collect();
    free.sort_by_key(|&variable| std::cmp::Reverse(span(variable)));
    free
}

/// At most `most` other states of the set, in random order.
///
/// First come those in which one variable has moved by a power of two. The rest have two variables moved together or
/// swapped, which follows a ridge, and moves a token where the number of tokens is fixed.
pub fn neighbours(set: &InitialSet, state: &State, most: usize, uniform: &mut dyn FnMut() -> f64) -> Vec<Vec<i32>> {
    let free = free_variables(set);
    let shifted = |variable: usize, step: i64| {
        let (low, high) = set.bounds()[variable];
        (i64::from(state[variable]) + step).clamp(low.into(), high.into()) as i32
    };
    let powers = |variable: usize| set.bounds()[variable].1.abs_diff(set.bounds()[variable].0).ilog2() + 2;
    let mut singles: Vec<_> = free
        .iter()
        .flat_map(|&variable| {
            (0..powers(variable)).flat_map(move |power| [1, -1].map(|sign| (variable, sign << power)))
        })
        .map(|(variable, step)| [(variable, shifted(variable, step)); 2])
        .collect();
    shuffle(&mut singles, uniform);

    let mut pairs = Vec::new();
    for attempt in 0..if free.len() < 2 { 0 } else { 16 * most } {
        let first = pick(free.len(), uniform);
        // Variables that are declared side by side tend to be neighbours in the model.
        let distance = if attempt % 4 < 2 { 1 } else { 1 + pick(free.len() - 1, uniform) };
        let (a, b) = (free[first], free[(first + distance) % free.len()]);
        let step = 1 << pick(powers(a).min(powers(b)) as usize, uniform).min(pick(powers(a) as usize, uniform));
        let [to_a, to_b] = [a, b].map(|variable| shifted(variable, if uniform() < 0.5 { step } else { -step }));
        pairs.push(if attempt % 2 == 0 { [(a, to_a), (b, to_b)] } else { [(a, state[b]), (b, state[a])] });
    }

    let mut seen = FxHashSet::from_iter([state.to_vec()]);
    let members = singles.into_iter().chain(pairs).filter_map(|changes| {
        let mut moved = state.to_vec();
        changes.into_iter().for_each(|(variable, value)| moved[variable] = value);
        set.near(&moved).filter(|member| seen.insert(member.clone()))
    });
    let mut members: Vec<_> = members.take(most).collect();
    shuffle(&mut members, uniform);
    members
}

/// The states in which the best 2, 4, 8 and so on of some moves are all made at once. Where variables act on their own,
/// this climbs many steps in one round.
pub fn combinations<'a>(set: &InitialSet, state: &State, ranked: impl Iterator<Item = &'a State>) -> Vec<Vec<i32>> {
    let (mut combined, mut found) = (state.to_vec(), Vec::new());
    for (earlier, moved) in ranked.enumerate() {
        let changes = || (0..state.len()).filter(|&variable| moved[variable] != state[variable]);
        if changes().all(|variable| combined[variable] == state[variable]) {
            changes().for_each(|variable| combined[variable] = moved[variable]);
        }
        if earlier > 0 && (earlier + 1).is_power_of_two() {
            found.extend(set.near(&combined));
        }
    }
    found
}
