//! Queries on a model, for every combination of constants.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::args::{Check, flag};
use super::constants::{Constants, Grid, parse_bias};
use super::session::Session;
use crate::error::{Error, Result, Source};
use crate::method::{Guidance, schedulers};
use crate::model::Model;
use crate::model::build::{Bindings, ModelFile};
use crate::property::Property;
use crate::property::build::PropertyFile;
use crate::report::error::printable;
use crate::report::{Layout, Question};
use crate::simulate::pool::Pool;

const MOST_RESULTS: usize = 100_000;

/// A model and its properties, parsed.
pub struct Files {
    pub model: ModelFile,
    pub properties: PropertyFile,
    /// The positions of the properties that were given as text. Those of the file come before them.
    pub inline: Range<usize>,
}

impl Files {
    /// Reports the errors of all the texts together.
    pub fn load(session: &Session, model: &Path, file: Option<&Path>, texts: &[String]) -> Result<Self> {
        let model = session.read_source(model).and_then(ModelFile::parse);
        let mut properties = PropertyFile::default();
        let mut errors: Vec<_> = model.as_ref().err().cloned().into_iter().collect();
        errors.extend(file.and_then(|path| session.read_source(path).and_then(|text| properties.add(text)).err()));
        let first_inline = properties.entries().len();
        errors.extend(texts.iter().filter_map(|text| properties.add(Source::new("<property>", text)).err()));
        Error::all(errors)?;
        Ok(Self { model: model?, inline: first_inline..properties.entries().len(), properties })
    }

    /// The positions of the properties that are picked by name or number, and of those given as text. If there are none of
    /// either, all.
    pub fn select(&self, picks: &[String]) -> Result<Vec<usize>> {
        let mut positions = picks.iter().map(|pick| self.find(pick.trim())).collect::<Result<Vec<_>>>()?;
        if positions.is_empty() {
            positions.extend(if self.inline.is_empty() { 0..self.inline.start } else { self.inline.clone() });
        } else if self.inline.start > 0 {
            positions.extend(self.inline.clone());
        }
        let mut seen = std::collections::HashSet::new();
        positions.retain(|position| seen.insert(*position));
        Ok(positions)
    }

    /// The position of the property with this name, or this number from 1.
    pub fn find(&self, pick: &str) -> Result<usize> {
        let entries = self.properties.entries();
        let named = entries.iter().position(|entry| entry.name.as_deref() == Some(pick.trim_matches('"')));
        let numbered = || pick.parse::<usize>().ok()?.checked_sub(1).filter(|&position| position < entries.len());
        named.or_else(numbered).ok_or_else(|| {
            let names: Vec<_> = entries.iter().filter_map(|entry| entry.name.as_deref()).collect();
            let names = if names.is_empty() { String::new() } else { format!("; the names are {}", names.join(", ")) };
            let help = format!("positions run from 1 to {}{names}", entries.len());
            Error::invalid(format!("there is no property {pick}")).with_help(help)
        })
    }
}

/// The options that are resolved against each built model.
#[derive(Default)]
struct Advice {
    bias: Bindings,
    score: Option<Arc<Source>>,
    scheduler: Option<Vec<u8>>,
}

pub struct Experiment {
    pub files: Files,
    model_grid: Grid,
    /// The position of each selected property, and the values of its own constants.
    selected: Vec<(usize, Grid)>,
    fixed: Bindings,
    advice: Advice,
}

/// The queries on one built model.
pub struct Batch<'a> {
    pub model: &'a Model,
    pub properties: &'a [Property],
    /// One for each property.
    pub questions: &'a [&'a Question],
    pub guidance: &'a Guidance,
    pub pool: &'a Pool,
    /// The number of results in all batches together.
    pub all_results: usize,
}

/// Takes the result for a position in a batch.
pub type Deliver<'a, T> = &'a mut dyn FnMut(usize, Result<T>);

impl Experiment {
    pub fn new(files: Files, positions: &[usize], constants: &Constants) -> Result<Self> {
        let grid = |&position: &usize| (position, constants.grid(&files.properties.constants_used(position)));
        let selected = positions.iter().map(grid).collect();
        let model_grid = constants.grid(&files.model.open_constants());
        let experiment = Self { files, model_grid, selected, fixed: constants.fixed(), advice: Advice::default() };
        if experiment.size().max(experiment.model_grid.size()) > MOST_RESULTS {
            let error = Error::invalid(format!("these ranges ask for more than the limit of {MOST_RESULTS} results"));
            return Err(error.with_help("take larger steps, as in T=0:10:1000"));
        }
        Ok(experiment)
    }

    /// What the arguments of `check` or `validate` ask for.
    pub fn load(session: &Session, arguments: &Check) -> Result<Self> {
        let files = Files::load(session, &arguments.model.path, arguments.properties.as_deref(), &arguments.property)?;
        let positions = files.select(&arguments.select)?;
        if positions.is_empty() {
            return Err(Error::invalid("there is no query to answer").with_help("give one, as in -p 'P=? [ F x=1 ]'"));
        }
        let constants = Constants::parse(&arguments.model.constants, &files.model, &files.properties)?;
        Error::all(constants.unknown.clone())?;
        let advice = Advice {
            bias: parse_bias(&arguments.bias, &files.model)?,
            score: arguments.score.as_ref().map(|text| Source::new("<score>", text)),
            scheduler: arguments.scheduler.as_ref().map(|path| session.read_data(path)).transpose()?,
        };
        Ok(Self { advice, ..Self::new(files, &positions, &constants)? })
    }

    /// The number of results.
    pub fn size(&self) -> usize {
        let each_model = self.selected.iter().fold(0usize, |sum, (_, grid)| sum.saturating_add(grid.size()));
        each_model.saturating_mul(self.model_grid.size())
    }

    pub fn layout(&self) -> Layout {
        let mut constants = self.model_grid.0.clone();
        for constant in self.selected.iter().flat_map(|(_, grid)| &grid.0) {
            if constants.iter().all(|(name, _)| *name != constant.0) {
                constants.push(constant.clone());
            }
        }
        Layout {
            spelling: flag,
            constants,
            queries: self.selected.iter().map(|(position, _)| self.question(*position)).collect(),
        }
    }

    fn question(&self, position: usize) -> Question {
        let entry = &self.files.properties.entries()[position];
        Question {
            position,
            name: entry.name.clone(),
            text: printable(&entry.text),
            constants: Vec::new(),
            quantity: "value",
        }
    }

    /// Builds each model in turn and has `solve` answer all its queries at once, so that they can share paths. `report`
    /// gets the results in order, each as soon as those before it are there.
    pub fn run<T>(
        &self,
        session: &Session,
        pool: &Pool,
        mut solve: impl FnMut(Batch, Deliver<T>),
        mut report: impl FnMut(&Question, Result<T>, Option<&Model>),
    ) {
        for point in self.model_grid.points().take_while(|_| !session.stopped(pool)) {
            let ask = |position, own| Question { constants: [point.clone(), own].concat(), ..self.question(position) };
            let mut questions: Vec<_> = self
                .selected
                .iter()
                .flat_map(|(position, grid)| grid.points().map(|own| ask(*position, own)))
                .collect();
            let (model, guidance) = match self.build(&point) {
                Ok(built) => built,
                Err(error) => {
                    questions.iter().for_each(|question| report(question, Err(error.clone()), None));
                    continue;
                }
            };
            let (mut properties, mut places, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
            for (place, question) in questions.iter_mut().enumerate() {
                let built = self.files.properties.build(question.position, &model, &question.constants);
                question.quantity = built.as_ref().map_or(question.quantity, |property| property.query.noun());
                waiting.push(built.as_ref().err().cloned().map(Err));
                places.extend(built.is_ok().then_some(place));
                properties.extend(built);
            }
            let mut next = 0;
            let mut release = |waiting: &mut [Option<Result<T>>]| {
                while let Some(result) = waiting.get_mut(next).and_then(Option::take) {
                    report(&questions[next], result, Some(&model));
                    next += 1;
                }
            };
            release(&mut waiting);
            let asked: Vec<_> = places.iter().map(|&place| &questions[place]).collect();
            let batch = Batch {
                model: &model,
                properties: &properties,
                questions: &asked,
                guidance: &guidance,
                pool,
                all_results: self.size(),
            };
            solve(batch, &mut |index, result| {
                waiting[places[index]] = Some(result.map_err(|error| error.or_at(&properties[index].origin)));
                release(&mut waiting);
            });
            // An interrupt leaves gaps.
            for (question, result) in questions.iter().zip(waiting) {
                result.into_iter().for_each(|result| report(question, result, Some(&model)));
            }
        }
    }

    fn build(&self, point: &Bindings) -> Result<(Model, Guidance)> {
        let Advice { bias, score, scheduler } = &self.advice;
        let model = self.files.model.build(point)?;
        let overriding = |first: &Bindings, rest: &Bindings| -> Bindings {
            let kept = rest.iter().filter(|(name, _)| first.iter().all(|(other, _)| other != name));
            first.iter().chain(kept).cloned().collect()
        };
        let expression = |text| self.files.properties.expression(text, &model, &overriding(point, &self.fixed));
        let guidance = Guidance {
            biased_model: (!bias.is_empty()).then(|| self.files.model.build(&overriding(bias, point))).transpose()?,
            score: score.clone().map(expression).transpose()?,
            scheduler: scheduler.as_ref().map(|bytes| schedulers::load(bytes, &model).map(Arc::new)).transpose()?,
        };
        Ok((model, guidance))
    }
}
