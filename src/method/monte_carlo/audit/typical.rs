//! The states that long runs are in after their warm-up, and the variables that are still on the move there.

use std::cmp::Ordering;

use super::gauge;
use crate::error::Result;
use crate::method::monte_carlo::{Sampler, TIMED_STEPS};
use crate::model::{BinaryOp, Expr, Model, Type, UnaryOp, VariableId};
use crate::property::Quantity;
use crate::simulate::{Job, Paths};

const RUNS: usize = 256;
/// The state is read at random ones of this many times in the second quarter of a run, and as many in its last. They are
/// irregular, so that a periodic chain does not seem to drift.
const TIMES: usize = 16;
/// Standard errors from which a variable counts as drifting. There may be hundreds of variables.
const SIGNIFICANT: f64 = 4.5;

pub struct Typical {
    /// One from the last quarter of each run.
    pub states: Vec<Vec<i32>>,
    /// Variables that move further in half a run than in a twelfth of one. Once a chain has mixed they do not, whichever
    /// closed class each run is in.
    pub drifting: Vec<VariableId>,
}

impl Typical {
    /// Runs that are found in the target are left out.
    pub fn sample(sampler: Sampler, horizon: f64, target: Option<&Expr>) -> Result<Self> {
        let (model, stream) = (sampler.task.model, sampler.task.stream.phase("typical"));
        let mut uniform = stream.phase("times").uniforms();
        let mut time_after = |start: f64| {
            let time = horizon * (start + uniform() / 4.0);
            if model.kind.is_continuous() { time } else { time.floor() }
        };
        let times: Vec<_> = (0..2 * TIMES).map(|nth| time_after(if nth < TIMES { 0.25 } else { 0.75 })).collect();
        let words = pack(model);
        let gauges: Vec<_> = words.iter().map(|word| gauge(word.encode(model))).collect();
        let measures = gauges.iter().flat_map(|gauge| times.iter().map(|&time| Quantity::Instant(gauge.clone(), time)));

        let read = |paths: &Paths, run: usize| {
            let mut uniform = stream.phase("picks").nth(paths.first + run as u64).uniforms();
            let mut pick = |among: usize| (uniform() * among as f64) as usize;
            let (early, late) = (pick(TIMES), TIMES + pick(TIMES));
            let near = (early + 1 + pick(TIMES - 1)) % TIMES;
            let state_at = |time: usize| {
                let codes = paths.readings.chunks(times.len()).map(|of_word| of_word[time][run].value);
                words.iter().zip(codes).flat_map(|(word, code)| word.decode(model, code)).collect::<Vec<_>>()
            };
            let has_ended = |state: &Vec<i32>| target.is_some_and(|target| target.eval_bool(state) == Ok(true));
            paths.readings[late][run]
                .decided
                .then(|| [early, near, late].map(state_at))
                .filter(|states| !states.iter().any(has_ended))
        };
        let max_steps = sampler.task.options.max_steps.unwrap_or(TIMED_STEPS);
        let launches = sampler.launches(stream);
        let (job, count) = (Job::new(measures.collect(), max_steps), if words.is_empty() { 0 } else { RUNS });
        let runs: Vec<_> = sampler
            .read_paths("typical", job, count, |run| launches(run as u64), read)?
            .into_iter()
            .flatten()
            .collect();

        let drifts = |id: &VariableId| {
            let distance = |a: &[i32], b: &[i32]| a[id.index()].abs_diff(b[id.index()]);
            let signs = runs.iter().map(|[early, near, late]| distance(early, late).cmp(&distance(early, near)));
            let signs: Vec<_> =
                signs.filter(|&sign| sign != Ordering::Equal).map(|sign| f64::from(sign as i8)).collect();
            signs.iter().sum::<f64>() > SIGNIFICANT * (signs.len() as f64).sqrt()
        };
        let drifting = model.variable_ids().filter(drifts).collect();
        Ok(Self { drifting, states: runs.into_iter().map(|[.., late]| late).collect() })
    }

    /// Each variable's median; `None` if there are no states.
    pub fn centre(&self) -> Option<Vec<i32>> {
        let median = |position: usize| {
            let mut values: Vec<_> = self.states.iter().map(|state| state[position]).collect();
            *values.select_nth_unstable(self.states.len() / 2).1
        };
        Some((0..self.states.first()?.len()).map(median).collect())
    }
}

/// Consecutive variables as the digits of one real number, so that a single measure reads them all.
struct Word(Vec<VariableId>);

fn radix(model: &Model, id: VariableId) -> f64 {
    f64::from(model.variable(id).high) - f64::from(model.variable(id).low) + 1.0
}

fn pack(model: &Model) -> Vec<Word> {
    let (mut words, mut values) = (Vec::<Word>::new(), f64::INFINITY);
    for id in model.variable_ids() {
        values *= radix(model, id);
        match words.last_mut() {
            Some(Word(digits)) if values <= f64::EPSILON.recip() => digits.push(id),
            _ => {
                words.push(Word(vec![id]));
                values = radix(model, id);
            }
        }
    }
    words
}

impl Word {
    fn encode(&self, model: &Model) -> Expr {
        self.0.iter().rev().fold(Expr::real(0.0), |higher, &id| {
            let (variable, value) = (model.variable(id), Expr::variable(id, model.variable(id).ty));
            let digit = match variable.ty {
                Type::Bool => Expr::conditional(value, Expr::real(1.0), Expr::real(0.0)),
                _ => Expr::binary(BinaryOp::Sub, Expr::unary(UnaryOp::ToReal, value), Expr::real(variable.low.into())),
            };
            Expr::binary(BinaryOp::Add, Expr::binary(BinaryOp::Mul, higher, Expr::real(radix(model, id))), digit)
        })
    }

    fn decode(&self, model: &Model, mut code: f64) -> impl Iterator<Item = i32> {
        self.0.iter().map(move |&id| {
            let digit = code % radix(model, id);
            code = (code - digit) / radix(model, id);
            (digit + f64::from(model.variable(id).low)) as i32
        })
    }
}
