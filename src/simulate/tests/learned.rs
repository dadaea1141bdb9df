//! What a learned scheduler rests on, against the plain successor function on generated models.

use std::sync::Arc;

use super::generator::Generator;
use super::{job, model, run_plainly};
use crate::model::scheduler::{
    Alternatives, Axis, Enabled, Features, ProgressInput, Scheduler, ScoreTables, Situation, View,
};
use crate::model::tabulated::{TabulatedModel, Tabulator};
use crate::model::{Expr, Model, Successors};
use crate::property::Quantity;
use crate::simulate::{Choices, Job, Simulator};

fn random_state(model: &Model, generator: &mut Generator) -> Vec<i32> {
    model.variables.iter().map(|v| v.low + generator.below((v.high - v.low + 1) as usize) as i32).collect()
}

#[test]
fn tabulated_guards_weights_and_updates_are_the_plain_ones() {
    for seed in 0..60 {
        let mut generator = Generator::new(seed);
        let model = model(&generator.model("mdp", true));
        let mut tabulator = Tabulator::new(&model);
        let (tabulated, mut successors) = (TabulatedModel::new(&model, &mut tabulator), Successors::new(&model));
        for _ in 0..30 {
            let state = random_state(&model, &mut generator);
            let sums = tabulator.finder.sums.iter();
            let sums = sums.map(|sum| sum.iter().map(|term| term.at(state[term.variable.index()])).sum());
            let inputs: Vec<i32> = state.iter().copied().chain([0, 0]).chain(sums).collect();
            let mut bytes = Vec::new();
            tabulated.find_enabled(&inputs, &mut bytes);
            let is_enabled = |number: usize| bytes[number / 8] >> (number % 8) & 1 == 1;
            successors.load(&state).unwrap();
            let events = tabulated.alternatives.events();
            assert_eq!(Enabled(&bytes).count(&events) as usize, successors.events().count(), "seed {seed}");
            assert!(successors.events().all(|(event, _)| is_enabled(event.index())), "seed {seed}");
            for (number, _, command) in tabulated.alternatives.commands(&model) {
                assert_eq!(Ok(is_enabled(number)), model.command(command).guard.eval_bool(&state), "seed {seed}");
            }
            let enabled = model
                .commands
                .iter()
                .zip(&tabulated.branches)
                .filter(|(command, _)| command.guard.eval_bool(&state) == Ok(true));
            for (plain, fast) in enabled.flat_map(|(command, branches)| command.branches.iter().zip(branches)) {
                assert!(
                    (plain.weight.eval_real(&state).unwrap() - fast.weight.eval(&inputs)).abs() < 1e-12,
                    "seed {seed}"
                );
                for ((_, plain), (_, fast)) in plain.assignments.iter().zip(&fast.assignments) {
                    assert_eq!(plain.eval_real(&state), Ok(fast.eval(&inputs)), "seed {seed}");
                }
            }
        }
    }
}

/// Random scores, with ties, over the step and each variable.
fn random_scores(model: &Model, generator: &mut Generator) -> ScoreTables {
    let ranges = model.variables.iter().map(|variable| (variable.low, variable.high)).chain([(0, 9)]);
    let axes: Vec<_> = ranges.enumerate().map(|(input, range)| Axis::covering(input.into(), range, 4)).collect();
    let (alternatives, tables) =
        (Alternatives::of(model), (0..axes.len()).map(|axis| vec![(axis.into(), 1)]).collect());
    let mut column = |(table, axis): (usize, &Axis)| {
        (table.into(), (0..axis.bins).map(|_| std::array::from_fn(|_| generator.below(3) as i16 - 1)).collect())
    };
    let scores = (0..alternatives.group_count()).map(|_| axes.iter().enumerate().map(&mut column).collect()).collect();
    let features =
        Features { variables: model.variables.len(), progress: ProgressInput::Unseen, sums: Vec::new(), axes };
    ScoreTables { features, alternatives, tables, scores, patience: Some(6) }
}

#[test]
fn the_lanes_choose_by_scores_as_the_plain_function_does() {
    const STEPS: u64 = 12;
    for seed in 0..40 {
        let mut generator = Generator::new(seed);
        let model = model(&generator.model("mdp", false));
        let scores = random_scores(&model, &mut generator);
        assert!(scores.fits(&model));
        let view = View { variables: model.variable_ids().collect(), step: true, progress: false };
        let scheduler =
            Arc::new(Scheduler { identity: seed, view, scores: Some(Arc::new(scores)), ..Scheduler::default() });

        let crate::model::Initial::State(mut state) = model.initial.clone() else { unreachable!() };
        let mut successors = Successors::new(&model);
        for step in 0..STEPS {
            successors.load(&state).unwrap();
            let choice = scheduler.choose(&Situation { state: &state, step, progress: 0, history: 0 }, &successors);
            successors.sample(choice, &mut || 0.0, &mut state);
        }
        let is_there = model.variable_ids().zip(&state).map(|(id, &value)| {
            let variable = model.variable(id);
            Expr::binary(
                crate::model::BinaryOp::Eq,
                Expr::variable(id, variable.ty),
                Expr::literal(variable.value(value)),
            )
        });
        let there = crate::model::Rewards::time_in(Expr::all(is_there), model.commands[0].origin.clone());
        let measures = vec![Quantity::Instant(Arc::new(there), STEPS as f64)];
        let job = Job { measures, choices: Choices::Scheduled(scheduler), ..job(&model, &["P=? [ F false ]"]) };
        let paths = run_plainly(&Simulator::new(&model, job).unwrap(), 3);
        assert!(paths.readings[0].iter().all(|reading| reading.value == 1.0), "seed {seed}");
    }
}
