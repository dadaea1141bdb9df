//! `Scheduler::choose` as nodes, bit for bit.

use std::sync::Arc;

use super::enabling::Enabling;
use super::pick::{Entry, Lottery};
use super::{Builder, HostTask};
use crate::model::BinaryOp;
use crate::model::scheduler::{Enabled, GROUP, SPENT_RESOLUTION, Scheduler, ScoreTables, Situations, Term, View};
use crate::simulate::lanes::{Frame, LANES, Node, Op, Width};
use crate::simulate::snapshot::Carried;

impl Builder<'_> {
    /// The events that the scheduler may pick from, and the number of the choice that it picks among theirs.
    pub(super) fn schedule(
        &mut self,
        scheduler: &Arc<Scheduler>,
        enabling: &Enabling,
        mut entries: Vec<Entry>,
        progress: Node,
    ) -> (Lottery, Node) {
        let mut lottery = self.lottery(&entries, true);
        let listed = match &scheduler.table {
            Some(table) => {
                let operands =
                    [self.hash(&table.view, 0, progress), self.hash(&table.view, 1, progress), lottery.tickets];
                let choice = self.host(HostTask::Table(Arc::clone(scheduler)), Width::I32, &operands);
                self.graph.narrow(choice, (-1, self.graph.range(lottery.tickets).1))
            }
            None => self.graph.int(-1),
        };
        let listed = match &scheduler.scores {
            Some(scores) => self.score_choices(scores, enabling, progress, [listed, lottery.tickets]),
            None => listed,
        };
        let unlisted = self.graph.in_range(listed, -1, -1);
        if !scheduler.ranks.is_empty() {
            self.keep_highest_ranks(&mut entries, &scheduler.ranks, unlisted);
            lottery = self.lottery(&entries, true);
        }
        let bits = self.scheduler_bits(scheduler, progress);
        let hashed = self.graph.scale(bits, lottery.tickets);
        let ticket = self.graph.select(unlisted, hashed, listed);
        (lottery, ticket)
    }

    /// The `listed` choice, or else the one with the highest score, or else -1.
    fn score_choices(
        &mut self,
        scores: &Arc<ScoreTables>,
        enabling: &Enabling,
        progress: Node,
        [listed, count]: [Node; 2],
    ) -> Node {
        let inputs = self.model.variable_ids().map(|id| self.variable(id)).collect::<Vec<_>>();
        let inputs = [inputs, vec![self.steps, self.graph.output(progress)]].concat();
        let mut masks: Vec<_> = enabling.events.iter().map(|event| event.enabled).enumerate().collect();
        for (event, parties) in enabling.events.iter().zip(&scores.alternatives.parties) {
            for (party, numbers) in parties.iter().filter(|(party, _)| !event.parties[*party].lottery.is_exclusive()) {
                masks.extend(
                    numbers.clone().zip(event.parties[*party].commands.iter().map(|id| enabling.commands[id.index()])),
                );
            }
        }
        let (graph, bits) = (&mut self.graph, GROUP * GROUPS_IN_WORD);
        let mut enabled = vec![graph.int_of(Width::I32, 0); scores.alternatives.count.div_ceil(bits).max(1)];
        for (number, mask) in masks {
            let (word, bit) = (&mut enabled[number / bits], graph.int_of(Width::I32, 1 << (number % bits)));
            let bit = graph.only_if(mask, bit);
            let bit = graph.convert(bit, Width::I32);
            *word = graph.raw(Op::Add, Width::I32, &[*word, bit]);
        }
        // A host call has three operands. One that depends on all else that it reads makes it wait for them.
        let after = enabled.iter().fold(graph.convert(progress, Width::I32), |after, &word| {
            graph.output(word);
            graph.raw(Op::Xor, Width::I32, &[after, word])
        });
        let task = HostTask::Scores(ScoredChoice { scores: Arc::clone(scores), inputs, enabled });
        let choice = self.host(task, Width::I32, &[listed, count, after]);
        self.graph.narrow(choice, (-1, self.graph.range(count).1))
    }

    /// In the `unlisted` lanes, disables each event that an enabled one outranks.
    fn keep_highest_ranks(&mut self, entries: &mut [Entry], ranks: &[u8], unlisted: Node) {
        let rank = |event: usize| ranks.get(event).copied().unwrap_or(0);
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_by_key(|&event| std::cmp::Reverse(rank(event)));
        let mut higher = self.graph.truth(false);
        for peers in order.chunk_by(|&a, &b| rank(a) == rank(b)) {
            let outranked = self.graph.and(higher, unlisted);
            for &event in peers {
                higher = self.graph.or(higher, entries[event].enabled);
                entries[event].enabled = self.graph.and_not(entries[event].enabled, outranked);
            }
        }
    }

    fn scheduler_bits(&mut self, scheduler: &Scheduler, progress: Node) -> Node {
        let identity = [(Carried::SchedulerLow, 0), (Carried::SchedulerHigh, 32)]
            .map(|(half, shift)| self.carried_cell(half, Width::I32, scheduler.identity >> shift));
        self.identity = Some(identity);
        let mut seen = self.hash(&scheduler.view, 0, progress);
        if scheduler.remembers {
            let (history, one) = (self.carried_cell(Carried::History, Width::I32, 0), self.graph.int_of(Width::I32, 1));
            seen = self.graph.raw(Op::Add, Width::I32, &[history, seen]);
            let next = self.mix(Op::Xor, seen, one);
            self.graph.update(history, next);
        }
        let half_mixed = self.mix(Op::Add, seen, identity[0]);
        self.mix(Op::Xor, half_mixed, identity[1])
    }

    fn mix(&mut self, op: Op, a: Node, b: Node) -> Node {
        let combined = self.graph.raw(op, Width::I32, &[a, b]);
        self.graph.raw(Op::Mix, Width::I32, &[combined])
    }

    /// The low or the high half of `View::key`.
    fn hash(&mut self, view: &View, half: usize, progress: Node) -> Node {
        view.terms().fold(self.graph.int_of(Width::I32, 0), |sum, term| {
            let input = match term {
                Term::Step => self.steps,
                Term::Progress => progress,
                Term::Variable(id) => self.variable(id),
            };
            self.graph.apply(
                Op::MulAdd,
                Width::I32,
                Width::I32.range(),
                &[input, sum],
                [term.factors()[half].into(), 0],
            )
        })
    }

    /// `spent_progress` as nodes.
    pub(super) fn spent_progress(&mut self, spent: &[Node]) -> Node {
        spent.iter().fold(self.graph.int_of(Width::I32, 0), |hash, &amount| {
            let graph = &mut self.graph;
            let [resolution, half, least, most] =
                [SPENT_RESOLUTION, 0.5, i32::MIN.into(), i32::MAX.into()].map(|x| graph.real(x));
            let scaled = graph.mul(amount, resolution);
            let scaled = graph.add(scaled, half);
            let ticks = graph.real_function(Op::Floor, &[scaled]);
            let ticks = graph.arithmetic(BinaryOp::Min, ticks, most);
            let ticks = graph.arithmetic(BinaryOp::Max, ticks, least);
            let ticks = graph.convert(ticks, Width::I32);
            self.mix(Op::Add, hash, ticks)
        })
    }
}

/// `ScoreTables::choose` for all lanes, as work between the program's loops.
pub struct ScoredChoice {
    scores: Arc<ScoreTables>,
    /// The variables, the step and the progress.
    inputs: Vec<Node>,
    /// Each has the bits of `GROUPS_IN_WORD` groups of alternatives, set where they are enabled.
    enabled: Vec<Node>,
}

const GROUPS_IN_WORD: usize = 4;

impl ScoredChoice {
    /// Passes each of these lanes that has a choice to `take`, with that choice.
    pub fn choose(
        &self,
        frame: &Frame,
        lanes: &[usize],
        situations: &mut Situations,
        mut take: impl FnMut(usize, u64),
    ) {
        let Some(&last) = lanes.last() else { return };
        let (mut column, width) = ([0; LANES], self.enabled.len() * GROUPS_IN_WORD);
        situations.reset(&self.scores.features, lanes.len());
        for (input, &node) in self.inputs.iter().enumerate() {
            frame.read_column(node, &mut column[..=last]);
            situations.input(input).iter_mut().zip(lanes).for_each(|(input, &lane)| *input = column[lane] as i32);
        }
        self.scores.locate(situations);
        let mut enabled = vec![0; lanes.len() * width];
        for (word, &node) in self.enabled.iter().enumerate() {
            frame.read_column(node, &mut column[..=last]);
            for (bytes, &lane) in enabled.chunks_mut(width).zip(lanes) {
                bytes.as_chunks_mut().0[word] = (column[lane] as u32).to_le_bytes();
            }
        }
        for (which, (bytes, &lane)) in enabled.chunks(width).zip(lanes).enumerate() {
            if let Some(choice) = self.scores.choose_in(situations, which, Enabled(bytes)) {
                take(lane, choice);
            }
        }
    }
}
