//! Fits the guide to the values that sweeps have backed up, by Adam.

use super::network::{Embedding, Guide, Network, Vector};
use super::record::Examples;
use crate::simulate::vectorised;

const BATCH: usize = 64;

/// The hardest that an example pulls the guide down and up, where a target of 0 pulls with -1.
const PULLS: (f64, f64) = (-10.0, 30.0);

/// The tables of more variables than this learn more slowly. Each sees few examples, and their noise adds up, while the
/// features over several variables can learn for all of them.
const FEW_VARIABLES: f32 = 2.0;

/// Gives the units of a constant network different directions to learn in.
pub fn break_symmetry(network: &mut Network, uniform: &mut impl FnMut() -> f64) {
    let mut random = |size: f32| Vector(std::array::from_fn(|_| size * (2.0 * uniform() as f32 - 1.0)));
    let before = network.log_value(&network.bias);
    network.bias = random(1.0).zip(&network.bias, |x, _| x + 0.5);
    let signs = Vector(std::array::from_fn(|unit| if unit % 2 == 0 { 0.25 } else { -0.25 }));
    network.output = signs;
    for table in &mut network.tables {
        let ((low, high), slope) = (table.range(), random(0.03));
        for (vector, knot) in table.vectors.iter_mut().zip(&table.knots) {
            *vector = vector.plus_times((knot - table.origin) as f32 / (high - low).max(1) as f32, &slope);
        }
    }
    network.offset += before - network.log_value(&network.bias);
}

/// Running means of a gradient and of its square.
#[derive(Clone, Copy, Default)]
struct Moments(Vector, Vector);

impl Moments {
    /// The step, for a rate of 1. The small terms keep the moments of an unused parameter from becoming subnormal.
    #[inline(always)]
    fn step(&mut self, gradient: &Vector) -> Vector {
        self.0 = self.0.zip(gradient, |mean, x| 0.9 * mean + 0.1 * x + 1e-20);
        self.1 = self.1.zip(gradient, |mean, x| 0.99 * mean + 0.01 * x * x + 1e-8);
        self.0.zip(&self.1, |mean, square| mean / square.sqrt())
    }
}

/// It holds for tables of one shape.
#[derive(Default)]
pub struct Optimiser {
    steps: i32,
    /// By knot. That of an origin serves the table's overall slope.
    knots: Vec<Moments>,
    bias: Moments,
    output: Moments,
}

impl Optimiser {
    /// The examples' rows are those of `guide`. It passes over them twice, with `floor` added to each target.
    pub fn fit(
        &mut self,
        guide: Guide,
        examples: &Examples,
        floor: f64,
        rate: f64,
        uniform: &mut dyn FnMut() -> f64,
    ) -> Network {
        if self.knots.len() != guide.cell_count {
            *self = Self { knots: vec![Moments::default(); guide.cell_count], ..Self::default() };
        }
        vectorised(
            #[inline(always)]
            || descend(self, guide, examples, floor, rate, uniform),
        )
    }
}

#[inline(always)]
fn descend(
    optimiser: &mut Optimiser,
    guide: Guide,
    examples: &Examples,
    floor: f64,
    rate: f64,
    uniform: &mut dyn FnMut() -> f64,
) -> Network {
    let Guide { mut network, cells, shares, .. } = guide;
    // One spare vector lets the last knot be interpolated like any other.
    let mut vectors: Vec<_> = network.tables.iter().flat_map(|table| table.vectors.iter().copied()).collect();
    vectors.push(Vector::default());
    let mut gradients = vec![Vector::default(); vectors.len()];
    let pace = (FEW_VARIABLES / network.variables.len() as f32).sqrt().min(1.0);
    for _ in 0..(2 * examples.len()).div_ceil(BATCH) {
        let (mut of_bias, mut of_output) = (Vector::default(), Vector::default());
        for _ in 0..BATCH {
            let (rows, target) = examples.get((uniform() * examples.len() as f64) as usize);
            let mut hidden = network.bias;
            for &row in rows {
                let (knot, share) = (cells[row as usize] as usize, shares[row as usize]);
                hidden = hidden.plus_times(1.0 - share, &vectors[knot]).plus_times(share, &vectors[knot + 1]);
            }
            // This is zero on average where the guide is the mean of its targets, and not their geometric mean.
            let ratio = (target + floor) * (-network.log_value(&hidden)).min(600.0).exp();
            let pull = (ratio - 1.0).clamp(PULLS.0, PULLS.1) as f32;
            let of_hidden = hidden.slopes().zip(&network.output, |slope, output| pull * slope * output);
            of_output = of_output.plus_times(pull, &hidden.activations());
            of_bias = of_bias.plus(&of_hidden);
            for &row in rows {
                let (knot, share) = (cells[row as usize] as usize, shares[row as usize]);
                gradients[knot] = gradients[knot].plus_times(1.0 - share, &of_hidden);
                gradients[knot + 1] = gradients[knot + 1].plus_times(share, &of_hidden);
            }
        }
        optimiser.steps += 1;
        let warmed = (1.0 - 0.99f64.powi(optimiser.steps)).sqrt() / (1.0 - 0.9f64.powi(optimiser.steps));
        let (rate, mut first) = ((rate * warmed) as f32, 0);
        network.bias = network.bias.plus_times(rate, &optimiser.bias.step(&of_bias));
        network.output = network.output.plus_times(rate, &optimiser.output.step(&of_output));
        for (position, table) in network.tables.iter().enumerate() {
            let rate = if network.variables.contains(&position) { rate * pace } else { rate };
            let own = first..first + table.knots.len();
            first = own.end;
            step_table(table, &mut vectors[own.clone()], &mut gradients[own.clone()], &mut optimiser.knots[own], rate);
        }
    }
    network.tables.iter_mut().flat_map(|table| &mut table.vectors).zip(vectors).for_each(|(old, new)| *old = new);
    network
}

/// The parameters of a table are its overall slope and its rise from each knot to the next, away from the origin. So what is
/// learned at one value carries over to those beyond it, which may not have been visited yet. Clears the gradients.
#[inline(always)]
fn step_table(table: &Embedding, vectors: &mut [Vector], gradients: &mut [Vector], moments: &mut [Moments], rate: f32) {
    let (knots, (low, high)) = (&table.knots, table.range());
    let (origin, span) = (knots.partition_point(|&knot| knot < table.origin), (high - low).max(1) as f32);
    let mut of_slope = Vector::default();
    for (gradient, knot) in gradients.iter().zip(knots) {
        of_slope = of_slope.plus_times((knot - table.origin) as f32, gradient);
    }
    let slope = moments[origin].step(&of_slope);
    for (count, sign) in [(origin, -1), (knots.len() - 1 - origin, 1)] {
        let at = |distance: usize| origin.wrapping_add_signed(sign * distance as isize);
        for distance in (1..count).rev() {
            gradients[at(distance)] = gradients[at(distance)].plus(&gradients[at(distance + 1)]);
        }
        let mut change = Vector::default();
        for (knot, before) in (1..=count).map(|distance| (at(distance), at(distance - 1))) {
            let width = (knots[knot] - knots[before]) as f32 / span;
            change = change.plus_times(0.5 * width.abs().sqrt(), &moments[knot].step(&gradients[knot]));
            change = change.plus_times(0.5 * width * span.min(6.0), &slope);
            vectors[knot] = vectors[knot].plus_times(rate, &change);
        }
    }
    gradients.fill(Vector::default());
}
