//! `refract info`.

use super::Status;
use super::args::Info;
use super::outline::describe;
use super::session::Session;
use crate::{Constants, Result};

pub fn run(session: &Session, arguments: &Info) -> Result<Status> {
    let (file, _) = arguments.model.load(session, None, &[])?;
    let constants = Constants::new(&arguments.model.constants);
    let values = file.values_of(&constants)?;
    if arguments.flat {
        session.print(&file.build(&constants)?.flat_source()?);
        return Ok(Status::Answered);
    }
    // With a value for every constant, building finds the errors that an outline cannot.
    if values.len() == file.constants().iter().filter(|constant| constant.is_open).count() {
        file.build(&constants)?;
    }
    session.print(&describe(&file, &values)?);
    Ok(Status::Answered)
}
