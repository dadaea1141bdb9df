//! Path formulas and their bounds.

use std::sync::Arc;

use super::names::Builder;
use crate::error::Result;
use crate::model::build::lower::{Lower, Term};
use crate::model::{BinaryOp, Type, UnaryOp, Value};
use crate::property::{Formula, PathFormula, Query, RewardBound, Window};
use crate::syntax::tree::{Extent, Infix, Limit, Node, NodeId, Span, Temporal, TemporalOp};

/// A formula, or a state formula that may yet become part of a larger atom.
enum Part {
    State(Query),
    Path(Formula),
}

impl Part {
    fn not(self) -> Self {
        match self {
            Self::State(query) => Self::State(Query::unary(UnaryOp::Not, query)),
            Self::Path(Formula::Not(inner)) => Self::Path(Arc::unwrap_or_clone(inner)),
            Self::Path(formula) => Self::Path(Formula::Not(Arc::new(formula))),
        }
    }
}

#[derive(Default)]
struct Atoms(Vec<Query>);

impl Atoms {
    fn formula(&mut self, part: Part) -> Arc<Formula> {
        // Equal atoms are shared, within a search short enough to keep the building linear.
        const SEARCHED: usize = 64;
        Arc::new(match part {
            Part::Path(formula) => formula,
            Part::State(query) => {
                let position = self.0.iter().take(SEARCHED).position(|atom| *atom == query).unwrap_or_else(|| {
                    self.0.push(query);
                    self.0.len() - 1
                });
                Formula::Atom(position.into())
            }
        })
    }

    /// `op` is `And` or `Or`.
    fn join(&mut self, op: BinaryOp, left: Part, right: Part) -> Part {
        match (left, right) {
            (Part::State(left), Part::State(right)) => Part::State(Query::binary(op, left, right)),
            (left, right) if op == BinaryOp::And => Part::Path(Formula::And(self.formula(left), self.formula(right))),
            (left, right) => Part::Path(Formula::Or(self.formula(left), self.formula(right))),
        }
    }
}

impl Builder<'_> {
    pub fn path_formula(&mut self, id: NodeId) -> Result<PathFormula> {
        let mut atoms = Atoms::default();
        let part = self.part(id, &mut atoms)?;
        let formula = Arc::unwrap_or_clone(atoms.formula(part));
        let path = PathFormula { atoms: atoms.0, formula };
        let has_reward_bounds =
            |id| matches!(&self.tree[id], Node::Temporal(t) if t.limits.iter().any(|l| self.bounds_reward(l)));
        if path.as_simple_until().is_none() && self.temporal_parts(id).into_iter().any(has_reward_bounds) {
            return Err(self.tree.error_in(id, "a reward bound is supported only on a lone temporal operator"));
        }
        Ok(path)
    }

    /// The nodes of a path formula, down to its atoms.
    fn temporal_parts(&self, root: NodeId) -> Vec<NodeId> {
        let (mut parts, mut next) = (vec![root], 0);
        while let Some(&id) = parts.get(next) {
            match &self.tree[id] {
                _ if !self.tree.is_temporal(id) => {}
                Node::Not(inner) => parts.push(*inner),
                Node::Binary(_, left, right) => parts.extend([left, right]),
                Node::Temporal(temporal) => parts.extend(temporal.left.into_iter().chain([temporal.right])),
                _ => {}
            }
            next += 1;
        }
        parts
    }

    fn part(&mut self, id: NodeId, atoms: &mut Atoms) -> Result<Part> {
        let tree = self.tree;
        if !tree.is_temporal(id) {
            return self.lower_as(id, Type::Bool, "a formula over paths or states").map(Part::State);
        }
        self.budget.enter(tree, tree.span(id))?;
        let part = match tree[id] {
            Node::Temporal(ref temporal) => self.temporal(tree.span(id), temporal, atoms)?,
            Node::Not(inner) => self.part(inner, atoms)?.not(),
            Node::Binary(infix @ (Infix::And | Infix::Or | Infix::Implies), left, right) => {
                let (left, right) = (self.part(left, atoms)?, self.part(right, atoms)?);
                atoms.join(infix.into(), if infix == Infix::Implies { left.not() } else { left }, right)
            }
            // Each side is built twice, so that the budget sees how large the formula is.
            Node::Binary(Infix::Iff, left, right) => {
                let (a, b) = (self.part(left, atoms)?, self.part(right, atoms)?);
                let (not_a, not_b) = (self.part(left, atoms)?.not(), self.part(right, atoms)?.not());
                let (both, neither) = (atoms.join(BinaryOp::And, a, b), atoms.join(BinaryOp::And, not_a, not_b));
                atoms.join(BinaryOp::Or, both, neither)
            }
            _ => return Err(tree.error_in(id, "path formulas combine only with `!`, `&`, `|`, `=>` and `<=>`")),
        };
        self.budget.leave();
        Ok(part)
    }

    fn temporal(&mut self, span: Span, temporal: &Temporal, atoms: &mut Atoms) -> Result<Part> {
        let (tree, Temporal { op, limits, left, right }) = (self.tree, temporal);
        let (letter, rest) = tree.text(span).split_at(1);
        if left.is_none() && rest.trim_start().starts_with('-') && self.declares(letter) {
            let error = tree.error(span, format!("`{letter}` may be an operator or a name here"));
            return Err(
                error.with_help(format!("write `({letter})-…` for the name, or `{letter} (-…)` for the operator"))
            );
        }
        let (window, reward_bounds) = self.limits(span, limits)?;
        let truth = || Part::State(Query::literal(Value::Bool(true)));
        let a = left.map_or(Ok(truth()), |left| self.part(left, atoms))?;
        let b = self.part(*right, atoms)?;
        let (hold, goal) = match op {
            TemporalOp::Next if limits.is_empty() => return Ok(Part::Path(Formula::Next(atoms.formula(b)))),
            TemporalOp::Next => return Err(tree.error(span, "`X` takes no bound")),
            TemporalOp::Finally | TemporalOp::Until => (a, b),
            TemporalOp::Globally => (a, b.not()),
            TemporalOp::Release => (a.not(), b.not()),
            TemporalOp::WeakUntil => {
                let is_lower = |bound: &RewardBound| matches!(bound.threshold.comparison, BinaryOp::Gt | BinaryOp::Ge);
                if window.low > 0.0 || reward_bounds.iter().any(is_lower) {
                    return Err(tree.error(span, "`W` takes no lower bound"));
                }
                let again = self.part(*right, atoms)?;
                (b.not(), atoms.join(BinaryOp::And, a.not(), again.not()))
            }
        };
        let (hold, goal) = (atoms.formula(hold), atoms.formula(goal));
        let until = Part::Path(Formula::Until { hold, goal, window, reward_bounds });
        Ok(if matches!(op, TemporalOp::Finally | TemporalOp::Until) { until } else { until.not() })
    }

    fn bounds_reward(&self, limit: &Limit) -> bool {
        limit.rewards.is_some() || limit.measure.is_some_and(|measure| self.tree.text(measure) == "rew")
    }

    fn limits(&mut self, span: Span, limits: &[Limit]) -> Result<(Window, Vec<RewardBound>)> {
        let (tree, mut window, mut reward_bounds) = (self.tree, Window::ALWAYS, Vec::new());
        for limit in limits {
            match (limit.measure.map(|measure| tree.text(measure)), limit.rewards) {
                (Some("rew"), _) | (None, Some(_)) | (None | Some("time"), None) => {}
                (Some("steps"), None) if !self.model.kind.is_continuous() => {}
                (Some("steps"), None) => {
                    return Err(tree.unsupported(span, "a bound on the steps of a CTMC is not supported"));
                }
                _ => return Err(tree.error(limit.measure.unwrap_or(span), "expected `rew{…}`, `steps` or `time`")),
            }
            let sides = match limit.extent {
                Extent::Compared(Infix::Eq, bound) => vec![(Infix::Ge, bound), (Infix::Le, bound)],
                Extent::Compared(infix, bound) => vec![(infix, bound)],
                Extent::Between(low, high) => vec![(Infix::Ge, low), (Infix::Le, high)],
            };
            for (infix, bound) in sides {
                if self.bounds_reward(limit) {
                    let rewards = self.rewards(limit.rewards, span)?;
                    reward_bounds.push(RewardBound { rewards, threshold: self.threshold(infix, bound, false)? });
                } else {
                    self.narrow(&mut window, infix, bound)?;
                }
            }
        }
        Ok((window, reward_bounds))
    }

    fn narrow(&mut self, window: &mut Window, comparison: Infix, id: NodeId) -> Result<()> {
        let step = if self.model.kind.is_continuous() { 0.0 } else { 1.0 };
        let time = self.time(id)?;
        match comparison {
            Infix::Lt => window.high = window.high.min(time - step),
            Infix::Le => window.high = window.high.min(time),
            Infix::Gt => window.low = window.low.max(time + step),
            _ => window.low = window.low.max(time),
        }
        if window.low > window.high || window.low.is_infinite() || (comparison == Infix::Lt && time == 0.0) {
            return Err(self.tree.error_in(id, "the bound is empty: no time lies within it"));
        }
        Ok(())
    }

    fn time(&mut self, id: NodeId) -> Result<f64> {
        let time = self.constant(id, Type::Real, "a bound")?.as_real();
        if time.is_nan() || time < 0.0 {
            return Err(self.tree.error_in(id, format!("a bound on time cannot be {time}")));
        }
        if !self.model.kind.is_continuous() && time.fract() != 0.0 {
            let error =
                self.tree.error_in(id, format!("a bound counts steps in this model, and {time} is no whole number"));
            return Err(error.with_help("only a `ctmc` has continuous time"));
        }
        Ok(time + 0.0)
    }

    pub fn finite_time(&mut self, id: NodeId) -> Result<f64> {
        let time = self.time(id)?;
        if time.is_finite() { Ok(time) } else { Err(self.tree.error_in(id, "this time must be finite")) }
    }
}
