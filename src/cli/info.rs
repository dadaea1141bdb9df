//! `refract info`.

use super::Status;
use super::args::Info;
use super::constants::Constants;
use super::experiment::Files;
use super::session::Session;
use crate::error::Result;
use crate::report::outline::describe;

pub fn run(session: &Session, arguments: &Info) -> Result<Status> {
    let files = Files::load(session, &arguments.model.path, None, &[])?;
    let bindings = Constants::parse(&arguments.model.constants, &files.model, &files.properties)?.single("info")?;
    if arguments.flat {
        session.print(&files.model.build(&bindings)?.flat_source());
        return Ok(Status::Answered);
    }
    // With a value for every constant, building finds the errors that an outline cannot.
    if bindings.len() == files.model.open_constants().len() {
        files.model.build(&bindings)?;
    }
    session.print(&describe(&files.model, &bindings)?);
    Ok(Status::Answered)
}
