//! The cone of influence: the variables that can affect a reward or a target.

use crate::model::{Event, Expr, Model, Rewards, VariableId};

struct Cone {
    is_inside: Vec<bool>,
    /// Variables whose writers have yet to be looked at.
    pending: Vec<VariableId>,
}

impl Cone {
    fn read(&mut self, expr: &Expr) {
        expr.visit_variables(&mut |id| {
            if !std::mem::replace(&mut self.is_inside[id.index()], true) {
                self.pending.push(id);
            }
        });
    }

    /// Adds all that decides when an event fires, and by which branches.
    fn read_timing(&mut self, model: &Model, event: &Event) {
        for command in event.parties.iter().flatten().map(|&id| model.command(id)) {
            self.read(&command.guard);
            command.branches.iter().for_each(|branch| self.read(&branch.weight));
        }
    }
}

/// By `VariableId`.
pub fn cone(model: &Model, rewards: &Rewards, target: Option<&Expr>) -> Vec<bool> {
    let mut cone = Cone { is_inside: vec![false; model.variables.len()], pending: Vec::new() };
    target.into_iter().for_each(|target| cone.read(target));
    for item in rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item)) {
        cone.read(&item.guard);
        cone.read(&item.value);
    }
    if !model.kind.is_continuous() {
        // Every enabled command takes a share of the steps from the others.
        model.commands.iter().for_each(|command| cone.read(&command.guard));
    }
    let (mut writers, mut is_read) = (vec![Vec::new(); model.variables.len()], vec![false; model.events.len()]);
    for (position, event) in model.events.iter().enumerate() {
        let branches = event.parties.iter().flatten().flat_map(|&id| &model.command(id).branches);
        branches
            .flat_map(|branch| &branch.assignments)
            .for_each(|(id, value)| writers[id.index()].push((position, value)));
        if rewards.transition.iter().any(|(action, _)| *action == event.action) {
            is_read[position] = true;
            cone.read_timing(model, event);
        }
    }
    while let Some(id) = cone.pending.pop() {
        for &(event, value) in &writers[id.index()] {
            cone.read(value);
            if !std::mem::replace(&mut is_read[event], true) {
                cone.read_timing(model, &model.events[event]);
            }
        }
    }
    cone.is_inside
}
