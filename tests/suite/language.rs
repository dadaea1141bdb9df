//! What users see of the front end: its messages, and files as editors save them.

use crate::common::{Scratch, refract, refusal};

const MODEL: &str = "// Müller’s die\ndtmc\nmodule die\n  side : [0..6];\n  [] side=0 -> 0.5:(side'=1) + 0.5:(side'=6);\nendmodule\nlabel \"thrown\" = side>0;\n";

/// What is said of `MODEL` after one edit.
fn after_edit(from: &str, to: &str) -> String {
    assert!(MODEL.contains(from));
    refusal(&MODEL.replacen(from, to, 1), "true", &[])
}

#[test]
fn syntax_errors() {
    let edits = [
        ("[0..6];", "[0..6]"),
        ("dtmc", "dtcm"),
        ("endmodule", "endmodul"),
        ("endmodule", ""),
        ("side=0", "side==0"),
        ("side=0", "side=0 || side=1"),
        ("0.5:(side'=1) + 0.5:", "(side'=1) + "),
        ("0.5:(side'=1)", "0,5:(side'=1)"),
        ("[0..6]", "double"),
        ("dtmc", "dtmc /* fair */"),
    ];
    insta::assert_snapshot!(edits.map(|(from, to)| after_edit(from, to)).join("\n"));
}

#[test]
fn look_alikes_are_named() {
    let edits =
        [("\"thrown\"", "“thrown”"), ("side'=1", "side’=1"), ("->", "–>"), ("side>0", "side≥1"), ("6];", "6]；")];
    insta::assert_snapshot!(edits.map(|(from, to)| after_edit(from, to)).join("\n"));
}

#[test]
fn one_run_reports_several_errors() {
    let syntax = "dtmc\nconst int N = ;\nmodule m\n  x : [0..N;\n  [] x<N -> (x'=x+);\nendmodule\nmodule n = m [x=] endmodule\nrewards x 1; endrewards\n";
    let meaning = "dtmc\nconst int LIMIT = 4;\nconst p = 0.5;\nmodule m\n  level : [0..LIMIT];\n  [] levle<LIMIT -> (level'=level/2);\n  [] level -> sqrt(2):true;\nendmodule\n";
    let constants =
        "dtmc\nconst int N;\nconst double p;\nmodule m\n  x : [0..N];\n  [] true -> p:true + 1-p:true;\nendmodule\n";
    let messages = [syntax, meaning, constants].map(|model| refusal(model, "true", &[]));
    insta::assert_snapshot!(messages.join("\n"));
}

#[test]
fn errors_in_queries() {
    let queries = [
        "P=? [ F \"throne\" ]",
        "P=? [ F thrown ]",
        "P=? [ side=0 & F side=1 ]",
        "P=0.5 [ F side=1 ]",
        "P=? [ F<=3 ]",
        "P=? [ F side=1",
    ];
    insta::assert_snapshot!(queries.map(|query| refusal(MODEL, query, &[])).join("\n"));
}

#[test]
fn other_kinds_of_model_are_refused_by_name() {
    for (from, to, kind) in [
        ("dtmc", "pta", "timed automata"),
        ("[0..6]", "clock", "timed automata"),
        ("dtmc", "pomdp observables side endobservables", "POMDPs"),
        ("dtmc", "smg", "games"),
        ("0.5:(side'=6)", "[0.4,0.6]:(side'=6)", "interval models"),
    ] {
        let message = after_edit(from, to);
        assert!(message.contains(kind) && !message.contains("expected"), "{message}");
    }
}

#[test]
fn swapped_files_are_recognised() {
    let scratch = Scratch::new();
    let model = scratch.write("die.prism", MODEL);
    let properties = scratch.write("die.props", "const int k = 1;\n\"six\": P=? [ F<=k side=6 ];\n");
    for (files, cause) in [([&properties, &model], "this is a property file"), ([&model, &model], "this is a model")] {
        let run = refract().arg("check").args(files).assert().code(1);
        let message = String::from_utf8_lossy(&run.get_output().stderr);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn files_as_editors_save_them_give_the_same_model() {
    let scratch = Scratch::new();
    let flat = |bytes: &[u8]| {
        let run = refract().args(["info", "--flat"]).arg(scratch.write("my die.txt", bytes)).assert().success();
        String::from_utf8(run.get_output().stdout.clone()).unwrap()
    };
    let expected = flat(MODEL.as_bytes());
    assert!(expected.contains("side : [0..6] init 0;"), "{expected}");
    for bytes in [
        format!("\u{FEFF}{}", MODEL.replace('\n', "\r\n")).into_bytes(),
        MODEL.trim_end().replace('\n', "\r").replace("  ", "\t").replace(' ', "\u{A0}").into_bytes(),
        MODEL.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        MODEL.chars().map(|c| u8::try_from(c).unwrap_or(0x92)).map(|c| if c == b' ' { 0xA0 } else { c }).collect(),
    ] {
        assert_eq!(flat(&bytes), expected);
    }
}
