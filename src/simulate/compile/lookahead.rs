//! Compiles the lane program of a `Lookahead`.

use std::ops::Range;

use super::Builder;
use super::enabling::Enabling;
use crate::model::{BinaryOp, CommandId, Event, EventId, Model, Type, VariableId};
use crate::simulate::Job;
use crate::simulate::lanes::{InstructionSet, Node, Program, Width};
use crate::simulate::lookahead::{Lookahead, Move, UNKNOWN_LETTER, Watched, WideEvent};

/// An event with more combinations of branches than this stays factored.
const MOST_COMBINATIONS: usize = 32;

type BranchId = (CommandId, usize);

struct Compiler<'m, 'w> {
    builder: Builder<'m>,
    watched: &'w Watched,
    enabling: Enabling,
    base: Vec<Node>,
    /// By variable, the features that read it, and whether an atom does.
    readers: Vec<(Vec<usize>, bool)>,
    /// The cells that hold a scheduler's choice: its event, and by module its command.
    choice: Option<(Node, Vec<Node>)>,
    letter: Node,
    fault: Node,
}

pub fn compile_lookahead<'m>(model: &'m Model, watched: &Watched) -> Lookahead<'m> {
    let mut builder = Builder::new(model, &Job::new(Vec::new(), 0), 0.0, 0);
    let state: Vec<_> = model.variable_ids().map(|id| builder.variable(id)).collect();
    let (enabling, graph) = (builder.enabling(), &mut builder.graph);
    let has_wide_events = model.events.iter().any(|event| is_wide(model, event));
    let base = state.iter().map(|&cell| if has_wide_events { graph.int_cell(graph.range(cell)) } else { cell });
    let base = base.collect();
    let choice = watched.is_scheduled.then(|| {
        let commands = model.modules.iter().map(|_| graph.int_cell((0, model.commands.len() as i64))).collect();
        (graph.int_cell((0, model.events.len() as i64)), commands)
    });
    let mut readers = vec![(Vec::new(), false); model.variables.len()];
    for (position, feature) in watched.features.iter().enumerate() {
        feature.visit_variables(&mut |id| match &mut readers[id.index()].0 {
            features if features.last() != Some(&position) => features.push(position),
            _ => {}
        });
    }
    watched.atoms.iter().for_each(|atom| atom.visit_variables(&mut |id| readers[id.index()].1 = true));
    let (letter, fault) = (graph.int(0), enabling.fault);
    let mut compiler = Compiler { builder, watched, enabling, base, readers, choice, letter, fault };
    let features;
    (features, compiler.letter) = compiler.observe(&[], &Vec::from_iter(0..watched.features.len()), true);

    let (mut moves, mut wide_events) = (Vec::new(), Vec::new());
    let events = || model.events.iter().zip((0..).map(EventId));
    let [mut total, mut leaving] = [compiler.builder.graph.real(0.0); 2];
    for (event, id) in events().filter(|(event, _)| !is_wide(model, event)) {
        for branches in combinations(model, event) {
            let (mut taken, graph) = (compiler.of_branches(id, branches, &[]), &mut compiler.builder.graph);
            let moving = graph.and_not(taken.enabled, taken.is_loop);
            for (sum, mask) in [(&mut total, taken.enabled), (&mut leaving, moving)] {
                *sum = graph.add_if(Width::F64, Width::F64.range(), [mask, *sum, taken.weight]);
            }
            taken.enabled = if watched.skips_loops { graph.output(moving) } else { taken.enabled };
            moves.extend((!graph.is(taken.enabled, false)).then_some(taken));
        }
    }
    let plain_moves = moves.len();
    for (event, id) in events().filter(|(event, _)| is_wide(model, event)) {
        let add_party = |party: &Vec<CommandId>| -> Range<usize> {
            let (first, branches) = (moves.len(), branches_of(model, party));
            let assignments = branches.iter().flat_map(|&(id, at)| &model.command(id).branches[at].assignments);
            let mut written: Vec<_> = assignments.map(|(variable, _)| *variable).collect();
            written.sort_unstable();
            written.dedup();
            moves.extend(branches.into_iter().map(|branch| compiler.of_branches(id, vec![branch], &written)));
            first..moves.len()
        };
        wide_events.push(WideEvent { parties: event.parties.iter().map(add_party).collect() });
    }

    let Compiler { mut builder, base, choice, letter, fault, .. } = compiler;
    let [total, leaving, fault] = [total, leaving, fault].map(|node| builder.graph.output(node));
    let (program, tasks) = (Program::new(builder.graph, InstructionSet::best()), builder.tasks);
    Lookahead {
        model,
        program,
        tasks,
        state,
        base,
        choice,
        features,
        letter,
        total,
        leaving,
        fault,
        moves,
        plain_moves,
        wide_events,
    }
}

fn branches_of(model: &Model, party: &[CommandId]) -> Vec<BranchId> {
    party.iter().flat_map(|&id| (0..model.command(id).branches.len()).map(move |at| (id, at))).collect()
}

fn is_wide(model: &Model, event: &Event) -> bool {
    let sizes = event.parties.iter().map(|party| branches_of(model, party).len());
    event.parties.len() > 1 && sizes.fold(1, usize::saturating_mul) > MOST_COMBINATIONS
}

/// Every way to take one branch from each party.
fn combinations(model: &Model, event: &Event) -> Vec<Vec<BranchId>> {
    event.parties.iter().fold(vec![Vec::new()], |so_far, party| {
        let with = |branch: BranchId| so_far.iter().map(move |earlier| [&earlier[..], &[branch]].concat());
        branches_of(model, party).into_iter().flat_map(with).collect()
    })
}

impl Compiler<'_, '_> {
    /// The move that takes these branches together. Of the variables in `restored`, it gives those that it does not assign
    /// the values that they have in the state.
    fn of_branches(&mut self, event: EventId, branches: Vec<BranchId>, restored: &[VariableId]) -> Move {
        let (model, builder) = (self.builder.model, &mut self.builder);
        let mut values: Vec<_> = restored.iter().map(|&id| (id, builder.variable(id))).collect();
        let (mut enabled, mut weight) = (self.enabling.events[event.index()].enabled, builder.graph.real(1.0));
        let (mut is_loop, mut invalid) = (builder.graph.truth(true), builder.graph.truth(false));
        for &(id, at) in &branches {
            let (graph, weights) = (&mut builder.graph, &self.enabling.weights);
            let mut own = weights.branches[id.index()][at];
            if !model.kind.is_continuous() {
                own = graph.div(own, weights.sums[id.index()]);
            }
            let is_positive = graph.compare_to(BinaryOp::Gt, own, 0.0);
            enabled = graph.all([enabled, self.enabling.commands[id.index()], is_positive]);
            weight = graph.mul(weight, own);
            if let Some((chosen_event, commands)) = &self.choice {
                enabled = graph.and_in_range(enabled, *chosen_event, event.0.into(), event.0.into());
                let command = commands[model.command(id).module.index()];
                enabled = graph.and_in_range(enabled, command, id.0.into(), id.0.into());
            }
            for (target, expr) in &model.command(id).branches[at].assignments {
                let (lowered, old, graph) = (builder.lower(expr), builder.variable(*target), &mut builder.graph);
                let value = if expr.ty() == Type::Bool { graph.indicator(lowered.value) } else { lowered.value };
                let (low, high) = graph.range(old);
                let (is_inside, is_same) = (graph.in_range(value, low, high), graph.compare(BinaryOp::Eq, value, old));
                let is_outside = graph.not(is_inside);
                invalid = graph.any([invalid, lowered.fault, is_outside]);
                is_loop = graph.and(is_loop, is_same);
                values.retain(|(id, _)| id != target);
                values.push((*target, graph.narrow(value, (low, high))));
            }
        }
        let invalid = builder.graph.and(invalid, enabled);
        self.fault = builder.graph.or(self.fault, invalid);
        let [enabled, weight, is_loop] = [enabled, weight, is_loop].map(|node| builder.graph.output(node));
        let readers = || values.iter().map(|(id, _)| &self.readers[id.index()]);
        let mut changed: Vec<_> = readers().flat_map(|(features, _)| features.iter().copied()).collect();
        changed.sort_unstable();
        changed.dedup();
        let (features, letter) = self.observe(&values, &changed, readers().any(|(_, is_read)| *is_read));
        Move { branches, restored: restored.to_vec(), enabled, weight, is_loop, changed, features, letter }
    }

    /// Some of the features, and the letter, in the base with these values put in.
    fn observe(
        &mut self,
        values: &[(VariableId, Node)],
        features: &[usize],
        changes_letter: bool,
    ) -> (Vec<Node>, Node) {
        let builder = &mut self.builder;
        let mut variables: Vec<_> = self.base.iter().copied().map(Some).collect();
        values.iter().for_each(|&(id, value)| variables[id.index()] = Some(value));
        let (variables, lowered) =
            (std::mem::replace(&mut builder.variables, variables), std::mem::take(&mut builder.lowered));
        let lower = |&position: &usize| {
            let (feature, value) = (&self.watched.features[position], builder.lower(&self.watched.features[position]));
            let value = if feature.ty() == Type::Bool { builder.graph.indicator(value.value) } else { value.value };
            builder.graph.output(value)
        };
        let (features, mut letter) = (features.iter().map(lower).collect(), self.letter);
        if changes_letter {
            let ((bits, fault), graph) = (builder.letter(&self.watched.atoms), &mut builder.graph);
            let unknown = graph.int((UNKNOWN_LETTER as i32).into());
            letter = graph.select(fault, unknown, bits);
            graph.output(letter);
        }
        (builder.variables, builder.lowered) = (variables, lowered);
        (features, letter)
    }
}
