//! Models: as parsed, and with values for their constants.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use super::constants::{Given, overriding};
use super::stack::on_large_stack;
use super::{Expression, Property, PropertyFile, Source};
use crate::error::{Error, Result};
use crate::model::build::{self, Bindings, Constants, Outline};
use crate::model::{self, ModelKind, OutOfRange, Type, Value};
use crate::property;

/// A parsed model, whose constants may still be open. It is cheap to clone, and can be built many times.
#[derive(Clone)]
pub struct ModelFile {
    pub(super) parsed: build::ModelFile,
    /// Of the text and of what overrides it. Checkpoints know a model by this.
    pub(super) identity: (u64, Option<ModelKind>, OutOfRange),
}

/// A constant that a model declares.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constant {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// Whether the file leaves its value to the user.
    pub is_open: bool,
}

/// A variable of a model.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// Its name.
    pub name: String,
    /// `Bool` or `Int`.
    pub ty: Type,
    /// The values that it can hold; a Boolean has 0 and 1.
    pub range: RangeInclusive<i64>,
    /// The name of its module; `None` for a global.
    pub module: Option<String>,
}

impl ModelFile {
    /// Parses a model in the PRISM language.
    ///
    /// # Errors
    ///
    /// If the text has a syntax error, or is a kind of model that is not supported.
    pub fn parse(source: &Source) -> Result<Self> {
        Ok(Self {
            parsed: on_large_stack(|| build::ModelFile::parse(source.checked()?))?,
            identity: (source.digest, None, OutOfRange::Error),
        })
    }

    /// Reads and parses a file.
    ///
    /// # Errors
    ///
    /// As for [`Source::read`] and [`parse`](Self::parse).
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&Source::read(path)?)
    }

    /// The type of the model.
    pub fn kind(&self) -> ModelKind {
        self.parsed.kind()
    }

    /// Overrides the type that the text declares.
    pub fn set_kind(&mut self, kind: ModelKind) {
        self.parsed.set_kind(kind);
        self.identity.1 = Some(kind);
    }

    /// Says whether, in the models that are built from now on, an update may take a variable past its declared range.
    pub fn set_out_of_range(&mut self, out_of_range: OutOfRange) {
        self.parsed.set_out_of_range(out_of_range);
        self.identity.2 = out_of_range;
    }

    /// In the order of declaration.
    pub fn constants(&self) -> Vec<Constant> {
        self.parsed.constants().map(|(name, ty, is_open)| Constant { name: name.to_owned(), ty, is_open }).collect()
    }

    /// What the model consists of. This needs no values for the constants.
    ///
    /// # Errors
    ///
    /// If the model has an error that does not depend on those values.
    pub fn outline(&self) -> Result<Outline> {
        on_large_stack(|| self.parsed.outline())
    }

    /// The values that these constants stand for, in the order of declaration.
    ///
    /// # Errors
    ///
    /// If a name is no open constant of the model, or a value has the wrong type or is a range.
    pub fn values_of(&self, constants: &Constants) -> Result<Vec<(String, Value)>> {
        let given = Given::new(constants, &self.parsed, &mut property::build::PropertyFile::default())?;
        Error::all(given.unknown.clone())?;
        given.single()
    }

    /// The model with these values for its open constants. One that nothing but a label or a reward needs may stay open.
    ///
    /// # Errors
    ///
    /// As for [`values_of`](Self::values_of), and if the model is not valid with these values.
    pub fn build(&self, constants: &Constants) -> Result<Model> {
        self.build_with(self.values_of(constants)?)
    }

    pub(super) fn build_with(&self, bindings: Bindings) -> Result<Model> {
        let ir = on_large_stack(|| self.parsed.build(&bindings))?;
        Ok(Model(Arc::new(Built { ir, file: self.clone(), bindings })))
    }
}

/// A DTMC, CTMC or MDP, with values for its constants. It is cheap to clone.
#[derive(Clone)]
pub struct Model(pub(super) Arc<Built>);

pub(super) struct Built {
    pub ir: model::Model,
    pub file: ModelFile,
    /// They may also have values for the constants of properties.
    pub bindings: Bindings,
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
        let constants = constants.iter().fold(Constants::default(), |all, (name, value)| all.with(name, value));
        ModelFile::parse(&Source::new("<model>", source))?.build(&constants)
    }

    /// The parsed text that it was built from.
    pub fn file(&self) -> &ModelFile {
        &self.0.file
    }

    /// The same model with other values for some of its open constants. The text is not parsed again.
    ///
    /// # Errors
    ///
    /// As for [`ModelFile::build`].
    pub fn with_constants(&self, constants: &Constants) -> Result<Self> {
        self.file().build_with(overriding(&self.file().values_of(constants)?, &self.0.bindings))
    }

    /// The same model, in which updates may, or may not, take a variable past its declared range.
    ///
    /// # Errors
    ///
    /// If it is not valid so.
    pub fn with_out_of_range(&self, out_of_range: OutOfRange) -> Result<Self> {
        let mut file = self.file().clone();
        file.set_out_of_range(out_of_range);
        file.build_with(self.0.bindings.clone())
    }

    /// The type of the model.
    pub fn kind(&self) -> ModelKind {
        self.ir().kind
    }

    /// The constants that have a value, from the file or from the user, in the order of declaration.
    pub fn constants(&self) -> Vec<(String, Value)> {
        let value = |name: &str| self.ir().scope.value(name)?.ok()?.as_literal();
        self.file().parsed.constants().filter_map(|(name, ..)| Some((name.to_owned(), value(name)?))).collect()
    }

    /// In the order in which states list their values: the globals, and then each module's.
    pub fn variables(&self) -> Vec<Variable> {
        let variable = |variable: &model::Variable| Variable {
            name: variable.name.clone(),
            ty: variable.ty,
            range: variable.low.into()..=variable.high.into(),
            module: variable.module.map(|module| self.ir().modules[module.index()].clone()),
        };
        self.ir().variables.iter().map(variable).collect()
    }

    /// The names of the modules.
    pub fn modules(&self) -> &[String] {
        &self.ir().modules
    }

    /// The names of the actions.
    pub fn actions(&self) -> &[String] {
        &self.ir().actions
    }

    /// The names of the labels that the model declares.
    pub fn labels(&self) -> Vec<String> {
        self.ir().scope.label_names()
    }

    /// The name of each reward structure, if it has one.
    pub fn rewards(&self) -> Vec<Option<String>> {
        self.ir().scope.reward_names().map(|name| name.map(str::to_owned)).collect()
    }

    /// The model as PRISM source, with its constants, formulas and renamings expanded.
    ///
    /// # Errors
    ///
    /// If no thread can be started.
    pub fn flat_source(&self) -> Result<String> {
        on_large_stack(|| Ok(self.ir().flat_source()))
    }

    /// Reads one query, such as `P=? [ F "done" ]`. Constants and labels may be declared before it.
    ///
    /// # Errors
    ///
    /// If the text is not exactly one valid query on this model.
    pub fn property(&self, text: &str) -> Result<Property<'_>> {
        let mut file = PropertyFile::default();
        match file.add_text(text)?.len() {
            1 => file.property(0, self, &[]),
            count => Err(Error::invalid(format!("expected one query, but found {count}"))),
        }
    }

    /// Reads an expression over the state, which may use the model's formulas and labels.
    ///
    /// # Errors
    ///
    /// If the text is not exactly one such expression.
    pub fn expression(&self, text: &str) -> Result<Expression> {
        PropertyFile::default().expression(text, self, &[])
    }

    pub(super) fn ir(&self) -> &model::Model {
        &self.0.ir
    }

    /// Refuses something that was made for another model.
    pub(super) fn check_owns(&self, owner: &Self, what: &str) -> Result<()> {
        let is_own = Arc::ptr_eq(&self.0, &owner.0);
        if is_own { Ok(()) } else { Err(Error::invalid(format!("this {what} was made for another model"))) }
    }
}

impl fmt::Debug for ModelFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ModelFile").field("kind", &self.kind()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("kind", &self.kind()).field("modules", &self.modules()).finish_non_exhaustive()
    }
}
