//! The cases of `tests/cases/`, on every engine.

use std::fs;

use super::{assert_mean, job, model, run_plainly};
use crate::simulate::Simulator;
use crate::simulate::engine::{Engine, LaneEngine, SparseEngine, choose};
use crate::simulate::lanes::InstructionSet;
use crate::simulate::sparse::Partition;

const PATHS: u64 = 5000;

struct Case {
    /// The file and the query, for messages.
    name: String,
    source: String,
    query: String,
    value: f64,
    /// The value under uniformly random choices.
    uniform: f64,
}

fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "prism") {
            continue;
        }
        let source = fs::read_to_string(&path).unwrap();
        for text in source.split("// query: ").skip(1) {
            let query = text.lines().next().unwrap().to_owned();
            let name = format!("{}: {query}", path.display());
            let field = |key: &str| text.lines().find_map(|line| line.strip_prefix(&format!("// {key}: ")));
            let number = |key| field(key).map(|text| text.parse::<f64>().unwrap());
            assert!(field("because").is_some(), "{name} does not say how its value was derived");
            let value = number("value").unwrap_or_else(|| panic!("{name} has no value"));
            cases.push(Case {
                name,
                source: source.clone(),
                query,
                value,
                uniform: number("uniform").unwrap_or(value),
            });
        }
    }
    assert!(!cases.is_empty());
    cases
}

#[test]
fn the_exact_engine_gives_each_value() {
    let options = crate::Options { method: crate::Method::Exact, threads: Some(1), ..crate::Options::default() };
    for Case { name, source, query, value, .. } in cases() {
        let outcome = crate::Model::parse(source, &[]).and_then(|model| model.property(&query)?.check(&options));
        let found = outcome.unwrap_or_else(|error| panic!("{name}: {error}")).number().unwrap();
        let is_close = value.is_finite() && (found - value).abs() <= 1e-5 * value.abs();
        assert!(found == value || is_close, "{name}: {found} is not {value}");
    }
}

#[test]
fn each_simulation_engine_gives_each_value() {
    for case in cases() {
        let model = model(&case.source);
        let job = job(&model, &[&case.query]);
        let lanes = |set| (Box::new(LaneEngine::default()) as Box<dyn Engine>, set);
        let mut engines: Vec<_> = InstructionSet::available().into_iter().map(lanes).collect();
        engines.push((Box::new(SparseEngine::new(Partition::new(&model))), InstructionSet::best()));
        // The engine that a user gets, which may skip self-loops.
        engines.push((choose(&model, &job).0, InstructionSet::best()));
        for (engine, set) in engines {
            let context = format!("{} on the {} engine with {set:?}", case.name, engine.name());
            let simulator = Simulator::on(&model, job.clone(), engine, set).unwrap();
            let readings = run_plainly(&simulator, PATHS).readings.remove(0);
            assert!(readings.iter().all(|reading| reading.decided), "{context}");
            let mut values = readings.iter().map(|reading| reading.value);
            if case.uniform.is_finite() {
                assert_mean(values, case.uniform, &context);
            } else {
                assert!(values.any(|value| value == case.uniform), "{context}");
            }
        }
    }
}
