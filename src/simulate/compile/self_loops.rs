//! Skips all the self-loops before a move in one draw.
//!
//! In continuous time a state is simply left at the rate of its moves. In discrete time it is held for a geometric number
//! of steps, which a clock adds up; the count of steps then counts draws. A hold is cut short at any step at which an
//! observer has to look again, which changes no probability, as the geometric distribution has no memory. Either way, the
//! skipped loops earn the mean of their transition rewards.

use super::branches::Picks;
use super::choice::Choice;
use super::enabling::Enabling;
use super::expr::Lowered;
use super::moves::Moves;
use super::{Builder, Exits};
use crate::model::{ActionId, BinaryOp, Rewards};
use crate::property::Quantity;
use crate::simulate::lanes::{Node, Op};
use crate::simulate::{Choices, Job};

pub(super) struct Skipping {
    /// The actions whose loops are taken one by one, as a reward bound depends on what each earns.
    kept: Vec<Option<ActionId>>,
    /// The actions of the skipped loops, each with its rate; in discrete time, with its share of the loops.
    loops: Vec<(Option<ActionId>, Node)>,
    /// `None` in continuous time.
    hold: Option<Hold>,
}

/// How long a state is held in discrete time.
struct Hold {
    /// The most steps that the observers allow.
    most: Node,
    is_scheduled: bool,
    /// The steps until the next state is looked at, and how many of them are self-loops.
    steps: Node,
    loops: Node,
}

impl Builder<'_> {
    /// To be called before anything is compiled.
    pub fn skip_self_loops(&mut self, job: &Job) {
        let untils = job.measures.iter().filter_map(Quantity::path).filter_map(|path| path.as_simple_until());
        let bounded = untils.flat_map(|until| until.reward_bounds).flat_map(|bound| &bound.rewards.transition);
        let [most, steps, loops] = [f64::INFINITY, 1.0, 0.0].map(|steps| self.graph.real(steps));
        let hold = Hold { most, is_scheduled: !matches!(job.choices, Choices::Uniform), steps, loops };
        self.skipping = Some(Skipping {
            kept: bounded.map(|(action, _)| *action).collect(),
            loops: Vec::new(),
            hold: (!self.model.kind.is_continuous()).then_some(hold),
        });
    }

    /// Whether a state may be held for several steps of discrete time.
    pub(super) fn holds_states(&self) -> bool {
        self.skipping.as_ref().is_some_and(|skipping| skipping.hold.is_some())
    }

    fn hold(&mut self) -> Option<&mut Hold> {
        self.skipping.as_mut()?.hold.as_mut()
    }

    /// Ends a hold after at most this many steps, in the given lanes.
    fn limit_hold(&mut self, lanes: Node, steps: Node) {
        if let Some(Skipping { hold: Some(hold), .. }) = &mut self.skipping {
            let limited = self.graph.arithmetic(BinaryOp::Min, hold.most, steps);
            hold.most = self.graph.select(lanes, limited, hold.most);
        }
    }

    /// Has the observers look again at this step, in the given lanes, if it is still to come.
    pub(super) fn look_again_at(&mut self, lanes: Node, step: Node) {
        if self.holds_states() && self.graph.as_real(step).is_none_or(|step| step.is_normal()) {
            let now = self.time_of_entry();
            let (ahead, is_ahead) = (self.graph.sub(step, now), self.graph.compare(BinaryOp::Lt, now, step));
            let lanes = self.graph.and(lanes, is_ahead);
            self.limit_hold(lanes, ahead);
        }
    }

    /// Has the observers look again after one step, in the given lanes.
    pub(super) fn look_again_next(&mut self, lanes: Node) {
        let one = self.graph.real(1.0);
        self.limit_hold(lanes, one);
    }

    /// For a reward bound, whose sum changes in each self-loop of the lanes that are `earning`. That matters where it
    /// `may_come_true` meanwhile, and to a scheduler, which may read the sum.
    pub(super) fn look_again_while(&mut self, earning: Node, may_come_true: Node) {
        if let Some(is_scheduled) = self.hold().map(|hold| hold.is_scheduled) {
            let lanes = if is_scheduled { earning } else { self.graph.and(earning, may_come_true) };
            self.look_again_next(lanes);
        }
    }

    fn moves_to_skip_to(&mut self, enabling: &Enabling) -> Option<Moves> {
        let kept = self.skipping.as_ref()?.kept.clone();
        let moves = self.moves(enabling, &kept);
        self.skipping.as_mut()?.loops.clone_from(&moves.loops);
        Some(moves)
    }

    /// The moves of a CTMC whose self-loops are skipped, with the exits that they give.
    pub(super) fn exits_by_moves(&mut self, enabling: &Enabling) -> Option<(Moves, Exits)> {
        let moves = self.model.kind.is_continuous().then(|| self.moves_to_skip_to(enabling))??;
        let (any, exit_rate) = self.with_deadlock_loop(moves.race.total);
        Some((moves, Exits { stuck: self.graph.not(any), exit_rate, stay_rate: exit_rate }))
    }

    /// Draws how long a state of discrete time is held, and the move that ends the hold, if one does. Under a scheduler,
    /// only its `choice` is open.
    pub(super) fn hold_and_move(&mut self, enabling: &mut Enabling, choice: Option<Choice>) -> Picks {
        if let Some(Choice { events, firings }) = choice {
            enabling.events.iter_mut().zip(events).for_each(|(event, is_chosen)| event.enabled = is_chosen);
            enabling.commands.fill(self.graph.truth(false));
            for firing in firings {
                let enabled = &mut enabling.commands[firing.command.index()];
                *enabled = self.graph.or(*enabled, firing.mask);
            }
        }
        let (moves, now) = (self.moves_to_skip_to(enabling).expect("self-loops are skipped"), self.time_of_entry());
        let (graph, Some(Skipping { loops, hold: Some(hold), .. })) = (&mut self.graph, &mut self.skipping) else {
            unreachable!("time is discrete");
        };
        let (moving, looping) = (moves.race.total, graph.sum(loops.iter().map(|(_, weight)| *weight)));
        let [zero, one, never] = [0.0, 1.0, f64::INFINITY].map(|value| graph.real(value));
        let (can_move, can_loop) =
            (graph.compare_to(BinaryOp::Gt, moving, 0.0), graph.compare_to(BinaryOp::Gt, looping, 0.0));
        let divisor = graph.select(can_loop, looping, one);
        loops.iter_mut().for_each(|(_, weight)| *weight = graph.div(*weight, divisor));

        // With a chance p of moving, the number of loops is an exponential number over -ln(1-p), rounded down. That
        // logarithm is ln(1+odds), and Kahan's ln(1+x) = x ln(y) / (y-1), for y = 1+x as rounded, is precise for any x.
        let odds = graph.div(moving, divisor);
        let rounded = graph.add(one, odds);
        let (logarithm, excess) = (graph.real_function(Op::Ln, &[rounded]), graph.sub(rounded, one));
        let (correction, is_tiny) = (graph.div(logarithm, excess), graph.compare_to(BinaryOp::Eq, excess, 0.0));
        let correction = graph.select(is_tiny, one, correction);
        let (exponential, rate) = (self.random.exponential(graph), graph.mul(odds, correction));
        let drawn = graph.div(exponential, rate);
        let drawn = graph.real_function(Op::Floor, &[drawn]);
        let has_odds = graph.compare_to(BinaryOp::Lt, odds, f64::INFINITY);
        let has_odds = graph.and(has_odds, can_loop);
        let drawn = graph.select(has_odds, drawn, zero);
        let drawn = graph.select(can_move, drawn, never);

        let moves_in_time = graph.compare(BinaryOp::Lt, drawn, hold.most);
        // A state that is held for ever is left to the probe.
        let is_limited = graph.compare_to(BinaryOp::Lt, hold.most, f64::INFINITY);
        let cut_short = graph.select(is_limited, hold.most, one);
        hold.loops = graph.select(moves_in_time, drawn, cut_short);
        let last = graph.only_if(moves_in_time, one);
        hold.steps = graph.add(hold.loops, last);
        // From 2^53 on, a step is less than the clock can show, and it must still go forward.
        let precision = graph.real(f64::EPSILON);
        let least = graph.mul(now, precision);
        let advance = graph.arithmetic(BinaryOp::Max, hold.steps, least);
        let next = graph.add(now, advance);
        graph.update(now, next);
        self.pick_move(enabling, &moves, moves_in_time)
    }

    /// What the skipped loops of a state earn: in a unit of continuous time, or else in each loop.
    fn loop_reward(&mut self, rewards: &Rewards) -> Lowered {
        let mut sum = Lowered { value: self.graph.int(0), fault: self.graph.truth(false) };
        for (action, weight) in self.skipping.as_ref().map(|skipping| skipping.loops.clone()).unwrap_or_default() {
            let loops = self.graph.compare_to(BinaryOp::Gt, weight, 0.0);
            let mut items = rewards.transition.iter().filter(|(own, _)| *own == action).peekable();
            if items.peek().is_some() {
                let (each, graph) = (self.sum_items(items.map(|(_, item)| (item, loops))), &mut self.graph);
                let earned = graph.mul(each.value, weight);
                sum = Lowered { value: graph.add(sum.value, earned), fault: graph.or(sum.fault, each.fault) };
            }
        }
        sum
    }

    /// What a state earns in a unit of continuous time, skipped loops included; in discrete time, its state reward.
    pub(super) fn reward_rate(&mut self, rewards: &Rewards) -> Lowered {
        let own = self.state_reward(rewards);
        if self.skipping.is_none() || self.holds_states() {
            return own;
        }
        let loops = self.loop_reward(rewards);
        Lowered { value: self.graph.add(own.value, loops.value), fault: self.graph.or(own.fault, loops.fault) }
    }

    /// What a state of discrete time earns until the next is looked at, from its reward for each step.
    pub(super) fn reward_of_hold(&mut self, rewards: &Rewards, each_step: Lowered) -> Lowered {
        let Some([steps, loops]) = self.hold().map(|hold| [hold.steps, hold.loops]) else { return each_step };
        let (each_loop, graph) = (self.loop_reward(rewards), &mut self.graph);
        let parts = [graph.mul(each_step.value, steps), graph.mul(each_loop.value, loops)];
        Lowered { value: graph.sum(parts), fault: graph.or(each_step.fault, each_loop.fault) }
    }
}
