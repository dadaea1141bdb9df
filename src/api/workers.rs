//! The threads that answer queries, and the step from the user's options to what the methods need.

use std::sync::Arc;

use super::checkpoint::Finished;
use super::constants::{overriding, parse_bias};
use super::stack::on_large_stack;
use super::{Deliver, Model, Property};
use crate::error::{Error, Result, Source};
use crate::method::initial::{self, BlackBox, WorstStart};
use crate::method::validate::{Comparison, Validation};
use crate::method::{self, Guidance, Options, Outcome, SavedScheduler, schedulers};
use crate::model::build::Bindings;
use crate::property::{self, build::PropertyFile};
use crate::simulate::pool::Pool;
use crate::watch::{Limit, Watcher};

/// Threads to work on, and with a [`Cluster`](crate::Cluster) those of other processes too. They serve one call at a time.
pub struct Workers {
    pub(super) pool: Pool,
    /// The results that a checkpoint holds.
    pub(super) finished: Arc<Finished>,
}

impl Workers {
    /// Starts this many threads, or one for each core.
    ///
    /// # Errors
    ///
    /// If they cannot be started.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        Ok(Self { pool: Pool::new(threads)?, finished: Arc::default() })
    }

    /// Whether the watcher has interrupted, with one answer for all the processes of a cluster.
    pub fn interrupted(&self, watcher: &dyn Watcher) -> bool {
        self.pool.reached(Limit::new(watcher, None))
    }

    /// Answers queries on one model, which share their paths and their state space where they can.
    ///
    /// `deliver` gets each result with the position of its query, as soon as it is done, and must not use these workers.
    /// After an interrupt, the queries that were not begun get none.
    pub fn check(&self, properties: &[Property], options: &Options, watcher: &dyn Watcher, deliver: Deliver<Outcome>) {
        solve(properties, options, deliver, |model, queries, guidance, deliver| {
            method::answer(model.ir(), queries, options, guidance, &self.pool, watcher, &mut |position, result| {
                deliver(position, result.map(|outcome| outcome.published(Some(model))));
            });
        });
    }

    /// As [`check`](Self::check), both by simulation, with `repeat` seeds in turn, and exactly.
    ///
    /// `1 - options.confidence` is the chance that any of the queries disagrees by bad luck.
    pub fn validate(
        &self,
        properties: &[Property],
        options: &Options,
        repeat: u64,
        watcher: &dyn Watcher,
        deliver: Deliver<Comparison>,
    ) {
        self.validate_among(properties.len(), properties, options, repeat, watcher, deliver);
    }

    /// The chance of a disagreement by bad luck is shared among this many comparisons.
    pub(super) fn validate_among(
        &self,
        comparisons: usize,
        properties: &[Property],
        options: &Options,
        repeat: u64,
        watcher: &dyn Watcher,
        deliver: Deliver<Comparison>,
    ) {
        solve(properties, options, deliver, |model, queries, guidance, deliver| {
            let validation =
                Validation { model: model.ir(), options, guidance, pool: &self.pool, watcher, comparisons, repeat };
            validation
                .run(queries, &mut |position, result| deliver(position, result.map(|found| found.published(model))));
        });
    }
}

/// Resolves the options against the model of the queries, and has `answer` deliver their results.
fn solve<T>(
    properties: &[Property],
    options: &Options,
    deliver: Deliver<T>,
    answer: impl FnOnce(&Model, &[property::Property], &Guidance, Deliver<T>) + Send,
) {
    let Some(Property { model, declarations, bindings, .. }) = properties.first() else { return };
    let begun = on_large_stack(|| {
        properties.iter().try_for_each(|property| model.check_owns(&property.model, "query"))?;
        let guidance = resolve(options, model, declarations, bindings)?;
        let queries: Vec<_> = properties.iter().map(|property| property.query.clone()).collect();
        answer(model, &queries, &guidance, deliver);
        Ok(())
    });
    if let Err(error) = begun {
        (0..properties.len()).for_each(|position| deliver(position, Err(error.clone())));
    }
}

fn resolve(options: &Options, model: &Model, declarations: &PropertyFile, bindings: &Bindings) -> Result<Guidance> {
    options.check_ranges()?;
    let file = &model.file().parsed;
    let bias = parse_bias(&options.bias, file)?;
    let score = |text| declarations.expression(Source::new("<score>", text), model.ir(), bindings);
    let scheduler = |saved: &SavedScheduler| schedulers::load(saved.as_bytes(), model.ir()).map(Arc::new);
    Ok(Guidance {
        biased_model: (!bias.is_empty()).then(|| file.build(&overriding(&bias, &model.0.bindings))).transpose()?,
        score: options.score.as_ref().map(score).transpose()?,
        scheduler: options.scheduler.as_ref().map(scheduler).transpose()?,
    })
}

impl Outcome {
    /// Fills in what only the library's users read.
    pub(super) fn published(mut self, model: Option<&Model>) -> Self {
        self.for_each_part(&mut |part| {
            part.warnings = part.doubts().map(|doubt| doubt.worded().text.to_string()).collect();
            if let Some((scheduler, model)) = part.scheduler.take().zip(model) {
                part.saved_scheduler = Some(SavedScheduler::from_bytes(schedulers::save(&scheduler, model.ir())));
            }
        });
        self
    }
}

impl Comparison {
    pub(super) fn published(self, model: &Model) -> Self {
        Self { estimate: self.estimate.published(Some(model)), exact: self.exact.published(Some(model)), ..self }
    }
}

/// Searches for the initial state from which a system is most likely to be unsafe within `steps` steps, on about
/// `search_paths` paths, and then estimates that probability afresh.
///
/// Of the options it reads `epsilon`, `relative`, `confidence`, `samples`, `time_limit`, `seed` and `threads`; and
/// [`Search::Sample`] races uniformly drawn states in place of optimistic optimisation. Pass `&()` to watch nothing.
///
/// ```
/// use std::ops::RangeInclusive;
/// use refract_smc::{BlackBox, Options, Random, worst_start};
///
/// /// A random walk that must stay below 5.
/// struct Walk;
///
/// impl BlackBox for Walk {
///     fn initial_box(&self) -> Vec<RangeInclusive<f64>> {
///         vec![0.0..=4.0]
///     }
///
///     fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool {
///         let mut position = start[0];
///         (0..steps).any(|_| {
///             position += random.uniform() - 0.5;
///             position >= 5.0
///         })
///     }
/// }
///
/// let worst = worst_start(&Walk, 20, 10_000, &Options::default(), &())?;
/// assert!(worst.start[0] > 3.9);
/// # Ok::<(), refract_smc::Error>(())
/// ```
///
/// # Errors
///
/// If a range of the box is empty or not finite, an option is out of range, or the threads cannot be started.
pub fn worst_start(
    system: &dyn BlackBox,
    steps: u64,
    search_paths: u64,
    options: &Options,
    watcher: &dyn Watcher,
) -> Result<WorstStart, Error> {
    options.check_ranges()?;
    let found = initial::worst_start(system, steps, search_paths, options, watcher)?;
    Ok(WorstStart { outcome: found.outcome.published(None), ..found })
}
