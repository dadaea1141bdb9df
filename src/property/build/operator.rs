//! The operators `P`, `R`, `S`, `T`, `LRA`, `E` and `A`, and filters.

use std::sync::Arc;

use super::names::Builder;
use crate::error::Result;
use crate::model::build::lower::{Lower, Term};
use crate::model::{BinaryOp, Expr, Rewards, Type, UnaryOp};
use crate::property::{Filter, FilterOp, Formula, Goal, Operator, PathFormula, Quantity, Query, Threshold, Window};
use crate::syntax::operator_letters;
use crate::syntax::tree::{self, Infix, Node, NodeId, Span};

/// Each filter's name, and the type that its property must have.
const FILTERS: [(&str, FilterOp, Option<Type>); 18] = [
    ("min", FilterOp::Min, Some(Type::Real)),
    ("max", FilterOp::Max, Some(Type::Real)),
    ("sum", FilterOp::Sum, Some(Type::Real)),
    ("+", FilterOp::Sum, Some(Type::Real)),
    ("avg", FilterOp::Avg, Some(Type::Real)),
    ("range", FilterOp::Range, Some(Type::Real)),
    ("argmin", FilterOp::ArgMin, Some(Type::Real)),
    ("argmax", FilterOp::ArgMax, Some(Type::Real)),
    ("count", FilterOp::Count, Some(Type::Bool)),
    ("forall", FilterOp::ForAll, Some(Type::Bool)),
    ("&", FilterOp::ForAll, Some(Type::Bool)),
    ("exists", FilterOp::Exists, Some(Type::Bool)),
    ("|", FilterOp::Exists, Some(Type::Bool)),
    ("first", FilterOp::First, None),
    ("state", FilterOp::State, None),
    ("print", FilterOp::Print, None),
    ("printall", FilterOp::PrintAll, None),
    ("store", FilterOp::Store, None),
];

impl Builder<'_> {
    pub fn operator(&mut self, id: NodeId, syntax: &tree::Operator) -> Result<Query> {
        let (tree, word) = (self.tree, self.tree.text(syntax.word));
        let letters = operator_letters(word).expect("only these words are marked as operators");
        let written = match [&word[letters.len()..], syntax.goal.map_or("", |goal| tree.text(goal))].concat().as_str() {
            "" => None,
            "min" => Some(Goal::Min),
            "max" => Some(Goal::Max),
            "minmin" | "minmax" | "maxmin" | "maxmax" => {
                return Err(tree.unsupported(syntax.word, "queries on games and interval models are not supported"));
            }
            _ => return Err(tree.error(syntax.goal.unwrap_or(syntax.word), "expected `min`, `max` or `=?`")),
        };
        let quantity = match letters {
            "P" => Quantity::Probability(self.path_formula(syntax.body)?),
            "R" => self.reward_quantity(syntax)?,
            "T" => {
                let time = Rewards::time_in(Expr::bool(true), tree.origin(tree.span(id)));
                Quantity::RewardUntil(Arc::new(time), self.co_safe(syntax.body)?)
            }
            _ => Quantity::LongRunShare(self.lower_as(
                syntax.body,
                Type::Bool,
                format_args!("the operand of `{letters}`"),
            )?),
        };
        let is_probability = quantity.rewards().is_none();
        let mut threshold =
            syntax.threshold.map(|(infix, bound)| self.threshold(infix, bound, is_probability)).transpose()?;
        let has_choices = self.model.kind.has_choices();
        let tested =
            threshold.map(|t| if matches!(t.comparison, BinaryOp::Gt | BinaryOp::Ge) { Goal::Min } else { Goal::Max });
        // Storm's `Pmax>=p` asks whether some scheduler meets the bound, which is `!P<p`.
        let is_negated = has_choices && written.zip(tested).is_some_and(|(written, tested)| written != tested);
        if let Some(threshold) = threshold.as_mut().filter(|_| is_negated) {
            threshold.comparison = opposite(threshold.comparison);
        }
        let goal = written.or(tested).filter(|_| has_choices);
        let query = Query::Operator(Arc::new(Operator { quantity, goal, threshold }));
        self.old_filter(if is_negated { Query::unary(UnaryOp::Not, query) } else { query }, &syntax.filter)
    }

    pub fn threshold(&mut self, comparison: Infix, id: NodeId, is_probability: bool) -> Result<Threshold> {
        let bound = self.constant(id, Type::Real, "a bound")?.as_real();
        if bound.is_nan() || (is_probability && !(0.0..=1.0).contains(&bound)) {
            let noun = if is_probability { "probability" } else { "reward" };
            return Err(self.tree.error_in(id, format!("{bound} is no bound for a {noun}")));
        }
        Ok(Threshold { comparison: comparison.into(), bound })
    }

    fn reward_quantity(&mut self, syntax: &tree::Operator) -> Result<Quantity> {
        let (tree, rewards) = (self.tree, self.rewards(syntax.rewards, syntax.word)?);
        let (head, bound) = match tree[syntax.body] {
            Node::Binary(infix, left, right) => (left, Some((infix, right))),
            _ => (syntax.body, None),
        };
        Ok(match (tree.as_name(head), bound) {
            (Some("C"), None) => Quantity::Total(rewards),
            (Some("S" | "LRA"), None) => Quantity::LongRunReward(rewards),
            (Some("C"), Some((Infix::Le, time))) => Quantity::Cumulative(rewards, self.finite_time(time)?),
            (Some("I"), Some((Infix::Eq, time))) => Quantity::Instant(rewards, self.finite_time(time)?),
            (Some("C" | "I"), _) => return Err(tree.error_in(syntax.body, "expected `C`, `C<=time` or `I=time`")),
            _ => Quantity::RewardUntil(rewards, self.co_safe(syntax.body)?),
        })
    }

    /// The structure that `{…}` selects by name or position, or else the first.
    pub fn rewards(&mut self, selector: Option<NodeId>, place: Span) -> Result<Arc<Rewards>> {
        let (tree, scope) = (self.tree, &self.model.scope);
        let position = match selector.map(|id| (id, &tree[id])) {
            None => {
                return scope.rewards(0).unwrap_or_else(|| Err(tree.error(place, "the model has no reward structure")));
            }
            Some((_, Node::Quoted(span))) => {
                let name = tree.text(*span);
                scope.reward_names().position(|known| known == Some(name)).ok_or_else(|| {
                    let error = tree.error(*span, format!("unknown reward structure \"{name}\""));
                    error.suggesting(name, scope.reward_names().flatten())
                })?
            }
            Some((id, _)) => {
                let number = self.constant(id, Type::Int, "the position of a reward structure")?.as_real();
                let count = scope.reward_names().count();
                if !(1.0..=count as f64).contains(&number) {
                    let error = tree.error_in(id, format!("there is no reward structure {number}"));
                    return Err(error.with_help(format!("the model has {count}, counted from 1")));
                }
                number as usize - 1
            }
        };
        scope.rewards(position).expect("the position was just checked")
    }

    fn co_safe(&mut self, id: NodeId) -> Result<PathFormula> {
        let path = self.path_formula(id)?;
        if has_bounds(&path.formula) {
            let error = self.tree.error_in(id, "the target of a reward cannot have a bound");
            return Err(error.with_help("`C<=time` is the reward earned up to a time"));
        }
        if !is_co_safe(&path.formula, true) {
            let error = self.tree.error_in(id, "the target of a reward must be co-safe");
            return Err(error.with_help("build it from X, F, U, `&` and `|`"));
        }
        Ok(path)
    }

    pub fn quantified(&mut self, quantifier: Span, id: NodeId) -> Result<Query> {
        let path = self.path_formula(id)?;
        Ok(match self.tree.text(quantifier) {
            "E" => Query::Exists(Arc::new(path)),
            _ => Query::unary(UnaryOp::Not, Query::Exists(Arc::new(path.negated()))),
        })
    }

    pub fn filter(&mut self, word: Span, arguments: &[NodeId]) -> Result<Query> {
        let tree = self.tree;
        let (&[op, property] | &[op, property, _]) = arguments else {
            return Err(tree.error(word, "a filter is written `filter(operator, property, states)`"));
        };
        let name = tree.text_of(op);
        let Some(&(_, op, ty)) = FILTERS.iter().find(|(known, ..)| *known == name) else {
            return Err(tree
                .error_in(op, format!("unknown filter `{name}`"))
                .suggesting(name, FILTERS.map(|(known, ..)| known)));
        };
        let query = match ty {
            Some(ty) => self.lower_as(property, ty, format_args!("the property of a `{name}` filter"))?,
            None => self.lower(property)?,
        };
        self.filtered(op, query, arguments.get(2).copied())
    }

    /// `{states}`, and then perhaps `{min}`, `{max}` or both.
    fn old_filter(&mut self, query: Query, parts: &[NodeId]) -> Result<Query> {
        let Some((&states, options)) = parts.split_first() else { return Ok(query) };
        let options: Vec<_> = options.iter().map(|id| self.tree.text_of(*id)).collect();
        let op = match (&options[..], query.ty()) {
            ([], Type::Bool) => FilterOp::ForAll,
            ([], _) => FilterOp::State,
            (_, Type::Bool) => return Err(self.tree.error_in(parts[1], "`{min}` and `{max}` need a query with `=?`")),
            (["min"], _) => FilterOp::Min,
            (["max"], _) => FilterOp::Max,
            (["min", "max"] | ["max", "min"], _) => FilterOp::Range,
            _ => return Err(self.tree.error_in(parts[1], "expected `{min}`, `{max}` or both")),
        };
        self.filtered(op, query, Some(states))
    }

    fn filtered(&mut self, op: FilterOp, query: Query, states: Option<NodeId>) -> Result<Query> {
        let over_initial = states.is_some_and(|id| self.tree.text_of(id) == "\"init\"");
        let states = match states {
            Some(id) => self.lower_as(id, Type::Bool, "the states of a filter")?,
            None => Query::State(Expr::bool(true)),
        };
        Ok(Query::Filter(Arc::new(Filter { op, query, states, over_initial })))
    }
}

/// The ordering that holds exactly when this one does not.
fn opposite(comparison: BinaryOp) -> BinaryOp {
    match comparison {
        BinaryOp::Lt => BinaryOp::Ge,
        BinaryOp::Le => BinaryOp::Gt,
        BinaryOp::Gt => BinaryOp::Le,
        _ => BinaryOp::Lt,
    }
}

fn has_bounds(formula: &Formula) -> bool {
    match formula {
        Formula::Atom(_) => false,
        Formula::Not(inner) | Formula::Next(inner) => has_bounds(inner),
        Formula::And(a, b) | Formula::Or(a, b) => has_bounds(a) || has_bounds(b),
        Formula::Until { hold, goal, window, reward_bounds } => {
            *window != Window::ALWAYS || !reward_bounds.is_empty() || has_bounds(hold) || has_bounds(goal)
        }
    }
}

/// Whether no until is under an odd number of negations.
fn is_co_safe(formula: &Formula, is_positive: bool) -> bool {
    match formula {
        Formula::Atom(_) => true,
        Formula::Not(inner) => is_co_safe(inner, !is_positive),
        Formula::Next(inner) => is_co_safe(inner, is_positive),
        Formula::And(a, b) | Formula::Or(a, b) => is_co_safe(a, is_positive) && is_co_safe(b, is_positive),
        Formula::Until { hold, goal, .. } => is_positive && is_co_safe(hold, true) && is_co_safe(goal, true),
    }
}
