//! Runs the binary as a user would.

use std::path::{Path, PathBuf};

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

/// The binary, started in the root of the crate, so that `prism-models/…` is at hand.
pub fn refract() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_refract"));
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

/// A folder that is removed when the test ends.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::write(&path, contents).unwrap();
        path
    }
}

/// The results of `refract check MODEL ARGUMENTS`, which must succeed. The seed is 1 unless one is given.
pub fn check_file(model: impl AsRef<Path>, arguments: &[&str]) -> Vec<Value> {
    let seed = if arguments.contains(&"--seed") { &[][..] } else { &["--seed", "1"] };
    let run = refract().arg("check").arg(model.as_ref()).args(arguments).args(seed).args(["--format", "json"]).assert();
    let report: Value = serde_json::from_slice(&run.success().get_output().stdout).unwrap();
    report["results"].as_array().unwrap().clone()
}

/// The result of one query on a model given as text.
pub fn check(model: &str, query: &str, arguments: &[&str]) -> Value {
    check_file(Scratch::new().write("model.prism", model), &[&["-p", query], arguments].concat()).remove(0)
}

/// What is written to standard error for a query that must be refused.
pub fn refusal(model: &str, query: &str, arguments: &[&str]) -> String {
    let scratch = Scratch::new();
    scratch.write("model.prism", model);
    let run =
        refract().current_dir(scratch.path()).args(["check", "model.prism", "-p", query]).args(arguments).assert();
    String::from_utf8_lossy(&run.code(1).get_output().stderr).into_owned()
}

/// A JSON number, or one of the strings that stand for an infinite one.
pub fn number(value: &Value) -> f64 {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).unwrap_or_else(|| panic!("{value} is no number"))
}

pub fn interval(result: &Value) -> (f64, f64) {
    (number(&result["interval"][0]), number(&result["interval"][1]))
}

#[track_caller]
pub fn assert_covers(result: &Value, expected: f64) {
    let (low, high) = interval(result);
    let slack = 1e-9 * expected.abs();
    assert!(low - slack <= expected && expected <= high + slack, "{expected} is not in {result:#}");
}
