//! Monte Carlo estimates and tests, against values that follow from the models by hand.

use serde_json::Value;

use crate::common::{Scratch, assert_covers, check, check_file, interval, number, refusal};

/// Fair tosses for ever. The first state counts as tails.
const COIN: &str = "dtmc
module coin
  heads : bool;
  [toss] true -> 0.5 : (heads'=true) + 0.5 : (heads'=false);
endmodule
rewards \"heads\" heads : 1; endrewards
rewards \"swing\" true : heads ? 3 : -1; endrewards
rewards \"none\" heads & !heads : 1; endrewards";

/// One draw: x<=0 has probability 0.001, x<=1 has 0.01, x<=2 has 0.1 and x<=3 has 0.5.
const DRAW: &str = "dtmc
module draw
  x : [0..5] init 5;
  [] x=5 -> 0.001 : (x'=0) + 0.009 : (x'=1) + 0.09 : (x'=2) + 0.4 : (x'=3) + 0.5 : (x'=4);
endmodule
rewards x=5 : 1; x=0 : 1000; endrewards";

/// A lamp is switched on at rate 2. It then burns out at rate 1, or is switched off for good at rate 3.
const LAMP: &str = "ctmc
module lamp
  s : [0..3];
  [] s=0 -> 2 : (s'=1);
  [end] s=1 -> 1 : (s'=2) + 3 : (s'=3);
endmodule
rewards \"power\" s=1 : 8; [end] true : 1; endrewards
rewards \"dark\" s=2 : 1; endrewards";

/// Half of the paths count upwards for ever.
const RUNAWAY: &str = "dtmc
module runaway
  s : [0..2];
  n : int;
  [] s=0 -> 0.5 : (s'=1) + 0.5 : (s'=2);
  [] s=2 -> 0.5 : (n'=n+1) + 0.5 : (n'=n+2);
endmodule";

const CHOICE: &str = "mdp
module choice
  s : [0..2];
  [] s=0 -> (s'=1);
  [] s=0 -> 0.2 : (s'=1) + 0.8 : (s'=2);
endmodule";

/// These models are so small that `auto` would solve some of their queries.
const PLAIN: &str = "--method=monte-carlo";

fn check_all(model: &str, queries: &[&str], arguments: &[&str]) -> Vec<Value> {
    let queries = queries.iter().flat_map(|query| ["-p", query]);
    check_file(
        Scratch::new().write("model.prism", model),
        &queries.chain(arguments.iter().copied()).collect::<Vec<_>>(),
    )
}

fn half_width(result: &Value) -> f64 {
    let (low, high) = interval(result);
    (high - low) / 2.0
}

#[track_caller]
fn assert_warns(result: &Value, words: &str) {
    assert!(result["warnings"].to_string().contains(words), "{result:#}");
}

/// Checks the value, the label and the default width, at a confidence that leaves no room for bad luck.
#[track_caller]
fn assert_estimates(model: &str, query: &str, expected: f64, guarantee: &str) -> Value {
    let result = check(model, query, &[PLAIN, "--confidence", "0.9999"]);
    assert_covers(&result, expected);
    assert_eq!(result["guarantee"], guarantee, "{result:#}");
    assert!(half_width(&result) <= 0.0105 * expected.abs().max(1.0), "{result:#}");
    result
}

#[test]
fn intervals_cover_at_their_stated_rate() {
    let (seeds, truths) = (100, [0.001, 0.1, 0.5]);
    for rule in [["--samples", "3000"], ["--epsilon", "0.02"]] {
        let mut misses = [0; 3];
        for seed in 0..seeds {
            let arguments = [rule[0], rule[1], "--confidence", "0.8", "--threads", "1", "--seed", &seed.to_string()];
            let results = check_all(DRAW, &["P=? [ X x<=0 ]", "P=? [ X x<=2 ]", "P=? [ X x<=3 ]"], &arguments);
            for ((result, truth), misses) in results.iter().zip(truths).zip(&mut misses) {
                let (low, high) = interval(result);
                *misses += u32::from(truth < low || high < truth);
            }
        }
        // Twenty are allowed on average, with a standard deviation of four.
        assert!(misses.iter().all(|&misses| misses <= 30) && misses[2] > 0, "{rule:?}: {misses:?}");
    }
}

#[test]
fn a_width_takes_few_paths_near_zero_and_never_many_more_than_okamotos_bound() {
    let paths = |query| number(&check(DRAW, query, &[])["paths"]);
    assert!(paths("P=? [ X x<=1 ]") <= 26_492.0 / 5.0);
    assert!(paths("P=? [ X x<=3 ]") <= 26_492.0 * 1.25);
}

#[test]
fn no_hit_gives_an_upper_bound_and_a_hint() {
    let result = check(DRAW, "P=? [ X x=5 ]", &["--samples", "1000"]);
    assert_eq!(result["paths"], 1000);
    assert!((interval(&result).1 - (1.0 - 0.005f64.powf(0.001))).abs() < 1e-9);
    assert_warns(&result, "--relative");
}

#[test]
fn a_relative_width_is_reached_or_given_up() {
    let result = check(DRAW, "P=? [ X x<=0 ]", &["--relative", "0.1", "--method", "monte-carlo"]);
    assert_covers(&result, 0.001);
    assert!(half_width(&result) <= 0.1 * number(&result["value"]));

    let result = check(COIN, "R{\"none\"}=? [ C<=20 ]", &[PLAIN]);
    assert_eq!(interval(&result).0, 0.0);
    assert!(interval(&result).1 > 0.0);
    assert_warns(&result, "--epsilon");
}

#[test]
fn nested_formulas_are_monitored() {
    // Of the 8 outcomes of three tosses, 3 have two heads in a row.
    assert_estimates(COIN, "P=? [ F<=2 (G<=1 heads) ]", 3.0 / 8.0, "sound");
    assert_estimates(COIN, "P=? [ X (heads U (!heads & (X !heads))) ]", 0.5, "sound");
    assert_estimates(LAMP, "P=? [ G (s=1 => (X s=3)) ]", 0.75, "sound");
    assert_estimates(LAMP, "P=? [ F<=1 (s=1 & (G<=0.25 s=1)) ]", (1.0 - (-2f64).exp()) * (-1f64).exp(), "sound");
    // Two heads in a row take six tosses on average.
    assert_estimates(COIN, "T=? [ F (heads & (X heads)) ]", 6.0, "asymptotic");
}

#[test]
fn bounded_rewards_are_sound() {
    assert_estimates(COIN, "R{\"heads\"}=? [ C<=11 ]", 5.0, "sound");
    assert_estimates(COIN, "R{\"swing\"}=? [ I=4 ]", 1.0, "sound");
    assert_estimates(LAMP, "R{\"power\"}=? [ I=0.5 ]", 8.0 * ((-1f64).exp() - (-2f64).exp()), "sound");
}

#[test]
fn unbounded_rewards_have_a_sound_lower_bound() {
    let result = assert_estimates(COIN, "T=? [ F heads ]", 2.0, "asymptotic");
    assert!((1.9..2.0).contains(&number(&result["at_least"])));
    assert!(number(&result["target_probability_at_least"]) > 0.999);
    assert_estimates(LAMP, "R{\"power\"}=? [ C ]", 3.0, "asymptotic");
}

#[test]
fn a_sample_that_starts_out_constant_does_not_stop_the_run() {
    let model = "dtmc module m s : [0..2]; [] s=0 -> 0.0001 : (s'=1) + 0.9999 : (s'=2); [] s=1 -> (s'=2); endmodule
        rewards s=0 : 1; s=1 : 10000; endrewards";
    assert_covers(&check(model, "R=? [ F s=2 ]", &["--relative", "0.2"]), 2.0);
}

#[test]
fn a_missed_target_or_an_endless_income_is_infinite() {
    for query in ["R{\"power\"}=? [ F s=2 ]", "R{\"dark\"}=? [ C ]"] {
        assert_eq!(check(LAMP, query, &[])["value"], "Infinity");
    }
    assert_eq!(check(LAMP, "R{\"power\"}>100 [ F s=2 ]", &[])["value"], true);
}

#[test]
fn undecided_paths_count_both_ways() {
    let result = check(RUNAWAY, "P=? [ F s=1 | n<0 ]", &[PLAIN, "--max-steps", "50"]);
    let (low, high) = interval(&result);
    assert!((0.3..=0.5).contains(&low) && high == 1.0 && number(&result["undecided"]) > 0.0, "{result:#}");
    assert_warns(&result, "--max-steps");

    let result = check(RUNAWAY, "T=? [ F s=1 | n<0 ]", &[PLAIN, "--max-steps", "50"]);
    assert_eq!(interval(&result).1, f64::INFINITY);
    assert_eq!(check(RUNAWAY, "P>0.7 [ F s=1 | n<0 ]", &[PLAIN, "--max-steps", "50"])["value"], Value::Null);
    assert_covers(&check(COIN, "R{\"heads\"}=? [ C<=101 ]", &[PLAIN, "--max-steps", "10"]), 50.0);
}

#[test]
fn thresholds_are_tested() {
    let queries = ["P>=0.09 [ X x<=2 ]", "P>0.11 [ X x<=2 ]", "P<0.002 [ X x=0 ]", "R>1.5 [ C<=2 ]", "T<1.1 [ F x<5 ]"];
    let verdicts: Vec<_> = check_all(DRAW, &queries, &[]).iter().map(|result| result["value"].as_bool()).collect();
    assert_eq!(verdicts, [true, false, true, true, true].map(Some));
}

#[test]
fn a_tie_is_undecided_unless_sprt_is_asked_for() {
    let result = check(DRAW, "P>=0.5 [ X x<=3 ]", &[PLAIN, "--epsilon", "0.005"]);
    assert_eq!(result["value"], Value::Null);
    assert_covers(&result, 0.5);
    assert_warns(&result, "undecided");
    assert!(check(DRAW, "P>=0.5 [ X x<=3 ]", &["--sprt", "0.01"])["value"].is_boolean());
    assert_eq!(check(DRAW, "P>=0.52 [ X x<=3 ]", &["--sprt", "0.01"])["value"], false);
}

#[test]
fn long_run_values_weigh_the_closed_classes() {
    assert_estimates(LAMP, "S=? [ s=2 ]", 0.25, "asymptotic");
    assert_estimates(COIN, "R{\"swing\"}=? [ S ]", 1.0, "asymptotic");
    let cycle = "dtmc module m x : [0..2]; [] true -> (x'=mod(x+1,3)); endmodule rewards x=0 : 7; endrewards";
    assert_estimates(cycle, "R=? [ S ]", 7.0 / 3.0, "asymptotic");
}

#[test]
fn the_warm_up_outlasts_a_slow_start() {
    let model = "dtmc module m on : bool; b : bool;
        [] !on -> 0.00005 : (on'=true) + 0.99995 : (b'=!b); endmodule";
    assert_estimates(model, "S=? [ on ]", 1.0, "asymptotic");
}

#[test]
fn arithmetic_has_an_interval_for_the_whole() {
    assert_estimates(DRAW, "P=? [ X x<=2 ] / P=? [ X x<=3 ]", 0.2, "sound");
    assert_estimates(LAMP, "1 - P=? [ F s=2 ]", 0.75, "sound");
    assert_estimates(COIN, "10 * T=? [ F heads ] + R{\"heads\"}=? [ C<=3 ]", 21.0, "asymptotic");
    assert_eq!(check(DRAW, "P=? [ X x=3 ] < P=? [ X x=4 ] & !P>0.2 [ X x<=2 ]", &[])["value"], true);
}

#[test]
fn a_time_limit_leaves_a_valid_interval() {
    for rule in [["--epsilon", "0.000001"], ["--samples", "1000000000000"]] {
        let result =
            check(LAMP, "P=? [ F s=2 ]", &[PLAIN, rule[0], rule[1], "--time-limit", "0.1", "--confidence", "0.999999"]);
        assert_covers(&result, 0.25);
        assert_warns(&result, "stopped");
    }
}

#[test]
fn the_points_of_a_curve_share_their_paths() {
    let arguments = ["--select", "on_time", "-c", "T=0:30", "--samples", "500", "prism-models/first.props"];
    let results = check_file("prism-models/first.prism", &arguments);
    assert!(results.windows(2).all(|pair| number(&pair[0]["value"]) <= number(&pair[1]["value"])));
    assert_covers(&results[10], 0.5433328125);
}

#[test]
fn a_fault_in_one_query_spares_the_others() {
    let scratch = Scratch::new();
    let model = scratch.write("model.prism", format!("{COIN} rewards \"bad\" heads : 1/0; endrewards"));
    let queries = ["-p", "P=? [ X heads ]", "-p", "R{\"bad\"}=? [ C<=9 ]", "-p", "T=? [ F heads ]"];
    let run =
        crate::common::refract().arg("check").arg(model).args(queries).args(["--seed=1", "--format=json"]).assert();
    let report: Value = serde_json::from_slice(&run.code(1).get_output().stdout).unwrap();
    assert_covers(&report["results"][0], 0.5);
    assert!(report["results"][1]["error"].is_string());
    assert_covers(&report["results"][2], 2.0);
}

#[test]
fn what_simulation_cannot_answer_goes_to_the_exact_engine() {
    for query in ["P>=1 [ F s>=2 ]", "E [ F s=2 ]", "P>0.2 [ F P>0.9 [ F s=2 ] ]", "filter(exists, s=3)"] {
        let result = check(LAMP, query, &[]);
        assert_eq!((&result["method"], &result["value"]), (&"exact".into(), &true.into()), "{query}");
    }
    assert!(refusal(LAMP, "E [ F s=2 ]", &["--method", "monte-carlo"]).contains("--method exact"));
    assert!(refusal(LAMP, "P=? [ G F s=2 ]", &["--method", "monte-carlo"]).contains("LTL"));
}

#[test]
fn a_path_can_settle_a_bound_of_zero_that_is_too_large_for_the_exact_engine() {
    assert_eq!(check(RUNAWAY, "P>0 [ F<=9 n=12 ]", &["--max-states", "10"])["value"], true);
    assert!(refusal(RUNAWAY, "P>=1 [ F s>0 & n>=0 ]", &["--max-states", "1"]).contains("states"));
}

#[test]
fn a_plain_query_on_an_mdp_needs_its_choices_fixed() {
    assert!(refusal(CHOICE, "P=? [ F s=1 ]", &[]).contains("--search uniform"));
    assert_covers(&check(CHOICE, "P=? [ F s=1 ]", &["--search", "uniform"]), 0.6);
    assert_eq!(check(CHOICE, "Pmax=? [ F s=1 ]", &["--search", "uniform"])["bound"], "lower");
}

#[test]
fn a_small_model_that_changes_too_slowly_gets_its_exact_long_run_value() {
    let model = "ctmc module m x : [0..1]; failed : bool;
        [] !failed -> 100 : (x'=1-x); [] !failed -> 1e-9 : (failed'=true); [] failed -> 1e-9 : (failed'=false);
        endmodule";
    let result = check(model, "S=? [ failed ]", &[]);
    assert_covers(&result, 0.5);
    assert_eq!(result["guarantee"], "exact");
}
