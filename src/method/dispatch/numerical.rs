//! The exact engine's solutions as outcomes.

use crate::error::{ErrorKind, Result, phrase};
use crate::exact::{Certified, Engine, Settings, Solution};
use crate::method::remark::{Dispatch, Obstacle};
use crate::method::{Answer, Guarantee, Method, Options, Outcome, Search, Task};
use crate::model::Value;
use crate::property::Query;
use crate::simulate::pool::Pool;
use crate::watch::Limit;

/// One exact engine, and so one state space, for all the queries of a model.
pub(super) struct Numerical<'a> {
    engine: Engine<'a>,
    /// For what is explored beside a simulation, which leaves most of the memory to that.
    pub beside_simulation: Engine<'a>,
    pool: &'a Pool,
}

pub(super) fn settings_beside_simulation(task: Task) -> Settings {
    // The default is meant for a scheduler's tables, and would hold exploration below what the exact engine can do.
    let memory = Some(task.options.memory).filter(|&memory| memory < Options::default().memory);
    Settings { memory: memory.map(|memory| memory / 4), ..settings(task) }
}

fn settings(task: Task) -> Settings {
    Settings {
        memory: None,
        max_states: task.options.max_states,
        precision: task.options.relative.filter(|_| task.options.method == Method::Exact),
        uniform: task.options.search == Search::Uniform,
        scheduler: task.scheduler.map(|scheduler| &**scheduler),
    }
}

impl<'a> Numerical<'a> {
    pub fn new(task: Task<'a>) -> Self {
        let beside_simulation = Engine::new(task.model, settings_beside_simulation(task));
        Self { engine: Engine::new(task.model, settings(task)), beside_simulation, pool: task.pool }
    }

    pub fn solve(&mut self, query: &Query, limit: Limit) -> Result<Outcome> {
        self.pool.once(|| self.engine.solve(query, limit).map(of_solution))
    }

    /// For a query that the user did not ask to have solved exactly.
    pub fn solve_because(&mut self, obstacle: &Obstacle, query: &Query, limit: Limit) -> Result<Outcome> {
        tracing::info!("the exact engine, since simulation cannot answer {obstacle}");
        match self.solve(query, limit) {
            Ok(mut outcome) => {
                outcome.note(Dispatch::SolvedExactly(obstacle.clone()));
                Ok(outcome)
            }
            Err(error) if matches!(error.kind(), ErrorKind::TooLarge | ErrorKind::Stopped | ErrorKind::Imprecise) => {
                let reason = phrase!(format!("the exact engine was tried, since simulation cannot answer {obstacle}"));
                let help =
                    error.problems()[0].help.iter().fold(reason, |reason, help| phrase!(reason, "; ", help.clone()));
                Err(error.with_help(help))
            }
            Err(error) => Err(error),
        }
    }
}

pub(super) fn of_value(value: Value) -> Outcome {
    let answer = match value {
        Value::Bool(truth) => Answer::Truth(truth),
        Value::Int(integer) => Answer::Integer(integer),
        Value::Real(number) => Answer::Number(number),
    };
    let interval = (!matches!(value, Value::Bool(_))).then(|| (value.as_real(), value.as_real()));
    Outcome { interval, ..Outcome::new(answer, Method::Exact, Guarantee::Exact) }
}

pub(super) fn of_solution(solution: Solution) -> Outcome {
    let states = Some(solution.states);
    let of_certified = |Certified { value, interval }| Outcome { interval, states, ..of_value(value) };
    let mut outcome = of_certified(solution.value);
    if let Some(greatest) = solution.greatest {
        let range = Answer::Range(Box::new(outcome), Box::new(of_certified(greatest)));
        outcome = Outcome { states, ..Outcome::new(range, Method::Exact, Guarantee::Exact) };
    }
    outcome.details.transitions = Some(solution.transitions);
    outcome.details.initial_states = Some(solution.initial_states);
    solution.listings.into_iter().for_each(|listing| outcome.note(listing));
    solution.caveats.into_iter().for_each(|caveat| outcome.warn(caveat));
    outcome
}
