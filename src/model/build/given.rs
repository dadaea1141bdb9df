//! Constants as the user writes them: `N=3,T=0:5:50,p=[0.1,0.2,0.5]`.

use crate::error::{Error, Result};

/// Values for constants, as text. It is checked when it is used with a model.
///
/// A value is a number, a fraction, `true` or `false`; a range `FIRST:LAST` or `FIRST:STEP:LAST`; or a list of those, such as
/// `[1,2,5]`.
///
/// ```
/// let constants = refract_smc::Constants::new(["N=3,p=1/3"]).with("T", "0:5:50");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Constants {
    /// Checkpoints know a computation by these texts.
    pub(crate) lists: Vec<String>,
}

impl Constants {
    /// From lists such as `N=3,T=0:5:50`.
    pub fn new(lists: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { lists: lists.into_iter().map(Into::into).collect() }
    }

    /// These, and one more.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.lists.push(format!("{name}={value}"));
        self
    }

    /// Each name, with the text of its values.
    pub(crate) fn assignments(&self) -> Result<Vec<(&str, &str)>> {
        let mut found: Vec<(&str, &str)> = Vec::new();
        for item in self.lists.iter().flat_map(|list| split_before_names(list)) {
            let item = item.trim_matches(|c: char| c == ',' || c.is_whitespace());
            let Some((name, text)) = item.split_once('=').map(|(name, text)| (name.trim(), text.trim())) else {
                if item.is_empty() {
                    continue;
                }
                let error = Error::invalid(format!("expected NAME=VALUE for a constant, but found \"{item}\""));
                return Err(error.with_help("commas separate constants; write a decimal as 0.5, and a range as 1:10"));
            };
            if found.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::invalid(format!("the constant {name} is given twice")));
            }
            found.push((name, text));
        }
        Ok(found)
    }
}

/// Splits at the last comma before each `=`. Any other comma is within a list of values.
fn split_before_names(list: &str) -> Vec<&str> {
    let mut cuts: Vec<_> = list.match_indices('=').filter_map(|(at, _)| list[..at].rfind(',')).collect();
    cuts.dedup();
    let (starts, ends) = ([0].into_iter().chain(cuts.clone()), cuts.into_iter().chain([list.len()]));
    starts.zip(ends).map(|(start, end)| &list[start..end]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_ends_a_value_only_before_a_name() {
        let constants = Constants::new([" N = 3,T=1,2,10:12, p=[0.1, 0.5],", ""]).with("on", true);
        let expected = [("N", "3"), ("T", "1,2,10:12"), ("p", "[0.1, 0.5]"), ("on", "true")];
        assert_eq!(constants.assignments().unwrap(), expected);
        for text in ["3", "3,N=1", "N=1,N=2"] {
            assert!(Constants::new([text]).assignments().is_err(), "{text}");
        }
    }
}
