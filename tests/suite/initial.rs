//! Searches over initial states, of models and of black boxes. True values are worked out by hand.

use std::ops::RangeInclusive;
use std::time::Duration;

use refract_smc::{BlackBox, Bound, Options, Random, WorstStart, worst_start};
use serde_json::{Value, json};

use crate::common::{assert_covers, check, check_file, number, refusal};

/// One toss of a coin whose chance depends on the initial state.
fn coin(variables: &str, init: &str, chance: &str) -> String {
    format!(
        "dtmc
         module m
           {variables}
           toss : [0..2];
           [] toss=0 -> ({chance}) : (toss'=1) + 1 - ({chance}) : (toss'=2);
         endmodule
         init toss=0 & ({init}) endinit"
    )
}

fn bits(count: usize) -> String {
    (0..count).map(|bit| format!("b{bit} : [0..1]; ")).collect()
}

fn sum(terms: impl Iterator<Item = String>) -> String {
    terms.collect::<Vec<_>>().join(" + ")
}

const HEADS: &str = "P=? [ F toss=1 ]";
const MOST_HEADS: &str = r#"filter(max, P=? [ F toss=1 ], "init")"#;
const MEAN_HEADS: &str = r#"filter(avg, P=? [ F toss=1 ], "init")"#;
const QUICK: &[&str] = &["--budget", "10000"];

fn warns(result: &Value, words: &str) -> bool {
    result["warnings"].to_string().contains(words)
}

#[test]
fn a_plain_query_gives_the_range() {
    let result = check(&coin("x : [0..9];", "x>=2 & x<=7", "x/10"), HEADS, QUICK);
    for (end, bound, x) in [("min", "upper", 2), ("max", "lower", 7)] {
        let end = &result["range"][end];
        assert_covers(end, f64::from(x) / 10.0);
        assert_eq!((&end["bound"], &end["initial_state"]), (&json!(bound), &json!({"x": x, "toss": 0})));
    }
}

#[test]
fn finds_a_peak_among_a_trillion_states() {
    let chance = "0.9 / (1 + pow((x-7000)/800, 2) + pow((y-1234)/800, 2) + pow((z-9999)/800, 2))";
    let model = coin("x : [0..9999]; y : [0..9999]; z : [0..9999];", "true", chance);
    let result = check(&model, MOST_HEADS, &["--budget", "20000"]);
    assert!(number(&result["value"]) > 0.88, "{result:#}");
}

#[test]
fn climbs_among_bits() {
    let matches = sum((0..40).map(|bit| format!("(b{bit}={} ? 1 : 0)", bit % 3 % 2)));
    let model = coin(&bits(40), "true", &format!("pow(({matches})/40, 3)"));
    assert_covers(&check(&model, MOST_HEADS, QUICK), 1.0);
}

#[test]
fn moves_tokens_within_a_set_that_is_no_box() {
    let tokens = sum((0..100).map(|bit| format!("b{bit}")));
    let model = coin(&bits(100), &format!("{tokens} = 3"), "0.3*b17 + 0.3*b58 + 0.2*b91");
    assert_covers(&check(&model, MOST_HEADS, QUICK), 0.8);
    assert_covers(&check(&model, MEAN_HEADS, &["--epsilon", "0.002"]), 0.8 * 0.03);
}

#[test]
fn stays_within_a_slanted_set() {
    let model = coin("x : [0..500]; y : [0..500];", "x + y <= 500", "x*y / 80000");
    let result = check(&model, MOST_HEADS, QUICK);
    assert!(number(&result["initial_state"]["x"]) + number(&result["initial_state"]["y"]) <= 500.0);
    assert!(number(&result["value"]) > 250.0 * 250.0 / 80_000.0 - 0.02, "{result:#}");
}

#[test]
fn averages_uniformly_over_a_triangle() {
    // The 55 states have x = 0 once, x = 1 twice and so on, so the mean of x is 6.
    let result = check(&coin("x : [0..9]; y : [0..9];", "y <= x", "x/10"), MEAN_HEADS, &[]);
    assert_covers(&result, 0.6);
    assert_eq!(result["bound"], "two-sided");
}

#[test]
fn finds_the_worst_start_of_the_platoon_on_any_number_of_threads() {
    let on = |threads| {
        let arguments =
            ["prism-models/platoon.props", "--select", "worst_start", "--budget", "20000", "--threads", threads];
        let mut result = check_file("prism-models/platoon.prism", &arguments).remove(0);
        result["seconds"].take();
        result
    };
    assert_covers(&on("1"), 0.757_549_558_2);
    assert_eq!(on("1"), on("3"));
}

#[test]
fn israeli_jalfon_takes_21_to_48_steps_from_three_tokens() {
    let arguments = ["prism-models/israeli-jalfon.props", "-c", "k=3", "--budget", "20000"];
    let results = check_file("prism-models/israeli-jalfon.prism", &arguments);
    assert_covers(&results[0], 21.0);
    assert_covers(&results[1], 48.0);
}

/// A start that is good under uniform choices (0.5 at `x=10`) is poor under the best ones (0.9 at `x=40`).
const LOCK: &str = "mdp
    module m
      x : [0..49];
      s : [0..5];
      [] s=0 & x!=40 -> (x=10 ? 0.5 : 0.2) : (s'=4) + (x=10 ? 0.5 : 0.8) : (s'=5);
      [] s<3 & x=40 -> (s'=s+1);
      [] s<3 & x=40 -> (s'=5);
      [] s=3 -> 0.9 : (s'=4) + 0.1 : (s'=5);
    endmodule
    init s=0 endinit";

#[test]
fn searches_state_and_scheduler_together() {
    let result = check(LOCK, r#"filter(max, Pmax=? [ F s=4 ], "init")"#, QUICK);
    assert_covers(&result, 0.9);
    assert_eq!(result["initial_state"]["x"], 40);
    assert_covers(&check(LOCK, r#"filter(avg, Pmax=? [ F s=4 ], "init")"#, &["--budget", "1000"]), 11.0 / 50.0);
}

#[test]
fn warns_when_state_and_scheduler_pull_apart() {
    let result = check(LOCK, r#"filter(min, Pmax=? [ F s=4 ], "init")"#, QUICK);
    assert_covers(&result, 0.2);
    assert!(warns(&result, "opposite directions"), "{result:#}");
}

#[test]
fn a_threshold_must_hold_in_every_state() {
    let model = coin("x : [0..9];", "x>=2 & x<=7", "x/10");
    let verdict = |query| check(&model, query, QUICK);
    let broken = verdict("P>=0.25 [ F toss=1 ]");
    assert_eq!((&broken["value"], &broken["initial_state"]["x"]), (&json!(false), &json!(2)));
    let kept = verdict("P<0.75 [ F toss=1 ]");
    assert_eq!((&kept["value"], &kept["warnings"]), (&json!(true), &json!([])));
    assert_eq!(verdict(r#"filter(exists, P>0.65 [ F toss=1 ], "init")"#)["value"], true);
    assert_eq!(verdict(r#"filter(exists, P<0.15 [ F toss=1 ], "init")"#)["value"], false);

    let (many, query) = (coin("x : [0..9999];", "true", "x/20000"), "P<0.6 [ F toss=1 ]");
    assert_eq!(check(&many, query, QUICK)["value"], true);
    let unlisted = check(&many, query, &[QUICK, &["--method", "monte-carlo"]].concat());
    assert!(unlisted["value"].is_null() && warns(&unlisted, "one may exist"), "{unlisted:#}");
}

#[test]
fn a_start_that_misses_the_target_has_an_infinite_reward() {
    let model = coin("x : [0..5];", "true", "x=3 ? 1 : 0.9") + " rewards true : x; endrewards";
    let range = &check(&model, "R=? [ F toss=1 ]", QUICK)["range"];
    assert_covers(&range["min"], 3.0);
    assert_eq!(range["max"]["value"], "Infinity");
}

#[test]
fn climbs_to_the_one_start_whose_reward_is_finite() {
    let ones = sum((0..20).map(|bit| format!("b{bit}")));
    let model = coin(&bits(20), "true", &format!("({ones})/20")) + " rewards true : 2; endrewards";
    assert_covers(&check(&model, r#"filter(min, R=? [ F toss=1 ], "init")"#, QUICK), 2.0);
}

#[test]
fn ranks_long_run_values_and_rare_events_by_whole_estimates() {
    let queue = "ctmc
        module m
          rate_in : [1..4];
          n : [0..12];
          [] n<12 -> rate_in : (n'=n+1);
          [] n>0 -> 16 : (n'=n-1);
        endmodule
        init n=1 endinit";
    let busy = check(queue, r#"filter(max, S=? [ n>0 ], "init")"#, &[]);
    assert_covers(&busy, 0.25);
    // The gambler's ruin, with odds of 4 to 1 against each step.
    let full = check(queue, r#"filter(max, P=? [ n>0 U n=12 ], "init")"#, &["--relative", "0.2", "--budget", "2000"]);
    assert_covers(&full, 3.0 / (4f64.powi(12) - 1.0));
}

#[test]
fn says_when_no_path_told_the_states_apart() {
    assert!(warns(&check(&coin("x : [0..99];", "true", "0"), MOST_HEADS, QUICK), "arbitrary"));
}

#[test]
fn refuses_an_empty_set() {
    let error = refusal(&coin("x : [0..9]; y : [0..9];", "x + y = 19", "0.5"), HEADS, &[]);
    assert!(error.contains("no initial state") && error.contains("model.prism:7"), "{error}");
}

/// Unsafe in the very last step or not at all, so that shortened paths show nothing.
struct LateCone(Vec<RangeInclusive<f64>>);

const LAST_STEP: u64 = 20;

impl LateCone {
    fn new() -> Self {
        Self(vec![-1.0..=1.0, 5.0..=5.0, 0.0..=1000.0])
    }

    fn risk(start: &[f64]) -> f64 {
        (0.8 - (start[0] - 0.3).abs() - (1.0 - start[2] / 1000.0)).max(0.0)
    }
}

impl BlackBox for LateCone {
    fn initial_box(&self) -> Vec<RangeInclusive<f64>> {
        self.0.clone()
    }

    fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool {
        assert!(self.0.iter().zip(start).all(|(range, value)| range.contains(value)), "{start:?} is outside");
        steps == LAST_STEP && random.uniform() < Self::risk(start)
    }
}

fn search_cone(paths: u64, change: impl FnOnce(&mut Options)) -> WorstStart {
    let mut options = Options::default();
    change(&mut options);
    worst_start(&LateCone::new(), LAST_STEP, paths, &options, &()).unwrap()
}

#[test]
fn finds_the_worst_start_of_a_black_box() {
    let worst = search_cone(40_000, |options| options.threads = Some(1));
    let (risk, (low, high)) = (LateCone::risk(&worst.start), worst.outcome.interval.unwrap());
    assert!(risk > 0.78 && low <= risk && risk <= high && high - low <= 0.0202, "{worst:?}");
    assert_eq!(worst.outcome.bound, Bound::Lower);
    let again = search_cone(40_000, |options| options.threads = Some(3));
    assert_eq!((again.start, again.outcome.interval), (worst.start, worst.outcome.interval));
}

#[test]
fn a_black_box_search_survives_having_no_paths_or_no_time() {
    assert!(search_cone(0, |_| ()).outcome.number().is_some());
    let hurried = search_cone(u64::MAX, |options| options.time_limit = Some(Duration::from_millis(50)));
    assert!(hurried.outcome.warnings.iter().any(|warning| warning.contains("cut short")));
}

#[test]
fn refuses_a_box_that_is_empty_or_endless() {
    for range in [1.0..=0.0, 0.0..=f64::INFINITY, f64::NAN..=1.0] {
        let error = worst_start(&LateCone(vec![0.0..=1.0, range]), 1, 100, &Options::default(), &()).unwrap_err();
        assert!(error.message().contains("range 1"), "{error}");
    }
}

#[test]
fn the_average_of_a_rare_event_uses_a_rare_event_method() {
    // The gambler's ruin: from x the goal is reached with probability (9^x - 1) / (9^12 - 1).
    let model = "dtmc module m x : [0..12]; [] x>0 & x<12 -> 0.1 : (x'=x+1) + 0.9 : (x'=x-1); endmodule
        init x>=1 & x<=3 endinit";
    let result = check(model, "filter(avg, P=? [ F x=12 ], \"init\")", &["--relative", "0.1"]);
    assert_covers(&result, (8.0 + 80.0 + 728.0) / 3.0 / (9f64.powi(12) - 1.0));
}
