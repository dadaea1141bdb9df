//! Five cars that start in one lane of three, and may overtake. Where are they most likely to collide?
//!
//! ```text
//! cargo run --release --example multi_lane_platoon
//! ```
//!
//! After Musavi et al., "Optimistic Optimization for Statistical Model Checking with Regret Bounds", with parameters of
//! our own. A driver who is held up may move to a neighbouring lane that has room ahead, and overlooks what is behind.

use std::ops::RangeInclusive;

use refract_smc::{BlackBox, Error, Options, Random, worst_start};

const CARS: usize = 5;
const LANES: usize = 3;
const STEPS: u64 = 10;

/// Metres in one step.
const BRAKING: f64 = 2.0;
const CRUISING: f64 = 4.0;
const SPEEDING: f64 = 6.0;

/// Gaps in metres: below the first is a collision, and the other two change what a driver does.
const COLLISION: f64 = 1.0;
const NEAR: f64 = 6.0;
const FAR: f64 = 14.0;

/// The chance that a driver who is held up takes a free lane.
const OVERTAKES: f64 = 0.4;

#[derive(Clone, Copy)]
struct Car {
    position: f64,
    lane: usize,
}

impl Car {
    /// The distance to the next car ahead in a lane; infinite if it is empty.
    fn gap_in(&self, lane: usize, cars: &[Car]) -> f64 {
        let ahead = cars.iter().filter(|other| other.lane == lane && other.position > self.position);
        ahead.map(|other| other.position - self.position).fold(f64::INFINITY, f64::min)
    }

    fn moved(&self, cars: &[Car], random: &mut Random) -> Self {
        let gap = self.gap_in(self.lane, cars);
        if gap < FAR && random.uniform() < OVERTAKES {
            let lane = if random.uniform() < 0.5 { self.lane.wrapping_sub(1) } else { self.lane + 1 };
            if lane < LANES && self.gap_in(lane, cars) >= NEAR {
                return Self { position: self.position + CRUISING, lane };
            }
        }
        let speed = match (gap, random.uniform()) {
            (..NEAR, ..0.8) | (NEAR..FAR, ..0.2) => BRAKING,
            (FAR.., 0.5..) | (NEAR.., 0.9..) => SPEEDING,
            _ => CRUISING,
        };
        Self { position: self.position + speed, ..*self }
    }

    fn hits(&self, other: &Self) -> bool {
        self.lane == other.lane && (self.position - other.position).abs() < COLLISION
    }
}

struct Motorway;

impl BlackBox for Motorway {
    /// Each car is within 4 metres of its place, and the places are 11 metres apart.
    fn initial_box(&self) -> Vec<RangeInclusive<f64>> {
        (0..CARS).map(|place| 11.0 * place as f64).map(|middle| middle - 4.0..=middle + 4.0).collect()
    }

    fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool {
        let mut cars: [Car; CARS] = std::array::from_fn(|car| Car { position: start[car], lane: 0 });
        (0..steps).any(|_| {
            cars = cars.map(|car| car.moved(&cars, random));
            (1..CARS).any(|car| cars[..car].iter().any(|other| cars[car].hits(other)))
        })
    }
}

fn main() -> Result<(), Error> {
    let mut options = Options::default();
    options.epsilon = Some(0.005);
    let worst = worst_start(&Motorway, STEPS, 200_000, &options, &())?;
    println!("most dangerous positions, from the last car to the first: {:.2?}", worst.start);
    if let Some((low, high)) = worst.outcome.interval {
        println!("chance of a collision within {STEPS} steps from there: {low:.3} to {high:.3}");
    }
    println!("paths, search included: {}", worst.outcome.paths);
    Ok(())
}
