//! What PRISM's `-sim…` switches ask of a query, as our options.

use crate::cli::invalid;
use crate::{Method, Options, Outcome, Property, Result, Search};
use statrs::function::beta::beta_reg;
use statrs::function::erf::{erfc, erfc_inv};

const SAMPLES: u64 = 1000;
const ERROR: f64 = 0.01;
const INDIFFERENCE: f64 = 0.05;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// `ci` and `aci`.
    Interval,
    Hoeffding,
    Sprt,
}

impl Rule {
    pub fn parse(text: &str) -> Result<Self, String> {
        match text {
            "ci" | "aci" => Ok(Self::Interval),
            "apmc" => Ok(Self::Hoeffding),
            "sprt" => Ok(Self::Sprt),
            _ => Err("expected ci, aci, apmc or sprt".to_owned()),
        }
    }
}

#[derive(Default)]
pub struct Sampling {
    pub rule: Option<Rule>,
    pub samples: Option<u64>,
    /// One minus the confidence.
    pub error: Option<f64>,
    pub width: Option<f64>,
    pub approximation: Option<f64>,
    pub path_length: Option<u64>,
}

/// What tells apart queries that need different options. Those of one shape can share their paths.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    is_test: bool,
    is_probability: bool,
    is_bounded: bool,
    /// On an MDP, whether it asks for a minimum or a maximum.
    searches: Option<bool>,
}

impl Shape {
    pub fn of(property: &Property) -> Self {
        Self {
            is_test: property.is_test(),
            is_probability: property.is_probability(),
            is_bounded: property.is_bounded(),
            searches: property.model().kind().has_choices().then(|| property.optimises()),
        }
    }
}

/// How the queries of one shape are simulated.
pub struct Recipe {
    pub options: Options,
    /// Where the confidence is what is asked for: the half-width that it belongs to.
    width_for_confidence: Option<f64>,
    shape: Shape,
    rule: Rule,
}

impl Sampling {
    /// Of the samples, the confidence and the width, PRISM takes two and computes the third.
    pub fn recipe(&self, shape: Shape, seed: u64) -> Result<Recipe> {
        let rule = self.rule.unwrap_or(if shape.is_test { Rule::Sprt } else { Rule::Interval });
        let mut options = Options::default();
        options.method = Method::MonteCarlo;
        options.confidence = 1.0 - self.error.unwrap_or(ERROR);
        options.max_steps = self.path_length.filter(|_| !shape.is_bounded);
        options.search = if shape.searches == Some(false) { Search::Uniform } else { Search::Auto };
        options.seed = seed;
        let mut width_for_confidence = None;
        let width = if rule == Rule::Hoeffding { self.approximation } else { self.width };
        match (rule, width, self.samples) {
            (Rule::Sprt, ..) if !shape.is_test => {
                return Err(invalid("sprt needs a property with a bound, not =?"));
            }
            (Rule::Hoeffding, ..) if !shape.is_probability => {
                return Err(invalid("apmc is only for P properties"));
            }
            (Rule::Sprt, ..) => options.sprt = Some(width.unwrap_or(INDIFFERENCE)),
            (_, None, samples) => options.samples = Some(samples.unwrap_or(SAMPLES)),
            (_, Some(_), Some(_)) if self.error.is_some() => {
                return Err(invalid("the samples, the confidence and the width cannot all be given"));
            }
            (Rule::Interval, Some(width), None) => options.epsilon = Some(width),
            (Rule::Interval, Some(width), samples) => (options.samples, width_for_confidence) = (samples, Some(width)),
            (Rule::Hoeffding, Some(width), None) => {
                options.samples =
                    Some(((2.0 / self.error.unwrap_or(ERROR)).ln() / (2.0 * width * width)).ceil() as u64);
            }
            (Rule::Hoeffding, Some(width), Some(samples)) => {
                let error = 2.0 * (-2.0 * samples as f64 * width * width).exp();
                if error >= 1.0 {
                    return Err(invalid("so few samples give no confidence at this approximation"));
                }
                (options.samples, options.confidence) = (Some(samples), 1.0 - error.max(1e-15));
            }
        }
        Ok(Recipe { options, width_for_confidence, shape, rule })
    }
}

impl Recipe {
    /// The lines that say where the answer differs from PRISM's.
    pub fn remarks(&self) -> impl Iterator<Item = &'static str> {
        let interval = (self.rule == Rule::Interval).then_some(
            "Note: ci and aci give Refract's intervals, which are sound where the value is bounded, and not Student or normal ones.",
        );
        let choices = self.shape.searches.map(|searches| match searches {
            true => "Note: Refract searches schedulers for min and max, which PRISM's simulator ignores. The value is that of the best one found.",
            false => "Warning: For simulation, the MDP's choices are made uniformly at random.",
        });
        interval.into_iter().chain(choices)
    }

    /// Refuses what PRISM refuses, and finds the confidence if that was asked for.
    pub fn finish(&self, mut outcome: Outcome) -> Result<Outcome> {
        if outcome.undecided > 0 {
            let error =
                invalid(format!("{} paths were still undecided at the limit on their length", outcome.undecided));
            return Err(error.advising("raise it with -simpathlen"));
        }
        let asked = self.width_for_confidence.zip(outcome.number()).zip(outcome.interval).zip(self.options.samples);
        if let Some((((width, value), (low, high)), samples)) = asked.filter(|(((_, value), _), _)| value.is_finite()) {
            let error = if self.shape.is_probability {
                clopper_pearson_error(value, samples as f64, width)
            } else {
                erfc(erfc_inv(1.0 - self.options.confidence) * width / (high - value).max(value - low))
            };
            outcome.confidence = Some((1.0 - error).max(0.0));
            outcome.interval = Some((value - width, value + width));
        }
        Ok(outcome)
    }
}

/// The least error probability at which the Clopper-Pearson interval lies within `width` of the share of hits.
fn clopper_pearson_error(share: f64, samples: f64, width: f64) -> f64 {
    let tail = |share: f64| {
        let hits = (share * samples).round();
        if share > width && hits > 0.0 { beta_reg(hits, samples - hits + 1.0, share - width) } else { 0.0 }
    };
    2.0 * tail(share).max(tail(1.0 - share))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_confidence_for_a_width_inverts_the_interval() {
        // No hit in 100 paths has probability 0.95^100 if the true value is 0.05.
        let error = super::clopper_pearson_error(0.0, 100.0, 0.05);
        assert!((error - 2.0 * 0.95f64.powi(100)).abs() < 1e-12, "{error}");
    }
}
