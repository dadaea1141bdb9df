//! The width that is asked of an interval.

/// How far the ends of an interval may lie from the estimate. Meeting either is enough; 0 asks for nothing reachable.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Precision {
    pub absolute: f64,
    pub relative: f64,
}

impl Precision {
    pub fn half_width(self, value: f64) -> f64 {
        self.absolute.max(self.relative * value.abs())
    }
}
