//! Numbers for people to read.

use crate::model::Value;

/// Digits that a double surely has.
const MOST_DIGITS: i32 = 15;
/// Digits shown of a number with no error to speak of.
const EXACT_DIGITS: i32 = 10;

/// `1,234,567`.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 path`, `2,000 paths`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// The shortest text that reads back as this number.
pub fn shortest(number: f64) -> String {
    if number.is_infinite() {
        (if number > 0.0 { "Infinity" } else { "-Infinity" }).to_owned()
    } else if number != 0.0 && !(1e-4..1e15).contains(&number.abs()) {
        format!("{number:e}")
    } else {
        (number + 0.0).to_string()
    }
}

/// Rounded to so many significant digits, with no trailing zeros.
pub fn significant(number: f64, digits: i32) -> String {
    shortest(format!("{number:.*e}", (digits - 1).max(0) as usize).parse().unwrap_or(number))
}

/// A constant's value, without the noise that stepping through a range leaves.
pub fn value(value: Value) -> String {
    match value {
        Value::Real(number) => significant(number, MOST_DIGITS),
        other => other.to_string(),
    }
}

pub fn exact(number: f64) -> String {
    significant(number, EXACT_DIGITS)
}

/// How far the ends of an interval are from a value as `exact` shows it, unless that is less than its last digit.
pub fn numerical_error(value: f64, (low, high): (f64, f64)) -> Option<String> {
    let shown: f64 = exact(value).parse().ok()?;
    let error = (high - shown).max(shown - low);
    let matters = high - low > value.abs() * 10f64.powi(-EXACT_DIGITS);
    matters.then(|| format!("+/- {}", Rounding { last: None, digits: 2 }.up(error)))
}

pub fn percent(share: f64) -> String {
    // Enough digits to tell it from 100%.
    let digits = (3 - magnitude(1.0 - share).max(3 - MOST_DIGITS)).max(4);
    format!("{}%", significant(100.0 * share, digits))
}

pub fn seconds(time: f64) -> String {
    format!("{time:.*} s", if time < 0.1 { 3 } else { 2 })
}

fn magnitude(number: f64) -> i32 {
    number.abs().log10().floor() as i32
}

/// Rounds to as many digits as an interval warrants: three of its half-width.
#[derive(Clone, Copy)]
pub struct Rounding {
    /// The power of ten of the last digit shown; `None` where the interval sets no scale.
    last: Option<i32>,
    /// Digits to show in that case.
    digits: i32,
}

impl Rounding {
    pub fn of(interval: Option<(f64, f64)>) -> Self {
        let half = interval.map_or(0.0, |(low, high)| (high - low) / 2.0);
        let last = (half.is_finite() && half > 0.0).then(|| magnitude(half * 1.05) - 2);
        Self { last, digits: if half.is_infinite() { 6 } else { EXACT_DIGITS } }
    }

    pub fn nearest(self, number: f64) -> String {
        self.round(number, f64::round)
    }

    /// For a lower bound, which stays one.
    pub fn down(self, number: f64) -> String {
        self.round(number, |units| (units + 1e-6).floor())
    }

    /// For an upper bound, which stays one.
    pub fn up(self, number: f64) -> String {
        self.round(number, |units| (units - 1e-6).ceil())
    }

    pub fn interval(self, (low, high): (f64, f64)) -> String {
        format!("[{}, {}]", self.down(low), self.up(high))
    }

    fn round(self, number: f64, to_whole: impl Fn(f64) -> f64) -> String {
        if !number.is_normal() {
            return shortest(number);
        }
        let first = magnitude(number);
        // A small end of a wide interval keeps two digits, so that it is not mistaken for 0.
        let last = self.last.unwrap_or(first + 1 - self.digits).clamp(first + 1 - EXACT_DIGITS, first - 1);
        let units = to_whole(number / 10f64.powi(first) * 10f64.powi(first - last));
        let rounded = format!("{units}e{last}").parse().unwrap_or(number);
        match self.last {
            Some(wanted) if wanted == last && (-4..15).contains(&first) => {
                format!("{rounded:.*}", (-last).max(0) as usize)
            }
            _ => shortest(rounded),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(value: f64, low: f64, high: f64) -> String {
        let rounding = Rounding::of(Some((low, high)));
        format!("{} {}", rounding.nearest(value), rounding.interval((low, high)))
    }

    #[test]
    fn intervals_are_rounded_outward() {
        assert_eq!(shown(0.28714, 0.27719, 0.29711), "0.2871 [0.2771, 0.2972]");
        assert_eq!(shown(1.6321e-6, 1.4709e-6, 1.7951e-6), "1.632e-6 [1.47e-6, 1.796e-6]");
        assert_eq!(shown(-123456.7, -125000.1, -122000.9), "-123460 [-125010, -122000]");
        assert_eq!(shown(0.0, 0.0, 0.009_876_1), "0 [0, 0.00988]");
        assert_eq!(shown(0.01, 1.234e-7, 0.03), "0.0100 [1.2e-7, 0.0300]");
        assert_eq!(shown(7.123_456_78, 6.5, f64::INFINITY), "7.12346 [6.5, Infinity]");
        assert_eq!(shown(0.1 + 0.2, 0.3, 0.3), "0.3 [0.3, 0.3]");
    }

    #[test]
    fn a_numerical_error_is_shown_if_it_reaches_the_digits() {
        assert_eq!(numerical_error(0.5, (0.499_999_876, 0.500_000_1)).as_deref(), Some("+/- 1.3e-7"));
        assert_eq!(numerical_error(0.5, (0.5 - 1e-14, 0.5 + 1e-14)), None);
    }

    #[test]
    fn counts_are_grouped() {
        assert_eq!([0, 999, 1000, 1_234_567].map(grouped), ["0", "999", "1,000", "1,234,567"]);
    }
}
