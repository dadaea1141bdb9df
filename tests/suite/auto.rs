//! How `--method auto` shares the work between simulation and exploration.

use serde_json::Value;

use crate::common::{assert_covers, check, interval, number, refusal};

/// A walk on 0..20 that drifts down. From 1 it reaches the top first with probability 3 / (4^20 - 1).
const WALK: &str = "dtmc
    module walker x : [0..20] init 1; [] x>0 & x<20 -> 0.2 : (x'=x+1) + 0.8 : (x'=x-1); [] x=0|x=20 -> true; endmodule";

/// The same walk, which once in 1e16 times sets off a counter instead, so that its states cannot all be built.
const WALK_WITH_LARGE_FRINGE: &str = "dtmc
    module walker
        x : [0..20] init 1; n : [0..2000000000];
        [] n=0 & x>0 & x<20 -> 0.2 : (x'=x+1) + 0.8 : (x'=x-1) + 1e-16 : (n'=1);
        [] n>0 & n<1000000000 -> 0.5 : (n'=2*n) + 0.5 : (n'=2*n+1);
    endmodule";

const TOP: f64 = 3.0 / ((1u64 << 40) - 1) as f64;

fn has_code(result: &Value, list: &str, code: &str) -> bool {
    result[list].as_array().unwrap().iter().any(|own| own == code)
}

#[test]
fn an_ordinary_probability_is_simulated() {
    for width in [["--epsilon", "0.01"], ["--relative", "0.05"]] {
        let result = check(WALK, "P=? [ F x=2 ]", &width);
        assert_eq!(result["method"], "monte-carlo");
        assert_covers(&result, 0.2);
    }
}

#[test]
fn a_small_model_is_solved_for_an_optimum_a_rare_event_or_a_long_run_value() {
    let choice = WALK.replace("dtmc", "mdp").replace("[] x=0|", "[] x=1 -> (x'=0); [] x=0|");
    for (model, query, expected) in
        [(&*choice, "Pmax=? [ F x=20 ]", TOP), (WALK, "P=? [ F x=20 ]", TOP), (WALK, "S=? [ x=20 ]", TOP)]
    {
        let result = check(model, query, &["--relative", "0.1"]);
        assert!(result["guarantee"] == "exact" && has_code(&result, "note_codes", "explored"), "{result:#}");
        assert_covers(&result, expected);
    }
}

#[test]
fn options_that_say_how_to_simulate_are_obeyed() {
    let choice = WALK.replace("dtmc", "mdp");
    for options in [["--samples", "500"], ["--search", "sample"], ["--method", "monte-carlo"]] {
        let result = check(&choice, "Pmax=? [ F x=2 ]", &[&options[..], &["--budget", "200"]].concat());
        assert_eq!(result["method"], "monte-carlo", "{options:?}");
    }
}

#[test]
fn bounds_from_the_likeliest_states_answer_a_model_that_cannot_be_built() {
    let result = check(WALK_WITH_LARGE_FRINGE, "P=? [ F x=20 ]", &["--relative", "0.01", "--max-states", "5000"]);
    assert!(result["method"] == "exact" && has_code(&result, "note_codes", "partial-state-space"), "{result:#}");
    assert_covers(&result, TOP);
    assert!(interval(&result).1 < 1.02 * TOP);
}

#[test]
fn exploration_takes_over_from_paths_that_are_long_or_undecided() {
    let ring = "dtmc module m x : [0..2]; [] true -> 0.5 : (x'=mod(x+1, 3)) + 0.5 : (x'=mod(x+2, 3)); endmodule
                rewards x=0 : 3; endrewards";
    let long = check(ring, "R=? [ C<=1000000 ]", &[]);
    assert!(long["method"] == "exact" && (number(&long["value"]) - 1e6).abs() < 3.0, "{long:#}");
    let cut_off = check(WALK, "P=? [ F x=0 ]", &["--max-steps", "2"]);
    assert_eq!((&cut_off["method"], &cut_off["undecided"]), (&"exact".into(), &0.into()));
    assert_covers(&cut_off, 1.0 - TOP);
}

#[test]
fn exploration_takes_over_from_a_reward_that_rare_paths_carry() {
    let lottery =
        "dtmc module m s : [0..3]; [] s=0 -> 1-1e-7 : (s'=1) + 1e-7 : (s'=2); [] s=1 -> 0.5 : true + 0.5 : (s'=3);
                   [] s=2 -> (s'=3); endmodule rewards s=1 : 1; s=2 : 1e9; endrewards";
    let result = check(lottery, "R=? [ F s=3 ]", &[]);
    assert_eq!(result["method"], "exact");
    assert_covers(&result, 2.0 * (1.0 - 1e-7) + 100.0);
}

#[test]
fn a_proved_bound_narrows_an_interval() {
    // Paths of two steps leave a fifth undecided, and a few states prove more than that.
    let result = check(WALK, "P=? [ F x=0 ]", &["--max-steps", "2", "--max-states", "4", "--epsilon", "0.001"]);
    assert!(result["method"] == "monte-carlo" && interval(&result).0 > 0.95, "{result:#}");
    assert_covers(&result, 1.0 - TOP);
}

#[test]
fn a_probability_near_one_is_estimated_by_its_complement() {
    let only_paths = ["--epsilon", "3e-13", "--max-states", "1"];
    for (query, expected) in [("1-P=? [ G x<20 ]", TOP), ("P=? [ G x<20 ]", 1.0 - TOP)] {
        let result = check(WALK, query, &only_paths);
        let (low, high) = interval(&result);
        assert!(low <= expected && expected <= high && high - low < 7e-13, "{result:#}");
        assert_eq!(result["guarantee"], "asymptotic");
    }
}

#[test]
fn a_fault_that_only_exploration_meets_is_a_warning() {
    let model = "dtmc module m x : [0..2]; [] x=0 -> 1e-30 : (x'=2) + 1 : (x'=1); [] x=1 -> (x'=0); [] x=2 -> (x'=3); endmodule";
    let result = check(model, "S=? [ x=0 ]", &[]);
    assert!(has_code(&result, "warning_codes", "fault-elsewhere"), "{result:#}");
}

#[test]
fn messages_speak_of_what_was_asked() {
    assert!(!refusal(WALK, "P=? [ F G x=0 ]", &[]).contains("exact engine"));
    for update in ["(x'=1) + (y'=1)", "1 : (x'=1) + (y'=1)"] {
        let model = format!("dtmc module m x : [0..1]; y : [0..1]; [] true -> {update}; endmodule");
        assert!(refusal(&model, "1", &[]).contains("`&` joins assignments"), "{update}");
    }
}

#[test]
fn a_filter_prints_its_states_unless_they_are_too_many() {
    let query = "filter(print, P=? [ X x=0 ], x<3)";
    let notes = check(WALK, query, &[])["notes"].to_string();
    assert!(notes.contains("(x=0) = 1") && notes.contains("(x=1) = 0.8") && !notes.contains("(x=2)"), "{notes}");
    let simulated = check(WALK, query, &["--max-states", "5"]);
    assert!(has_code(&simulated, "note_codes", "states-not-listed"), "{simulated:#}");
    assert_covers(&simulated, 0.8);
}
