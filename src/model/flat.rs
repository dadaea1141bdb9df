//! A model written back as PRISM source.

impl super::Model {
    pub fn flat_source(&self) -> String {
        todo!()
    }
}
