//! The values given for constants, checked against the files, and all their combinations.

use crate::error::{Error, Result, Setting, Source, phrase};
use crate::model::build::{Bindings, Constants, ModelFile, OpenConstant, parse_constant_values};
use crate::model::{Type, Value};
use crate::property::build::PropertyFile;

/// The values given for open constants, in the order in which these are declared.
#[derive(Clone)]
pub struct Given {
    values: Grid,
    /// An error for each name that neither file declares or uses.
    pub unknown: Vec<Error>,
}

impl Given {
    /// Declares in `properties` each constant that is given, and that they use without a declaration.
    pub fn new(constants: &Constants, model: &ModelFile, properties: &mut PropertyFile) -> Result<Self> {
        let assignments = constants.assignments()?;
        for &(name, text) in &assignments {
            declare_if_needed(name, text, model, properties)?;
        }
        let open = [model.open_constants(), properties.open_constants()].concat();
        let (mut given, mut unknown, mut errors) = (Vec::new(), Vec::new(), Vec::new());
        for (name, text) in assignments {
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
        let values = given.into_iter().map(|(position, values)| (open[position].name.clone(), values)).collect();
        Ok(Self { values: Grid(values), unknown })
    }

    /// The values given for those of `wanted` that have any.
    pub fn grid(&self, wanted: &[OpenConstant]) -> Grid {
        Grid(self.values.0.iter().filter(|(name, _)| wanted.iter().any(|open| open.name == *name)).cloned().collect())
    }

    /// The constants that have just one value.
    pub fn fixed(&self) -> Bindings {
        let single = self.values.0.iter().filter(|(_, values)| values.len() == 1);
        single.map(|(name, values)| (name.clone(), values[0])).collect()
    }

    /// The values, where no constant may have several.
    pub fn single(&self) -> Result<Bindings> {
        let several = self.values.0.iter().filter(|(_, values)| values.len() > 1);
        let refusal = |name| Error::invalid(format!("{name} takes one value here, not a range or a list"));
        Error::all(several.map(|(name, _)| refusal(name))).map(|()| self.fixed())
    }
}

fn declare_if_needed(name: &str, text: &str, model: &ModelFile, properties: &mut PropertyFile) -> Result<()> {
    let is_declared = model.constants().any(|(declared, ..)| declared == name)
        || properties.defines_constant(name)
        || properties.open_constants().iter().any(|open| open.name == name);
    if is_declared || !properties.mentions(name) || model.outline()?.variables.iter().any(|(known, _)| known == name) {
        return Ok(());
    }
    let declaration = format!("const {} {name};", type_of_values(text));
    properties.add(Source::new("<constants>", declaration)).map(drop)
}

/// The narrowest type that has all the values of a text.
fn type_of_values(text: &str) -> Type {
    let mut items = text.split([',', ':']).map(|item| item.trim_matches([' ', '[', ']', '{', '}']));
    match () {
        () if items.clone().all(|item| item.parse::<bool>().is_ok()) => Type::Bool,
        () if items.all(|item| item.parse::<i64>().is_ok()) => Type::Int,
        () => Type::Real,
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

/// The constants that a bias changes, which may also have a value in the file.
pub fn parse_bias(bias: &Constants, model: &ModelFile) -> Result<Bindings> {
    let parse = |(name, text): (&str, &str)| {
        let Some((_, ty, _)) = model.constants().find(|(declared, ..)| *declared == name) else {
            return Err(Error::invalid(phrase!(Setting::Bias, " names ", name, ", which is no constant of the model")));
        };
        match parse_constant_values(&OpenConstant { name: name.to_owned(), ty }, text)?[..] {
            [value] => Ok((name.to_owned(), value)),
            _ => Err(Error::invalid(phrase!(Setting::Bias, " takes one value for ", name, ", not a range"))),
        }
    };
    bias.assignments()?.into_iter().map(parse).collect()
}

/// The bindings of `first`, and those of `rest` for other names.
pub fn overriding(first: &Bindings, rest: &Bindings) -> Bindings {
    let kept = rest.iter().filter(|(name, _)| first.iter().all(|(other, _)| other != name));
    first.iter().chain(kept).cloned().collect()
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
        let ints = |values: &[i64]| values.iter().copied().map(Value::Int).collect();
        let grid = Grid(vec![("N".into(), ints(&[1, 2])), ("k".into(), ints(&[7, 8, 9]))]);
        let points: Vec<_> = grid.points().map(|point| format!("{}{}", point[0].1, point[1].1)).collect();
        assert_eq!(points, ["17", "18", "19", "27", "28", "29"]);
        assert_eq!(Grid::default().points().count(), 1);
    }
}
