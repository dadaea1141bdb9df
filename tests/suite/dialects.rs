//! `refract prism` and `refract storm`.

use crate::cli::{Ran, folder, run};
use crate::common::Scratch;

fn prism(line: &str, more: &[&str]) -> Ran {
    run(&folder(), &format!("prism sender.prism {line}"), more)
}

/// What follows `Result: ` on each line that has it.
fn results(log: &str) -> Vec<&str> {
    log.lines().filter_map(|line| line.strip_prefix("Result: ")).collect()
}

/// Runs a script of `tests/fixtures` with a link to the binary that has another tool's name.
#[cfg(unix)]
fn script(scratch: &Scratch, tool: &str) -> String {
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_refract"), scratch.path().join(tool)).unwrap();
    let path = format!("{}:{}", scratch.path().display(), std::env::var("PATH").unwrap());
    let script = format!("{}/tests/fixtures/{tool}-script.sh", env!("CARGO_MANIFEST_DIR"));
    let mut shell = std::process::Command::new("sh");
    Ran::from(shell.arg(script).current_dir(scratch.path()).env("PATH", path).output().unwrap()).success()
}

#[cfg(unix)]
#[test]
fn a_script_for_prism_runs() {
    let scratch = folder();
    let values: Vec<f64> = script(&scratch, "prism").lines().map(|line| line.parse().unwrap()).collect();
    // PRISM has no seed, so the script has none. By Hoeffding's bound this fails less than once in 10^20 runs.
    assert!(values.len() == 2 && (values[0] - 0.75).abs() < 0.02 && (values[1] - 0.25).abs() < 0.02, "{values:?}");
    let table = std::fs::read_to_string(scratch.path().join("results.csv")).unwrap();
    assert_eq!(table, format!("N,Result\n1,{}\n2,{}\n", values[0], values[1]));
}

#[cfg(unix)]
#[test]
fn a_script_for_storm_runs() {
    let expected = "0.75\ninf\n0.25\ninf\nStates: \t21\nResult (for initial states): 9.536743164e-07\n";
    assert_eq!(script(&folder(), "storm"), expected);
}

#[test]
fn storm_reports_errors_on_standard_output() {
    for line in ["--prism sender.prism --prop N --constants N=1:2", "--jani m.jani", "--prism sender.prism --prop x"] {
        let ran = run(&folder(), &format!("storm {line}"), &[]);
        assert!(ran.status == 1 && ran.out.contains("\nERROR: "), "{}", ran.out);
    }
}

#[test]
fn without_sim_prism_solves_exactly() {
    let log = prism("-const N=20 -ex -pf", &["P=? [ F<=20 \"done\" ]; R=? [ F false ]; N; P>0.5 [ X sent=1 ]; N/2"])
        .success();
    let values: Vec<_> = results(&log).iter().map(|result| result.split(' ').next().unwrap()).collect();
    assert_eq!(values, ["9.5367431640625E-7", "Infinity", "20", "false", "10.0"]);
    assert!(
        log.contains("Model constants: N=20\n") && log.contains("States:      21 (1 initial)\nTransitions: 41\n"),
        "{log}"
    );
    assert!(prism("-const N=3", &[]).success().contains("States:      4 (1 initial)"));
}

#[test]
fn results_are_exported_in_every_form() {
    let export = |select: &str, form: &str| {
        let scratch = folder();
        let line =
            format!("prism sender.prism sender.props -const N=1:2,k=1:2 -prop {select} -exportresults out{form}");
        run(&scratch, &line, &[]).success();
        format!("== {select}{form}\n{}", std::fs::read_to_string(scratch.path().join("out")).unwrap())
    };
    let forms = ["", ":csv", ":matrix", ":csv,matrix", ":dataframe", ":comment"];
    insta::assert_snapshot!(["soon", "soon,3"].map(|select| forms.map(|form| export(select, form)).concat()).concat());
}

#[test]
fn an_exported_comment_names_every_constant() {
    let log = prism("sender.props -prop soon -const N=1:2,k=1 -exportresults stdout:comment", &[]).success();
    assert!(log.contains("// RESULT (k=1,N=1): 0.5\n"), "{log}");
}

#[test]
fn two_of_samples_confidence_and_width_give_the_third() {
    let simulate = |switches: &str| {
        let log = prism(&format!("sender.props -prop soon -const N=1,k=1 -sim -seed 1 {switches}"), &[]).success();
        let words: Vec<_> = results(&log)[0].split([' ', ';']).map(str::to_owned).collect();
        [0, 2, 5].map(|word| words[word].parse::<f64>().unwrap())
    };
    let whole_hits = |value: f64, samples: f64| (value * samples - (value * samples).round()).abs() < 1e-6;
    // Near one half, n paths give a half-width of about z / (2 sqrt n), where z is 2.576 at 99% and 1.96 at 95%.
    let [value, width, confidence] = simulate("");
    assert!(whole_hits(value, 1000.0) && (width - 0.0407).abs() < 0.002 && confidence == 0.99);
    let [_, width, confidence] = simulate("-simwidth 0.005 -simconf 0.05");
    assert!((0.004..=0.005).contains(&width) && confidence == 0.95);
    let [_, width, confidence] = simulate("-simwidth 0.0098 -simsamples 10000");
    assert!((width - 0.0098).abs() < 1e-12 && (confidence - 0.95).abs() < 0.005);
    assert!(whole_hits(simulate("-simmethod apmc -simapprox 0.05")[0], 1060.0));
    let all = prism("sender.props -prop soon -const N=1,k=1 -sim -simwidth 0.1 -simsamples 9 -simconf 0.1", &[]);
    assert!(all.success().contains("\nError: "));
}

#[test]
fn bounds_are_tested_by_sprt() {
    let log = prism("sender.props -prop 3 -const N=2 -sim -seed 1", &[]).success();
    assert_eq!(results(&log), ["true (with probability 0.99)"]);
}

#[test]
fn sim_searches_for_extremes_and_says_so() {
    let scratch = Scratch::new();
    scratch.write("m.nm", "mdp module m x : [0..2]; [] x=0 -> (x'=1); [] x=0 -> (x'=2); endmodule");
    let log = run(&scratch, "prism m.nm -sim -seed 1 -pf", &["Pmax=? [ F x=1 ]; P=? [ F x=1 ]"]).success();
    let values: Vec<f64> =
        results(&log).iter().map(|result| result.split(' ').next().unwrap().parse().unwrap()).collect();
    assert!(values[0] == 1.0 && (values[1] - 0.5).abs() < 0.05, "{log}");
    assert!(log.contains("Note: Refract searches schedulers") && log.contains("Note: ci and aci"));
}

#[test]
fn errors_have_prisms_exit_statuses() {
    let scratch = folder();
    scratch.write("stuck.pm", "dtmc module m x : [0..1]; [] x=0 -> (x'=1); endmodule");
    scratch.write("over.pm", "dtmc module m x : [0..1]; [] true -> (x'=x+1); endmodule");
    let cases = [
        ("sender.prism -frobnicate", 1),
        ("sender.prism -const N=1 -fair", 1),
        ("absent.prism", 1),
        ("sender.prism sender.props", 1),
        ("sender.prism -const N=1 -pf P=?[F(y=1)]", 1),
        ("sender.prism -const N=1 -pf P=?[F<=1(sent=1)] -sim -simwidth 1e-7 -timeout 0.1", 1),
        ("sender.prism -const N=9 -pf P=?[F(sent=9)] -sim -simmethod sprt", 0),
        ("over.pm -pf P=?[G(x<5)]", 0),
        ("stuck.pm -pf P=?[F(x=1)] -nofixdl", 0),
    ];
    for (line, status) in cases {
        let ran = run(&scratch, &format!("prism {line}"), &[]);
        assert!(ran.status == status && ran.out.contains("\nError: ") && ran.err.is_empty(), "{line}: {}", ran.out);
        assert!(results(&ran.out).is_empty());
    }
    assert!(prism("-const N=1,unknown=2 -pf N", &[]).success().contains("Warning: unknown constant"));
}

#[test]
fn test_compares_with_result_comments() {
    let test = |properties: &str| {
        let scratch = folder();
        scratch.write("t.props", properties);
        let ran = run(&scratch, "prism sender.prism t.props -const N=1:2 -test", &[]);
        (ran.status, ran.out.matches("Testing result: PASS").count())
    };
    let right = "// RESULT: 1/8+1/8 (by hand)\n// RESULT (N=1): 3/4\n\"a\": P=? [ F<=2 \"done\" ];
        // RESULT: Infinity\nR=? [ F false ]\n// RESULT: true\nN>0;\n// RESULT: Error:label\n\"absent\";\n// RESULT: ?\nN";
    assert_eq!(test(right), (0, 8));
    assert_eq!(test(&right.replace("3/4", "0.7501")), (1, 0));
    assert_eq!(test("N"), (1, 0));
}

#[test]
fn simpath_writes_prisms_table() {
    let scratch = Scratch::new();
    let model = "dtmc module m x : [0..3]; y : bool; [go] x<2 -> (x'=x+1); [] x=2 -> (x'=3) & (y'=true); endmodule
        rewards x=1 : 2; [go] true : 0.5; endrewards";
    scratch.write("m.pm", model);
    let path = |options: &str| {
        run(&scratch, &format!("prism m.pm -simpath {options} path.txt"), &[]).success();
        std::fs::read_to_string(scratch.path().join("path.txt")).unwrap()
    };
    assert_eq!(path("2"), "action step x y\n- 0 0 false\n[go] 1 1 false\n[go] 2 2 false\n");
    assert_eq!(path("deadlock,vars=(y),sep=comma"), "action,step,y\n-,0,false\nm,3,true\n");
    let full = "action probability step x y state_reward transition_reward\n- - 0 0 false 0.0 0.0\n[go] 1.0 1 1 false 2.0 0.5\n";
    assert_eq!(path("1,probs=true,rewards=true"), full);
    assert_eq!(path("time=4,snapshot=2,vars=(x),loopcheck=false"), "time x\n0.0 0\n2.0 2\n4.0 3\n");
}

#[test]
fn the_simulator_lets_a_counter_pass_its_range_as_prisms_does() {
    let scratch = folder();
    scratch.write("over.prism", "dtmc module m x : [0..2]; [] true -> (x'=x+1); endmodule");
    let simulated = run(&scratch, "prism over.prism -sim -pf P=?[F<=4x=4]", &[]).success();
    assert!(simulated.contains("variables may pass their ranges") && simulated.contains("Result: 1.0"), "{simulated}");
    assert!(run(&scratch, "prism over.prism -simpath 4 stdout", &[]).success().contains("\nm 4 4\n"));
    let check = "check over.prism -p P=?[F<=4x=4] --method exact";
    assert!(run(&scratch, check, &[]).failure(1).contains("--out-of-range allow"));
    assert!(run(&scratch, check, &["--out-of-range", "allow"]).success().contains("1 (exact)"));
}
