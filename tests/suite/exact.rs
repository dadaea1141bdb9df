//! The exact engine and `refract validate`, against values derived by hand.

use serde_json::Value;

use crate::common::{Scratch, check, check_file, interval, number, refract, refusal};

fn solve(model: &str, query: &str) -> Value {
    check(model, query, &["--method", "exact"])
}

fn refused(model: &str, query: &str) -> String {
    let words = refusal(model, query, &["--method", "exact"]);
    words.split_whitespace().filter(|word| *word != "│").collect::<Vec<_>>().join(" ")
}

/// The interval holds the value, and is as narrow as promised.
#[track_caller]
fn assert_certified(result: &Value, expected: f64) {
    let (low, high) = interval(result);
    let slack = if expected.is_finite() { 1e-13 * expected.abs() } else { 0.0 };
    assert!(low - slack <= expected && expected <= high + slack, "{expected} is not in {result:#}");
    assert!(low == high || high - low <= 2e-6 * expected.abs(), "too wide: {result:#}");
    assert_eq!(result["guarantee"], "exact");
}

fn solve_all(model: &str, cases: &[(&str, f64)]) -> Vec<Value> {
    let scratch = Scratch::new();
    let queries = cases.iter().flat_map(|(query, _)| ["-p", query]);
    let arguments: Vec<_> = queries.chain(["--method", "exact"]).collect();
    let results = check_file(scratch.write("model.prism", model), &arguments);
    assert_eq!(results.len(), cases.len());
    results
}

#[track_caller]
fn assert_values(model: &str, cases: &[(&str, f64)]) {
    solve_all(model, cases).iter().zip(cases).for_each(|(result, (_, expected))| assert_certified(result, *expected));
}

/// For values whose derivation leaves out terms of up to 1e-8 of them.
#[track_caller]
fn assert_close(model: &str, cases: &[(&str, f64)]) {
    for (result, (_, expected)) in solve_all(model, cases).iter().zip(cases) {
        let (low, high) = interval(result);
        assert!(low <= expected * (1.0 + 1e-8) && expected * (1.0 - 1e-8) <= high, "{expected} is not in {result:#}");
        assert_certified(result, low.midpoint(high));
    }
}

#[track_caller]
fn assert_verdicts(model: &str, cases: &[(&str, bool)]) {
    cases.iter().for_each(|(query, expected)| assert_eq!(solve(model, query)["value"], *expected, "{query}"));
}

/// A fair game from 1, until ruin at 0 or a fortune of 4.
const GAMBLER: &str = r#"dtmc
module gambler
  x : [0..4] init 1;
  [bet] x>0 & x<4 -> 0.5 : (x'=x+1) + 0.5 : (x'=x-1);
  [] x=0 | x=4 -> true;
endmodule
rewards "bets" [bet] true : 1; endrewards
rewards "tenths" [bet] true : 0.1; endrewards
rewards "balance" x>0 & x<4 : x-2; endrewards
rewards "drift" x=0 : -1; x=4 : 1; endrewards"#;

/// Fails at rate 2, and is repaired at rate 3.
const MACHINE: &str = r#"ctmc
module machine
  up : bool init true;
  [fail] up -> 2 : (up'=false);
  [] !up -> 3 : (up'=true);
endmodule
rewards "failures" [fail] true : 1; endrewards
rewards "up" up : 1; endrewards"#;

/// From 0, idle for nothing, pay 5 to get to 1, or pay 1 for even odds of 1 and 2. In 1 and 3 one can circle or rest.
const CROSSROADS: &str = r#"mdp
module walker
  s : [0..3];
  [idle] s=0 -> true;
  [safe] s=0 -> (s'=1);
  [risky] s=0 -> 0.5 : (s'=1) + 0.5 : (s'=2);
  [] s=1 -> (s'=3);
  [] s=3 -> 0.5 : (s'=1) + 0.5 : true;
  [] s=3 -> (s'=1);
  [] s=2 -> true;
endmodule
rewards "fare" [safe] true : 5; [risky] true : 1; endrewards
rewards "mixed" [safe] true : 5; [risky] true : -1; endrewards"#;

/// To leave, a path needs `depth` lucky steps in a row; a slip sends it back to the middle.
fn slippery(kind: &str, depth: u32, extra: &str) -> String {
    format!(
        "{kind} const N = {depth};
        module m x : [-N..N] init 0;
          [] x=0 -> 0.75 : (x'=-1) + 0.25 : (x'=1);
          [] x<0 & x>-N -> 0.5 : (x'=x-1) + 0.5 : (x'=0);
          [] x>0 & x<N -> 0.5 : (x'=x+1) + 0.5 : (x'=0);
          {extra}
        endmodule"
    )
}

#[test]
fn a_chain_has_the_gamblers_values() {
    assert_values(
        GAMBLER,
        &[
            ("P=? [ F x=4 ]", 0.25),
            ("P=? [ G x>0 ]", 0.25),
            ("P=? [ F<=3 x=4 ]", 0.125),
            ("P=? [ x>0 U[1,1] x=0 ]", 0.5),
            ("P=? [ X x=2 ]", 0.5),
            ("T=? [ F x=0 | x=4 ]", 3.0),
            ("R=? [ F x=4 ]", f64::INFINITY),
            ("R=? [ C ]", 3.0),
            ("R=? [ C<=2 ]", 1.5),
            ("S=? [ x=0 ]", 0.75),
            ("P=? [ F P>0.6 [ F x=4 ] ]", 1.0 / 3.0),
            ("P=? [ F x=4 ] / P=? [ F x=2 ]", 0.5),
            ("filter(avg, P=? [ F x=4 ])", 0.5),
            ("filter(first, x, filter(argmax, R=? [ C ]))", 2.0),
        ],
    );
}

#[test]
fn nested_formulas_and_reward_bounds_are_solved_by_products() {
    assert_values(
        GAMBLER,
        &[
            ("P=? [ (F x=3) & (F x=0) ]", 1.0 / 12.0),
            ("P=? [ G (x=2 => (X x=3)) ]", 0.5 + 0.5 / 3.0),
            ("P=? [ F<=1 (x=2 & (G<=2 x>=2)) ]", 0.25),
            ("R=? [ X X true ]", 1.5),
            (r#"P=? [ F^{rew{"bets"}<=3} x=0 ]"#, 0.625),
            (r#"P=? [ F^{rew{"tenths"}<=0.3} x=0 ]"#, 0.625),
            (r#"P=? [ F^{rew{"bets"}>=2} x=0 ]"#, 0.25),
        ],
    );
    assert!(refused(GAMBLER, "P=? [ G F x=4 ]").contains("safe"));
}

#[test]
fn negative_rewards_are_solved_or_refused() {
    // The expected visits to 1, 2 and 3 are 3/2, 1 and 1/2.
    assert_values(GAMBLER, &[(r#"R{"balance"}=? [ F x=0 | x=4 ]"#, -1.0), (r#"R{"drift"}=? [ S ]"#, -0.5)]);
    assert!(refused(GAMBLER, r#"R{"drift"}=? [ C ]"#).contains("no value"));
    assert_values(CROSSROADS, &[(r#"R{"mixed"}min=? [ C<=4 ]"#, -1.0)]);
}

#[test]
fn rewards_of_both_signs_are_summed_on_an_mdp() {
    let cases = [
        (r#"R{"mixed"}min=? [ F s>0 ]"#, -1.0),
        (r#"R{"mixed"}min=? [ F s=1 ]"#, 5.0),
        (r#"R{"mixed"}max=? [ F s>0 ]"#, f64::INFINITY),
        (r#"R{"mixed"}min=? [ C ]"#, -1.0),
        (r#"R{"mixed"}max=? [ C ]"#, 5.0),
    ];
    assert_values(CROSSROADS, &cases);

    // Trading ends after 4 rounds on average, and waiting after 2.
    let market = "mdp module m open : bool init true;
          [trade] open -> 0.75 : true + 0.25 : (open'=false);
          [wait] open -> 0.5 : true + 0.5 : (open'=false);
        endmodule
        rewards [trade] true : -3; [wait] true : 2; endrewards";
    assert_values(market, &[("Rmin=? [ F !open ]", -12.0), ("Rmax=? [ F !open ]", 4.0), ("Rmax=? [ C ]", 4.0)]);
}

#[test]
fn a_circle_of_rewards_counts_by_its_sum() {
    // One can sell for 3 and buy back, again and again, or leave at any time.
    let circle = |price: i32| {
        format!(
            "mdp module m s : [0..2];
              [sell] s=0 -> (s'=1); [buy] s=1 -> (s'=0); [] s<2 -> (s'=2);
            endmodule
            rewards [sell] true : -3; [buy] true : {price}; endrewards"
        )
    };
    assert_values(&circle(4), &[("Rmin=? [ F s=2 ]", -3.0), ("Rmin=? [ C ]", -3.0)]);
    assert_values(&circle(0), &[("Rmin=? [ F s=2 ]", f64::NEG_INFINITY)]);
    let fork = |odds: f64| {
        format!(
            "mdp module m s : [0..2]; [] s=0 -> (s'=1); [] s=0 -> {odds} : (s'=1) + 1-{odds} : (s'=2); endmodule
            rewards s=1 : 1; s=2 : -1; endrewards"
        )
    };
    assert_values(&fork(0.0), &[("Rmax=? [ C ]", f64::INFINITY), ("Rmin=? [ C ]", f64::NEG_INFINITY)]);
    assert!(refused(&fork(0.5), "Rmin=? [ C ]").contains("either sign"));
    assert!(refused(&circle(3), "Rmin=? [ C ]").contains("circle for ever"));
}

#[test]
fn values_that_converge_are_carried_to_a_distant_horizon() {
    // The ring would be slow to square. Half of the paths enter it, and half of their time is at even places.
    let ring = |kind: &str, more: &str| {
        format!(
            "{kind} module m x : [0..299]; s : [0..2];
              [] s=0 -> 0.25 : (s'=1) + 0.25 : (s'=2) + 0.5 : true;
              [] s=1 -> 0.25 : (x'=mod(2*x,300)) + 0.25 : (x'=mod(2*x+1,300)) + 0.5 : (x'=mod(x+1,300));
              {more}
            endmodule
            rewards \"even\" s=1 & mod(x,2)=0 : 1; endrewards
            rewards \"start\" s=0 : 1; endrewards"
        )
    };
    let cases = [
        ("P=? [ F<=1000000000 s=2 ]", 0.5),
        ("P=? [ F[1000000000,1000000000] s=1 & mod(x,2)=0 ]", 0.25),
        ("P=? [ F>=1000000000 x=7 ]", 0.5),
        (r#"R{"even"}=? [ C<=2000000000 ]"#, 5e8),
        (r#"R{"start"}=? [ C<=1000000000 ]"#, 2.0),
    ];
    for kind in ["dtmc", "ctmc"] {
        assert_close(&ring(kind, ""), &cases);
    }
    let cases = [
        (r#"R{"even"}max=? [ C<=1000000000 ]"#, 5e8),
        (r#"R{"even"}min=? [ C<=1000000000 ]"#, 2.5e8),
        (r#"R{"start"}min=? [ C<=1000000000 ]"#, 1.0),
        (r#"R{"even"}max=? [ I=1000000000 ]"#, 0.5),
        ("Pmin=? [ F<=1000000000 x=7 ]", 0.5),
    ];
    assert_close(&ring("mdp", "[] s=0 -> (s'=1);"), &cases);
    assert_values(MACHINE, &[(r#"R{"up"}=? [ I=1e15 ]"#, 0.6), (r#"R{"failures"}=? [ C<=1e15 ]"#, 1.2e15)]);
}

#[test]
fn a_chain_that_never_converges_is_squared() {
    let clock = "dtmc module m x : [0..10]; [] true -> (x'=mod(x+1,11)); endmodule rewards true : x; endrewards";
    // 1e9 is 90,909,090 rounds of 11 steps, and 10 steps more.
    assert_values(clock, &[("R=? [ I=1000000000 ]", 10.0), ("R=? [ C<=1000000000 ]", 90_909_090.0 * 55.0 + 45.0)]);

    // Two stages of wear, each far slower than the flicker beside them.
    let worn = 1.0 - 2.0 * (-1.0f64).exp() + (-2.0f64).exp();
    let wear = "ctmc module m w : [0..2]; b : bool;
          [] w<2 -> (2-w)*1e-9 : (w'=w+1); [] true -> (b'=!b);
        endmodule";
    assert_values(wear, &[("P=? [ F<=1e9 w=2 ]", worn)]);
    let wear = "dtmc module m w : [0..2]; [] w<2 -> (2-w)*1e-9 : (w'=w+1) + 1-(2-w)*1e-9 : true; endmodule";
    assert_close(wear, &[("P=? [ F<=1000000000 w=2 ]", worn)]);
}

#[test]
fn a_filter_prints_its_states() {
    let note = |model: &str, query: &str| solve(model, query)["notes"][0].as_str().unwrap().to_owned();
    let printed = note(GAMBLER, "filter(print, P=? [ F x=4 ], x<3)");
    assert_eq!(printed.lines().skip(1).map(str::trim).collect::<Vec<_>>(), ["(x=1) = 0.25", "(x=2) = 0.5"]);
    let printed = note(GAMBLER, "filter(printall, x=1, x<2)");
    assert_eq!(printed.lines().skip(1).map(str::trim).collect::<Vec<_>>(), ["(x=0) = false", "(x=1) = true"]);

    let line = "dtmc module m x : [0..500] init 500; [] x>0 -> (x'=x-1); endmodule";
    let printed = note(line, "filter(print, x)");
    assert!(printed.contains("500 states") && printed.ends_with("(x=100) = 100"), "{printed}");
    assert_eq!(note(line, "filter(printall, x)").lines().count(), 502);
}

#[test]
fn continuous_time_matches_the_closed_forms() {
    let up = |time: f64| 0.6 + 0.4 * (-5.0 * time).exp();
    let time_up = |time: f64| 0.6 * time + 0.08 * (1.0 - (-5.0 * time).exp());
    assert_values(
        MACHINE,
        &[
            ("P=? [ F<=0.5 !up ]", 1.0 - (-1.0f64).exp()),
            ("P=? [ G<=100 up ]", (-200.0f64).exp()),
            ("P=? [ up U[1,2] !up ]", (-2.0f64).exp() - (-4.0f64).exp()),
            ("P=? [ F[0.3,0.3] up ]", up(0.3)),
            (r#"R{"up"}=? [ I=0.1 ]"#, up(0.1)),
            (r#"R{"up"}=? [ C<=0.7 ]"#, time_up(0.7)),
            (r#"R{"failures"}=? [ C<=100000 ]"#, 2.0 * time_up(1e5)),
            (r#"R{"failures"}=? [ S ]"#, 1.2),
            ("T=? [ F (!up & (F up)) ]", 0.5 + 1.0 / 3.0),
        ],
    );
}

#[test]
fn end_components_do_not_fool_an_optimum() {
    assert_values(
        CROSSROADS,
        &[
            ("Pmax=? [ F s=2 ]", 0.5),
            ("Pmin=? [ G s!=2 ]", 0.5),
            ("Pmin=? [ F s>0 ]", 0.0),
            ("Rmin=? [ F s=1 ]", 5.0),
            ("Rmin=? [ F s>0 ]", 1.0),
            ("Rmax=? [ F s>0 ]", f64::INFINITY),
            ("Rmax=? [ C ]", 5.0),
            ("Rmin=? [ C ]", 0.0),
            ("LRAmax=? [ s=3 ]", 2.0 / 3.0),
            ("filter(state, LRAmin=? [ s=3 ], s=1)", 0.5),
        ],
    );
    assert_certified(&check(CROSSROADS, "P=? [ F s=2 ]", &["--method", "exact", "--search", "uniform"]), 0.25);
}

#[test]
fn a_chain_that_defeats_iteration_is_eliminated() {
    // A try takes 3 - 2^(2-N) steps, and succeeds with probability 2^(1-N).
    let cases = [("P=? [ F x=-N ]", 0.75), ("T=? [ F x=-N | x=N ]", 3.0 * 2f64.powi(599) - 2.0)];
    assert_values(&slippery("dtmc", 600, ""), &cases);
}

#[test]
fn a_stiff_mdp_is_solved_or_refused() {
    let choice = "[] x=0 -> 0.5 : (x'=-1) + 0.5 : (x'=1);";
    assert_values(&slippery("mdp", 20, choice), &[("Pmax=? [ F x=-N ]", 0.75), ("Pmin=? [ F x=-N ]", 0.5)]);
    assert!(refused(&slippery("mdp", 100, choice), "Pmin=? [ F x=-N ]").contains("cannot certify"));
}

#[test]
fn a_large_component_is_iterated_and_proved() {
    // Whichever way it turns, x is a fair walk, which takes 10 · 30 steps to end.
    let tube = "mdp const N = 40;
        module m x : [0..N] init 10; y : [0..30];
          [left] x>0 & x<N -> 0.5 : (x'=x+1) & (y'=mod(y+1,31)) + 0.5 : (x'=x-1);
          [right] x>0 & x<N -> 0.5 : (x'=x+1) + 0.5 : (x'=x-1) & (y'=mod(y+7,31));
        endmodule
        rewards [left] true : 2; [right] true : 3; endrewards";
    assert_values(tube, &[("Pmax=? [ F x=N ]", 0.25), ("Rmin=? [ F x=0 | x=N ]", 600.0), ("Rmax=? [ C ]", 900.0)]);
}

#[test]
fn only_what_a_query_can_see_is_built_of_a_large_model() {
    let counter =
        "dtmc module m n : int; [] true -> 0.5 : (n'=n+1) + 0.5 : true; endmodule rewards true : n; endrewards";
    let cases = [("R=? [ I=10 ]", 5.0), ("R=? [ C<=4 ]", 3.0), ("R=? [ I=30 ]", 15.0), ("T=? [ F n=7 ]", 14.0)];
    assert_values(counter, &cases);
    assert_values(counter, &[("P=? [ F<=2 n=2 ]", 0.25), ("P=? [ F<=3 n=2 ]", 0.5), ("P=? [ F[3,3] n=2 ]", 0.375)]);
}

#[test]
fn tests_against_zero_and_one_are_settled_by_the_graph() {
    let coin = "dtmc module m x : [0..1]; [] x=0 -> 0.5 : (x'=1) + 0.5 : true; endmodule";
    assert_verdicts(
        coin,
        &[
            ("P>=1 [ F x=1 ]", true),
            ("A [ F x=1 ]", false),
            ("E [ G x=0 ]", true),
            ("P>=1 [ F<=5000 x=1 ]", false),
            ("P>0 [ G<=5000 x=0 ]", true),
            ("E [ X (x=1 & (X x=0)) ]", false),
        ],
    );
    assert_verdicts(MACHINE, &[("P<1 [ F<=1000 !up ]", true), ("S>=1 [ up ]", false)]);
}

#[test]
fn a_value_on_its_threshold_is_equal_to_it_and_says_so() {
    assert_verdicts(GAMBLER, &[("P>=0.25 [ F x=4 ]", true), ("P>0.25 [ F x=4 ]", false)]);
    assert!(solve(GAMBLER, "P>0.25 [ F x=4 ]")["warnings"][0].as_str().unwrap().contains("taken as equal"));
    assert_verdicts(GAMBLER, &[("P>0.24999999999 [ F x=4 ]", true)]);
}

#[test]
fn several_initial_states_give_a_range() {
    let result = solve(&(GAMBLER.replace(" init 1", "") + " init x=1 | x=3 endinit"), "P=? [ F x=4 ]");
    assert_certified(&result["range"]["min"], 0.25);
    assert_certified(&result["range"]["max"], 0.75);
}

#[test]
fn too_large_a_model_is_refused() {
    let counter = "dtmc module m n : int; [] true -> (n'=n+1); endmodule";
    let message = refusal(counter, "P=? [ F n<0 ]", &["--method", "exact", "--max-states", "1000"]);
    assert!(message.contains("1000 states") && message.contains("simulation"), "{message}");

    let coins =
        (0..40).map(|i| format!("module m{i} c{i} : bool; [go] true -> 0.5 : (c{i}'=true) + 0.5 : true; endmodule "));
    let coins = format!("dtmc {}", coins.collect::<String>());
    assert!(refused(&coins, "P=? [ F c0 ]").contains("transitions"));
    assert!(refused(&format!("{coins} init true endinit"), "P=? [ F c0 ]").contains("initial states"));
}

#[test]
fn a_faulty_command_is_reported_even_if_the_query_is_settled_at_once() {
    let model = "ctmc module m x : [0..1]; [] x=0 -> 1/0 : (x'=1); endmodule";
    assert!(refused(model, "P=? [ x=1 ]").contains("not a valid rate"));
}

/// The exit status and the results.
fn validate(model: &str, arguments: &[&str]) -> (i32, Vec<Value>) {
    let scratch = Scratch::new();
    let mut command = refract();
    command.arg("validate").arg(scratch.write("model.prism", model));
    let output = command.args(arguments).args(["--seed", "1", "--format", "json"]).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    (output.status.code().unwrap(), report["results"].as_array().unwrap().clone())
}

#[test]
fn validation_splits_its_error_over_the_comparisons() {
    let (status, results) = validate(GAMBLER, &["-p", "P=? [ F x=4 ]", "-p", "E [ F x=4 ]"]);
    assert_eq!((status, &results[0]["verdict"], &results[1]["verdict"]), (0, &"agree".into(), &"not-simulated".into()));
    assert!((number(&results[0]["estimate"]["confidence"]) - 0.995).abs() < 1e-12);
    assert_certified(&results[0]["exact"], 0.25);
}

#[test]
fn validation_agrees_with_an_estimate_that_allows_for_an_unseen_branch() {
    // One path in a million earns nearly all of the mean, and none of the sample does.
    let lottery = "dtmc module m s : [0..3];
          [] s=0 -> 0.999999 : (s'=1) + 0.000001 : (s'=2);
          [] s=1 -> 0.5 : true + 0.5 : (s'=3);
          [] s=2 -> (s'=3);
        endmodule
        rewards s=1 : 1; s=2 : 1e9; endrewards";
    let (status, results) = validate(lottery, &["-p", "R=? [ F s=3 ]", "--samples", "2000"]);
    assert_eq!((status, &results[0]["verdict"]), (0, &"agree".into()));
    assert!(number(&results[0]["estimate"]["value"]) < 3.0, "{:#}", results[0]);
}

#[test]
fn repeated_validation_counts_the_intervals_that_cover() {
    let arguments = ["-p", "P=? [ F x=4 ]", "--repeat", "60", "--samples", "1000", "--confidence", "0.6"];
    let (status, results) = validate(GAMBLER, &arguments);
    let coverage = &results[0]["coverage"];
    assert_eq!(coverage["runs"], 60);
    assert!((25.0..55.0).contains(&number(&coverage["covered"])), "{coverage}");
    assert_eq!(status == 3, number(&coverage["covered"]) < number(&coverage["required"]));
}

#[test]
fn validation_shows_the_gap_of_a_search() {
    let (status, results) = validate(CROSSROADS, &["-p", "Pmax=? [ F<=3 s=2 ]"]);
    assert_eq!(status, 0);
    assert!(number(&results[0]["gap"]).abs() < 0.02);
    assert!((number(&results[0]["scheduler_value"]) - 0.5).abs() < 1e-9);
}

#[test]
fn a_kept_scheduler_is_evaluated_exactly() {
    // To idle once and then take the risk, a scheduler has to know more than the state.
    let scratch = Scratch::new();
    let (model, kept) = (scratch.write("model.prism", CROSSROADS), scratch.path().join("kept"));
    let kept = kept.to_str().unwrap();
    for search in [&["--search", "learn"][..], &["--search", "sample", "--schedulers", "history", "--budget", "4000"]] {
        let query = ["-p", "Pmax=? [ (G<=1 s=0) & (F[2,2] s=2) ]"];
        check_file(&model, &[&query, search, &["--save-scheduler", kept]].concat());
        assert_certified(
            &check_file(&model, &[&query[..], &["--scheduler", kept, "--method", "exact"]].concat())[0],
            0.5,
        );
    }
}
