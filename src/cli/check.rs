//! `refract check` and `refract validate`.

use std::path::Path;

use super::Status;
use super::args::{Check, Format, Validate, flag};
use super::cluster::{Storable, resume};
use super::experiment::{Batch, Deliver, Experiment};
use super::session::Session;
use crate::error::{Error, Result};
use crate::method::validate::{self, Comparison, Plan, Verdict};
use crate::method::{self, Options, Outcome, schedulers};
use crate::model::Model;
use crate::report::csv::{Csv, Rows};
use crate::report::json::{Fields, Json};
use crate::report::{Layout, Report, comparison, plot, text};

pub fn check(session: &Session, arguments: &Check) -> Result<Status> {
    run(session, arguments, None, |Batch { model, properties, guidance, pool, .. }, options, deliver| {
        method::answer(model, properties, options, guidance, pool, session.watcher(), deliver);
    })
}

pub fn validate(session: &Session, arguments: &Validate) -> Result<Status> {
    let Validate { check, repeat } = arguments;
    run(
        session,
        check,
        Some(*repeat),
        |Batch { model, properties, guidance, pool, all_results, .. }, options, deliver| {
            let (watcher, repeat) = (session.watcher(), *repeat);
            let plan = Plan { model, options, guidance, pool, watcher, comparisons: all_results, repeat };
            validate::validate(plan, properties, deliver);
        },
    )
}

/// What one of the two commands finds for a query.
trait Finding: Fields + Rows + Storable {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Report<Self> + '_>;

    /// The main one first, and each other with a word that tells it apart.
    fn outcomes(&self) -> Vec<(Option<&str>, &Outcome)>;

    fn status(&self) -> Status {
        Status::Answered
    }
}

impl Finding for Outcome {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Report<Self> + '_> {
        Box::new(text::Text::new(layout, seed))
    }

    fn outcomes(&self) -> Vec<(Option<&str>, &Outcome)> {
        vec![(None, self)]
    }
}

impl Finding for Comparison {
    fn text(layout: &Layout, seed: u64) -> Box<dyn Report<Self> + '_> {
        Box::new(comparison::Text::new(layout, seed))
    }

    fn outcomes(&self) -> Vec<(Option<&str>, &Outcome)> {
        vec![(None, &self.estimate), (Some("exact"), &self.exact)]
    }

    fn status(&self) -> Status {
        if self.verdict == Verdict::Disagree { Status::Disagreement } else { Status::Answered }
    }
}

fn run<T: Finding>(
    session: &Session,
    arguments: &Check,
    repeat: Option<u64>,
    solve: impl Fn(Batch, &Options, Deliver<T>),
) -> Result<Status> {
    let experiment = Experiment::load(session, arguments)?;
    let several = experiment.size() > 1;
    if arguments.save_scheduler.is_some() && several {
        let error = Error::invalid(format!("--save-scheduler needs one result, and there are {}", experiment.size()));
        return Err(error.with_help("pick one query with --select, and one value for each constant"));
    }
    let mut outputs = arguments.save_scheduler.iter().chain(arguments.plot.as_ref().map(|plot| &plot.path));
    outputs.try_for_each(|path| session.check_writable(path))?;
    let layout = experiment.layout();
    let mut options = arguments.options(session.seed(arguments.seed));
    if arguments.plot.is_some() && layout.ranges().next().is_none() {
        options.profile = Some(arguments.plot_over.clone());
    }
    let (pool, finished) = resume(session, arguments, repeat, &mut options)?;
    let mut report: Box<dyn Report<T>> = match arguments.format {
        Format::Text => T::text(&layout, options.seed),
        Format::Json => Box::new(Json::new(&layout, options.seed)),
        Format::Csv => Box::new(Csv::new(&layout, options.seed)),
    };
    let mut plot = arguments.plot.as_ref().map(|file| (file, plot::Results::new(&layout)));
    let mut status = Status::Answered;
    session.print(&report.begin());
    experiment.run(
        session,
        &pool,
        |batch, deliver| {
            finished.solve(batch, session.watcher(), deliver, |batch, deliver| solve(batch, &options, deliver))
        },
        |question, result, model| {
            session.print(&report.result(question, &result));
            let subject = several.then(|| layout.title(question));
            let kept = result.and_then(|finding| {
                status = status.max(finding.status());
                for (source, outcome) in finding.outcomes() {
                    outcome.all_warnings().for_each(|warning| session.warn(&warning.spelled(flag), subject.as_deref()));
                    plot.iter_mut().for_each(|(_, results)| results.add(question, source, outcome));
                }
                let destination = arguments.save_scheduler.as_ref().zip(model);
                destination
                    .map_or(Ok(()), |(path, model)| save_scheduler(session, path, finding.outcomes()[0].1, model))
            });
            if let Err(error) = kept {
                // A model that fails for all values of its constants is no fault of a query.
                session
                    .error(&error, subject.as_deref().filter(|_| model.is_some() || layout.ranges().next().is_some()));
                status = status.max(Status::Invalid);
            }
        },
    );
    session.print(&report.end());
    let drawn = plot.map(|(file, results)| session.write_file(&file.path, &results.figure()?.render(file.format)?));
    if let Some(Err(error)) = drawn {
        session.error(&error, None);
        status = status.max(Status::Invalid);
    }
    Ok(status)
}

fn save_scheduler(session: &Session, path: &Path, outcome: &Outcome, model: &Model) -> Result<()> {
    let Some(scheduler) = &outcome.scheduler else {
        let error = Error::invalid(format!("no scheduler was found, so {} was not written", path.display()));
        return Err(error.with_help("schedulers come from simulating a minimum or a maximum on an MDP"));
    };
    session.write_file(path, &schedulers::save(scheduler, model))
}
