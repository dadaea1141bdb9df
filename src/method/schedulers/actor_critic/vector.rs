//! Arithmetic that gives the same bits on every processor: only operations that IEEE 754 defines exactly, in a fixed order.

use wide::{f32x4, f32x8};

#[inline(always)]
pub fn total(terms: f32x8) -> f32 {
    let [a, b, c, d, e, f, g, h] = terms.to_array();
    let [a, b, c, d] = (f32x4::from_array([a, b, c, d]) + f32x4::from_array([e, f, g, h])).to_array();
    (a + c) + (b + d)
}

/// The exponential function to five digits, for arguments clamped to ±80.
#[inline(always)]
pub fn exp_each(x: f32x8) -> f32x8 {
    // Adding this rounds to a whole number, and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = x.fast_max(f32x8::splat(-80.0)).fast_min(f32x8::splat(80.0));
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let square = r * r;
    let series = (r + 1.0) + square * ((r * (1.0 / 6.0) + 0.5) + square * (r * (1.0 / 120.0) + 1.0 / 24.0));
    f32x8::from_bits(series.to_bits() + (rounded.to_bits() << 23u32))
}

#[inline(always)]
pub fn exp(x: f32) -> f32 {
    exp_each(f32x8::splat(x)).to_array()[0]
}

#[test]
fn the_exponential_has_five_digits() {
    for x in (-800..=800).map(|tenths| tenths as f32 / 10.0) {
        assert!((exp(x) / x.exp() - 1.0).abs() < 2e-5, "{x}");
    }
}
