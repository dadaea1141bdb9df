//! The public API.

use std::sync::atomic::{AtomicU64, Ordering};

use refract_smc::{Method, Model, Options, Watcher};

use super::SENDER;

#[test]
fn a_model_answers_its_queries() {
    let model = Model::parse(SENDER, &[("N", "3")]).unwrap();
    let mut options = Options::default();
    options.method = Method::Exact;
    let outcome = model.property("R=? [ F \"done\" ]").unwrap().check(&options).unwrap();
    assert!((outcome.number().unwrap() - 6.0).abs() < 1e-5);
    assert_eq!(outcome.states, Some(4));
}

#[test]
fn bad_input_is_an_error() {
    for constants in [&[("M", "1")][..], &[("N", "1:3")], &[("N", "1"), ("N", "2")], &[("N", "0.5")]] {
        assert!(Model::parse(SENDER, constants).is_err(), "{constants:?}");
    }
    let model = Model::parse(SENDER, &[("N", "1")]).unwrap();
    assert!(model.property("P=? [ F \"dome\" ]").unwrap_err().to_string().starts_with("<property>:1:"));
    assert!(model.property("1; 2").is_err());
    let mut options = Options::default();
    options.confidence = 95.0;
    assert!(model.property("P=? [ F \"done\" ]").unwrap().check(&options).is_err());
}

#[test]
fn a_watcher_ends_a_run_with_a_valid_interval() {
    struct Impatient(AtomicU64);
    impl Watcher for Impatient {
        fn progress(&self, _: &str, done: u64, _: Option<u64>, _: &str) {
            self.0.fetch_max(done, Ordering::Relaxed);
        }

        fn interrupted(&self) -> bool {
            self.0.load(Ordering::Relaxed) > 10_000
        }
    }
    let model = Model::parse(SENDER, &[("N", "1")]).unwrap();
    let mut options = Options::default();
    options.epsilon = Some(1e-7);
    let property = model.property("P=? [ F<=1 \"done\" ]").unwrap();
    let (low, high) = property.check_watched(&options, &Impatient(AtomicU64::new(0))).unwrap().interval.unwrap();
    assert!(0.4 < low && low < 0.5 && 0.5 < high && high < 0.6);
}
