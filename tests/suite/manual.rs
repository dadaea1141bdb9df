//! The commands in the README and the manual work, and print what is shown below them.

use std::path::{Path, PathBuf};

use assert_cmd::Command;

use crate::common::Scratch;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A block of shell commands, with the block of output that follows it directly, if one does.
struct Example<'a> {
    script: &'a str,
    shown: Option<&'a str>,
}

fn examples(page: &str) -> Vec<Example<'_>> {
    let pieces: Vec<_> = page.split("```").collect();
    let example = |index: usize| {
        let script = pieces[index].strip_prefix("sh\n").filter(|script| script.starts_with("refract "))?;
        let next = pieces.get(index + 2).filter(|_| pieces[index + 1].trim().is_empty());
        Some(Example { script, shown: next.and_then(|block| block.strip_prefix("text\n")) })
    };
    (1..pieces.len()).step_by(2).filter_map(example).collect()
}

/// Without the times, which differ from run to run.
fn timeless(line: &str) -> String {
    let words: Vec<_> = line.split([' ', ',', ':']).filter(|word| !word.is_empty()).collect();
    let is_time = |at: usize| {
        words.get(at + 1).is_some_and(|unit| ["s", "seconds."].contains(unit))
            || at > 0 && words[at - 1] == "\"seconds\""
    };
    (0..words.len()).filter(|&at| !is_time(at)).map(|at| words[at]).collect::<Vec<_>>().join(" ")
}

/// Runs a page's examples in order, in a folder that has the example models.
fn check_page(path: &Path) -> usize {
    let (page, scratch) = (std::fs::read_to_string(path).unwrap(), Scratch::new());
    std::os::unix::fs::symlink(Path::new(ROOT).join("prism-models"), scratch.path().join("prism-models")).unwrap();
    let examples = examples(&page);
    for Example { script, shown } in &examples {
        let whole = format!("set -e; exec 2>&1; refract() {{ \"$REFRACT\" \"$@\"; }}\n{script}");
        let mut shell = Command::new("sh");
        let output = shell
            .args(["-c", &whole])
            .env("REFRACT", env!("CARGO_BIN_EXE_refract"))
            .current_dir(scratch.path())
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{}: {script}{printed}", path.display());
        // Only a seed, without a time limit, repeats the digits.
        let is_repeatable =
            !script.contains("--time-limit") && (script.contains("-seed ") || !printed.contains("repeats this run"));
        for line in shown.iter().filter(|_| is_repeatable).flat_map(|shown| shown.lines()) {
            assert!(
                printed.lines().any(|own| timeless(own) == timeless(line)),
                "{}: {script}does not print\n{line}\nbut\n{printed}",
                path.display()
            );
        }
    }
    examples.len()
}

#[test]
fn the_readme_works() {
    assert!(check_page(&Path::new(ROOT).join("README.md")) > 0);
    assert!(check_page(&Path::new(ROOT).join("prism-models/README.md")) > 0);
}

#[test]
fn every_page_of_the_manual_has_an_example_that_works() {
    let pages = std::fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<PathBuf> =
        pages.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect();
    // The library's example is a test of its documentation.
    for page in pages.iter().filter(|page| !page.ends_with("library.md")) {
        assert!(check_page(page) > 0, "{} has no example", page.display());
    }
}
