//! The rules of docs/architecture.md on what each folder of the source may know.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// A folder imports only from those before it.
const LAYERS: &[&str] = &[
    "error", "watch", "interval", "syntax", "model", "property", "stats", "exact", "simulate", "method", "report",
    "api", "cli",
];

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The text of each file of a module, without its tests.
fn files(path: &Path) -> Vec<(PathBuf, String)> {
    if let Ok(entries) = std::fs::read_dir(path) {
        let paths = entries.map(|entry| entry.unwrap().path());
        return paths.filter(|path| path.file_stem().unwrap() != "tests").flat_map(|path| files(&path)).collect();
    }
    let text = std::fs::read_to_string(path.with_extension("rs")).unwrap();
    vec![(path.to_owned(), text.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned())]
}

/// The words that follow a prefix in the code of a module.
fn names_after(prefix: &str, module: &str) -> BTreeSet<String> {
    let (texts, mut names) = (files(&source().join(module)), BTreeSet::new());
    for line in texts.iter().flat_map(|(_, text)| text.lines()).filter(|line| !line.trim_start().starts_with("//")) {
        names
            .extend(line.split(prefix).skip(1).map(|rest| rest.chars().take_while(char::is_ascii_lowercase).collect()));
    }
    names
}

#[test]
fn no_import_runs_upwards() {
    for (index, layer) in LAYERS.iter().enumerate() {
        let used = names_after("crate::", layer);
        let later: Vec<_> = LAYERS[index + 1..].iter().filter(|later| used.contains(**later)).collect();
        assert!(later.is_empty(), "{layer} uses {later:?}");
    }
}

#[test]
fn the_command_line_uses_only_the_public_library_and_the_reports() {
    let used = names_after("crate::", "cli");
    assert_eq!(LAYERS.iter().filter(|layer| used.contains(**layer)).collect::<Vec<_>>(), [&"report", &"cli"]);
}

#[test]
fn only_the_command_line_names_a_flag() {
    let is_flag = |word: &str| {
        word.trim_start_matches(['`', '"', '('])
            .strip_prefix("--")
            .is_some_and(|name| name.starts_with(char::is_lowercase))
    };
    for layer in LAYERS.iter().filter(|layer| **layer != "cli") {
        for (path, text) in files(&source().join(layer)) {
            assert_eq!(text.split_whitespace().find(|word| is_flag(word)), None, "in {}", path.display());
        }
    }
}
