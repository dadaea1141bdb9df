//! `refract check` and `refract validate`.

use std::path::Path;

use super::args::{Check, Validate, flag};
use super::session::Session;
use super::{Status, invalid};
use crate::report::{Finding, Question, Report, ResultPlot};
use crate::{Checkpoint, Comparison, Constants, Experiment, Model, Options, Outcome, Result, Verdict, Workers};

/// Takes each result, with its model unless that could not be built.
type Receiver<'a, T> = &'a mut (dyn FnMut(&Question, Result<T>, Option<&Model>) + Send);

pub fn check(session: &Session, arguments: &Check) -> Result<Status> {
    let solve = |experiment: &Experiment, options: &Options, workers: &Workers, receive: Receiver<Outcome>| {
        experiment.check(options, workers, session.watcher(), receive)
    };
    run(session, arguments, None, solve, |_| Status::Answered)
}

pub fn validate(session: &Session, Validate { check, repeat }: &Validate) -> Result<Status> {
    let solve = |experiment: &Experiment, options: &Options, workers: &Workers, receive: Receiver<Comparison>| {
        experiment.validate(options, *repeat, workers, session.watcher(), receive)
    };
    let status =
        |found: &Comparison| if found.verdict == Verdict::Disagree { Status::Disagreement } else { Status::Answered };
    run(session, check, Some(*repeat), solve, status)
}

fn load(session: &Session, arguments: &Check) -> Result<(Experiment, Options)> {
    let (model, properties) = arguments.model.load(session, arguments.properties.as_deref(), &arguments.property)?;
    if properties.is_empty() && arguments.select.is_empty() {
        return Err(invalid("there is no query to answer").advising("give one, as in -p 'P=? [ F x=1 ]'"));
    }
    let experiment =
        Experiment::new(&model, &properties, &arguments.select, &Constants::new(&arguments.model.constants))?;
    let mut options = arguments.options(session.seed(arguments.seed));
    options.scheduler = session.read_scheduler(arguments.scheduler.as_deref())?;
    if arguments.plot.is_some() && experiment.layout().ranges().next().is_none() {
        options.profile = Some(arguments.plot_over.clone());
    }
    experiment.check_options(&options)?;
    if arguments.save_scheduler.is_some() && experiment.len() > 1 {
        let error = invalid(format!("--save-scheduler needs one result, and there are {}", experiment.len()));
        return Err(error.advising("pick one query with --select, and one value for each constant"));
    }
    Ok((experiment, options))
}

/// Checks the files that are to be written, and starts the workers.
fn start(
    session: &Session,
    arguments: &Check,
    repeat: Option<u64>,
    experiment: &Experiment,
    options: &mut Options,
) -> Result<Workers> {
    let mut outputs = arguments.save_scheduler.iter().chain(arguments.plot.as_ref().map(|plot| &plot.path));
    outputs.clone().chain(&arguments.checkpoint).try_for_each(|path| session.check_writable(path))?;
    let Some(path) = &arguments.checkpoint else { return session.workers(options.threads) };
    if outputs.any(|output| session.is_same_file(output, path)) {
        return Err(invalid(format!(
            "cannot use {} as the checkpoint: it is also one of the output files",
            path.display()
        )));
    }
    let mut checkpoint = Checkpoint::new(path);
    (checkpoint.repeat, checkpoint.adopts_seed) = (repeat, arguments.seed.is_none());
    session.resume(&checkpoint, experiment, options)
}

fn run<T: Finding>(
    session: &Session,
    arguments: &Check,
    repeat: Option<u64>,
    solve: impl FnOnce(&Experiment, &Options, &Workers, Receiver<T>) -> Result<()>,
    status_of: fn(&T) -> Status,
) -> Result<Status> {
    let (experiment, mut options) = load(session, arguments)?;
    let workers = start(session, arguments, repeat, &experiment, &mut options)?;
    let mut layout = experiment.layout();
    layout.spelling = flag;
    let mut report = Report::new(arguments.format, &layout, options.seed);
    let mut plot = arguments.plot.as_ref().map(|file| (file, ResultPlot::new(&layout)));
    let mut status = Status::Answered;
    session.print(&report.begin());
    solve(&experiment, &options, &workers, &mut |question, result, model| {
        session.print(&report.result(question, &result));
        let subject = (experiment.len() > 1).then(|| layout.title(question));
        let kept = result.and_then(|finding| {
            status = status.max(status_of(&finding));
            for (source, outcome) in finding.outcomes() {
                outcome.all_warnings().for_each(|warning| session.warn(&warning.spelled(flag), subject.as_deref()));
                plot.iter_mut().for_each(|(_, results)| results.add(question, source, outcome));
            }
            arguments.save_scheduler.iter().try_for_each(|path| save_scheduler(session, path, finding.outcomes()[0].1))
        });
        if let Err(error) = kept {
            // A model that fails for all values of its constants is no fault of a query.
            session.error(&error, subject.as_deref().filter(|_| model.is_some() || layout.ranges().next().is_some()));
            status = status.max(Status::Invalid);
        }
    })?;
    session.print(&report.end());
    let drawn = plot.map(|(file, results)| session.write_file(&file.path, &results.figure()?.render(file.format)?));
    if let Some(Err(error)) = drawn {
        session.error(&error, None);
        status = status.max(Status::Invalid);
    }
    Ok(status)
}

fn save_scheduler(session: &Session, path: &Path, outcome: &Outcome) -> Result<()> {
    let Some(scheduler) = outcome.scheduler() else {
        let error = invalid(format!("no scheduler was found, so {} was not written", path.display()));
        return Err(error.advising("schedulers come from simulating a minimum or a maximum on an MDP"));
    };
    session.write_file(path, scheduler.as_bytes())
}
