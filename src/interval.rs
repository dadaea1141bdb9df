//! Closed intervals with their arithmetic.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// Either end may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ZERO: Self = Self { low: 0.0, high: 0.0 };
    pub const ONE: Self = Self { low: 1.0, high: 1.0 };
    pub const UNIT: Self = Self { low: 0.0, high: 1.0 };
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// An end that is NaN is taken to be infinite.
    pub fn new(low: f64, high: f64) -> Self {
        Self { low: low.max(f64::NEG_INFINITY), high: high.min(f64::INFINITY) }
    }

    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn ends(self) -> (f64, f64) {
        (self.low, self.high)
    }

    pub fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn encloses(self, other: Self) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    /// The distance from `value` to the farther end.
    pub fn reach_from(self, value: f64) -> f64 {
        if self.low == self.high { 0.0 } else { (value - self.low).max(self.high - value) }
    }

    /// The nearest point of this interval.
    pub fn clamp(self, value: f64) -> f64 {
        value.max(self.low).min(self.high)
    }

    /// The part that lies within `other`, or else the nearest end of `other`.
    pub fn within(self, other: Self) -> Self {
        Self { low: other.clamp(self.low), high: other.clamp(self.high) }
    }

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The image of a function that is monotone in each argument.
    pub fn corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let edge = |x| Self::point(function(x, other.low)).hull(Self::point(function(x, other.high)));
        edge(self.low).hull(edge(self.high))
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self { low: 0.0 - self.high, high: 0.0 - self.low }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.low + other.low, self.high + other.high)
    }
}

impl Sub for Interval {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.low - other.high, self.high - other.low)
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.corners(other, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b })
    }
}

impl Div for Interval {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        if other.low < 0.0 && other.high >= 0.0 {
            return Self::ALL;
        }
        self.corners(other, |a, b| if a == 0.0 { 0.0 } else { a / (b + 0.0) })
    }
}
