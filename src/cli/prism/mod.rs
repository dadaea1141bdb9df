//! `refract prism`: PRISM's arguments, result lines and exit statuses.

mod expected;
mod export;
mod number;
mod path;
mod sampling;
mod switches;

use std::collections::HashSet;
use std::ffi::OsString;
use std::sync::Arc;

use self::export::Entry;
use self::sampling::Shape;
use self::switches::{Switches, Testing};
use super::Status;
use super::args::flag;
use super::constants::Constants;
use super::experiment::{Batch, Deliver, Experiment, Files};
use super::foreign;
use super::session::Session;
use crate::error::{Error, Result, Source};
use crate::method::{self, Answer, Options, Outcome};
use crate::model::Expr;
use crate::property::{Filter, FilterOp, Property, Query};
use crate::report::Question;
use crate::report::outline::kind_name;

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
    let model =
        switches.files.first().ok_or_else(|| Error::invalid("no model file is given").with_help("see -help"))?;
    let mut files = Files::load(session, model, switches.files.get(1).map(|path| &**path), switches.inline.as_slice())?;
    switches.kind.into_iter().for_each(|kind| files.model.set_kind(kind));
    session.print(&format!("\nType:        {}\n", kind_name(files.model.kind())));
    let constants = Constants::parse(&switches.constants, &files.model, &files.properties)?;
    constants.unknown.iter().for_each(|error| session.print(&format!("\nWarning: {error}\n")));
    let outputs = [switches.export.as_ref().map(|to| &to.file), switches.path.as_ref().map(|to| &to.file)];
    outputs.into_iter().flatten().flatten().try_for_each(|file| session.check_writable(file))?;

    let seed = session.seed(switches.seed);
    if switches.simulate || switches.path.is_some() {
        session.print(&format!("Seed:        {seed}\n"));
    }
    let mut positions = files.select(&switches.select)?;
    let mut status = Status::Answered;
    if let Some(request) = &switches.path {
        let model = files.model.build(&constants.single("-simpath")?)?;
        request.write(session, &model, seed, switches.sampling.path_length)?;
    } else if positions.is_empty() && (switches.parse_only || switches.simulate) {
        files.model.outline()?;
    } else {
        // With nothing to check PRISM still builds the model, which this query brings about.
        let builds_only = positions.is_empty();
        if builds_only {
            positions.extend(files.properties.add(Source::new("<property>", "filter(count, true)"))?);
        }
        let experiment = Experiment::new(files, &positions, &constants)?;
        status = Run { session, switches, experiment: &experiment, seed, builds_only }.check()?;
    }
    if session.timed_out() { Err(Error::invalid("Timeout")) } else { Ok(status) }
}

/// `"name": text`.
fn title(question: &Question) -> String {
    question.name.as_ref().map_or_else(|| question.text.clone(), |name| format!("\"{name}\": {}", question.text))
}

struct Run<'a> {
    session: &'a Session,
    switches: &'a Switches,
    experiment: &'a Experiment,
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
        let (pool, layout) = (session.pool(None)?, experiment.layout());
        let (mut status, mut entries, mut remarks, mut described) =
            (Status::Answered, Vec::new(), HashSet::new(), None);
        let solve = |batch: Batch, deliver: Deliver<Checked>| match switches.simulate {
            true => self.simulate(&batch, &mut remarks, deliver),
            false => self.solve(&batch, deliver),
        };
        let of_model = experiment.files.model.open_constants();
        experiment.run(session, &pool, solve, |question, result, model| {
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
                    let verdict = expected::test(&experiment.files.properties, question, &result, model);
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
        });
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
                if !self.builds_only {
                    let time = format!("Time for model checking: {:.3} seconds.", outcome.seconds);
                    self.session.print(&format!("\n{time}\n\nResult: {}\n", number::result(outcome)));
                }
            }
            Err(error) => print_error(self.session, error),
        }
    }

    fn answer(&self, batch: &Batch, properties: &[Property], options: &Options, deliver: Deliver<Outcome>) {
        method::answer(batch.model, properties, options, batch.guidance, batch.pool, self.session.watcher(), deliver);
    }

    fn solve(&self, batch: &Batch, deliver: Deliver<Checked>) {
        let options = foreign::exact_options(self.switches.precision);
        let mut deadlocks = false;
        if let Some(Property { origin, .. }) = batch.properties.first().filter(|_| self.switches.refuse_deadlocks) {
            let (query, states) = (Query::State(batch.model.deadlock_predicate()), Query::State(Expr::bool(true)));
            let query = Query::Filter(Arc::new(Filter { op: FilterOp::Exists, query, states, over_initial: false }));
            self.answer(batch, &[Property { query, origin: origin.clone() }], &options, &mut |_, found| {
                deadlocks = found.is_ok_and(|outcome| outcome.answer == Answer::Truth(true));
            });
        }
        if deadlocks {
            let error =
                Error::invalid("the model has deadlocks").with_help("refract simulate --deadlock shows a path to one");
            (0..batch.properties.len()).for_each(|index| deliver(index, Ok(Err(error.clone()))));
        } else {
            self.answer(batch, batch.properties, &options, &mut |index, result| deliver(index, Ok(result)));
        }
    }

    fn simulate(&self, batch: &Batch, remarks: &mut HashSet<&str>, deliver: Deliver<Checked>) {
        let shape = |property: &Property| Shape::of(batch.model, &property.query);
        let mut first = 0;
        for alike in batch.properties.chunk_by(|a, b| shape(a) == shape(b)) {
            match self.switches.sampling.recipe(shape(&alike[0]), self.seed) {
                Ok(recipe) => {
                    for remark in recipe.remarks().filter(|remark| remarks.insert(remark)) {
                        self.session.print(&format!("\n{remark}\n"));
                    }
                    self.answer(batch, alike, &recipe.options, &mut |index, result| {
                        deliver(first + index, Ok(result.and_then(|outcome| recipe.finish(outcome))));
                    });
                }
                Err(error) => (first..first + alike.len()).for_each(|index| deliver(index, Ok(Err(error.clone())))),
            }
            first += alike.len();
        }
    }
}

/// PRISM has no result for a test without a verdict.
fn decided(outcome: Outcome) -> Result<Outcome> {
    if outcome.answer != Answer::Undecided {
        return Ok(outcome);
    }
    let interval = outcome.interval.map(|(low, high)| format!(" [{},{}]", number::double(low), number::double(high)));
    Err(Error::invalid(format!("the interval{} does not decide the bound", interval.unwrap_or_default())))
}
