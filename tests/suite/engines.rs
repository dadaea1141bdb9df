//! The simulators, through the binary. One seed gives one result, whatever runs it.

use std::fmt::Write;

use serde_json::Value;

use crate::common::{Scratch, assert_covers, check, check_file, interval, refract, refusal};

fn without_time(mut result: Value) -> Value {
    result["seconds"].take();
    result
}

#[track_caller]
fn on_any_threads(run: impl Fn(&str) -> Value) -> Value {
    let [one, two, seven] = ["1", "2", "7"].map(|threads| without_time(run(threads)));
    assert_eq!((&one, &one), (&two, &seven));
    one
}

/// What `-v` says of a short run.
fn log_of(model: &str, query: &str) -> String {
    let scratch = Scratch::new();
    let arguments = ["-p", query, "--samples", "100", "-v"];
    let run = refract().arg("check").arg(scratch.write("model.prism", model)).args(arguments).assert().success();
    String::from_utf8_lossy(&run.get_output().stderr).into_owned()
}

/// Each lamp switches on at rate 1 and off at rate 3, so it is on at time t with probability (1 - exp(-4t)) / 4.
fn lamps(count: usize) -> String {
    let mut model =
        "ctmc module l0 on0 : bool; [] !on0 -> 1 : (on0'=true); [] on0 -> 3 : (on0'=false); endmodule\n".to_owned();
    (1..count).for_each(|lamp| writeln!(model, "module l{lamp} = l0 [on0=on{lamp}] endmodule").unwrap());
    model
}

#[test]
fn only_a_model_of_many_modules_gets_the_sparse_engine() {
    for (count, engine, other) in [(8, "lane", "sparse"), (400, "sparse", "lane")] {
        let log = log_of(&lamps(count), "P=? [ F[0.25,0.25] on7 ]");
        assert!(
            log.contains(&format!("on the {engine} engine")) && !log.contains(&format!("on the {other} engine")),
            "{log}"
        );
    }
}

#[test]
fn the_lane_engine_gives_one_result_on_any_number_of_threads() {
    let arguments = ["-p", "P=? [ F<=50 \"stable\" ]", "--epsilon", "0.005", "--threads"];
    let result = on_any_threads(|threads| {
        check_file("prism-models/herman-21.prism", &[&arguments[..], &[threads]].concat()).remove(0)
    });
    assert_covers(&result, 0.4746);
}

#[test]
fn so_does_the_sparse_engine() {
    let model = lamps(400);
    let result = on_any_threads(|threads| check(&model, "P=? [ F[0.25,0.25] on7 ]", &["--threads", threads]));
    assert_covers(&result, (1.0 - (-1f64).exp()) / 4.0);
}

#[test]
fn so_do_paths_that_never_end() {
    let model = "dtmc module m x : [0..41];
        [] x=0 -> 0.3 : (x'=1) + 0.7 : (x'=2);
        [] x>1 -> 0.5 : (x'=2+mod(x-1,40)) + 0.5 : (x'=2+mod(x,40));
        endmodule";
    let result = on_any_threads(|threads| check(model, "P=? [ F x=1 ]", &["--threads", threads]));
    assert_covers(&result, 0.3);
    assert_eq!(result["undecided"].as_u64().unwrap_or(0), 0);
}

#[test]
fn a_wide_synchronisation_is_never_multiplied_out() {
    // 2^40 choices and 4^40 outcomes in one step. Each coin shows heads with probability (0.5 + 0.1) / 2.
    let mut model = "dtmc module c0 h0 : bool;
        [toss] true -> 0.5 : (h0'=true) + 0.5 : (h0'=false);
        [toss] true -> 0.1 : (h0'=true) + 0.9 : (h0'=false); endmodule\n"
        .to_owned();
    (1..40).for_each(|coin| writeln!(model, "module c{coin} = c0 [h0=h{coin}] endmodule").unwrap());
    assert_covers(&check(&model, "P=? [ X h3 & h39 ]", &[]), 0.09);
}

#[test]
fn a_trap_ends_a_path_long_before_its_bound() {
    let model = "dtmc module m x : [0..3]; [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2); [] x>=2 -> (x'=5-x); endmodule";
    let result = check(model, "P=? [ F<=100000000 x=1 ]", &["--samples", "2000"]);
    assert_covers(&result, 0.5);
    assert!(result["steps"].as_u64().unwrap() < 2000 * 5000);
}

#[test]
fn a_constant_of_one_changes_no_power() {
    // Three stays of rates 9, 4 and 1.
    let model = "ctmc const double k = 1; module m x : [0..5] init 3; [] x>0 -> pow(x/k, 2) : (x'=x-1); endmodule";
    assert_covers(&check(model, "T=? [ F x=0 ]", &[]), 1.0 / 9.0 + 1.0 / 4.0 + 1.0);
}

#[test]
fn a_reward_bound_that_comes_true_during_a_stay_is_refused() {
    let model = "ctmc module m x : [0..1]; [] x=0 -> 1 : (x'=1); endmodule rewards \"t\" true : 1; endrewards";
    assert!(refusal(model, "P=? [ F{\"t\"}>=1 x=0 ]", &[]).contains("during a stay"));
    assert_covers(&check(model, "P=? [ F{\"t\"}<=1 x=1 ]", &[]), 1.0 - (-1f64).exp());
}

#[test]
fn a_scheduler_that_follows_the_formula_can_loop_for_ever() {
    // From the hub, the choice that is safe depends on the room that the path has just left.
    let model = "mdp module m s : [0..3] init 1;
        [] s=1 | s=2 -> (s'=0);
        [] s=0 -> (s'=1); [] s=0 -> (s'=2); [] s=0 -> (s'=3);
        endmodule";
    let result = check(model, "Pmax=? [ G ((s=1 => (X X s=2)) & (s=2 => (X X s=1))) ]", &["--search", "learn"]);
    assert!(interval(&result).0 > 0.98, "{result:#}");
}

#[test]
fn an_error_in_a_large_state_shows_the_variables_of_its_command() {
    let model = lamps(300) + "module count n : [0..2]; [] on5 | !on5 -> 9 : (n'=n+1); endmodule";
    let message = refusal(&model, "P=? [ F<=9 false ]", &[]).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(message.contains("on5=") && message.contains("n=2") && message.contains("299 other"), "{message}");
    assert!(!message.contains("on6=") && message.contains("--out-of-range"), "{message}");
}

/// Checks that a query is answered in a few draws for each path.
#[track_caller]
fn assert_skips(model: &str, query: &str, expected: f64) {
    let result = check(model, query, &["--samples", "4000", "--method", "monte-carlo", "--search", "uniform"]);
    assert_covers(&result, expected);
    assert!(
        result["steps"].as_u64().unwrap() <= 10 * 4000 && result["undecided"].as_u64().unwrap_or(0) == 0,
        "{result:#}"
    );
}

#[test]
fn the_self_loops_of_a_ctmc_cost_nothing_and_earn_their_rewards() {
    let model = "ctmc module part w : [0..2]; [] w<2 -> 1e-4 : (w'=w+1); endmodule
module heart alive : bool init true; [beat] true -> 1000 : (alive'=true); endmodule rewards [beat] w=0 : 2; endrewards";
    assert_skips(model, "P=? [ F<=2e4 w=2 ]", 1.0 - 3.0 * (-2f64).exp());
    assert_skips(model, "R=? [ C<=1e4 ]", 2e7 * (1.0 - (-1f64).exp()));
    assert_skips(model, "R=? [ F w=2 ]", 2e7);
    // The second jump is a self-loop too, but for one time in ten million.
    assert_covers(&check(model, "P=? [ X X w=0 ]", &[]), 1.0 - 2e-7);
}

#[test]
fn the_self_loops_of_a_dtmc_cost_nothing_and_count_as_steps() {
    // Each of two synchronised parts fails once in 2e9 steps.
    let model = "dtmc module a x : bool; [tick] true -> 5e-10 : (x'=true) + 1-5e-10 : true; endmodule module b = a [x=y] endmodule
rewards true : 1; [tick] !x & !y : 2; endrewards";
    assert_skips(model, "P=? [ F<=1000000000 x | y ]", 1.0 - (-1f64).exp());
    assert_skips(model, "P=? [ F[1000000000,1000000000] x & !y ]", (1.0 - (-0.5f64).exp()) * (-0.5f64).exp());
    assert_skips(model, "R=? [ F x | y ]", 3e9);
    assert_skips(model, "P=? [ F[1e17,1e17] x & y ]", 1.0);
    assert_skips(model, "P=? [ !y U (x & (X !y)) ]", 0.5);
}

#[test]
fn a_scheduler_is_followed_through_skipped_self_loops() {
    let model = "mdp module m s : [0..2]; [] s=0 -> 1e-8 : (s'=1) + 3e-8 : (s'=2) + 1-4e-8 : true;
[] s=0 -> 3e-8 : (s'=1) + 1e-8 : (s'=2) + 1-4e-8 : true; endmodule";
    assert_covers(
        &check(model, "Pmax=? [ F s=1 ]", &["--search", "sample", "--budget", "2000", "--method", "monte-carlo"]),
        0.75,
    );
}

#[test]
fn a_query_that_sees_self_loops_does_not_slow_down_the_others() {
    let scratch = Scratch::new();
    let model = "ctmc module m x : [0..2]; [] x<2 -> 0.01 : (x'=x+1); [beat] true -> 100 : true; endmodule
rewards \"early\" [beat] x=0 : 1; endrewards rewards \"all\" [beat] true : 1; endrewards";
    let queries = ["-p", "R{\"early\"}=? [ C ]", "-p", "P=? [ F{\"all\"}<=99 x=1 ]", "-p", "P=? [ X x=0 ]"];
    let options = ["--samples", "2000", "--method", "monte-carlo"];
    let results = check_file(scratch.write("model.prism", model), &[&queries[..], &options].concat());
    for (result, expected) in results.iter().zip([1e4, 1.0 - 1.0001f64.powi(-100), 1.0 / 1.0001]) {
        assert_covers(result, expected);
    }
    assert_eq!(results[0]["steps"], 2 * 2000);
}
