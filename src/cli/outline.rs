//! What a model consists of.

use crate::report::number::{self, counted};
use crate::{Constant, ModelFile, ModelKind, Result, Type, Value};

pub fn kind_name(kind: ModelKind) -> &'static str {
    match kind {
        ModelKind::Dtmc => "DTMC",
        ModelKind::Ctmc => "CTMC",
        ModelKind::Mdp => "MDP",
    }
}

pub fn describe(model: &ModelFile, bindings: &[(String, Value)]) -> Result<String> {
    let outline = model.outline()?;
    let constant = |Constant { name, ty, .. }: Constant| {
        let ty = match ty {
            Type::Bool => "bool",
            Type::Int => "int",
            Type::Real => "double",
        };
        let given = bindings.iter().find(|(bound, _)| *bound == name);
        format!("{name} : {ty}{}", given.map(|(_, value)| format!(" = {}", number::value(*value))).unwrap_or_default())
    };
    let reward = |(name, position): (&Option<String>, usize)| match name {
        Some(name) => format!("{position}: \"{name}\""),
        None => format!("{position}: unnamed"),
    };
    let module = |(name, commands): &(String, usize)| format!("{name} ({})", counted(*commands as u64, "command"));
    let sections: [(&str, Vec<String>); 8] = [
        ("type", vec![kind_name(model.kind()).to_owned()]),
        ("open constants", model.constants().into_iter().filter(|constant| constant.is_open).map(constant).collect()),
        ("modules", outline.modules.iter().map(module).collect()),
        ("commands", vec![outline.modules.iter().map(|(_, commands)| commands).sum::<usize>().to_string()]),
        ("variables", outline.variables.iter().map(|(name, range)| format!("{name} : {range}")).collect()),
        ("actions", outline.actions.clone()),
        ("labels", outline.labels.iter().map(|name| format!("\"{name}\"")).collect()),
        ("rewards", outline.rewards.iter().zip(1..).map(reward).collect()),
    ];
    let section = |(heading, items): (&str, Vec<String>)| {
        let items = if items.is_empty() { "none".to_owned() } else { items.join(&format!("\n{:16}", "")) };
        format!("{heading:16}{items}\n")
    };
    Ok(sections.into_iter().map(section).collect())
}
