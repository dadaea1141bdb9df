//! Random models and queries, simulated and solved: the two must agree.
//!
//! `REFRACT_DIFFERENTIAL_SEEDS=100..2000` tries other seeds than the usual few.

use std::fmt::Write;
use std::ops::Range;

use rand_core::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;

use crate::common::{Scratch, refract};

const ACTIONS: [&str; 2] = ["a", "b"];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Dtmc,
    Ctmc,
    Mdp,
}

#[derive(Clone)]
struct Variable {
    name: String,
    low: i32,
    high: i32,
}

struct Generator {
    random: Pcg64,
    kind: Kind,
    /// A global, and then two for each module.
    variables: Vec<Variable>,
}

impl Generator {
    fn new(kind: Kind, seed: u64) -> Self {
        let mut generator = Self { random: Pcg64::seed_from_u64(3 * seed + kind as u64), kind, variables: Vec::new() };
        for index in 0..1 + 2 * generator.between(1, 3) {
            let low = generator.between(-1, 1);
            let high = low + generator.between(1, 3);
            generator.variables.push(Variable { name: format!("v{index}"), low, high });
        }
        generator
    }

    /// Both ends included.
    fn between(&mut self, low: i32, high: i32) -> i32 {
        low + (self.random.next_u32() % (high - low + 1) as u32) as i32
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.random.next_u32() as usize % items.len()].clone()
    }

    fn variable(&mut self) -> Variable {
        self.pick(&self.variables.clone())
    }

    fn test(&mut self) -> String {
        let (Variable { name, low, high }, other) = (self.variable(), self.variable().name);
        let (value, comparison) = (self.between(low, high), self.pick(&["=", "!=", "<=", ">="]));
        match self.between(0, 7) {
            0 => format!("{name}{comparison}{other}"),
            1 => format!("mod({name}+{other},2)=0"),
            _ => format!("{name}{comparison}({value})"),
        }
    }

    fn condition(&mut self) -> String {
        match self.between(0, 3) {
            0 => format!("({} & {})", self.test(), self.test()),
            1 => format!("({} | !({}))", self.test(), self.test()),
            _ => format!("({})", self.test()),
        }
    }

    /// Never negative, and at times 0.
    fn amount(&mut self) -> String {
        let Variable { name, low, .. } = self.variable();
        match self.between(0, 3) {
            0 => format!("({name}-({low}))"),
            1 => format!("({} ? 2 : 0.5)", self.condition()),
            _ => self.pick(&["1", "2", "0.25", "1.5"]).to_owned(),
        }
    }

    fn assignment(&mut self, Variable { name, low, high }: &Variable) -> String {
        let value = match self.between(0, 4) {
            0 => format!("min({name}+1,{high})"),
            1 => format!("max({name}-1,{low})"),
            2 => format!("{low}+mod({name}+{}+1,{})", self.variable().name, high - low + 1),
            3 => format!("{} ? {low} : {high}", self.condition()),
            _ => self.between(*low, *high).to_string(),
        };
        format!("({name}'={value})")
    }

    fn command(&mut self, action: &str, own: &[Variable]) -> String {
        let mut writable = own.to_vec();
        writable.extend(action.is_empty().then(|| self.variables[0].clone()));
        let weights: Vec<_> =
            (0..self.between(1, 3)).map(|branch| if branch == 0 { "1".to_owned() } else { self.amount() }).collect();
        let scale =
            if self.kind == Kind::Ctmc { format!("*{}", self.amount()) } else { format!("/({})", weights.join("+")) };
        let mut branches = Vec::new();
        for weight in weights {
            let written: Vec<_> = writable.iter().filter(|_| self.between(0, 2) > 0).collect();
            let assignments: Vec<_> = written.into_iter().map(|variable| self.assignment(variable)).collect();
            let update = if assignments.is_empty() { "true".to_owned() } else { assignments.join(" & ") };
            branches.push(format!("{weight}{scale} : {update}"));
        }
        format!("  [{action}] {} -> {};\n", self.condition(), branches.join(" + "))
    }

    fn declaration(&mut self, Variable { name, low, high }: &Variable) -> String {
        format!("{name} : [{low}..{high}] init {};\n", self.between(*low, *high))
    }

    fn model(&mut self) -> String {
        let variables = self.variables.clone();
        let keyword = ["dtmc", "ctmc", "mdp"][self.kind as usize];
        let mut text = format!("{keyword}\nglobal {}", self.declaration(&variables[0]));
        for (index, own) in variables[1..].chunks(2).enumerate() {
            write!(text, "module m{index}\n  {}  {}", self.declaration(&own[0]), self.declaration(&own[1])).unwrap();
            // The first module has every action, so that rewards may name any.
            let mut actions = if index == 0 { ACTIONS.to_vec() } else { Vec::new() };
            actions.extend((0..self.between(2, 4)).map(|_| self.pick(&["", "", ACTIONS[0], ACTIONS[1]])));
            actions.into_iter().for_each(|action| text += &self.command(action, own));
            text += "endmodule\n";
        }
        let (state, fired, unlabelled) = (self.condition(), self.condition(), self.condition());
        writeln!(
            text,
            "rewards \"r\" {state} : {}; [a] {fired} : {}; [] true : 0.5; endrewards",
            self.amount(),
            self.amount()
        )
        .unwrap();
        writeln!(text, "rewards \"cost\" [b] true : 2; [] {unlabelled} : 1; endrewards").unwrap();
        text
    }

    fn time(&mut self) -> f64 {
        f64::from(self.between(0, 8)) * if self.kind == Kind::Ctmc { 0.25 } else { 1.0 }
    }

    fn window(&mut self) -> String {
        let (low, length) = (self.time(), self.time());
        self.pick(&[format!("<={length}"), format!("[{low},{}]", low + length), format!(">={low}")])
    }

    /// Co-safe, or with `bounded` any formula that a number of steps settles.
    fn nested(&mut self, depth: u32, bounded: bool) -> String {
        if depth == 0 {
            return self.condition();
        }
        let shallower = self.between(0, depth as i32 - 1) as u32;
        let (a, b) = (self.nested(depth - 1, bounded), self.nested(shallower, bounded));
        let bound = if bounded { format!("<={}", self.between(0, 4)) } else { String::new() };
        match self.between(0, if bounded { 6 } else { 4 }) {
            0 => format!("(X {a})"),
            1 => format!("(F{bound} {a})"),
            2 => format!("({b} U{bound} {a})"),
            3 => format!("({a} & (F{bound} {b}))"),
            4 => format!("({a} | (X {b}))"),
            5 => format!("(G{bound} {a})"),
            _ => format!("(!{a})"),
        }
    }

    /// Each as its operator and what follows `=?`.
    fn queries(&mut self) -> Vec<(&'static str, String)> {
        let (reward, discrete) = ("R{\"r\"}", self.kind != Kind::Ctmc);
        vec![
            ("P", format!("{} U {}", self.condition(), self.condition())),
            ("P", format!("G {}", self.condition())),
            ("P", format!("{} U{} {}", self.condition(), self.window(), self.condition())),
            ("P", format!("G{} {}", self.window(), self.condition())),
            ("P", format!("{} W<={} {}", self.condition(), self.time(), self.condition())),
            ("P", format!("F<={} \"deadlock\"", self.time())),
            ("P", self.nested(2, false)),
            ("P", format!("!{}", self.nested(2, false))),
            ("P", self.nested(3, discrete)),
            (
                "P",
                format!(
                    "F^{{rew{{\"cost\"}}{}{}}} {}",
                    self.pick(&["<=", "<", ">="]),
                    self.between(1, 5),
                    self.condition()
                ),
            ),
            (reward, format!("C<={}", self.time())),
            (reward, format!("I={}", self.time())),
            (reward, format!("F {}", self.condition())),
            (reward, self.nested(2, false)),
            (reward, "C".to_owned()),
            ("T", format!("F {}", self.condition())),
        ]
    }
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("REFRACT_DIFFERENTIAL_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").expect("a range such as 0..100");
    first.parse().unwrap()..end.parse().unwrap()
}

/// A reward is infinite if there is any chance of missing the target, and a simulation says that it cannot rule that out.
fn is_unseen(result: &Value) -> bool {
    let is_infinite = result["exact"]["value"] == "Infinity" || result["scheduler_value"] == "Infinity";
    is_infinite && result["estimate"]["target_probability_at_least"].is_number()
}

/// Validates the queries, and returns how many agree with no path cut off, which would widen the interval.
fn agreements(model: &str, queries: &[String], seed: u64, options: &[&str]) -> usize {
    let scratch = Scratch::new();
    let mut command = refract();
    command.arg("validate").arg(scratch.write("model.prism", model)).arg(scratch.write("queries", queries.join(";\n")));
    command.args(["--seed", &seed.to_string(), "--confidence", "0.99999", "--threads", "1", "--format", "json"]);
    let output = command.args(options).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let results = report["results"].as_array().map_or(&[][..], Vec::as_slice);
    let is_fault =
        |result: &&Value| result["error"].is_string() || (result["verdict"] == "disagree" && !is_unseen(result));
    let faults: Value = results.iter().filter(is_fault).cloned().collect();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        results.len() == queries.len() && faults[0].is_null(),
        "seed {seed}, {options:?}\n{model}\n{errors}\n{faults:#}"
    );
    results.iter().filter(|result| result["verdict"] == "agree" && result["estimate"]["undecided"] == 0).count()
}

fn compare_estimates(kind: Kind) {
    let (mut asked, mut agreed) = (0, 0);
    for seed in seeds(0..8) {
        let mut generator = Generator::new(kind, seed);
        let model = generator.model();
        let queries: Vec<_> =
            generator.queries().iter().map(|(operator, path)| format!("{operator}=? [ {path} ]")).collect();
        let long_run = ["R=? [ S ]".to_owned(), format!("LRA=? [ {} ]", generator.condition())];
        asked += queries.len() + long_run.len();
        agreed +=
            agreements(&model, &long_run, seed, &["--search", "uniform", "--samples", "256", "--max-steps", "8000"]);
        agreed +=
            agreements(&model, &queries, seed, &["--search", "uniform", "--samples", "10000", "--max-steps", "600"]);
    }
    assert!(agreed * 4 >= asked * 3, "only {agreed} of {asked} queries were compared");
}

#[test]
fn dtmcs_agree() {
    compare_estimates(Kind::Dtmc);
}

#[test]
fn ctmcs_agree() {
    compare_estimates(Kind::Ctmc);
}

#[test]
fn mdps_agree_under_the_uniform_scheduler() {
    compare_estimates(Kind::Mdp);
}

/// No search passes the optimum, and each interval holds the exact value of the scheduler that was found.
#[test]
fn searches_agree_with_their_schedulers() {
    for seed in seeds(0..2) {
        let mut generator = Generator::new(Kind::Mdp, seed);
        let (model, queries) = (generator.model(), generator.queries());
        let optimum = |(operator, path)| format!("{operator}{}=? [ {path} ]", generator.pick(&["min", "max"]));
        let queries: Vec<_> = queries.into_iter().map(optimum).collect();
        let search = ["sample", "learn"][seed as usize % 2];
        let options = [
            "--search",
            search,
            "--budget",
            "1000",
            "--max-steps",
            "200",
            "--samples",
            "4000",
            "--max-states",
            "50000",
        ];
        assert!(agreements(&model, &queries, seed, &options) * 2 >= queries.len());
    }
}
