//! The command line, as users and their scripts see it.

mod paths;
mod plots;

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::common::{Scratch, assert_covers, check_file, number, refract};

/// A sender that tries until it is through `N` times. Each try succeeds with probability `p`.
pub const SENDER: &str = "dtmc
const int N;
const double p = 0.5;
module sender
  sent : [0..N];
  [try] sent<N -> p : (sent'=sent+1) + 1-p : true;
  [] sent=N -> true;
endmodule
label \"done\" = sent=N;
rewards \"tries\" [try] true : 1; endrewards
";

const QUERIES: &str = "const int k;
\"soon\": P=? [ F<=k \"done\" ];
\"tries\": R=? [ F \"done\" ];
P>0.1 [ F<=2 \"done\" ];
";

/// A folder with `sender.prism` and `sender.props`.
pub fn folder() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("sender.prism", SENDER);
    scratch.write("sender.props", QUERIES);
    scratch
}

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }
}

/// Runs the binary in a folder, on the words of `line` and then on `more`.
pub fn run(scratch: &Scratch, line: &str, more: &[&str]) -> Ran {
    refract().current_dir(scratch.path()).args(line.split_whitespace()).args(more).output().unwrap().into()
}

impl Ran {
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn failure(self, status: i32) -> String {
        assert_eq!(self.status, status, "{}{}", self.out, self.err);
        self.err
    }

    fn results(&self) -> Vec<Value> {
        serde_json::from_str::<Value>(&self.out).unwrap()["results"].as_array().unwrap().clone()
    }
}

/// Each row of a CSV table, as its cells under these headings.
pub fn columns(table: &str, headings: &[&str]) -> Vec<Vec<String>> {
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let header = reader.headers().unwrap().clone();
    let place = |heading: &&str| header.iter().position(|own| own == *heading).unwrap();
    let row = |record: csv::StringRecord| headings.iter().map(|heading| record[place(heading)].to_owned()).collect();
    reader.records().map(|record| row(record.unwrap())).collect()
}

/// The text with `#` for each number, since times and sampled digits vary, and without the methods' notes.
fn shape(text: &str) -> String {
    let word = |word: &str| match word.find(|c: char| c.is_ascii_digit()) {
        Some(first) if !word.contains(['=', '%']) => {
            format!("{}#{}", &word[..first], &word[word.rfind(|c: char| c.is_ascii_digit()).unwrap() + 1..])
        }
        _ => word.to_owned(),
    };
    let lines = text.split_inclusive('\n').map(|line| if line.starts_with("  note: ") { "  note: …\n" } else { line });
    lines.flat_map(|line| line.split_inclusive(' ')).map(word).collect()
}

#[test]
fn text_says_what_an_answer_guarantees() {
    let out = run(&folder(), "check sender.prism sender.props -c N=2,k=4 --seed 1", &[]).success();
    insta::assert_snapshot!(shape(&out));
}

#[test]
fn text_explains_a_one_sided_bound() {
    let scratch = Scratch::new();
    scratch.write(
        "m.prism",
        "mdp module m x : [0..2]; [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2); [] x=0 -> (x'=2); endmodule",
    );
    let out = run(&scratch, "check m.prism --search sample --budget 1e3 --seed 1 -p", &["Pmax=? [ F x=1 ]"]).success();
    assert!(out.contains("(sound, lower bound)") && out.contains("the true maximum may be higher"), "{out}");
}

#[test]
fn ranges_make_one_table() {
    let out = run(&folder(), "check sender.prism sender.props --select soon,3 -c k=2:3 -c N=1:2 --method exact", &[]);
    insta::assert_snapshot!(out.success());
}

#[test]
fn model_constants_vary_slowest_and_unused_ones_are_left_out() {
    let ran = run(&folder(), "check sender.prism sender.props --select 2,1 -c k=1:2,N=1:2 --seed 1 --format json", &[]);
    let results = ran.results();
    let constants: Vec<_> = results.iter().map(|result| result["constants"].to_string().replace('"', "")).collect();
    assert_eq!(constants, ["{N:1}", "{N:1,k:1}", "{N:1,k:2}", "{N:2}", "{N:2,k:1}", "{N:2,k:2}"]);
    results.iter().zip([2.0, 0.5, 0.75, 4.0, 0.0, 0.25]).for_each(|(result, value)| assert_covers(result, value));
}

#[test]
fn a_query_given_as_text_replaces_those_of_the_file_and_uses_its_constants() {
    let ran = run(&folder(), "check sender.prism sender.props -c N=1,k=7 --format json -p", &["-k"]);
    assert_eq!(ran.results().iter().map(|result| &result["value"]).collect::<Vec<_>>(), [-7]);
}

#[test]
fn csv_keeps_text_as_text() {
    let scratch = Scratch::new();
    scratch.write("m.prism", SENDER.replace('N', "value"));
    let queries = ["-p", "-min(1, 2)", "-p", "P=? [ F<=1 \"done\" ]", "-p", "P=? [ F \"dome\" ]"];
    let ran = run(&scratch, "check m.prism -c value=1 --method exact --format csv", &queries);
    assert_eq!(ran.out.matches("\r\n").count(), 4);
    let rows = columns(&ran.out, &["property", "const value", "value", "error"]);
    assert_eq!(rows[..2], [["'-min(1, 2)", "1", "-1", ""], ["P=? [ F<=1 \"done\" ]", "1", "0.5", ""]]);
    assert!(rows[2][3].contains("dome") && ran.status == 1);
}

/// Whether `new` has every field of `old`, with a value of the same kind.
fn keeps_fields(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            old.iter().all(|(name, field)| new.get(name).is_some_and(|own| keeps_fields(field, own)))
        }
        (Value::Array(old), Value::Array(new)) => old.iter().zip(new).all(|(old, new)| keeps_fields(old, new)),
        _ => std::mem::discriminant(old) == std::mem::discriminant(new),
    }
}

#[test]
fn json_keeps_the_fields_of_format_1() {
    let stored: Value = serde_json::from_str(include_str!("../fixtures/results-1.json")).unwrap();
    let stored_results = stored["results"].as_array().unwrap();
    let queries = stored_results.iter().flat_map(|result| ["-p", result["property"].as_str().unwrap()]);
    let ran = run(&folder(), "check sender.prism -c N=2 --seed 7 --format json", &queries.collect::<Vec<_>>());
    let today: Value = serde_json::from_str(&ran.out).unwrap();
    assert!(keeps_fields(&stored, &today), "{today:#}");
    assert_eq!((&today["format"], &today["seed"]), (&stored["format"], &stored["seed"]));
    assert_eq!(ran.results().len(), stored_results.len());
    for (old, new) in stored_results.iter().zip(ran.results()) {
        for field in ["property", "constants", "method", "guarantee", "bound", "confidence"] {
            assert_eq!(old[field], new[field]);
        }
    }
}

#[test]
fn the_printed_seed_repeats_a_run() {
    let (scratch, line) =
        (folder(), "check sender.prism sender.props --select tries -c N=3 --samples 1e4 --format json");
    let first = run(&scratch, line, &[]);
    let seed = serde_json::from_str::<Value>(&first.out).unwrap()["seed"].as_u64().unwrap();
    let second = run(&scratch, line, &["--seed", &seed.to_string(), "--threads", "3"]);
    assert!(seed < 1 << 53);
    assert_eq!(first.results()[0]["interval"], second.results()[0]["interval"]);
    assert_eq!(first.results()[0]["paths"], 10_000);
}

#[test]
fn errors_show_the_line_and_the_cause() {
    let scratch = folder();
    scratch.write("typo.prism", SENDER.replace("sent<N", "snet<N"));
    let lines = [
        "check typo.prism sender.props -c N=2,k=1",
        "check sender.props sender.prism",
        "check sender.prism sender.props -c N=2 --select soon",
        "check sender.prism sender.props -c M=2",
        "check sender.prism sender.props -c N=1,500",
        "check sender.prism sender.props -c N=2,p=0.1",
        "check sender.prism sender.props -c N=2 --select late",
        "check sender.prism sender.props -c N=1:1000,k=1:1000",
        "info sender.prism --flat -c N=1:2",
    ];
    insta::assert_snapshot!(lines.map(|line| format!("$ {line}\n{}", run(&scratch, line, &[]).failure(1))).join("\n"));
}

#[test]
fn faults_on_a_path_name_the_command_and_the_state() {
    let fault = |kind: &str, command: &str| {
        let scratch = Scratch::new();
        scratch.write(
            "m.prism",
            format!("{kind}\nmodule m\n  x : [0..2];\n  [] x<2 -> (x'=x+1);\n  {command}\nendmodule\n"),
        );
        run(&scratch, "check m.prism --seed 1 -p", &["P=? [ F<=9 x=3 ]"]).failure(1)
    };
    let faults = [
        fault("dtmc", "[] x=2 -> (x'=x+5);"),
        fault("dtmc", "[] x=2 -> x/8 : (x'=0) + 0.5 : (x'=1);"),
        fault("ctmc", "[] x=2 -> 1-x : (x'=0);"),
        fault("dtmc", "[] x=2 -> (x'=mod(x*2000000000, 2));"),
    ];
    insta::assert_snapshot!(faults.join("\n"));
}

#[test]
fn an_error_in_a_very_long_line_shows_part_of_it() {
    let scratch = Scratch::new();
    scratch.write(
        "m.prism",
        format!("dtmc module m x : bool; [] {0} y {1} -> true; endmodule", "x & ".repeat(2000), "& x".repeat(2000)),
    );
    let err = run(&scratch, "info m.prism", &[]).failure(1);
    assert!(err.contains("m.prism:1:8029") && err.len() < 1000, "{err}");
}

#[test]
fn a_failed_query_does_not_stop_the_others() {
    let ran = run(&folder(), "check sender.prism sender.props -c N=1 --format json --seed 1", &[]);
    let results = ran.results();
    assert!(results[0]["error"].is_string() && results[2]["value"] == true);
    assert!(ran.failure(1).contains("while answering soon"));
}

#[test]
fn wrong_arguments_have_status_2() {
    let scratch = folder();
    for wrong in ["--confidence 95", "--samples 1.5", "--epsilon 0", "--method magic", "--plot a.pdf", "--threads 0"] {
        let err = run(&scratch, &format!("check sender.prism sender.props {wrong}"), &[]).failure(2);
        assert!(err.contains(wrong.split(' ').next().unwrap()), "{err}");
    }
    run(&scratch, "check sender.prism", &[]).failure(2);
    assert!(run(&scratch, "check absent.prism sender.props", &[]).failure(1).contains("cannot read absent.prism"));
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let (scratch, text) = (Scratch::new(), format!("// Gr\u{fc}\u{df}e\n{SENDER}"));
    let utf16 = format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = text.replace('\n', "\r").chars().map(|c| c as u8).collect();
    for bytes in [utf16, latin1, text.trim_end().replace(' ', "\u{a0}").into_bytes()] {
        let path = scratch.write("my model.txt", bytes);
        let results = check_file(path, &["-c", "N=1", "-p", "P=? [ F<=2 \"done\" ]", "--method", "exact"]);
        assert_eq!(number(&results[0]["value"]), 0.75);
    }
    scratch.write("image.png", [b"PNG".as_slice(), &[0; 20], b"end"].concat());
    assert_eq!(run(&scratch, "info image.png", &[]).failure(1), "error: image.png is not a text file\n");
    refract().args(["info", "-"]).write_stdin(SENDER).assert().success();
}

#[test]
fn info_outlines_a_model_without_its_constants() {
    insta::assert_snapshot!(run(&folder(), "info sender.prism", &[]).success());
}

#[test]
fn validate_puts_the_two_answers_side_by_side() {
    let (scratch, line) = (folder(), "validate sender.prism sender.props --select soon -c N=2,k=4 --seed 1");
    insta::assert_snapshot!(shape(&run(&scratch, line, &["--repeat", "20"]).success()));
    let table = run(&scratch, line, &["--format", "csv"]).success();
    assert_eq!(columns(&table, &["verdict", "exact"]), [["agree", "0.6875"]]);
}

#[test]
fn validate_has_status_3_when_an_interval_misses() {
    // An interval with 1% confidence misses 99 times in 100.
    let command = "validate sender.prism -c N=1 --seed 1 --samples 100000 --confidence 0.01 --format json -p";
    let ran = run(&folder(), command, &["P=? [ F<=1 \"done\" ]"]);
    assert_eq!((ran.status, &ran.results()[0]["verdict"]), (3, &Value::from("disagree")));
}

#[test]
fn an_output_file_is_refused_before_the_work() {
    let (scratch, line) = (folder(), "check sender.prism sender.props --select soon -c N=1,k=1");
    for (option, file, cause) in
        [("--plot", "absent/a.svg", "cannot write"), ("--save-scheduler", "sender.prism", "input")]
    {
        let ran = run(&scratch, line, &[option, file]);
        assert!(ran.out.is_empty() && ran.failure(1).contains(cause));
    }
    assert_eq!(std::fs::read_to_string(scratch.path().join("sender.prism")).unwrap(), SENDER);
}

fn spawn(scratch: &Scratch, line: &str) -> std::process::Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_refract"));
    command
        .current_dir(scratch.path())
        .args(line.split(' '))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let scratch = Scratch::new();
    scratch.write("m.prism", "dtmc module m x : bool; [] true -> (x'=!x); endmodule");
    let mut child = spawn(&scratch, "simulate m.prism --steps 1e15");
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert_eq!((ran.status, ran.err.as_str()), (0, ""));
}

#[test]
fn a_closed_pipe_does_not_cut_a_plot_short() {
    let scratch = folder();
    let mut child =
        spawn(&scratch, "check sender.prism sender.props --select soon -c N=1:9,k=20 --plot a.svg --seed 1");
    drop(child.stdout.take());
    assert!(child.wait_with_output().unwrap().status.success());
    assert_eq!(std::fs::read_to_string(scratch.path().join("a.svg")).unwrap().matches("<circle").count(), 9);
}

#[cfg(unix)]
#[test]
fn an_interrupt_keeps_the_results_so_far() {
    let scratch = folder();
    scratch.write("endless.props", "N; P=? [ F<=1 \"done\" ]");
    let mut child =
        spawn(&scratch, "check sender.prism endless.props -c N=1 --method monte-carlo --epsilon 1e-7 --format csv");
    let (mut output, mut table) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    output.read_line(&mut table).unwrap();
    output.read_line(&mut table).unwrap();
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {0}; kill -TERM {0}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    output.read_to_string(&mut table).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(columns(&table, &["property", "value"])[0], ["N", "1"]);
}

#[test]
fn the_manual_lists_every_option() {
    let (scratch, manual) = (Scratch::new(), include_str!("../../docs/command-line.md"));
    let (page, completions) =
        (run(&scratch, "manual", &[]).success(), run(&scratch, "completions bash", &[]).success());
    for command in ["check", "validate", "simulate", "info"] {
        let help = run(&scratch, command, &["--help"]).success();
        let options: Vec<_> =
            help.split(|c: char| !c.is_alphanumeric() && c != '-').filter(|word| word.starts_with("--")).collect();
        assert!(options.contains(&"--const"));
        for option in options {
            assert!(manual.contains(option) && completions.contains(option), "{option}");
            assert!(page.contains(&option.replace('-', "\\-")), "{option}");
        }
    }
}

#[test]
fn a_constant_of_the_queries_needs_no_declaration_and_takes_a_list() {
    let scratch = folder();
    let check = |constants| {
        run(&scratch, "check sender.prism -p P=?[F<=T\"done\"] --method exact --format json -c", &[constants])
    };
    let values: Vec<_> = check("T=1,2,5,N=1").results().iter().map(|result| number(&result["value"])).collect();
    assert_eq!(values, [0.5, 0.75, 0.96875]);
    assert!(check("N=1,T=1,Tt=2").failure(1).contains("unknown constant Tt"));
    let variable = run(&scratch, "check sender.prism -p P=?[F(sent=1)] -c N=1,sent=1", &[]);
    assert!(variable.failure(1).contains("unknown constant sent"));
}

#[test]
fn remarks_and_errors_have_codes() {
    let ran = run(&folder(), "check sender.prism -c N=3 -p P=?[F<=1\"done\"] -p P=?[F\"dome\"] --format json", &[]);
    let [unseen, misspelt] = &ran.results()[..] else { panic!("{}", ran.out) };
    assert_eq!((&unseen["warning_codes"][0], &misspelt["error_kind"]), (&"no-hit".into(), &"invalid".into()));
    assert!(unseen["warnings"][0].as_str().unwrap().ends_with("ask for --relative 0.1"));
}

#[test]
fn the_log_gives_the_method_the_engine_and_the_phases() {
    let command = "check sender.prism -c N=3 -p P=?[F<=9\"done\"] --format json";
    let (quiet, verbose) = (run(&folder(), command, &[]), run(&folder(), command, &["-v"]));
    assert_eq!(quiet.err, "");
    assert_eq!(verbose.results().len(), 1);
    for entry in ["Monte Carlo, ", "lane engine", "Monte Carlo took "] {
        assert!(verbose.err.contains(entry), "{entry} is not in {}", verbose.err);
    }
}
