//! `--const` and `--bias`: values for constants, and all their combinations.

use crate::error::{Error, Result};
use crate::model::build::{Bindings, ModelFile, OpenConstant, parse_constant_values};
use crate::model::{Type, Value};
use crate::property::build::PropertyFile;

/// The values given for open constants, in the order in which these are declared.
pub struct Constants {
    given: Vec<(String, Vec<Value>)>,
    /// An error for each name that neither file declares.
    pub unknown: Vec<Error>,
}

impl Constants {
    pub fn parse(lists: &[String], model: &ModelFile, properties: &PropertyFile) -> Result<Self> {
        let open = [model.open_constants(), properties.open_constants()].concat();
        let (mut given, mut unknown, mut errors) = (Vec::new(), Vec::new(), Vec::new());
        for (name, text) in assignments(lists)? {
            if let Some(position) = open.iter().position(|constant| constant.name == name) {
                match parse_constant_values(&open[position], text) {
                    Ok(values) => given.push((position, values)),
                    Err(error) => errors.push(error),
                }
            } else if model.defines_constant(name) || properties.defines_constant(name) {
                let error = Error::invalid(format!("the constant {name} already has a value in the file"));
                errors.push(error.with_help("remove the value there to leave the constant open"));
            } else {
                unknown.push(unknown_constant(name, &open));
            }
        }
        Error::all(errors)?;
        given.sort_by_key(|(position, _)| *position);
        let given = given.into_iter().map(|(position, values)| (open[position].name.clone(), values)).collect();
        Ok(Self { given, unknown })
    }

    /// The values given for those of `wanted` that have any.
    pub fn grid(&self, wanted: &[OpenConstant]) -> Grid {
        Grid(self.given.iter().filter(|(name, _)| wanted.iter().any(|open| open.name == *name)).cloned().collect())
    }

    /// The constants that have just one value.
    pub fn fixed(&self) -> Bindings {
        let single = self.given.iter().filter(|(_, values)| values.len() == 1);
        single.map(|(name, values)| (name.clone(), values[0])).collect()
    }

    /// The values, for a command that takes neither ranges nor unknown names.
    pub fn single(self, command: &str) -> Result<Bindings> {
        let bindings = self.fixed();
        let ranges = self.given.iter().filter(|(_, values)| values.len() > 1);
        let ranges =
            ranges.map(|(name, _)| Error::invalid(format!("{command} takes one value for {name}, not a range")));
        Error::all(self.unknown.into_iter().chain(ranges)).map(|()| bindings)
    }
}

/// Constants, each with its values.
#[derive(Clone, Default)]
pub struct Grid(pub Vec<(String, Vec<Value>)>);

impl Grid {
    pub fn size(&self) -> usize {
        self.0.iter().fold(1, |size, (_, values)| size.saturating_mul(values.len()))
    }

    /// Every combination, the last constant varying fastest.
    pub fn points(&self) -> impl Iterator<Item = Bindings> {
        (0..self.size()).map(|index| {
            let mut stride = self.size();
            let pick = |(name, values): &(String, Vec<Value>)| {
                stride /= values.len();
                (name.clone(), values[index / stride % values.len()])
            };
            self.0.iter().map(pick).collect()
        })
    }
}

/// The changed constants of `--bias`, which may also have a value in the file.
pub fn parse_bias(lists: &[String], model: &ModelFile) -> Result<Bindings> {
    let open = model.open_constants();
    let parse = |(name, text): (&str, &str)| {
        let constant = match open.iter().find(|constant| constant.name == name) {
            Some(constant) => constant.clone(),
            None if model.defines_constant(name) => OpenConstant { name: name.to_owned(), ty: literal_type(text) },
            None => return Err(Error::invalid(format!("--bias names {name}, which is no constant of the model"))),
        };
        match parse_constant_values(&constant, text)?[..] {
            [value] => Ok((constant.name, value)),
            _ => Err(Error::invalid(format!("--bias takes one value for {name}, not a range"))),
        }
    };
    assignments(lists)?.into_iter().map(parse).collect()
}

fn literal_type(text: &str) -> Type {
    match text {
        "true" | "false" => Type::Bool,
        _ if text.parse::<i32>().is_ok() => Type::Int,
        _ => Type::Real,
    }
}

/// Splits lists such as `N=3,T=0:5:50` into names and the text of their values.
fn assignments(lists: &[String]) -> Result<Vec<(&str, &str)>> {
    let mut found: Vec<(&str, &str)> = Vec::new();
    for item in lists.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|item| !item.is_empty()) {
        let Some((name, text)) = item.split_once('=').map(|(name, text)| (name.trim(), text.trim())) else {
            let error = Error::invalid(format!("expected NAME=VALUE for a constant, but found \"{item}\""));
            return Err(error.with_help("commas separate constants; write a decimal as 0.5, and a range as 1:10"));
        };
        if found.iter().any(|(earlier, _)| *earlier == name) {
            return Err(Error::invalid(format!("the constant {name} is given twice")));
        }
        found.push((name, text));
    }
    Ok(found)
}

fn unknown_constant(name: &str, open: &[OpenConstant]) -> Error {
    let names: Vec<_> = open.iter().map(|constant| constant.name.as_str()).collect();
    let help = match names[..] {
        [] => "no constant is open".to_owned(),
        _ => format!("the open constants are {}", names.join(", ")),
    };
    Error::invalid(format!("unknown constant {name}")).with_help(help)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_constant_varies_fastest() {
        let ints = |values: &[i32]| values.iter().copied().map(Value::Int).collect();
        let grid = Grid(vec![("N".into(), ints(&[1, 2])), ("k".into(), ints(&[7, 8, 9]))]);
        let points: Vec<_> = grid.points().map(|point| format!("{}{}", point[0].1, point[1].1)).collect();
        assert_eq!(points, ["17", "18", "19", "27", "28", "29"]);
        assert_eq!(Grid::default().points().count(), 1);
    }
}
