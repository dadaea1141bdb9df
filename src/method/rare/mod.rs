//! Probabilities too small for plain simulation.
//!
//! Each method first tunes itself, and then freezes into an `Estimator` whose samples are independent and unbiased. One
//! stopping rule and one set of checks serve them all.

mod aim;
mod auto;
mod conclusion;
mod cross_entropy;
mod evidence;
mod look;
mod sampling;
mod score;
mod splitting;
mod study;
mod ways;
mod weights;

pub use self::auto::COMMON;
use self::evidence::Unit;
use self::look::Look;
use self::sampling::Sampling;
use self::study::{Estimator, Study};
use super::bias::given_bias;
use super::remark::Rare;
use super::{Method, Outcome, Task};
use crate::error::{Error, Phrase, Result, Setting, phrase};
use crate::property::{PathFormula, Threshold};
use crate::simulate::Job;

/// Estimates a probability by the rare-event method that the options name. Under `Method::Auto` it first
/// looks whether hits are too few, and leaves the work to plain Monte Carlo if they are not.
pub fn estimate(task: Task, path: &PathFormula, threshold: Option<Threshold>) -> Result<Outcome> {
    let method = method_asked(task, path)?;
    let study = Study::new(task, path, threshold)?;
    let look = Look::take(&study)?;
    let mut outcome = match method {
        Method::Auto => auto::estimate(&study, &look)?,
        named => match prepare(&study, &look, named, TUNING_STEPS)? {
            Some(estimator) => conclusion::estimate(&study, &look, &*estimator, None, None)?.outcome,
            None => conclusion::plain_bound(&study, &look, Rare::MethodFoundNoPath)?,
        },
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
        Method::Guided => Err(Error::unsupported("the guided method is not available")),
        Method::Auto if has_bias => Ok(Method::ImportanceSampling),
        Method::Auto if has_score => Ok(Method::Splitting),
        method => Ok(method),
    }
}

/// Steps that a method named by the user may spend on tuning itself, and on checking a given bias.
const TUNING_STEPS: f64 = 1e9;
const SECOND_OPINION_STEPS: f64 = 1e7;

/// `None` if the method finds no way to the event within these steps.
fn prepare<'a>(study: &Study<'a>, look: &Look, method: Method, steps: f64) -> Result<Option<Box<dyn Estimator + 'a>>> {
    fn boxed<'a>(estimator: Option<impl Estimator + 'a>) -> Option<Box<dyn Estimator + 'a>> {
        Some(Box::new(estimator?))
    }
    let learn = |study: &Study<'a>, steps| cross_entropy::learn(study, look, steps).map(boxed);
    match method {
        Method::CrossEntropy => ways::tune_each(study, steps, &learn),
        Method::Splitting => ways::tune_each(study, steps, &|study, steps| splitting::plan(study, steps).map(boxed)),
        _ => {
            let job = Job { bias: given_bias(study.task, &study.path)?, ..study.job() };
            let mut sampling = Sampling::new(study.task.model, method, job)?;
            // The weights of a poor bias can look fine, so one that is learned from it gives a second opinion.
            let steps = SECOND_OPINION_STEPS / study.price(Unit::Path);
            if let Some(learned) = ways::tune_each(study, steps, &learn)? {
                sampling.witness = Some(study.pilot(&*learned, steps)?.weights());
            }
            Ok(boxed(Some(sampling)))
        }
    }
}
