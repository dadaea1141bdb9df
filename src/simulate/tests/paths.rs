//! Streams, pauses, clocks and paths that never end, on models small enough to solve by hand.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use rand_core::Rng;

use super::{assert_mean, engines, job, model, run, run_plainly};
use crate::model::{BinaryOp, Expr, Type, VariableId};
use crate::simulate::pool::{Ending, Pool};
use crate::simulate::{Bias, BlockSize, Gauge, Job, Launch, Reading, Run, Simulator, Start, StreamId, Tallies};
use crate::watch::{Limit, Watcher};

fn values(readings: &[Reading]) -> impl Iterator<Item = f64> {
    readings.iter().map(|reading| reading.value)
}

#[test]
fn a_path_draws_the_words_of_its_rand_pcg_stream() {
    let model = model("dtmc module m x : [0..1]; [] true -> 0.3 : (x'=1) + 0.7 : (x'=0); endmodule");
    let job = job(&model, &["P=? [ F=1 x=1 ]", "P=? [ F=2 x=1 ]", "P=? [ F=3 x=1 ]"]);
    let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 1000);
    for path in 0..1000 {
        let mut stream = StreamId::from_seed(1).nth(path as u64).generator();
        for readings in &paths.readings {
            let share = (f64::from(stream.next_u32() as i32) + 2f64.powi(31)) / 2f64.powi(32);
            assert_eq!(readings[path].value == 1.0, share < 0.3);
        }
    }
}

#[test]
fn so_does_a_step_that_draws_several_numbers() {
    // One exponential stay of two words, then a uniform number of two for the race.
    let model =
        model("ctmc module m x : [0..2]; [] x=0 -> 1 : (x'=1); [] x=0 -> 3 : (x'=2); [] x=2 -> 1 : (x'=0); endmodule");
    let paths = run_plainly(
        &Simulator::new(&model, job(&model, &["P=? [ F<=0.2 x>0 ]", "P=? [ X x=1 ]", "P=? [ X X X x=1 ]"])).unwrap(),
        1000,
    );
    for path in 0..1000 {
        let mut stream = StreamId::from_seed(1).nth(path as u64).generator();
        let [stay, first, _, _, _, third] = [(); 6].map(|()| (stream.next_u64() >> 12) as f64 / 2f64.powi(52));
        let expected = [-(1.0 - stay).ln() / 4.0 <= 0.2, first < 0.25, first < 0.25 || third < 0.25];
        assert!(paths.readings.iter().zip(expected).all(|(readings, holds)| (readings[path].value == 1.0) == holds));
    }
}

const QUEUE: &str =
    "ctmc module m n : [0..9]; [up] n<9 -> 1 : (n'=n+1); endmodule rewards true : n; [up] true : 10; endrewards";

#[test]
fn a_curve_is_read_from_shared_paths() {
    // The count is Poisson, as good as never capped: the mean at t is t.
    let model = model(QUEUE);
    let queries = [
        "P=? [ F<=0.5 n>0 ]",
        "P=? [ G<=1 n=0 ]",
        "R=? [ I=0.5 ]",
        "R=? [ I=1 ]",
        "R=? [ C<=1 ]",
        "R=? [ C<=0.5 ]",
        "P=? [ F[1,1] n=1 ]",
    ];
    let expected = [1.0 - (-0.5f64).exp(), (-1f64).exp(), 0.5, 1.0, 10.5, 5.125, (-1f64).exp()];
    for engine in engines(&model, &job(&model, &queries)) {
        for ((readings, expected), query) in run_plainly(&engine, 20_000).readings.iter().zip(expected).zip(queries) {
            assert_mean(values(readings), expected, query);
        }
    }
}

#[test]
fn a_biased_clock_is_reweighted_and_tallied() {
    let model = model(QUEUE);
    let weights = vec![vec![Expr::binary(BinaryOp::Mul, Expr::real(8.0), Expr::int(1))]];
    let bias = Bias { weights, changes_time: true, tallies: Some(Tallies { context: Expr::int(0), contexts: 1 }) };
    let job = Job { bias: Some(bias), ..job(&model, &["P=? [ F<=0.5 n=4 ]"]) };
    let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 20_000);
    let tail = 1.0 - (-0.5f64).exp() * (1.0 + 0.5 + 0.125 + 0.125 / 6.0);
    assert_mean(values(&paths.readings[0]).zip(&paths.log_weights).map(|(hit, log)| hit * log.exp()), tail, "the tail");
    assert_mean(paths.log_weights.iter().map(|log| log.exp()), 1.0, "the weights");
    assert_mean(paths.tallies.iter().map(|tally| tally[0].taken - tally[0].expected), 0.0, "the tallies");
}

#[test]
fn a_biased_stay_that_ends_inside_a_window_is_reweighted() {
    let model = model(QUEUE);
    let bias = Bias { weights: vec![vec![Expr::real(1.5)]], changes_time: true, tallies: None };
    let job = Job { bias: Some(bias), ..job(&model, &["P=? [ F[0.5,3] n=0 ]"]) };
    let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 20_000);
    let weighted = values(&paths.readings[0]).zip(&paths.log_weights).map(|(hit, log)| hit * log.exp());
    assert_mean(weighted, (-0.5f64).exp(), "no jump by 0.5");
}

#[test]
fn a_bias_within_commands_is_reweighted_for_each_party() {
    let model = model(
        "dtmc module a x : bool; [go] !x -> 0.1 : (x'=true) + 0.9 : true; endmodule module b = a [x=y] endmodule
         module idle z : bool; [] true -> true; endmodule",
    );
    let even = vec![Expr::real(0.5); 2];
    let bias = Bias { weights: vec![even.clone(), even, vec![Expr::int(1)]], changes_time: false, tallies: None };
    let job = Job { bias: Some(bias), ..job(&model, &["P=? [ X x & y ]"]) };
    let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 20_000);
    let weighted = values(&paths.readings[0]).zip(&paths.log_weights).map(|(hit, log)| hit * log.exp());
    assert_mean(weighted, 0.5 * 0.1 * 0.1, "both at once");
}

#[test]
fn the_time_gauge_reads_the_share_of_the_horizon() {
    // The last of a Poisson process's points in [0, 2] lies at 2 - (1 - e^-2) on average, counting none as 0.
    let model = model(QUEUE);
    let job = Job { score: Some(Gauge::Time.expr(&model)), ..job(&model, &["P=? [ F<=2 n<0 ]"]) };
    for engine in engines(&model, &job) {
        let shares = run_plainly(&engine, 20_000).peaks.into_iter().map(|peak| peak / f64::from(Gauge::FULL_TIME));
        assert_mean(shares, (1.0 + (-2f64).exp()) / 2.0, "the last jump");
    }
}

#[test]
fn pausing_on_one_engine_and_resuming_on_another_changes_no_probability() {
    let model = model(QUEUE);
    let two_by_one = 1.0 - 2.0 * (-1f64).exp();
    // The last holds if the first jump is by 1, and the second within 1 of the first.
    for (query, expected) in
        [("P=? [ F<=1 n=2 ]", two_by_one), ("P=? [ F<=1 (n=1 & (F<=1 n=2)) ]", (1.0 - (-1f64).exp()).powi(2))]
    {
        let job = Job { score: Some(Expr::variable(VariableId(0), Type::Int)), ..job(&model, &[query]) };
        let [lanes, sparse] = &engines(&model, &job);
        for (before, engine) in [(lanes, lanes), (lanes, sparse), (sparse, lanes), (sparse, sparse)] {
            let first = run(before, 20_000, |_| Launch { level: 0.0, ..Launch::default() }).unwrap();
            let paused: Vec<_> = first.pauses.iter().flatten().collect();
            assert!(paused.iter().all(|snapshot| snapshot.state == [1] && snapshot.steps == 1 && snapshot.time <= 1.0));
            let resume = |path: u64| Launch { start: Start::Resume(paused[path as usize]), ..Launch::default() };
            let second =
                engine.runner().run(StreamId::from_seed(2), paused.len() as u64, resume, &|| false).unwrap().unwrap();
            assert_mean(values(&second.readings[0]).chain(std::iter::repeat(0.0)).take(20_000), expected, query);
        }
    }
}

#[test]
fn paths_caught_in_a_cycle_are_decided() {
    let model = model(
        "dtmc module m x : [0..9];
           [] x=0 -> 0.25 : (x'=1) + 0.75 : (x'=2); [] x>=2 -> 0.5 : (x'=2+mod(x,8)) + 0.5 : (x'=2+mod(x+1,8));
         endmodule
         rewards \"once\" x=0 : 3; endrewards rewards \"ever\" x=5 : 1; endrewards",
    );
    let queries = [
        "P=? [ F x=1 ]",
        "P=? [ G (x=1 => (X false)) ]",
        "R{\"once\"}=? [ C ]",
        "R{\"ever\"}=? [ C ]",
        "R{\"once\"}=? [ F x=1 ]",
    ];
    for engine in engines(&model, &job(&model, &queries)) {
        let paths = run_plainly(&engine, 2000);
        assert_mean(values(&paths.readings[0]), 0.25, "the escape");
        for path in 0..2000 {
            let expected = if paths.readings[0][path].value == 1.0 {
                [1.0, 0.0, 3.0, 0.0, 3.0]
            } else {
                [0.0, 1.0, 3.0, f64::INFINITY, f64::INFINITY]
            };
            assert!(
                paths
                    .readings
                    .iter()
                    .zip(expected)
                    .all(|(readings, value)| readings[path] == Reading { value, decided: true })
            );
        }
    }
}

#[test]
fn a_path_that_cannot_be_decided_is_cut_off_and_says_so() {
    let model = model("dtmc module m x : int; [] true -> (x'=x+1); endmodule");
    let job = Job { max_steps: 500, ..job(&model, &["P=? [ F x<0 ]", "P=? [ F<=499 x<0 ]", "P=? [ F x=500 ]"]) };
    for engine in engines(&model, &job) {
        let paths = run_plainly(&engine, 3);
        let readings: Vec<_> = paths.readings.iter().map(|readings| (readings[2].value, readings[2].decided)).collect();
        assert_eq!((readings, paths.steps[2]), (vec![(0.0, false), (0.0, true), (1.0, true)], 500));
    }
}

#[test]
fn a_fault_counts_only_where_a_path_needs_the_step() {
    for command in ["[] x=2 -> (x'=x+1);", "[] x=2 -> x/3 : true;", "[] x=2 & mod(1,x-2)=0 -> true;"] {
        let model = model(&format!("dtmc module m x : [0..2]; [] x<2 -> (x'=x+1); {command} endmodule"));
        for (query, fails) in [("P=? [ F x=2 ]", false), ("P=? [ F<=2 false ]", false), ("P=? [ F<=3 false ]", true)] {
            for engine in engines(&model, &job(&model, &[query])) {
                let error = run(&engine, 10, |_| Launch::default()).err();
                assert_eq!(
                    error.is_some_and(|error| error.message().ends_with("in state (x=2)")),
                    fails,
                    "{command} {query}"
                );
            }
        }
    }
}

#[test]
fn a_reward_bound_is_decided_in_a_closed_class_that_brings_it_no_nearer() {
    // A path earns 1 with probability 1/4, and then goes round the two upper states, which earn 0 and -1 of "debt".
    let model = model("dtmc module m x : [0..3]; [] x=0 -> 0.75 : (x'=2) + 0.25 : (x'=1); [] x=1 -> (x'=2); [] x>=2 -> (x'=5-x); endmodule
rewards \"once\" x=1 : 1; endrewards rewards \"debt\" x=1 : 1; x=3 : -1; endrewards rewards \"slow\" x=3 : 0.0001; endrewards");
    for (query, expected) in [
        ("P=? [ F{\"once\"}>=1 x=2 ]", 0.25),
        ("P=? [ F{\"debt\"}>=1 x=2 ]", 0.25),
        ("P=? [ F{\"slow\"}>=0.3 x=2 ]", 1.0),
    ] {
        for engine in engines(&model, &job(&model, &[query])) {
            let readings = run_plainly(&engine, 300).readings.remove(0);
            assert!(readings.iter().all(|reading| reading.decided), "{query}");
            assert_mean(values(&readings), expected, query);
        }
    }
}

/// Stops a run once it has been asked so many times whether to.
struct Countdown(AtomicI64);

impl Watcher for Countdown {
    fn interrupted(&self) -> bool {
        self.0.fetch_sub(1, Ordering::Relaxed) <= 0
    }
}

#[test]
fn a_run_that_is_stopped_in_its_first_block_counts_its_first_paths_long_or_short() {
    // Half of the paths end at once, and the others take 3,000 steps.
    let model = model(
        "dtmc module m x : [0..3001]; [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=3001); [] x>0 & x<3000 -> (x'=x+1); endmodule",
    );
    let pool = Pool::new(Some(1)).unwrap();
    for engine in engines(&model, &job(&model, &["P=? [ F x=3000 ]"])) {
        // The machine asks every 32 steps, so this is time for one long path and not for two.
        let watcher = Countdown(AtomicI64::new(3000 / 32 + 40));
        let limit = Limit::new(&watcher, Some(Duration::from_secs(3600)));
        let run =
            Run { pool: &pool, limit, stream: StreamId::from_seed(1), paths: 10_000, block_size: BlockSize::Growing };
        let merge = |all: &mut Vec<u64>, steps| {
            all.extend::<Vec<u64>>(steps);
            ControlFlow::Continue(())
        };
        let sampled = engine.fold(run, |_| Launch::default(), |paths| paths.steps.clone(), Vec::new(), merge).unwrap();
        assert!(sampled.ending == Ending::Stopped && (16..256).contains(&sampled.effort.paths), "{:?}", sampled.effort);
        assert_eq!(sampled.state, run_plainly(&engine, sampled.effort.paths).steps);
    }
}
