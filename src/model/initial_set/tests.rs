use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand_core::Rng;

use super::*;
use crate::model::BinaryOp::*;
use crate::model::{Type, UnaryOp};

fn variable(index: usize) -> Expr {
    Expr::variable(index.into(), Type::Int)
}

fn set(count: usize, (low, high): (i32, i32), predicate: Expr) -> Result<InitialSet> {
    let declare =
        |index| Variable { name: format!("x{index}"), ty: Type::Int, low, high, is_truncated: false, module: None };
    InitialSet::satisfying(predicate, &(0..count).map(declare).collect::<Vec<_>>(), None)
}

fn tokens(bits: usize, tokens: i32) -> InitialSet {
    let sum = Expr::balanced(Add, &(0..bits).map(variable).collect::<Vec<_>>(), &Expr::int(0));
    set(bits, (0, 1), Expr::binary(Eq, sum, Expr::int(tokens))).unwrap()
}

fn uniforms() -> impl FnMut() -> f64 {
    let mut generator = rand_pcg::Pcg32::new(1, 2);
    move || f64::from(generator.next_u32()) / 2f64.powi(32)
}

#[test]
fn counts_placements_of_tokens() {
    assert_eq!(tokens(100, 3).size(), Some(161_700));
    assert_eq!(tokens(60, 30).size(), Some(118_264_581_564_861_424));
    assert_eq!(tokens(200, 100).size(), None);
}

#[test]
fn samples_a_triangle_uniformly() {
    let triangle = set(2, (0, 3), Expr::binary(Le, variable(1), variable(0))).unwrap();
    let (states, mut uniform) = (triangle.list(10).unwrap().unwrap(), uniforms());
    let mut counts = [0.0f64; 10];
    for _ in 0..20_000 {
        counts[states.binary_search(&triangle.sample(&mut uniform).unwrap()).unwrap()] += 1.0;
    }
    let chi_squared: f64 = counts.iter().map(|count| (count - 2000.0).powi(2) / 2000.0).sum();
    assert!(chi_squared < 27.9, "{counts:?}");
}

#[test]
fn lists_few_states_of_a_huge_box() {
    let at = |index, value| Expr::binary(Eq, variable(index), Expr::int(value));
    let predicate = Expr::any([Expr::all([at(1, 7), at(0, 900_000_000)]), Expr::all([at(0, -5), at(1, 8)])]);
    let two = set(2, (i32::MIN, i32::MAX), predicate).unwrap();
    assert_eq!(two.list(2).unwrap().unwrap(), [[-5, 8], [900_000_000, 7]]);
    assert_eq!(two.list(1).unwrap(), None);
    assert_eq!(two.bounds(), [(-5, 900_000_000), (7, 8)]);
    assert_eq!(two.near(&[3, 9]).unwrap(), [-5, 8]);
}

#[test]
fn samples_by_rejection_where_the_diagram_would_be_too_large() {
    let triangle = set(2, (0, 100_000_000), Expr::binary(Lt, variable(0), variable(1))).unwrap();
    assert_eq!(triangle.size(), None);
    let mut uniform = uniforms();
    let states: Vec<_> = (0..4000).map(|_| triangle.sample(&mut uniform).unwrap()).collect();
    assert!(states.iter().all(|state| state[0] < state[1]));
    let mean = states.iter().map(|state| f64::from(state[0]) / 1e8).sum::<f64>() / 4000.0;
    assert!((mean - 1.0 / 3.0).abs() < 0.015, "{mean}");
}

#[test]
fn refuses_empty_unbounded_and_failing_predicates() {
    let message = |range, predicate| set(1, range, predicate).unwrap_err().message().to_owned();
    let above = |bound| Expr::binary(Gt, variable(0), Expr::int(bound));
    assert!(message((0, 3), above(3)).contains("no initial state"));
    assert!(message((i32::MIN, i32::MAX), above(3)).contains("must bound the integer `x0`"));
    let divides = Expr::binary(Eq, Expr::binary(Mod, Expr::int(6), variable(0)), Expr::int(0));
    assert!(message((0, 3), divides).contains("(x0=0): mod needs a positive divisor"));
}

fn predicates() -> impl Strategy<Value = Expr> {
    let compare = |numbers: BoxedStrategy<Expr>| {
        (prop::sample::select(&[Eq, Ne, Lt, Le, Gt, Ge][..]), numbers.clone(), numbers)
            .prop_map(|(op, a, b)| Expr::binary(op, a, b))
    };
    let leaves = prop_oneof![(0..3usize).prop_map(variable), (-4..5).prop_map(Expr::int)];
    let numbers = leaves.prop_recursive(3, 12, 2, move |inner| {
        let operators = prop::sample::select(&[Add, Add, Sub, Sub, Mul, Div, Min, Max, Pow, Mod][..]);
        let floor = |expr| Expr::unary(UnaryOp::Floor, expr);
        prop_oneof![
            4 => (operators, inner.clone(), inner.clone()).prop_map(move |(op, a, b)| match op {
                Mod => Expr::binary(op, floor(a), floor(b)),
                _ => Expr::binary(op, a, b),
            }),
            1 => (compare(inner.clone()), inner.clone(), inner).prop_map(|(test, a, b)| Expr::conditional(test, a, b)),
        ]
    });
    compare(numbers.boxed()).prop_recursive(2, 4, 2, |inner| {
        (prop::sample::select(&[And, Or, Eq][..]), inner.clone(), inner)
            .prop_map(|(op, a, b)| Expr::binary(op, Expr::unary(UnaryOp::Not, a), b))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_global_rejects: 100_000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn agrees_with_trying_every_valuation(predicate in predicates()) {
        let all: Vec<_> = (0..216).map(|index| vec![index / 36 - 2, index / 6 % 6 - 2, index % 6 - 2]).collect();
        prop_assume!(all.iter().all(|state| predicate.eval_bool(state).is_ok()));
        let members: Vec<_> = all.into_iter().filter(|state| predicate.eval_bool(state) == Ok(true)).collect();
        let listed = set(3, (-2, 3), predicate).map_or(Vec::new(), |set| set.list(216).unwrap().unwrap());
        prop_assert_eq!(listed, members);
    }
}
