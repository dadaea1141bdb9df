//! `refract storm`: Storm's arguments and result lines.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::args::flag;
use super::foreign::{self, TIGHTEST_PRECISION, Word, Words, listed};
use super::session::Session;
use super::{Status, values};
use crate::cli::invalid;
use crate::cli::outline::kind_name;
use crate::report::Question;
use crate::{Answer, Constants, Experiment, Result};

const HELP: &str = "
Usage: refract storm --prism MODEL --prop PROPERTIES [NAMES] [--constants N=3,p=0.5]

  --prism FILE                 the model
  --prop TEXT|FILE [NAMES]     properties, and the names of those to check
  --constants, -const LIST     values for open constants
  --precision E                the relative error to certify, if below 1e-6
  --timeout, -t SECONDS        give up after this time
  --version, --help

Queries are solved by the exact engine. Switches for engines and solvers are accepted and ignored.
";

/// They choose how Storm computes, and not what.
const IGNORED: &str = "prismcompat pc sound bisimulation bisim buildfull buildchoicelab buildchoiceorig buildstateval \
    build-all-labels explchecks ec timemem tm verbose v debug nocolor";
const IGNORED_WITH_VALUE: &str = "engine e eqsolver ddlib lpsolver smtsolver explorder eo signal-timeout";
const IGNORED_MODULES: &str = "minmax native gmm++ eigen topological elimination multiplier lra sylvan cudd";

#[derive(Default)]
struct Switches {
    model: Option<PathBuf>,
    properties: Option<String>,
    select: Vec<String>,
    constants: Vec<String>,
    precision: Option<f64>,
    timeout: Option<Duration>,
    /// Text to print in place of any work.
    information: Option<&'static str>,
}

impl Switches {
    fn parse(arguments: &[OsString]) -> Result<Self> {
        let (mut words, mut switches) = (Words::new(arguments), Self::default());
        while let Some(word) = words.next() {
            let name = match word {
                Word::Switch(name) => name,
                Word::Operand(word) => return Err(invalid(format!("unexpected argument {}", word.display()))),
            };
            match name.split_once(':').map_or(("", name), |(module, name)| (module, name)) {
                ("" | "io", "prism") => switches.model = Some(words.operand()?.into()),
                ("" | "io", "prop") => {
                    switches.properties = Some(words.text()?);
                    let names = words.optional_text().filter(|names| names != "all");
                    switches.select = names.iter().flat_map(|names| names.split(',')).map(str::to_owned).collect();
                }
                ("" | "io", "constants" | "const") => switches.constants.push(words.text()?),
                (_, "precision" | "eps") => switches.precision = Some(words.parsed(values::positive)?),
                ("", "exact") => switches.precision = Some(TIGHTEST_PRECISION),
                ("", "timeout" | "t") => switches.timeout = words.parsed(values::timeout)?,
                ("", "help" | "h") => switches.information = Some(HELP),
                ("", "version") => switches.information = Some(""),
                (_, name) if listed(IGNORED, name) => {}
                (_, name) if listed(IGNORED_WITH_VALUE, name) => drop(words.operand()?),
                (module, _) if listed(IGNORED_MODULES, module) => drop(words.optional_text()),
                _ => return Err(words.unsupported()),
            }
        }
        Ok(switches)
    }
}

pub fn run(session: &Session, arguments: &[OsString]) -> Status {
    session.print(&foreign::banner("Storm"));
    let outcome = Switches::parse(arguments).and_then(|switches| check(session, &switches));
    outcome.inspect_err(|error| session.print(&foreign::error_lines("ERROR", error))).unwrap_or(Status::Invalid)
}

fn check(session: &Session, switches: &Switches) -> Result<Status> {
    if let Some(text) = switches.information {
        session.print(text);
        return Ok(Status::Answered);
    }
    switches.timeout.into_iter().for_each(|time| session.set_timeout(time));
    let model = switches.model.as_ref().ok_or_else(|| invalid("no input model").advising("give one with --prism"))?;
    let (file, properties) = match &switches.properties {
        Some(path) if session.exists(Path::new(path)) => session.load(model, Some(Path::new(path)), &[]),
        texts => session.load(model, None, texts.as_slice()),
    }?;
    let experiment = Experiment::new(&file, &properties, &switches.select, &Constants::new(&switches.constants))?;
    session.print(&format!("\nModel type: \t{} (sparse)\n", kind_name(file.kind())));
    if experiment.layout().ranges().next().is_some() {
        return Err(invalid("Storm takes no ranges of constants").advising("refract check does"));
    } else if experiment.is_empty() {
        experiment.only_model()?;
    }
    let (options, workers) = (foreign::exact_options(switches.precision), session.workers(None)?);
    let (mut status, mut described) = (Status::Answered, false);
    experiment.check(&options, &workers, session.watcher(), |question, result, _| match result {
        _ if session.timed_out() => {}
        Ok(outcome) => {
            if let Some(size) = foreign::size(&outcome).filter(|_| !std::mem::replace(&mut described, true)) {
                session.print(&format!("States: \t{}\nTransitions: \t{}\n", size.states, size.transitions));
            }
            let warnings: String =
                outcome.all_warnings().map(|warning| format!("WARN: {}\n", warning.spelled(flag))).collect();
            session.print(&format!("{}{warnings}", heading(question)));
            session.print(&format!("Result (for initial states): {}\n", value(&outcome.answer)));
            session.print(&format!("Time for model checking: {:.3}s.\n", outcome.seconds));
        }
        Err(error) => {
            session.print(&(heading(question) + &foreign::error_lines("ERROR", &error)));
            status = Status::Invalid;
        }
    })?;
    if session.timed_out() { Err(invalid("the time ran out")) } else { Ok(status) }
}

fn heading(question: &Question) -> String {
    let name = question.name.clone().unwrap_or_else(|| (question.position + 1).to_string());
    format!("\nModel checking property \"{name}\": {} ...\n", question.text)
}

fn value(answer: &Answer) -> String {
    match answer {
        Answer::Number(number) => general(*number),
        Answer::Integer(number) => number.to_string(),
        Answer::Truth(truth) => truth.to_string(),
        Answer::Undecided => "unknown".to_owned(),
        Answer::Range(least, greatest) => format!("[{}, {}] (range)", value(&least.answer), value(&greatest.answer)),
    }
}

/// As C's `%.10g`.
fn general(number: f64) -> String {
    let scientific = format!("{:.9e}", number + 0.0);
    let Some((digits, exponent)) = scientific.split_once('e') else { return scientific.to_lowercase() };
    match exponent.parse().unwrap_or(0) {
        -4..10 => scientific.parse().unwrap_or(number).to_string(),
        exponent => format!("{}e{exponent:+03}", digits.trim_end_matches('0').trim_end_matches('.')),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_have_ten_digits() {
        let shown = [1.0 / 6.0, 1.0, 0.0, 4.7e-6, 1.5e10, 0.0001, f64::INFINITY].map(super::general);
        assert_eq!(shown, ["0.1666666667", "1", "0", "4.7e-06", "1.5e+10", "0.0001", "inf"]);
    }
}
