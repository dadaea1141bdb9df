//! From a syntax tree to typed queries.

use std::sync::Arc;

use super::Property;
use crate::error::{Origin, Result, Source};
use crate::model::build::{Bindings, OpenConstant};
use crate::model::{Expr, Model};

/// Parsed properties, with the constants and labels declared beside them.
#[derive(Default)]
pub struct PropertyFile {}

/// One property as written.
pub struct Entry {
    pub name: Option<String>,
    /// Without its name, and on one line.
    pub text: String,
    pub origin: Origin,
}

impl PropertyFile {
    /// Appends the contents of a file, or of one `-p`. Returns the positions of the properties that it added. A property
    /// with a syntax error is still added where its end can be found, and fails in `build`.
    pub fn add(&mut self, _source: Arc<Source>) -> Result<std::ops::Range<usize>> {
        todo!()
    }

    pub fn entries(&self) -> &[Entry] {
        todo!()
    }

    pub fn open_constants(&self) -> Vec<OpenConstant> {
        todo!()
    }

    /// Whether the file declares this constant with a value.
    pub fn defines_constant(&self, _name: &str) -> bool {
        todo!()
    }

    /// This file's open constants that a property uses, directly or not.
    pub fn constants_used(&self, _position: usize) -> Vec<OpenConstant> {
        todo!()
    }

    pub fn build(&self, _position: usize, _model: &Model, _bindings: &Bindings) -> Result<Property> {
        todo!()
    }

    /// An expression over the state, of any type, such as `--score`. It may use labels.
    pub fn expression(&self, _source: Arc<Source>, _model: &Model, _bindings: &Bindings) -> Result<Expr> {
        todo!()
    }
}
