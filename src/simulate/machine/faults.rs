//! Finds out whether a lane that the program suspects is at fault. The plain evaluation decides, and words the error.

use super::Machine;
use crate::error::{Error, Result};
use crate::model::{Expr, Model, State, Successors};
use crate::simulate::compile::MOST_SCHEDULED_CHOICES;
use crate::simulate::{Bias, Choices};

impl Machine<'_> {
    pub(super) fn diagnose(&self, lane: usize) -> Result<()> {
        let (compiled, frame, model, job) = (self.compiled, &self.frame, self.simulator.model, &self.simulator.job);
        let suspects = || compiled.observers.iter().filter(|observer| frame.holds(observer.fault, lane));
        let score_is_suspect = compiled.scoring.as_ref().is_some_and(|scoring| frame.holds(scoring.fault, lane));
        if suspects().next().is_none() && !score_is_suspect && !frame.holds(compiled.step_fault, lane) {
            return Ok(());
        }
        let state = self.state(lane);
        let gauges = compiled.gauges.map(|node| node.map_or(0, |node| frame.int(node, lane) as i32));
        let with_gauges = [&state[..], &gauges].concat();
        for observer in suspects() {
            observer.atoms.iter().try_for_each(|atom| evaluate(model, atom, &state, "the query").map(drop))?;
            observer.rewards.iter().try_for_each(|rewards| rewards.of_state(model, &state).map(drop))?;
        }
        if let Some(score) = job.score.as_ref().filter(|_| score_is_suspect) {
            evaluate(model, score, &with_gauges, "the score")?;
        }
        if !frame.holds(compiled.step_fault, lane) {
            return Ok(());
        }
        let mut successors = Successors::new(model);
        successors.load(&state)?;
        for rewards in compiled
            .observers
            .iter()
            .filter(|observer| frame.holds(observer.open, lane))
            .flat_map(|observer| &observer.rewards)
        {
            rewards.of_state(model, &state)?;
            successors
                .events()
                .try_for_each(|(event, _)| rewards.of_transition(model, &state, model.event(event).action).map(drop))?;
        }
        if matches!(job.choices, Choices::Scheduled(_))
            && successors.events().any(|(_, count)| count > MOST_SCHEDULED_CHOICES.into())
        {
            let state = model.describe_state(&state);
            return Err(Error::unsupported(format!(
                "a scheduler cannot pick among more than {MOST_SCHEDULED_CHOICES} choices of one action, in state {state}"
            )));
        }
        job.bias.as_ref().map_or(Ok(()), |bias| check_bias(model, bias, &successors, &with_gauges))
    }
}

fn evaluate(model: &Model, expr: &Expr, state: &State, place: &str) -> Result<f64> {
    expr.eval_real(state).map_err(|fault| {
        Error::fault(format!("{fault}, in {place}, in state {}", model.describe_state_for(&[expr], state)))
    })
}

fn check_bias(model: &Model, bias: &Bias, successors: &Successors, state: &State) -> Result<()> {
    for &id in successors.events().flat_map(|(event, _)| model.event(event).parties.iter().flatten()) {
        let command = model.command(id);
        for (branch, biased) in command.branches.iter().zip(&bias.weights[id.index()]) {
            if command.guard.eval_bool(state) == Ok(true)
                && branch.weight.eval_real(state).is_ok_and(|weight| weight > 0.0)
            {
                let weight =
                    evaluate(model, biased, state, "the bias").map_err(|error| error.or_at(&command.origin))?;
                if !(weight > 0.0 && weight.is_finite()) {
                    let state = model.describe_state_in(command, state);
                    let cause = format!(
                        "the bias makes a possible transition impossible: its weight becomes {weight}, in state {state}"
                    );
                    return Err(Error::invalid(cause).or_at(&command.origin));
                }
            }
        }
    }
    Ok(())
}
