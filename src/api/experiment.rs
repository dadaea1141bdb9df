//! Queries on a model, for every combination of constants.

use super::checkpoint::Storable;
use super::constants::{Given, Grid, overriding, parse_bias};
use super::stack::on_large_stack;
use super::{Model, ModelFile, Property, PropertyFile, Workers};
use crate::error::{Error, Result, Setting};
use crate::method::validate::Comparison;
use crate::method::{Options, Outcome};
use crate::model::build::Constants;
use crate::report::error::printable;
use crate::report::{Layout, Question};
use crate::watch::Watcher;

const MOST_RESULTS: usize = 100_000;

/// Queries on a model, for every combination of the values of their constants.
///
/// The model is built once for each combination of its own constants, and all the queries on it share their paths.
#[derive(Clone)]
pub struct Experiment {
    pub(super) model: ModelFile,
    pub(super) properties: PropertyFile,
    pub(super) picks: Vec<String>,
    pub(super) constants: Constants,
    given: Given,
    model_grid: Grid,
    /// The position of each selected property, and the values of its own constants.
    selected: Vec<(usize, Grid)>,
}

/// The queries on one built model.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Batch<'a> {
    /// The model.
    pub model: &'a Model,
    /// The queries that are valid for it.
    pub properties: &'a [Property<'static>],
    /// One for each of them.
    pub questions: &'a [&'a Question],
}

/// Takes a result, with the position of its query.
pub type Deliver<'a, T> = &'a mut (dyn FnMut(usize, Result<T>) + Send);

impl Experiment {
    /// For the queries that `picks` names, or numbers from 1, and those [added as text](PropertyFile::add_text). If there are
    /// none of either, it is for all.
    ///
    /// A constant that the queries use needs no declaration if it is given a value here.
    ///
    /// # Errors
    ///
    /// If a pick or a constant is unknown, a value has the wrong type, or there would be more than 100,000 results.
    pub fn new(model: &ModelFile, properties: &PropertyFile, picks: &[String], constants: &Constants) -> Result<Self> {
        let (experiment, unknown) = Self::ignoring_unknown_constants(model, properties, picks, constants)?;
        Error::all(unknown).map(|()| experiment)
    }

    /// As [`new`](Self::new), but the errors for unknown constants are returned beside the experiment.
    ///
    /// # Errors
    ///
    /// All the others of `new`.
    pub fn ignoring_unknown_constants(
        model: &ModelFile,
        properties: &PropertyFile,
        picks: &[String],
        constants: &Constants,
    ) -> Result<(Self, Vec<Error>)> {
        let (positions, mut properties) = (properties.select(picks)?, properties.clone());
        let declarations = std::sync::Arc::make_mut(&mut properties.parsed);
        let mut given = on_large_stack(|| Given::new(constants, &model.parsed, declarations))?;
        let unknown = std::mem::take(&mut given.unknown);
        let grid = |&position: &usize| (position, given.grid(&properties.parsed.constants_used(position)));
        let (selected, model_grid) = (positions.iter().map(grid).collect(), given.grid(&model.parsed.open_constants()));
        let (model, picks, constants) = (model.clone(), picks.to_vec(), constants.clone());
        let experiment = Self { model, properties, picks, constants, given, model_grid, selected };
        if experiment.len().max(experiment.model_grid.size()) > MOST_RESULTS {
            let error = Error::too_large(format!("these ranges ask for more than the limit of {MOST_RESULTS} results"));
            return Err(error.with_help("take larger steps, as in T=0:10:1000"));
        }
        Ok((experiment, unknown))
    }

    /// The number of results.
    pub fn len(&self) -> usize {
        let each_model = self.selected.iter().fold(0usize, |sum, (_, grid)| sum.saturating_add(grid.size()));
        each_model.saturating_mul(self.model_grid.size())
    }

    /// Whether it has no query.
    pub fn is_empty(&self) -> bool {
        self.selected.is_empty()
    }

    /// The queries, with declarations for the constants that they used without one.
    pub fn properties(&self) -> &PropertyFile {
        &self.properties
    }

    /// The model, where every constant has one value. It keeps the values of the queries' constants too.
    ///
    /// # Errors
    ///
    /// If a constant has several values, or the model is not valid.
    pub fn only_model(&self) -> Result<Model> {
        self.model.build_with(self.given.single()?)
    }

    /// The queries and the values of the constants, for a [report](crate::report).
    pub fn layout(&self) -> Layout {
        let mut constants = self.model_grid.0.clone();
        for constant in self.selected.iter().flat_map(|(_, grid)| &grid.0) {
            if constants.iter().all(|(name, _)| *name != constant.0) {
                constants.push(constant.clone());
            }
        }
        let queries = self.selected.iter().map(|(position, _)| self.question(*position)).collect();
        Layout { constants, queries, spelling: Setting::in_library }
    }

    fn question(&self, position: usize) -> Question {
        let entry = &self.properties.parsed.entries()[position];
        Question {
            position,
            name: entry.name.clone(),
            text: printable(&entry.text),
            constants: Vec::new(),
            quantity: "value",
        }
    }

    /// Finds out before the work what is wrong with these options for every value of the constants.
    ///
    /// # Errors
    ///
    /// If an option is out of range, or the bias does not fit the model.
    pub fn check_options(&self, options: &Options) -> Result<()> {
        options.check_ranges()?;
        parse_bias(&options.bias, &self.model.parsed).map(drop)
    }

    /// Answers every query, and returns the results in order. One that fails does not stop the others.
    ///
    /// # Errors
    ///
    /// If the options are not valid, or no threads can be started.
    pub fn results(&self, options: &Options) -> Result<Vec<(Question, Result<Outcome>)>> {
        let mut results = Vec::new();
        self.check(options, &Workers::new(options.threads)?, &(), |question, result, _| {
            results.push((question.clone(), result))
        })?;
        Ok(results)
    }

    /// Answers every query. `report` gets the results in order, each as soon as those before it are there, and with its
    /// model unless that could not be built.
    ///
    /// # Errors
    ///
    /// If the options are not valid, or no thread can be started.
    pub fn check(
        &self,
        options: &Options,
        workers: &Workers,
        watcher: &dyn Watcher,
        report: impl FnMut(&Question, Result<Outcome>, Option<&Model>) + Send,
    ) -> Result<()> {
        self.check_options(options)?;
        self.run_stored(
            workers,
            watcher,
            |batch, deliver| workers.check(batch.properties, options, watcher, deliver),
            report,
        )
    }

    /// As [`check`](Self::check), both by simulation, with `repeat` seeds in turn, and exactly. `1 - options.confidence` is the
    /// chance that any result of the whole experiment disagrees by bad luck.
    ///
    /// # Errors
    ///
    /// As for `check`.
    pub fn validate(
        &self,
        options: &Options,
        repeat: u64,
        workers: &Workers,
        watcher: &dyn Watcher,
        report: impl FnMut(&Question, Result<Comparison>, Option<&Model>) + Send,
    ) -> Result<()> {
        self.check_options(options)?;
        let solve = |batch: Batch, deliver: Deliver<Comparison>| {
            workers.validate_among(self.len(), batch.properties, options, repeat, watcher, deliver);
        };
        self.run_stored(workers, watcher, solve, report)
    }

    /// As `run`, with the finished results that the workers' checkpoint holds.
    fn run_stored<T: Storable>(
        &self,
        workers: &Workers,
        watcher: &dyn Watcher,
        solve: impl Fn(Batch, Deliver<T>) + Sync,
        report: impl FnMut(&Question, Result<T>, Option<&Model>) + Send,
    ) -> Result<()> {
        self.run(workers, watcher, |batch, deliver| workers.finished.solve(batch, watcher, deliver, &solve), report)
    }

    /// As [`check`](Self::check), with a function of your own that answers all the queries on each model, for instance with
    /// other options for some of them.
    ///
    /// # Errors
    ///
    /// If no thread can be started.
    pub fn run<T: Send>(
        &self,
        workers: &Workers,
        watcher: &dyn Watcher,
        mut solve: impl FnMut(Batch, Deliver<T>) + Send,
        mut report: impl FnMut(&Question, Result<T>, Option<&Model>) + Send,
    ) -> Result<()> {
        on_large_stack(|| {
            for point in self.model_grid.points().take_while(|_| !workers.interrupted(watcher)) {
                let ask =
                    |position, own| Question { constants: [point.clone(), own].concat(), ..self.question(position) };
                let questions =
                    self.selected.iter().flat_map(|(position, grid)| grid.points().map(|own| ask(*position, own)));
                match self.model.build_with(overriding(&point, &self.given.fixed())) {
                    Ok(model) => self.run_batch(&model, questions.collect(), &mut solve, &mut report),
                    Err(error) => questions.for_each(|question| report(&question, Err(error.clone()), None)),
                }
            }
            Ok(())
        })
    }

    fn run_batch<T: Send>(
        &self,
        model: &Model,
        mut questions: Vec<Question>,
        solve: impl FnOnce(Batch, Deliver<T>),
        mut report: impl FnMut(&Question, Result<T>, Option<&Model>) + Send,
    ) {
        let (mut properties, mut places, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
        for (place, question) in questions.iter_mut().enumerate() {
            let built = self.properties.property(question.position, model, &question.constants);
            question.quantity = built.as_ref().map_or(question.quantity, |property| property.query.query.noun());
            waiting.push(built.as_ref().err().cloned().map(Err));
            places.extend(built.is_ok().then_some(place));
            properties.extend(built);
        }
        let mut next = 0;
        let mut release = |waiting: &mut [Option<Result<T>>]| {
            while let Some(result) = waiting.get_mut(next).and_then(Option::take) {
                report(&questions[next], result, Some(model));
                next += 1;
            }
        };
        release(&mut waiting);
        let asked: Vec<_> = places.iter().map(|&place| &questions[place]).collect();
        solve(Batch { model, properties: &properties, questions: &asked }, &mut |index, result| {
            waiting[places[index]] = Some(result);
            release(&mut waiting);
        });
        // An interrupt leaves gaps.
        for (question, result) in questions.iter().zip(waiting) {
            result.into_iter().for_each(|result| report(question, result, Some(model)));
        }
    }
}

impl std::fmt::Debug for Experiment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Experiment").field("results", &self.len()).finish_non_exhaustive()
    }
}
