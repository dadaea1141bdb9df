//! The set that `init…endinit` describes, counted and sampled without listing it.

mod diagram;
mod residue;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;

use rustc_hash::FxHashSet;

use self::diagram::{Diagram, Unbuilt};
use super::{BinaryOp, Expr, ExprKind, Initial, Model, RangeTest, State, Variable, VariableId};
use crate::error::{Error, Origin, Result};

/// Ever coarser attempts at a diagram. The first is exact, and the last is a box.
const HALVINGS: [u32; 6] = [33, 14, 8, 4, 1, 0];

/// States of a coarse diagram that may fail the predicate, in one draw or one listing.
const MOST_REJECTIONS: u64 = 1 << 23;

/// A model's initial states; never empty.
#[derive(Debug)]
pub struct InitialSet {
    /// It may hold too many states (`Diagram::is_loose`); the predicate then decides which belong.
    diagram: Diagram,
    predicate: Expr,
    bounds: Vec<(i32, i32)>,
    origin: Option<Origin>,
}

impl InitialSet {
    pub fn new(model: &Model) -> Result<Self> {
        let origin = match &model.initial {
            Initial::State(_) => None,
            Initial::Set(_, origin) => Some(origin.clone()),
        };
        Self::satisfying(model.initial_predicate(), &model.variables, origin)
    }

    fn satisfying(predicate: Expr, variables: &[Variable], origin: Option<Origin>) -> Result<Self> {
        let refuse = |message: String| Err(located(Error::invalid(message), origin.as_ref()));
        let empty = || refuse("there is no initial state: no state within the ranges satisfies `init`".into());
        let (bounds, order) = box_and_order(&predicate, variables);
        if bounds.iter().any(|(low, high)| low > high) {
            return empty();
        }
        let mut attempts = HALVINGS.iter().map(|&halvings| Diagram::new(&predicate, &bounds, &order, halvings));
        let diagram = match attempts.find(|attempt| !matches!(attempt, Err(Unbuilt::TooLarge))) {
            Some(Ok(diagram)) if diagram.count == 0 => return empty(),
            Some(Ok(diagram)) => diagram,
            Some(Err(Unbuilt::Fails(state))) => {
                let cause = predicate.eval_bool(&state).err().map_or(String::new(), |fault| format!(": {fault}"));
                let values = variables.iter().zip(state).map(|(v, stored)| format!("{}={}", v.name, v.value(stored)));
                return refuse(format!("`init` has no value in ({}){cause}", values.collect::<Vec<_>>().join(", ")));
            }
            _ => return Err(too_intricate(origin.as_ref())),
        };
        let bounds = diagram.bounds();
        for (variable, &(low, high)) in variables.iter().zip(&bounds) {
            if (variable.is_unbounded() || variable.is_truncated) && (low == i32::MIN || high == i32::MAX) {
                let name = &variable.name;
                let cause = if variable.is_truncated { "its range exceeds 32 bits" } else { "it has no range" };
                return refuse(format!("`init` must bound the integer `{name}` from both sides, as {cause}"));
            }
        }
        if diagram.is_loose && diagram.count <= MOST_REJECTIONS.into() {
            let is_member = |state: &State| predicate.eval_bool(state) == Ok(true);
            let stop_at_member =
                |state: &State| if is_member(state) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
            if diagram.for_each(stop_at_member).is_continue() {
                return empty();
            }
        }
        Ok(Self { diagram, predicate, bounds, origin })
    }

    /// A box around the set: each variable's least and greatest value, by `VariableId`.
    pub fn bounds(&self) -> &[(i32, i32)] {
        &self.bounds
    }

    /// The number of states, unless it is beyond `u64` or the predicate is too intricate to count them.
    pub fn size(&self) -> Option<u64> {
        u64::try_from(self.diagram.count).ok().filter(|_| !self.diagram.is_loose)
    }

    /// The share of its box that the set fills, or a bound above that.
    pub fn density(&self) -> f64 {
        let log_box: f64 = self.bounds.iter().map(|&(low, high)| (f64::from(high.abs_diff(low)) + 1.0).ln()).sum();
        (self.diagram.log_count - log_box).exp()
    }

    /// Whether a state of the diagram is in the set.
    fn admits(&self, state: &State) -> bool {
        !self.diagram.is_loose || self.predicate.eval_bool(state) == Ok(true)
    }

    /// All states in lexicographic order, or `None` if there are more than `limit`.
    pub fn list(&self, limit: u64) -> Result<Option<Vec<Vec<i32>>>> {
        self.list_checked(limit, || Ok(()))
    }

    /// As `list`, ending with the first error of `check`, which is called for each candidate.
    pub fn list_checked(&self, limit: u64, check: impl Fn() -> Result<()>) -> Result<Option<Vec<Vec<i32>>>> {
        if !self.diagram.is_loose && self.diagram.count > limit.into() {
            return Ok(None);
        }
        let (mut states, mut rejections) = (Vec::new(), 0);
        let listing = self.diagram.for_each(|state| {
            if self.admits(state) {
                states.push(state.to_vec());
            } else {
                rejections += 1;
            }
            match states.len() as u64 {
                _ if let Err(error) = check() => ControlFlow::Break(Err(error)),
                found if found > limit => ControlFlow::Break(Ok(None)),
                found if rejections > MOST_REJECTIONS + 1024 * found => {
                    ControlFlow::Break(Err(too_intricate(self.origin.as_ref())))
                }
                _ => ControlFlow::Continue(()),
            }
        });
        listing.break_value().unwrap_or_else(|| {
            states.sort_unstable();
            Ok(Some(states))
        })
    }

    /// Draws every state with the same probability, from numbers in [0, 1).
    pub fn sample(&self, uniform: &mut dyn FnMut() -> f64) -> Result<Vec<i32>> {
        let mut draws = (0..MOST_REJECTIONS).map(|_| self.diagram.sample(uniform));
        draws.find(|state| self.admits(state)).ok_or_else(|| too_intricate(self.origin.as_ref()))
    }

    /// The different states among `count` draws, in lexicographic order. Under an intricate predicate there may be
    /// fewer draws, but there is one.
    pub fn sample_distinct(&self, count: u64, uniform: &mut dyn FnMut() -> f64) -> Result<Vec<Vec<i32>>> {
        let mut states = vec![self.sample(uniform)?];
        let draws = (0..count.saturating_add(MOST_REJECTIONS)).map(|_| self.diagram.sample(uniform));
        states.extend(draws.filter(|state| self.admits(state)).take(count.saturating_sub(1) as usize));
        states.sort_unstable();
        states.dedup();
        Ok(states)
    }

    /// The point itself if it is in the set, and otherwise a state near it. `None` only under an intricate predicate.
    pub fn near(&self, point: &State) -> Option<Vec<i32>> {
        Some(self.diagram.near(point)).filter(|state| self.admits(state))
    }
}

fn located(error: Error, origin: Option<&Origin>) -> Error {
    origin.into_iter().fold(error, Error::or_at)
}

fn too_intricate(origin: Option<&Origin>) -> Error {
    let error = Error::too_large("cannot find the initial states: too few of too many valuations satisfy `init`");
    located(error.with_help("bound each variable in `init`, as in `x>=2 & x<=9 & …`"), origin)
}

/// The box that the predicate's tests of single variables leave, and the variables in the order in which the rest of it
/// names them. That order keeps related variables together, and so the diagram small.
fn box_and_order(predicate: &Expr, variables: &[Variable]) -> (Vec<(i32, i32)>, Vec<VariableId>) {
    let mut bounds: Vec<_> = variables.iter().map(|variable| (variable.low, variable.high)).collect();
    let (mut order, mut seen) = (Vec::new(), FxHashSet::default());
    let mut pending = vec![(predicate, true)];
    while let Some((expr, is_conjunct)) = pending.pop() {
        if is_conjunct && let Some(test) = RangeTest::of(expr) {
            let (low, high) = &mut bounds[test.variable.index()];
            (*low, *high) = (test.low.max(*low), test.high.min(*high));
        } else if let ExprKind::Variable(id) = expr.kind() {
            order.push(*id);
        } else if seen.insert(expr.address()) {
            let is_conjunct = is_conjunct && matches!(expr.kind(), ExprKind::Binary(BinaryOp::And, ..));
            let first = pending.len();
            pending.extend(expr.kind().operands().map(|operand| (operand, is_conjunct)));
            pending[first..].reverse();
        }
    }
    order.extend((0..variables.len()).map(VariableId::from));
    let mut placed = FxHashSet::default();
    order.retain(|id| placed.insert(*id));
    (bounds, order)
}
