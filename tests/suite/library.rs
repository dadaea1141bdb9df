//! The public API.

use std::sync::atomic::{AtomicU64, Ordering};

use refract_smc::report::{Format, Report};
use refract_smc::{
    Answer, Constants, End, ErrorKind, Experiment, Method, Model, ModelFile, Options, PathSearch, Property,
    PropertyFile, SavedScheduler, Search, Source, Stepper, TraceOptions, Traces, Type, Value, Verdict, Watcher,
    Workers,
};

use crate::cli::SENDER;
use crate::common::{Scratch, check_file};

#[test]
fn a_model_answers_its_queries() {
    let model = Model::parse(SENDER, &[("N", "3")]).unwrap();
    let mut options = Options::default();
    options.method = Method::Exact;
    let outcome = model.property("R=? [ F \"done\" ]").unwrap().check(&options).unwrap();
    assert!((outcome.number().unwrap() - 6.0).abs() < 1e-5);
    assert_eq!(outcome.states, Some(4));
}

#[test]
fn bad_input_is_an_error() {
    for constants in [&[("M", "1")][..], &[("N", "1:3")], &[("N", "1"), ("N", "2")], &[("N", "0.5")]] {
        assert!(Model::parse(SENDER, constants).is_err(), "{constants:?}");
    }
    let model = Model::parse(SENDER, &[("N", "1")]).unwrap();
    assert!(model.property("P=? [ F \"dome\" ]").unwrap_err().to_string().starts_with("<property>:1:"));
    assert!(model.property("1; 2").is_err());
    let mut options = Options::default();
    options.confidence = 95.0;
    assert!(model.property("P=? [ F \"done\" ]").unwrap().check(&options).is_err());
}

#[test]
fn a_watcher_ends_a_run_with_a_valid_interval() {
    struct Impatient(AtomicU64);
    impl Watcher for Impatient {
        fn progress(&self, _: &str, done: u64, _: Option<u64>, _: &str) {
            self.0.fetch_max(done, Ordering::Relaxed);
        }

        fn interrupted(&self) -> bool {
            self.0.load(Ordering::Relaxed) > 10_000
        }
    }
    let model = Model::parse(SENDER, &[("N", "1")]).unwrap();
    let mut options = Options::default();
    (options.method, options.epsilon) = (Method::MonteCarlo, Some(1e-7));
    let property = model.property("P=? [ F<=1 \"done\" ]").unwrap();
    let (low, high) = property.check_watched(&options, &Impatient(AtomicU64::new(0))).unwrap().interval.unwrap();
    assert!(0.4 < low && low < 0.5 && 0.5 < high && high < 0.6);
}

/// A gambler with one coin wants three. A bold bet stakes all that is needed, and a timid one a single coin.
const GAMBLER: &str = "mdp
const double p;
const int goal = 3;
module gambler
    coins : [0..goal] init 1;
    [timid] coins>0 & coins<goal -> p : (coins'=coins+1) + 1-p : (coins'=coins-1);
    [quit] coins>0 & coins<goal -> (coins'=0);
endmodule
label \"rich\" = coins=goal;
rewards \"bets\" [timid] true : 1; endrewards";

fn gambler() -> Model {
    Model::parse(GAMBLER, &[("p", "0.5")]).unwrap()
}

#[test]
fn a_model_lists_its_parts_and_takes_other_constants() {
    let model = gambler();
    let constants: Vec<_> = model.file().constants().into_iter().map(|it| (it.name, it.ty, it.is_open)).collect();
    assert_eq!(constants, [("p".into(), Type::Real, true), ("goal".into(), Type::Int, false)]);
    let [coins] = &model.variables()[..] else { panic!() };
    assert_eq!((&*coins.name, coins.range.clone(), coins.module.as_deref()), ("coins", 0..=3, Some("gambler")));
    assert_eq!((model.labels(), model.rewards()), (vec!["rich".into()], vec![Some("bets".into())]));
    let other = model.with_constants(&Constants::default().with("p", "1/4")).unwrap();
    assert_eq!(other.constants(), [("p".into(), Value::Real(0.25)), ("goal".into(), Value::Int(3))]);
}

#[test]
fn values_can_move_to_another_thread() {
    fn owned<T: Send + Sync + 'static>() {}
    owned::<(ModelFile, Model, PropertyFile, Property<'static>, Experiment, Options, SavedScheduler, Traces, Workers)>(
    );
    let property = gambler().property("Pmax=? [ X coins=2 ]").unwrap().into_owned();
    let stepper = Stepper::new(property.model(), TraceOptions::default()).unwrap();
    let state = std::thread::spawn(move || (stepper.state(), property.is_probability())).join().unwrap();
    assert_eq!(state, (vec![Value::Int(1)], true));
}

#[test]
fn errors_have_a_kind_and_a_place() {
    let mut exact = Options::default();
    exact.method = Method::Exact;
    let failure = |model: &str, query: &str, options: &Options| {
        let error = Model::parse(model, &[]).and_then(|model| model.property(query)?.check(options)).unwrap_err();
        (error.kind(), error.location().map(|place| (place.file.clone(), place.line)))
    };
    let counter = "dtmc\nmodule m x : [0..9];\n[] true -> (x'=x+1);\nendmodule";
    assert_eq!(failure(counter, "P=? [ F y=1 ]", &exact), (ErrorKind::Invalid, Some(("<property>".into(), 1))));
    assert_eq!(failure(counter, "P=? [ F x<0 ]", &exact), (ErrorKind::Fault, Some(("<model>".into(), 3))));
    assert_eq!(failure(&counter.replace("dtmc", "pomdp"), "1", &exact).0, ErrorKind::Unsupported);
    exact.max_states = Some(3);
    assert_eq!(failure(counter, "P=? [ F x=8 ]", &exact).0, ErrorKind::TooLarge);
    assert_eq!(ModelFile::read("no such file").unwrap_err().kind(), ErrorKind::System);
}

#[test]
fn a_warning_has_a_code_and_names_options_as_the_library_does() {
    let mut options = Options::default();
    (options.method, options.samples) = (Method::MonteCarlo, Some(100));
    let model = Model::parse(SENDER, &[("N", "3")]).unwrap();
    let outcome = model.property("P=? [ F<=1 \"done\" ]").unwrap().check(&options).unwrap();
    let [warning] = &outcome.remarks[..] else { panic!("{outcome:?}") };
    assert_eq!((warning.is_warning(), &*warning.code()), (true, "no-hit"));
    assert!(outcome.warnings[0].ends_with("ask for relative: 0.1"), "{:?}", outcome.warnings);
}

#[test]
fn an_experiment_gives_what_the_command_line_gives() {
    let (query, constants) = ("P=? [ F<=T \"done\" ]", "N=1:2,T=[2,3,7]");
    let mut properties = PropertyFile::default();
    properties.add_text(query).unwrap();
    let file = ModelFile::parse(&Source::new("sender", SENDER)).unwrap();
    let experiment = Experiment::new(&file, &properties, &[], &Constants::new([constants])).unwrap();
    let mut options = Options::default();
    options.seed = 1;
    let mut report = Report::new(Format::Json, &experiment.layout(), options.seed);
    let mut text = report.begin();
    experiment
        .results(&options)
        .unwrap()
        .iter()
        .for_each(|(question, result)| text += &report.result(question, result));
    let document: serde_json::Value = serde_json::from_str(&(text + &report.end())).unwrap();

    let printed = check_file(Scratch::new().write("model.prism", SENDER), &["-p", query, "-c", constants]);
    let essence = |result: &serde_json::Value| [result["constants"].clone(), result["interval"].clone()];
    assert_eq!(printed.len(), 6);
    assert!(document["results"].as_array().unwrap().iter().map(essence).eq(printed.iter().map(essence)));
}

#[test]
fn a_query_is_validated() {
    let model = Model::parse(SENDER, &[("N", "1")]).unwrap();
    let comparison = model.property("P=? [ F<=2 \"done\" ]").unwrap().validate(&Options::default(), 3).unwrap();
    assert_eq!((comparison.verdict, comparison.exact.answer), (Verdict::Agree, Answer::Number(0.75)));
    assert_eq!(comparison.coverage.map(|coverage| coverage.runs), Some(3));
}

#[test]
fn a_stepper_follows_the_choices_that_it_is_given() {
    let (model, mut options) = (gambler(), TraceOptions::default());
    options.rewards = vec!["bets".into()];
    let mut stepper = Stepper::new(&model, options).unwrap();
    let choices = stepper.choices().unwrap();
    assert_eq!((choices[1].action.as_deref(), choices[1].commands[0].line), (Some("quit"), 7));
    assert_eq!(stepper.outcomes(0).unwrap(), [(0.5, vec![Value::Int(2)]), (0.5, vec![Value::Int(0)])]);
    assert_eq!(stepper.step(Some(2)).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(stepper.step(Some(1)).unwrap().rewards, [0.0]);
    assert_eq!((stepper.state(), stepper.steps(), stepper.choices().unwrap()), (vec![Value::Int(0)], 1, vec![]));

    assert!(stepper.reset_to(&[Value::Int(4)]).is_err() && stepper.reset_to(&[]).is_err());
    let (rich, mut wins) = (model.expression("\"rich\"").unwrap(), 0);
    for _ in 0..400 {
        stepper.reset_to(&[Value::Int(2)]).unwrap();
        assert_eq!(stepper.step(Some(0)).unwrap().rewards, [1.0]);
        wins += u32::from(stepper.evaluate(&rich).unwrap() == Value::Bool(true));
    }
    assert!((160..=240).contains(&wins), "{wins}");
    assert!(stepper.evaluate(&gambler().expression("coins").unwrap()).is_err());
}

#[test]
fn a_scheduler_is_saved_evaluated_and_asked() {
    let (model, query, mut options) = (gambler(), "Pmax=? [ F \"rich\" ]", Options::default());
    options.search = Search::Learn;
    let path = Scratch::new();
    let found = model.property(query).unwrap().check(&options).unwrap();
    found.scheduler().unwrap().write(path.path().join("best")).unwrap();
    let scheduler = SavedScheduler::read(path.path().join("best")).ok();

    (options.method, options.scheduler) = (Method::Exact, scheduler.clone());
    let value = model.property(query).unwrap().check(&options).unwrap().number().unwrap();
    assert!((value - 1.0 / 3.0).abs() < 1e-6, "{value}");
    let mut following = TraceOptions::default();
    following.scheduler = scheduler;
    assert_eq!(Stepper::new(&model, following.clone()).unwrap().scheduled_choice().unwrap(), Some(0));
    let other = model.with_constants(&Constants::default().with("p", 0.1)).unwrap();
    assert!(Stepper::new(&other, following).unwrap_err().message().contains("different model"));
}

#[test]
fn a_path_that_satisfies_a_query_is_found() {
    let (model, mut options) = (gambler(), TraceOptions::default());
    options.query = Some(model.property("Pmax=? [ F \"rich\" ]").unwrap().into_owned());
    let traces = Traces::new(&model, options).unwrap();
    let found = traces.search(PathSearch::new(End::Decided(true)), &Workers::new(Some(1)).unwrap(), &()).unwrap();
    let path = traces.path(found.paths[0]).unwrap();
    let last = path.steps.last().unwrap();
    assert_eq!(
        (path.end, &last.values[..], last.event.as_deref()),
        (End::Decided(true), &[Value::Int(3)][..], Some("[timid]"))
    );
}
