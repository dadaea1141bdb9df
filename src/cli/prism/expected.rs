//! `-test`: results beside the `// RESULT` comments above their properties.

use super::number;
use crate::cli::invalid;
use crate::report::Question;
use crate::{Answer, Model, Outcome, PropertyFile, Result, Type, Value};

/// Relative, as PRISM has it.
const TOLERANCE: f64 = 1e-5;

/// `Ok` with the word for a test that did not fail.
pub fn test(
    properties: &PropertyFile,
    question: &Question,
    result: &Result<Outcome>,
    model: Option<&Model>,
) -> Result<&'static str> {
    let expected =
        expectation(properties, question).ok_or_else(|| invalid("there is no RESULT comment to test against"))?;
    let evaluate = |text: &str| {
        let text = text.trim_start_matches('~');
        let fraction = || text.split_once('/').and_then(|(a, b)| Some(a.parse::<f64>().ok()? / b.parse::<f64>().ok()?));
        let expression = || properties.expression(text, model?, &question.constants).ok();
        let literal = || expression()?.constant_value().filter(|value| value.ty() != Type::Bool).map(Value::as_real);
        text.parse().ok().or_else(fraction).or_else(literal)
    };
    match result {
        _ if expected == "?" => Ok("NOT TESTED"),
        // Our messages are not PRISM's, so the words after `Error:` are not looked for.
        Err(_) if expected.starts_with("Error") => Ok("PASS"),
        Err(_) => Err(invalid(format!("Unexpected error (expected {expected})"))),
        Ok(outcome) if agrees(outcome, &expected, &evaluate) => Ok("PASS"),
        Ok(outcome) => {
            Err(invalid(format!("Wrong result (expected {expected}, got {})", number::value(&outcome.answer))))
        }
    }
}

fn agrees(outcome: &Outcome, expected: &str, evaluate: &dyn Fn(&str) -> Option<f64>) -> bool {
    match (&outcome.answer, outcome.number().zip(evaluate(expected))) {
        (Answer::Truth(truth), _) => expected.to_lowercase() == truth.to_string(),
        (Answer::Range(least, greatest), _) => {
            let (low, high) = expected.trim_matches(['[', ']']).split_once(',').unwrap_or((expected, expected));
            agrees(least, low, evaluate) && agrees(greatest, high, evaluate)
        }
        (_, Some((found, wanted))) if wanted.is_finite() => {
            let ((low, high), slack) = (outcome.interval.unwrap_or((found, found)), TOLERANCE * wanted.abs());
            low - slack <= wanted && wanted <= high + slack
        }
        (_, Some((found, wanted))) => found == wanted || found.is_nan() && wanted.is_nan(),
        (_, None) => false,
    }
}

/// The value in the first comment whose constants match, or else in the one that names none.
fn expectation(properties: &PropertyFile, question: &Question) -> Option<String> {
    let preamble = properties.entry(question.position)?.preamble;
    let comments = preamble.lines().filter_map(|line| {
        let (condition, value) = line.split_once("//")?.1.trim_start().strip_prefix("RESULT")?.split_once(':')?;
        Some((condition.trim().trim_matches(['(', ')']), value.trim()))
    });
    let holds = |assignment: &str| {
        let (name, text) =
            assignment.split_once('=').map_or((assignment, ""), |(name, text)| (name.trim(), text.trim()));
        question.constant(name).is_none_or(|value| text == value.to_string() || text.parse() == Ok(value.as_real()))
    };
    let matching = comments.filter(|(condition, _)| condition.split(',').all(holds));
    let (_, value) = matching.min_by_key(|(condition, _)| condition.is_empty())?;
    // A remark may follow the value.
    let value =
        if value.starts_with('[') { value.split_inclusive(']').next()?.replace(' ', "") } else { value.to_owned() };
    value.split_whitespace().next().map(str::to_owned)
}
