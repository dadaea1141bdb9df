//! Generated models and expressions.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::generator::Generator;
use super::{assert_mean, engines, job, model, run, run_plainly};
use crate::model::scheduler::{Scheduler, Situation, Table, View};
use crate::model::{BinaryOp, Expr, Initial, Model, Successors, Type};
use crate::simulate::engine::LaneEngine;
use crate::simulate::lanes::InstructionSet;
use crate::simulate::{Bias, Choices, Job, Launch, Simulator, Start};

const KINDS: [&str; 3] = ["dtmc", "ctmc", "mdp"];

fn initial_state(model: &Model) -> Vec<i32> {
    let Initial::State(state) = &model.initial else { unreachable!() };
    state.clone()
}

/// The distribution after three jumps, by the plain function.
fn after_three_jumps(model: &Model, scheduler: Option<&Scheduler>) -> BTreeMap<Vec<i32>, f64> {
    let mut successors = Successors::new(model);
    (0..3).fold(BTreeMap::from([(initial_state(model), 1.0)]), |before, step| {
        let mut after = BTreeMap::new();
        for (state, mass) in before {
            successors.load(&state).unwrap();
            let chosen = scheduler
                .and_then(|s| s.choose(&Situation { state: &state, step, progress: 0, history: 0 }, &successors));
            let (choices, total) =
                chosen.map_or((0..successors.choice_count(), successors.total_weight()), |only| (only..only + 1, 1.0));
            if choices.is_empty() {
                *after.entry(state).or_default() += mass;
            }
            for choice in choices {
                successors.for_each_outcome(choice, |weight, next| {
                    *after.entry(next.to_vec()).or_default() += mass * weight / total
                });
            }
        }
        after
    })
}

fn is_state(model: &Model, state: &[i32]) -> String {
    model.describe_state(state).replace(',', " &")
}

/// A job that asks for each of the likeliest states after three jumps, and their probabilities.
fn likeliest_states(model: &Model, scheduler: Option<&Scheduler>) -> (Job, Vec<f64>) {
    let mut states: Vec<_> = after_three_jumps(model, scheduler).into_iter().collect();
    states.sort_by(|a, b| b.1.total_cmp(&a.1));
    states.retain(|(_, probability)| *probability > 0.01);
    states.truncate(8);
    let mut queries: Vec<_> =
        states.iter().map(|(state, _)| format!("P=? [ X X X {} ]", is_state(model, state))).collect();
    queries.push("P=? [ X X X true ]".to_owned());
    (
        job(model, &queries.iter().map(String::as_str).collect::<Vec<_>>()),
        states.iter().map(|(_, p)| *p).chain([1.0]).collect(),
    )
}

#[test]
fn both_engines_draw_from_the_plain_distribution() {
    for seed in 0..60 {
        let text = Generator::new(seed).model(KINDS[seed as usize % 3], true);
        let model = model(&text);
        let (job, expected) = likeliest_states(&model, None);
        for engine in engines(&model, &job) {
            for (readings, &expected) in run_plainly(&engine, 4000).readings.iter().zip(&expected) {
                assert_mean(readings.iter().map(|reading| reading.value), expected, &text);
            }
        }
    }
}

#[test]
fn likelihood_ratios_undo_any_bias() {
    for seed in 100..160 {
        let mut generator = Generator::new(seed);
        let text = generator.model(KINDS[seed as usize % 3], true);
        let model = model(&text);
        let view = View { variables: model.variable_ids().collect(), step: true, progress: false };
        let scheduler = (seed % 6 == 2).then(|| Scheduler { identity: seed, view, ..Scheduler::default() });
        let (mut job, expected) = likeliest_states(&model, scheduler.as_ref());
        let mut bias = |weight: &Expr| {
            let (op, amount) = generator.pick(&[(BinaryOp::Mul, 0.7), (BinaryOp::Mul, 1.4), (BinaryOp::Add, 0.1)]);
            Expr::binary(op, weight.clone(), Expr::real(amount))
        };
        let weights =
            model.commands.iter().map(|command| command.branches.iter().map(|branch| bias(&branch.weight)).collect());
        job.bias = Some(Bias { weights: weights.collect(), changes_time: false, tallies: None });
        job.choices = scheduler.map_or(Choices::Uniform, |scheduler| Choices::Scheduled(Arc::new(scheduler)));
        let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 6000);
        for (readings, &expected) in paths.readings.iter().zip(&expected) {
            assert_mean(
                readings.iter().zip(&paths.log_weights).map(|(reading, log)| reading.value * log.exp()),
                expected,
                &text,
            );
        }
    }
}

#[test]
fn the_lanes_follow_a_scheduler_bit_for_bit() {
    const STEPS: u64 = 12;
    for seed in 200..300 {
        let mut generator = Generator::new(seed);
        let text = generator.model("mdp", false);
        let model = model(&text);
        let mut view = || View {
            variables: model.variable_ids().filter(|_| generator.below(4) > 0).collect(),
            step: generator.below(2) > 0,
            progress: false,
        };
        let (view, mut table) = (view(), Table { view: view(), ..Table::default() });
        let ranks = model.events.iter().map(|_| generator.below(3) as u8).filter(|_| seed % 2 == 0).collect();
        let start = initial_state(&model);
        for step in 0..4 {
            table.choices.insert(
                table.view.key(&Situation { state: &start, step, progress: 0, history: 0 }),
                generator.below(4) as u32,
            );
        }
        let scheduler = Arc::new(Scheduler {
            identity: 0,
            view,
            remembers: seed % 3 == 0,
            ranks,
            table: (seed % 5 < 3).then_some(table),
            scores: None,
        });
        let identity = |path: u64| path.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let steps = Expr::variable(model.variables.len().into(), Type::Int);
        let job = Job {
            choices: Choices::Scheduled(Arc::clone(&scheduler)),
            score: Some(steps),
            ..job(&model, &["P=? [ F false ]"])
        };
        let launch = |path| Launch { scheduler: Some(identity(path)), level: STEPS as f64 - 0.5, ..Launch::default() };
        let paths = run(&Simulator::new(&model, job).unwrap(), 20, launch).unwrap();
        let mut successors = Successors::new(&model);
        for (path, pause) in (0..).zip(&paths.pauses) {
            let (mut state, mut history, mut next) = (start.clone(), 0, start.clone());
            for step in 0..STEPS {
                successors.load(&state).unwrap();
                let situation = Situation { state: &state, step, progress: 0, history };
                successors.sample(scheduler.choose_as(identity(path), &situation, &successors), &mut || 0.0, &mut next);
                history = scheduler.remember(&situation);
                state.clone_from(&next);
            }
            match pause {
                Some(pause) => assert_eq!(pause.state, state, "{text}"),
                None => {
                    successors.load(&state).unwrap();
                    (0..successors.choice_count())
                        .for_each(|choice| successors.for_each_outcome(choice, |_, next| assert_eq!(next, state)));
                }
            }
        }
    }
}

#[test]
fn expressions_have_their_plain_values_and_faults() {
    const VALUES: [&[i32]; 4] =
        [&[-2, 0, 1, 3, 5], &[0, 1, 127, 128, 255], &[-70_000, -1, 0, 2, 46_341], &[i32::MIN, -7, 0, 3, i32::MAX]];
    let (mut values, mut faults) = (0, 0);
    for seed in 0..600 {
        let mut generator = Generator::new(seed);
        let expr = if seed % 3 == 0 { generator.real(2) } else { generator.integer(1 + seed as u32 % 3) };
        let variables = "small : [-2..5]; byte : [0..255]; wide : [-70000..70000]; any : int;";
        let model = model(&format!("dtmc module m {variables} endmodule rewards true : {expr}; endrewards"));
        let job = job(&model, &["R=? [ I=0 ]"]);
        let rewards = Arc::clone(job.measures[0].rewards().unwrap());
        let simulator = Simulator::new(&model, job).unwrap();
        for _ in 0..8 {
            let state = VALUES.map(|values| generator.pick(values));
            let simulated =
                run(&simulator, 1, |_| Launch { start: Start::State(state[..].into()), ..Launch::default() });
            let plain = rewards.of_state(&model, &state);
            *if plain.is_ok() { &mut values } else { &mut faults } += 1;
            assert_eq!(simulated.map(|paths| paths.readings[0][0].value), plain, "{expr} in {state:?}");
        }
    }
    assert!(values > 1000 && faults > 500, "{values} values and {faults} faults");
}

#[test]
fn every_instruction_set_gives_the_same_paths() {
    for seed in 300..330 {
        let text =
            Generator::new(seed).model(KINDS[seed as usize % 3], true) + "rewards true : x0/3; [] b1 : 0.1; endrewards";
        let model = model(&text);
        let job = job(&model, &["R=? [ C<=20 ]", "P=? [ F[2,9] b0 & x1=1 ]"]);
        let paths =
            |set| run_plainly(&Simulator::on(&model, job.clone(), Box::new(LaneEngine::default()), set).unwrap(), 600);
        let best = paths(InstructionSet::best());
        for other in InstructionSet::available().into_iter().map(paths) {
            assert_eq!((&other.readings, &other.steps), (&best.readings, &best.steps), "{text}");
        }
    }
}
