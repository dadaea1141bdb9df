//! The things that a factor of a bias may depend on.

use crate::method::rare::score::{Progress, clock};
use crate::method::rare::study::Study;
use crate::model::{BinaryOp, Expr, Model, Type, Value, VariableId};
use crate::simulate::Gauge;

/// The most ranges that a feature is cut into, and the most corrections that it may have over all branches.
const MOST_RANGES: usize = 16;
const MOST_CELLS: usize = 2500;

/// A score that reads more variables gives none of them a feature.
const MOST_VARIABLES: usize = 4;

/// Each range of time is this share of the one before. The less is left, the faster the best bias changes.
const SHRINKING: f64 = 0.65;

/// A number cut into ranges.
pub struct Feature {
    pub name: String,
    expr: Expr,
    /// Where each range but the first begins.
    edges: Vec<i32>,
}

impl Feature {
    fn new(name: &str, expr: Expr, edges: Vec<i32>) -> Self {
        Self { name: name.into(), expr, edges }
    }

    pub fn of_progress(model: &Model, progress: &Progress) -> Self {
        let edges = cut(progress.most_states_left, 1, 4, most_ranges(model));
        Self::new("the formula's progress", Gauge::StatesLeft.expr(model), edges)
    }

    /// The score, the step, the time and the score's variables, for paths of about this many steps.
    pub fn all(study: &Study, length: f64) -> Vec<Self> {
        let (model, score, mut features) = (study.task.model, &study.score().nearness, Vec::new());
        let ranges = most_ranges(model);
        let at_start = score.eval_real(&[study.start, &[0; Gauge::ALL.len()]].concat()).ok();
        if let Some(at_start) = at_start.filter(|&at_start| at_start < 0.0) {
            features.push(Self::new("the score", score.clone(), cut(-1, at_start as i32, 6, ranges)));
        }
        features.push(Self::new("the step", Gauge::Steps.expr(model), cut(0, (1.1 * length) as i32, 0, ranges)));
        features.extend(Self::of_time(study, ranges));
        let mut variables: Vec<VariableId> = Vec::new();
        score.visit_variables(&mut |id| variables.extend(Gauge::behind(id, model).is_none().then_some(id)));
        variables.sort_unstable();
        variables.dedup();
        for &id in variables.iter().filter(|_| (2..=MOST_VARIABLES).contains(&variables.len())) {
            let variable = model.variable(id);
            if variable.ty == Type::Int && !variable.is_unbounded() {
                let edges = cut(variable.low, variable.high, 4, ranges);
                features.push(Self::new(&variable.name, Expr::variable(id, Type::Int), edges));
            }
        }
        features
    }

    /// The time left until the query's window opens, or else until it closes.
    fn of_time(study: &Study, ranges: usize) -> Option<Self> {
        let (model, window) = (study.task.model, study.path.as_simple_until()?.window);
        let due = if window.low > 0.0 { window.low } else { window.high };
        let end = if clock(model) == Gauge::Time { f64::from(Gauge::FULL_TIME) * due / window.high } else { due };
        let mut edges: Vec<_> =
            (1..ranges as i32).map(|edge| (end * (1.0 - SHRINKING.powi(edge))).ceil() as i32).collect();
        edges.dedup();
        (window.high.is_finite() && due > 0.0).then(|| Self::new("the time left", clock(model).expr(model), edges))
    }

    pub fn ranges(&self) -> usize {
        self.edges.len() + 1
    }

    /// Of one value for each range, that of the range in which the feature lies.
    pub fn select(&self, values: &[Value]) -> Expr {
        self.select_from(values, 0)
    }

    fn select_from(&self, values: &[Value], first: usize) -> Expr {
        if values.iter().all(|value| *value == values[0]) {
            return Expr::literal(values[0]);
        }
        let (lower, upper) = values.split_at(values.len() / 2);
        let middle = first + lower.len();
        let is_upper = Expr::binary(BinaryOp::Ge, self.expr.clone(), Expr::int(self.edges[middle - 1]));
        Expr::conditional(is_upper, self.select_from(upper, middle), self.select_from(lower, first))
    }
}

/// Just one where the model has too many branches for three.
fn most_ranges(model: &Model) -> usize {
    let branches: usize = model.commands.iter().map(|command| command.branches.len()).sum();
    Some((MOST_CELLS / branches.max(1)).min(MOST_RANGES)).filter(|&ranges| ranges >= 3).unwrap_or(1)
}

/// Edges from `from` towards `to`: of single values at first, where behaviour changes fastest, and then evenly spaced.
fn cut(from: i32, to: i32, singles: i64, ranges: usize) -> Vec<i32> {
    let (span, ranges) = (i64::from(from.abs_diff(to)), ranges as i64);
    let singles = singles.min(ranges / 2);
    let offset = |edge: i64| edge.min(singles) + ((edge - singles).max(0) * (span + 1 - singles)) / (ranges - singles);
    let offsets = (1..ranges).map(offset).filter(|offset| (1..=span).contains(offset));
    let edge = |offset: i64| if from < to { i64::from(from) + offset } else { i64::from(from) - offset + 1 };
    let mut edges: Vec<_> = offsets.map(|offset| edge(offset) as i32).collect();
    edges.sort_unstable();
    edges.dedup();
    edges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_spans_get_a_range_for_each_value() {
        assert_eq!(cut(0, 3, 4, 16), [1, 2, 3]);
        assert_eq!(cut(0, 9, 0, 16), [1, 2, 3, 4, 5, 6, 7, 8, 9]);
        assert_eq!(cut(-1, -4, 6, 16), [-3, -2, -1]);
    }

    #[test]
    fn large_spans_are_fine_at_their_start() {
        assert_eq!(cut(0, 101, 2, 6), [1, 2, 27, 52, 77]);
    }
}
