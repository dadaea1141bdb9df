//! Checkpoints, and with the feature `mpi`, ranks on this machine.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::common::{Scratch, assert_covers, refract};

const REFRACT: &str = env!("CARGO_BIN_EXE_refract");
const PATIENCE: Duration = Duration::from_secs(300);

/// A random walk on a ring, whose paths take as long as the query says.
const RING: &str = "
    dtmc
    const double p;
    module walker
        x : [0..9];
        [] true -> p : (x'=mod(x+1, 10)) + 1-p : (x'=mod(x+9, 10));
    endmodule
    rewards x=0 : 1; endrewards";

fn with_ring() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("ring.prism", RING);
    scratch
}

/// Splits a command at its spaces; the queries here have none.
fn alone(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(REFRACT);
    command.args(arguments.split_whitespace()).current_dir(folder);
    command
}

/// A process that does not outlive its test.
struct Running(Option<Child>);

impl Running {
    /// Returns when the JSON report begins, from when on the run counts time and takes signals.
    fn start(mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        Self(Some(child))
    }

    fn signal(&self, name: &str) {
        let id = self.0.as_ref().unwrap().id();
        Command::new("sh").args(["-c", &format!("kill -{name} {id}")]).status().unwrap();
    }

    fn end_by(mut self, signal: &str) -> Output {
        self.signal(signal);
        let mut output = self.0.take().unwrap().wait_with_output().unwrap();
        output.stdout.insert(0, b'{');
        output
    }

    fn await_change(&mut self, file: &Path, old: &[u8]) {
        let began = Instant::now();
        while fs::read(file).unwrap() == old {
            assert!(self.0.as_mut().unwrap().try_wait().unwrap().is_none(), "the run ended too soon");
            assert!(began.elapsed() < PATIENCE, "no progress was saved");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if self.0.is_some() {
            self.signal("CONT");
            Self(self.0.take()).end_by("TERM");
        }
    }
}

fn finish(command: Command) -> Output {
    assert_cmd::Command::from_std(command).timeout(PATIENCE).output().unwrap()
}

fn errors(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// The JSON that a run printed, without its times.
fn timeless(output: &Output) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Object(fields) => {
                fields.retain(|name, _| !name.ends_with("seconds"));
                fields.values_mut().for_each(strip);
            }
            Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    let mut report = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("no JSON: {}", errors(output)));
    strip(&mut report);
    report
}

fn answers(command: Command) -> Value {
    let output = finish(command);
    assert!(output.status.success(), "{}", errors(&output));
    timeless(&output)
}

fn paths(report: &Value) -> u64 {
    report["results"][0]["paths"].as_u64().unwrap()
}

/// An estimate that takes one thread about a second, whatever the build and the machine.
fn long_estimate(folder: &Path) -> String {
    let command = "check ring.prism -c p=0.4 -p R=?[C<=500] --format json --threads 1 --samples";
    let is_long = |samples: &u64| {
        let run = finish(alone(folder, &format!("{command} {samples}")));
        let report: Value = serde_json::from_slice(&run.stdout).unwrap();
        report["results"][0]["seconds"].as_f64().unwrap() >= 0.25
    };
    let samples = (10..40).map(|power| 1 << power).find(is_long).unwrap();
    format!("{command} {}", 4 * samples)
}

/// Starts a run, and holds it still for longer than the time between saves, so that it soon makes one.
fn with_progress(folder: &Path, arguments: &str) -> Running {
    let mut run = Running::start(alone(folder, arguments));
    let checkpoint = folder.join("run.checkpoint");
    let blank = fs::read(&checkpoint).unwrap();
    std::thread::sleep(Duration::from_millis(20));
    run.signal("STOP");
    std::thread::sleep(Duration::from_millis(2100));
    run.signal("CONT");
    run.await_change(&checkpoint, &blank);
    run
}

#[test]
#[cfg(unix)]
fn a_killed_run_resumes_to_the_result_of_an_unbroken_one() {
    let scratch = with_ring();
    let (folder, estimate) = (scratch.path(), long_estimate(scratch.path()));
    let resumable = format!("{estimate} --checkpoint run.checkpoint");
    assert_eq!(with_progress(folder, &resumable).end_by("KILL").status.code(), None);

    let resumed = answers(alone(folder, &format!("{resumable} --threads 2")));
    assert_eq!(resumed, answers(alone(folder, &format!("{estimate} --seed {}", resumed["seed"]))));
}

#[test]
#[cfg(unix)]
fn a_terminated_run_keeps_all_its_paths_and_its_time() {
    let scratch = with_ring();
    let folder = scratch.path();
    let endless = "check ring.prism -c p=0.4 -p R=?[C<=20] --format json --threads 1 --samples 1e15 \
                   --checkpoint run.checkpoint";
    let running = with_progress(folder, endless);
    std::thread::sleep(Duration::from_millis(500));
    let first = running.end_by("TERM");
    assert_eq!(first.status.code(), Some(130));

    let second = Running::start(alone(folder, endless)).end_by("TERM");
    assert!(paths(&timeless(&second)) >= paths(&timeless(&first)));
    let report: Value = serde_json::from_slice(&second.stdout).unwrap();
    assert!(report["results"][0]["seconds"].as_f64().unwrap() > 2.0, "{report}");
}

#[test]
fn a_finished_run_prints_its_results_again() {
    let scratch = with_ring();
    // How many paths fit into a time limit differs from run to run, unless they are recalled.
    let command = "check ring.prism -c p=0.2:0.2:0.4 -p R=?[C<=20] --format json --threads 1 --samples 1e15 \
                   --time-limit 0.2 --checkpoint run.checkpoint";
    let [first, second] = [(); 2].map(|()| finish(alone(scratch.path(), command)));
    assert_eq!(timeless(&first), timeless(&second));
    assert!(!errors(&first).contains("resuming") && errors(&second).contains("resuming from run.checkpoint"));
}

/// The checkpoint must be refused for this cause, and left as it is.
#[track_caller]
fn assert_refused(folder: &Path, command: &str, cause: &str) {
    let before = fs::read(folder.join("run.checkpoint")).unwrap();
    let output = finish(alone(folder, command));
    assert_eq!(output.status.code(), Some(1), "{command}");
    assert!(errors(&output).contains(cause), "{command}: {}", errors(&output));
    assert_eq!(fs::read(folder.join("run.checkpoint")).unwrap(), before);
}

const QUICK: &str = "check ring.prism -c p=0.4 -p P=?[F<=9x=5] --samples 300 --seed 1 --checkpoint run.checkpoint";

#[test]
fn the_checkpoint_of_another_computation_is_refused() {
    let scratch = with_ring();
    scratch.write("other.prism", RING.replace("x+9", "x+8"));
    scratch.write("renamed.prism", RING);
    assert!(finish(alone(scratch.path(), QUICK)).status.success());
    for (old, new, cause) in [
        ("ring", "other", "another model"),
        ("x=5", "x=4", "other queries"),
        ("0.4", "0.5", "other constants"),
        ("300", "301", "other options"),
        ("check ", "validate ", "other options"),
        ("seed 1", "seed 2", "another seed, 1"),
    ] {
        assert_refused(scratch.path(), &QUICK.replace(old, new), cause);
    }
    let harmless = format!("{} --threads 3 --format csv", QUICK.replace("ring", "renamed"));
    assert!(finish(alone(scratch.path(), &harmless)).status.success());
}

#[test]
fn a_damaged_or_foreign_file_is_refused() {
    let scratch = with_ring();
    assert!(finish(alone(scratch.path(), QUICK)).status.success());
    let whole = fs::read(scratch.path().join("run.checkpoint")).unwrap();
    let changed = |at: usize| [&whole[..at], &[whole[at] ^ 1], &whole[at + 1..]].concat();
    for (contents, cause) in [
        (whole[..whole.len() - 1].to_vec(), "damaged"),
        (changed(whole.len() / 2), "damaged"),
        (changed("refract checkpoint\n".len()), "format 3"),
        (b"my notes".to_vec(), "another kind of file"),
    ] {
        scratch.write("run.checkpoint", contents);
        assert_refused(scratch.path(), QUICK, cause);
    }
    assert_refused(scratch.path(), &QUICK.replace("run.checkpoint", "ring.prism"), "one of the input files");
    assert_refused(scratch.path(), &QUICK.replace("run.checkpoint", "absent/run"), "cannot write");
    assert_refused(scratch.path(), &format!("{QUICK} --save-scheduler ./run.checkpoint"), "one of the output files");
}

/// A folder with the model of the stored checkpoints, and one of them as `run.checkpoint`.
fn with_stored(checkpoint: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("toss.prism", include_bytes!("../fixtures/toss.prism"));
    scratch.write("run.checkpoint", checkpoint);
    scratch
}

#[test]
fn the_finished_results_of_an_earlier_build_are_kept() {
    // It was interrupted in the third of four results. No new run would fit just as many paths into the time limit.
    let scratch = with_stored(include_bytes!("../fixtures/check-1.checkpoint"));
    let command = "check toss.prism -c p=0.6:0.2:0.8 -p Pmax=?[F<=3heads=3] -p filter(range,Pmin=?[X(heads=0)]) \
                   --samples 1e15 --time-limit 0.5 --format json --checkpoint run.checkpoint";
    let [first, second] = [(); 2].map(|()| finish(alone(scratch.path(), command)));
    assert!(errors(&first).contains("its finished results (2) are kept"), "{}", errors(&first));
    let report = timeless(&first);
    let [stored, range, begun_again, _] = &report["results"].as_array().unwrap()[..] else { panic!("{report:#}") };
    assert_eq!((&stored["paths"], &stored["scheduler"]["entries"]), (&9_539_360.into(), &6.into()));
    assert_eq!(range["range"]["max"]["value"], 0.4);
    assert_covers(begun_again, 0.8f64.powi(3));
    assert_eq!(timeless(&second), report);
}

#[test]
fn a_checkpoint_of_format_2_keeps_its_scheduler_and_its_remarks() {
    let scratch = with_stored(include_bytes!("../fixtures/check-2.checkpoint"));
    let command = "check toss.prism -c p=0.6 -p Pmax=?[F<=3heads=3] --samples 1e15 --time-limit 0.5 --format json \
                   --checkpoint run.checkpoint --save-scheduler best";
    let result = &answers(alone(scratch.path(), command))["results"][0];
    assert_eq!((&result["paths"], &result["warning_codes"][0]), (&405_280.into(), &"stopped-early".into()));
    let kept = "check toss.prism -c p=0.6 -p P=?[F<=3heads=3] --scheduler best --method exact --format json";
    assert_covers(&answers(alone(scratch.path(), kept))["results"][0], 0.6f64.powi(3));
}

const VALIDATE: &str =
    "validate toss.prism -c p=0.6 -p Pmax=?[F<=3heads=3] --repeat 2 --format json --checkpoint run.checkpoint";

#[test]
fn so_are_its_comparisons() {
    let scratch = with_stored(include_bytes!("../fixtures/validate-1.checkpoint"));
    let report = answers(alone(scratch.path(), &format!("{VALIDATE} --samples 1e15 --time-limit 0.2")));
    assert_eq!(report["results"][0]["estimate"]["paths"], 3_141_408);
}

#[test]
fn a_search_is_validated_with_a_checkpoint() {
    let scratch = with_stored(b"");
    let [first, second] = [(); 2].map(|()| answers(alone(scratch.path(), &format!("{VALIDATE} --seed 1"))));
    assert_eq!((&first["results"][0]["verdict"], &first), (&"agree".into(), &second));
}

#[test]
fn copies_that_are_not_connected_warn() {
    const CHECK: &str = "check prism-models/first.prism -p P=?[F\"arrived\"] --samples 10";
    let stderr = |command: &str, variables: &[(&str, &str)]| {
        errors(refract().args(command.split(' ')).envs(variables.iter().copied()).assert().success().get_output())
    };
    assert_eq!(stderr(CHECK, &[("OMPI_COMM_WORLD_SIZE", "1")]), "");
    let launchers = if cfg!(feature = "mpi") { &[][..] } else { &["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"] };
    for &variable in launchers.iter().chain(&["SLURM_STEP_NUM_TASKS"]) {
        assert!(stderr(CHECK, &[(variable, "4")]).contains("each of the 4 processes is repeating the same work"));
        assert_eq!(stderr(CHECK, &[(variable, "4"), ("REFRACT_MPI", "off")]), "");
        assert_eq!(stderr("--version", &[(variable, "4")]), "");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_hang_up_ends_a_run_unless_it_is_ignored() {
    let scratch = with_ring();
    let endless = "check ring.prism -c p=0.4 -p R=?[C<=50] --samples 1e15 --format json";
    let under = |launcher: &[&str], arguments: &str| {
        let mut command = Command::new("env");
        command.args(launcher).arg(REFRACT).args(arguments.split(' ')).current_dir(scratch.path());
        Running::start(command).end_by("HUP").status.code()
    };
    assert_eq!(under(&["--default-signal=HUP"], endless), Some(130));
    assert_eq!(under(&["nohup"], &format!("{endless} --time-limit 1")), Some(0));
}

#[cfg(feature = "mpi")]
mod ranks {
    use super::*;

    const MODELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/prism-models");

    /// Starts groups of ranks on this machine, each with its number, folder and arguments.
    fn mpirun(groups: &[(usize, &Path, &str)]) -> Command {
        let mut command = Command::new("mpirun");
        let options = "--quiet --oversubscribe --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo";
        command.args(options.split(' '));
        let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
        command.args(is_root.then_some("--allow-run-as-root"));
        for (index, (count, folder, arguments)) in groups.iter().enumerate() {
            command.args((index > 0).then_some(":")).args(["-n", &count.to_string(), "--wdir"]).arg(folder);
            command.arg(REFRACT).args(arguments.split_whitespace());
        }
        command
    }

    /// Only rank 0 runs where the files are.
    fn on_ranks(count: usize, folder: &Path, arguments: &str) -> Output {
        let elsewhere = Scratch::new();
        let output = finish(mpirun(&[(1, folder, arguments), (count - 1, elsewhere.path(), arguments)]));
        assert_eq!(fs::read_dir(elsewhere.path()).unwrap().count(), 0, "only rank 0 writes");
        output
    }

    /// Returns the first result.
    fn assert_same_on_ranks(arguments: &str) -> Value {
        let arguments = format!("{arguments} --seed 5 --format json");
        let expected = finish(alone(MODELS.as_ref(), &arguments));
        assert!(expected.status.success(), "{}", errors(&expected));
        for (count, threads) in [(2, 2), (4, 1)] {
            let found = on_ranks(count, MODELS.as_ref(), &format!("{arguments} --threads {threads}"));
            assert_eq!(timeless(&found), timeless(&expected), "on {count} ranks");
            assert_eq!((errors(&found), found.status), (errors(&expected), expected.status));
        }
        timeless(&expected)["results"][0].take()
    }

    #[test]
    fn monte_carlo() {
        assert_eq!(assert_same_on_ranks("check first.prism first.props -c T=10")["method"], "monte-carlo");
    }

    #[test]
    fn long_run_values() {
        assert_same_on_ranks("check first.prism -p S=?[\"arrived\"] --epsilon 0.05");
    }

    #[test]
    fn ranges_of_constants() {
        assert_same_on_ranks(
            "check israeli-jalfon-placed.prism -p P=?[F<=20\"stable\"] -c k=2:4,spread=true --search uniform",
        );
    }

    #[test]
    fn scheduler_sampling() {
        let result = assert_same_on_ranks(
            "check choice-2.prism -p Pmin=?[F<=20\"together\"] --search sample --budget 2000 --epsilon 0.03",
        );
        assert_eq!(result["scheduler"]["kind"], "sampled");
    }

    #[test]
    fn scheduler_learning() {
        let result = assert_same_on_ranks("check choice-2.prism -p Pmax=?[F<=8\"together\"] --search learn");
        assert_eq!(result["scheduler"]["kind"], "learned");
    }

    const OVERFLOW: &str = "check tandem.prism tandem.props --select overflow -c level=8 --relative 0.2";

    #[test]
    fn importance_sampling() {
        let command =
            "check tandem.prism tandem.props --select overflow -c level=8 --bias arrival_rate=2 --samples 20000";
        assert_eq!(assert_same_on_ranks(command)["method"], "importance-sampling");
    }

    #[test]
    fn cross_entropy() {
        assert_eq!(assert_same_on_ranks(&format!("{OVERFLOW} --method cross-entropy"))["method"], "cross-entropy");
    }

    #[test]
    fn splitting() {
        assert_eq!(assert_same_on_ranks(&format!("{OVERFLOW} --method splitting"))["method"], "splitting");
    }

    #[test]
    fn initial_state_search() {
        let query = "filter(min,P=?[F<=3\"stable\"],\"init\")";
        let result = assert_same_on_ranks(&format!("check herman.prism -p {query} --budget 3000 --epsilon 0.03"));
        assert!(result["initial_state"].is_object());
    }

    #[test]
    fn validation_and_the_exact_engine() {
        assert_same_on_ranks("validate first.prism first.props --select delivered --repeat 3");
    }

    #[test]
    fn rank_0_draws_the_seed_and_sends_a_large_file() {
        let scratch = Scratch::new();
        scratch.write("ring.prism", format!("//{}\n{RING}", "-".repeat(1 << 21)));
        let command = "check ring.prism -c p=0.4 -p R=?[C<=50] --samples 20000 --format json";
        let found = timeless(&on_ranks(2, scratch.path(), command));
        assert_eq!(found, answers(alone(scratch.path(), &format!("{command} --seed {}", found["seed"]))));
    }

    #[test]
    fn an_error_is_reported_once() {
        let scratch = with_ring();
        scratch.write("overflowing.prism", RING.replace("mod(x+1, 10)", "x+1"));
        for command in [
            "check absent.prism -p P=?[F<=50x=5]",
            "check overflowing.prism -c p=0.4 -p R=?[C<=50] --seed 1",
            "check ring.prism -c p=0.4 -p R=?[C<=50] --checkpoint absent/run",
            "check --unknown",
        ] {
            let (found, expected) = (on_ranks(3, scratch.path(), command), finish(alone(scratch.path(), command)));
            assert!(!expected.status.success());
            assert_eq!((errors(&found), found.status), (errors(&expected), expected.status));
        }
    }

    #[test]
    fn an_error_on_other_ranks_ends_all() {
        let scratch = with_ring();
        let endless = "check ring.prism -c p=0.4 -p R=?[C<=50] --samples 1e15 --threads 1";
        let output = finish(mpirun(&[(1, scratch.path(), endless), (2, scratch.path(), "--version")]));
        assert_eq!(output.status.code(), Some(1));
        assert_eq!(errors(&output).matches("differ from those").count(), 1, "{}", errors(&output));
    }

    #[test]
    fn ranks_resume_what_one_process_began() {
        let scratch = with_ring();
        let (folder, estimate) = (scratch.path(), long_estimate(scratch.path()) + " --seed 3");
        let resumable = format!("{estimate} --checkpoint run.checkpoint");
        assert_eq!(with_progress(folder, &resumable).end_by("TERM").status.code(), Some(130));
        let expected = answers(alone(folder, &estimate));
        for count in [3, 2] {
            assert_eq!(timeless(&on_ranks(count, folder, &resumable)), expected);
        }
    }
}
