//! A black box whose worst start is known, for measuring the search: `benches/regret.py` runs it.
//!
//! ```text
//! cargo run --release --example narrow_peak -- [PATHS [SEEDS [sample]]]
//! ```
//!
//! A part wears out in each step with a chance that depends on four settings, so that it fails within `k` steps with
//! probability `1 - (1 - hazard)^k`. Over the settings, that probability has a broad hill and a narrow peak twice as high.

use std::error::Error;
use std::ops::RangeInclusive;

use refract_smc::{BlackBox, Options, Random, Search, worst_start};

const STEPS: u64 = 10;
const DIMENSIONS: usize = 4;

/// A Gaussian bump.
struct Bump {
    centre: [f64; DIMENSIONS],
    width: f64,
    height: f64,
}

impl Bump {
    fn at(&self, point: &[f64]) -> f64 {
        let squared_distance: f64 = point.iter().zip(self.centre).map(|(x, centre)| (x - centre).powi(2)).sum();
        self.height * (-squared_distance / (2.0 * self.width.powi(2))).exp()
    }
}

struct Part {
    peak: Bump,
    hill: Bump,
}

impl Part {
    /// Every seed puts the two elsewhere, so that no search is lucky in where it cuts the box.
    fn new(seed: u64) -> Self {
        let mut random = Random::from_seed(seed);
        let mut place = || std::array::from_fn(|_| 0.1 + 0.8 * random.uniform());
        Self {
            peak: Bump { centre: place(), width: 0.1, height: 0.8 },
            hill: Bump { centre: place(), width: 0.3, height: 0.4 },
        }
    }

    /// The probability of failing within `STEPS` steps.
    fn risk(&self, start: &[f64]) -> f64 {
        self.peak.at(start).max(self.hill.at(start))
    }
}

impl BlackBox for Part {
    fn initial_box(&self) -> Vec<RangeInclusive<f64>> {
        vec![0.0..=1.0; DIMENSIONS]
    }

    fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool {
        let hazard = 1.0 - (1.0 - self.risk(start)).powf(1.0 / STEPS as f64);
        (0..steps).any(|_| random.uniform() < hazard)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let paths = arguments.next().map_or(Ok(100_000), |word| word.parse())?;
    let seeds = arguments.next().map_or(Ok(5), |word| word.parse())?;
    let mut options = Options::default();
    options.samples = Some(1);
    options.search = match arguments.next().as_deref() {
        None => Search::Auto,
        Some("sample") => Search::Sample,
        Some(other) => return Err(format!("expected `sample` or nothing, not `{other}`").into()),
    };
    println!("seed,paths,regret");
    for seed in 1..=seeds {
        options.seed = seed;
        let part = Part::new(seed);
        let worst = worst_start(&part, STEPS, paths, &options, &())?;
        println!("{seed},{},{}", worst.outcome.paths, part.peak.height - part.risk(&worst.start));
    }
    Ok(())
}
