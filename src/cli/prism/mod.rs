//! `refract prism`: PRISM's arguments, result lines and exit statuses.

mod expected;
mod export;
mod number;
mod path;
mod sampling;
mod switches;

use std::collections::HashSet;
use std::ffi::OsString;
use std::ops::Range;

use self::export::Entry;
use self::sampling::Shape;
use self::switches::{Switches, Testing};
use super::Status;
use super::args::flag;
use super::foreign;
use super::session::Session;
use crate::cli::invalid;
use crate::cli::outline::kind_name;
use crate::report::Question;
use crate::{
    Answer, Batch, Constants, Deliver, Error, Experiment, Model, ModelFile, Options, OutOfRange, Outcome, Result,
    Setting, Workers,
};

pub fn run(session: &Session, arguments: &[OsString]) -> Status {
    session.print(&foreign::banner("PRISM"));
    let outcome = Switches::parse(arguments).and_then(|switches| start(session, &switches));
    outcome.inspect_err(|error| print_error(session, error)).unwrap_or(Status::Invalid)
}

fn print_error(session: &Session, error: &Error) {
    session.print(&format!("\n{}", foreign::error_lines("Error", error)));
}

fn start(session: &Session, switches: &Switches) -> Result<Status> {
    if let Some(text) = switches.information {
        session.print(text);
        return Ok(Status::Answered);
    }
    switches.timeout.into_iter().for_each(|time| session.set_timeout(time));
    let model = switches.files.first().ok_or_else(|| invalid("no model file is given").advising("see -help"))?;
    let (mut file, mut properties) =
        session.load(model, switches.files.get(1).map(|path| &**path), switches.inline.as_slice())?;
    switches.kind.into_iter().for_each(|kind| file.set_kind(kind));
    session.print(&format!("\nType:        {}\n", kind_name(file.kind())));
    // With nothing to check PRISM still builds the model, which this query brings about.
    let builds_only =
        properties.is_empty() && !(switches.parse_only || switches.simulate) && switches.select.is_empty();
    if builds_only {
        properties.add_text("filter(count, true)")?;
    }
    let constants = Constants::new(&switches.constants);
    let (experiment, unknown) =
        Experiment::ignoring_unknown_constants(&file, &properties, &switches.select, &constants)?;
    unknown.iter().for_each(|error| session.print(&format!("\nWarning: {error}\n")));
    let outputs = [switches.export.as_ref().map(|to| &to.file), switches.path.as_ref().map(|to| &to.file)];
    outputs.into_iter().flatten().flatten().try_for_each(|file| session.check_writable(file))?;

    let seed = session.seed(switches.seed);
    if switches.simulate || switches.path.is_some() {
        session.print(&format!("Seed:        {seed}\n"));
    }
    let mut status = Status::Answered;
    if let Some(request) = &switches.path {
        let (model, workers) = (experiment.only_model()?, session.workers(None)?);
        let write = |model: &Model| request.write(session, &workers, model, seed, switches.sampling.path_length);
        match write(&model) {
            Err(error) if error.points_to(Setting::OutOfRange) => write(&past_its_ranges(session, &model, &error)?),
            written => written,
        }?;
    } else if experiment.is_empty() {
        file.outline()?;
    } else {
        let workers = &session.workers(None)?;
        status = Run { session, switches, file: &file, experiment: &experiment, workers, seed, builds_only }.check()?;
    }
    if session.timed_out() { Err(invalid("Timeout")) } else { Ok(status) }
}

/// PRISM's simulator lets a variable pass its range. Such a model is slower to simulate, so it is built only when a path has
/// met that fault.
fn past_its_ranges(session: &Session, model: &Model, fault: &Error) -> Result<Model> {
    session
        .print(&format!("\nWarning: {}. As in PRISM's simulator, variables may pass their ranges.\n", fault.message()));
    model.with_out_of_range(OutOfRange::Allow)
}

/// `"name": text`.
fn title(question: &Question) -> String {
    question.name.as_ref().map_or_else(|| question.text.clone(), |name| format!("\"{name}\": {}", question.text))
}

struct Run<'a> {
    session: &'a Session,
    switches: &'a Switches,
    file: &'a ModelFile,
    experiment: &'a Experiment,
    workers: &'a Workers,
    seed: u64,
    builds_only: bool,
}

/// An error in the text ends PRISM with status 1, and one met while checking does not. This holds the second kind.
type Checked = Result<Outcome>;

impl Run<'_> {
    fn check(&self) -> Result<Status> {
        let Self { session, switches, experiment, .. } = *self;
        if switches.rational {
            session.print("\nNote: Refract has no rational arithmetic. -exact gives doubles with a certified error.\n");
        }
        let layout = experiment.layout();
        let (mut status, mut entries, mut remarks, mut described) =
            (Status::Answered, Vec::new(), HashSet::new(), None);
        let solve = |batch: Batch, deliver: Deliver<Checked>| match switches.simulate {
            true => self.simulate(&batch, &mut remarks, deliver),
            false => self.solve(&batch, deliver),
        };
        let of_model = self.file.constants();
        experiment.run(self.workers, session.watcher(), solve, |question, result, model| {
            if session.timed_out() || switches.testing == Testing::UntilFailure && status != Status::Answered {
                return;
            }
            let is_invalid = result.is_err();
            let result = result.flatten().and_then(decided);
            let (model_constants, own): (Vec<_>, Vec<_>) = question
                .constants
                .iter()
                .cloned()
                .partition(|(name, _)| of_model.iter().any(|open| open.name == *name));
            if !self.builds_only {
                let activity = if switches.simulate { "Simulating" } else { "Model checking" };
                session.print(&format!("\n{}\n\n{activity}: {}\n", "-".repeat(69), title(question)));
            }
            for (owner, constants) in [("Model", &model_constants), ("Property", &own)] {
                if !constants.is_empty() {
                    session.print(&format!("{owner} constants: {}\n", number::constants(constants)));
                }
            }
            if let Some(size) = result.as_ref().ok().and_then(foreign::size)
                && described.replace(model_constants.clone()) != Some(model_constants)
            {
                let foreign::Size { states, initial_states, transitions } = size;
                session.print(&format!(
                    "\nStates:      {states} ({initial_states} initial)\nTransitions: {transitions}\n"
                ));
            }
            self.print_result(&result);
            let failed = match switches.testing {
                Testing::UntilFailure | Testing::All if !self.builds_only => {
                    let verdict = expected::test(experiment.properties(), question, &result, model);
                    session.print(&format!("Testing result: {}\n", verdict.as_ref().unwrap_or(&"FAIL")));
                    verdict.inspect_err(|error| print_error(session, error)).is_err()
                }
                _ => is_invalid,
            };
            status = if failed { Status::Invalid } else { status };
            if failed && switches.testing == Testing::UntilFailure {
                session.cancel();
            }
            entries.extend((!self.builds_only).then(|| Entry::new(&layout, question, &result)));
        })?;
        if let Some(export) = &switches.export {
            let text = export.render(&layout, &entries);
            match &export.file {
                Some(file) => session.write_file(file, text.as_bytes())?,
                None => session.print(&format!("\n{text}")),
            }
        }
        Ok(status)
    }

    fn print_result(&self, result: &Result<Outcome>) {
        match result {
            Ok(outcome) => {
                outcome
                    .all_warnings()
                    .for_each(|warning| self.session.print(&format!("\nWarning: {}\n", warning.spelled(flag))));
                for listing in outcome.remarks.iter().filter(|remark| remark.code() == "filter-states") {
                    self.session.print(&format!("\nNote: {listing}\n"));
                }
                if !self.builds_only {
                    let time = format!("Time for model checking: {:.3} seconds.", outcome.seconds);
                    self.session.print(&format!("\n{time}\n\nResult: {}\n", number::result(outcome)));
                }
            }
            Err(error) => print_error(self.session, error),
        }
    }

    fn solve(&self, batch: &Batch, deliver: Deliver<Checked>) {
        let (options, watcher) = (foreign::exact_options(self.switches.precision), self.session.watcher());
        let mut deadlocks = false;
        if self.switches.refuse_deadlocks
            && let Ok(any) = batch.model.property("filter(exists, \"deadlock\")")
        {
            self.workers.check(&[any], &options, watcher, &mut |_, found| {
                deadlocks = found.is_ok_and(|outcome| outcome.answer == Answer::Truth(true));
            });
        }
        if deadlocks {
            let error = invalid("the model has deadlocks").advising("refract simulate --deadlock shows a path to one");
            (0..batch.properties.len()).for_each(|index| deliver(index, Ok(Err(error.clone()))));
        } else {
            self.workers.check(batch.properties, &options, watcher, &mut |index, result| deliver(index, Ok(result)));
        }
    }

    fn simulate(&self, batch: &Batch, remarks: &mut HashSet<&str>, deliver: Deliver<Checked>) {
        let mut first = 0;
        for alike in batch.properties.chunk_by(|a, b| Shape::of(a) == Shape::of(b)) {
            let positions = first..first + alike.len();
            first = positions.end;
            match self.switches.sampling.recipe(Shape::of(&alike[0]), self.seed) {
                Ok(recipe) => {
                    for remark in recipe.remarks().filter(|remark| remarks.insert(remark)) {
                        self.session.print(&format!("\n{remark}\n"));
                    }
                    self.estimate(batch, positions, &recipe.options, &mut |position, result| {
                        deliver(position, Ok(result.and_then(|outcome| recipe.finish(outcome))));
                    });
                }
                Err(error) => positions.for_each(|position| deliver(position, Ok(Err(error.clone())))),
            }
        }
    }

    /// Answers the queries at these positions, and again those whose paths have left a variable's range.
    fn estimate(&self, batch: &Batch, positions: Range<usize>, options: &Options, deliver: Deliver<Outcome>) {
        let (watcher, mut faults) = (self.session.watcher(), Vec::new());
        self.workers.check(&batch.properties[positions.clone()], options, watcher, &mut |index, result| match result {
            Err(error) if error.points_to(Setting::OutOfRange) => faults.push((positions.start + index, error)),
            result => deliver(positions.start + index, result),
        });
        let Some((_, fault)) = faults.first() else { return };
        let again = past_its_ranges(self.session, batch.model, fault).and_then(|model| {
            let questions = faults.iter().map(|&(position, _)| batch.questions[position]);
            let property = |question: &Question| {
                self.experiment.properties().property(question.position, &model, &question.constants)
            };
            questions.map(property).collect::<Result<Vec<_>>>()
        });
        match again {
            Ok(properties) => {
                self.workers.check(&properties, options, watcher, &mut |index, result| deliver(faults[index].0, result))
            }
            Err(error) => faults.iter().for_each(|&(position, _)| deliver(position, Err(error.clone()))),
        }
    }
}

/// PRISM has no result for a test without a verdict.
fn decided(outcome: Outcome) -> Result<Outcome> {
    if outcome.answer != Answer::Undecided {
        return Ok(outcome);
    }
    let interval = outcome.interval.map(|(low, high)| format!(" [{},{}]", number::double(low), number::double(high)));
    Err(invalid(format!("the interval{} does not decide the bound", interval.unwrap_or_default())))
}
