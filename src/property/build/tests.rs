use super::*;
use crate::model::build::ModelFile;
use crate::model::{BinaryOp, Value};
use crate::property::{Goal, Window};

fn model(kind: &str) -> Model {
    let text = format!(
        r#"{kind} const int T = 4; const int A = 1;
        module m x : [0..3]; a : bool; b : bool; S : [0..1]; X : [0..1]; [] true -> true; endmodule
        label "done" = x=3; rewards "first" true : 1; endrewards rewards "second" a : 2; endrewards"#
    );
    ModelFile::parse(Source::new("model", text)).unwrap().build(&Bindings::new()).unwrap()
}

fn file(text: &str) -> PropertyFile {
    let mut file = PropertyFile::default();
    file.add(Source::new("properties", text)).unwrap();
    file
}

fn query(kind: &str, text: &str) -> Result<Query> {
    let file = file(text);
    assert_eq!(file.entries().len(), 1, "{text}");
    file.build(0, &model(kind), &Bindings::new()).map(|property| property.query)
}

fn operator(kind: &str, text: &str) -> Arc<crate::property::Operator> {
    let Ok(Query::Operator(operator)) = query(kind, text) else { panic!("{text} is no operator") };
    operator
}

#[test]
fn spellings_of_one_query_agree() {
    for (text, plain) in [
        ("P=? [ F a & b ]", "P=? [ true U (a & b) ]"),
        ("P=? [ X a U b ]", "P=? [ (X a) U b ]"),
        ("P=? [ G<=3 a ]", "P=? [ !(F<=3 !a) ]"),
        ("P=? [ a R>1 b ]", "P=? [ !(!a U>=2 !b) ]"),
        ("P=? [ a W b ]", "P=? [ !(!b U !a & !b) ]"),
        ("P=? [ (F a) => b ]", "P=? [ (G !a) | b ]"),
        ("P=? [ F<=T (x=1) ]", "P=? [ F[0,4] x=1 ]"),
        ("P=? [ F<2*T (x=1) ]", "P=? [ F[0,7] x=1 ]"),
        ("P=? [ F<=floor(T/3) !a ]", "P=? [ F^{steps<=1} (!a) ]"),
        ("P=? [ F<=T R>1 [ C<=T ] ]", "P=? [ F<=4 (R{1}>1 [ C<=4 ]) ]"),
        ("P>=A[F P>0.5[X a]]", "P>=1 [ F (P>0.5 [ X a ]) ]"),
        ("P=? [ S>0 U[1,2] X>0 ]", "P=? [ (S>0) U[1,2] (X>0) ]"),
        ("P=? [ F{\"second\"}<=3,{1}>1 a ]", "P=? [ F^{rew{2}<=3,rew{\"first\"}>1} a ]"),
        ("P max=? [ F \"done\" ]", "Pmax=? [ F x=3 ]"),
        ("Pmax>=0.5 [ F a ]", "!P<0.5 [ F a ]"),
        ("R{\"first\"}min=? [ LRA ]", "Rmin=? [ S ]"),
        ("LRAmin=? [ a ]", "Smin=? [ a ]"),
        ("A [ G a ]", "!E [ F !a ]"),
        ("Pmin=? [ F a {x>0}{min}{max} ]", "filter(range, Pmin=? [ F a ], x>0)"),
        ("filter(|, a)", "filter(exists, a, true)"),
    ] {
        assert_eq!(query("mdp", text).unwrap(), query("mdp", plain).unwrap(), "{text}");
    }
}

#[test]
fn strict_bounds_matter_only_in_discrete_time() {
    let window = |kind, text| operator(kind, text).quantity.path().unwrap().as_simple_until().unwrap().window;
    assert_eq!(window("dtmc", "P=? [ F<3 a ]"), Window { low: 0.0, high: 2.0 });
    assert_eq!(window("ctmc", "P=? [ F<3 a ]"), Window { low: 0.0, high: 3.0 });
    assert_eq!(window("dtmc", "P=? [ G>3 a ]"), Window { low: 4.0, high: f64::INFINITY });
    assert_eq!(window("ctmc", "P=? [ F=0.5 a ]"), Window { low: 0.5, high: 0.5 });
}

#[test]
fn a_threshold_tests_the_extreme_that_could_break_it() {
    assert_eq!(operator("mdp", "P>=0.5 [ F a ]").goal, Some(Goal::Min));
    assert_eq!(operator("mdp", "R<2 [ F a ]").goal, Some(Goal::Max));
    assert_eq!(operator("dtmc", "Pmax=? [ F a ]").goal, None);
    assert_eq!(operator("dtmc", "Pmax>=0.5 [ F a ]").threshold.unwrap().comparison, BinaryOp::Ge);
}

#[test]
fn meaningless_queries_are_refused() {
    for (text, cause) in [
        ("P=? [ F<0 a ]", "empty"),
        ("P=? [ F[2,1] a ]", "empty"),
        ("P=? [ F<=1.5 a ]", "whole number"),
        ("P=? [ F<=x a ]", "constant"),
        ("P=? [ a W>=1 b ]", "lower bound"),
        ("P=? [ X<=1 a ]", "expected"),
        ("P=? [ F X-1>0 ]", "operator or a name"),
        ("P=? [ G F{1}<=2 a ]", "lone"),
        ("P=? [ F x ]", "must be a bool"),
        ("P>2 [ F a ]", "probability"),
        ("R=? [ G a ]", "co-safe"),
        ("R=? [ F<=2 a ]", "bound"),
        ("R=? [ C<2 ]", "C<=time"),
        ("R{3}=? [ C ]", "no reward structure 3"),
        ("1 + filter(range, x)", "range"),
        ("F a", "path formula"),
        ("\"self\": !\"self\"", "itself"),
        ("const int T = 1; T", "already declared in the model"),
        ("multi(Pmax=? [ F a ], R<=2 [ C ])", "multi-objective"),
        ("<<robot>> Pmax=? [ F a ]", "games"),
    ] {
        let error = query("dtmc", text).expect_err(text);
        assert!(error.message().contains(cause), "{text}: {error}");
    }
}

#[test]
fn properties_end_without_semicolons_and_fail_alone() {
    let file = file(
        "P=? [ F a ] R>1 [ F // why\n b ]\n\"open\": P=? [ F (a ]\n\"c\": x\n-2 const int k = 1;; k\n(a) P=? [ F @ ]; b",
    );
    let texts: Vec<_> = file.entries().iter().map(|entry| entry.text.as_str()).collect();
    assert_eq!(texts, ["P=? [ F a ]", "R>1 [ F b ]", "P=? [ F (a ]", "x -2", "k", "(a)", "P=? [ F @ ]", "b"]);
    let model = model("dtmc");
    let failed: Vec<_> = (0..texts.len()).filter(|&at| file.build(at, &model, &Bindings::new()).is_err()).collect();
    assert_eq!(failed, [2, 6]);
    assert_eq!(file.entries()[2].name.as_deref(), Some("open"));
}

#[test]
fn a_property_needs_only_the_constants_that_it_reaches() {
    let file = file(r#"const j; const k; const l; const m = k+1; label "far" = x>m; "p": "far" | j>0; !"p"; x"#);
    let used = |position| file.constants_used(position).into_iter().map(|open| open.name).collect::<Vec<_>>();
    assert_eq!((used(1), used(2)), (vec!["j".to_owned(), "k".to_owned()], vec![]));
    let (model, bindings) = (model("dtmc"), vec![("j".into(), Value::Int(0)), ("k".into(), Value::Int(1))]);
    assert_eq!(file.build(1, &model, &bindings).unwrap().query, query("dtmc", "!(x>2)").unwrap());
    assert_eq!(file.build(1, &model, &Bindings::new()).unwrap_err().message(), "constant `k` has no value");
}
