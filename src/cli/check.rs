//! `refract check`.

use std::path::Path;

use super::Status;
use super::args::{Check, Format};
use super::experiment::{Batch, Deliver, Experiment};
use super::session::Session;
use crate::error::{Error, Result};
use crate::method::{self, Outcome, schedulers};
use crate::model::Model;
use crate::report::{Report, csv, json, text};

pub fn run(session: &Session, arguments: &Check) -> Result<Status> {
    let experiment = Experiment::load(session, arguments)?;
    if let Some(path) = &arguments.save_scheduler {
        if experiment.size() > 1 {
            let error = Error::new(format!("--save-scheduler needs one result, and there are {}", experiment.size()));
            return Err(error.with_help("pick one query with --select, and one value for each constant"));
        }
        session.check_writable(path)?;
    }
    let options = arguments.options(session.seed(arguments.seed));
    let pool = session.pool(options.threads)?;
    let layout = experiment.layout();
    let mut report: Box<dyn Report<Outcome>> = match arguments.format {
        Format::Text => Box::new(text::Text::new(&layout, options.seed)),
        Format::Json => Box::new(json::Json::new(options.seed)),
        Format::Csv => Box::new(csv::Csv::new(&layout, options.seed)),
    };
    let mut status = Status::Answered;
    let solve = |batch: Batch, deliver: Deliver<Outcome>| {
        method::answer(batch.model, batch.properties, &options, batch.guidance, &pool, session.watcher(), deliver);
    };
    session.print(&report.begin());
    experiment.run(session, &pool, solve, |question, result, model| {
        session.print(&report.result(question, &result));
        let subject = (experiment.size() > 1).then(|| layout.title(question));
        let kept = result.and_then(|outcome| {
            outcome.all_warnings().for_each(|warning| session.warn(warning, subject.as_deref()));
            let destination = arguments.save_scheduler.as_ref().zip(model);
            destination.map_or(Ok(()), |(path, model)| save_scheduler(session, path, &outcome, model))
        });
        if let Err(error) = kept {
            session.error(&error, subject.as_deref());
            status = Status::Invalid;
        }
    });
    session.print(&report.end());
    Ok(status)
}

fn save_scheduler(session: &Session, path: &Path, outcome: &Outcome, model: &Model) -> Result<()> {
    let Some(scheduler) = &outcome.scheduler else {
        let error = Error::new(format!("no scheduler was found, so {} was not written", path.display()));
        return Err(error.with_help("schedulers come from simulating a minimum or a maximum on an MDP"));
    };
    session.write_file(path, &schedulers::save(scheduler, model))
}
