use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::property::AtomId;

const TRUE: u32 = 3;

fn atom(index: u32) -> Formula {
    Formula::Atom(AtomId(index))
}

fn not(inner: Formula) -> Formula {
    Formula::Not(inner.into())
}

fn until(hold: Formula, low: f64, high: f64, goal: Formula) -> Formula {
    Formula::Until { hold: hold.into(), goal: goal.into(), window: Window { low, high }, reward_bounds: Vec::new() }
}

fn eventually(high: f64, goal: Formula) -> Formula {
    until(atom(TRUE), 0.0, high, goal)
}

fn globally(high: f64, inner: Formula) -> Formula {
    not(eventually(high, not(inner)))
}

/// The textbook meaning, on a word whose last letter repeats for ever.
fn holds(formula: &Formula, word: &[Letter], at: usize) -> bool {
    let at = at.min(word.len() - 1);
    match formula {
        Formula::Atom(atom) => word[at] >> atom.0 & 1 == 1,
        Formula::Not(inner) => !holds(inner, word, at),
        Formula::And(a, b) => holds(a, word, at) && holds(b, word, at),
        Formula::Or(a, b) => holds(a, word, at) || holds(b, word, at),
        Formula::Next(inner) => holds(inner, word, at + 1),
        Formula::Until { hold, goal, window, .. } => (window.low as usize..=window.high.min(16.0) as usize)
            .any(|k| holds(goal, word, at + k) && (0..k).all(|j| holds(hold, word, at + j))),
    }
}

fn formulas() -> impl Strategy<Value = Formula> {
    (0..3u32).prop_map(atom).prop_recursive(4, 16, 2, |inner| {
        let pair = (inner.clone(), inner.clone());
        let width = prop::sample::select(vec![0.0, 1.0, 2.0, 4.0, f64::INFINITY]);
        prop_oneof![
            2 => inner.clone().prop_map(not),
            1 => inner.prop_map(|inner| Formula::Next(inner.into())),
            1 => pair.clone().prop_map(|(a, b)| Formula::And(a.into(), b.into())),
            1 => pair.clone().prop_map(|(a, b)| Formula::Or(a.into(), b.into())),
            4 => (pair, 0..3u8, width).prop_map(|((a, b), low, width)| until(a, low.into(), f64::from(low) + width, b)),
        ]
    })
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn monitors_agree_with_the_definition(formula in formulas(), word in prop::collection::vec(0..8u32, 1..12)) {
        let Ok(mut automaton) = Automaton::new(&formula) else { return Ok(()) };
        let mut timed = TimedMonitor::new(&formula).unwrap();
        let (expected, mut state) = (holds(&formula, &word, 0), automaton.start());
        for (at, &letter) in word.iter().enumerate() {
            prop_assert_ne!(automaton.verdict_among(state, &word[at..]), Some(!expected));
            state = automaton.advance(state, letter);
            prop_assert_ne!(automaton.verdict(state), Some(!expected));
            prop_assert_ne!(timed.advance(letter, at as f64, at as f64 + 1.0), Some(!expected));
            prop_assert!(automaton.verdict(state).is_some() || (at as f64) < formula.horizon(1.0));
        }
        let last = word[word.len() - 1];
        prop_assert_eq!(automaton.verdict_if_stuck(state, last), expected);
        prop_assert_eq!(timed.advance(last, word.len() as f64, f64::INFINITY), Some(expected));
        let state = (0..40).fold(state, |state, _| automaton.advance(state, last));
        prop_assert_eq!(automaton.verdict(state).unwrap_or(automaton.verdict_in_the_limit()), expected);
    }
}

fn reachable_states(formula: &Formula) -> usize {
    let mut automaton = Automaton::new(formula).unwrap();
    let mut done = 0;
    while done < automaton.state_count().min(100_000) {
        (0..8).for_each(|letter| _ = automaton.advance(AutomatonState::from(done), letter | 1 << TRUE));
        done += 1;
    }
    done
}

#[test]
fn overlapping_attempts_are_subsumed() {
    let formula = eventually(100.0, Formula::And(atom(0).into(), globally(50.0, atom(1)).into()));
    assert!(reachable_states(&formula) <= 101 * 51 + 2);
}

#[test]
fn an_until_of_unbounded_formulas_has_few_states() {
    let ever = |index| Arc::new(eventually(f64::INFINITY, atom(index)));
    let formula = until(Formula::Or(ever(0), ever(1)), 0.0, f64::INFINITY, Formula::And(ever(1), ever(2)));
    assert!(reachable_states(&formula) < 30);
}

#[test]
fn recurrence_is_refused() {
    let error = Automaton::new(&globally(f64::INFINITY, eventually(f64::INFINITY, atom(0)))).err().unwrap();
    assert!(error.message().contains("LTL"));
}

#[test]
fn a_state_moves_between_automata() {
    let formula = globally(9.0, eventually(3.0, atom(0)));
    let (mut first, mut second) = (Automaton::new(&formula).unwrap(), Automaton::new(&formula).unwrap());
    let state = [9, 8, 8].into_iter().fold(first.start(), |state, letter| first.advance(state, letter));
    let moved = second.import(&first.export(state));
    assert_eq!(first.fingerprint(state), second.fingerprint(moved));
    let last = [8, 8].into_iter().fold(moved, |state, letter| second.advance(state, letter));
    assert_eq!(second.verdict(last), Some(false));
}

#[test]
fn a_state_held_as_the_window_opens_must_satisfy_both_operands() {
    let verdict = |letter| TimedMonitor::new(&until(atom(0), 1.0, 2.0, atom(1))).unwrap().advance(letter, 0.0, 1.5);
    assert_eq!([verdict(0b11), verdict(0b10), verdict(0b01)], [Some(true), Some(false), None]);
}
