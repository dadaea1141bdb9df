use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::model::{Initial, Value};
use crate::property::build::PropertyFile;

fn load(text: &str) -> Result<Model> {
    ModelFile::parse(Source::new("model", text))?.build(&Bindings::new())
}

fn refusal(text: &str) -> String {
    load(text).expect_err("the model is invalid").to_string()
}

fn value(expression: &str) -> Result<Value> {
    let model = load(&format!("formula f = {expression}; module m x : [0..1]; endmodule"))?;
    model.scope.value("f").unwrap()?.eval(&[0]).map_err(|fault| Error::invalid(fault.to_string()))
}

/// Each event as its action and its parties' commands.
fn events(model: &Model) -> Vec<String> {
    let describe = |event: &crate::model::Event| {
        let parties: Vec<Vec<_>> = event.parties.iter().map(|party| party.iter().map(|id| id.0).collect()).collect();
        format!("{}{parties:?}", event.action.map_or("", |action| &model.actions[action.index()]))
    };
    model.events.iter().map(describe).collect()
}

/// Runs on a stack like the one that the command line gives its work.
fn on_large_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(256 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn operators_bind_and_group_as_in_prism() {
    use Value::{Bool, Int, Real};
    for (expression, expected) in [
        ("-2^2", Int(4)),
        ("2^3^2", Int(512)),
        ("2.0^-1", Real(0.5)),
        ("1--1", Int(2)),
        ("7-2-1", Int(4)),
        ("1+2*3", Int(7)),
        ("8/4/2", Real(1.0)),
        ("!x=1", Bool(true)),
        ("x<-1", Bool(false)),
        ("x<2 = true", Bool(true)),
        ("true | true & false", Bool(true)),
        ("true | false <=> false", Bool(false)),
        ("false => false => false", Bool(true)),
        ("false <=> false => true", Bool(true)),
        ("false ? 1 : true ? 2 : 3.5", Real(2.0)),
        ("func(max, 1, x, 3) + mod(-7, 3) + round(-2.5)", Int(3)),
        ("-2147483648", Int(i32::MIN.into())),
        ("2^40 + floor(5e9)", Int((1 << 40) + 5_000_000_000)),
        ("9007199254740993 > 9007199254740992", Bool(true)),
        ("min(x+1, 5000000000) + mod(x+2, 2^40)", Int(3)),
        ("(x=0 ? 2^40 : 1) - x = 2^40", Bool(true)),
        ("(5000000000-x) / 2", Real(2.5e9)),
        ("010 + .5e1", Real(15.0)),
        ("x=0 ? 1 : mod(5, 0)", Int(1)),
    ] {
        assert_eq!(value(expression), Ok(expected), "{expression}");
    }
    for expression in [
        "1<2<3",
        "true+1",
        "mod(4/2, 2)",
        "1=true",
        "floor(1, 2)",
        "true ? 1 : false",
        "func(func, 1)",
        "2^63",
        "x+2^40",
        "mod(x*2^40+2^60, 7)",
    ] {
        assert!(value(expression).is_err(), "{expression}");
    }
}

#[test]
fn a_constant_without_a_value_is_an_error_only_where_it_is_needed() {
    let head = "const int N = 0; const int bad = mod(5, N); const double T; label \"late\" = x>T; rewards true : T; endrewards";
    let model = load(&format!("{head} module m x : [0..(N>0 ? bad : 3)]; endmodule")).unwrap();
    assert_eq!(model.variables[0].high, 3);
    assert_eq!(model.scope.label("late").unwrap().unwrap_err().message(), "constant `T` has no value");
    assert_eq!(model.scope.rewards(0).unwrap().unwrap_err().message(), "constant `T` has no value");
    assert!(refusal(&format!("{head} module m x : [0..bad]; endmodule")).contains("positive divisor"));
}

#[test]
fn bindings_fill_and_override_constants() {
    let text = "const int N; const double p = 0.5; const double q = p*N; module m x : [0..N]; endmodule";
    let file = ModelFile::parse(Source::new("model", text)).unwrap();
    let model = file.build(&vec![("N".into(), Value::Int(3)), ("p".into(), Value::Int(2))]).unwrap();
    assert_eq!(model.scope.value("q").unwrap().unwrap().as_literal(), Some(Value::Real(6.0)));
    assert!(file.build(&vec![("N".into(), Value::Real(3.0))]).is_err());
}

#[test]
fn renaming_is_simultaneous_sees_into_formulas_and_chains() {
    let text = "const A = 1; const B = 2; const C = A; formula ahead = x>y;
        module c = b [y=z, x=y, run=fly, max=min] endmodule
        module b = a [x=y, y=x, A=B, go=run, min=max] endmodule
        module a x : [0..A] init A; [go] ahead -> (x'=min(y, C)); endmodule";
    let flat = load(text).unwrap().flat_source();
    for module in [
        "module a\n  x : [0..1] init 1;\n  [go] x>y -> (x'=min(y, 1));",
        "module b\n  y : [0..2] init 2;\n  [run] y>x -> (y'=max(x, 1));",
        "module c\n  z : [0..2] init 2;\n  [fly] z>y -> (z'=min(y, 1));",
    ] {
        assert!(flat.contains(module), "{module} is not in {flat}");
    }
    assert!(refusal("module a = b [x=y] endmodule module b = a [y=x] endmodule").contains("copy of itself"));
}

#[test]
fn system_blocks_decide_what_fires_together() {
    let modules = "module l x : bool; [a] x -> true; [b] x -> true; endmodule
        module m [a] x -> true; [a] !x -> true; endmodule
        module n [a] x -> true; [] x -> true; endmodule";
    for (system, expected) in [
        ("", &["[[5]]", "a[[0], [2, 3], [4]]", "b[[1]]"][..]),
        ("system (l ||| m) || n endsystem", &["[[5]]", "a[[0], [4]]", "a[[2, 3], [4]]", "b[[1]]"]),
        ("system l |[b]| m ||| n endsystem", &["[[5]]", "a[[0]]", "a[[2, 3]]", "a[[4]]"]),
        ("system (l || m) / {a} || n endsystem", &["[[0], [2, 3]]", "[[5]]", "a[[4]]", "b[[1]]"]),
        (
            "system \"all\" \"one\" || m || n {a<-c} endsystem system \"one\" l {a<-b, b<-a} endsystem",
            &["[[5]]", "a[[1], [2, 3]]", "b[[0]]", "c[[4]]"],
        ),
    ] {
        assert_eq!(events(&load(&format!("{modules} {system}")).unwrap()), expected, "{system}");
    }
    assert!(refusal(&format!("{modules} system l || m endsystem")).contains("leaves out module `n`"));
    assert!(refusal(&format!("{modules} system \"s\" l || \"s\" endsystem")).contains("twice"));
}

/// The weight of the last branch of a module's only command, where `x` has a value.
fn last_weight(definitions: &str, weight: &str, x: i32) -> f64 {
    let model = load(&format!("ctmc {definitions} module m x : int; [] true -> {weight} : true; endmodule")).unwrap();
    model.commands[0].branches[0].weight.eval_real(&[x]).unwrap()
}

#[test]
fn a_weight_whose_terms_cancel_on_paper_is_zero() {
    for x in 1..100 {
        let definitions = format!(
            "const double p = {}; const double q = {}; const double rest = 1-p;",
            f64::from(x) / 100.0,
            f64::from(100 - x) / 100.0
        );
        for weight in [
            "1-p-q",
            "rest-q",
            "1-(p+q)",
            "x*(1-p-q)",
            "1-x/100-q",
            "1-x*0.01-q",
            "pow(1-q-x*0.01, 0.5)",
            "max(0, rest*x-q*x)/3",
            "p*p-pow(1-q, 2)",
        ] {
            assert_eq!(last_weight(&definitions, weight, x), 0.0, "{weight} with {definitions}");
        }
    }
    assert_eq!(last_weight("", "1-0.999999-0.000001", 0), 0.0);
    assert_eq!(last_weight("", &format!("1{}", "-0.01".repeat(100)), 0), 0.0);
    assert_eq!(last_weight("", "1-0.7-0.3+1e-18", 0), 1e-18);
}

#[test]
fn a_weight_that_is_small_on_paper_stays() {
    for (weight, expected) in [
        ("1e-18", 1e-18),
        ("3e-30-1e-30*x", 2e-30),
        ("1-0.999999999999999", 1e-15),
        ("1-(1-1e-14*x)", 1e-14),
        ("1-0.7-0.29999999999999", 1e-14),
        ("1-pow(1-1e-15, 1000*x)", 1e-12),
        ("pow(1-0.999999*x, 3)-1e-19", 9e-19),
        ("1-pow(1-0.7*x-0.3, 0.5)", 1.0),
    ] {
        let found = last_weight("", weight, 1);
        assert!((found / expected - 1.0).abs() < 0.02, "{weight} is {found}");
    }
}

#[test]
fn a_weight_that_can_leave_no_residue_is_not_rewritten() {
    for weight in ["1-x/y", "1-0.001*x-0.2", "0.1*x+0.3*y", "1-x/16-0.125", "(1-0.3)*x"] {
        let model = load(&format!("ctmc module m x : [0..14]; y : int; [] y>0 -> {weight} : true; endmodule")).unwrap();
        let branch = &model.commands[0].branches[0];
        assert_eq!(branch.weight.address(), branch.written_weight.address(), "{weight}");
    }
}

#[test]
fn a_range_is_widened_only_as_far_as_updates_may_pass_it() {
    let text = "dtmc module m a : [0..30]; b : [0..9]; c : [0..9]; d : [0..9]; e : [0..9];
[] a<=30 -> (a'=a+4); [] b+d<9 -> (b'=b+1); [] true -> (c'=c-1) & (e'=c); endmodule init a>28 endinit";
    let mut file = ModelFile::parse(Source::new("model", text)).unwrap();
    file.set_out_of_range(crate::model::OutOfRange::Allow);
    let model = file.build(&Bindings::new()).unwrap();
    let ranges: Vec<_> = model.variables.iter().map(|variable| (variable.low, variable.high)).collect();
    assert_eq!(ranges, [(0, 34), (0, 9), (i32::MIN, 9), (0, 9), (i32::MIN, 9)]);
    let is_initial = |a| model.initial_predicate().eval_bool(&[a, 0, 0, 0, 0]).unwrap();
    assert_eq!([28, 30, 31].map(is_initial), [false, true, false]);
}

#[test]
fn a_range_may_exceed_32_bits_but_an_initial_value_may_not() {
    assert_eq!(load("module m n : [0..2^40]; endmodule").unwrap().variables[0].high, i32::MAX);
    for declaration in ["[0..2^40] init 2^35", "[-(2^40)..0]", "[2^35..2^40]", "int init 2^35"] {
        assert!(refusal(&format!("module m n : {declaration}; endmodule")).contains("in 32 bits"), "{declaration}");
    }
}

const RICH: &str = r#"ctmc
const int N = 2; rate r = 1/3; const bool on = true; const double far = -1/0; const int unused;
formula gap = x - (y - -1);
global g : int init -4;
module a
  x : [-1..N] init 0;
  b : bool init on;
  [go] !(x=1 | b) = (gap < -1) & (b => x>far) -> r*(x+2):(x'=(b ? x : -x)) & (b'=!b) + 1e-7:true;
  [] x/(2*y)>=pow(x, 2) <=> b -> (b ? 1 : (x>0 ? 2.5 : log(N, x))):(g'=mod(g, 3) - floor(-(x*r)));
endmodule
module c = a [x=y, y=x, b=d, go=run] endmodule
system a {go<-run} || c endsystem
label "top" = x=N;
rewards "cost" [run] b : r; true : gap; endrewards
"#;

#[test]
fn flat_source_loads_as_the_same_model() {
    let with_initial_set = "dtmc module m x : [0..3]; [] x>0 -> 0.5:(x'=x-1) + 0.5:true; endmodule init x>1 endinit";
    for text in [RICH, with_initial_set] {
        let model = load(text).unwrap();
        let again = load(&model.flat_source()).unwrap();
        assert_eq!(again.flat_source(), model.flat_source());
        assert_eq!((again.kind, events(&again)), (model.kind, events(&model)));
        assert_eq!(format!("{:?}", again.variables), format!("{:?}", model.variables));
        assert_eq!(again.initial_predicate(), model.initial_predicate());
        assert_eq!(matches!(again.initial, Initial::Set(..)), text != RICH);
        for (ours, theirs) in model.commands.iter().zip(&again.commands) {
            assert_eq!(ours.guard, theirs.guard);
            for (ours, theirs) in ours.branches.iter().zip(&theirs.branches) {
                assert_eq!((&ours.weight, &ours.assignments), (&theirs.weight, &theirs.assignments));
            }
        }
    }
}

#[test]
fn long_sums_load_and_what_passes_a_limit_is_refused() {
    on_large_stack(|| {
        assert_eq!(value(&vec!["(x+1)"; 10_000].join("+")), Ok(Value::Int(10_000)));
        assert_eq!(value(&format!("{}x{}", "(".repeat(100_000), ")".repeat(100_000))), Ok(Value::Int(0)));
        assert!(value(&format!("{}{}", "(".repeat(100_000), "x ".repeat(100_000))).is_err());
        let module = "module m x : [0..1]; [] f0>0 -> true; endmodule";
        let formulas = |count: usize, body: fn(usize) -> String| {
            let lines: String = (0..count).map(|i| format!("formula f{i} = {};\n", body(i + 1))).collect();
            format!("{lines} formula f{count} = x; {module}")
        };
        for text in [
            format!("formula f0 = {}x; {module}", "-".repeat(100_000)),
            format!("formula f0 = {}x{}; {module}", "floor(".repeat(30_000), ")".repeat(30_000)),
            formulas(30_000, |next| format!("f{next}")),
            formulas(64, |next| format!("f{next}+f{next}")),
            format!("formula f0 = x; {module} system m{} endsystem", "{a<-b}".repeat(30_000)),
        ] {
            assert!(refusal(&text).contains("than the limit"), "{}", &text[..60]);
        }
    });
}

const PROPERTIES: &str = r#"const double T = 2*r; label "low" = x<0;
"a": P>=0.5 [ !"low" U<=T (x=1) ] R{"cost"}max=? [ C<=T ];
filter(+, "a" ? S=? [ b ] : P=? [ F^{rew{"cost"}<=3} "top" {x=0}{min} ], "init");
E [ (G[1,2] b) <=> (X d W "deadlock") ]"#;

/// Removes pieces of a text, and puts in others: of the same text, or any characters.
fn mangled(text: &'static str) -> impl Strategy<Value = String> {
    let piece = prop_oneof![
        4 => (0..text.len(), 0..12usize).prop_map(move |(start, length)| text[start..].chars().take(length).collect()),
        1 => any::<char>().prop_map(String::from),
    ];
    prop::collection::vec((0..text.len(), 0..6usize, piece), 1..4).prop_map(move |edits| {
        let mut text = text.to_owned();
        for (start, length, piece) in edits {
            text.replace_range(text.floor_char_boundary(start)..text.floor_char_boundary(start + length), &piece);
        }
        text
    })
}

proptest! {
    #![proptest_config(Config { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_mangled_model_is_refused_or_survives_flattening(text in mangled(RICH)) {
        if let Ok(file) = ModelFile::parse(Source::new("model", text)) {
            let outline = file.outline();
            if let Ok(model) = file.build(&Bindings::new()) {
                prop_assert!(outline.is_ok());
                prop_assert_eq!(load(&model.flat_source())?.flat_source(), model.flat_source());
            }
        }
    }

    #[test]
    fn mangled_properties_never_panic(text in mangled(PROPERTIES)) {
        let (model, mut file) = (load(RICH)?, PropertyFile::default());
        for position in file.add(Source::new("properties", text)).unwrap_or_default() {
            if file.build(position, &model, &Bindings::new()).is_ok() {
                prop_assert!(!file.entries()[position].text.is_empty());
            }
            file.constants_used(position);
        }
    }
}
