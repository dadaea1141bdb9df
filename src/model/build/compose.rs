//! Parallel composition: which commands fire together.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lower::Budget;
use crate::error::Result;
use crate::model::{ActionId, Command, CommandId, Event};
use crate::syntax::tree::{ModelSyntax, Process, ProcessId, Span, System, Tree};

/// The names of actions, in the order in which they first occur.
#[derive(Default)]
pub struct Actions<'a> {
    pub names: Vec<&'a str>,
    ids: FxHashMap<&'a str, ActionId>,
}

impl<'a> Actions<'a> {
    pub fn intern(&mut self, name: &'a str) -> ActionId {
        *self.ids.entry(name).or_insert_with(|| {
            self.names.push(name);
            ActionId::from(self.names.len() - 1)
        })
    }

    pub fn find(&self, tree: &Tree, name: Span) -> Result<ActionId> {
        let text = tree.text(name);
        self.ids.get(text).copied().ok_or_else(|| {
            tree.error(name, format!("no command has the action `{text}`")).suggesting(text, self.names.iter().copied())
        })
    }
}

/// One way for an action to fire: a command from each party.
type Parties = Vec<Vec<CommandId>>;

/// What a part of the system can do.
#[derive(Default)]
struct Behaviour {
    unlabelled: Vec<Parties>,
    /// An action with no way to fire is still in the alphabet, and blocks.
    labelled: BTreeMap<ActionId, Vec<Parties>>,
}

pub fn compose<'a>(
    tree: &'a Tree,
    syntax: &'a ModelSyntax,
    commands: &[Command],
    actions: &mut Actions<'a>,
    budget: &mut Budget,
) -> Result<Vec<Event>> {
    let mut modules: Vec<_> = syntax.modules.iter().map(|_| Behaviour::default()).collect();
    for (index, command) in commands.iter().enumerate() {
        let module = &mut modules[command.module.index()];
        match command.action {
            None => module.unlabelled.push(vec![vec![index.into()]]),
            Some(action) => {
                module.labelled.entry(action).or_insert_with(|| vec![vec![vec![]]])[0][0].push(index.into())
            }
        }
    }
    let names = syntax.modules.iter().map(|module| tree.text(module.name));
    let mut composer = Composer {
        tree,
        actions,
        budget,
        modules: names.zip(modules.into_iter().map(Some)).collect(),
        blocks: FxHashMap::default(),
        place: syntax.modules[0].name,
    };
    let whole = match syntax.systems.iter().find(|system| system.name.is_none()).or(syntax.systems.first()) {
        Some(main) => composer.system(syntax, main)?,
        None => syntax.modules.iter().try_fold(Behaviour::default(), |whole, module| {
            let next = composer.module(module.name)?;
            composer.parallel(whole, None, next)
        })?,
    };
    let unlabelled = whole.unlabelled.into_iter().map(|parties| Event { action: None, parties });
    let labelled = whole
        .labelled
        .into_iter()
        .flat_map(|(action, ways)| ways.into_iter().map(move |parties| Event { action: Some(action), parties }));
    Ok(unlabelled.chain(labelled).collect())
}

struct Composer<'a, 'b> {
    tree: &'a Tree,
    actions: &'b mut Actions<'a>,
    budget: &'b mut Budget,
    /// Modules and named blocks are taken out as they are used.
    modules: FxHashMap<&'a str, Option<Behaviour>>,
    blocks: FxHashMap<Option<&'a str>, Option<ProcessId>>,
    /// Where to report that a limit is passed.
    place: Span,
}

impl<'a> Composer<'a, '_> {
    fn system(&mut self, syntax: &ModelSyntax, main: &System) -> Result<Behaviour> {
        let tree = self.tree;
        self.place = main.span;
        for system in &syntax.systems {
            if self.blocks.insert(system.name.map(|name| tree.text(name)), Some(system.process)).is_some() {
                return Err(tree.error(system.span, "another `system` block has the same name"));
            }
        }
        let whole = self.process(main.process)?;
        match syntax.modules.iter().map(|module| tree.text(module.name)).find(|name| self.modules[name].is_some()) {
            Some(name) => Err(tree.error(main.span, format!("the `system` block leaves out module `{name}`"))),
            None => Ok(whole),
        }
    }

    fn module(&mut self, name: Span) -> Result<Behaviour> {
        let (tree, text) = (self.tree, self.tree.text(name));
        match self.modules.get_mut(text).map(Option::take) {
            Some(Some(behaviour)) => Ok(behaviour),
            Some(None) => Err(tree.error(name, format!("module `{text}` is used twice in the system"))),
            None => {
                Err(tree.error(name, format!("unknown module `{text}`")).suggesting(text, self.modules.keys().copied()))
            }
        }
    }

    fn process(&mut self, id: ProcessId) -> Result<Behaviour> {
        let tree = self.tree;
        self.budget.enter(tree, self.place)?;
        let behaviour = match &tree[id] {
            Process::Module(name) => self.module(*name),
            Process::Block(name) => match self.blocks.get_mut(&Some(tree.text(*name))).map(Option::take) {
                Some(Some(process)) => self.process(process),
                Some(None) => Err(tree.error(*name, format!("system \"{}\" is used twice", tree.text(*name)))),
                None => Err(tree.error(*name, format!("unknown system \"{}\"", tree.text(*name)))),
            },
            Process::Parallel(left, listed, right) => {
                let (left, right) = (self.process(*left)?, self.process(*right)?);
                let listed = listed.as_ref().map(|names| self.find_all(names)).transpose()?;
                self.parallel(left, listed, right)
            }
            Process::Hide(inner, names) => {
                let mut behaviour = self.process(*inner)?;
                for name in names {
                    let hidden = behaviour.labelled.remove(&self.actions.find(tree, *name)?);
                    behaviour.unlabelled.extend(hidden.into_iter().flatten());
                }
                Ok(behaviour)
            }
            Process::Rename(inner, pairs) => {
                let (mut behaviour, mut moved) = (self.process(*inner)?, Vec::new());
                for (from, to) in pairs {
                    let ways = behaviour.labelled.remove(&self.actions.find(tree, *from)?);
                    moved.push((self.actions.intern(tree.text(*to)), ways));
                }
                for (to, ways) in moved.into_iter().filter_map(|(to, ways)| Some((to, ways?))) {
                    behaviour.labelled.entry(to).or_default().extend(ways);
                }
                Ok(behaviour)
            }
        };
        self.budget.leave();
        behaviour
    }

    fn find_all(&self, names: &[Span]) -> Result<FxHashSet<ActionId>> {
        names.iter().map(|name| self.actions.find(self.tree, *name)).collect()
    }

    /// Synchronises on the listed actions, or without a list on those that both sides have.
    fn parallel(
        &mut self,
        mut left: Behaviour,
        listed: Option<FxHashSet<ActionId>>,
        mut right: Behaviour,
    ) -> Result<Behaviour> {
        self.budget.spend(right.unlabelled.len() + right.labelled.len(), self.tree, self.place)?;
        for action in listed.iter().flatten() {
            if left.labelled.contains_key(action) || right.labelled.contains_key(action) {
                left.labelled.entry(*action).or_default();
                right.labelled.entry(*action).or_default();
            }
        }
        left.unlabelled.append(&mut right.unlabelled);
        for (action, theirs) in right.labelled {
            match left.labelled.get_mut(&action) {
                Some(ours) if listed.as_ref().is_none_or(|listed| listed.contains(&action)) => {
                    self.join(ours, &theirs)?
                }
                _ => left.labelled.entry(action).or_default().extend(theirs),
            }
        }
        Ok(left)
    }

    /// Pairs each of our ways with each of theirs.
    fn join(&mut self, ours: &mut Vec<Parties>, theirs: &[Parties]) -> Result<()> {
        let size = |ways: &[Parties]| ways.iter().flatten().map(Vec::len).sum::<usize>();
        self.budget.spend(ours.len().saturating_mul(size(theirs)), self.tree, self.place)?;
        if let [only] = theirs {
            ours.iter_mut().for_each(|way| way.extend_from_slice(only));
        } else {
            self.budget.spend(size(ours).saturating_mul(theirs.len()), self.tree, self.place)?;
            *ours = ours.iter().flat_map(|way| theirs.iter().map(move |other| [&way[..], other].concat())).collect();
        }
        Ok(())
    }
}
