//! `refract simulate`.

use std::sync::Arc;

use super::Status;
use super::args::{PathFormat, Simulate};
use super::constants::Constants;
use super::experiment::Files;
use super::session::Session;
use super::values::split_outside_brackets;
use crate::error::{Error, Result, Source};
use crate::method::schedulers;
use crate::method::trace::{self, End, Hunt, Starts, Tracer, Tracing};
use crate::model::build::Bindings;
use crate::model::{Expr, ExprKind, Model, Rewards, Type, UnaryOp};
use crate::property::{PathFormula, Query};
use crate::report::number::counted;
use crate::report::paths::{self, Column, Sheet, Staircases};
use crate::report::plot::Figure;
use crate::simulate::StreamId;
use crate::simulate::pool::Pool;
use crate::watch::Limit;

const STEPS: u64 = 100;
const STEPS_OF_ATTEMPT: u64 = 10_000;
const ATTEMPTS: u64 = 1_000_000;
/// Without `--attempts`, a search for a path ends after this many steps in all.
const STEPS_OF_SEARCH: u64 = 50_000_000;
const PATHS_OF_SUMMARY: u64 = 1000;

/// A run of the command, once its arguments are resolved against the model.
struct Simulation<'a> {
    session: &'a Session,
    arguments: &'a Simulate,
    pool: Pool,
    tracing: Tracing<'a>,
    expressions: Vec<Expr>,
    /// For each expression, and then for each reward.
    columns: Vec<Column>,
}

pub fn run(session: &Session, arguments: &Simulate) -> Result<Status> {
    let mut files = Files::load(session, &arguments.model.path, arguments.properties.as_deref(), &[])?;
    let query = arguments.satisfy.as_ref().or(arguments.violate.as_ref());
    let position = query.map(|text| find_query(&mut files, text)).transpose()?;
    let bindings = Constants::parse(&arguments.model.constants, &files.model, &files.properties)?.single("simulate")?;
    let model = files.model.build(&bindings)?;
    let formula = position.map(|position| {
        let property = files.properties.build(position, &model, &bindings)?;
        path_formula(&property.query).ok_or_else(|| Error::at(&property.origin, "this query has no path formula"))
    });
    let formula = formula.transpose()?;
    let scheduler = arguments.scheduler.as_ref().map(|path| schedulers::load(&session.read_data(path)?, &model));
    let scheduler = scheduler.transpose()?;
    let (mut columns, expressions) = expressions(&files, &model, &bindings, &arguments.vars)?;
    let rewards = arguments.rewards.iter().map(|pick| find_rewards(&model, pick.trim())).collect::<Result<Vec<_>>>()?;
    columns.extend(arguments.rewards.iter().map(|pick| (format!("R{{{}}}", pick.trim()), 10)));
    arguments.plot.iter().try_for_each(|plot| session.check_writable(&plot.path))?;

    let seed = session.seed(arguments.seed);
    let searches = formula.is_some() || arguments.deadlock;
    let bounded =
        arguments.time.is_some() || formula.as_ref().is_some_and(|path| path.formula.horizon(1.0).is_finite());
    let tracing = Tracing {
        model: &model,
        stream: StreamId::from_seed(seed).phase("trace"),
        scheduler: scheduler.as_ref(),
        formula: formula.as_ref(),
        rewards: &rewards.iter().map(|rewards| &**rewards).collect::<Vec<_>>(),
        steps: arguments.steps.unwrap_or(if bounded {
            u64::MAX
        } else if searches {
            STEPS_OF_ATTEMPT
        } else {
            STEPS
        }),
        time: arguments.time.unwrap_or(f64::INFINITY),
        through_loops: false,
        weights: false,
    };
    let simulation =
        Simulation { session, arguments, pool: session.pool(arguments.threads)?, tracing, expressions, columns };
    let figure = if arguments.summary { simulation.summary() } else { simulation.paths() };
    simulation.tell(&format!("--seed {seed} repeats this run.\n"));
    if let Some((plot, figure)) = arguments.plot.as_ref().zip(figure?) {
        session.write_file(&plot.path, &figure.render(plot.format)?)?;
    }
    Ok(Status::Answered)
}

/// The position of a query that is given by name, by number, in full, or as a bare path formula.
fn find_query(files: &mut Files, text: &str) -> Result<usize> {
    let text = text.trim().trim_end_matches(';');
    let is_word = text.chars().all(|c| c.is_alphanumeric() || c == '_');
    match files.find(text) {
        Ok(position) => return Ok(position),
        Err(error) if is_word && !files.properties.entries().is_empty() => return Err(error),
        Err(_) => {}
    }
    let whole = text.ends_with(']') || text.starts_with("filter");
    let text = if whole { text.to_owned() } else { format!("P=? [ {text} ]") };
    let mut added = files.properties.add(Source::new("<property>", text))?;
    added.next_back().ok_or_else(|| Error::invalid("the query is empty"))
}

fn path_formula(query: &Query) -> Option<PathFormula> {
    match query {
        Query::Operator(operator) => operator.quantity.path().cloned(),
        Query::Exists(path) => Some((**path).clone()),
        Query::Filter(filter) if filter.over_initial => path_formula(&filter.query),
        // `A [ path ]` is written `!E [ !path ]`.
        Query::Unary(UnaryOp::Not, inner) if matches!(**inner, Query::Exists(_)) => {
            Some(path_formula(inner)?.negated())
        }
        _ => None,
    }
}

/// The columns that `--vars` asks for; by default, the variables.
fn expressions(
    files: &Files,
    model: &Model,
    bindings: &Bindings,
    lists: &[String],
) -> Result<(Vec<Column>, Vec<Expr>)> {
    let given =
        |text: &str| Ok((text.to_owned(), files.properties.expression(Source::new("<vars>", text), model, bindings)?));
    let mut named =
        lists.iter().flat_map(|list| split_outside_brackets(list)).map(given).collect::<Result<Vec<_>>>()?;
    if named.is_empty() {
        let variables = model.variable_ids().zip(&model.variables);
        named.extend(variables.map(|(id, variable)| (variable.name.clone(), Expr::variable(id, variable.ty))));
    }
    let width = |expr: &Expr| match (expr.ty(), expr.kind()) {
        (Type::Int, ExprKind::Variable(id)) => {
            let variable = model.variable(*id);
            variable.low.to_string().len().max(variable.high.to_string().len())
        }
        (Type::Real, _) => 10,
        _ => 5,
    };
    Ok(named.into_iter().map(|(name, expr)| ((name, width(&expr)), expr)).unzip())
}

/// By name, or by position from 1.
fn find_rewards(model: &Model, pick: &str) -> Result<Arc<Rewards>> {
    let picked = |((name, _), position): &((Option<String>, _), usize)| {
        name.as_deref() == Some(pick.trim_matches('"')) || pick.parse() == Ok(*position)
    };
    let ((_, rewards), _) = model.scope.reward_structures().into_iter().zip(1..).find(picked).ok_or_else(|| {
        Error::invalid(format!("there is no reward structure {pick}")).with_help("refract info lists those of a model")
    })?;
    rewards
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

    fn limit(&self) -> Limit<'_> {
        Limit::new(self.session.watcher(), None)
    }

    /// `None` if it was interrupted before the first path ended.
    fn summary(&self) -> Result<Option<Figure>> {
        let (arguments, model) = (self.arguments, self.tracing.model);
        let continuous = model.kind.is_continuous();
        if continuous && (arguments.time.is_none() || arguments.steps.is_some()) {
            return Err(Error::invalid("the summary of a CTMC runs over time").with_help("give --time, and no --steps"));
        }
        let horizon = self.tracing.time.min(self.tracing.steps as f64);
        let points = arguments.points;
        let time = |point: u64| horizon * point as f64 / points as f64;
        let mut times: Vec<_> =
            (0..=points).map(|point| if continuous { time(point) } else { time(point).floor() }).collect();
        times.dedup();
        let paths = arguments.paths.unwrap_or(PATHS_OF_SUMMARY);
        let spreads = trace::summarise(self.tracing, &self.expressions, &times, paths, &self.pool, self.limit())?;
        if spreads.iter().flatten().all(|spread| spread.count == 0) {
            return Ok(None);
        }
        let rows: Vec<_> = times.into_iter().zip(spreads).collect();
        let sheet = Sheet::for_summary(model, &self.columns, self.as_csv());
        self.session
            .print(&rows.iter().fold(sheet.header.clone(), |text, (time, row)| text + &sheet.summary_row(*time, row)));
        self.tell(&format!("\n{}.\n", paths::summary_caption(&rows)));
        Ok(Some(paths::summary_figure(self.title(), model, &self.columns, &rows)))
    }

    fn paths(&self) -> Result<Option<Figure>> {
        let starts = Starts::of(self.tracing.model)?;
        let mut tracer = Tracer::new(self.tracing, &starts)?;
        let count = self.arguments.paths.unwrap_or(1);
        let (indices, shortfall) = self.choose_paths(&starts, count)?;
        let sheet = Sheet::for_paths(self.tracing.model, &self.columns, self.as_csv());
        let mut staircases = self.arguments.plot.as_ref().map(|_| Staircases::new(self.columns.len()));
        for (index, number) in indices.zip(1..).take_while(|_| !self.session.stopped(&self.pool)) {
            if count > 1 && !self.as_csv() {
                self.session.print(&format!("Path {number}\n"));
            }
            if number == 1 || !self.as_csv() {
                self.session.print(&sheet.header);
            }
            let end = self.show_path(&mut tracer, index, number, &sheet, staircases.as_mut())?;
            if !self.as_csv() {
                self.session.print(&format!("{}\n\n", paths::ending(end)));
            }
        }
        shortfall.map_or(Ok(()), Err)?;
        Ok(staircases.map(|lines| lines.figure(self.title(), self.tracing.model, &self.columns)))
    }

    /// The indices of the paths to show, and an error if a search found too few.
    fn choose_paths(&self, starts: &Starts, paths: u64) -> Result<(Box<dyn Iterator<Item = u64>>, Option<Error>)> {
        let (end, goal) = match self.arguments {
            Simulate { satisfy: Some(_), .. } => (End::Decided(true), "satisfied the query"),
            Simulate { violate: Some(_), .. } => (End::Decided(false), "violated the query"),
            Simulate { deadlock: true, .. } => (End::Deadlock, "reached a deadlock"),
            _ => return Ok((Box::new(0..paths), None)),
        };
        let (attempts, steps) = self.arguments.attempts.map_or((ATTEMPTS, STEPS_OF_SEARCH), |given| (given, u64::MAX));
        let catch = trace::hunt(self.tracing, starts, Hunt { end, paths, attempts, steps }, &self.pool, self.limit())?;
        let found = catch.paths.len() as u64;
        let shortfall = (found < paths).then(|| {
            let how_many = if found == 0 { "none".to_owned() } else { format!("only {found}") };
            let error = Error::invalid(format!("{how_many} of {} {goal}", counted(catch.attempts, "path")));
            error.with_help(match catch.cut_off {
                0 => "--attempts tries more paths".to_owned(),
                cut => format!("--attempts tries more paths; --steps and --time lengthen the {cut} that were cut off"),
            })
        });
        Ok((Box::new(catch.paths.into_iter()), shortfall))
    }

    /// Prints the rows of a path, up to a fault if it has one.
    fn show_path(
        &self,
        tracer: &mut Tracer,
        index: u64,
        number: u64,
        sheet: &Sheet,
        mut staircases: Option<&mut Staircases>,
    ) -> Result<End> {
        let model = self.tracing.model;
        let (mut output, mut shown) = (self.session.buffer(), None);
        staircases.iter_mut().for_each(|lines| lines.begin_path());
        tracer.walk(index, |visit| {
            let readings = visit.readings(model, &self.expressions, visit.entered)?;
            if let Some(lines) = &mut staircases {
                let left = visit.left.min(self.tracing.time);
                lines.add(visit.entered, &readings)?;
                lines.add(left, &visit.readings(model, &self.expressions, left)?)?;
            }
            let values = &readings[..self.expressions.len()];
            if !self.arguments.changes || shown.as_deref() != Some(values) {
                output.print(&sheet.path_row(model, number, visit, &readings));
                shown = Some(values.to_vec());
            }
            Ok(trace::go_on(visit, &|| self.session.stopped(&self.pool)))
        })
    }
}
