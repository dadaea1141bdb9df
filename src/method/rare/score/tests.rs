use super::table::{Grid, UNREACHABLE};
use super::*;
use crate::error::Source;
use crate::model::VariableId;
use crate::model::build::{Bindings, ModelFile};
use crate::property::Query;
use crate::property::build::PropertyFile;
use crate::property::monitor::Automaton;
use crate::simulate::StreamId;

const RETRIES: &str = "dtmc
    module sender
        phase : [0..3]; tries : [0..4]; n : int; latch : bool;
        [] phase=0 -> 0.9 : (tries'=0) + 0.1 : (phase'=n<0 ? 0 : 1);
        [] phase=1 & tries<4 -> (phase'=0) & (tries'=tries+1) & (n'=n+1);
        [] phase=1 & tries=4 -> (phase'=n<0 ? 0 : 2) & (latch'=true);
    endmodule";

fn load(query: &str) -> (Model, PathFormula) {
    load_in(RETRIES, query)
}

pub fn load_in(model: &str, query: &str) -> (Model, PathFormula) {
    let model = ModelFile::parse(Source::new("model", model)).unwrap().build(&Bindings::new()).unwrap();
    let mut file = PropertyFile::default();
    file.add(Source::new("query", format!("P=? [ {query} ]"))).unwrap();
    let Query::Operator(operator) = file.build(0, &model, &Bindings::new()).unwrap().query else { panic!() };
    (model, operator.quantity.path().unwrap().clone())
}

/// The state is phase, tries, n, latch and the steps taken.
fn score(query: &str, state: [i32; 5]) -> f64 {
    let (model, path) = load(query);
    Score::derive(&model, &[0; 4], &path).expr.eval_real(&state).unwrap()
}

#[test]
fn distance_follows_the_variables_in_guards() {
    assert_eq!(score("F phase=2", [0, 0, 0, 0, 0]), -10.0);
    assert_eq!(score("F phase=2", [1, 3, 0, 0, 0]), -3.0);
    assert_eq!(score("F phase=2", [2, 4, 0, 1, 0]), 0.0);
}

#[test]
fn distances_add_over_and_and_take_the_least_over_or() {
    assert_eq!(score("F phase=2 & tries=1", [0, 0, 0, 0, 0]), -12.0);
    assert_eq!(score("F phase=2 | tries=1", [0, 0, 0, 0, 0]), -2.0);
    assert_eq!(score("F !(phase!=2 | tries!=1)", [0, 0, 0, 0, 0]), -12.0);
}

#[test]
fn a_state_with_no_way_to_the_goal_ranks_last() {
    assert_eq!(score("F !latch", [2, 4, 0, 1, 0]), -f64::from(UNREACHABLE));
}

#[test]
fn an_unbounded_variable_is_measured_by_its_gap() {
    assert_eq!(score("F n>=50", [0, 0, 45, 0, 0]) - score("F n>=50", [0, 0, 20, 0, 0]), 25.0);
    assert_eq!(score("F n>=50", [0, 0, 60, 0, 0]), 0.0);
}

#[test]
fn a_score_does_not_fail_where_its_query_would_not() {
    assert!(score("F tries>0 & mod(n, tries)=3", [0, 0, 7, 0, 0]) < 0.0);
    assert!(score("F n/tries>5", [0, 0, 0, 0, 0]).is_finite());
}

#[test]
fn lasting_is_scored_by_the_steps_taken() {
    assert_eq!(score("G<=100 phase<2", [0, 0, 0, 0, 17]), 17.0);
}

#[test]
fn automaton_states_rank_progress_through_a_nested_formula() {
    let (model, path) = load("F (tries=3 & (F (tries=0 & (X phase=1))))");
    let (score, mut automaton) = (Score::derive(&model, &[0; 4], &path), Automaton::new(&path.formula).unwrap());
    let (atoms, mut current, mut scores) = (path.state_atoms().unwrap(), automaton.start(), Vec::new());
    for state in [[0, 0, 0, 0], [0, 2, 0, 0], [0, 3, 0, 0], [0, 0, 0, 0]] {
        let letter = atoms.iter().rev().fold(0, |letter, atom| letter << 1 | atom.eval_int(&state).unwrap() as u32);
        current = automaton.advance(current, letter);
        let distance = score.progress.as_ref().unwrap().monitor_distances[&automaton.export(current)];
        scores.push(score.expr.eval_real(&[state, [0, 0, distance.states_left, distance.target]].concat()).unwrap());
    }
    assert!(scores.is_sorted_by(|a, b| a < b), "{scores:?}");
}

#[test]
fn expressions_have_the_values_of_their_tables() {
    let (model, _) = load("F true");
    let grid = Grid::new(&model, &[VariableId(1), VariableId(3), VariableId(0)], 40).unwrap();
    let mut uniform = StreamId::from_seed(1).uniforms();
    for _ in 0..200 {
        let noise = uniform();
        let mut entry = |position: i32| match uniform() {
            draw if draw < noise / 4.0 => UNREACHABLE,
            draw if draw < noise / 2.0 => (100.0 * draw) as i32,
            _ => 40 - position,
        };
        let table: Vec<_> = (0..40).map(&mut entry).collect();
        let (expr, mut known) = (grid.expression(&table).unwrap(), [Some(0); 4]);
        for (position, &expected) in table.iter().enumerate() {
            grid.load(position, &mut known);
            assert_eq!(expr.eval_int(&known.map(Option::unwrap)), Ok(expected));
        }
    }
}
