//! Path formulas: their probability, and whether any path satisfies them.

use super::graph::Graph;
use super::matrix::{Index, Set, complement, set_of};
use super::number::Number;
use super::numeric::{Solver, Values};
use super::operator::{Ask, Domain};
use super::query::Checker;
use super::space::{Choices, Follow, Space};
use super::spaces::Cut;
use crate::error::{Error, Result};
use crate::model::{Expr, State, UnaryOp};
use crate::property::monitor::{Automaton, Letter};
use crate::property::{Formula, PathFormula, RewardBound, SimpleUntil, Window};

impl<'m> Checker<'_, 'm> {
    pub fn probability(&self, path: &PathFormula, ask: Ask) -> Result<Vec<Number>> {
        let choices = self.spaces.choices();
        if let Some(until) = path.as_simple_until() {
            let until = SimpleUntil { negated: until.negated != ask.negated, ..until };
            if !until.reward_bounds.is_empty() {
                let domain = self.spending(until, choices, ask.wanted)?;
                let (hold, goal) = self.operands(&domain, until)?;
                let goal = &goal & &domain.space.accepted;
                return Ok(domain.read(&until_within(self.solver(&domain, ask), &hold, &goal, until)?));
            }
            if !choices.has_clock() {
                let domain = self.domain(self.cut_of(until), ask.wanted)?;
                let (hold, goal) = self.operands(&domain, until)?;
                return Ok(domain.read(&until_within(self.solver(&domain, ask), &hold, &goal, until)?));
            }
        } else if let Formula::Next(operand) = &path.formula
            && let Formula::Atom(atom) = **operand
            && !matches!(choices, Choices::Scheduled(_))
        {
            let horizon = path.atoms[atom.index()].as_state().map(|_| 1);
            let domain = self.domain(Cut { stop: None, horizon }, ask.wanted)?;
            let next = indicator(&self.states_of(&domain.space, &path.atoms[atom.index()])?, ask.negated);
            return Ok(domain.read(&self.solver(&domain, ask).steps(1, &domain.everywhere(), None, next)?));
        }
        let (domain, is_safety) = self.monitored(path, choices, ask.wanted)?;
        let Space { accepted, rejected, .. } = &*domain.space;
        let decisive = if is_safety { rejected } else { accepted };
        Ok(domain.read(&self.solver(&domain, ask).reach(&domain.everywhere(), decisive, is_safety != ask.negated)?))
    }

    /// `E [ path ]`, over all choices whoever makes them.
    pub fn exists(&self, path: &PathFormula, wanted: &[Index]) -> Result<Vec<Number>> {
        let choices = self.spaces.unscheduled_choices();
        let (domain, hold, goal, negated);
        match path.as_simple_until() {
            Some(until) if !until.reward_bounds.is_empty() => {
                return Err(Error::unsupported("E and A take no reward bounds").with_help("use P>0 or P>=1"));
            }
            Some(until) if until.window == Window::ALWAYS => {
                domain = Domain { space: self.spaces.up_to(self.cut_of(until), self.limit)?, wanted: wanted.to_vec() };
                ((hold, goal), negated) = (self.operands(&domain, until)?, until.negated);
            }
            _ => {
                (domain, negated) = self.monitored(path, choices, wanted)?;
                let Space { accepted, rejected, .. } = &*domain.space;
                (hold, goal) = (domain.everywhere(), if negated { rejected } else { accepted }.clone());
            }
        }
        let graph = Graph::new(&domain.space.matrix);
        let states = if negated { complement(&graph.must_reach(&hold, &goal)) } else { graph.can_reach(&hold, &goal) };
        Ok(domain.wanted.iter().map(|&state| states[state as usize].into()).collect())
    }

    /// A space, and the states in it at which a co-safe formula has come true.
    pub fn fulfilment(&self, path: &PathFormula, wanted: &[Index]) -> Result<(Domain<'m>, Set)> {
        let choices = self.spaces.choices();
        if let Some(until) = path.as_simple_until()
            && until.hold.as_state() == Some(&Expr::bool(true))
            && !until.negated
            && !choices.has_clock()
        {
            let domain = self.domain(self.cut_of(until), wanted)?;
            let goal = self.states_of(&domain.space, until.goal)?;
            return Ok((domain, goal));
        }
        let (domain, _) = self.monitored(path, choices, wanted)?;
        let accepted = domain.space.accepted.clone();
        Ok((domain, accepted))
    }

    /// An operator in an operand needs the whole space anyway.
    fn cut_of(&self, until: SimpleUntil) -> Cut {
        let (Some(hold), Some(goal)) = (until.hold.as_state(), until.goal.as_state()) else { return Cut::default() };
        let decided = Expr::any([goal.clone(), Expr::unary(UnaryOp::Not, hold.clone())]);
        Cut { stop: (until.window.low == 0.0).then_some(decided), horizon: self.horizon(until.window.high) }
    }

    fn operands(&self, domain: &Domain, until: SimpleUntil) -> Result<(Set, Set)> {
        Ok((self.states_of(&domain.space, until.hold)?, self.states_of(&domain.space, until.goal)?))
    }

    /// The product with a formula's monitor, and whether a path that never settles the formula satisfies it.
    fn monitored(&self, path: &PathFormula, choices: Choices, wanted: &[Index]) -> Result<(Domain<'m>, bool)> {
        let mut automaton = Automaton::new(&path.formula)?;
        if self.spaces.model.kind.is_continuous() && path.formula.has_bounds() {
            return Err(Error::unsupported(
                "in continuous time the exact engine takes a time bound only on a lone operator under P",
            )
            .with_help("simulation takes nested time bounds"));
        }
        let atoms = path.atoms.iter().map(|atom| self.predicate(atom)).collect::<Result<Vec<_>>>()?;
        let letter = |state: &State| {
            atoms.iter().rev().try_fold(0, |letter: Letter, atom| Ok(letter << 1 | Letter::from(atom.holds(state)?)))
        };
        let follow =
            Follow::Formula { automaton: &mut automaton, letter: &letter, shown: path.as_simple_until().is_none() };
        let domain = self.product(choices, follow, None, wanted)?;
        Ok((domain, automaton.verdict_in_the_limit()))
    }

    /// The product with the rewards spent.
    fn spending(&self, until: SimpleUntil, choices: Choices, wanted: &[Index]) -> Result<Domain<'m>> {
        until.reward_bounds.iter().try_for_each(|bound| self.check_bound(bound))?;
        let follow = Follow::Spending { bounds: until.reward_bounds, shown: choices.sees_progress() };
        self.product(choices, follow, self.horizon(until.window.high), wanted)
    }

    fn check_bound(&self, RewardBound { rewards, .. }: &RewardBound) -> Result<()> {
        let model = self.spaces.model;
        if model.kind.is_continuous() && !rewards.state.is_empty() {
            return Err(Error::unsupported(
                "in continuous time the exact engine cannot bound a reward that states earn",
            )
            .with_help("simulation can bound it from above"));
        }
        for item in rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item)) {
            let is_negative = |state: &State| {
                Ok(item.guard.eval_bool(state) == Ok(true)
                    && item.value.eval_real(state).is_ok_and(|value| value < 0.0))
            };
            if item.value.as_literal().is_none_or(|value| value.as_real() < 0.0)
                && !self.spaces.whole(self.limit)?.states_where(is_negative)?.is_clear()
            {
                return Err(Error::unsupported("the exact engine cannot bound a reward that may be negative")
                    .or_at(&item.origin));
            }
        }
        Ok(())
    }
}

fn indicator(states: &Set, negated: bool) -> Values {
    if negated { Values::on(&complement(states), 1.0) } else { Values::on(states, 1.0) }
}

/// The probability of an until over these sets, with the window and the negation of `until`.
fn until_within(solver: Solver, hold: &Set, goal: &Set, until: SimpleUntil) -> Result<Values> {
    let SimpleUntil { negated, window: Window { low, high }, .. } = until;
    let wait = |solver: Solver, time: f64, moving: &Set, values: Values| {
        if solver.continuous {
            solver.transient(time, moving, values)
        } else {
            solver.steps(time as u64, moving, None, values)
        }
    };
    let open = if low > 0.0 { solver.first_stage() } else { solver };
    let mut values = if high.is_finite() {
        let moving = set_of(hold.len(), |state| hold[state] && !goal[state]);
        wait(open, high - low, &moving, indicator(goal, negated))?
    } else {
        open.reach(hold, goal, negated)?
    };
    if low == 0.0 {
        return Ok(values);
    }
    // In discrete time the state in which the window opens need not satisfy `hold`.
    let mut before = low;
    if !solver.continuous {
        (values, before) = (open.steps(1, hold, None, values)?, low - 1.0);
    }
    values.fix(&complement(hold), negated.into());
    wait(Solver { precision: open.precision, ..solver }, before, hold, values)
}
