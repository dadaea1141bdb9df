//! Tells the computation that a checkpoint belongs to from all others.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::api::Experiment;
use crate::api::files::digest;
use crate::method::Options;
use crate::model::OutOfRange;

/// All but the seed are digests, which every later release must compute alike.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Header {
    model: u64,
    queries: u64,
    constants: u64,
    options: u64,
    pub seed: u64,
}

impl Header {
    /// Leaves out what no result depends on: the threads, the format, and the names of files.
    pub fn of(experiment: &Experiment, repeat: Option<u64>, options: &Options) -> Self {
        let of = |parts: Value| digest(parts.to_string().as_bytes());
        let Experiment { model, properties, picks, constants, .. } = experiment;
        let scheduler = options.scheduler.as_ref().map(|scheduler| digest(scheduler.as_bytes()));
        // An option that a later release adds changes no digest until it is used.
        let defaults = settings(&Options::default());
        let changed: Vec<_> = settings(options).into_iter().filter(|setting| !defaults.contains(setting)).collect();
        Self {
            model: of(match model.identity {
                (text, None, OutOfRange::Error) => json!(text),
                (text, kind, out_of_range) => json!([text, kind.map(|kind| format!("{kind:?}")), out_of_range]),
            }),
            queries: of(json!([properties.digest, properties.texts, picks])),
            constants: of(json!(constants.lists)),
            options: of(json!([changed, repeat, options.bias.lists, options.score, scheduler])),
            seed: options.seed,
        }
    }

    pub fn difference_from(&self, wanted: &Self) -> Option<String> {
        let differences = [
            (self.model != wanted.model, "for another model".to_owned()),
            (self.queries != wanted.queries, "for other queries".to_owned()),
            (self.constants != wanted.constants, "for other constants".to_owned()),
            (self.options != wanted.options, "with other options".to_owned()),
            (self.seed != wanted.seed, format!("with another seed, {}", self.seed)),
        ];
        differences.into_iter().find(|(differs, _)| *differs).map(|(_, how)| format!("it was written {how}"))
    }
}

fn settings(options: &Options) -> Vec<(&'static str, Value)> {
    // With every field named, a new one cannot be forgotten.
    let Options {
        method,
        epsilon,
        relative,
        confidence,
        samples,
        time_limit,
        max_steps,
        max_states,
        search,
        seed: _,
        threads: _,
        sprt,
        history_schedulers,
        budget,
        memory,
        levels,
        profile,
        // `Header::of` has these three.
        bias: _,
        score: _,
        scheduler: _,
        // Left out so that checkpoints of format 1, which do not know it, still match.
        needs_scheduler: _,
        simulates_only: _,
    } = options;
    vec![
        ("method", json!(method)),
        ("epsilon", json!(epsilon)),
        ("relative", json!(relative)),
        ("confidence", json!(confidence)),
        ("samples", json!(samples)),
        ("time-limit", json!(time_limit.map(|time| time.as_secs_f64()))),
        ("max-steps", json!(max_steps)),
        ("max-states", json!(max_states)),
        ("search", json!(format!("{search:?}"))),
        ("sprt", json!(sprt)),
        ("history", json!(history_schedulers)),
        ("budget", json!(budget)),
        ("memory", json!(memory)),
        ("levels", json!(levels)),
        ("profile", json!(profile)),
    ]
}
