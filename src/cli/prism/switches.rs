//! PRISM's switches.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use super::export::Export;
use super::path::PathRequest;
use super::sampling::{Rule, Sampling};
use crate::cli::foreign::{TIGHTEST_PRECISION, Word, Words, listed};
use crate::cli::invalid;
use crate::cli::values;
use crate::{ModelKind, Result};

const HELP: &str = "
Usage: refract prism MODEL [PROPERTIES] [SWITCHES]

  -pf TEXT                   properties as text
  -prop A,B                  only these properties, by position or name
  -const N=4,T=0:0.5:2       values and ranges for open constants
  -exportresults FILE[:FORM] the results as a list; forms: csv, matrix, dataframe, comment
  -test, -testall            compare results with // RESULT comments
  -sim                       simulate, and do not solve exactly
  -simmethod M               ci, aci, apmc or sprt
  -simsamples N, -simconf A, -simwidth W, -simapprox E, -simpathlen N
  -simpath OPTIONS FILE      write one random path
  -seed N                    repeat a simulation (PRISM has no such switch)
  -epsilon E                 the relative error to certify, if below 1e-6
  -dtmc, -ctmc, -mdp         override the model's type
  -nofixdl, -nobuild, -timeout SECONDS, -dir FOLDER, -version, -help

Switches for engines, solution methods and memory are accepted and ignored.
";

/// They choose how PRISM computes, and not what.
const IGNORED: &str = "hybrid h sparse s mtbdd m explicit ex relative rel absolute abs power pow pwr jacobi jac \
    gaussseidel gs bgaussseidel bgs pgaussseidel pgs bpgaussseidel bpgs jor sor bsor psor bpsor valiter politer \
    modpoliter linprog lp intervaliter ii topological nopre noprob0 noprob1 noprerel nocompact nofair noprobchecks \
    nossdetect bisim verbose v extraddinfo extrareachinfo simmanual zerorewardcheck";
const IGNORED_WITH_VALUE: &str = "maxiters omega javamaxmem javastack javaparams cuddmaxmem cuddepsilon sbmax sbl \
    gsmax gsl sccmethod sumroundoff simvar simmaxrwd";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Testing {
    #[default]
    Off,
    UntilFailure,
    All,
}

#[derive(Default)]
pub struct Switches {
    /// The model, and perhaps the properties.
    pub files: Vec<PathBuf>,
    pub inline: Option<String>,
    pub select: Vec<String>,
    pub constants: Vec<String>,
    pub kind: Option<ModelKind>,
    pub simulate: bool,
    pub sampling: Sampling,
    pub seed: Option<u64>,
    pub path: Option<PathRequest>,
    pub export: Option<Export>,
    pub testing: Testing,
    pub precision: Option<f64>,
    pub rational: bool,
    pub refuse_deadlocks: bool,
    pub parse_only: bool,
    pub timeout: Option<Duration>,
    /// Text to print in place of any work.
    pub information: Option<&'static str>,
}

impl Switches {
    pub fn parse(arguments: &[OsString]) -> Result<Self> {
        let (mut words, mut switches, mut folder) = (Words::new(arguments), Self::default(), PathBuf::new());
        while let Some(word) = words.next() {
            match word {
                Word::Operand(file) => switches.files.push(file.into()),
                Word::Switch("dir") => folder = words.operand()?.into(),
                Word::Switch(name) => switches.take(name, &mut words)?,
            }
        }
        if let Some(extra) = switches.files.get(2) {
            return Err(invalid(format!("expected a model and properties, but {} is a third file", extra.display())));
        }
        let outputs = [switches.export.as_mut().map(|to| &mut to.file), switches.path.as_mut().map(|to| &mut to.file)];
        for file in switches.files.iter_mut().chain(outputs.into_iter().flatten().flatten()) {
            *file = folder.join(&file);
        }
        Ok(switches)
    }

    fn take(&mut self, name: &str, words: &mut Words) -> Result<()> {
        match name {
            "pf" | "pctl" | "csl" => self.inline = Some(words.text()?),
            "prop" | "property" => self.select.extend(words.text()?.split(',').map(str::to_owned)),
            "const" => self.constants.push(words.text()?),
            "exportresults" => self.export = Some(words.parsed(Export::parse)?),
            "test" => self.testing = Testing::UntilFailure,
            "testall" => self.testing = Testing::All,
            "sim" => self.simulate = true,
            "simmethod" => self.sampling.rule = Some(words.parsed(Rule::parse)?),
            "simsamples" => self.sampling.samples = Some(words.parsed(values::count)?),
            "simconf" => self.sampling.error = Some(words.parsed(values::share)?),
            "simwidth" => self.sampling.width = Some(words.parsed(values::positive)?),
            "simapprox" => self.sampling.approximation = Some(words.parsed(values::positive)?),
            "simpathlen" => self.sampling.path_length = Some(words.parsed(values::count)?),
            "simpath" => {
                let request = self.path.insert(words.parsed(PathRequest::parse)?);
                request.file = output_file(words.operand()?.into());
            }
            "seed" => self.seed = Some(words.parsed(values::whole)?),
            "epsilon" | "e" => self.precision = Some(words.parsed(values::positive)?),
            "exact" => (self.rational, self.precision) = (true, Some(TIGHTEST_PRECISION)),
            "dtmc" => self.kind = Some(ModelKind::Dtmc),
            "ctmc" => self.kind = Some(ModelKind::Ctmc),
            "mdp" => self.kind = Some(ModelKind::Mdp),
            "fixdl" | "nofixdl" => self.refuse_deadlocks = name == "nofixdl",
            "nobuild" => self.parse_only = true,
            "timeout" => self.timeout = words.parsed(values::timeout)?,
            "help" | "?" => self.information = Some(HELP),
            "version" => self.information = Some(""),
            _ if listed(IGNORED, name) || name.starts_with("intervaliter:") => {}
            _ if listed(IGNORED_WITH_VALUE, name) => drop(words.operand()?),
            _ => return Err(words.unsupported()),
        }
        Ok(())
    }
}

/// `None` for standard output.
pub fn output_file(name: PathBuf) -> Option<PathBuf> {
    (name.as_os_str() != "stdout").then_some(name)
}
