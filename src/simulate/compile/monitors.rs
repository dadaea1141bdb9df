//! Path formulas as nodes. A lone until is a few operations; any other formula has a monitor on the host.

use super::observers::StepContext;
use super::rewards::Stay;
use super::{Builder, HostTask};
use crate::error::{Error, Result, Setting, phrase};
use crate::model::{BinaryOp, Expr};
use crate::property::monitor::{Automaton, TimedMonitor};
use crate::property::{Formula, PathFormula, Query, RewardBound, Window};
use crate::simulate::lanes::{Node, Width};

/// What a host monitor answers in place of an automaton state.
#[derive(Clone, Copy)]
pub enum Settled {
    False = -1,
    True = -2,
    /// The verdict follows from how long the state is held, and not from entering it.
    FalseForEver = -3,
    TrueForEver = -4,
}

pub enum Monitor {
    Until {
        hold: Expr,
        goal: Expr,
        /// Each reward bound, with the lanes in which the reward so far meets it.
        bounds: Vec<(RewardBound, Node)>,
    },
    /// `waits` is for a reward, which accrues until the formula is settled even where the verdict is foreseen.
    Automaton {
        formula: Formula,
        atoms: Vec<Expr>,
        state: Node,
        waits: bool,
    },
    Timed {
        start: TimedMonitor,
        atoms: Vec<Expr>,
    },
}

impl Monitor {
    pub fn atoms(&self) -> Vec<&Expr> {
        match self {
            Self::Until { hold, goal, .. } => vec![hold, goal],
            Self::Automaton { atoms, .. } | Self::Timed { atoms, .. } => atoms.iter().collect(),
        }
    }
}

/// What reading a state does to a formula, lane by lane.
pub(super) struct VerdictNodes {
    pub monitor: Monitor,
    /// There is a verdict, from this state alone.
    pub settled: Node,
    /// There is a verdict, perhaps from the length of the stay or because the state is never left.
    pub closes: Node,
    /// The verdict, where there is one.
    pub holds: Node,
    pub fault: Node,
    pub progress: Option<Node>,
}

pub(super) fn state_expr(atom: &Query) -> Result<&Expr> {
    atom.as_state().ok_or_else(|| {
        Error::unsupported("an operator inside a path formula cannot be simulated")
            .with_help(phrase!("use ", Setting::Method.to("exact")))
    })
}

impl Builder<'_> {
    pub(super) fn judge_until(
        &mut self,
        context: &mut StepContext,
        [hold, goal]: [&Expr; 2],
        window: Window,
        bounds: &[RewardBound],
    ) -> Result<VerdictNodes> {
        if self.needs_time && window.low > 0.0 && !bounds.is_empty() {
            return Err(Error::unsupported(
                "in continuous time, a reward bound together with a lower time bound cannot be simulated",
            ));
        }
        let (holding, reached) = (self.lower_given(hold, &[]), self.lower_given(goal, &[]));
        let (stuck, now, leave) = (context.exits.stuck, context.clock.now, context.clock.leave);
        let (mut frozen, mut met, mut overspent) = (stuck, reached.value, self.graph.truth(false));
        let (mut fault, mut spent) = (self.graph.or(holding.fault, reached.fault), Vec::new());
        let mut watched = Vec::new();
        for bound @ RewardBound { rewards, threshold } in bounds {
            let (earned, rate) =
                (self.account(&mut context.accounts, rewards, Stay::Drawn), self.state_reward(rewards));
            let only_grows = rewards.is_never_negative(self.model);
            let only_tightens = only_grows && matches!(threshold.comparison, BinaryOp::Lt | BinaryOp::Le);
            if self.needs_time && !only_tightens && !rewards.state.is_empty() {
                return Err(Error::unsupported(
                    "in continuous time, a reward bound that can come true during a stay cannot be simulated",
                )
                .with_help("only an upper bound on a reward that is never negative can"));
            }
            let graph = &mut self.graph;
            // A sum such as 0.1 + 0.2 must not miss the bound 0.3 by its rounding.
            let slack = 1e-12
                * threshold.bound.abs()
                * if matches!(threshold.comparison, BinaryOp::Le | BinaryOp::Gt) { 1.0 } else { -1.0 };
            let within = graph.compare_to(threshold.comparison, earned, threshold.bound + slack);
            met = graph.and(met, within);
            watched.push((bound.clone(), graph.output(within)));
            if only_tightens {
                let beyond = graph.not(within);
                overspent = graph.or(overspent, beyond);
            }
            let earns_nothing = graph.compare_to(BinaryOp::Eq, rate.value, 0.0);
            frozen = graph.and(frozen, earns_nothing);
            fault = graph.or(fault, rate.fault);
            spent.push(earned);
            let (earning, may_come_true) =
                (graph.not(earns_nothing), if only_tightens { graph.truth(false) } else { reached.value });
            self.look_again_while(earning, may_come_true);
        }
        for end in [window.low, window.high] {
            let (everywhere, end) = (self.graph.truth(true), self.graph.real(end));
            self.look_again_at(everywhere, end);
        }
        let progress = (!spent.is_empty()).then(|| self.spent_progress(&spent));
        let graph = &mut self.graph;
        let begun = if window.low > 0.0 { graph.compare_to(BinaryOp::Ge, now, window.low) } else { graph.truth(true) };
        let (at_once, broken) = (graph.and(met, begun), graph.not(holding.value));
        let (mut settled, mut lasts_into_window, mut expires) =
            (graph.any([at_once, broken, overspent]), frozen, graph.truth(false));
        if self.needs_time {
            let crosses = if window.low > 0.0 { graph.compare_to(BinaryOp::Gt, leave, window.low) } else { expires };
            lasts_into_window = graph.or(frozen, crosses);
            if window.high.is_finite() {
                expires = graph.compare_to(BinaryOp::Gt, leave, window.high);
            }
        } else if window.high.is_finite() {
            let last = graph.compare_to(BinaryOp::Ge, now, window.high);
            settled = graph.or(settled, last);
        }
        let later =
            if window.low > 0.0 { graph.all([met, holding.value, lasts_into_window]) } else { graph.truth(false) };
        let hopeless = if bounds.is_empty() { frozen } else { graph.and_not(stuck, reached.value) };
        Ok(VerdictNodes {
            monitor: Monitor::Until { hold: hold.clone(), goal: goal.clone(), bounds: watched },
            settled,
            closes: graph.any([settled, later, expires, frozen, hopeless]),
            holds: graph.or(at_once, later),
            fault,
            progress,
        })
    }

    /// `observer` is the position that the observer will have, and `open` its cell.
    pub(super) fn judge_formula(
        &mut self,
        context: &StepContext,
        path: &PathFormula,
        observer: usize,
        open: Node,
        waits: bool,
    ) -> Result<VerdictNodes> {
        let atoms: Vec<_> = path.atoms.iter().map(|atom| state_expr(atom).cloned()).collect::<Result<_>>()?;
        let timed =
            (self.needs_time && path.formula.has_bounds()).then(|| TimedMonitor::new(&path.formula)).transpose()?;
        Automaton::new(&path.formula)?;
        let (letter, fault) = self.letter(&atoms);
        let (stuck, pass) = (context.exits.stuck, self.graph.int(Settled::False as i64));
        let (monitor, answer, progress) = if let Some(start) = timed {
            // A path that pauses here will read this state when it is resumed.
            let reads = self.graph.and_not(open, context.above_level);
            let for_ever = self.graph.real(f64::INFINITY);
            let operands = [
                self.graph.select(reads, letter, pass),
                context.clock.now,
                self.graph.select(stuck, for_ever, context.clock.leave),
            ];
            (Monitor::Timed { start, atoms }, self.host(HostTask::AdvanceTimed(observer), Width::I8, &operands), None)
        } else {
            let scored_monitor = self.scored_monitor.as_ref().filter(|_| observer == 0);
            let state = scored_monitor.map_or_else(|| self.graph.cell(Width::I32), |(state, _)| *state);
            let operands = [self.graph.select(open, state, pass), letter, stuck];
            let next = self.host(HostTask::Advance(observer), Width::I32, &operands);
            self.graph.update(state, next);
            let moves_on = self.graph.compare(BinaryOp::Ne, state, next);
            self.look_again_next(moves_on);
            let progress = self.host(HostTask::Fingerprint(observer), Width::I32, &[next]);
            (Monitor::Automaton { formula: path.formula.clone(), atoms, state, waits }, next, Some(progress))
        };
        let graph = &mut self.graph;
        let holds = [Settled::True, Settled::TrueForEver].map(|code| graph.in_range(answer, code as i64, code as i64));
        Ok(VerdictNodes {
            monitor,
            settled: graph.in_range(answer, Settled::True as i64, Settled::False as i64),
            closes: graph.in_range(answer, Settled::TrueForEver as i64, Settled::False as i64),
            holds: graph.any(holds),
            fault,
            progress,
        })
    }

    /// The truth of the atoms as a `Letter`, and the lanes in which one fails.
    pub(super) fn letter(&mut self, atoms: &[Expr]) -> (Node, Node) {
        let (mut letter, mut fault) = (self.graph.int(0), self.graph.truth(false));
        for (position, atom) in atoms.iter().enumerate().take(32) {
            let (atom, bit) = (self.lower_given(atom, &[]), self.graph.int(1 << position));
            let bit = self.graph.only_if(atom.value, bit);
            letter = self.graph.add(letter, bit);
            fault = self.graph.or(fault, atom.fault);
        }
        (letter, fault)
    }
}
