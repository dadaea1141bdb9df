//! Values given to constants from outside.

use crate::error::{Error, Phrase, Result, Setting, phrase};
use crate::model::{Type, Value};
use crate::syntax::tree::{Definition, DefinitionKind, Tree};

const MOST_POINTS: f64 = 1e6;

/// Values for open constants, of the model and of the property file alike. Each user ignores the names it does not declare.
pub type Bindings = Vec<(String, Value)>;

#[derive(Clone, Debug)]
pub struct OpenConstant {
    pub name: String,
    pub ty: Type,
}

impl OpenConstant {
    /// The constant that a definition declares, if it leaves it open.
    pub fn of(tree: &Tree, definition: &Definition) -> Option<Self> {
        match (definition.kind, definition.value) {
            (DefinitionKind::Constant(ty), None) => {
                Some(Self { name: tree.text(definition.name).into(), ty: ty.into() })
            }
            _ => None,
        }
    }
}

/// The value that the bindings give to a constant, in the constant's type.
pub fn bound_value(bindings: &Bindings, name: &str, ty: Type) -> Result<Option<Value>> {
    match bindings.iter().rev().find(|(bound, _)| bound == name) {
        None => Ok(None),
        Some((_, value)) if !ty.accepts(value.ty()) => {
            Err(Error::invalid(format!("constant `{name}` has type {ty}, and cannot take the value {value}")))
        }
        Some((_, value)) => Ok(Some(if ty == Type::Real { Value::Real(value.as_real()) } else { *value })),
    }
}

/// The message and the help for a constant that is needed and has no value.
pub fn lacks_value(name: &str) -> (String, Phrase) {
    (
        format!("constant `{name}` has no value"),
        phrase!("give it one with `", Setting::Constants.to(format!("{name}=…")), "`"),
    )
}

/// The values that a text stands for: one, those of a range, or those of a list, which may stand in brackets.
pub fn parse_constant_values(constant: &OpenConstant, text: &str) -> Result<Vec<Value>> {
    let bracketed =
        [('[', ']'), ('{', '}')].iter().find_map(|&(open, close)| text.trim().strip_prefix(open)?.strip_suffix(close));
    if bracketed.is_none() && may_be_one_number(text, constant.ty) {
        let error = Error::invalid(format!("`{text}` could be one value for `{}`, or two", constant.name));
        return Err(error.with_help(format!("write a decimal as 0.5, a thousand as 1000, and a list as [{text}]")));
    }
    let mut values = Vec::new();
    for item in bracketed.unwrap_or(text).split(',') {
        values.extend(parse_value_or_range(constant, item)?);
        if values.len() as f64 > MOST_POINTS {
            return Err(Error::too_large(format!(
                "`{}` has more than the limit of {MOST_POINTS} values",
                constant.name
            )));
        }
    }
    Ok(values)
}

/// Whether the commas of a text may be a decimal comma, or may group thousands.
fn may_be_one_number(text: &str, ty: Type) -> bool {
    let parts: Vec<_> = text.trim().trim_start_matches('-').split(',').collect();
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let has_decimal_comma =
        |pair: &[&str]| pair[0].ends_with(|c: char| c.is_ascii_digit()) && !pair.concat().contains('.');
    let is_decimal =
        ty == Type::Real && parts.windows(2).all(has_decimal_comma) && (parts.len() == 2 || text.contains(':'));
    let is_grouped = parts[0].len() <= 3 && parts[1..].iter().all(|part| part.len() == 3 && is_digits(part));
    let has_leading_zero = parts[1..].iter().any(|part| part.len() > 1 && part.starts_with('0') && is_digits(part));
    parts.len() > 1 && (is_decimal || has_leading_zero || is_grouped && parts.len() == 2)
}

fn parse_value_or_range(constant: &OpenConstant, text: &str) -> Result<Vec<Value>> {
    let OpenConstant { name, ty } = constant;
    let fail = |cause: &str| Error::invalid(format!("`{text}` is no value for the {ty} constant `{name}`: {cause}"));
    if *ty == Type::Bool {
        return text.trim().parse().map(|value| vec![Value::Bool(value)]).map_err(|_| fail("write `true` or `false`"));
    }
    if *ty == Type::Int
        && let Ok(only) = text.trim().parse()
    {
        return Ok(vec![Value::Int(only)]);
    }
    // A range is worked out in doubles, which hold every whole number of 53 bits.
    let whole = |part: &str| part.trim().parse::<i64>().ok().filter(|whole| whole.unsigned_abs() < 1 << 52);
    let number = |part: &str| match ty {
        Type::Int => whole(part)
            .map(|whole| whole as f64)
            .ok_or_else(|| fail("write a whole number of 64 bits, or in a range of 53")),
        _ => parse_real(part).ok_or_else(|| fail("write a number, such as 0.5, 1e-3 or 1/3")),
    };
    let value = |number: f64| if *ty == Type::Int { Value::Int(number as i64) } else { Value::Real(number) };
    let (low, step, high) = match text.split(':').map(number).collect::<Result<Vec<_>>>()?[..] {
        [only] => return Ok(vec![value(only)]),
        [low, high] => (low, 1.0, high),
        [low, step, high] => (low, step, high),
        _ => return Err(fail("a range is LOW:HIGH or LOW:STEP:HIGH")),
    };
    if step <= 0.0 {
        return Err(fail("the step must be positive"));
    }
    if low > high {
        return Err(fail("the range is empty; it is written LOW:HIGH or LOW:STEP:HIGH"));
    }
    let slack = if *ty == Type::Int { 0.0 } else { 1e-3 };
    let count = ((high - low) / step + slack).floor() + 1.0;
    if count > MOST_POINTS {
        return Err(fail(&format!("the range has more than the limit of {MOST_POINTS} values")));
    }
    Ok((0..count as u32).map(|index| value(point(low, step, index))).collect())
}

fn parse_real(text: &str) -> Option<f64> {
    let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
    let value = numerator.trim().parse::<f64>().ok()? / denominator.trim().parse::<f64>().ok()?;
    value.is_finite().then_some(value)
}

/// `low + index * step`, as decimal arithmetic gives it where both are short decimals: 0.3, not 0.30000000000000004.
fn point(low: f64, step: f64, index: u32) -> f64 {
    let decimals = |number: f64| number.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let (value, decimals) = (low + f64::from(index) * step, decimals(low).max(decimals(step)));
    format!("{value:.decimals$}").parse::<f64>().map_or(value, |rounded| rounded + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(ty: Type, text: &str) -> Option<Vec<f64>> {
        let values = parse_constant_values(&OpenConstant { name: "c".into(), ty }, text).ok()?;
        assert!(values.iter().all(|value| value.ty() == ty));
        Some(values.into_iter().map(Value::as_real).collect())
    }

    #[test]
    fn ranges_have_the_step_in_the_middle() {
        assert_eq!(values(Type::Int, "-1:2").unwrap(), [-1.0, 0.0, 1.0, 2.0]);
        assert_eq!(values(Type::Int, "0:2000:3999").unwrap(), [0.0, 2000.0]);
        assert_eq!(values(Type::Real, "0:0.1:0.3").unwrap(), [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(values(Type::Real, "1/4:1/4:1/2").unwrap(), [0.25, 0.5]);
        assert_eq!(values(Type::Int, "5000000000:5000000001").unwrap(), [5e9, 5e9 + 1.0]);
        assert_eq!(values(Type::Bool, " true").unwrap(), [1.0]);
    }

    #[test]
    fn a_list_may_be_uneven_but_not_ambiguous() {
        assert_eq!(values(Type::Int, "1,2,10:12").unwrap(), [1.0, 2.0, 10.0, 11.0, 12.0]);
        assert_eq!(values(Type::Int, "100,200,500").unwrap(), [100.0, 200.0, 500.0]);
        assert_eq!(values(Type::Real, "0.1,0.25").unwrap(), [0.1, 0.25]);
        assert_eq!(values(Type::Real, "[0,5]").unwrap(), [0.0, 5.0]);
        assert_eq!(values(Type::Bool, "true,false").unwrap(), [1.0, 0.0]);
        for (ty, text) in
            [(Type::Real, "0,5"), (Type::Real, "0:0,1:0,5"), (Type::Int, "1,500"), (Type::Int, "1,000,000")]
        {
            assert_eq!(values(ty, text), None, "{text}");
        }
    }

    #[test]
    fn malformed_values_are_refused() {
        for text in [
            "1.0",
            "",
            "3:1",
            "0:0:1",
            "1:2:3:4",
            "0:2000000000",
            "9223372036854775808",
            "0:9007199254740993:9007199254740993",
        ] {
            assert_eq!(values(Type::Int, text), None, "{text}");
        }
        for text in ["nan", "1/0", "0:1e-300:1", "x"] {
            assert_eq!(values(Type::Real, text), None, "{text}");
        }
        assert_eq!(values(Type::Bool, "false:true"), None);
    }
}
