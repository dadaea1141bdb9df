//! Probabilities too small for plain simulation.
//!
//! Each method first tunes itself, and then freezes into an `Estimator` whose samples are independent and unbiased. One
//! stopping rule and one set of checks serve them all. The guided method also checks the others, which follow only the routes
//! that they have found.

mod aim;
mod auto;
mod conclusion;
mod cross_entropy;
mod evidence;
mod guided;
mod look;
mod sampling;
mod score;
mod splitting;
mod study;
mod weights;

pub use self::auto::COMMON;
use self::conclusion::Witness;
use self::guided::Guided;
use self::look::Look;
use self::sampling::Sampling;
use self::study::{Estimator, Study};
use super::bias::given_bias;
use super::remark::Rare;
use super::{Method, Outcome, Task};
use crate::error::{Error, Phrase, Result, Setting, phrase};
use crate::property::{PathFormula, Threshold};
use crate::simulate::Job;

/// The steps that a method may spend on tuning itself, and those of the guided method when it may only be checking another.
const TUNING_STEPS: f64 = 1e9;
const EXPLORATION_STEPS: f64 = 1e8;

/// Estimates a probability by the rare-event method that the options name. Under `Method::Auto` it first
/// looks whether hits are too few, and leaves the work to plain Monte Carlo if they are not.
pub fn estimate(task: Task, path: &PathFormula, threshold: Option<Threshold>) -> Result<Outcome> {
    let method = method_asked(task, path)?;
    let study = Study::new(task, path, threshold)?;
    let look = Look::take(&study)?;
    let mut outcome = match method {
        Method::Auto => auto::estimate(&study, &look)?,
        named => estimate_by(&study, &look, named)?,
    };
    outcome.add_effort(study.spent());
    Ok(outcome)
}

/// A bias or a score names its method. Refuses what the method would ignore.
pub fn method_asked(task: Task, path: &PathFormula) -> Result<Method> {
    let has_bias = given_bias(task, path)?.is_some();
    let has_levels = !task.options.levels.is_empty();
    let has_score = task.guidance.score.is_some() || has_levels;
    let refuse = |cause: Phrase, help: Phrase| Err(Error::invalid(cause).with_help(help));
    let method = |name| Setting::Method.to(name);
    match task.options.method {
        _ if has_levels && task.guidance.score.is_none() => refuse(
            phrase!(Setting::Levels, " needs ", Setting::Score),
            phrase!("levels are values of the score; leave both out to have them derived"),
        ),
        Method::ImportanceSampling if !has_bias => refuse(
            phrase!("importance sampling needs ", Setting::Bias.to("NAME=VALUE")),
            phrase!(method("cross-entropy"), " learns a bias by itself"),
        ),
        Method::Splitting if has_bias => {
            refuse(phrase!("splitting takes no ", Setting::Bias), phrase!("use ", method("importance-sampling")))
        }
        Method::Auto | Method::ImportanceSampling if has_bias && has_score => refuse(
            phrase!(Setting::Bias, " and ", Setting::Score, " belong to different methods"),
            phrase!("leave one of them out"),
        ),
        Method::CrossEntropy if has_levels => {
            refuse(phrase!("cross-entropy takes no ", Setting::Levels), phrase!("use ", method("splitting")))
        }
        Method::Guided if has_bias || has_score => refuse(
            phrase!("the guided method takes no ", if has_bias { Setting::Bias } else { Setting::Score }),
            phrase!("it learns its own guide"),
        ),
        Method::Auto if has_bias => Ok(Method::ImportanceSampling),
        Method::Auto if has_score => Ok(Method::Splitting),
        method => Ok(method),
    }
}

fn estimate_by(study: &Study, look: &Look, method: Method) -> Result<Outcome> {
    let Some(estimator) = prepare(study, look, method, TUNING_STEPS)? else {
        return conclusion::plain_bound(study, look, Rare::MethodFoundNoPath);
    };
    let mut witness = None;
    if method != Method::Guided {
        let pilot = study.pilot(&*estimator, EXPLORATION_STEPS / 10.0)?.weights();
        let guided = Guided::explore(study, look, EXPLORATION_STEPS)?;
        let weights = guided.map(|mut guided| guided.examine(study, &pilot)).transpose()?.unwrap_or_default();
        witness = Some(Witness { method: Method::Guided, weights });
    }
    Ok(conclusion::estimate(study, look, &*estimator, witness.as_slice(), f64::INFINITY)?.outcome)
}

/// Tunes a method; `None` if it finds no path to the event within these steps.
fn prepare<'a>(study: &Study<'a>, look: &Look, method: Method, steps: f64) -> Result<Option<Box<dyn Estimator + 'a>>> {
    fn boxed<'a>(estimator: Option<impl Estimator + 'a>) -> Option<Box<dyn Estimator + 'a>> {
        Some(Box::new(estimator?))
    }
    Ok(match method {
        Method::CrossEntropy => boxed(cross_entropy::learn(study, look, steps)?),
        Method::Splitting => boxed(splitting::tune(study, steps)?),
        Method::Guided => {
            let mut guided = Guided::new(study, look)?;
            guided.train(study, steps)?;
            boxed(Some(guided).filter(Guided::has_hit))
        }
        _ => {
            let job = Job { bias: given_bias(study.task, &study.path)?, ..study.job() };
            boxed(Some(Sampling::new(study.task.model, method, job)?))
        }
    })
}
