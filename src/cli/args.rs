//! The options of `refract`'s own commands.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use super::session::Session;
use super::values::{self, PlotFile};
use crate::report::Format;
use crate::{Constants, Method, ModelFile, Options, OutOfRange, PropertyFile, Result, Search, Setting};

const EXAMPLES: &str = "\
Examples:
  refract check model.prism model.props
  refract check model.prism model.props -c T=0:5:50 --plot curve.svg
  refract validate model.prism model.props -c N=3
  refract simulate model.prism --steps 20

Exit status: 0 answered, 1 invalid input or query, 2 wrong arguments, 3 disagreement, 130 interrupted.";

const CHECK_EXAMPLES: &str = "\
Examples:
  refract check model.prism model.props --select goal -c N=3
  refract check model.prism -p 'P=? [ F \"done\" ]' --epsilon 0.001 --format json
  refract check model.prism -p 'P=? [ F \"failure\" ]' --relative 0.1
  refract check model.prism -p 'Pmax=? [ F \"won\" ]' --save-scheduler best.scheduler
  refract check model.prism model.props -c T=0:5:50 --plot curve.svg";

const VALIDATE_EXAMPLES: &str = "\
Examples:
  refract validate model.prism model.props -c N=3
  refract validate model.prism -p 'P=? [ F \"done\" ]' --repeat 200";

const SIMULATE_EXAMPLES: &str = "\
Examples:
  refract simulate model.prism --steps 20 --vars x,y --rewards energy
  refract simulate model.prism --satisfy 'F<=50 \"failure\"'
  refract simulate model.prism --deadlock
  refract simulate model.prism --summary --time 10 --plot mean.svg";

/// A statistical model checker for the PRISM language
#[derive(Parser)]
#[command(name = "refract", bin_name = "refract", version, after_help = EXAMPLES)]
#[command(args_override_self = true, max_term_width = 120)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Log each decision with its reason, and the time of each phase
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Answer queries
    #[command(after_help = CHECK_EXAMPLES)]
    Check(Box<Check>),
    /// Answer each query by simulation and exactly, and say whether the two agree
    #[command(after_help = VALIDATE_EXAMPLES)]
    Validate(Box<Validate>),
    /// Print or plot sample paths, or a path that satisfies or violates a query
    #[command(after_help = SIMULATE_EXAMPLES)]
    Simulate(Box<Simulate>),
    /// Show a model's type, variables, commands, labels, rewards and open constants
    Info(Info),
    /// Take PRISM's arguments, and print its result lines
    #[command(disable_help_flag = true)]
    Prism(Foreign),
    /// Take Storm's arguments, and print its result lines
    #[command(disable_help_flag = true)]
    Storm(Foreign),
    /// Print a script that completes refract's arguments in a shell
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff
    Manual,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Schedulers {
    Memoryless,
    History,
}

#[derive(Args)]
pub struct ModelInput {
    /// A DTMC, CTMC or MDP in the PRISM language; - reads standard input
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// Values for open constants, as N=3,T=0:5:50; a range is FIRST:LAST or FIRST:STEP:LAST, and a list is [1,2,5]
    #[arg(short, long = "const", value_name = "NAME=VALUE")]
    pub constants: Vec<String>,
    /// Whether an update may take a variable past its declared range
    #[arg(long, value_name = "R", default_value = "error", value_parser = one_of(OUT_OF_RANGE))]
    out_of_range: OutOfRange,
}

impl ModelInput {
    /// The model, and the properties of a file and of texts.
    pub fn load(&self, session: &Session, file: Option<&Path>, texts: &[String]) -> Result<(ModelFile, PropertyFile)> {
        let (mut model, properties) = session.load(&self.path, file, texts)?;
        model.set_out_of_range(self.out_of_range);
        Ok((model, properties))
    }
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub model: ModelInput,
    /// A file of queries
    #[arg(required_unless_present = "property")]
    pub properties: Option<PathBuf>,
    /// A query; it may use the labels and constants of PROPERTIES
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    pub property: Vec<String>,
    /// Queries of PROPERTIES, by name or by position from 1 [default: all, or none beside -p]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub select: Vec<String>,
    /// How to answer
    #[arg(long, value_name = "M", default_value = "auto", value_parser = one_of(METHODS))]
    method: Method,
    /// One seed gives one result, on any number of threads [default: random, and printed]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    pub seed: Option<u64>,
    /// Threads to work on [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// How results are printed
    #[arg(long, value_name = "F", default_value = "text", value_parser = one_of(FORMATS))]
    pub format: Format,
    /// Draw a range of constants, or a search over initial states, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file())]
    pub plot: Option<PlotFile>,
    /// The one or two initial variables that a plot runs over [default: the widest]
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "plot")]
    pub plot_over: Vec<String>,

    /// Half-width of the interval [default: 0.01 for a probability]
    #[arg(long, value_name = "E", value_parser = values::positive, help_heading = PRECISION)]
    epsilon: Option<f64>,
    /// Half-width as a share of the value [default: 0.01 for a reward, 0.1 for a rare-event method]
    #[arg(long, value_name = "R", value_parser = values::positive, help_heading = PRECISION)]
    relative: Option<f64>,
    /// Probability that the interval covers the true value
    #[arg(long, value_name = "C", default_value = "0.99", value_parser = values::share, help_heading = PRECISION)]
    confidence: f64,
    /// Exactly N paths for the estimate, whatever width that gives
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = PRECISION)]
    samples: Option<u64>,
    /// Test thresholds by Wald's SPRT, with an indifference region of this half-width
    #[arg(long, value_name = "WIDTH", value_parser = values::share, help_heading = PRECISION)]
    sprt: Option<f64>,

    /// Time for each result, search included; then report what holds so far
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds, help_heading = LIMITS)]
    time_limit: Option<Duration>,
    /// Steps after which a path counts as undecided
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = LIMITS)]
    max_steps: Option<u64>,
    /// The most states that the exact engine may build
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = LIMITS)]
    max_states: Option<u64>,
    /// Memory for learning a scheduler, as 512M or 2G
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = values::bytes, help_heading = LIMITS)]
    memory: u64,
    /// Keep the progress in this file, and resume from it if it exists
    #[arg(long, value_name = "FILE", help_heading = LIMITS)]
    pub checkpoint: Option<PathBuf>,

    /// How an MDP's choices are made
    #[arg(long, value_name = "S", default_value = "auto", value_parser = one_of(SEARCHES), help_heading = SEARCH)]
    search: Search,
    /// The kind of scheduler for --search sample
    #[arg(long, value_name = "K", default_value = "memoryless", help_heading = SEARCH)]
    schedulers: Schedulers,
    /// Paths for each round of a search
    #[arg(long, value_name = "N", default_value = "100000", value_parser = values::count, help_heading = SEARCH)]
    budget: u64,
    /// Keep the scheduler found
    #[arg(long, value_name = "FILE", conflicts_with = "scheduler", help_heading = SEARCH)]
    pub save_scheduler: Option<PathBuf>,
    /// Evaluate a kept scheduler
    #[arg(long, value_name = "FILE", help_heading = SEARCH)]
    pub scheduler: Option<PathBuf>,

    /// Simulate with this constant changed, and reweight
    #[arg(long, value_name = "NAME=VALUE", help_heading = RARE)]
    bias: Vec<String>,
    /// Splitting's score function [default: derived from the query]
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, help_heading = RARE)]
    score: Option<String>,
    /// Splitting's fixed levels [default: adaptive]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', value_parser = values::finite)]
    #[arg(allow_hyphen_values = true, help_heading = RARE)]
    levels: Vec<f64>,
}

const PRECISION: &str = "Precision";
const LIMITS: &str = "Limits";
const SEARCH: &str = "Schedulers";
const RARE: &str = "Rare events";

const METHODS: &[(&str, Method)] = &[
    ("auto", Method::Auto),
    ("monte-carlo", Method::MonteCarlo),
    ("importance-sampling", Method::ImportanceSampling),
    ("cross-entropy", Method::CrossEntropy),
    ("splitting", Method::Splitting),
    ("guided", Method::Guided),
    ("exact", Method::Exact),
];

const FORMATS: &[(&str, Format)] = &[("text", Format::Text), ("json", Format::Json), ("csv", Format::Csv)];

const OUT_OF_RANGE: &[(&str, OutOfRange)] = &[("error", OutOfRange::Error), ("allow", OutOfRange::Allow)];

const SEARCHES: &[(&str, Search)] =
    &[("auto", Search::Auto), ("sample", Search::Sample), ("learn", Search::Learn), ("uniform", Search::Uniform)];

/// How the command line writes an option that the library points to.
pub fn flag(setting: Setting, value: Option<&str>) -> String {
    let name = if setting == Setting::Constants { "const".to_owned() } else { setting.name().replace('_', "-") };
    value.map_or_else(|| format!("--{name}"), |value| format!("--{name} {value}"))
}

/// Parses one of the library's enums, which know nothing of clap.
fn one_of<T: Copy + Send + Sync + 'static>(choices: &'static [(&str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|(name, _)| PossibleValue::new(name)))
        .try_map(|given| choices.iter().find(|(name, _)| *name == given).map(|(_, value)| *value).ok_or("unknown"))
}

impl Check {
    pub fn options(&self, seed: u64) -> Options {
        let mut options = Options::default();
        options.seed = seed;
        options.method = self.method;
        options.threads = self.threads;
        options.epsilon = self.epsilon;
        options.relative = self.relative;
        options.confidence = self.confidence;
        options.samples = self.samples;
        options.sprt = self.sprt;
        options.time_limit = self.time_limit;
        options.max_steps = self.max_steps;
        options.max_states = self.max_states;
        options.memory = self.memory;
        options.search = self.search;
        options.history_schedulers = self.schedulers == Schedulers::History;
        options.budget = self.budget;
        options.levels.clone_from(&self.levels);
        options.bias = Constants::new(&self.bias);
        options.score.clone_from(&self.score);
        options.needs_scheduler = self.save_scheduler.is_some();
        options
    }
}

#[derive(Args)]
pub struct Validate {
    #[command(flatten)]
    pub check: Check,
    /// Try N seeds, and report how often the interval covered the exact value
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::count, help_heading = "Validation")]
    pub repeat: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum PathFormat {
    Text,
    Csv,
}

const WHICH: &str = "Which paths";
const SHOWN: &str = "What is shown";

#[derive(Args)]
#[command(group(ArgGroup::new("search").args(["satisfy", "violate", "deadlock"]).conflicts_with("summary")))]
pub struct Simulate {
    #[command(flatten)]
    pub model: ModelInput,
    /// A file with queries, labels and constants to refer to
    pub properties: Option<PathBuf>,
    /// One seed gives the same paths [default: random, and printed]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    pub seed: Option<u64>,
    /// Threads for a search or a summary [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    pub threads: Option<usize>,

    /// The number of paths [default: 1, or 1000 for a summary]
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = WHICH)]
    pub paths: Option<u64>,
    /// The most steps of a path [default: 100; 10000 in a search; none under a bound on time]
    #[arg(long, value_name = "N", value_parser = values::whole, help_heading = WHICH)]
    pub steps: Option<u64>,
    /// End each path at this time
    #[arg(long, value_name = "T", value_parser = values::positive, help_heading = WHICH)]
    pub time: Option<f64>,
    /// Search for a path that satisfies a query of PROPERTIES, a query in full, or a path formula
    #[arg(long, value_name = "QUERY", help_heading = WHICH)]
    pub satisfy: Option<String>,
    /// Search for a path that violates it
    #[arg(long, value_name = "QUERY", help_heading = WHICH)]
    pub violate: Option<String>,
    /// Search for a path that reaches a deadlock
    #[arg(long, help_heading = WHICH)]
    pub deadlock: bool,
    /// Paths that a search may try [default: 1e6, or as many as take 5e7 steps]
    #[arg(long, value_name = "N", value_parser = values::count, requires = "search", help_heading = WHICH)]
    pub attempts: Option<u64>,
    /// Make an MDP's choices by a kept scheduler [default: uniformly]
    #[arg(long, value_name = "FILE", help_heading = WHICH)]
    pub scheduler: Option<PathBuf>,

    /// Variables, formulas, labels or other expressions [default: all variables]
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, help_heading = SHOWN)]
    pub vars: Vec<String>,
    /// Reward structures, by name or by position from 1, whose running totals are shown
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = SHOWN)]
    pub rewards: Vec<String>,
    /// Only the steps that change one of --vars
    #[arg(long, conflicts_with = "summary", help_heading = SHOWN)]
    pub changes: bool,
    /// The mean and standard deviation of many paths over time
    #[arg(long, help_heading = SHOWN)]
    pub summary: bool,
    /// Equal parts into which a summary cuts the time
    #[arg(long, value_name = "N", default_value = "50", value_parser = values::points, requires = "summary")]
    #[arg(help_heading = SHOWN)]
    pub points: u64,
    /// How rows are printed
    #[arg(long, value_name = "F", default_value = "text", help_heading = SHOWN)]
    pub format: PathFormat,
    /// Draw the paths or their summary as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file(), help_heading = SHOWN)]
    pub plot: Option<PlotFile>,
}

#[derive(Args)]
pub struct Foreign {
    /// That tool's own arguments; -help lists those that are taken
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    pub arguments: Vec<OsString>,
}

#[derive(Args)]
pub struct Info {
    #[command(flatten)]
    pub model: ModelInput,
    /// Print the flattened model as PRISM source
    #[arg(long)]
    pub flat: bool,
}
