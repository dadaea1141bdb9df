//! The guide: a small network that estimates the logarithm of the probability of success from a state's features.
//!
//! Each feature has a piecewise linear table of vectors. Their sum is the one hidden layer, so a successor is evaluated in
//! time proportional to the features that it changes.

use serde::{Deserialize, Serialize};

const WIDTH: usize = 32;

/// The most knots of a feature's table. The stretch from one knot to the next is also a cell of the exploration.
const KNOTS: usize = 32;

/// A feature with more values than this shares a row among neighbours.
pub const MOST_ROWS: i64 = 1024;

/// The guide's values lie between 1 and the exponential of this.
const LEAST_LOG: f64 = -650.0;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[repr(align(32))]
pub struct Vector(pub [f32; WIDTH]);

impl Vector {
    #[inline(always)]
    pub fn zip(&self, other: &Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        let mut result = *self;
        for position in 0..WIDTH {
            result.0[position] = combine(self.0[position], other.0[position]);
        }
        result
    }

    #[inline(always)]
    pub fn plus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a + b)
    }

    #[inline(always)]
    pub fn plus_times(&self, factor: f32, other: &Self) -> Self {
        self.zip(other, |a, b| a + factor * b)
    }

    /// The slope of each unit's activation.
    #[inline(always)]
    pub fn slopes(&self) -> Self {
        let at_most_two = |x: f32| if x < 2.0 { x } else { 2.0 };
        self.zip(self, |x, _| at_most_two(if x > 0.0 { x } else { 0.0 }))
    }

    /// A rectifier with a rounded corner: a kink would make the guide change where the probability does not.
    #[inline(always)]
    pub fn activations(&self) -> Self {
        self.zip(&self.slopes(), |x, slope| slope * (x - 0.5 * slope))
    }

    /// Eight parts of the dot product. They are added in one fixed order, so that every instruction set gives the same bits.
    #[inline(always)]
    pub fn partial_dot(&self, other: &Self) -> [f32; 8] {
        let (products, mut sums) = (self.zip(other, |a, b| a * b).0, [0.0f32; 8]);
        for (position, sum) in sums.iter_mut().enumerate() {
            *sum = (products[position] + products[position + 8]) + (products[position + 16] + products[position + 24]);
        }
        sums
    }
}

/// The table of one feature.
#[derive(Clone, Serialize, Deserialize)]
pub struct Embedding {
    /// Values of the feature, rising. One of them is `origin`, whose vector is always zero.
    pub knots: Vec<i64>,
    pub vectors: Vec<Vector>,
    pub origin: i64,
}

impl Embedding {
    pub fn new(origin: i64, (low, high): (i64, i64)) -> Self {
        Self { knots: vec![origin], vectors: vec![Vector::default()], origin }.stretched(low, high)
    }

    pub fn range(&self) -> (i64, i64) {
        (self.knots[0], self.knots[self.knots.len() - 1])
    }

    /// The same function with knots over a wider range. They lie closest at its ends, where probabilities bend most.
    pub fn stretched(&self, low: i64, high: i64) -> Self {
        let offset = |knot: usize| match high - low < KNOTS as i64 {
            true => (knot as i64).min(high - low),
            false => {
                let share = knot as f64 / (KNOTS - 1) as f64;
                ((high - low) as f64 * share * share * (3.0 - 2.0 * share)).round() as i64
            }
        };
        let mut knots: Vec<_> = (0..KNOTS).map(|knot| low + offset(knot)).chain([self.origin]).collect();
        knots.sort_unstable();
        knots.dedup();
        Self { vectors: knots.iter().map(|&knot| self.at(knot)).collect(), knots, origin: self.origin }
    }

    /// The last knot that is not above a value, and the share of the way from it to the next.
    fn locate(&self, value: i64) -> (usize, f32) {
        let knot = self.knots.partition_point(|&knot| knot <= value).max(1) - 1;
        let share = |next: &i64| (value - self.knots[knot]).max(0) as f32 / (next - self.knots[knot]) as f32;
        (knot, self.knots.get(knot + 1).map_or(0.0, share))
    }

    fn at(&self, value: i64) -> Vector {
        match self.locate(value) {
            (knot, 0.0) => self.vectors[knot],
            (knot, share) => self.vectors[knot].zip(&self.vectors[knot + 1], |a, b| a + share * (b - a)),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Network {
    pub tables: Vec<Embedding>,
    /// The positions of the tables of single variables.
    pub variables: std::ops::Range<usize>,
    pub bias: Vector,
    pub output: Vector,
    pub offset: f64,
}

impl Network {
    #[inline(always)]
    pub fn log_value(&self, hidden: &Vector) -> f64 {
        self.log_value_from(&hidden.activations().partial_dot(&self.output))
    }

    #[inline(always)]
    fn log_value_from(&self, [a, b, c, d, e, f, g, h]: &[f32; 8]) -> f64 {
        self.offset + f64::from(((a + e) + (c + g)) + ((b + f) + (d + h)))
    }

    /// Widens each table that is too narrow for the values that were met, by a margin.
    pub fn stretch(&mut self, ranges: &[(i64, i64)]) {
        for (table, &(least, greatest)) in self.tables.iter_mut().zip(ranges) {
            let ((low, high), margin) = (table.range(), (greatest - least) / 4);
            if least < low || greatest > high {
                let low = if least < low { least - margin } else { low };
                *table = table.stretched(low, if greatest > high { greatest + margin } else { high });
            }
        }
    }
}

/// How the values of one feature map to rows of a `Guide`.
#[derive(Clone, Copy)]
pub struct Axis {
    low: i64,
    high: i64,
    shift: u32,
    first_row: u32,
    pub origin_row: u32,
}

impl Axis {
    #[inline(always)]
    pub fn row(&self, value: i64) -> u32 {
        self.first_row + ((value.max(self.low).min(self.high) - self.low) >> self.shift) as u32
    }
}

/// A frozen network, with its tables written out row by row.
pub struct Guide {
    pub network: Network,
    pub axes: Vec<Axis>,
    pub rows: Vec<Vector>,
    /// By row, the knot at or before it, counted over all tables. That number names its cell.
    pub cells: Vec<u32>,
    /// By row, the share of the way to the next knot.
    pub shares: Vec<f32>,
    pub cell_count: usize,
}

impl Guide {
    pub fn new(network: Network) -> Self {
        let (mut axes, mut rows, mut cells, mut shares, mut cell_count) = (vec![], vec![], vec![], vec![], 0);
        for table in &network.tables {
            let (low, high) = table.range();
            let shift = (0..).find(|shift| (high - low) >> shift < MOST_ROWS).unwrap_or(0);
            let axis = Axis { low, high, shift, first_row: rows.len() as u32, origin_row: 0 };
            let origin_row = axis.row(table.origin);
            axes.push(Axis { origin_row, ..axis });
            for value in (low..=high).step_by(1 << shift) {
                let value = if axis.row(value) == origin_row { table.origin } else { value };
                let (knot, share) = table.locate(value);
                rows.push(table.at(value));
                cells.push((cell_count + knot) as u32);
                shares.push(share);
            }
            cell_count += table.knots.len();
        }
        Self { network, axes, rows, cells, shares, cell_count }
    }

    /// From the parts of the output. Any positive value leaves a sweep unbiased, so a quick exponential serves.
    #[inline(always)]
    pub fn value(&self, parts: &[f32; 8]) -> f64 {
        let log = self.network.log_value_from(parts);
        let log = if log > LEAST_LOG { log } else { LEAST_LOG };
        let doublings = (if log < 0.0 { log } else { 0.0 }) * std::f64::consts::LOG2_E;
        // The addition rounds, and leaves the biased exponent in the low bits.
        let shifted = doublings + (1023 + (1u64 << 52)) as f64;
        let rest = doublings - (shifted - (1023 + (1u64 << 52)) as f64);
        f64::from_bits(shifted.to_bits() << 52) * (1.0 + rest * (0.693_28 + rest * (0.242_21 + rest * 0.055_01)))
    }
}
