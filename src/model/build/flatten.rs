//! One pass over a model's declarations, which checks them and makes the IR.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashSet;

use super::compose::{Actions, compose};
use super::constants::Bindings;
use super::lower::{Budget, Lower};
use super::modules::{Instance, instantiate};
use super::resolve::{Lacks, Partial, Resolver, Symbol};
use super::{BUILT_IN_LABELS, Parsed, Scope};
use crate::error::{Error, Result};
use crate::model::{
    Branch, Command, Expr, Initial, Model, ModelKind, ModuleId, RewardItem, Rewards, Type, Value, Variable, VariableId,
};
use crate::syntax::MOST_ERRORS;
use crate::syntax::tree::{self, DefinitionKind, Domain, NodeId, Span, Tree};

/// The terms held in memory, once renamed modules are copied.
const MOST_TERMS: usize = 10_000_000;
/// The terms of all commands, with formulas written out: what an engine may have to walk.
const MOST_EXPANDED_TERMS: u64 = 200_000_000;

/// The model, and the constants that it needs and has no value for. With any of those, its expressions are not to be used.
pub fn flatten(parsed: &Arc<Parsed>, kind: ModelKind, bindings: &Bindings) -> Result<(Model, Lacks)> {
    let Parsed { tree, syntax } = &**parsed;
    let mut budget = Budget::new(MOST_TERMS);
    let instances = instantiate(tree, syntax, &mut budget)?;
    let mut flattener = Flattener {
        tree,
        syntax,
        instances: &instances,
        resolver: Resolver::new(tree, bindings, budget),
        actions: Actions::default(),
        variables: Vec::new(),
        scope: Scope { parsed: Some(parsed.clone()), ..Scope::default() },
        lacks: Lacks::default(),
        expanded_terms: 0,
        errors: Vec::new(),
    };
    let model = flattener.run(kind);
    Error::all(flattener.errors.into_iter().chain(model.as_ref().err().cloned()))?;
    Ok((model?, flattener.lacks))
}

struct Flattener<'a> {
    tree: &'a Tree,
    syntax: &'a tree::ModelSyntax,
    instances: &'a [Instance<'a>],
    resolver: Resolver<'a>,
    actions: Actions<'a>,
    variables: Vec<Variable>,
    scope: Scope,
    lacks: Lacks,
    expanded_terms: u64,
    errors: Vec<Error>,
}

impl<'a> Flattener<'a> {
    /// Runs one step, and keeps its error so that the others can still run.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        if self.has_given_up() {
            return None;
        }
        step(self).map_err(|error| self.errors.push(error)).ok()
    }

    fn has_given_up(&self) -> bool {
        // A mistake in a module comes up again in each copy, so more are collected than are shown.
        self.errors.len() >= 2 * MOST_ERRORS
            || self.resolver.budget.is_exhausted()
            || self.expanded_terms > MOST_EXPANDED_TERMS
    }

    fn run(&mut self, kind: ModelKind) -> Result<Model> {
        let (tree, syntax) = (self.tree, self.syntax);
        let declarations = self.declare_names();
        Error::all(std::mem::take(&mut self.errors))?;
        self.definitions();
        let (mut state, mut entered) = (Vec::new(), None);
        for (index, declaration) in declarations.into_iter().enumerate() {
            let module = self.variables[index].module;
            if std::mem::replace(&mut entered, module) != module {
                self.resolver.enter_module(module.map(|module| &self.instances[module.index()]));
            }
            state.extend(self.attempt(|this| this.variable(index.into(), declaration)));
        }
        let mut commands = Vec::new();
        for (index, instance) in self.instances.iter().enumerate() {
            self.resolver.enter_module(Some(instance));
            for command in &instance.contents.commands {
                commands.extend(self.attempt(|this| this.command(index.into(), command, kind)));
            }
        }
        self.resolver.enter_module(None);
        let initial = self.attempt(|this| this.initial(state)).unwrap_or(Initial::State(Vec::new()));
        let events =
            self.attempt(|this| compose(tree, syntax, &commands, &mut this.actions, &mut this.resolver.budget));
        let mut names = FxHashSet::default();
        for rewards in &syntax.rewards {
            if let Some(name) = rewards.name.filter(|name| !names.insert(tree.text(*name))) {
                self.attempt::<()>(|_| Err(declared_twice(tree, "reward structure", name)));
            }
            self.rewards(rewards);
        }
        Ok(Model {
            kind,
            variables: std::mem::take(&mut self.variables),
            modules: syntax.modules.iter().map(|module| tree.text(module.name).into()).collect(),
            actions: self.actions.names.iter().map(|&name| name.into()).collect(),
            commands,
            events: events.unwrap_or_default(),
            initial,
            scope: std::mem::take(&mut self.scope),
            split_guards: OnceLock::new(),
            steps_per_move: OnceLock::new(),
        })
    }

    /// Returns the variables' declarations, by `VariableId`. Their ranges are still to be worked out.
    fn declare_names(&mut self) -> Vec<&'a tree::Variable> {
        let (tree, mut declarations) = (self.tree, Vec::new());
        for definition in self.syntax.definitions.iter().filter(|definition| definition.kind != DefinitionKind::Label) {
            self.attempt(|this| this.resolver.declare(definition.name, Symbol::Defined(definition)));
        }
        let globals = self.syntax.globals.iter().map(|variable| (None, variable.name, variable));
        let locals = self.instances.iter().enumerate().flat_map(|(index, instance)| {
            let variables = instance.contents.variables.iter();
            variables.map(move |variable| (Some(index.into()), instance.renamed(tree, variable.name), variable))
        });
        for (module, name, declaration) in globals.chain(locals) {
            let (ty, low, high) = match declaration.domain {
                Domain::Bool => (Type::Bool, 0, 1),
                Domain::Int | Domain::Range(..) => (Type::Int, i32::MIN, i32::MAX),
            };
            let symbol = Symbol::Variable(self.variables.len().into(), ty);
            self.attempt(|this| this.resolver.declare(name, symbol).and_then(|()| this.offer_variable(name)));
            self.variables.push(Variable { name: tree.text(name).into(), ty, low, high, is_truncated: false, module });
            declarations.push(declaration);
        }
        declarations
    }

    fn offer_variable(&mut self, name: Span) -> Result<()> {
        self.scope.values.insert(self.tree.text(name).into(), self.resolver.lookup(name)?);
        Ok(())
    }

    fn definitions(&mut self) {
        let tree = self.tree;
        for definition in &self.syntax.definitions {
            let name = tree.text(definition.name);
            self.attempt(|this| match (definition.kind, definition.value) {
                (DefinitionKind::Label, Some(value)) => {
                    if BUILT_IN_LABELS.contains(&name) || this.scope.labels.contains_key(name) {
                        return Err(declared_twice(tree, "label", definition.name));
                    }
                    let term = this.resolver.lower_as(value, Type::Bool, "a label")?;
                    Ok(this.scope.labels.insert(name.into(), term))
                }
                _ => Ok(this.scope.values.insert(name.into(), this.resolver.lookup(definition.name)?)),
            });
        }
    }

    /// Takes an expression that the model cannot do without.
    fn require(&mut self, term: Partial) -> Expr {
        self.lacks.merge(term.lacks);
        term.expr
    }

    /// The stored form of a constant expression, unless something is lacking.
    fn stored(&mut self, id: NodeId, ty: Type, role: std::fmt::Arguments<'_>) -> Result<Option<i64>> {
        let term = self.resolver.constant(id, ty, role)?;
        Ok(self
            .require(term)
            .as_literal()
            .map(|value| if let Value::Int(value) = value { value } else { value.as_real() as i64 }))
    }

    /// Sets a variable's range, and returns its initial value.
    fn variable(&mut self, id: VariableId, declaration: &tree::Variable) -> Result<i32> {
        let (tree, ty) = (self.tree, self.variables[id.index()].ty);
        let place = self.resolver.renamed(declaration.name);
        let (name, mut initial) = (tree.text(place), 0);
        let too_wide = |message: String| {
            Error::unsupported(message)
                .or_at(&tree.origin(place))
                .with_help("constants may have 64 bits, but variables have 32")
        };
        if let Domain::Range(low, high) = declaration.domain {
            let role = format_args!("a bound of `{name}`");
            if let (Some(low), Some(high)) = (self.stored(low, ty, role)?, self.stored(high, ty, role)?) {
                if low > high {
                    return Err(tree.error(place, format!("the range [{low}..{high}] of `{name}` is empty")));
                }
                let [least, most] = [low, high].map(|end| end.clamp(i32::MIN.into(), i32::MAX.into()));
                if low > most || high < least {
                    return Err(too_wide(format!("no value of `{name}` fits in 32 bits")));
                }
                let variable = &mut self.variables[id.index()];
                (variable.low, variable.high, initial) = (least as i32, most as i32, low);
                variable.is_truncated = (least, most) != (low, high);
            }
        }
        let narrow = |initial: i64| {
            i32::try_from(initial)
                .map_err(|_| too_wide(format!("`{name}` starts at {initial}, which does not fit in 32 bits")))
        };
        let Some(value) = declaration.initial else {
            return if self.syntax.initial.is_empty() { narrow(initial) } else { Ok(0) };
        };
        if !self.syntax.initial.is_empty() {
            return Err(
                tree.error_in(value, format!("`{name}` cannot have its own initial value beside `init … endinit`"))
            );
        }
        let initial =
            narrow(self.stored(value, ty, format_args!("the initial value of `{name}`"))?.unwrap_or(initial))?;
        let Variable { low, high, .. } = self.variables[id.index()];
        if !(low..=high).contains(&initial) {
            return Err(
                tree.error_in(value, format!("`{name}` starts at {initial}, outside its range [{low}..{high}]"))
            );
        }
        Ok(initial)
    }

    fn initial(&mut self, state: Vec<i32>) -> Result<Initial> {
        match self.syntax.initial[..] {
            [] => Ok(Initial::State(state)),
            [id] => {
                let predicate = self.expression(id, Type::Bool, "the body of `init … endinit`")?;
                Ok(Initial::Set(predicate, self.tree.origin(self.tree.span(id))))
            }
            [_, second, ..] => Err(self.tree.error_in(second, "a model can have only one `init … endinit`")),
        }
    }

    fn expression(&mut self, id: NodeId, ty: Type, role: impl std::fmt::Display) -> Result<Expr> {
        let term = self.resolver.lower_as(id, ty, role)?;
        self.expanded_terms += u64::from(term.expr.size());
        if self.expanded_terms > MOST_EXPANDED_TERMS {
            let message = format!("the formulas expand to more than the limit of {MOST_EXPANDED_TERMS} terms in all");
            return Err(self.tree.error_in(id, message));
        }
        let expr = self.require(term);
        Ok(if ty == Type::Real { expr.widened() } else { expr })
    }

    fn command(&mut self, module: ModuleId, command: &tree::Command, kind: ModelKind) -> Result<Command> {
        let action = command.action.map(|name| self.actions.intern(self.resolver.spelling(name)));
        let guard = self.attempt(|this| this.expression(command.guard, Type::Bool, "a guard"));
        let role = if kind.is_continuous() { "a rate" } else { "a probability" };
        let mut branches = Vec::with_capacity(command.branches.len());
        for branch in &command.branches {
            let weight = branch.weight.map_or(Ok(Expr::int(1)), |weight| self.expression(weight, Type::Real, role))?;
            let mut assignments = Vec::with_capacity(branch.assignments.len());
            let mut assigned = FxHashSet::default();
            for &(name, value) in &branch.assignments {
                let (target, ty) = self.target(name, module, action.is_some())?;
                let text = self.resolver.spelling(name);
                if !assigned.insert(target) {
                    return Err(self.tree.error(name, format!("`{text}` is assigned twice in one update")));
                }
                assignments.push((target, self.expression(value, ty, format_args!("the new value of `{text}`"))?));
            }
            branches.push(Branch { written_weight: weight.clone(), weight, assignments });
        }
        let guard = guard.unwrap_or_else(|| Expr::bool(false));
        Ok(Command { module, action, guard, branches, origin: self.tree.origin(command.span) })
    }

    /// The variable that a command assigns, if it may.
    fn target(&self, name: Span, module: ModuleId, is_labelled: bool) -> Result<(VariableId, Type)> {
        let (tree, text) = (self.tree, self.resolver.spelling(name));
        let Symbol::Variable(id, ty) = self.resolver.symbol(name)? else {
            return Err(tree.error(name, format!("`{text}` is not a variable, and cannot be assigned")));
        };
        match self.variables[id.index()].module {
            None if is_labelled => Err(tree
                .error(name, format!("a command with an action cannot assign the global `{text}`"))
                .with_help("only commands that start with `[]` can")),
            Some(owner) if owner != module => {
                let [writer, owner] = [module, owner].map(|module| tree.text(self.instances[module.index()].name));
                Err(tree.error(
                    name,
                    format!("module `{writer}` cannot assign `{text}`, which belongs to module `{owner}`"),
                ))
            }
            _ => Ok((id, ty)),
        }
    }

    fn rewards(&mut self, syntax: &tree::Rewards) {
        let tree = self.tree;
        let mut rewards = Rewards { name: syntax.name.map(|name| tree.text(name).into()), ..Rewards::default() };
        // What a reward structure lacks is an error only for the queries that use it.
        let model_lacks = std::mem::take(&mut self.lacks);
        for item in &syntax.items {
            self.attempt(|this| {
                let guard = this.expression(item.guard, Type::Bool, "the guard of a reward")?;
                let value = this.expression(item.value, Type::Real, "a reward")?;
                let built = RewardItem { guard, value, origin: tree.origin(item.span) };
                match item.action {
                    None => rewards.state.push(built),
                    Some(name) => {
                        rewards.transition.push((name.map(|name| this.actions.find(tree, name)).transpose()?, built))
                    }
                }
                Ok(())
            });
        }
        self.scope.rewards.push((Arc::new(rewards), std::mem::replace(&mut self.lacks, model_lacks)));
    }
}

pub fn declared_twice(tree: &Tree, noun: &str, name: Span) -> Error {
    let text = tree.text(name);
    let state = if noun == "label" && BUILT_IN_LABELS.contains(&text) { "built in" } else { "declared twice" };
    tree.error(name, format!("{noun} \"{text}\" is {state}"))
}
