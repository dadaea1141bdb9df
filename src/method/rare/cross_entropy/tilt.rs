//! A bias as factors on the model's weights: one for each branch, times corrections that depend on the situation.

use super::update::Usage;
use crate::method::Detail;
use crate::method::rare::score::steps_taken;
use crate::model::{BinaryOp, Command, Expr, Model, State, Type, Value, VariableId};
use crate::simulate::{Bias, Tallies};

/// The logarithm of a factor stays within this, so that no weight reaches zero or overflows.
const LARGEST_LOG: f64 = 80.0;

/// The most ranges that a feature is cut into, and the most corrections that it may have over all branches.
const MOST_RANGES: usize = 16;
const MOST_CELLS: usize = 2500;

/// A score that reads more variables gives none of them a feature.
const MOST_VARIABLES: usize = 4;

/// Something that a factor may depend on, cut into ranges.
struct Feature {
    name: String,
    expr: Expr,
    /// Where each range but the first begins.
    edges: Vec<i32>,
    /// By range, then by branch.
    logs: Vec<f64>,
}

impl Feature {
    /// The value that belongs to the range in which the feature lies.
    fn select(&self, values: &[Value], first: usize) -> Expr {
        if values.iter().all(|value| *value == values[0]) {
            return Expr::literal(values[0]);
        }
        let half = values.len() / 2;
        let is_upper = Expr::binary(BinaryOp::Ge, self.expr.clone(), Expr::int(self.edges[first + half - 1]));
        Expr::conditional(is_upper, self.select(&values[half..], first + half), self.select(&values[..half], first))
    }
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

pub struct Tilt {
    base: Bias,
    /// By branch, counted over all commands.
    logs: Vec<f64>,
    features: Vec<Feature>,
}

impl Tilt {
    pub fn new(base: Bias) -> Self {
        Self { logs: vec![0.0; base.weights.iter().map(Vec::len).sum()], base, features: Vec::new() }
    }

    /// Offers the score, the step count and the score's variables, and returns how many features that makes.
    pub fn add_features(&mut self, model: &Model, score: &Expr, start: &State, length: f64) -> usize {
        let ranges = (MOST_CELLS / self.logs.len().max(1)).min(MOST_RANGES);
        if ranges < 3 {
            return 0;
        }
        let mut add = |name: &str, expr: Expr, edges: Vec<i32>| {
            if !edges.is_empty() {
                let logs = vec![0.0; (edges.len() + 1) * self.logs.len()];
                self.features.push(Feature { name: name.into(), expr, edges, logs });
            }
        };
        let mut variables: Vec<VariableId> = Vec::new();
        score.visit_variables(&mut |id| variables.push(id));
        variables.sort_unstable();
        variables.dedup();
        let at_start = score.eval_real(&[start, &[0]].concat()).ok();
        if let Some(at_start) = at_start.filter(|&at_start| at_start < 0.0) {
            add("the score", score.clone(), cut(-1, at_start as i32, 6, ranges));
        }
        add("the step", steps_taken(model), cut(0, (1.1 * length) as i32, 0, ranges));
        for &id in variables.iter().filter(|_| (2..=MOST_VARIABLES).contains(&variables.len())) {
            if let Some(variable) = model.variables.get(id.index()).filter(|v| v.ty == Type::Int && !v.is_unbounded()) {
                add(&variable.name, Expr::variable(id, Type::Int), cut(variable.low, variable.high, 4, ranges));
            }
        }
        self.features.len()
    }

    pub fn bias(&self) -> Bias {
        let mut bias = self.base.clone();
        for (branch, weight) in bias.weights.iter_mut().flatten().enumerate() {
            let mut factor = Expr::real(self.logs[branch].exp());
            for feature in &self.features {
                let logs = feature.logs.iter().skip(branch).step_by(self.logs.len());
                let correction = feature.select(&logs.map(|log| Value::Real(log.exp())).collect::<Vec<_>>(), 0);
                factor = times(factor, correction);
            }
            *weight = times(weight.clone(), factor);
        }
        bias
    }

    /// The bias, with tallies for each range of a feature or for all steps together.
    pub fn tallied(&self, feature: Option<usize>) -> Bias {
        let tallies = feature.map_or(Tallies { context: Expr::int(0), contexts: 1 }, |feature| {
            let feature = &self.features[feature];
            let numbers: Vec<_> = (0..=feature.edges.len() as i32).map(Value::Int).collect();
            Tallies { context: feature.select(&numbers, 0), contexts: numbers.len() }
        });
        Bias { tallies: Some(tallies), ..self.bias() }
    }

    /// Moves the parameters that `tallied` measured.
    pub fn adjust(&mut self, model: &Model, feature: Option<usize>, usage: &Usage, exploration: f64) {
        let logs = feature.map_or(&mut self.logs, |feature| &mut self.features[feature].logs);
        for (log, change) in logs.iter_mut().zip(usage.changes(model, exploration)) {
            *log = (*log + change).clamp(-LARGEST_LOG, LARGEST_LOG);
        }
    }

    /// What the corrections in use depend on.
    pub fn features_used(&self) -> Vec<&str> {
        let used = self.features.iter().filter(|feature| feature.logs.iter().any(|&log| log != 0.0));
        used.map(|feature| feature.name.as_str()).collect()
    }

    /// The factors of each command that has any but 1.
    pub fn parameters(&self, model: &Model) -> Vec<Detail> {
        let (mut parameters, mut rest) = (Vec::new(), &self.logs[..]);
        for command in &model.commands {
            let logs;
            (logs, rest) = rest.split_at(command.branches.len());
            if logs.iter().any(|&log| log != 0.0) {
                let factors = logs.iter().map(|log| Detail::Value(Value::Real(log.exp())));
                parameters.push(Detail::Record(vec![
                    ("module".into(), Detail::Text(model.modules[command.module.index()].clone())),
                    ("line".into(), Detail::Count(command.origin.locate().line as u64)),
                    ("factors".into(), Detail::List(factors.collect())),
                ]));
            }
        }
        parameters
    }

    /// The few branches whose factors lie farthest from 1, in words.
    pub fn highlights(&self, model: &Model) -> Vec<String> {
        let branches =
            model.commands.iter().flat_map(|command| (1..=command.branches.len()).map(move |at| (command, at)));
        let mut moved: Vec<_> = branches.zip(&self.logs).filter(|(_, log)| **log != 0.0).collect();
        moved.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let describe = |&((command, at), log): &((&Command, usize), &f64)| {
            let branch = if command.branches.len() > 1 { format!(", branch {at}") } else { String::new() };
            let (module, line) = (&model.modules[command.module.index()], command.origin.locate().line);
            format!("{:.2e} ({module}, line {line}{branch})", log.exp())
        };
        moved.iter().take(4).map(describe).collect()
    }
}

fn times(a: Expr, b: Expr) -> Expr {
    let is_one = |expr: &Expr| expr.as_literal() == Some(Value::Real(1.0));
    match (is_one(&a), is_one(&b)) {
        (_, true) => a,
        (true, _) => b,
        _ => Expr::binary(BinaryOp::Mul, a, b),
    }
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
