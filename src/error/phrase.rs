//! Text that points to options, which each front end spells in its own way.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// An option that an error or a remark may point to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is the option of the same name")]
pub enum Setting {
    Method,
    Epsilon,
    Relative,
    Samples,
    TimeLimit,
    MaxSteps,
    MaxStates,
    Memory,
    Budget,
    Search,
    Scheduler,
    Bias,
    Score,
    Levels,
    Seed,
    Constants,
    OutOfRange,
}

/// How a front end writes an option, with the value that is suggested for it, if any.
pub type Spelling = fn(Setting, Option<&str>) -> String;

impl Setting {
    /// Its name in the library, such as `max_steps`.
    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }

    /// The library's own [`Spelling`]: `max_steps`, or `method: exact`.
    pub fn in_library(self, value: Option<&str>) -> String {
        value.map_or_else(|| self.name(), |value| format!("{}: {value}", self.name()))
    }

    /// This option with a value, as part of a phrase.
    pub(crate) fn to(self, value: impl fmt::Display) -> Phrase {
        Phrase::mention(self, Some(value.to_string()))
    }
}

/// It displays in the library's spelling.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Phrase {
    text: String,
    /// In the order of the text.
    mentions: Vec<Mention>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Mention {
    bytes: Range<usize>,
    setting: Setting,
    value: Option<String>,
}

/// Joins texts, settings and phrases into a phrase.
macro_rules! phrase {
    ($($part:expr),+ $(,)?) => {
        $crate::error::Phrase::default()$(.then($part))+
    };
}
pub(crate) use phrase;

impl Phrase {
    fn mention(setting: Setting, value: Option<String>) -> Self {
        let text = setting.in_library(value.as_deref());
        Self { mentions: vec![Mention { bytes: 0..text.len(), setting, value }], text }
    }

    pub fn then(mut self, more: impl Into<Self>) -> Self {
        let (more, offset) = (more.into(), self.text.len());
        let moved =
            |mention: Mention| Mention { bytes: mention.bytes.start + offset..mention.bytes.end + offset, ..mention };
        self.mentions.extend(more.mentions.into_iter().map(moved));
        self.text += &more.text;
        self
    }

    pub fn mentions(&self, setting: Setting) -> bool {
        self.mentions.iter().any(|mention| mention.setting == setting)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn spelled(&self, spelling: Spelling) -> String {
        let (mut text, mut done) = (String::new(), 0);
        for Mention { bytes, setting, value } in &self.mentions {
            text += self.text.get(done..bytes.start).unwrap_or_default();
            text += &spelling(*setting, value.as_deref());
            done = bytes.end;
        }
        text + self.text.get(done..).unwrap_or_default()
    }
}

impl From<String> for Phrase {
    fn from(text: String) -> Self {
        Self { text, mentions: Vec::new() }
    }
}

impl From<&str> for Phrase {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Phrase {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl From<Setting> for Phrase {
    fn from(setting: Setting) -> Self {
        Self::mention(setting, None)
    }
}

impl fmt::Display for Phrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_mentions_are_spelled_anew() {
        let advice =
            phrase!("method é: ", phrase!("try ", Setting::Method.to("exact")), " or raise ", Setting::MaxSteps);
        assert_eq!(advice.as_str(), "method é: try method: exact or raise max_steps");
        let shouted: Spelling = |setting, value| setting.name().to_uppercase() + value.unwrap_or("!");
        assert_eq!(advice.spelled(shouted), "method é: try METHODexact or raise MAX_STEPS!");
    }
}
