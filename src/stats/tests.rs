use rand_core::Rng;
use rand_pcg::Pcg32;
use statrs::distribution::{Binomial, Discrete};

use super::*;

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * expected.abs(), "{actual} is not {expected}");
}

fn absolute(epsilon: f64, risk: f64) -> ProportionSequence {
    ProportionSequence { risk, aim: Some(Precision { absolute: epsilon, relative: 0.0 }) }
}

#[test]
fn quantiles_match_the_tables() {
    assert_close(normal_quantile(0.01), 2.575829, 1e-6);
    assert_close(student_quantile(0.05, 10), 2.228139, 1e-6);
    assert_close(student_quantile(0.01, 200), 2.600634, 1e-5);
    assert_eq!(student_quantile(0.01, 0), f64::INFINITY);
}

#[test]
fn clopper_pearson_matches_known_values() {
    let interval = clopper_pearson(5, 20, 0.05);
    assert_close(interval.low, 0.0865715, 1e-5);
    assert_close(interval.high, 0.4910459, 1e-5);
    for trials in [10, 100_000, 1_000_000_000] {
        let expected = -(0.005f64.ln() / trials as f64).exp_m1();
        assert_eq!(clopper_pearson(0, trials, 0.01).low, 0.0);
        assert_close(clopper_pearson(0, trials, 0.01).high, expected, 1e-6);
        assert_close(1.0 - clopper_pearson(trials, trials, 0.01).low, expected, 1e-6);
    }
    // The limits of very many trials: the normal interval, and that of a Poisson count of 10.
    assert_close(clopper_pearson(500_000_000, 1_000_000_000, 0.01).width(), 2.575829 / 1e9f64.sqrt(), 1e-4);
    assert_close(clopper_pearson(10, 1_000_000_000, 0.05).low, 4.795389e-9, 1e-5);
    assert_close(clopper_pearson(10, 1_000_000_000, 0.05).high, 18.390356e-9, 1e-5);
}

#[test]
fn clopper_pearson_covers_by_exact_summation() {
    let intervals: Vec<_> = (0..=2000).map(|hits| clopper_pearson(hits, 2000, 0.05)).collect();
    for p in [0.001, 0.1, 0.5] {
        let binomial = Binomial::new(p, 2000).unwrap();
        let coverage: f64 = (0..=2000).filter(|&k| intervals[k as usize].contains(p)).map(|k| binomial.pmf(k)).sum();
        assert!((0.95..0.99).contains(&coverage), "{coverage} at {p}");
    }
}

/// Follows the distribution of the hits trial by trial, and removes the runs whose interval loses `p`.
#[test]
fn the_sequence_covers_at_all_times_by_exact_summation() {
    let sequence = absolute(0.05, 0.05);
    for p in [0.001, 0.1, 0.5] {
        let (mut alive, mut fewest, mut lost) = (vec![1.0], 0, 0.0);
        for trials in 1..=1500 {
            alive.push(0.0);
            (1..alive.len()).rev().for_each(|k| alive[k] = alive[k] * (1.0 - p) + alive[k - 1] * p);
            alive[0] *= 1.0 - p;
            let misses = |hits: usize| !sequence.interval(hits as f64, f64::from(trials)).contains(p);
            while misses(fewest + alive.len() - 1) {
                lost += alive.pop().unwrap();
            }
            while misses(fewest) {
                lost += alive.remove(0);
                fewest += 1;
            }
        }
        assert!(0.0 < lost && lost <= 0.05, "{lost} at {p}");
    }
}

#[test]
fn the_sequence_reaches_its_width_near_okamotos_bound() {
    for (epsilon, risk) in [(0.01, 0.01), (0.1, 0.3), (0.001, 1e-6)] {
        let (sequence, okamoto) = (absolute(epsilon, risk), (2.0 / risk).ln() / (2.0 * epsilon * epsilon));
        for share in (0..=200).map(|step| f64::from(step) / 200.0) {
            let trials = sequence.trials_needed(share).ceil();
            assert!(trials <= 1.1 * okamoto);
            assert!(sequence.interval(share * trials, trials).reach_from(share) <= epsilon * (1.0 + 1e-8));
        }
    }
    assert!(absolute(0.01, 0.01).trials_needed(0.01) < 2000.0);
}

#[test]
fn a_relative_aim_is_reached_for_a_small_share() {
    let sequence = ProportionSequence { risk: 0.01, aim: Some(Precision { absolute: 0.0, relative: 0.1 }) };
    let trials = sequence.trials_needed(1e-7).ceil();
    assert_close(sequence.interval(1e-7 * trials, trials).reach_from(1e-7), 1e-8, 0.01);
    assert_eq!(sequence.trials_needed(0.0), f64::INFINITY);
}

#[test]
fn merged_moments_are_those_of_the_whole() {
    let values = [1e9 + 1.0, 1e9 + 2.0, 1e9 + 2.0, 1e9 + 3.0, 1e9 + 12.0];
    let mut merged = Moments::of(values[..3].iter().copied());
    merged.merge(&Moments::of(values[3..].iter().copied()));
    for moments in [merged, Moments::of(values.into_iter())] {
        assert_close(moments.mean(), 1e9 + 4.0, 1e-15);
        assert_close(moments.variance(), 82.0 / 4.0, 1e-6);
        assert_close(moments.lopsidedness(), 468.0 / 82f64.powf(1.5), 1e-6);
    }
}

#[test]
fn betting_bounds_hold_throughout_on_a_skewed_variable() {
    let mut generator = Pcg32::new(1, 1);
    let (mean, mut missed) = (0.99 + 0.01 * 100.0, 0);
    for _ in 0..200 {
        let (mut sample, mut covered) = (Moments::default(), true);
        for size in (0..10).map(|doublings| 16 << doublings) {
            sample.merge(&Moments::of(
                (0..size).map(|_| if generator.next_u32().is_multiple_of(100) { 100.0 } else { 1.0 }),
            ));
            covered &= mean_at_least(&sample, 0.0, 0.025) <= mean && mean <= mean_at_most(&sample, 100.0, 0.025);
        }
        missed += u32::from(!covered);
        assert!(mean_at_most(&sample, 100.0, 0.025) - mean_at_least(&sample, 0.0, 0.025) < 0.8);
    }
    assert!(missed <= 10, "{missed}");
}

#[test]
fn sprt_waits_for_walds_boundary() {
    // Each hit more than the misses multiplies the ratio by 1.5, and 1.5^12 is the first power above 100.
    let test = Sprt { bound: 0.5, indifference: 0.1, risk: 0.01 };
    assert_eq!([test.is_above(21, 31), test.is_above(22, 32), test.is_above(10, 32)], [None, Some(true), Some(false)]);
}

#[test]
fn division_by_an_interval_that_touches_zero_is_unbounded() {
    let (positive, touching) = (Interval::new(1.0, 2.0), Interval::new(0.0, 4.0));
    assert_eq!(positive / touching, Interval::new(0.25, f64::INFINITY));
    assert_eq!(positive / (touching - positive), Interval::ALL);
    assert_eq!(-positive * touching, Interval::new(-8.0, 0.0));
}

#[test]
fn one_huge_value_does_not_spoil_the_lower_bound() {
    let mut sample = Magnitudes::of(std::iter::repeat_n(5.0, 999));
    sample.merge(&Magnitudes::of([1e9].into_iter()));
    assert!((3.9..4.1).contains(&sample.mean_at_least(0.01)));
}
