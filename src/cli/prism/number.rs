//! Values as PRISM writes them.

use crate::report::number::{shortest, significant};
use crate::{Answer, Guarantee, Outcome, Value};

/// The shortest digits, always with a point, and with an exponent below 1e-3 or from 1e7.
pub fn double(number: f64) -> String {
    let with_point = |digits: &str| if digits.contains('.') { digits.to_owned() } else { format!("{digits}.0") };
    if !number.is_finite() {
        shortest(number)
    } else if number == 0.0 || (1e-3..1e7).contains(&number.abs()) {
        with_point(&(number + 0.0).to_string())
    } else {
        let scientific = format!("{number:e}");
        let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
        format!("{}E{exponent}", with_point(digits))
    }
}

/// In exported results and lists of constants, a whole double has no point.
pub fn bare(text: String) -> String {
    text.strip_suffix(".0").map(str::to_owned).unwrap_or(text)
}

pub fn constant(value: Value) -> String {
    if let Value::Real(number) = value { bare(double(number)) } else { value.to_string() }
}

/// `N=2,p=0.5`.
pub fn constants(bindings: &[(String, Value)]) -> String {
    bindings.iter().map(|(name, value)| format!("{name}={}", constant(*value))).collect::<Vec<_>>().join(",")
}

pub fn value(answer: &Answer) -> String {
    match answer {
        Answer::Number(number) => double(*number),
        Answer::Integer(number) => number.to_string(),
        Answer::Truth(truth) => truth.to_string(),
        Answer::Undecided => "?".to_owned(),
        Answer::Range(least, greatest) => format!("[{},{}]", value(&least.answer), value(&greatest.answer)),
    }
}

/// What follows `Result: `.
pub fn result(outcome: &Outcome) -> String {
    let confidence = outcome.confidence.filter(|_| outcome.guarantee != Guarantee::Exact);
    let confidence =
        confidence.map(|share| format!("with probability {}", double(significant(share, 15).parse().unwrap_or(share))));
    let accuracy = match (&outcome.answer, outcome.interval) {
        (&Answer::Number(number), Some((low, high))) if low < high && number.is_finite() => {
            let error = (number - low).max(high - number);
            let confidence = confidence.map(|text| format!(" {text}")).unwrap_or_default();
            Some(format!("+/- {}{confidence}; rel err {}", double(error), double(error / number.abs())))
        }
        (Answer::Number(_), _) => confidence.or(Some("exact floating point".to_owned())),
        (Answer::Truth(_), _) => confidence,
        _ => None,
    };
    accuracy.into_iter().fold(value(&outcome.answer), |value, accuracy| format!("{value} ({accuracy})"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn doubles_are_written_as_java_writes_them() {
        let shown = [0.0, 2.0, 0.001, 4.7e-6, 9_999_999.0, 1e7, -1.25e-4, f64::INFINITY].map(super::double);
        assert_eq!(shown, ["0.0", "2.0", "0.001", "4.7E-6", "9999999.0", "1.0E7", "-1.25E-4", "Infinity"]);
    }
}
