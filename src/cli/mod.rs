//! The command line: arguments, files, progress and exit statuses.

mod args;
mod check;
mod constants;
mod experiment;
mod info;
mod progress;
mod session;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use self::args::{Arguments, Command};
use self::session::Session;
use crate::error::Result;
use crate::simulate::pool::STACK_BYTES;

/// How a run ended. Of two statuses the greater is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Answered = 0,
    Invalid = 1,
    WrongArguments = 2,
    Interrupted = 130,
}

/// Runs the `refract` program on these arguments, the first of which is its name.
///
/// Unlike the rest of the library, this prints, reads files and handles Ctrl-C.
pub fn run_command_line(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments: Vec<_> = arguments.into_iter().collect();
    let work = move || {
        let session = Session::start();
        let status = run(&session, &arguments);
        session.end(status)
    };
    match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work) {
        Ok(thread) => ExitCode::from(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) as u8),
        Err(cause) => {
            eprintln!("error: cannot start a thread: {cause}");
            ExitCode::FAILURE
        }
    }
}

fn run(session: &Session, arguments: &[OsString]) -> Status {
    match Arguments::try_parse_from(arguments) {
        Ok(arguments) => run_command(session, arguments.command).unwrap_or_else(|error| {
            session.error(&error, None);
            Status::Invalid
        }),
        Err(message) => session.usage(&message),
    }
}

fn run_command(session: &Session, command: Command) -> Result<Status> {
    match command {
        Command::Check(arguments) => check::run(session, &arguments),
        Command::Info(arguments) => info::run(session, &arguments),
    }
}
