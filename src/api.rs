//! Models and queries for other programs.

use std::fmt;

use crate::error::{Error, Result, Source};
use crate::method::{self, Guidance, Options, Outcome};
use crate::model::build::{ModelFile, parse_constant_values};
use crate::property::build::PropertyFile;
use crate::simulate::pool::{Pool, STACK_BYTES};
use crate::watch::Watcher;
use crate::{model, property, syntax};

/// A DTMC, CTMC or MDP, with values for its constants.
pub struct Model(model::Model);

/// A query, checked against the model that it borrows.
pub struct Property<'m> {
    model: &'m Model,
    query: property::Property,
}

impl Model {
    /// Reads a model in the PRISM language from a string, or from the bytes of a file in any common encoding.
    ///
    /// `constants` gives open constants their values, as in `[("N", "3"), ("p", "1/3")]`.
    ///
    /// # Errors
    ///
    /// If the text is no valid model, or a constant is unknown or has a value of the wrong type.
    pub fn parse(source: impl AsRef<[u8]>, constants: &[(&str, &str)]) -> Result<Self> {
        let source = Source::new("<model>", syntax::decode(source.as_ref()));
        on_large_stack(|| {
            let file = ModelFile::parse(source)?;
            let mut open = file.open_constants();
            let bind = |&(name, text): &(&str, &str)| {
                let position = open.iter().position(|constant| constant.name == name);
                let position =
                    position.ok_or_else(|| Error::invalid(format!("{name} is no open constant, or is given twice")))?;
                match parse_constant_values(&open.swap_remove(position), text)?[..] {
                    [value] => Ok((name.to_owned(), value)),
                    _ => Err(Error::invalid(format!("{name} takes one value, not a range"))),
                }
            };
            file.build(&constants.iter().map(bind).collect::<Result<_>>()?).map(Self)
        })
    }

    /// Reads one query, such as `P=? [ F "done" ]`. Constants and labels may be declared before it.
    ///
    /// # Errors
    ///
    /// If the text is not exactly one valid query on this model.
    pub fn property(&self, text: &str) -> Result<Property<'_>> {
        on_large_stack(|| {
            let mut file = PropertyFile::default();
            match file.add(Source::new("<property>", text))?.len() {
                1 => Ok(Property { model: self, query: file.build(0, &self.0, &Vec::new())? }),
                count => Err(Error::invalid(format!("expected one query, but found {count}"))),
            }
        })
    }
}

impl Property<'_> {
    /// Answers the query.
    ///
    /// # Errors
    ///
    /// If an option is out of range, the method cannot answer this query, or a path meets a fault in the model.
    pub fn check(&self, options: &Options) -> Result<Outcome> {
        self.check_watched(options, &())
    }

    /// Answers the query, with a watcher that follows the work and may end it early.
    ///
    /// # Errors
    ///
    /// As for [`check`](Self::check), and if the watcher interrupts before anything is known.
    pub fn check_watched(&self, options: &Options, watcher: &dyn Watcher) -> Result<Outcome> {
        check_ranges(options)?;
        on_large_stack(|| {
            let (pool, queries) = (Pool::new(options.threads)?, std::slice::from_ref(&self.query));
            let mut result = Err(Error::stopped("interrupted before the query was begun"));
            let mut keep = |_, outcome| result = outcome;
            method::answer(&self.model.0, queries, options, &Guidance::default(), &pool, watcher, &mut keep);
            result.map(Outcome::published)
        })
    }
}

impl Outcome {
    /// Fills in the fields that only the library's users read.
    pub(crate) fn published(mut self) -> Self {
        self.for_each_part(&mut |part| {
            part.warnings = part.doubts().map(|doubt| doubt.worded().text.to_string()).collect()
        });
        self
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("kind", &self.0.kind).field("modules", &self.0.modules).finish_non_exhaustive()
    }
}

impl fmt::Debug for Property<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Property").field(&self.query.origin.text()).finish()
    }
}

fn check_ranges(options: &Options) -> Result<()> {
    let positive = |width: f64| width > 0.0 && width.is_finite();
    let rules = [
        (0.0 < options.confidence && options.confidence < 1.0, "the confidence must lie between 0 and 1"),
        (options.epsilon.into_iter().chain(options.relative).all(positive), "a half-width must be above 0"),
        (options.samples != Some(0), "the number of samples must be at least 1"),
    ];
    Error::all(rules.into_iter().filter(|(kept, _)| !kept).map(|(_, rule)| Error::invalid(rule)))
}

/// Expressions are walked recursively, and the caller's stack may be small.
pub(crate) fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread = thread.map_err(|cause| Error::system(format!("cannot start a thread: {cause}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
