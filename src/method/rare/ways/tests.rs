use super::{catalyst, split};
use crate::method::rare::score::is_out_of_reach;
use crate::method::rare::score::tests::load_in;

const MODEL: &str = "dtmc
    module m
        x : [0..9]; y : [0..9]; n : int; on : bool;
        [] x<5 -> (y+1)/1000 : (x'=x+1) + 1-(y+1)/1000 : true;
        [] y<9 -> (on ? 0.5 : 0.001) : (y'=y+1) + (on ? 0.5 : 0.999) : (on'=true);
    endmodule";

fn names(query: &str) -> Vec<String> {
    let (model, path) = load_in(MODEL, query);
    split::ways(&model, &path).into_iter().map(|way| way.name).collect()
}

#[test]
fn goals_are_taken_apart_through_negations_and_conjunctions() {
    assert_eq!(names("F x=1 | y=2 | on"), ["x=1", "y=2", "on"]);
    assert_eq!(names("X (on U !(x<1 & y<2))"), ["!(x<1)", "!(y<2)"]);
    assert_eq!(names("F (x=1 | y=2) & on"), ["x=1 & on", "y=2 & on"]);
    assert_eq!(names("(F<=3 x=1) | (G<=9 on)"), ["alternative 1", "alternative 2"]);
}

#[test]
fn what_must_hold_throughout_stays_whole() {
    for query in ["G<=9 x=1 | y=2", "(x=1 | y=2) U on", "(G x=0) | (G y=0)"] {
        assert_eq!(names(query).len(), 1, "{query}");
    }
}

#[test]
fn an_alternative_keeps_the_guard_that_lets_it_be_evaluated() {
    assert_eq!(names("F x=0 | mod(n, x)=1"), ["x=0", "!(x=0) & mod(n, x)=1"]);
}

#[test]
fn many_alternatives_share_ways() {
    let goal: Vec<_> = (0..40).map(|value| format!("n={value}")).collect();
    let names = names(&format!("F {}", goal.join(" | ")));
    assert_eq!((names.len(), names.join(" | ").replace(['(', ')'], "")), (14, goal.join(" | ")));
}

#[test]
fn only_proved_impossibility_is_out_of_reach() {
    for (query, expected) in [
        ("F x=6", true),
        ("F<=4 x=5", true),
        ("F x=1 & x=2", true),
        ("F<=5 x=5", false),
        ("X (F<=4 x=5)", false),
        ("F n=1", false),
    ] {
        let (model, path) = load_in(MODEL, query);
        assert_eq!(is_out_of_reach(&model, &[0; 4], &path), expected, "{query}");
    }
}

fn detours(model: &str, query: &str) -> Vec<String> {
    let (model, path) = load_in(model, query);
    catalyst::detours(&model, &vec![0; model.variables.len()], &[path])
        .iter()
        .map(|detour| detour.name(&model))
        .collect()
}

#[test]
fn a_gentle_slope_is_no_catalyst() {
    assert_eq!(detours(MODEL, "F y=9"), ["the route through on=true"]);
    assert_eq!(detours(MODEL, "F x=5"), [""; 0]);
}

#[test]
fn a_catalyst_may_act_through_a_rate_a_guard_or_a_partner() {
    for (up, down, partner, expected) in [
        ("-> (c>=3 ? 0.3 : 0.1)", "-> 1", "1", &["the route through c>=3"][..]),
        ("-> 0.1", "-> (c>=2 ? 0.5 : 1)", "1", &["the route through c>=2"]),
        ("-> 0.1", "& c<4 -> 1", "1", &["the route through c>=4"]),
        ("-> 0.1", "-> 1", "(c=5 ? 4 : 1)", &["the route through c>=5"]),
        ("& c<4 -> 0.1", "-> 1", "1", &[]),
    ] {
        let model = format!(
            "ctmc
            module goal x : [0..9]; [up] x<9 {up} : (x'=x+1); [] x>0 {down} : (x'=x-1); endmodule
            module other c : [0..5]; [] c<5 -> 0.01 : (c'=c+1); [up] true -> {partner} : true; endmodule"
        );
        assert_eq!(detours(&model, "F x=9"), expected, "{model}");
    }
}
