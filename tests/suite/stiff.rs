//! Rewards and long-run values that a rare or a slow transition carries, against values that follow by hand.

use serde_json::Value;

use crate::common::{assert_covers, check, interval, number};

const PLAIN: &[&str] = &["--method", "monte-carlo", "--confidence", "0.9999"];
const GUIDED: &[&str] = &["--method", "guided", "--confidence", "0.9999"];

/// A worker is busy for half of the time, and for nine tenths while it is worn. It wears at one rate and is renewed at another.
fn worker(wear: f64, renewal: f64) -> String {
    format!(
        "ctmc module worker busy : bool; worn : bool;
        [] !busy -> 1 : (busy'=true);
        [] busy -> (worn ? 1/9 : 1) : (busy'=false);
        [] !worn -> {wear:e} : (worn'=true);
        [] worn -> {renewal:e} : (worn'=false);
        endmodule"
    )
}

/// A job of this many stages, which cost 1 or 3. With probability 1e-10 a stage goes wrong, and that costs 1e10.
fn job(stages: u32) -> String {
    format!(
        "dtmc module job n : [0..{stages}]; s : [0..2];
        [] n<{stages} & s<2 -> 0.5-1e-10 : (n'=n+1) & (s'=0) + 0.5 : (n'=n+1) & (s'=1) + 1e-10 : (s'=2);
        [] s=2 -> (s'=0);
        endmodule
        rewards true : s=2 ? 1e10 : 1+2*s; endrewards"
    )
}

/// One command for each of this many parts, with `#` replaced by its number.
fn each(count: usize, text: &str, joint: &str) -> String {
    (0..count).map(|part| text.replace('#', &part.to_string())).collect::<Vec<_>>().join(joint)
}

fn half_width(result: &Value) -> f64 {
    (interval(result).1 - interval(result).0) / 2.0
}

#[track_caller]
fn assert_warns(result: &Value, words: &str) {
    assert!(result["warnings"].to_string().contains(words), "{result:#}");
}

#[track_caller]
fn assert_guided(model: &str, query: &str, expected: f64, relative: f64) -> Value {
    let result = check(model, query, &[GUIDED, &["--relative", &relative.to_string()]].concat());
    assert_covers(&result, expected);
    assert_eq!(result["method"], "guided", "{result:#}");
    assert!(half_width(&result) <= relative * number(&result["value"]), "{result:#}");
    result
}

#[test]
fn plain_runs_allow_for_a_slow_transition_and_name_it() {
    let result = check(&worker(1e-9, 1e-9), "S=? [ busy ]", PLAIN);
    assert_covers(&result, 0.7);
    assert_warns(&result, "!worn -> 1e-9");
}

#[test]
fn a_slow_transition_that_cannot_matter_leaves_the_interval_narrow() {
    let unread = worker(1e-9, 1e-9).replace("(worn ? 1/9 : 1)", "1");
    for model in [worker(1e-15, 1e-8), unread] {
        let result = check(&model, "S=? [ busy ]", PLAIN);
        assert_covers(&result, 0.5);
        assert!(half_width(&result) < 0.01 && result["warnings"] == Value::Array(Vec::new()), "{result:#}");
    }
}

#[test]
fn a_region_behind_a_barrier_leaves_no_interval() {
    // The queue outgrows its server from 40 on. It then fills up, and is so much likelier to stay than to return.
    let model = "ctmc module queue n : [0..400];
        [] n<400 -> 1 : (n'=n+1); [] n>0 -> (n<40 ? 2 : 0.5) : (n'=n-1); endmodule";
    let result = check(model, "S=? [ n>=40 ]", &[PLAIN, &["--max-steps", "50000"]].concat());
    assert_covers(&result, 1.0);
    assert_warns(&result, "module queue");
}

#[test]
fn the_few_runs_that_cross_a_barrier_widen_the_interval() {
    // A gene that promotes itself has a low and a high level. The long-run weights of a birth-death chain are a product.
    let model = "ctmc module gene x : [0..120] init 5;
        [] x<120 -> 5 + 60*pow(x/30, 4)/(1+pow(x/30, 4)) : (x'=x+1); [] x>0 -> x : (x'=x-1); endmodule";
    let birth = |x: f64| 5.0 + 60.0 / (1.0 + (30.0 / x).powi(4));
    let weight = |level: u32| (0..level).map(|x| birth(x.into()) / f64::from(x + 1)).product::<f64>();
    let high_share = (26..=120).map(weight).sum::<f64>() / (0..=120).map(weight).sum::<f64>();
    assert_covers(&check(model, "S=? [ x>25 ]", &["--method", "monte-carlo"]), high_share);
}

#[test]
fn a_variable_that_is_still_spreading_leaves_no_interval() {
    let model = "dtmc module walk x : [0..9999] init 5000;
        [] true -> 0.5 : (x'=min(x+1, 9999)) + 0.5 : (x'=max(x-1, 0)); endmodule";
    let result = check(model, "S=? [ x<1000 ]", &[PLAIN, &["--max-steps", "50000"]].concat());
    assert_covers(&result, 0.1);
    assert_warns(&result, "x was still drifting");
}

#[test]
fn plain_paths_allow_for_a_rare_cost_and_name_its_command() {
    // Each stage costs 2 on average, but for the first, and 1 more for the risk. The longer job outlasts a survey.
    for stages in [10, 1000] {
        let result = check(&job(stages), &format!("R=? [ F n={stages} ]"), PLAIN);
        assert_covers(&result, 3.0 * f64::from(stages) - 1.0);
        assert_warns(&result, "line 2");
        assert!(interval(&result).1 < 10.0 * f64::from(stages), "{result:#}");
    }
}

#[test]
fn a_rare_branch_that_misses_the_target_makes_the_reward_infinite() {
    let model = "dtmc module m s : [0..2]; [] s=0 -> 0.5 : (s'=1) + 1e-12 : (s'=2) + 0.5-1e-12 : true; endmodule";
    assert_eq!(check(model, "T=? [ F s=1 ]", PLAIN)["value"], "Infinity");
}

#[test]
fn a_fault_in_a_state_that_only_the_audit_reaches_is_a_warning() {
    let model = "ctmc module queue n : [0..30]; [] true -> 1 : (n'=n+1); [] n>0 -> 4 : (n'=n-1); endmodule";
    let result = check(model, "S=? [ n=0 ]", PLAIN);
    assert_covers(&result, 0.75);
    assert_warns(&result, "outside its range");
}

#[test]
fn sweeps_find_a_rare_cost() {
    assert_guided(&job(10), "R=? [ F n=10 ]", 29.0, 0.01);
    // Within ten steps, a mishap in the last is not paid for.
    assert_guided(&job(10), "R=? [ C<=10 ]", 28.0, 0.01);
}

#[test]
fn sweeps_force_a_jump_that_the_time_bound_makes_rare() {
    let model = "ctmc module m s : [0..2]; [] s=0 -> 1e-6 : (s'=1); [loss] s=1 -> 1e-6 : (s'=2); endmodule
        rewards \"loss\" [loss] true : 1e12; endrewards rewards \"lost\" s=2 : 1e12; endrewards";
    // Two jumps by time 4 have probability 4e-6 squared, over 2.
    assert_guided(model, "R{\"loss\"}=? [ C<=4 ]", 8.0, 0.05);
    assert_guided(model, "R{\"lost\"}=? [ I=4 ]", 8.0, 0.05);
}

#[test]
fn sweeps_weigh_several_rare_branches_of_one_synchronised_step() {
    // In every step each of three parts is out with probability 1e-4 if it was up, and stays out with one half.
    let part = "module m# d# : bool; [tick] true -> (d# ? 0.5 : 1e-4) : (d#'=true) + (d# ? 0.5 : 1-1e-4) : (d#'=false); endmodule";
    let out = 1e-4_f64 / (0.5 + 1e-4);
    assert_guided(&format!("dtmc {}", each(3, part, " ")), "S=? [ d0 & d1 & d2 ]", out.powi(3), 0.05);
}

#[test]
fn sweeps_give_a_mean_time_to_failure() {
    // With four of n parts out the system fails. The mean times to lose one more part follow from one another.
    let (parts, failure, mut to_next, mut total) = (12, 1e-5, 0.0, 0.0);
    for out in 0..4 {
        to_next = (1.0 + to_next) / (f64::from(parts - out) * failure);
        total += to_next;
    }
    let part = "module m# d# : [0..1]; [] d#=0 -> 1e-5 : (d#'=1); [] d#=1 -> 1/max(1, out) : (d#'=0); endmodule";
    let model = format!("ctmc formula out = {}; {}", each(12, "d#", "+"), each(12, part, " "));
    assert_guided(&model, "T=? [ F out=4 ]", total, 0.2);
}

#[test]
fn slow_transitions_are_sped_up_in_both_kinds_of_time() {
    assert_guided(&worker(1e-9, 3e-9), "S=? [ busy ]", 0.6, 0.03);
    let model = "dtmc module m busy : bool; worn : bool;
        [] true -> (worn ? 0.9 : 0.5) : (busy'=true) + (worn ? 0.1-3e-9 : 0.5-1e-9) : (busy'=false)
            + (worn ? 3e-9 : 1e-9) : (worn'=!worn); endmodule";
    assert_guided(model, "S=? [ busy ]", 0.6, 0.03);
}

#[test]
fn the_time_to_a_slow_change_is_scaled_back() {
    let model = worker(1e-9, 0.0).replace("!worn ->", "!worn & busy ->");
    assert_guided(&model, "T=? [ F worn ]", 2e9, 0.05);
}

#[test]
fn a_lasting_change_by_fast_transitions_is_not_left_behind() {
    // The latch closes when the queue reaches 20, at a rate of about 2^-21, and only a slow branch opens it.
    let model = "ctmc module m n : [0..20]; shut : bool;
        [] n<20 -> 1 : (n'=n+1); [] n>0 & n<20 -> 2 : (n'=n-1); [] n=20 -> 1 : (n'=0) & (shut'=true);
        [] shut -> 4.7684e-7 : (shut'=false); endmodule";
    assert_covers(&check(model, "S=? [ shut ]", &[GUIDED, &["--max-steps", "100000"]].concat()), 0.5);
}

#[test]
fn one_seed_gives_one_result_on_any_threads() {
    let on =
        |threads| check(&job(10), "R=? [ F n=10 ]", &[GUIDED, &["--threads", threads]].concat())["interval"].clone();
    assert_eq!(on("1"), on("3"));
}
