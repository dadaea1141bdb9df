//! The command line: arguments, files, progress and exit statuses. It uses the library only as another program could.

#![expect(clippy::field_reassign_with_default, reason = "other programs cannot write these types as literals either")]

mod args;
mod check;
mod cluster;
mod foreign;
mod info;
mod manual;
mod outline;
mod prism;
mod progress;
mod session;
mod signals;
mod simulate;
mod storm;
mod values;

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

use self::args::{Arguments, Command};
use self::session::Session;
use crate::{Error, ErrorKind, Result};

/// How a run ended. Of two statuses the greater is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Answered = 0,
    Invalid = 1,
    WrongArguments = 2,
    Disagreement = 3,
    Interrupted = 130,
}

/// Runs the `refract` program on these arguments, the first of which is its name.
///
/// Unlike the rest of the library, this prints, reads files and handles Ctrl-C.
pub fn run_command_line(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    // Deep expressions are also dropped recursively.
    const STACK_BYTES: usize = 256 << 20;
    let arguments: Vec<_> = arguments.into_iter().collect();
    let work = move || {
        let session = Session::start(&arguments);
        let status = run(&session, &arguments).unwrap_or_else(|error| {
            session.error(&error, None);
            Status::Invalid
        });
        let status = session.end(status);
        session.leave();
        status
    };
    match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work) {
        Ok(thread) => ExitCode::from(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) as u8),
        Err(cause) => {
            eprintln!("error: cannot start a thread: {cause}");
            ExitCode::FAILURE
        }
    }
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

fn run(session: &Session, arguments: &[OsString]) -> Result<Status> {
    // A link to the binary may have another tool's name.
    let command = match arguments.first().and_then(|path| Path::new(path).file_stem()).and_then(OsStr::to_str) {
        Some("prism") => return Ok(prism::run(session, &arguments[1..])),
        Some("storm") => return Ok(storm::run(session, &arguments[1..])),
        _ => match Arguments::try_parse_from(arguments) {
            Ok(Arguments { command, verbose }) => {
                if verbose {
                    session.log_decisions();
                }
                command
            }
            Err(message) => return Ok(session.usage(&message)),
        },
    };
    match command {
        Command::Check(arguments) => check::check(session, &arguments),
        Command::Validate(arguments) => check::validate(session, &arguments),
        Command::Simulate(arguments) => simulate::run(session, &arguments),
        Command::Info(arguments) => info::run(session, &arguments),
        Command::Prism(foreign) => Ok(prism::run(session, &foreign.arguments)),
        Command::Storm(foreign) => Ok(storm::run(session, &foreign.arguments)),
        Command::Completions { shell } => Ok(manual::completions(session, shell)),
        Command::Manual => Ok(manual::page(session)),
    }
}
