//! Takes a formula apart at its `|`s.

use std::sync::Arc;

use crate::model::{BinaryOp, Expr, ExprKind, Model, UnaryOp};
use crate::property::monitor::Automaton;
use crate::property::{AtomId, Formula, PathFormula, Query};

/// With more alternatives than this, neighbours share a way.
const MOST_WAYS: usize = 16;

/// A predicate with more nodes is not taken apart.
const LARGEST_PREDICATE: u32 = 20_000;

const LONGEST_NAME: usize = 48;

pub struct Way {
    pub path: PathFormula,
    /// The state formula that sets it apart, or else its number.
    pub name: String,
}

/// Formulas of which one holds just if `path` does; just `path` if it cannot be taken apart.
pub fn ways(model: &Model, path: &PathFormula) -> Vec<Way> {
    let whole = || vec![Way { path: path.clone(), name: "the direct route".into() }];
    let Some(atoms) = path.state_atoms() else { return whole() };
    let mut splitter = Splitter { model, atoms };
    let parts = splitter.formula(&path.formula, true, MOST_WAYS);
    let way = |((formula, name), number): (Part, u32)| {
        let mut used = Vec::new();
        let formula = renumbered(&formula, &mut used);
        let atoms = used.iter().map(|atom| Query::State(splitter.atoms[atom.index()].clone())).collect();
        Way { path: PathFormula { atoms, formula }, name: name.unwrap_or_else(|| format!("alternative {number}")) }
    };
    let ways: Vec<_> = parts.into_iter().zip(1..).map(way).collect();
    if ways.len() > 1 && ways.iter().all(|way| can_be_a_rival(model, &way.path)) { ways } else { whole() }
}

/// The moment at which it comes true must be known, and the same whether or not the path pauses there.
fn can_be_a_rival(model: &Model, path: &PathFormula) -> bool {
    match path.as_simple_until() {
        Some(until) => !until.negated || until.window.high.is_finite(),
        None if model.kind.is_continuous() && path.formula.has_bounds() => false,
        None => Automaton::new(&path.formula).is_ok_and(|automaton| !automaton.verdict_in_the_limit()),
    }
}

type Part = (Formula, Option<String>);

struct Splitter<'m> {
    model: &'m Model,
    /// The formula's own, and then the alternatives found within them.
    atoms: Vec<Expr>,
}

impl Splitter<'_> {
    /// At most `most` formulas, of which one has the wanted truth just if `formula` has.
    fn formula(&mut self, formula: &Formula, wanted: bool, most: usize) -> Vec<Part> {
        let within = |parts: Vec<Part>, wrap: &dyn Fn(Arc<Formula>) -> Formula| -> Vec<Part> {
            parts.into_iter().map(|(part, name)| (wrap(Arc::new(part)), name)).collect()
        };
        match formula {
            Formula::Atom(atom) if most > 1 => self.atom(*atom, wanted, most),
            Formula::Not(inner) => within(self.formula(inner, !wanted, most), &|part| match &*part {
                Formula::Not(positive) => (**positive).clone(),
                _ => Formula::Not(part),
            }),
            Formula::Next(inner) => within(self.formula(inner, wanted, most), &Formula::Next),
            Formula::Until { hold, goal, window, reward_bounds } if wanted => {
                let (window, reward_bounds) = (*window, || reward_bounds.clone());
                let until = |goal| Formula::Until { hold: hold.clone(), goal, window, reward_bounds: reward_bounds() };
                within(self.formula(goal, true, most), &until)
            }
            Formula::And(left, right) | Formula::Or(left, right) if most > 1 => {
                let is_and = matches!(formula, Formula::And(..));
                if is_and != wanted {
                    let mut parts = self.formula(left, wanted, most - 1);
                    parts.extend(self.formula(right, wanted, most - parts.len()));
                    return parts;
                }
                let join = if is_and { Formula::And } else { Formula::Or };
                match (self.formula(left, wanted, most), self.formula(right, wanted, most)) {
                    (lefts, rights) if lefts.len() >= rights.len() => within(lefts, &|part| join(part, right.clone())),
                    (_, rights) => within(rights, &|part| join(left.clone(), part)),
                }
            }
            _ => vec![(formula.clone(), None)],
        }
    }

    fn atom(&mut self, atom: AtomId, wanted: bool, most: usize) -> Vec<Part> {
        let predicate = &self.atoms[atom.index()];
        let is_small = predicate.size() <= LARGEST_PREDICATE;
        let options = if is_small { self.alternatives(&with_truth(predicate, wanted)) } else { Vec::new() };
        if options.len() < 2 {
            return vec![(Formula::Atom(atom), None)];
        }
        let part = |group: &[Expr]| {
            let option = Expr::any(group.iter().cloned());
            self.atoms.push(with_truth(&option, wanted));
            (Formula::Atom(AtomId::from(self.atoms.len() - 1)), Some(shortened(self.model.show(&option).to_string())))
        };
        options.chunks(options.len().div_ceil(most)).map(part).collect()
    }

    /// Of a conjunction, only the operand with the most is taken apart: products of alternatives are often contradictions.
    fn alternatives(&self, predicate: &Expr) -> Vec<Expr> {
        let (inner, truth) = match predicate.kind() {
            ExprKind::Unary(UnaryOp::Not, inner) => (inner, false),
            _ => (predicate, true),
        };
        let ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) = inner.kind() else {
            return vec![predicate.clone()];
        };
        let (left, right) = (with_truth(left, truth), with_truth(right, truth));
        let (lefts, rights) = (self.alternatives(&left), self.alternatives(&right));
        let both = |first: &Expr, second: &Expr| Expr::binary(BinaryOp::And, first.clone(), second.clone());
        if (*op == BinaryOp::Or) == truth {
            // The left operand may be what keeps the right one from failing.
            let guard =
                if self.model.bounds(&right, &[]).is_some() { Expr::bool(true) } else { with_truth(&left, false) };
            lefts.into_iter().chain(rights.iter().map(|option| both(&guard, option))).collect()
        } else if lefts.len() >= rights.len() {
            lefts.iter().map(|option| both(option, &right)).collect()
        } else {
            rights.iter().map(|option| both(&left, option)).collect()
        }
    }
}

fn with_truth(predicate: &Expr, truth: bool) -> Expr {
    if truth { predicate.clone() } else { Expr::unary(UnaryOp::Not, predicate.clone()) }
}

fn shortened(text: String) -> String {
    text.char_indices().nth(LONGEST_NAME).map_or_else(|| text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

/// With each atom replaced by its position in `used`, which grows as needed.
fn renumbered(formula: &Formula, used: &mut Vec<AtomId>) -> Formula {
    let mut inner = |formula: &Formula| Arc::new(renumbered(formula, used));
    match formula {
        Formula::Atom(atom) => {
            if !used.contains(atom) {
                used.push(*atom);
            }
            Formula::Atom(used.iter().take_while(|known| *known != atom).count().into())
        }
        Formula::Not(operand) => Formula::Not(inner(operand)),
        Formula::Next(operand) => Formula::Next(inner(operand)),
        Formula::And(left, right) => Formula::And(inner(left), inner(right)),
        Formula::Or(left, right) => Formula::Or(inner(left), inner(right)),
        Formula::Until { hold, goal, window, reward_bounds } => Formula::Until {
            hold: inner(hold),
            goal: inner(goal),
            window: *window,
            reward_bounds: reward_bounds.clone(),
        },
    }
}
