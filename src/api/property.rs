//! Queries: as parsed, and checked against a model.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::constants::overriding;
use super::stack::on_large_stack;
use super::{Model, Source, Workers};
use crate::error::{self, Error, Result};
use crate::method::validate::Comparison;
use crate::method::{Options, Outcome};
use crate::model::build::Bindings;
use crate::model::{Expr, Type, UnaryOp, Value};
use crate::property::{self, PathFormula, Quantity, Query, build};
use crate::watch::Watcher;

/// Parsed queries, with the constants and labels that are declared beside them. It is cheap to clone.
#[derive(Clone, Default)]
pub struct PropertyFile {
    pub(super) parsed: Arc<build::PropertyFile>,
    /// The number of queries in the source that it began with. Those added as text come after them.
    from_source: usize,
    /// Checkpoints know a computation by the digest of that source and by those texts.
    pub(super) digest: Option<u64>,
    pub(super) texts: Vec<String>,
}

/// One query as it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PropertyEntry {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Without its name, and on one line.
    pub text: String,
    /// What stands between the query before it and this one: its comments, and any declarations.
    pub preamble: String,
}

impl PropertyFile {
    /// Parses a file of queries. A query with a syntax error is kept where its end can be found, and fails when it is used.
    ///
    /// # Errors
    ///
    /// If a declaration is not valid, or the queries cannot be told apart.
    pub fn parse(source: &Source) -> Result<Self> {
        let mut parsed = build::PropertyFile::default();
        let from_source = on_large_stack(|| parsed.add(source.checked()?))?.len();
        Ok(Self { parsed: parsed.into(), from_source, digest: Some(source.digest), texts: Vec::new() })
    }

    /// Reads and parses a file.
    ///
    /// # Errors
    ///
    /// As for [`Source::read`] and [`parse`](Self::parse).
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&Source::read(path)?)
    }

    /// Appends queries, which may use the labels and constants that are there already, and returns their positions.
    ///
    /// # Errors
    ///
    /// As for [`parse`](Self::parse).
    pub fn add_text(&mut self, text: &str) -> Result<Range<usize>> {
        self.texts.push(text.to_owned());
        on_large_stack(|| Arc::make_mut(&mut self.parsed).add(error::Source::new("<property>", text)))
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.parsed.entries().len()
    }

    /// Whether it has no query.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The query at a position from 0.
    pub fn entry(&self, position: usize) -> Option<PropertyEntry> {
        let entries = self.parsed.entries();
        let build::Entry { name, text, origin, .. } = entries.get(position)?;
        let previous =
            entries[..position].last().filter(|previous| Arc::ptr_eq(&previous.origin.source, &origin.source));
        let preamble =
            origin.source.text.get(previous.map_or(0, |previous| previous.origin.span.end)..origin.span.start);
        Some(PropertyEntry {
            name: name.clone(),
            text: text.clone(),
            preamble: preamble.unwrap_or_default().to_owned(),
        })
    }

    /// The position of the query with this name, or this number from 1.
    ///
    /// # Errors
    ///
    /// If there is none.
    pub fn find(&self, pick: &str) -> Result<usize> {
        let entries = self.parsed.entries();
        let named = entries.iter().position(|entry| entry.name.as_deref() == Some(pick.trim_matches('"')));
        let numbered = || pick.parse::<usize>().ok()?.checked_sub(1).filter(|&position| position < entries.len());
        named.or_else(numbered).ok_or_else(|| {
            let names: Vec<_> = entries.iter().filter_map(|entry| entry.name.as_deref()).collect();
            let names = if names.is_empty() { String::new() } else { format!("; the names are {}", names.join(", ")) };
            let help = format!("positions run from 1 to {}{names}", entries.len());
            Error::invalid(format!("there is no property {pick}")).with_help(help)
        })
    }

    /// The positions of the queries that are picked by name or number, and of those added to a file as text. If there are
    /// none of either, all.
    pub(super) fn select(&self, picks: &[String]) -> Result<Vec<usize>> {
        let mut positions = picks.iter().map(|pick| self.find(pick.trim())).collect::<Result<Vec<_>>>()?;
        let added = self.from_source..self.len();
        if positions.is_empty() {
            positions.extend(if added.is_empty() { 0..self.from_source } else { added });
        } else if self.from_source > 0 {
            positions.extend(added);
        }
        let mut seen = std::collections::HashSet::new();
        positions.retain(|position| seen.insert(*position));
        Ok(positions)
    }

    /// The query at a position from 0, checked against a model, with these values for this file's open constants.
    ///
    /// # Errors
    ///
    /// If there is no such query, or it is not valid for the model.
    pub fn property(&self, position: usize, model: &Model, constants: &[(String, Value)]) -> Result<Property<'static>> {
        if position >= self.len() {
            return Err(Error::invalid(format!("there is no property at position {position}, counted from 0")));
        }
        let bindings = overriding(&constants.to_vec(), &model.0.bindings);
        let query = on_large_stack(|| self.parsed.build(position, model.ir(), &bindings))?;
        Ok(Property {
            model: model.clone(),
            query,
            declarations: Arc::clone(&self.parsed),
            bindings,
            borrow: PhantomData,
        })
    }

    /// An expression over a model's state, which may use this file's labels, and its constants with these values.
    ///
    /// # Errors
    ///
    /// If the text is not exactly one such expression.
    pub fn expression(&self, text: &str, model: &Model, constants: &[(String, Value)]) -> Result<Expression> {
        let (source, bindings) =
            (error::Source::new("<expression>", text), overriding(&constants.to_vec(), &model.0.bindings));
        let expr = on_large_stack(|| self.parsed.expression(source, model.ir(), &bindings))?;
        Ok(Expression { model: model.clone(), expr, text: text.to_owned() })
    }
}

/// An expression over the state of one model.
#[derive(Clone, Debug)]
pub struct Expression {
    pub(super) model: Model,
    pub(super) expr: Expr,
    pub(super) text: String,
}

impl Expression {
    /// Its type.
    pub fn ty(&self) -> Type {
        self.expr.ty()
    }

    /// Its value, if that does not depend on the state.
    pub fn constant_value(&self) -> Option<Value> {
        self.expr.as_literal()
    }
}

/// A query, checked against a model. It keeps that model alive, and [`into_owned`](Self::into_owned) ends the borrow.
#[derive(Clone)]
pub struct Property<'m> {
    pub(super) model: Model,
    pub(super) query: property::Property,
    /// What a score may refer to.
    pub(super) declarations: Arc<build::PropertyFile>,
    pub(super) bindings: Bindings,
    borrow: PhantomData<&'m Model>,
}

impl Property<'_> {
    /// The same query, free of the borrow.
    pub fn into_owned(self) -> Property<'static> {
        let Self { model, query, declarations, bindings, .. } = self;
        Property { model, query, declarations, bindings, borrow: PhantomData }
    }

    /// The model that it was checked against.
    pub fn model(&self) -> &Model {
        &self.model
    }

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
        let (workers, mut result) = (Workers::new(options.threads)?, not_begun());
        workers.check(std::slice::from_ref(self), options, watcher, &mut |_, outcome| result = outcome);
        result
    }

    /// Answers the query by simulation, with `repeat` seeds in turn, and exactly, and says whether the two agree.
    ///
    /// # Errors
    ///
    /// As for [`check`](Self::check), by either method.
    pub fn validate(&self, options: &Options, repeat: u64) -> Result<Comparison> {
        let (workers, mut result) = (Workers::new(options.threads)?, not_begun());
        workers.validate(std::slice::from_ref(self), options, repeat, &(), &mut |_, found| result = found);
        result
    }

    /// Whether it is one operator that tests a threshold, such as `P>=0.5 [ … ]`.
    pub fn is_test(&self) -> bool {
        matches!(&self.query.query, Query::Operator(operator) if operator.threshold.is_some())
    }

    /// Whether it is one `P` operator.
    pub fn is_probability(&self) -> bool {
        matches!(&self.query.query, Query::Operator(operator) if matches!(operator.quantity, Quantity::Probability(_)))
    }

    /// Whether it is one operator whose paths end at a bound in time or steps.
    pub fn is_bounded(&self) -> bool {
        matches!(&self.query.query, Query::Operator(operator) if match &operator.quantity {
            Quantity::Probability(path) => path.formula.horizon(1.0).is_finite(),
            other => matches!(other, Quantity::Cumulative(..) | Quantity::Instant(..)),
        })
    }

    /// Whether any of its operators asks for a minimum or a maximum over schedulers.
    pub fn optimises(&self) -> bool {
        let mut pending = vec![&self.query.query];
        while let Some(query) = pending.pop() {
            match query {
                Query::Operator(operator) if operator.goal.is_some() => return true,
                Query::State(_) | Query::Exists(_) | Query::Operator(_) => {}
                Query::Filter(filter) => pending.push(&filter.query),
                Query::Unary(_, operand) => pending.push(operand),
                Query::Binary(_, left, right) => pending.extend([&**left, right]),
                Query::Conditional(test, then, otherwise) => pending.extend([&**test, then, otherwise]),
            }
        }
        false
    }

    /// The formula that single paths of this model satisfy or violate.
    pub(super) fn path_formula(&self, model: &Model) -> Result<PathFormula> {
        model.check_owns(&self.model, "query")?;
        path_formula(&self.query.query).ok_or_else(|| Error::at(&self.query.origin, "this query has no path formula"))
    }
}

fn not_begun<T>() -> Result<T> {
    Err(Error::stopped("interrupted before the query was begun"))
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

impl fmt::Debug for PropertyFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.parsed.entries().iter().map(|entry| &entry.text)).finish()
    }
}

impl fmt::Debug for Property<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Property").field(&self.query.origin.text()).finish()
    }
}
