//! `refract simulate`.

use super::{columns, folder, run};
use crate::common::Scratch;

fn with_model(text: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("m.prism", text);
    scratch
}

fn numbers(table: &str, heading: &str) -> Vec<f64> {
    columns(table, &[heading]).iter().map(|row| row[0].parse().unwrap()).collect()
}

const CLOCK: &str = "dtmc
module clock
  hour : [0..3];
  rung : bool;
  [tick] hour<3 -> (hour'=hour+1);
  [] hour=3 & !rung -> (rung'=true);
endmodule
label \"late\" = hour>1;
rewards \"wear\" true : 0.5; [tick] true : 2; endrewards
";

#[test]
fn a_path_shows_actions_variables_and_rewards() {
    let scratch = with_model(CLOCK);
    let whole = run(&scratch, "simulate m.prism --rewards wear --seed 1", &[]).success();
    let changes = run(&scratch, "simulate m.prism --steps 3 --changes --seed 1 --vars", &["\"late\",max(hour,2)"]);
    insta::assert_snapshot!(whole + "\n" + &changes.success());
}

#[test]
fn a_path_is_shown_up_to_its_fault() {
    let ran = run(&with_model(&CLOCK.replace("hour<3", "true")), "simulate m.prism --format csv", &[]);
    assert_eq!(numbers(&ran.out, "hour"), [0.0, 1.0, 2.0, 3.0]);
    assert!(ran.failure(1).contains("hour is set to 4"));
}

#[test]
fn a_search_finds_paths_that_satisfy_or_violate() {
    let (scratch, line) = (folder(), "simulate sender.prism sender.props -c N=6,k=6 --seed 1 --format csv");
    // One path in 64 gets through without a failed try.
    let lucky = run(&scratch, line, &["--satisfy", "soon"]).success();
    assert_eq!(numbers(&lucky, "sent"), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let unlucky = run(&scratch, line, &["--violate", "F<=5 sent=1", "--paths", "2"]).success();
    assert_eq!(numbers(&unlucky, "sent"), [0.0; 12]);
    let nested = run(&scratch, line, &["--satisfy", "P=? [ X (sent=1 & (G<=3 sent=1)) ]"]).success();
    assert_eq!(numbers(&nested, "sent"), [0.0, 1.0, 1.0, 1.0, 1.0]);
    let cheap = run(&scratch, line, &["--satisfy", "F{\"tries\"}<=6 \"done\"", "--steps", "30"]).success();
    assert_eq!(numbers(&cheap, "sent"), numbers(&lucky, "sent"));
    let none = run(&scratch, line, &["--satisfy", "F<=5 \"done\"", "--attempts", "100"]).failure(1);
    assert!(none.contains("none of 100 paths satisfied the query"), "{none}");
}

#[test]
fn a_search_finds_a_deadlock() {
    let scratch =
        with_model("dtmc module m x : [0..2]; [] x=0 -> 0.01 : (x'=1) + 0.99 : (x'=2); [] x=2 -> true; endmodule");
    assert_eq!(
        numbers(&run(&scratch, "simulate m.prism --deadlock --seed 1 --format csv", &[]).success(), "x"),
        [0.0, 1.0]
    );
}

const ARRIVALS: &str = "ctmc module m n : int; [in] true -> 4 : (n'=n+1); endmodule rewards true : 3; endrewards";

#[test]
fn a_time_bound_is_judged_on_the_stays() {
    let line = "simulate m.prism --seed 1 --format csv --satisfy";
    let table = run(&with_model(ARRIVALS), line, &["F[2,2] n=3"]).success();
    assert_eq!(numbers(&table, "n"), [0.0, 1.0, 2.0, 3.0]);
    assert!(numbers(&table, "time")[3] <= 2.0);
}

#[test]
fn a_summary_has_the_moments_of_a_poisson_process() {
    let line = "simulate m.prism --summary --time 4 --points 4 --paths 1e4 --rewards 1 --seed 1 --format csv --threads";
    let scratch = with_model(ARRIVALS);
    let table = run(&scratch, line, &["1"]).success();
    let [times, means, deviations, rewards] =
        ["time", "mean(n)", "sd(n)", "mean(R{1})"].map(|name| numbers(&table, name));
    assert_eq!(times, [0.0, 1.0, 2.0, 3.0, 4.0]);
    for (row, time) in times.into_iter().enumerate() {
        assert!(
            (means[row] - 4.0 * time).abs() < 0.15 && (deviations[row] - (4.0 * time).sqrt()).abs() < 0.12,
            "{table}"
        );
        assert!((rewards[row] - 3.0 * time).abs() < 1e-9);
    }
    assert_eq!(table, run(&scratch, line, &["3"]).success());
}

#[test]
fn long_paths_are_searched_and_summarised() {
    let scratch = with_model("dtmc module m n : int; [] true -> (n'=n+1); endmodule");
    let found = run(&scratch, "simulate m.prism --format csv --satisfy", &["F n=3000"]).success();
    assert_eq!(numbers(&found, "n").len(), 3001);
    let summary = run(&scratch, "simulate m.prism --format csv --summary --steps 3000 --points 1 --paths 20", &[]);
    assert_eq!(numbers(&summary.success(), "mean(n)"), [0.0, 3000.0]);
}

#[test]
fn a_kept_scheduler_makes_the_choices() {
    let scratch = with_model("mdp module m x : [0..4]; [up] x<3 -> (x'=x+1); [quit] x<3 -> (x'=4); endmodule");
    run(&scratch, "check m.prism --seed 1 --budget 1e3 --save-scheduler best -p", &["Pmax=? [ F x=3 ]"]).success();
    let table = run(&scratch, "simulate m.prism --scheduler best --paths 5 --format csv", &[]).success();
    assert_eq!(numbers(&table, "x"), [0.0, 1.0, 2.0, 3.0].repeat(5));
}
