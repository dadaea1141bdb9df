//! `refract simulate`.

use super::args::{PathFormat, Simulate};
use super::session::Session;
use super::values::split_outside_brackets;
use super::{Status, invalid};
use crate::report::number::counted;
use crate::report::{Figure, TraceLayout, TracePlot, TraceTable, summary_caption, summary_figure};
use crate::{Constants, End, Error, Experiment, PathSearch, PropertyFile, Result, TraceOptions, Traces, Workers};

const STEPS_TO_A_DEADLOCK: u64 = 10_000;
const PATHS_OF_SUMMARY: u64 = 1000;

/// A run of the command, once its arguments are resolved against the model.
struct Simulation<'a> {
    session: &'a Session,
    arguments: &'a Simulate,
    workers: Workers,
    traces: Traces,
    layout: TraceLayout,
    is_continuous: bool,
}

pub fn run(session: &Session, arguments: &Simulate) -> Result<Status> {
    let (file, mut properties) = arguments.model.load(session, arguments.properties.as_deref(), &[])?;
    let query = arguments.satisfy.as_ref().or(arguments.violate.as_ref());
    let position = query.map(|text| find_query(&mut properties, text)).transpose()?;
    let experiment = Experiment::new(&file, &properties, &[], &Constants::new(&arguments.model.constants))?;
    let (model, properties) = (experiment.only_model()?, experiment.properties());

    let mut options = TraceOptions::default();
    options.query = position.map(|position| properties.property(position, &model, &[])).transpose()?;
    options.scheduler = session.read_scheduler(arguments.scheduler.as_deref())?;
    let expressions = arguments.vars.iter().flat_map(|list| split_outside_brackets(list));
    options.expressions = expressions.map(|text| properties.expression(text, &model, &[])).collect::<Result<_>>()?;
    options.rewards.clone_from(&arguments.rewards);
    options.steps = arguments.steps.or((arguments.deadlock && arguments.time.is_none()).then_some(STEPS_TO_A_DEADLOCK));
    options.time = arguments.time;
    let seed = session.seed(arguments.seed);
    options.seed = seed;
    let traces = Traces::new(&model, options)?;
    arguments.plot.iter().try_for_each(|plot| session.check_writable(&plot.path))?;

    let (workers, is_continuous) = (session.workers(arguments.threads)?, model.kind().is_continuous());
    let simulation = Simulation { session, arguments, workers, layout: traces.layout(), traces, is_continuous };
    let figure = if arguments.summary { simulation.summary() } else { simulation.paths() };
    simulation.tell(&format!("--seed {seed} repeats this run.\n"));
    if let Some((plot, figure)) = arguments.plot.as_ref().zip(figure?) {
        session.write_file(&plot.path, &figure.render(plot.format)?)?;
    }
    Ok(Status::Answered)
}

/// The position of a query that is given by name, by number, in full, or as a bare path formula.
fn find_query(properties: &mut PropertyFile, text: &str) -> Result<usize> {
    let text = text.trim().trim_end_matches(';');
    let is_word = text.chars().all(|c| c.is_alphanumeric() || c == '_');
    match properties.find(text) {
        Ok(position) => return Ok(position),
        Err(error) if is_word && !properties.is_empty() => return Err(error),
        Err(_) => {}
    }
    let whole = text.ends_with(']') || text.starts_with("filter");
    let text = if whole { text.to_owned() } else { format!("P=? [ {text} ]") };
    properties.add_text(&text)?.next_back().ok_or_else(|| invalid("the query is empty"))
}

impl Simulation<'_> {
    fn as_csv(&self) -> bool {
        self.arguments.format == PathFormat::Csv
    }

    /// Says something that has no place in a CSV table.
    fn tell(&self, text: &str) {
        if self.as_csv() { self.session.remark(text) } else { self.session.print(text) }
    }

    fn title(&self) -> String {
        self.arguments.model.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// `None` if it was interrupted before the first path ended.
    fn summary(&self) -> Result<Option<Figure>> {
        let Self { arguments, is_continuous, .. } = *self;
        if is_continuous && (arguments.time.is_none() || arguments.steps.is_some()) {
            return Err(invalid("the summary of a CTMC runs over time").advising("give --time, and no --steps"));
        }
        let horizon = arguments.time.unwrap_or(f64::INFINITY).min(self.traces.most_steps() as f64);
        let points = arguments.points;
        let time = |point: u64| horizon * point as f64 / points as f64;
        let mut times: Vec<_> =
            (0..=points).map(|point| if is_continuous { time(point) } else { time(point).floor() }).collect();
        times.dedup();
        let paths = arguments.paths.unwrap_or(PATHS_OF_SUMMARY);
        let spreads = self.traces.summary(&times, paths, &self.workers, self.session.watcher())?;
        if spreads.iter().flatten().all(|spread| spread.count == 0) {
            return Ok(None);
        }
        let rows: Vec<_> = times.into_iter().zip(spreads).collect();
        let table = TraceTable::for_summary(&self.layout, self.as_csv());
        self.session.print(
            &rows.iter().fold(table.header().to_owned(), |text, (time, row)| text + &table.summary_row(*time, row)),
        );
        self.tell(&format!("\n{}.\n", summary_caption(&rows)));
        Ok(Some(summary_figure(&self.title(), &self.layout, &rows)))
    }

    fn paths(&self) -> Result<Option<Figure>> {
        let count = self.arguments.paths.unwrap_or(1);
        let (indices, shortfall) = self.choose_paths(count)?;
        let table = TraceTable::for_paths(&self.layout, self.as_csv());
        let mut plot = self.arguments.plot.as_ref().map(|_| TracePlot::new(&self.layout));
        for (index, number) in indices.zip(1..).take_while(|_| !self.session.stopped(&self.workers)) {
            if count > 1 && !self.as_csv() {
                self.session.print(&format!("Path {number}\n"));
            }
            if number == 1 || !self.as_csv() {
                self.session.print(table.header());
            }
            let end = self.show_path(index, number, &table, plot.as_mut())?;
            if !self.as_csv() {
                self.session.print(&format!("{}\n\n", ending(end)));
            }
        }
        shortfall.map_or(Ok(()), Err)?;
        Ok(plot.map(|plot| plot.figure(&self.title())))
    }

    /// The indices of the paths to show, and an error if a search found too few.
    fn choose_paths(&self, paths: u64) -> Result<(Box<dyn Iterator<Item = u64>>, Option<Error>)> {
        let (end, goal) = match self.arguments {
            Simulate { satisfy: Some(_), .. } => (End::Decided(true), "satisfied the query"),
            Simulate { violate: Some(_), .. } => (End::Decided(false), "violated the query"),
            Simulate { deadlock: true, .. } => (End::Deadlock, "reached a deadlock"),
            _ => return Ok((Box::new(0..paths), None)),
        };
        let mut wanted = PathSearch::new(end);
        wanted.paths = paths;
        if let Some(attempts) = self.arguments.attempts {
            (wanted.attempts, wanted.steps) = (attempts, u64::MAX);
        }
        let found = self.traces.search(wanted, &self.workers, self.session.watcher())?;
        let count = found.paths.len() as u64;
        let shortfall = (count < paths).then(|| {
            let how_many = if count == 0 { "none".to_owned() } else { format!("only {count}") };
            invalid(format!("{how_many} of {} {goal}", counted(found.attempts, "path"))).advising(match found.cut_off {
                0 => "--attempts tries more paths".to_owned(),
                cut => format!("--attempts tries more paths; --steps and --time lengthen the {cut} that were cut off"),
            })
        });
        Ok((Box::new(found.paths.into_iter()), shortfall))
    }

    /// Prints the rows of a path, up to a fault if it has one.
    fn show_path(&self, index: u64, number: u64, table: &TraceTable, mut plot: Option<&mut TracePlot>) -> Result<End> {
        let (mut output, mut shown) = (self.session.buffer(), None);
        self.traces.walk(index, |step| {
            plot.iter_mut().try_for_each(|plot| plot.add(&step))?;
            let flow = self.session.flow_after(step.step, &self.workers);
            if !self.arguments.changes || shown.as_ref() != Some(&step.values) {
                output.print(&table.path_row(number, &step));
                shown = Some(step.values);
            }
            Ok(flow)
        })
    }
}

/// Why a path ends, as a sentence.
fn ending(end: End) -> &'static str {
    match end {
        End::Decided(true) => "The path satisfies the query.",
        End::Decided(false) => "The path violates the query.",
        End::Deadlock => "Deadlock: no command is enabled.",
        End::Trapped => "The path stays in this state for ever.",
        End::OutOfSteps => "The path goes on; --steps shows more of it.",
        End::OutOfTime => "The path is in this state when the time ends.",
        End::Abandoned => "The path was broken off.",
    }
}
