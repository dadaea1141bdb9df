//! Errors as plain data, with their kind and the place in the user's text that caused them.

mod phrase;
mod place;

use serde::{Deserialize, Serialize};

pub(crate) use self::phrase::{Phrase, phrase};
pub use self::phrase::{Setting, Spelling};
pub use self::place::Location;
pub(crate) use self::place::{Origin, Source};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What sort of thing went wrong, and so what may help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// A model, a query, a constant, an option or a stored file is not valid.
    Invalid,
    /// The input is valid, but Refract, or the method asked for, cannot handle it.
    Unsupported,
    /// The model or the query fails in a state that can be reached, for instance by an update out of range.
    Fault,
    /// The work needs more states, steps or memory than it may have.
    TooLarge,
    /// The time limit or an interrupt came before anything was known.
    Stopped,
    /// Floating-point arithmetic cannot give the value with the precision that is needed.
    Imprecise,
    /// The operating system refused a file, a thread or a connection.
    System,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub(crate) message: Phrase,
    pub(crate) location: Option<Location>,
    pub(crate) help: Option<Phrase>,
}

impl Problem {
    /// The cause, without its place.
    pub fn message(&self) -> &str {
        self.message.as_str()
    }

    /// The place in the user's text, if the cause has one.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    /// What might put it right.
    pub fn help(&self) -> Option<&str> {
        self.help.as_ref().map(Phrase::as_str)
    }
}

/// Why a model could not be loaded, or a query not be answered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    /// Never empty.
    problems: Vec<Problem>,
}

impl Error {
    /// An error of a program that is built on the library, to be shown as the library's own are.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::of_kind(kind, message.into())
    }

    pub(crate) fn of_kind(kind: ErrorKind, message: impl Into<Phrase>) -> Self {
        Self { kind, problems: vec![Problem { message: message.into(), location: None, help: None }] }
    }

    pub(crate) fn invalid(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::Invalid, message)
    }

    pub(crate) fn unsupported(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::Unsupported, message)
    }

    pub(crate) fn fault(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::Fault, message)
    }

    pub(crate) fn too_large(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::TooLarge, message)
    }

    pub(crate) fn stopped(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::Stopped, message)
    }

    pub(crate) fn imprecise(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::Imprecise, message)
    }

    pub(crate) fn system(message: impl Into<Phrase>) -> Self {
        Self::of_kind(ErrorKind::System, message)
    }

    /// Invalid input at a place.
    pub(crate) fn at(origin: &Origin, message: impl Into<Phrase>) -> Self {
        Self::invalid(message).or_at(origin)
    }

    /// Gives a place to the problems that have none.
    pub(crate) fn or_at(mut self, origin: &Origin) -> Self {
        for problem in &mut self.problems {
            problem.location.get_or_insert_with(|| origin.locate());
        }
        self
    }

    pub(crate) fn with_help(mut self, help: impl Into<Phrase>) -> Self {
        self.problems[0].help = Some(help.into());
        self
    }

    /// The same error, with this advice in place of any that its first problem had.
    #[must_use]
    pub fn advising(self, help: impl Into<String>) -> Self {
        self.with_help(help.into())
    }

    /// Reports several errors as one, which has the kind of the first and each problem once.
    ///
    /// # Errors
    ///
    /// If there are any.
    pub fn all(errors: impl IntoIterator<Item = Error>) -> Result<()> {
        const MOST: usize = 20;
        let (mut kind, mut problems) = (None, Vec::new());
        for error in errors {
            kind.get_or_insert(error.kind);
            for problem in error.problems {
                if problems.len() < MOST && !problems.contains(&problem) {
                    problems.push(problem);
                }
            }
        }
        kind.map_or(Ok(()), |kind| Err(Self { kind, problems }))
    }

    /// The kind of the first problem.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// All that is wrong; there is at least one.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// The first cause, without its place.
    pub fn message(&self) -> &str {
        self.problems[0].message()
    }

    /// The place of the first cause, if it has one.
    pub fn location(&self) -> Option<&Location> {
        self.problems[0].location()
    }

    /// Whether a cause or its help points to this option.
    pub fn points_to(&self, setting: Setting) -> bool {
        let mut phrases = self.problems.iter().flat_map(|problem| problem.help.iter().chain([&problem.message]));
        phrases.any(|phrase| phrase.mentions(setting))
    }

    /// The same error, with the options that it points to written as a front end has them.
    #[must_use]
    pub fn spelled(&self, spelling: Spelling) -> Self {
        let spell = |phrase: &Phrase| Phrase::from(phrase.spelled(spelling));
        let problem = |Problem { message, location, help }: &Problem| Problem {
            message: spell(message),
            location: location.clone(),
            help: help.as_ref().map(spell),
        };
        Self { kind: self.kind, problems: self.problems.iter().map(problem).collect() }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (index, problem) in self.problems.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            if let Some(Location { file, line, column, .. }) = &problem.location {
                write!(f, "{file}:{line}:{column}: ")?;
            }
            write!(f, "{}", problem.message)?;
            if let Some(help) = &problem.help {
                write!(f, " ({help})")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
