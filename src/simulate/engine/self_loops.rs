//! Decides whether a job's paths skip their self-loops. `compile/self_loops.rs` does the skipping.

use crate::model::{Initial, Model, Successors};
use crate::property::{Formula, Quantity};
use crate::simulate::{Choices, Job, StreamId};

/// A step that skips costs about as much as this many plain ones.
const COST_OF_SKIPPING: f64 = 2.5;

/// The pilot takes between so many steps. It stops early after evaluating `PILOT_WORK` commands, about a millisecond's.
const PILOT_STEPS: (usize, usize) = (64, 4096);
const PILOT_WORK: usize = 100_000;

/// How many times as fast the lane engine would run a job by skipping; `None` if it must not skip, or would gain little.
pub fn speedup(model: &Model, job: &Job) -> Option<f64> {
    let steps_per_move = || *model.steps_per_move.get_or_init(|| pilot(model));
    may_skip(model, job).then(|| steps_per_move() / COST_OF_SKIPPING).filter(|&speedup| speedup >= 2.0)
}

/// Whether paths for this measure alone would skip all their self-loops. Sharing them with a measure for which that does not
/// hold could make them endless.
pub fn skips_self_loops(model: &Model, measure: &Quantity) -> bool {
    let bounds = measure.path().and_then(|path| path.as_simple_until()).map_or(&[][..], |until| until.reward_bounds);
    bounds.iter().all(|bound| bound.rewards.transition.is_empty())
        && speedup(model, &Job::new(vec![measure.clone()], 0)).is_some()
}

/// Whether nothing in the job has to see each self-loop.
fn may_skip(model: &Model, job: &Job) -> bool {
    let Job { measures, choices, bias, score, monitor_distances: _, max_steps: _ } = job;
    let continuous = model.kind.is_continuous();
    let repeats_its_choice = match choices {
        Choices::Uniform => true,
        Choices::Scheduled(scheduler) => !scheduler.remembers && !scheduler.sees(|view| view.step),
    };
    // In discrete time a monitor is shown each self-loop that moves it on, and one that counts steps is moved on by all.
    let is_indifferent = |measure: &Quantity| match measure.path() {
        Some(path) if continuous => ignores_repeats(&path.formula),
        Some(path) => path.as_simple_until().is_some() || !path.formula.has_bounds(),
        None => true,
    };
    // In discrete time a score may read the number of steps.
    bias.is_none() && (continuous || score.is_none()) && repeats_its_choice && measures.iter().all(is_indifferent)
}

/// Whether a formula in continuous time means the same however often a state is entered anew. An inner formula is tried at
/// each entry, so its bounds would count from there.
fn ignores_repeats(formula: &Formula) -> bool {
    match formula {
        Formula::Atom(_) => true,
        Formula::Next(_) => false,
        Formula::Not(inner) => ignores_repeats(inner),
        Formula::And(left, right) | Formula::Or(left, right) => ignores_repeats(left) && ignores_repeats(right),
        Formula::Until { hold, goal, .. } => {
            [hold, goal].iter().all(|inner| !inner.has_bounds() && ignores_repeats(inner))
        }
    }
}

/// The steps for each change of state on a short walk, which starts again where nothing can change any more. Its seed is
/// fixed, so the result depends on the model alone.
fn pilot(model: &Model) -> f64 {
    let start = match &model.initial {
        Initial::State(state) => state.clone(),
        Initial::Set(..) => model.variables.iter().map(|variable| 0.clamp(variable.low, variable.high)).collect(),
    };
    let size: usize = model.commands.iter().map(|command| command.branches.len()).sum();
    let length = (PILOT_WORK / size.max(1)).clamp(PILOT_STEPS.0, PILOT_STEPS.1);
    let (mut successors, mut uniforms) = (Successors::new(model), StreamId::from_seed(0).uniforms());
    let (mut state, mut next, mut steps, mut moves) = (start.clone(), start.clone(), 0, 0);
    while steps < length {
        // A fault is for the paths themselves to report.
        if successors.load(&state).is_err() || !successors.can_move() {
            if state == start {
                break;
            }
            state.clone_from(&start);
            continue;
        }
        next.clone_from(&state);
        while steps < length && next == state {
            successors.sample(None, &mut uniforms, &mut next);
            steps += 1;
        }
        moves += 1;
        state.clone_from(&next);
    }
    steps as f64 / f64::from(moves.max(1))
}
