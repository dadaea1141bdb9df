//! Four cars on one lane, whose positions are known only roughly. Where are they most likely to collide?
//!
//! ```text
//! cargo run --release --example single_lane_platoon
//! ```
//!
//! After Musavi et al., "Optimistic Optimization for Statistical Model Checking with Regret Bounds", with parameters of
//! our own. In each step the leader cruises, and each follower picks one of three speeds by its gap to the car ahead.

use std::ops::RangeInclusive;

use refract_smc::{BlackBox, Error, Options, Random, worst_start};

const CARS: usize = 4;
const STEPS: u64 = 12;

/// Metres in one step, when braking, cruising and speeding.
const SPEEDS: [f64; 3] = [1.0, 4.0, 7.0];

/// Gaps in metres: below the first is a collision, and the other two change what a driver does.
const COLLISION: f64 = 1.0;
const NEAR: f64 = 5.0;
const FAR: f64 = 12.0;

struct Platoon;

fn speed(gap: f64, random: &mut Random) -> f64 {
    let (brakes, cruises) = match gap {
        ..NEAR => (0.7, 0.25),
        NEAR..FAR => (0.15, 0.7),
        _ => (0.05, 0.35),
    };
    let chance = random.uniform();
    SPEEDS[usize::from(chance >= brakes) + usize::from(chance >= brakes + cruises)]
}

impl BlackBox for Platoon {
    /// The leader comes first. Each car is within 5 metres of its place, and the places are 15 metres apart.
    fn initial_box(&self) -> Vec<RangeInclusive<f64>> {
        (0..CARS).rev().map(|place| 15.0 * place as f64).map(|middle| middle - 5.0..=middle + 5.0).collect()
    }

    fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool {
        let mut positions: [f64; CARS] = std::array::from_fn(|car| start[car]);
        (0..steps).any(|_| {
            // From the back, so that every driver sees the car ahead where it was before this step.
            for car in (1..CARS).rev() {
                positions[car] += speed(positions[car - 1] - positions[car], random);
            }
            positions[0] += SPEEDS[1];
            positions.windows(2).any(|pair| pair[0] - pair[1] < COLLISION)
        })
    }
}

fn main() -> Result<(), Error> {
    let worst = worst_start(&Platoon, STEPS, 200_000, &Options::default(), &())?;
    println!("most dangerous positions: {:.2?}", worst.start);
    if let Some((low, high)) = worst.outcome.interval {
        println!("chance of a collision within {STEPS} steps from there: {low:.3} to {high:.3}");
    }
    println!("paths: {}", worst.outcome.paths);
    Ok(())
}
