//! The query as a particle meets it: when it is decided, what the guide sees of its progress, and how long a state is held.

use super::features::balanced;
use super::network::MOST_ROWS;
use crate::error::{Error, Result};
use crate::model::{Expr, Model, State};
use crate::property::monitor::{Automaton, AutomatonState, Letter, Obligation, TimedMonitor};
use crate::property::progress::GOAL;
use crate::property::{Formula, PathFormula, Window};
use crate::simulate::lookahead::UNKNOWN_LETTER;

/// The other bit of a lone until's letter.
const HOLD: Letter = 1;

/// The open subformulas of a nested formula are dealt into this many features.
const MONITOR_FEATURES: usize = 12;

/// The share of the stays that are drawn as the model would, whatever the guide says of haste.
const UNTILTED: f64 = 0.1;

pub struct Objective {
    pub atoms: Vec<Expr>,
    /// For a lone until, its window and whether it is negated.
    until: Option<(Window, bool)>,
    formula: Formula,
    is_continuous: bool,
    /// The times that the guide sees a path approach.
    deadlines: Vec<f64>,
    /// Whether a step that changes nothing may be merged into the stay.
    pub skips_loops: bool,
}

/// What a path carries beside its state. The monitor has yet to read that state.
#[derive(Clone)]
pub struct Position {
    pub time: f64,
    /// For a scheduler that remembers.
    pub history: u32,
    monitor: Monitor,
}

#[derive(Clone)]
enum Monitor {
    Until(Window, bool),
    Automaton(AutomatonState),
    Timed(TimedMonitor),
}

/// The weight of all moves from a state, and of those that change it.
#[derive(Clone, Copy)]
pub struct Exits {
    pub total: f64,
    pub leaving: f64,
}

/// What comes of the time spent in a state.
pub struct Stay {
    /// The probability of success before the next move.
    pub success: f64,
    /// Turns the weight of a move into its probability.
    pub scale: f64,
}

impl Objective {
    pub fn new(model: &Model, path: &PathFormula, counts_steps: bool) -> Result<Self> {
        let until = path.as_simple_until();
        if until.is_some_and(|until| !until.reward_bounds.is_empty()) {
            return Err(Error::unsupported("the guided method cannot follow a reward bound"));
        }
        let atoms = match until {
            Some(until) => [until.hold, until.goal].iter().map(|atom| atom.as_state().cloned()).collect(),
            None => path.state_atoms(),
        };
        let atoms: Vec<_> =
            atoms.ok_or_else(|| Error::unsupported("the guided method cannot follow a nested operator"))?;
        let is_continuous = model.kind.is_continuous();
        let horizon = path.formula.horizon(if is_continuous { 0.0 } else { 1.0 });
        let mut deadlines = vec![until.map_or(0.0, |until| until.window.low), horizon];
        deadlines.retain(|deadline| deadline.is_normal());
        deadlines.dedup();
        Ok(Self {
            atoms: atoms.iter().map(balanced).collect(),
            until: until.map(|until| (until.window, until.negated)),
            formula: path.formula.clone(),
            is_continuous,
            deadlines,
            skips_loops: until.is_some() && !counts_steps,
        })
    }

    /// The atoms, each with a truth that it may have to take on; the goal comes first.
    pub fn targets(&self, start: &State) -> Vec<(Expr, bool)> {
        match self.until {
            Some(_) => vec![(self.atoms[1].clone(), true), (self.atoms[0].clone(), false)],
            None => self.atoms.iter().map(|atom| (atom.clone(), atom.eval_bool(start) != Ok(true))).collect(),
        }
    }

    /// The operands of a lone until that has no deadline.
    pub fn endless_until(&self) -> Option<[&Expr; 2]> {
        self.until.filter(|(window, _)| window.high.is_infinite()).map(|_| [&self.atoms[0], &self.atoms[1]])
    }

    /// Whether a state is worth at least as much if it is reached sooner.
    pub fn favours_haste(&self) -> bool {
        self.until.is_some_and(|(window, negated)| !negated && window.low == 0.0) || !self.formula.has_bounds()
    }

    /// The features of a position that describe its monitor, and those that describe its time.
    pub fn feature_counts(&self) -> (usize, usize) {
        (if self.until.is_some() { 0 } else { MONITOR_FEATURES }, self.deadlines.len())
    }
}

/// One thread's means of following an objective.
pub struct Follower<'o> {
    objective: &'o Objective,
    automaton: Automaton,
}

impl<'o> Follower<'o> {
    pub fn new(objective: &'o Objective) -> Result<Self> {
        Ok(Self { objective, automaton: Automaton::new(&objective.formula)? })
    }

    pub fn start(&self) -> Result<Position> {
        let Objective { until, formula, is_continuous, .. } = self.objective;
        let monitor = match until {
            Some((window, negated)) => Monitor::Until(*window, *negated),
            None if *is_continuous && formula.has_bounds() => Monitor::Timed(TimedMonitor::new(formula)?),
            None => Monitor::Automaton(self.automaton.start()),
        };
        Ok(Position { time: 0.0, history: 0, monitor })
    }

    /// The verdict on entering a state, if it does not depend on the stay.
    #[inline(always)]
    pub fn verdict(&mut self, position: &Position, letter: Letter) -> Option<bool> {
        match position.monitor {
            _ if letter == UNKNOWN_LETTER => None,
            Monitor::Until(window, negated) if letter & GOAL != 0 && position.time >= window.low => Some(!negated),
            Monitor::Until(window, negated) => (letter & HOLD == 0 || position.time >= window.high).then_some(negated),
            Monitor::Automaton(stage) => {
                let next = self.automaton.advance(stage, letter);
                self.automaton.verdict(next)
            }
            Monitor::Timed(_) => None,
        }
    }

    /// What a scheduler sees of the formula.
    pub fn progress(&mut self, position: &Position, letter: Letter) -> u32 {
        let Monitor::Automaton(stage) = position.monitor else { return 0 };
        let next = self.automaton.advance(stage, letter);
        self.automaton.fingerprint(next)
    }

    fn owed(&self, position: &Position) -> Option<(Obligation, f64)> {
        match &position.monitor {
            Monitor::Until(..) => None,
            Monitor::Automaton(stage) => Some((self.automaton.export(*stage), 0.0)),
            Monitor::Timed(monitor) => Some((monitor.owed().clone(), position.time)),
        }
    }

    /// For each open subformula the time that it has left, and then the root of the share of the time left to each deadline.
    #[inline]
    pub fn features(&self, position: &Position, features: &mut Vec<i64>) {
        features.clear();
        if let Some((owed, now)) = self.owed(position) {
            features.resize(MONITOR_FEATURES, 0);
            owed.visit_windows(&mut |subformula, window| {
                let left = if window.high.is_finite() { (window.high - now).max(0.0) } else { 0.0 };
                let level = if self.objective.is_continuous { 8.0 * (1.0 + 64.0 * left).ln() } else { left };
                let (feature, level) = (&mut features[subformula % MONITOR_FEATURES], 1 + level as i64);
                *feature = if *feature == 0 { level } else { level.min(*feature) };
            });
        }
        let level = |deadline: &f64| ((1.0 - position.time / deadline).max(0.0).sqrt() * (MOST_ROWS - 1) as f64) as i64;
        features.extend(self.objective.deadlines.iter().map(level));
    }

    /// Moves a position on to the moment of its next move. `log_value` is the guide in this state at some position.
    pub fn stay(
        &mut self,
        position: &mut Position,
        letter: Letter,
        exits: Exits,
        mut log_value: impl FnMut(&Self, &Position) -> f64,
        uniform: &mut impl FnMut() -> f64,
    ) -> Stay {
        let (&Objective { is_continuous, skips_loops, .. }, now) = (self.objective, position.time);
        let decided = |verdict: bool, weight: f64| Stay { success: if verdict { weight } else { 0.0 }, scale: 0.0 };
        let plain = Stay { success: 0.0, scale: 1.0 / if skips_loops { exits.leaving } else { exits.total } };
        position.time += if is_continuous { 0.0 } else { 1.0 };
        match &mut position.monitor {
            Monitor::Automaton(stage) if exits.leaving == 0.0 => {
                decided(self.automaton.verdict_if_stuck(*stage, letter), 1.0)
            }
            Monitor::Automaton(stage) => {
                *stage = self.automaton.advance(*stage, letter);
                plain
            }
            Monitor::Timed(monitor) if exits.leaving == 0.0 => {
                decided(monitor.advance(letter, now, f64::INFINITY) == Some(true), 1.0)
            }
            Monitor::Timed(monitor) => {
                let mut span = 0.0f64;
                monitor.owed().visit_windows(&mut |_, window| {
                    span = span.max(if window.high.is_finite() { window.high } else { window.low } - now);
                });
                let (length, ratio) = varied_stay(exits.total, span, uniform);
                position.time += length;
                let verdict = monitor.advance(letter, now, position.time);
                verdict.map_or(Stay { scale: ratio * plain.scale, ..plain }, |verdict| decided(verdict, ratio))
            }
            &mut Monitor::Until(window, negated) => {
                // Staying until `due` decides the formula. That is counted exactly, and the move is forced to come before.
                let (due, verdict) = if letter & GOAL != 0 { (window.low, !negated) } else { (window.high, negated) };
                let is_timed = window.high.is_finite() || now < window.low;
                if exits.leaving == 0.0 {
                    return decided(verdict, 1.0);
                }
                if !is_timed || !(is_continuous || skips_loops && exits.leaving < exits.total) {
                    return plain;
                }
                let rate = if is_continuous { exits.leaving } else { -(-exits.leaving / exits.total).ln_1p() };
                // The best rate of leaving exceeds the true one by the rate at which waiting loses value.
                let ahead = (if now < window.low { window.low } else { window.high } - now) / 8.0;
                let mut at = |time| log_value(self, &Position { time, ..position.clone() });
                let haste = if is_continuous || rate < 1.0 { (at(now) - at(now + ahead)) / ahead } else { 0.0 };
                let (length, ratio) = forced_stay(rate, haste, due - now, uniform);
                position.time = if is_continuous {
                    (now + length).min(due.next_down())
                } else {
                    (now + length.floor() + 1.0).min(due)
                };
                Stay { success: if verdict { (-rate * (due - now)).exp() } else { 0.0 }, scale: ratio * plain.scale }
            }
        }
    }
}

/// An exponential time below `most`, drawn at a rate that is higher by `haste`; and its likelihood ratio.
fn forced_stay(rate: f64, haste: f64, most: f64, uniform: &mut impl FnMut() -> f64) -> (f64, f64) {
    let within = |rate: f64| if rate * most > 40.0 { 1.0 } else { -(-rate * most).exp_m1() };
    let (own, tilted) = (within(rate), (rate + haste).max(rate / 4.0));
    if haste.abs() < UNTILTED * rate || !haste.is_finite() {
        return (-(-uniform() * own).ln_1p() / rate, own);
    }
    let other = within(tilted);
    let (drawn_rate, share) = if uniform() < UNTILTED { (rate, own) } else { (tilted, other) };
    let length = -(-uniform() * share).ln_1p() / drawn_rate;
    (length, 1.0 / (UNTILTED / own + (1.0 - UNTILTED) * tilted / (rate * other) * ((rate - tilted) * length).exp()))
}

/// An exponential time that now and then falls anywhere within `span`, or just beyond it; and its likelihood ratio.
fn varied_stay(rate: f64, span: f64, uniform: &mut impl FnMut() -> f64) -> (f64, f64) {
    let (share, pick) = (if span > 0.0 { 0.25 / (1.0 + rate * span) } else { 0.0 }, uniform());
    let natural = -(-uniform()).ln_1p() / rate;
    let length = if pick < share { span * uniform() } else { natural + if pick < 2.0 * share { span } else { 0.0 } };
    let added = if length < span { (rate * length).exp() / (rate * span) } else { (rate * span).exp() };
    (length, 1.0 / (1.0 - 2.0 * share + share * added))
}
