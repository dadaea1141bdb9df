//! Rare events, against closed forms and the known values of the example models.

mod guided;

use serde_json::Value;

use crate::common::{assert_covers, check, check_file, interval, number, refusal};

const WALK: &str = "dtmc
    const double up = 0.2;
    const int top = 20;
    module walk
        x : [0..top] init 1;
        [] x>0 & x<top -> up : (x'=x+1) + (1-up) : (x'=x-1);
    endmodule";
const TOP: &str = "P=? [ F x=20 ]";

/// The gambler's ruin formula.
fn reaching(level: i32) -> f64 {
    3.0 / (4f64.powi(level) - 1.0)
}

const COUNTER: &str = "ctmc
    const double rate = 1;
    module counter
        n : [0..12];
        [] n<12 -> rate : (n'=n+1);
    endmodule";

/// That a Poisson variable of mean 1 is at least 12.
fn poisson_tail() -> f64 {
    (12..30).map(|n| (-1f64).exp() / (1..=n).map(f64::from).product::<f64>()).sum()
}

const COIN: &str = "dtmc
    module coin
        heads : bool;
        [] true -> 0.1 : (heads'=true) + 0.9 : (heads'=false);
    endmodule";

/// One rare jump, or three less rare steps: the score sees only the first way.
const TWO_WAYS: &str = "dtmc
    const double jump = 1e-9;
    module m
        s : [0..4];
        [] s=0 -> jump : (s'=3) + 1e-3 : (s'=1) + (1-1e-3-jump) : (s'=4);
        [] s=1 | s=2 -> 1e-3 : (s'=s+1) + (1-1e-3) : (s'=4);
    endmodule";

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn example(name: &str, query: &str, arguments: &str) -> Value {
    check_file(format!("prism-models/{name}.prism"), &[&["-p", query], &words(arguments)[..]].concat()).remove(0)
}

/// The interval holds the value, is within the share asked for, and comes with no warning.
#[track_caller]
fn assert_finds(result: &Value, method: &str, expected: f64, share: f64) {
    assert_covers(result, expected);
    let ((low, high), value) = (interval(result), number(&result["value"]));
    assert!((high - value).max(value - low) <= share * value * 1.0001, "{result:#}");
    assert_eq!(
        (result["method"].as_str(), &result["warnings"]),
        (Some(method), &Value::Array(Vec::new())),
        "{result:#}"
    );
}

#[track_caller]
fn assert_says(result: &Value, field: &str, phrase: &str) {
    assert!(result[field].to_string().contains(phrase), "no {phrase:?} in {result:#}");
}

#[test]
fn every_method_solves_the_gamblers_ruin() {
    for (method, more) in [
        ("importance-sampling", " --bias up=0.8"),
        ("cross-entropy", ""),
        ("splitting", ""),
        ("splitting", " --score x"),
        ("splitting", " --score x --levels 3,5,7,9,11,13,15,17,19"),
    ] {
        let result = check(WALK, TOP, &words(&format!("--method {method}{more}")));
        assert_finds(&result, method, reaching(20), 0.1);
        assert_eq!(result["guarantee"], "asymptotic");
    }
}

#[test]
fn every_method_respects_a_time_bound() {
    for (method, more) in [("importance-sampling", " --bias rate=12"), ("cross-entropy", ""), ("splitting", "")] {
        let arguments = format!("--method {method} --relative 0.2{more}");
        assert_finds(&check(COUNTER, "P=? [ F<=1 n=12 ]", &words(&arguments)), method, poisson_tail(), 0.2);
    }
}

#[test]
fn events_that_must_last_are_found() {
    let result = check(COUNTER, "P=? [ G<=40 n=0 ]", &words("--method cross-entropy"));
    assert_finds(&result, "cross-entropy", (-40f64).exp(), 0.1);
    for method in ["cross-entropy", "splitting"] {
        let result = check(COIN, "P=? [ G<=200 !heads ]", &["--method", method]);
        assert_finds(&result, method, 0.9f64.powi(200), 0.1);
    }
}

#[test]
fn splitting_follows_a_nested_formula() {
    // A run of eight heads begins with the first toss, or after tails with one of the next four.
    let result = check(COIN, "P=? [ F<=5 G<=7 heads ]", &words("--method splitting --relative 0.2"));
    assert_finds(&result, "splitting", 1e-8 * (1.0 + 4.0 * 0.9), 0.2);
    // From 6 the walk falls to 2 unless it reaches the top, which is all but impossible, and from there it must rise to 8.
    let result = check(WALK, "P=? [ F (x=6 & (F (x=2 & (F x=8)))) ]", &words("--method splitting --relative 0.2"));
    assert_finds(&result, "splitting", reaching(6) * reaching(8) / reaching(2), 0.2);
}

#[test]
fn cross_entropy_follows_the_monitor() {
    // The run may begin with any of a hundred tosses, so a bias that forces it from the first is ninety times too narrow.
    let result = check(COIN, "P=? [ F<=100 G<=11 heads ]", &words("--method cross-entropy"));
    assert_finds(&result, "cross-entropy", 1e-12 * (1.0 + 99.0 * 0.9), 0.1);
}

#[test]
fn cross_entropy_biases_synchronised_commands() {
    let model = "dtmc
        module a x : [0..2]; [go] x=0 -> 1e-7 : (x'=1) + (1-1e-7) : (x'=2); endmodule
        module b = a[x=y] endmodule";
    let result = check(model, "P=? [ F x=1 & y=1 ]", &words("--method cross-entropy"));
    assert_finds(&result, "cross-entropy", 1e-14, 0.1);
    assert_eq!(result["parameters"].as_array().unwrap().len(), 2);
}

#[test]
fn cross_entropy_keeps_both_ways_to_an_event() {
    assert_finds(&check(TWO_WAYS, "P=? [ F s=3 ]", &words("--method cross-entropy")), "cross-entropy", 2e-9, 0.1);
}

#[test]
fn cross_entropy_saves_five_orders_of_variance_on_the_repair_model() {
    let result = example("repair", r#"P=? [ X (!"init" U "failure") ]"#, "--method cross-entropy");
    assert_finds(&result, "cross-entropy", 7.488061381e-7, 0.1);
    assert!(number(&result["variance_reduction"]) >= 1e5, "{result:#}");
    let factors = result["parameters"].as_array().unwrap().iter().map(|command| number(&command["factors"][0]));
    assert!(factors.fold(0.0, f64::max) > 10.0, "{result:#}");
}

#[test]
fn cross_entropy_converges_on_the_chemical_network() {
    let result = example("chemical", "P=? [ F d>=470 ]", "--method cross-entropy --relative 0.2");
    assert_finds(&result, "cross-entropy", 2.29083945e-10, 0.2);
}

#[test]
fn fixed_and_adaptive_splitting_feed_a_philosopher() {
    for more in ["", " --score seat1 --levels 1,2,4,8"] {
        let arguments = format!("-c laziness=0 --method splitting --relative 0.2{more}");
        let result = example("philosophers", r#"P=? [ F<=30 "first_eats" ]"#, &arguments);
        assert_finds(&result, "splitting", 1.632794403e-6, 0.2);
    }
}

#[test]
fn the_virus_maximum_is_found_with_and_without_a_bias() {
    for more in ["", " --search sample --bias infect=0.5"] {
        let arguments = format!("-c infect=0.01,detect=0.5 --max-states 1 --relative 0.1{more}");
        let result = example("virus", r#"Pmax=? [ F<=20 "target_infected" ]"#, &arguments);
        assert_covers(&result, 3.047801686e-7);
        assert!(interval(&result).0 > 2.4e-7 && result["bound"] == "lower", "{result:#}");
    }
}

#[test]
fn auto_says_what_it_picked_and_leaves_common_events_to_monte_carlo() {
    let result = check(WALK, TOP, &words("--relative 0.1 --max-states 1"));
    assert_covers(&result, reaching(20));
    assert_says(&result, "notes", "picked the guided method");
    let result = check(WALK, "P=? [ F x=4 ]", &words("--relative 0.1 --max-states 1"));
    assert_covers(&result, reaching(4));
    assert_eq!((&result["method"], &result["guarantee"]), (&"monte-carlo".into(), &"sound".into()));
}

#[test]
fn an_impossible_event_ends_with_an_upper_bound() {
    let result = check(WALK, "P=? [ F<=18 x=20 ]", &words("--relative 0.1 --max-states 1"));
    let (low, high) = interval(&result);
    assert!(low == 0.0 && 0.0 < high && high < 1e-4 && result["guarantee"] == "sound", "{result:#}");
    assert_says(&result, "warnings", "may be 0");
}

#[test]
fn an_estimate_that_a_few_weights_carry_gets_no_upper_end_of_its_own() {
    // Nearly every path rises straight to the top, and those that do not have enormous weights.
    let result = check(WALK, TOP, &words("--bias up=0.999 --samples 20000"));
    assert_covers(&result, reaching(20));
    assert_says(&result, "warnings", "effective sample size");
}

#[test]
fn a_bias_whose_weights_look_fine_is_contradicted() {
    // A million paths draw the weights of one dip and of two, but not of three, and their mean is six times too low.
    let result = check(WALK, TOP, &words("--bias up=0.999 --samples 1000000"));
    assert_covers(&result, reaching(20));
    assert_says(&result, "warnings", "carries");
    // This one never draws the way that has half of the probability.
    let result = check(TWO_WAYS, "P=? [ F s=3 ]", &words("--bias jump=0.5"));
    assert_covers(&result, 2e-9);
    assert_says(&result, "warnings", "the guided method disagrees");
}

#[test]
fn thresholds_are_tested_far_below_plain_simulation() {
    for (query, verdict) in [("P<1e-11 [ F x=20 ]", true), ("P<1e-12 [ F x=20 ]", false)] {
        assert_eq!(check(WALK, query, &words("--method cross-entropy"))["value"], verdict);
    }
}

#[test]
fn paths_that_are_cut_off_widen_the_interval() {
    for method in ["--bias up=0.8", "--method splitting", "--method guided"] {
        let result = check(WALK, TOP, &words(&format!("{method} --max-steps 27")));
        assert_covers(&result, reaching(20));
        assert!(number(&result["undecided"]) > 0.0 && number(&result["value"]) < 0.7 * reaching(20), "{result:#}");
    }
}

#[test]
fn one_seed_gives_one_result_on_any_threads() {
    for method in ["guided", "splitting"] {
        let [one, three] = ["1", "3"].map(|threads| {
            let result = check(WALK, TOP, &["--method", method, "--relative", "0.3", "--threads", threads]);
            ["value", "interval", "paths", "steps"].map(|field| result[field].clone())
        });
        assert_eq!(one, three);
    }
}

#[test]
fn guidance_that_cannot_work_is_refused() {
    for (arguments, phrase) in [
        ("--bias up=1", "impossible"),
        ("--bias up=1.5", "weight -0.5"),
        ("--bias top=30", "range of x"),
        ("--method importance-sampling", "--bias"),
        ("--method guided --score x", "takes no --score"),
        ("--method splitting --levels 3,5", "--score"),
        ("--method splitting --score x --levels 5,3", "rise"),
    ] {
        let message = refusal(WALK, TOP, &words(arguments));
        assert!(message.contains(phrase), "{arguments}: {message}");
    }
    let model = WALK.replace("up : (x'=x+1) + (1-up) :", "(x=5 ? up : 0.8) : (x'=x+1) + (x=5 ? 1-up : 0.2) :");
    assert!(refusal(&model, TOP, &words("--bias up=0")).contains("x=5"));
}
