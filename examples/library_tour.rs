//! Uses the library alone to sweep a constant, save a scheduler, and step a model under it.
//!
//! Run it with `cargo run --release --example library_tour`.

use refract_smc::{
    Constants, Error, ErrorKind, Experiment, ModelFile, Options, PropertyFile, Result, SavedScheduler, Source, Stepper,
    TraceOptions,
};

/// A courier is four blocks from the door. Walking is slow and sure; the bicycle is fast, but may get a flat tyre.
const COURIER: &str = "
    mdp
    const double flat;
    module courier
        block : [0..4];
        stranded : bool;
        [walk] !stranded & block<4 -> (block'=block+1);
        [ride] !stranded & block<4 -> 1-flat : (block'=min(4, block+2)) + flat : (stranded'=true);
    endmodule
    label \"delivered\" = block=4;";

const IN_TIME: &str = r#"Pmax=? [ F<=3 "delivered" ]"#;

fn main() -> Result<()> {
    let file = ModelFile::parse(&Source::new("courier", COURIER))?;
    let mut options = Options::default();
    options.seed = 1;

    // The text is parsed once, and built for each value of the constant.
    let mut properties = PropertyFile::default();
    properties.add_text(IN_TIME)?;
    let sweep = Experiment::new(&file, &properties, &[], &Constants::default().with("flat", "0.1:0.1:0.3"))?;
    for (question, result) in sweep.results(&options)? {
        println!("{}: {:.2}", sweep.layout().title(&question), result?.number().unwrap_or(f64::NAN));
    }

    let model = file.build(&Constants::default().with("flat", 0.1))?;
    options.needs_scheduler = true;
    let outcome = model.property(IN_TIME)?.check(&options)?;
    let path = std::env::temp_dir().join(format!("courier-{}.scheduler", std::process::id()));
    outcome.scheduler().ok_or(Error::new(ErrorKind::Invalid, "no scheduler was found"))?.write(&path)?;

    let mut following = TraceOptions::default();
    following.scheduler = Some(SavedScheduler::read(&path)?);
    following.query = Some(model.property(IN_TIME)?.into_owned());
    let mut stepper = Stepper::new(&model, following)?;
    while stepper.verdict().is_none() {
        let step = stepper.step(None)?;
        println!("{} to block {}", step.action.as_deref().unwrap_or("stay"), stepper.state()[0]);
    }
    println!("in time: {}", stepper.verdict() == Some(true));
    std::fs::remove_file(&path).map_err(|cause| Error::new(ErrorKind::System, cause.to_string()))
}

#[test]
fn the_tour_runs() {
    main().unwrap();
}
