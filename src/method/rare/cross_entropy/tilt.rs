//! A bias as factors on the model's weights: one for each branch, times corrections that depend on the situation.

use super::feature::Feature;
use super::update::Usage;
use crate::method::details::CommandBias;
use crate::method::remark::BranchFactor;
use crate::model::{BinaryOp, Command, Expr, Model, Value};
use crate::simulate::{Bias, Tallies};

/// The logarithm of a factor stays within this, so that no weight reaches zero or overflows.
const LARGEST_LOG: f64 = 80.0;

struct Correction {
    feature: Feature,
    /// By range, then by branch.
    logs: Vec<f64>,
}

pub struct Tilt {
    base: Bias,
    /// By branch, counted over all commands.
    logs: Vec<f64>,
    corrections: Vec<Correction>,
    /// The feature that is learned from the start, in place of one factor for each branch. What a nested formula wants of a
    /// path changes as its monitor moves on.
    pub basis: Option<usize>,
}

impl Tilt {
    pub fn new(base: Bias, basis: Option<Feature>) -> Self {
        let logs = vec![0.0; base.weights.iter().map(Vec::len).sum()];
        let mut tilt = Self { base, logs, corrections: Vec::new(), basis: None };
        tilt.basis = basis.and_then(|feature| tilt.add(feature));
        tilt
    }

    /// By branch, the factor before other corrections than the basis, and that in its first range: the nearest to the event.
    fn main_logs(&self) -> Vec<f64> {
        let by_basis = |branch: usize| self.basis.map_or(0.0, |basis| self.corrections[basis].logs[branch]);
        self.logs.iter().enumerate().map(|(branch, log)| log + by_basis(branch)).collect()
    }

    /// Returns the feature's position, unless it has just one range.
    pub fn add(&mut self, feature: Feature) -> Option<usize> {
        let ranges = Some(feature.ranges()).filter(|&ranges| ranges > 1)?;
        self.corrections.push(Correction { feature, logs: vec![0.0; ranges * self.logs.len()] });
        Some(self.corrections.len() - 1)
    }

    pub fn bias(&self) -> Bias {
        let mut bias = self.base.clone();
        for (branch, weight) in bias.weights.iter_mut().flatten().enumerate() {
            let mut factor = Expr::real(self.logs[branch].exp());
            for Correction { feature, logs } in &self.corrections {
                let logs = logs.iter().skip(branch).step_by(self.logs.len());
                let correction = feature.select(&logs.map(|log| Value::Real(log.exp())).collect::<Vec<_>>());
                factor = times(factor, correction);
            }
            *weight = times(weight.clone(), factor);
        }
        bias
    }

    /// The bias, with tallies for each range of a feature or for all steps together.
    pub fn tallied(&self, feature: Option<usize>) -> Bias {
        let tallies = feature.map_or(Tallies { context: Expr::int(0), contexts: 1 }, |feature| {
            let feature = &self.corrections[feature].feature;
            let numbers: Vec<_> = (0..feature.ranges() as i64).map(Value::Int).collect();
            Tallies { context: feature.select(&numbers), contexts: numbers.len() }
        });
        Bias { tallies: Some(tallies), ..self.bias() }
    }

    /// Moves the parameters that `tallied` measured.
    pub fn adjust(&mut self, model: &Model, feature: Option<usize>, usage: &Usage, exploration: f64) {
        let logs = feature.map_or(&mut self.logs, |feature| &mut self.corrections[feature].logs);
        for (log, change) in logs.iter_mut().zip(usage.changes(model, exploration)) {
            *log = (*log + change).clamp(-LARGEST_LOG, LARGEST_LOG);
        }
    }

    /// What the corrections in use depend on.
    pub fn features_used(&self) -> Vec<&str> {
        let used = self.corrections.iter().filter(|correction| correction.logs.iter().any(|&log| log != 0.0));
        used.map(|correction| correction.feature.name.as_str()).collect()
    }

    /// The factors of each command that has any but 1.
    pub fn parameters(&self, model: &Model) -> Vec<CommandBias> {
        let all = self.main_logs();
        let (mut parameters, mut rest) = (Vec::new(), &all[..]);
        for command in &model.commands {
            let logs;
            (logs, rest) = rest.split_at(command.branches.len());
            if logs.iter().any(|&log| log != 0.0) {
                parameters.push(CommandBias {
                    module: model.modules[command.module.index()].clone(),
                    line: command.origin.locate().line as u64,
                    factors: logs.iter().map(|log| log.exp()).collect(),
                });
            }
        }
        parameters
    }

    /// The few branches whose factors lie farthest from 1.
    pub fn highlights(&self, model: &Model) -> Vec<BranchFactor> {
        let branches =
            model.commands.iter().flat_map(|command| (1..=command.branches.len()).map(move |at| (command, at)));
        let mut moved: Vec<_> = branches.zip(self.main_logs()).filter(|(_, log)| *log != 0.0).collect();
        moved.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let describe = |&((command, at), log): &((&Command, usize), f64)| BranchFactor {
            factor: log.exp(),
            module: model.modules[command.module.index()].clone(),
            line: command.origin.locate().line,
            branch: (command.branches.len() > 1).then_some(at),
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
