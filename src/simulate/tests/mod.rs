//! Both engines against the plain successor function, and against values derived by hand.

mod against_plain;
mod cases;
mod generator;
mod learned;
mod paths;
mod self_loops;

use super::engine::{Engine, LaneEngine, SparseEngine};
use super::lanes::InstructionSet;
use super::sparse::Partition;
use super::{Job, Launch, Paths, Simulator, StreamId};
use crate::error::{Result, Source};
use crate::model::Model;
use crate::model::build::ModelFile;
use crate::property::build::PropertyFile;
use crate::property::{Quantity, Query};

fn model(text: &str) -> Model {
    ModelFile::parse(Source::new("model", text))
        .and_then(|file| file.build(&Vec::new()))
        .unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn measure(model: &Model, text: &str) -> Quantity {
    let mut file = PropertyFile::default();
    file.add(Source::new("query", text)).unwrap();
    let Query::Operator(operator) = file.build(0, model, &Vec::new()).unwrap().query else {
        panic!("{text} is no operator")
    };
    operator.quantity.clone()
}

fn job(model: &Model, queries: &[&str]) -> Job {
    Job::new(queries.iter().map(|query| measure(model, query)).collect(), 100_000)
}

/// The lane engine, and the sparse one.
fn engines<'m>(model: &'m Model, job: &Job) -> [Simulator<'m>; 2] {
    let engines: [Box<dyn Engine>; 2] =
        [Box::new(LaneEngine::default()), Box::new(SparseEngine::new(Partition::new(model)))];
    engines.map(|engine| Simulator::on(model, job.clone(), engine, InstructionSet::best()).unwrap())
}

fn run<'l>(simulator: &Simulator, count: u64, launch: impl Fn(u64) -> Launch<'l>) -> Result<Paths> {
    simulator.runner().run(StreamId::from_seed(1), count, launch, &|| false).map(Option::unwrap)
}

fn run_plainly(simulator: &Simulator, count: u64) -> Paths {
    run(simulator, count, |_| Launch::default()).unwrap()
}

/// Asserts that a mean is within five standard errors, and two paths' worth, of its expectation.
#[track_caller]
fn assert_mean(values: impl Iterator<Item = f64>, expected: f64, context: &str) {
    let values: Vec<_> = values.collect();
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
    let allowed = 5.0 * (variance / count).sqrt() + 2.0 * values.iter().copied().fold(expected, f64::max) / count;
    assert!((mean - expected).abs() <= allowed, "{mean} is not {expected}: {context}");
}
