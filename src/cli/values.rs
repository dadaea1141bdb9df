//! The values of options: counts, sizes and shares.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PathBufValueParser, TypedValueParser};

use crate::report::ImageFormat;

type Parsed<T> = Result<T, String>;

pub fn finite(text: &str) -> Parsed<f64> {
    text.trim().parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| "expected a number, such as 0.5".to_owned())
}

pub fn positive(text: &str) -> Parsed<f64> {
    Some(finite(text)?).filter(|&x| x > 0.0).ok_or_else(|| "expected a number above 0".to_owned())
}

/// A whole number, which may be written `1e6` or `1_000_000`.
pub fn whole(text: &str) -> Parsed<u64> {
    let digits = text.trim().replace('_', "");
    let scientific = || {
        let number: f64 = digits.parse().ok()?;
        ((0.0..u64::MAX as f64).contains(&number) && number.fract() == 0.0).then_some(number as u64)
    };
    digits.parse().ok().or_else(scientific).ok_or_else(|| "expected a whole number, such as 5000 or 1e6".to_owned())
}

pub fn count(text: &str) -> Parsed<u64> {
    Some(whole(text)?).filter(|&count| count > 0).ok_or_else(|| "expected at least 1".to_owned())
}

fn count_up_to(most: u64, text: &str) -> Parsed<u64> {
    Some(count(text)?).filter(|&count| count <= most).ok_or_else(|| format!("expected at most {most}"))
}

pub fn threads(text: &str) -> Parsed<usize> {
    count_up_to(4096, text).map(|count| count as usize)
}

pub fn points(text: &str) -> Parsed<u64> {
    count_up_to(10_000, text)
}

/// A number strictly between 0 and 1.
pub fn share(text: &str) -> Parsed<f64> {
    let inside = finite(text).ok().filter(|&x| 0.0 < x && x < 1.0);
    inside.ok_or_else(|| "expected a number between 0 and 1; write 95% as 0.95".to_owned())
}

pub fn seconds(text: &str) -> Parsed<Duration> {
    Duration::try_from_secs_f64(positive(text)?).map_err(|_| "that is too long a time".to_owned())
}

/// As other tools take it: with `s`, `m`, `h` or `d` after it if wanted, and 0 for none.
pub fn timeout(text: &str) -> Parsed<Option<Duration>> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let scaled = units.into_iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, scale)));
    let (number, scale) = scaled.unwrap_or((text, 1));
    if finite(number)? == 0.0 { Ok(None) } else { Ok(seconds(number)?.checked_mul(scale)) }
}

/// A number of bytes, with `K`, `M`, `G` or `T` for a power of 1024.
pub fn bytes(text: &str) -> Parsed<u64> {
    let upper = text.trim().to_ascii_uppercase();
    let number = upper.strip_suffix("IB").or_else(|| upper.strip_suffix('B')).unwrap_or(&upper);
    let scaled =
        ['K', 'M', 'G', 'T'].into_iter().zip(1..).find_map(|(unit, power)| Some((number.strip_suffix(unit)?, power)));
    let (number, power) = scaled.unwrap_or((number, 0));
    let size = positive(number).ok().map(|size| size * 1024f64.powi(power)).filter(|&size| size >= 1024.0);
    size.map(|size| size as u64).ok_or_else(|| "expected a size of at least 1K, such as 512M or 2G".to_owned())
}

/// A file to draw a plot in.
#[derive(Clone)]
pub struct PlotFile {
    pub path: PathBuf,
    pub format: ImageFormat,
}

pub fn plot_file() -> impl TypedValueParser<Value = PlotFile> {
    PathBufValueParser::new().try_map(|path| {
        ImageFormat::of(&path).map(|format| PlotFile { path, format }).ok_or("expected a .svg or .png file")
    })
}

/// The items of a list in which an item may have commas of its own, as `min(x,y)` does.
pub fn split_outside_brackets(list: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let separates = move |c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        c == ',' && depth == 0
    };
    list.split(separates).map(str::trim).filter(|item| !item.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_may_be_scientific_but_must_be_whole() {
        assert_eq!(["1e6", "2.5e3", "10_000"].map(count), [Ok(1_000_000), Ok(2500), Ok(10_000)]);
        assert_eq!(whole("18446744073709551615"), Ok(u64::MAX));
        for text in ["0", "1.5", "-1", "1e30", "nan", "inf", ""] {
            assert!(count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_take_units() {
        assert_eq!(["512m", "1.5GB", "2GiB", "4096"].map(bytes), [Ok(1 << 29), Ok(3 << 29), Ok(1 << 31), Ok(4096)]);
        assert!(bytes("2").is_err() && bytes("G").is_err());
    }
}
