//! Minimum and maximum on MDPs.

use std::fmt::Write;
use std::path::Path;

use rand_core::Rng;
use serde_json::Value;

use crate::common::{self, Scratch, assert_covers, interval, number, refract};

/// Keeps the exact engine from answering in the search's place.
const SEARCH: [&str; 2] = ["--max-states", "1"];

fn check(model: &str, query: &str, arguments: &[&str]) -> Value {
    common::check(model, query, &[arguments, if arguments.contains(&"exact") { &[] } else { &SEARCH }].concat())
}

fn check_file(model: impl AsRef<Path>, arguments: &[&str]) -> Vec<Value> {
    common::check_file(model, &[arguments, if arguments.contains(&"exact") { &[] } else { &SEARCH }].concat())
}

/// One can stroll between 0 and 1 for ever at no cost. From 1, a cheap gamble may end in the trap 3; the safe way to the
/// target 2 costs 5 a try, and works every other time.
const GARDEN: &str = "mdp
module m
  s : [0..3];
  [] s=0 -> (s'=1);
  [] s=1 -> (s'=0);
  [gamble] s=1 -> 0.9:(s'=2) + 0.1:(s'=3);
  [safe] s=1 -> 0.5:(s'=2) + 0.5:(s'=0);
endmodule
rewards [gamble] true : 1; [safe] true : 5; endrewards";

/// Each try at the slow way succeeds with 0.3; the quick way succeeds with 0.5, or fails for good.
const DEADLINE: &str = "mdp
module m
  s : [0..2];
  [] s=0 -> 0.3:(s'=1) + 0.7:true;
  [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2);
endmodule";

/// Forty counters of different sizes take random steps together, after a choice among 16 gears of which one is best.
fn vast_model() -> String {
    let mut text = "mdp module driver t : [0..21]; gear : [0..16];\n".to_owned();
    for gear in 1..=16 {
        writeln!(text, "[] t=0 -> (gear'={gear}) & (t'=1);").unwrap();
    }
    for index in 0..40 {
        writeln!(text, "[go{index}] t>0 & t<21 -> (t'=t+1);").unwrap();
    }
    text += "endmodule\n";
    for index in 0..40 {
        let (top, chance) = (20 + index, "(gear=11 ? 0.8 : 0.3)");
        writeln!(text, "module c{index} x{index} : [0..{top}];").unwrap();
        writeln!(text, "[go{index}] x{index}<{top} -> {chance}:(x{index}'=x{index}+1) + 1-{chance}:true;").unwrap();
        text += "endmodule\n";
    }
    let sum: Vec<_> = (0..40).map(|index| format!("x{index}")).collect();
    text + &format!("rewards true : {}; endrewards", sum.join("+"))
}

fn is_maximum(result: &Value) -> bool {
    result["property"].as_str().unwrap().contains("max=?")
}

#[track_caller]
fn assert_optimal(result: &Value, optimum: f64) {
    assert_covers(result, optimum);
    let far_bound = number(&result[if is_maximum(result) { "at_most" } else { "at_least" }]);
    let gap = if is_maximum(result) { far_bound - optimum } else { optimum - far_bound };
    assert!((-1e-6 * optimum..=0.01 * optimum + 1e-9).contains(&gap), "{optimum} is not close within {result:#}");
}

#[test]
fn learning_finds_a_scheduler_that_sampling_would_not() {
    let arguments = ["prism-models/gossip.props", "--select", "path_max", "-c", "T=200"];
    let result = check_file("prism-models/gossip.prism", &arguments).remove(0);
    assert_optimal(&result, 3.580215454);
    assert_eq!((&result["bound"], &result["scheduler"]["kind"]), (&"lower".into(), &"learned".into()));
    let uniform = &result["uniform"];
    assert!((number(&uniform["value"]) - 2.599184368).abs() < 4.0 * number(&uniform["standard_error"]));
}

#[test]
fn a_maximum_leaves_an_end_component() {
    assert_optimal(&check(GARDEN, "Pmax=? [ F s=2 ]", &[]), 1.0);
    assert_optimal(&check(GARDEN, "Pmax=? [ F s=3 ]", &[]), 0.1);
}

#[test]
fn a_minimum_reward_is_not_won_by_missing_the_target() {
    for search in ["learn", "sample"] {
        let result = check(GARDEN, "Rmin=? [ F s=2 ]", &["--search", search, "--budget", "500"]);
        assert_covers(&result, 10.0);
        assert!(interval(&result).1 < 10.5 && result["bound"] == "upper");
    }
}

#[test]
fn a_maximum_reward_is_infinite_if_the_target_can_be_missed() {
    assert_eq!(check(GARDEN, "Rmax=? [ F s=2 ]", &[])["value"], "Infinity");
}

#[test]
fn a_miss_too_rare_for_any_path_still_makes_a_maximum_infinite() {
    let model = "mdp module m s : [0..2]; [] s=0 -> 1e-9 : (s'=1) + 1-1e-9 : (s'=2); [] s=0 -> (s'=2); endmodule";
    let result = check(model, "Tmax=? [ F s=2 ]", &["--search", "learn"]);
    assert_eq!((&result["value"], &result["at_least"]), (&"Infinity".into(), &"Infinity".into()));
}

#[test]
fn a_step_bound_needs_a_scheduler_that_counts() {
    // Slow twice, then quick; slow three times gives 0.657.
    let (query, optimum) = ("Pmax=? [ F<=3 s=1 ]", 1.0 - 0.7 * 0.7 * 0.5);
    assert_optimal(&check(DEADLINE, query, &[]), optimum);
    let sampling = ["--search", "sample", "--budget", "20000", "--schedulers"];
    assert_covers(&check(DEADLINE, query, &[&sampling[..], &["memoryless"]].concat()), 0.657);
    assert_covers(&check(DEADLINE, query, &[&sampling[..], &["history"]].concat()), optimum);
}

#[test]
fn learning_needs_no_hits() {
    let arguments = ["prism-models/virus.props", "--select", "infection_min", "-c", "infect=0.01,detect=0.5,T=20"];
    let result = check_file("prism-models/virus.prism", &arguments).remove(0);
    assert!((number(&result["at_least"]) / 4.874058594e-17 - 1.0).abs() < 1e-6);
}

#[test]
fn learning_helps_in_a_little_memory_on_a_vast_model() {
    let result = check(&vast_model(), "Rmax=? [ I=21 ]", &["--search", "learn", "--memory", "4M", "--budget", "5000"]);
    assert_covers(&result, 20.0 * 0.8);
    assert!(number(&result["uniform"]["value"]) < 7.0);
}

#[test]
fn one_seed_gives_one_result_on_any_threads() {
    for search in ["auto", "sample"] {
        let on = |threads| {
            let arguments = ["--search", search, "--budget", "2000", "--memory", "2M", "--threads", threads];
            let mut result = check(&vast_model(), "Rmin=? [ I=21 ]", &arguments);
            result["seconds"].take();
            result
        };
        assert_eq!(on("1"), on("3"));
    }
}

#[test]
fn interchangeable_modules_are_learned_once() {
    let result = check_file("prism-models/choice.prism", &["prism-models/choice.props", "--select", "steps_min"]);
    assert_optimal(&result[0], 10.0);
}

#[test]
fn modules_that_the_query_tells_apart_are_not_interchangeable() {
    let model = "mdp
        module a x : [0..9]; [] x<9 -> 0.5:(x'=x+1) + 0.5:true; endmodule
        module b = a [x=y] endmodule
        module c = a [x=z] endmodule
        rewards \"steps\" true : 1; endrewards
        rewards \"biased\" true : x=0 ? 3 : 1; endrewards";
    assert_optimal(&check(model, "R{\"steps\"}min=? [ F x=3 & y=1 ]", &[]), 8.0);
    assert_optimal(&check(model, "R{\"steps\"}max=? [ F x>=1 ]", &[]), 38.0);
    assert_optimal(&check(model, "R{\"biased\"}max=? [ F x+y+z=27 ]", &[]), 38.0 * 3.0 + 16.0);
}

#[test]
fn thresholds_are_settled_by_a_witness_or_a_proof() {
    assert_eq!(check(DEADLINE, "P<=0.7 [ F<=3 s=1 ]", &[])["value"], false);
    assert_eq!(check(DEADLINE, "P<=0.8 [ F<=3 s=1 ]", &[])["value"], true);
    assert_eq!(check(DEADLINE, "P>=0.4 [ F s=1 ]", &[])["value"], true);
    assert_eq!(check(DEADLINE, "P>=0.6 [ F s=1 ]", &[])["value"], false);
    assert_eq!(check(DEADLINE, "Pmax>=0.7 [ F<=3 s=1 ]", &[])["value"], true);
    assert_eq!(check(DEADLINE, "Pmax>=0.8 [ F<=3 s=1 ]", &[])["value"], false);
}

#[test]
fn finding_no_witness_settles_nothing() {
    // This is false, but no memoryless scheduler shows it.
    let result = check(DEADLINE, "P<=0.7 [ F<=3 s=1 ]", &["--search", "sample", "--budget", "5000"]);
    assert_eq!(result["value"], Value::Null);
    assert!(result["warnings"].to_string().contains("no scheduler was found"));
}

#[test]
fn a_kept_scheduler_is_simulated_and_solved() {
    let (scratch, query) = (Scratch::new(), "Pmax=? [ F<=3 s=1 ]");
    let file = scratch.path().join("kept").to_str().unwrap().to_owned();
    check(DEADLINE, query, &["--save-scheduler", &file]);
    assert_eq!(std::fs::read(&file).unwrap().len(), std::fs::read(FIXTURE).unwrap().len());
    for file in [&file, FIXTURE] {
        assert_covers(&check(DEADLINE, query, &["--scheduler", file]), 0.755);
        let exact = check(DEADLINE, query, &["--scheduler", file, "--method", "exact"]);
        assert!((number(&exact["value"]) - 0.755).abs() < 1e-9);
    }
}

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/deadline-1.scheduler");

#[test]
fn a_scheduler_file_is_refused_unless_it_fits() {
    let kept = std::fs::read(FIXTURE).unwrap();
    let changed = |at: usize| {
        let mut bytes = kept.clone();
        bytes[at] ^= 2;
        bytes
    };
    for (model, bytes, cause) in [
        (DEADLINE.replace("0.3", "0.2").replace("0.7", "0.8"), kept.clone(), "different model"),
        (DEADLINE.to_owned(), changed(0), "not a scheduler file"),
        (DEADLINE.to_owned(), changed("refract scheduler\n".len()), "format 3"),
        (DEADLINE.to_owned(), changed(kept.len() - 10), "damaged"),
        (DEADLINE.to_owned(), kept[..kept.len() - 1].to_vec(), "damaged"),
    ] {
        let scratch = Scratch::new();
        let mut command = refract();
        command.arg("check").arg(scratch.write("model.prism", model)).args(["-p", "Pmax=? [ F s=1 ]", "--scheduler"]);
        let run = command.arg(scratch.write("kept", bytes)).assert().code(1);
        assert!(String::from_utf8_lossy(&run.get_output().stderr).contains(cause), "{cause}");
    }
}

/// Twelve states with up to three choices each, among which are loops, deadlocks and steps that cost nothing.
fn random_model(seed: u64) -> String {
    let mut generator = rand_pcg::Pcg32::new(seed, 0);
    let mut below = |bound: u32| generator.next_u32() % bound;
    let mut text = "mdp module m s : [0..11];\n".to_owned();
    for state in 0..12 {
        for choice in 0..if state < 6 { 2 + below(2) } else { below(4) } {
            let (action, tenths) = (["a", "b", "c"][below(3) as usize], 1 + below(12).min(9));
            let (a, b) = (if choice == 0 { (state + 1) % 12 } else { below(12) }, below(12));
            writeln!(text, "[{action}] s={state} -> {tenths}/10:(s'={a}) + 1-{tenths}/10:(s'={b});").unwrap();
        }
    }
    text + "endmodule rewards \"r\" [a] true : 1; [b] s>4 : 3; s=2 : 2; endrewards"
}

#[test]
fn learned_schedulers_attain_the_exact_optimum_of_every_kind_of_query() {
    let quantities = [
        "P{} [ F s=11 ]",
        "P{} [ s!=5 U s>9 ]",
        "P{} [ G s!=7 ]",
        "P{} [ F<=5 s=11 ]",
        "P{} [ G<=6 s<10 ]",
        "P{} [ F[3,6] s=4 ]",
        "P{} [ s!=9 U>=3 s=4 ]",
        "P{} [ X X s>5 ]",
        "P{} [ F (s=3 & (F s=8)) ]",
        "P{} [ F<=4 (s>7 & (X s<4)) ]",
        "P{} [ F^{rew{\"r\"}<=4} s>9 ]",
        "R{} [ F s>8 ]",
        "R{} [ F (s>6 & (F s<3)) ]",
        "R{} [ C<=7 ]",
        "R{} [ I=6 ]",
        "R{} [ C ]",
        "T{} [ F s>8 ]",
    ];
    let queries: Vec<_> =
        quantities.iter().flat_map(|q| ["min=?", "max=?"].map(|goal| q.replacen("{}", goal, 1))).collect();
    let arguments: Vec<_> = queries.iter().flat_map(|query| ["-p", query]).collect();
    for seed in 0..6 {
        let scratch = Scratch::new();
        let model = scratch.write("model.prism", random_model(seed));
        let solved = check_file(&model, &[&arguments[..], &["--method", "exact"]].concat());
        let effort = ["--samples", "2000", "--confidence", "0.99999", "--max-steps", "400"];
        let learned = check_file(&model, &[&arguments[..], &effort].concat());
        for (solved, learned) in solved.iter().zip(&learned) {
            println!("seed {seed}: {}", solved["property"]);
            match number(&solved["value"]) {
                f64::INFINITY => assert_eq!(interval(learned).1, f64::INFINITY, "{learned:#}"),
                optimum => {
                    let slack = 1e-5 * optimum;
                    let (low, high) = interval(learned);
                    assert!(low - slack <= optimum && optimum <= high + slack, "{optimum} is not in {learned:#}");
                    let far_bound = &learned[if is_maximum(learned) { "at_most" } else { "at_least" }];
                    assert!((number(far_bound) - optimum).abs() <= 1e-3 * optimum + 1e-9, "{optimum}: {learned:#}");
                }
            }
        }
    }
}

#[test]
fn a_counter_that_the_query_does_not_read_causes_no_false_fault() {
    let model = "mdp module m s : [0..3]; c : [0..1];
        [] s=0 -> (s'=1) & (c'=c+1); [] s=0 -> (s'=3);
        [] s=1 -> 0.5 : (s'=2) & (c'=c-1) + 0.5 : (s'=3) & (c'=c-1);
        endmodule";
    assert_covers(&check(model, "Pmax=? [ F s=2 ]", &[]), 0.5);
}

#[test]
fn a_loop_that_slowly_fails_is_no_tie() {
    let model = "mdp module m s : [0..4];
        [wait] s=0 -> (s'=1); [] s=1 -> 1e-6 : (s'=3) + 1-1e-6 : (s'=0);
        [go] s=0 -> 0.25 : (s'=2) + 0.25 : (s'=3) + 0.5 : (s'=4); [] s=4 -> (s'=0);
        endmodule";
    assert_covers(&check(model, "Pmax=? [ F s=2 ]", &[]), 0.5);
}

#[test]
fn a_scheduler_far_from_the_proved_bound_is_not_called_optimal() {
    // Looping reaches the goal for sure, but takes ten million rounds.
    let model = "mdp module m s : [0..3];
        [] s=0 -> 0.5 : (s'=2) + 0.5 : (s'=3); [] s=0 -> (s'=1); [] s=1 -> 1e-7 : (s'=2) + 1-1e-7 : (s'=0);
        endmodule";
    let result = check(model, "Pmax=? [ F s=2 ]", &["--search", "learn", "--max-steps", "1000"]);
    assert!(interval(&result).1 == 1.0 || result["scheduler"]["optimal"] != true, "{result:#}");
}

#[test]
fn asking_for_some_scheduler_reports_the_one_found() {
    let model = "mdp module m s : [0..2]; [] s=0 -> 0.7 : (s'=1) + 0.3 : (s'=2); [] s=0 -> (s'=2); endmodule";
    let result = check(model, "Pmax>=0.5 [ F s=1 ]", &["--search", "learn"]);
    assert_eq!(result["value"], true);
    assert!(result["scheduler"].is_object(), "{result:#}");
    assert_covers(&result, 0.7);
}

/// Leaves the table too little memory to matter, and keeps the actor-critic's rounds short.
const BRIEFLY: [&str; 6] = ["--search", "learn", "--memory", "8M", "--budget", "10000"];

#[test]
fn scores_beat_uniform_choices_on_a_model_that_no_table_holds() {
    let result =
        check_file("prism-models/coaches.prism", &[&["prism-models/coaches.props"], &BRIEFLY[..]].concat()).remove(0);
    let optimum = 991.7250317;
    assert!(interval(&result).0 < optimum && number(&result["value"]) > 0.93 * optimum, "{result:#}");
    assert!(number(&result["uniform"]["value"]) < 0.91 * optimum);
    assert!(result["notes"].to_string().contains("may do better"), "{result:#}");
}

/// A walker on a line. Coins that are tossed at every step add to its cost, and make the states too many for a table.
fn walker(coins: usize) -> String {
    let mut text = "mdp module walker x : [0..8] init 4;
        [left] true -> 0.9 : (x'=max(0,x-1)) + 0.1 : true; [right] true -> 0.9 : (x'=min(8,x+1)) + 0.1 : true;
        endmodule
        module coin0 c0 : [0..1]; [left] true -> 0.5 : (c0'=0) + 0.5 : (c0'=1); [right] true -> 0.5 : (c0'=0) + 0.5 : (c0'=1);
        endmodule\n"
        .to_owned();
    (1..coins).for_each(|coin| writeln!(text, "module coin{coin} = coin0 [c0=c{coin}] endmodule").unwrap());
    let heads: Vec<_> = (0..coins).map(|coin| format!("c{coin}")).collect();
    text + &format!("rewards \"cost\" true : 1 + ({})/{coins}; endrewards", heads.join("+"))
}

#[test]
fn scores_follow_the_progress_of_a_nested_formula_and_can_be_kept() {
    let (scratch, query) = (Scratch::new(), "R{\"cost\"}min=? [ F (x=0 & (F x=8)) ]");
    let file = scratch.path().join("kept").to_str().unwrap().to_owned();
    // Four moves one way and eight back, each of 1/0.9 steps that cost 1.5, but for the first, which costs 1.
    let optimum = 12.0 / 0.9 * 1.5 - 0.5;
    assert_covers(&check(&walker(20), query, &[&BRIEFLY[..], &["--save-scheduler", &file]].concat()), optimum);
    assert_eq!(std::fs::read(&file).unwrap()["refract scheduler\n".len()], 2);
    for file in [&file, concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/walker-2.scheduler")] {
        assert_covers(&check(&walker(20), query, &["--scheduler", file, "--max-steps", "200"]), optimum);
    }
}

#[test]
fn scores_with_too_little_memory_still_reach_the_target() {
    let result =
        check(&walker(3), "Tmin=? [ F (x=0 & (F x=8)) ]", &["--search", "learn", "--memory", "1K", "--budget", "2000"]);
    assert!(number(&result["value"]) < 1.5 * number(&result["uniform"]["value"]), "{result:#}");
}
