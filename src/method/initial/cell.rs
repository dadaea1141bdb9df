//! Boxes of starts, and their halves.

/// One side of a box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Side {
    pub low: f64,
    pub high: f64,
}

/// A box of real points, or of whole ones. Both ends of a side belong to it.
#[derive(Clone, Debug)]
pub struct Cell {
    pub sides: Vec<Side>,
    pub is_discrete: bool,
}

impl Cell {
    fn width(&self, side: Side) -> f64 {
        side.high - side.low + f64::from(self.is_discrete)
    }

    /// The side that is widest as a share of the whole box's, since variables have different units. `None` for a point.
    pub fn widest_side(&self, whole: &Self) -> Option<usize> {
        let mut widest = None;
        let mut greatest = f64::EPSILON;
        for (index, (&side, &whole_side)) in self.sides.iter().zip(&whole.sides).enumerate() {
            let share = self.width(side) / whole.width(whole_side);
            if side.low < side.high && share > greatest {
                (widest, greatest) = (Some(index), share);
            }
        }
        widest
    }

    /// Keeps the lower half of a side (0) or its upper half (1).
    pub fn halve(&mut self, side: usize, half: usize) {
        let side = &mut self.sides[side];
        let middle = side.low.midpoint(side.high);
        let (below, above) = if self.is_discrete { (middle.floor(), middle.floor() + 1.0) } else { (middle, middle) };
        if half == 0 { side.high = below } else { side.low = above }
    }

    /// The point at these shares of the sides, each in [0, 1).
    pub fn point(&self, mut share: impl FnMut() -> f64) -> Vec<f64> {
        let along = |&side: &Side| {
            let value = side.low + share() * self.width(side);
            if self.is_discrete { value.floor() } else { value }.min(side.high)
        };
        self.sides.iter().map(along).collect()
    }

    /// The point of this box that is nearest to some coordinates.
    pub fn snap(&self, coordinates: &[f64]) -> Vec<f64> {
        let snap = |(side, value): (&Side, &f64)| {
            if self.is_discrete { value.round() } else { *value }.clamp(side.low, side.high)
        };
        self.sides.iter().zip(coordinates).map(snap).collect()
    }

    /// The centre of the box if there are no points.
    pub fn average<'p>(&self, points: impl Iterator<Item = &'p [f64]>) -> Vec<f64> {
        let mut average = self.point(|| 0.5);
        for (earlier, point) in points.enumerate() {
            average.iter_mut().zip(point).for_each(|(mean, value)| *mean += (value - *mean) / (earlier + 1) as f64);
        }
        self.snap(&average)
    }

    /// Moves a point onto each face of the whole box that this cell alone lies against. Worst cases are often there, and
    /// halving only ever comes near.
    pub fn push_outwards(&self, point: &[f64], whole: &Self) -> Vec<f64> {
        let push =
            |((side, whole), &value): ((&Side, &Side), &f64)| match (side.low == whole.low, side.high == whole.high) {
                (true, false) => side.low,
                (false, true) => side.high,
                _ => value,
            };
        self.sides.iter().zip(&whole.sides).zip(point).map(push).collect()
    }

    /// The part of the whole box that is within this cell's widths of a point.
    pub fn around(&self, point: &[f64], whole: &Self) -> Self {
        let side = |((&side, whole), &centre): ((&Side, &Side), &f64)| {
            let reach = self.width(side);
            Side { low: (centre - reach).max(whole.low), high: (centre + reach).min(whole.high) }
        };
        Self { sides: self.sides.iter().zip(&whole.sides).zip(point).map(side).collect(), ..*self }
    }
}
