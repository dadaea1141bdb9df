//! Paths that skip their self-loops, against paths that take each one.

use std::sync::Arc;

use super::generator::Generator;
use super::{job, model, run_plainly};
use crate::model::Model;
use crate::model::scheduler::{Scheduler, View};
use crate::simulate::engine::LaneEngine;
use crate::simulate::lanes::InstructionSet;
use crate::simulate::{Choices, Job, Simulator};

const PATHS: u64 = 1500;

const REWARDS: &str = "rewards \"all\" b0 : 1; [] true : x0/3; [] b1 : 2; endrewards
    rewards \"states\" !b1 : 1; endrewards rewards \"moves\" [] !b0 : 1; endrewards";

const QUERIES: [&str; 9] = [
    "P=? [ F<=2 b0 ]",
    "P=? [ F<=7 b0 ]",
    "P=? [ !b1 U[2,6] !b0 ]",
    "P=? [ F[5,5] b1 ]",
    "R{\"all\"}=? [ C<=3 ]",
    "R{\"all\"}=? [ C<=8 ]",
    "R{\"all\"}=? [ I=4 ]",
    "P=? [ F^{rew{\"states\"}<=3,steps<=9} b0 ]",
    "P=? [ F^{rew{\"moves\"}>=2,steps<=9} !b1 ]",
];

/// The mean of each measure, with its variance.
fn means(model: &Model, job: &Job, engine: LaneEngine) -> Vec<(f64, f64)> {
    let simulator = Simulator::on(model, job.clone(), Box::new(engine), InstructionSet::best()).unwrap();
    let moments = |readings: &Vec<_>| {
        let mean_of =
            |term: &dyn Fn(&crate::simulate::Reading) -> f64| readings.iter().map(term).sum::<f64>() / PATHS as f64;
        let mean = mean_of(&|reading| reading.value);
        (mean, mean_of(&|reading| (reading.value - mean).powi(2)) / PATHS as f64)
    };
    run_plainly(&simulator, PATHS).readings.iter().map(moments).collect()
}

#[test]
fn skipping_changes_no_mean() {
    for seed in 400..424 {
        let (kind, is_scheduled) = [("dtmc", false), ("ctmc", false), ("mdp", false), ("mdp", true)][seed as usize % 4];
        let text = Generator::new(seed).model(kind, true) + REWARDS;
        let model = model(&text);
        let mut queries: Vec<_> =
            QUERIES.map(|query| if kind == "ctmc" { query.replace("steps", "time") } else { query.into() }).into();
        match kind {
            "ctmc" => queries.push("P=? [ (F<=1 b0) & (G[1,2] !b1) ]".into()),
            _ => queries
                .extend(["P=? [ X X (b0 & (X b0)) ]".into(), "P=? [ F^{rew{\"states\"}>=3,steps<=6} !b0 ]".into()]),
        }
        // A reward bound keeps the loops that earn towards it, so the measures before it also run without it.
        for count in [7, queries.len()] {
            let mut job = job(&model, &queries[..count].iter().map(String::as_str).collect::<Vec<_>>());
            if is_scheduled {
                let view = View { variables: model.variable_ids().collect(), step: false, progress: false };
                job.choices = Choices::Scheduled(Arc::new(Scheduler { identity: seed, view, ..Scheduler::default() }));
            }
            let [plain, skipping] =
                [LaneEngine::default(), LaneEngine::skipping_self_loops()].map(|engine| means(&model, &job, engine));
            for ((plain, skipping), query) in plain.into_iter().zip(skipping).zip(&queries) {
                let allowed = 4.5 * (plain.1 + skipping.1).sqrt() + 3.0 * plain.0.abs().max(1.0) / PATHS as f64;
                assert!((plain.0 - skipping.0).abs() <= allowed, "{query}: {skipping:?} is not {plain:?} in {text}");
            }
        }
    }
}
