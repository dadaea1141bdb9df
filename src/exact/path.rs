//! Path formulas: their probability, and whether any path satisfies them.

use super::graph::Graph;
use super::matrix::{Index, Set, complement, set_of};
use super::number::Number;
use super::numeric::{Solver, Values};
use super::operator::{Ask, Domain};
use super::query::Checker;
use super::space::{Choices, Follow, Request, Space};
use crate::error::{Error, Result};
use crate::model::{Expr, State, UnaryOp};
use crate::property::monitor::Automaton;
use crate::property::{Formula, PathFormula, Query, RewardBound, SimpleUntil, Window};

impl Checker<'_, '_> {
    /// The space that `probability` needs. A lone until or `X` needs no product with its automaton, unless a scheduler
    /// makes one anyway.
    pub fn probability_request(&self, path: &PathFormula) -> Result<Request> {
        let choices = self.spaces.choices();
        match (path.as_simple_until(), lone_next(path)) {
            (Some(until), _) if !until.reward_bounds.is_empty() => {
                let earns_over_time = until.reward_bounds.iter().any(|bound| !bound.rewards.state.is_empty());
                if self.spaces.model.kind.is_continuous() && earns_over_time {
                    let message = "in continuous time the exact engine cannot bound a reward that states earn";
                    return Err(Error::unsupported(message).with_help("simulation can bound it from above"));
                }
                Ok(self.request_for(Follow::Spending(until.reward_bounds.to_vec()), until.window.high))
            }
            (Some(until), _) if !choices.has_clock() => Ok(self.until_request(until)),
            (_, Some(operand)) if !matches!(choices, Choices::Scheduled(_)) => {
                Ok(Request { horizon: operand.as_state().map(|_| 1), ..Request::default() })
            }
            _ => self.formula_request(path),
        }
    }

    /// The space that `fulfilled` needs.
    pub fn fulfilment_request(&self, path: &PathFormula) -> Result<Request> {
        let is_eventually = |until: &SimpleUntil| until.hold.as_state() == Some(&Expr::bool(true)) && !until.negated;
        match path.as_simple_until().filter(is_eventually) {
            Some(until) if !self.spaces.choices().has_clock() => Ok(self.until_request(until)),
            _ => self.formula_request(path),
        }
    }

    /// An operator in an operand needs the whole space anyway.
    fn until_request(&self, until: SimpleUntil) -> Request {
        let (Some(hold), Some(goal)) = (until.hold.as_state(), until.goal.as_state()) else {
            return self.request_for(Follow::Nothing, f64::INFINITY);
        };
        let decided = Expr::any([goal.clone(), Expr::unary(UnaryOp::Not, hold.clone())]);
        let follow = if until.window.low == 0.0 { Follow::Until(decided) } else { Follow::Nothing };
        self.request_for(follow, until.window.high)
    }

    /// The product with a formula's automaton.
    fn formula_request(&self, path: &PathFormula) -> Result<Request> {
        // A formula that no automaton can follow is refused before any operator in it is solved.
        Automaton::new(&path.formula)?;
        if self.spaces.model.kind.is_continuous() && path.formula.has_bounds() {
            let message = "in continuous time the exact engine takes a time bound only on a lone operator under P";
            return Err(Error::unsupported(message).with_help("simulation takes nested time bounds"));
        }
        Ok(self.request_for(Follow::Formula(path.monitored(|window| window)), f64::INFINITY))
    }

    pub fn probability(&self, domain: Domain, path: &PathFormula, ask: Ask) -> Result<Values> {
        let (space, solver) = (domain.space, self.solver(domain, ask));
        if let Some(is_safety) = space.holds_in_the_limit {
            let (mut decisive, negated) = (space.decisive().clone(), is_safety != ask.negated);
            if self.frontier.is_upper != negated {
                decisive.union_with(&space.frontier);
            }
            return solver.reach(&domain.everywhere(), &decisive, negated);
        }
        if let Some(operand) = lone_next(path) {
            return solver.steps(
                1,
                &domain.everywhere(),
                None,
                indicator(&self.states_of(space, operand)?, ask.negated),
            );
        }
        let until = path.as_simple_until().expect("any other formula asks for a product with its automaton");
        let until = SimpleUntil { negated: until.negated != ask.negated, ..until };
        let (mut hold, mut goal) = self.operands(space, until)?;
        if !until.reward_bounds.is_empty() {
            goal.intersect_with(&space.accepted);
        }
        if self.frontier.is_upper != until.negated {
            goal.extend(space.frontier.intersection(&hold).filter(|&state| !space.rejected[state]));
        } else {
            hold.difference_with(&space.frontier);
        }
        until_within(solver, &hold, &goal, until)
    }

    /// `E [ path ]`, over all choices whoever makes them.
    pub fn exists(&self, path: &PathFormula, wanted: &[Index]) -> Result<Vec<Number>> {
        if !path.reward_bounds().is_empty() {
            return Err(Error::unsupported("E and A take no reward bounds").with_help("use P>0 or P>=1"));
        }
        let until = path.as_simple_until().filter(|until| until.window == Window::ALWAYS);
        let request = until.map_or_else(|| self.formula_request(path), |until| Ok(self.until_request(until)))?;
        let (space, wanted) = self.space(Request { is_scheduled: false, ..request }, wanted)?;
        let ((hold, goal), negated) = match until {
            Some(until) => (self.operands(&space, until)?, until.negated),
            None => {
                ((set_of(space.size(), |_| true), space.decisive().clone()), space.holds_in_the_limit == Some(true))
            }
        };
        let graph = Graph::metered(&space.matrix, self.meter)?;
        let states = if negated { complement(&graph.must_reach(&hold, &goal)) } else { graph.can_reach(&hold, &goal) };
        graph.finish()?;
        Ok(wanted.iter().map(|&state| states[state as usize].into()).collect())
    }

    /// The states at which a co-safe formula has come true. For a lower bound on a reward, the frontier is among them.
    pub fn fulfilled(&self, space: &Space, path: &PathFormula) -> Result<Set> {
        let states = match path.as_simple_until() {
            Some(until) if space.holds_in_the_limit.is_none() => self.states_of(space, until.goal)?,
            _ => space.accepted.clone(),
        };
        Ok(if self.frontier.is_upper { states } else { &states | &space.frontier })
    }

    fn operands(&self, space: &Space, until: SimpleUntil) -> Result<(Set, Set)> {
        Ok((self.states_of(space, until.hold)?, self.states_of(space, until.goal)?))
    }

    /// Refuses a bound on a reward that is negative in some reachable state.
    pub fn check_bound(&self, RewardBound { rewards, .. }: &RewardBound) -> Result<()> {
        for item in rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item)) {
            let is_negative = |state: &State| {
                Ok(item.guard.eval_bool(state) == Ok(true)
                    && item.value.eval_real(state).is_ok_and(|value| value < 0.0))
            };
            if item.value.as_literal().is_none_or(|value| value.as_real() < 0.0)
                && !self.spaces.whole(self.meter)?.states_where(is_negative, self.meter)?.is_clear()
            {
                return Err(negative_bound().or_at(&item.origin));
            }
        }
        Ok(())
    }
}

pub fn negative_bound() -> Error {
    Error::unsupported("the exact engine cannot bound a reward that may be negative")
}

/// The operand of a formula that is one `X` before an atom.
fn lone_next(path: &PathFormula) -> Option<&Query> {
    match &path.formula {
        Formula::Next(operand) if let Formula::Atom(atom) = **operand => Some(&path.atoms[atom.index()]),
        _ => None,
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
