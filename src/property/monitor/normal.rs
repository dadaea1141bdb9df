//! Formulas with their negations pushed down to the atoms, and their progression through one state.

use rustc_hash::FxHashMap;

use super::Letter;
use super::obligation::{Debt, Junction, Moment, Obligation};
use crate::error::{Error, Result};
use crate::model::id;
use crate::property::{AtomId, Formula};

id!(NodeId);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Node {
    Atom(AtomId, bool),
    Joined(Junction, NodeId, NodeId),
    Next(NodeId),
    /// An until if the goal is wanted at `Any` point of the window, and a release if at `All`.
    Until {
        over: Junction,
        hold: NodeId,
        goal: NodeId,
        opens: Moment,
        closes: Moment,
    },
}

/// One state of a path, held from `entered` to `left`.
#[derive(Clone, Copy)]
pub(super) struct Stay {
    pub letter: Letter,
    pub entered: f64,
    pub left: f64,
    /// How far the clock is put back afterwards.
    pub rewind: f64,
}

impl Stay {
    /// In discrete time every state is entered at 0, so that obligations recur.
    pub fn step(letter: Letter) -> Self {
        Self { letter, entered: 0.0, left: 1.0, rewind: 1.0 }
    }
}

#[derive(Debug)]
pub(super) struct NormalForm {
    /// Operands come before what uses them, and the whole formula last.
    nodes: Vec<Node>,
    pub atom_count: u32,
    pub holds_in_the_limit: bool,
}

#[derive(Default)]
struct Builder {
    nodes: Vec<Node>,
    ids: FxHashMap<Node, NodeId>,
    visited: FxHashMap<(*const Formula, bool), NodeId>,
}

impl Builder {
    fn add(&mut self, formula: &Formula, positive: bool) -> Result<NodeId> {
        if let Some(&id) = self.visited.get(&(formula, positive)) {
            return Ok(id);
        }
        let any = if positive { Junction::Any } else { Junction::All };
        let node = match formula {
            Formula::Not(inner) => return self.add(inner, !positive),
            Formula::Atom(atom) => Node::Atom(*atom, positive),
            Formula::And(a, b) => Node::Joined(any.dual(), self.add(a, positive)?, self.add(b, positive)?),
            Formula::Or(a, b) => Node::Joined(any, self.add(a, positive)?, self.add(b, positive)?),
            Formula::Next(inner) => Node::Next(self.add(inner, positive)?),
            Formula::Until { reward_bounds, .. } if !reward_bounds.is_empty() => {
                return Err(Error::unsupported("a reward bound is not supported inside a nested path formula"));
            }
            Formula::Until { hold, goal, window, .. } => Node::Until {
                over: any,
                hold: self.add(hold, positive)?,
                goal: self.add(goal, positive)?,
                opens: Moment::new(window.low),
                closes: Moment::new(window.high),
            },
        };
        let id = *self.ids.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            NodeId::from(self.nodes.len() - 1)
        });
        self.visited.insert((formula, positive), id);
        Ok(id)
    }
}

impl NormalForm {
    pub fn new(formula: &Formula) -> Result<Self> {
        let mut builder = Builder::default();
        builder.add(formula, true)?;
        let (mut atom_count, mut awaits, mut maintains) = (0, false, false);
        for node in &builder.nodes {
            match *node {
                Node::Atom(atom, _) => atom_count = atom_count.max(atom.0 + 1),
                Node::Until { over, closes, .. } if closes.time().is_infinite() => {
                    awaits |= over == Junction::Any;
                    maintains |= over == Junction::All;
                }
                _ => {}
            }
        }
        if awaits && maintains {
            return Err(Error::unsupported("general LTL is not supported: this formula is neither safe nor co-safe")
                .with_help("give its F and U operators a bound, or else its G, W and R operators"));
        }
        if atom_count > Letter::BITS {
            let most = Letter::BITS;
            return Err(Error::unsupported(format!("a path formula may hold {most} state formulas, not {atom_count}")));
        }
        Ok(Self { nodes: builder.nodes, atom_count, holds_in_the_limit: maintains })
    }

    pub fn start(&self) -> Obligation {
        self.owed_from(NodeId::from(self.nodes.len() - 1), 0.0)
    }

    /// What a subformula asks of a path, from a state that is entered at `time` and not yet read.
    fn owed_from(&self, node: NodeId, time: f64) -> Obligation {
        match self.nodes[node.index()] {
            Node::Joined(junction, a, b) => self.owed_from(a, time).join_with(junction, || self.owed_from(b, time)),
            Node::Until { over, opens, closes, .. } => Obligation::Owed(Debt {
                node,
                universal: over == Junction::All,
                opens: if opens == Moment::ZERO { opens } else { Moment::new(time + opens.time()) },
                closes: Moment::new(time + closes.time()),
            }),
            Node::Atom(..) | Node::Next(_) => {
                Obligation::Owed(Debt { node, universal: false, opens: Moment::ZERO, closes: Moment::ZERO })
            }
        }
    }

    /// What is owed after one more state.
    pub fn progress(&self, owed: &Obligation, stay: Stay) -> Obligation {
        self.read(owed, stay).flattened()
    }

    fn read(&self, owed: &Obligation, stay: Stay) -> Obligation {
        match owed {
            Obligation::Settled(_) => owed.clone(),
            Obligation::Owed(debt) => self.pay(*debt, stay),
            Obligation::Joined(junction, parts) => {
                Obligation::join(*junction, parts.iter().map(|part| self.read(part, stay)))
            }
        }
    }

    /// Tries a subformula from this state on.
    fn attempt(&self, node: NodeId, stay: Stay) -> Obligation {
        match self.nodes[node.index()] {
            Node::Atom(atom, wanted) => Obligation::Settled((stay.letter >> atom.0 & 1 == 1) == wanted),
            Node::Joined(junction, a, b) => self.attempt(a, stay).join_with(junction, || self.attempt(b, stay)),
            Node::Next(inner) => self.owed_from(inner, stay.left - stay.rewind),
            Node::Until { .. } => self.read(&self.owed_from(node, stay.entered), stay),
        }
    }

    fn pay(&self, debt: Debt, stay: Stay) -> Obligation {
        let Node::Until { over, hold, goal, .. } = self.nodes[debt.node.index()] else {
            return self.attempt(debt.node, stay);
        };
        let (opens, closes) = (debt.opens.time(), debt.closes.time());
        let later = || {
            if stay.left > closes {
                return Obligation::Settled(over.neutral());
            }
            let opens = if opens > stay.left { Moment::new(opens - stay.rewind) } else { Moment::ZERO };
            Obligation::Owed(Debt { opens, closes: Moment::new(closes - stay.rewind), ..debt })
        };
        let (hold, goal) = (|| self.attempt(hold, stay), || self.attempt(goal, stay));
        if opens <= stay.entered {
            goal().join_with(over, || later().join_with(over.dual(), hold))
        } else if opens < stay.left {
            // The window opens during this stay, so the state must serve before it as well as within it.
            hold().join_with(over.dual(), || goal().join_with(over, later))
        } else {
            hold().join_with(over.dual(), later)
        }
    }

    /// Three-valued: an atom is known if all the letters agree on it. One letter always gives a verdict.
    pub fn verdict_among(&self, owed: &Obligation, letters: &[Letter]) -> Option<bool> {
        let always = letters.iter().fold(Letter::MAX, |all, letter| all & letter);
        let sometimes = letters.iter().fold(0, |any, letter| any | letter);
        Future { nodes: &self.nodes, always, sometimes }.of_obligation(owed)
    }
}

/// What is known of all the states to come.
struct Future<'a> {
    nodes: &'a [Node],
    always: Letter,
    sometimes: Letter,
}

impl Future<'_> {
    fn of_obligation(&self, owed: &Obligation) -> Option<bool> {
        match owed {
            Obligation::Settled(verdict) => Some(*verdict),
            Obligation::Owed(debt) => self.of_node(debt.node, Some(debt.opens)),
            Obligation::Joined(junction, parts) => kleene(*junction, parts.iter().map(|part| self.of_obligation(part))),
        }
    }

    /// `opens` stands in for the start of the window of an until that is under way.
    fn of_node(&self, node: NodeId, opens: Option<Moment>) -> Option<bool> {
        let fresh = |node| self.of_node(node, None);
        match self.nodes[node.index()] {
            Node::Atom(atom, wanted) => {
                let (always, sometimes) = (self.always >> atom.0 & 1 == 1, self.sometimes >> atom.0 & 1 == 1);
                (always == sometimes).then_some(always == wanted)
            }
            Node::Joined(junction, a, b) => kleene(junction, [a, b].into_iter().map(fresh)),
            Node::Next(inner) => fresh(inner),
            Node::Until { goal, opens: own, .. } if opens.unwrap_or(own) == Moment::ZERO => fresh(goal),
            Node::Until { over, hold, goal, .. } => kleene(over.dual(), [hold, goal].into_iter().map(fresh)),
        }
    }
}

fn kleene(junction: Junction, operands: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(junction.neutral());
    for operand in operands {
        match operand {
            Some(value) if value != junction.neutral() => return operand,
            Some(_) => {}
            None => result = None,
        }
    }
    result
}
