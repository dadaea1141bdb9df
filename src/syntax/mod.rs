//! Text to syntax trees.

/// The text of a file, whatever its encoding and line ends.
pub fn decode(_bytes: &[u8]) -> String {
    todo!()
}
