//! Terms that many commands share, such as a count of the parts that are down.
//!
//! The successor function would evaluate such a term once for each use. A path of an ensemble keeps it beside its state
//! instead, and the commands are rewritten to read it there, as if it were one more variable.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, Expr, ExprKind, Model, RewardItem, Rewards, Type, Variable, VariableId};

/// A term is kept if it has at least this many uses and nodes.
const FEWEST_USES: u32 = 4;
const FEWEST_NODES: u32 = 7;
/// A sum of integers with this many nodes is kept even for one use, since a step can update it in part.
const LONG_SUM: u32 = 31;

/// Equal for expressions that differ at most in the order of a sum of integers, as renamed copies of a formula do.
type Digest = u64;

pub struct Terms<'m> {
    model: &'m Model,
    /// By address. Only parts of the model and the query are looked up, and those outlive this.
    digests: FxHashMap<usize, Digest>,
    uses: FxHashMap<Digest, u32>,
    rewritten: FxHashMap<Digest, Expr>,
    /// Once the model is rewritten, no more terms are kept.
    is_complete: bool,
    /// Each term as it was written, and in terms of the variables and the terms before it.
    pub kept: Vec<(Expr, Expr)>,
}

fn digest_of(parts: impl Hash) -> Digest {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(parts)
}

/// The operands of a sum of integers; of anything else, itself.
pub fn addends(expr: &Expr) -> Vec<&Expr> {
    let (mut addends, mut pending) = (Vec::new(), vec![expr]);
    while let Some(next) = pending.pop() {
        match next.kind() {
            ExprKind::Binary(BinaryOp::Add, left, right) if next.ty() == Type::Int => pending.extend([right, left]),
            _ => addends.push(next),
        }
    }
    addends
}

fn items(rewards: &mut Rewards) -> impl Iterator<Item = &mut RewardItem> {
    rewards.state.iter_mut().chain(rewards.transition.iter_mut().map(|(_, item)| item))
}

impl<'m> Terms<'m> {
    /// The terms, and the model and the rewards that read them.
    pub fn extract(model: &'m Model, rewards: &Rewards, target: Option<&Expr>) -> (Self, Model, Rewards) {
        let (digests, uses, rewritten) = Default::default();
        let mut terms = Self { model, digests, uses, rewritten, is_complete: false, kept: Vec::new() };
        let (mut commands, mut rewards) = (model.commands.clone(), rewards.clone());
        let mut exprs: Vec<_> = items(&mut rewards).flat_map(|item| [&mut item.guard, &mut item.value]).collect();
        for command in &mut commands {
            exprs.push(&mut command.guard);
            for branch in &mut command.branches {
                exprs.push(&mut branch.weight);
                exprs.extend(branch.assignments.iter_mut().map(|(_, value)| value));
            }
        }
        exprs.iter().for_each(|expr| terms.count(expr));
        exprs.into_iter().for_each(|expr| *expr = terms.rewrite(expr));
        target.into_iter().for_each(|target| drop(terms.rewrite(target)));
        terms.is_complete = true;
        let variable = |(term, _): &(Expr, Expr)| Variable {
            name: "term".to_owned(),
            ty: term.ty(),
            low: i32::MIN,
            high: i32::MAX,
            is_truncated: false,
            module: None,
        };
        let reading = model.with_commands(commands, terms.kept.iter().map(variable));
        (terms, reading, rewards)
    }

    fn digest(&mut self, expr: &Expr) -> Digest {
        if let Some(&known) = self.digests.get(&expr.address()) {
            return known;
        }
        let digest = match expr.kind() {
            ExprKind::Literal(value) => digest_of((0, value.ty(), value.to_string())),
            ExprKind::Variable(id) => digest_of((1, id)),
            ExprKind::Unary(op, a) => digest_of((2, op, self.digest(a))),
            ExprKind::Binary(BinaryOp::Add, a, b) if expr.ty() == Type::Int => {
                self.digest(a).wrapping_add(self.digest(b))
            }
            ExprKind::Binary(op, a, b) => digest_of((3, op, self.digest(a), self.digest(b))),
            ExprKind::Conditional(a, b, c) => digest_of((4, [a, b, c].map(|part| self.digest(part)))),
        };
        self.digests.insert(expr.address(), digest);
        digest
    }

    fn count(&mut self, expr: &Expr) {
        if expr.size() < FEWEST_NODES {
            return;
        }
        let digest = self.digest(expr);
        let uses = self.uses.entry(digest).or_default();
        *uses += 1;
        // A real number cannot be kept, so its uses are uses of its parts.
        if *uses == 1 || (expr.ty() == Type::Real && *uses <= FEWEST_USES) {
            expr.kind().operands().for_each(|operand| self.count(operand));
        }
    }

    /// The same expression, reading the terms that are kept.
    pub fn rewrite(&mut self, expr: &Expr) -> Expr {
        if expr.size() < FEWEST_NODES {
            return expr.clone();
        }
        let digest = self.digest(expr);
        if let Some(known) = self.rewritten.get(&digest) {
            return known.clone();
        }
        let mut new = match expr.kind() {
            ExprKind::Literal(_) | ExprKind::Variable(_) => expr.clone(),
            ExprKind::Unary(op, a) => Expr::unary(*op, self.rewrite(a)),
            ExprKind::Binary(BinaryOp::Add, ..) if expr.ty() == Type::Int => {
                let addends: Vec<_> = addends(expr).into_iter().map(|addend| self.rewrite(addend)).collect();
                Expr::balanced(BinaryOp::Add, &addends, expr)
            }
            ExprKind::Binary(op, a, b) => Expr::binary(*op, self.rewrite(a), self.rewrite(b)),
            ExprKind::Conditional(a, b, c) => Expr::conditional(self.rewrite(a), self.rewrite(b), self.rewrite(c)),
        };
        // A term is evaluated in every state, whether or not a guard protects it, so it must never fail.
        let fits = || self.model.bounds(expr, &[]).is_some_and(|bounds| bounds.reach_from(0.0) < i32::MAX.into());
        let is_long_sum = expr.size() >= LONG_SUM && matches!(expr.kind(), ExprKind::Binary(BinaryOp::Add, ..));
        let is_common = self.uses.get(&digest).is_some_and(|&uses| uses >= FEWEST_USES);
        if !self.is_complete && expr.ty() != Type::Real && (is_long_sum || is_common) && fits() {
            let id = VariableId::from(self.model.variables.len() + self.kept.len());
            self.kept.push((expr.clone(), std::mem::replace(&mut new, Expr::variable(id, expr.ty()))));
        }
        self.rewritten.insert(digest, new.clone());
        new
    }
}
