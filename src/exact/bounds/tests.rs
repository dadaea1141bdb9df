//! Bounds against closed forms on models that cannot be built, and against the whole engine on those that can.

use super::{Bounds, Proved};
use crate::error::{ErrorKind, Source};
use crate::exact::{Engine, Settings};
use crate::model::Model;
use crate::model::build::ModelFile;
use crate::model::scheduler::{Scheduler, View};
use crate::property::Query;
use crate::property::build::PropertyFile;
use crate::watch::Limit;

fn load(model: &str, query: &str) -> (Model, Query) {
    let model = ModelFile::parse(Source::new("model", model)).unwrap().build(&Vec::new()).unwrap();
    let mut file = PropertyFile::default();
    file.add(Source::new("query", query)).unwrap();
    let query = file.build(0, &model, &Vec::new()).unwrap().query;
    (model, query)
}

/// What is proved after each of some calls, whose budgets double.
fn refinements(model: &Model, query: &Query, settings: Settings, calls: u32) -> Vec<Proved> {
    let Query::Operator(operator) = query else { panic!("{query:?} is no operator") };
    let mut bounds = Bounds::new(model, operator, settings, None).unwrap();
    (0..calls).map(|call| bounds.refine(200 << call, Limit::new(&(), None)).unwrap()).collect()
}

fn last_of(model: &str, query: &str) -> Proved {
    let (model, query) = load(model, query);
    refinements(&model, &query, Settings::default(), 16)[15]
}

/// Two counters that drift, on a grid that takes several rounds to explore.
fn grid(kind: &str) -> String {
    format!(
        r#"{kind}
module walker
  x : [0..12] init 2;
  y : [0..12];
  [across] x>0 & x<12 -> 0.55 : (x'=x+1) + 0.45 : (x'=x-1);
  [up] x>0 & x<12 -> 0.3 : (y'=min(y+1,12)) + 0.6 : (y'=max(y-1,0)) + 0.1 : (x'=x-1);
endmodule
rewards "cost" y>0 : y/4; [up] true : 1; endrewards
rewards "moves" [across] true : 1; endrewards
rewards "mixed" true : x-3; endrewards"#
    )
}

#[test]
fn bounds_always_hold_the_value_and_end_at_it() {
    let view = |step| View { variables: vec![0.into(), 1.into()], step, progress: true };
    let schedulers = [false, true].map(|step| Scheduler { identity: 5, view: view(step), ..Scheduler::default() });
    let plain = Settings::default();
    let under = |scheduler| Settings { scheduler: Some(scheduler), ..plain };
    let unbounded = [
        "P? [ F x=12 ]",
        "P? [ G y<5 ]",
        "P? [ y<4 U>=6 x=9 ]",
        "P? [ F (y=3 & (X (F x=8))) ]",
        "P? [ G (y=2 => (X y<4)) ]",
        "P? [ F{\"moves\"}<=12 x=7 ]",
        "R{\"moves\"}? [ F x=0 | x=12 ]",
        "R{\"moves\"}? [ F x=12 ]",
        "R{\"moves\"}? [ C ]",
        "R{\"mixed\"}? [ S ]",
    ];
    let bounded = [
        "P? [ F<=14 y=5 ]",
        "P? [ G[3,15] x>1 ]",
        "P? [ F[9,9] x=3 ]",
        "P? [ X x=3 ]",
        "R{\"cost\"}? [ C<=15 ]",
        "R{\"mixed\"}? [ C<=15 ]",
        "R{\"mixed\"}? [ I=15 ]",
    ];
    let cases = [
        ("dtmc", "", plain),
        ("ctmc", "", plain),
        ("mdp", "min", plain),
        ("mdp", "max", plain),
        ("mdp", "", Settings { uniform: true, ..plain }),
        ("mdp", "", under(&schedulers[0])),
        ("mdp", "", under(&schedulers[1])),
    ];
    let mut partial_bounds = 0;
    for (kind, goal, settings) in cases {
        let has_clock = settings.scheduler.is_some_and(|scheduler| scheduler.view.step);
        for text in bounded.iter().chain(if has_clock { &[][..] } else { &unbounded }) {
            let text = text.replace('?', &format!("{goal}=?"));
            // The amounts that such a scheduler sees have no end.
            if settings.scheduler.is_some() && text.contains("F{") {
                continue;
            }
            let (model, query) = load(&grid(kind), &text);
            let solution = Engine::new(&model, settings).solve(&query, Limit::new(&(), None)).unwrap();
            let (low, high) = solution.value.interval.unwrap();
            let all = refinements(&model, &query, settings, 22);
            for proved in &all {
                assert!(proved.low <= high && low <= proved.high, "{kind} {text}: {proved:?} misses {low}");
                partial_bounds += usize::from(!proved.is_closed && proved.low > 0.0 && proved.high < 1.0);
            }
            let value = all[21].value.unwrap_or_else(|| panic!("{kind} {text}: {:?}", all[21]));
            assert!(value == low || (value - low).abs() <= 4e-6 * low.abs(), "{kind} {text}: {value} is not {low}");
        }
    }
    assert!(partial_bounds > 50, "only {partial_bounds} bounds came from a part of a space");
}

/// A queue with no end, which is served a thousand times as fast as it fills.
const QUEUE: &str = r#"ctmc
module queue
  n : int init 1;
  served : int init 0;
  [] n>0 -> 1 : (n'=n+1);
  [] n>0 -> 1000 : (n'=n-1) & (served'=served+1);
endmodule
rewards "time" true : 1; endrewards"#;

#[test]
fn a_tiny_probability_gets_a_relative_error_from_part_of_an_endless_space() {
    let (proved, ruin) = (last_of(QUEUE, "P=? [ F n=5 ]"), 999.0 / (1e15 - 1.0));
    assert!(proved.low <= ruin && ruin <= proved.high && proved.high - proved.low <= 2e-6 * ruin, "{proved:?}");
    assert!(proved.is_final && !proved.is_closed && proved.states < 5000, "{proved:?}");
}

#[test]
fn a_reward_gets_a_lower_bound_and_is_proved_infinite() {
    let (busy, mean) = (last_of(QUEUE, "R=? [ F n=0 ]"), 1.0 / 999.0);
    assert!(busy.low <= mean && busy.low > 0.999 * mean && busy.high == f64::INFINITY, "{busy:?}");
    assert_eq!(last_of(QUEUE, "R=? [ F n=9 ]").value, Some(f64::INFINITY));
}

#[test]
fn work_stays_near_what_was_given() {
    let (model, query) = load(QUEUE, "R=? [ F n=0 ]");
    for (proved, call) in refinements(&model, &query, Settings::default(), 14).iter().zip(1..) {
        assert!(proved.work <= (200 << call) * 11 / 10 + 2000, "{proved:?} after call {call}");
    }
}

#[test]
fn the_engine_goes_on_where_its_work_ran_out() {
    let limit = Limit::new(&(), None);
    let line = "dtmc module m x : [0..5000]; [] x<5000 -> 0.99999 : (x'=x+1) + 0.00001 : (x'=5000); endmodule";
    for text in ["P=? [ F x=4999 ]", "P=? [ F (x=7 & (X (F x=4999))) ]"] {
        let (model, query) = load(line, text);
        let at_once = Engine::new(&model, Settings::default()).solve(&query, limit).unwrap();
        let mut engine = Engine::new(&model, Settings::default());
        let mut attempt = || match engine.solve_within(&query, 1_000_000, limit) {
            Err(error) => (error.kind() != ErrorKind::TooLarge || !engine.ran_out_of_work()).then(|| panic!("{error}")),
            solved => solved.ok(),
        };
        assert!(attempt().is_none());
        assert_eq!((0..8).find_map(|_| attempt()).unwrap().value.interval, at_once.value.interval);
    }
    let (model, query) = load(line, "P=? [ F x=4999 ]");
    let mut engine = Engine::new(&model, Settings { max_states: Some(100), ..Settings::default() });
    assert_eq!(engine.solve_within(&query, 1 << 30, limit).unwrap_err().kind(), ErrorKind::TooLarge);
    assert!(!engine.ran_out_of_work());
}
