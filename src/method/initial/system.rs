//! A model and a quantity, as a system to search.

use std::sync::Arc;

use super::probe::{Batch, Fidelity, Score, System, merge_block};
use crate::error::Result;
use crate::method::{Task, monte_carlo};
use crate::property::{Formula, Goal, PathFormula, Quantity, Window};
use crate::simulate::{Job, Launch, Paths, Reading, Run, Sampled, Simulator, Start};

/// How the paths of one candidate begin.
pub trait Candidate: Sync {
    fn launch(&self) -> Launch<'_>;
}

impl Candidate for Vec<i32> {
    fn launch(&self) -> Launch<'_> {
        Launch { start: Start::State(self.into()), ..Launch::default() }
    }
}

/// A state, and the identity of a hashed scheduler.
impl Candidate for (Vec<i32>, u64) {
    fn launch(&self) -> Launch<'_> {
        Launch { scheduler: Some(self.1), ..self.0.launch() }
    }
}

pub struct ModelSystem<'m> {
    /// By fidelity, or the full one alone.
    simulators: Vec<Simulator<'m>>,
    goal: Goal,
    is_probability: bool,
}

impl<'m> ModelSystem<'m> {
    /// Under the task's scheduler.
    pub fn new(task: Task<'m>, quantity: &Quantity, goal: Goal) -> Result<Self> {
        let max_steps = monte_carlo::max_steps(task, quantity);
        let is_continuous = task.model.kind.is_continuous();
        let lower = Fidelity::all().filter(|&fidelity| fidelity != Fidelity::FULL);
        let measures = lower.filter_map(|fidelity| shortened(quantity, fidelity.share_of_bound(), is_continuous));
        let compile =
            |measure| Simulator::new(task.model, Job { choices: task.choices(), ..Job::new(vec![measure], max_steps) });
        let simulators = measures.chain([quantity.clone()]).map(compile).collect::<Result<_>>()?;
        Ok(Self { simulators, goal, is_probability: matches!(quantity, Quantity::Probability(_)) })
    }

    /// A path that was cut off counts against its start, which must not win by paths that never end.
    fn merit(&self, reading: &Reading) -> f64 {
        match self.goal {
            Goal::Max => reading.value,
            Goal::Min if reading.decided => -reading.value,
            Goal::Min if self.is_probability => -1.0,
            Goal::Min => f64::NEG_INFINITY,
        }
    }
}

impl<P: Candidate> System<P> for ModelSystem<'_> {
    fn has_fidelities(&self) -> bool {
        self.simulators.len() > 1
    }

    fn simulate(&self, batch: &Batch<P>, run: Run) -> Result<Sampled<Vec<Score>>> {
        let summarise = |paths: &Paths| {
            let merits: Vec<_> = paths.readings[0].iter().map(|reading| self.merit(reading)).collect();
            batch.summarise(paths.first, &merits)
        };
        let simulator = &self.simulators[batch.fidelity.0.min(self.simulators.len() - 1)];
        let launch = |path| batch.start_of(path).launch();
        simulator.fold(run, launch, summarise, batch.no_scores(), |scores, block| merge_block(scores, block))
    }
}

/// The quantity with a share of its time bound, if it has one that can be cut.
fn shortened(quantity: &Quantity, share: f64, is_continuous: bool) -> Option<Quantity> {
    let cut = |length: f64| if is_continuous { length * share } else { (length * share).ceil() };
    match quantity {
        Quantity::Probability(path) if path.as_simple_until().is_some() => {
            let formula = shortened_until(&path.formula, &cut)?;
            Some(Quantity::Probability(PathFormula { atoms: path.atoms.clone(), formula }))
        }
        Quantity::Cumulative(rewards, time) => Some(Quantity::Cumulative(Arc::clone(rewards), cut(*time))),
        _ => None,
    }
}

fn shortened_until(formula: &Formula, cut: &dyn Fn(f64) -> f64) -> Option<Formula> {
    let mut formula = formula.clone();
    match &mut formula {
        Formula::Not(inner) => *inner = Arc::new(shortened_until(inner, cut)?),
        Formula::Until { window: Window { low, high }, .. } if high.is_finite() && *low < *high => {
            *high = *low + cut(*high - *low);
        }
        _ => return None,
    }
    Some(formula)
}
