//! What is left of a predicate as its variables are narrowed one by one. Equal remainders get equal numbers.

use rustc_hash::FxHashMap;

use crate::interval::Interval;
use crate::model::{BinaryOp, Expr, ExprKind, Type, UnaryOp, Value, conditional_image, id};

id!(TermId);

/// The level of a term that has no variable left.
const NO_LEVEL: u32 = u32::MAX;

/// Finite, inclusive bounds of a term that cannot fail.
type Bounds = Option<Interval>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Term {
    /// The bits of an `f64`.
    Constant(u64),
    /// An expression with no value, such as `mod(1, 0)`.
    Failed,
    /// A variable within a range. At `NO_LEVEL` it is one that will not be narrowed further.
    Variable {
        level: u32,
        low: i32,
        high: i32,
    },
    Unary(UnaryOp, TermId),
    Binary(BinaryOp, TermId, TermId),
    Conditional(TermId, TermId, TermId),
}

#[derive(Clone, Copy)]
struct Entry {
    term: Term,
    ty: Type,
    /// The lowest level of a variable in the term.
    level: u32,
    bounds: Bounds,
}

/// A new range for the variable at the lowest level.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Narrowing {
    pub level: u32,
    pub low: i32,
    pub high: i32,
    /// Whether the variable is left at this range for good.
    pub last: bool,
}

#[derive(Default)]
pub struct Terms {
    entries: Vec<Entry>,
    ids: FxHashMap<(Term, Type), TermId>,
    narrowed: FxHashMap<TermId, TermId>,
    /// Terms visited so far.
    pub work: u64,
}

impl Terms {
    /// `ranges` holds each variable's level and range, by `VariableId`.
    pub fn import(&mut self, expr: &Expr, ranges: &[Narrowing], seen: &mut FxHashMap<usize, TermId>) -> TermId {
        if let Some(&known) = seen.get(&expr.address()) {
            return known;
        }
        let term = match expr.kind() {
            ExprKind::Literal(value) => Term::Constant(value.as_real().to_bits()),
            ExprKind::Variable(id) => ranges[id.index()].term(),
            ExprKind::Unary(op, a) => Term::Unary(*op, self.import(a, ranges, seen)),
            ExprKind::Binary(op, a, b) => Term::Binary(*op, self.import(a, ranges, seen), self.import(b, ranges, seen)),
            ExprKind::Conditional(test, a, b) => {
                let [test, a, b] = [test, a, b].map(|operand| self.import(operand, ranges, seen));
                Term::Conditional(test, a, b)
            }
        };
        let id = self.simplify(term, expr.ty());
        seen.insert(expr.address(), id);
        id
    }

    pub fn narrow(&mut self, id: TermId, to: Narrowing) -> TermId {
        self.narrowed.clear();
        self.narrow_shared(id, to)
    }

    fn narrow_shared(&mut self, id: TermId, to: Narrowing) -> TermId {
        let Entry { term, ty, level, .. } = self.entries[id.index()];
        if level != to.level {
            return id;
        }
        if let Some(&known) = self.narrowed.get(&id) {
            return known;
        }
        self.work += 1;
        let term = match term {
            Term::Unary(op, a) => Term::Unary(op, self.narrow_shared(a, to)),
            Term::Binary(op, a, b) => Term::Binary(op, self.narrow_shared(a, to), self.narrow_shared(b, to)),
            Term::Conditional(test, a, b) => {
                let [test, a, b] = [test, a, b].map(|operand| self.narrow_shared(operand, to));
                Term::Conditional(test, a, b)
            }
            _ => to.term(),
        };
        let result = self.simplify(term, ty);
        self.narrowed.insert(id, result);
        result
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn depends_on(&self, id: TermId, level: u32) -> bool {
        self.entries[id.index()].level == level
    }

    pub fn has_failed(&self, id: TermId) -> bool {
        self.entries[id.index()].term == Term::Failed
    }

    pub fn truth(&self, id: TermId) -> Option<bool> {
        self.value(id).map(|value| value != 0.0)
    }

    fn value(&self, id: TermId) -> Option<f64> {
        match self.entries[id.index()].term {
            Term::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    fn ty(&self, id: TermId) -> Type {
        self.entries[id.index()].ty
    }

    fn typed_value(&self, id: TermId) -> Option<Value> {
        self.value(id).map(|value| match self.ty(id) {
            Type::Bool => Value::Bool(value != 0.0),
            Type::Int if value as i64 as f64 == value => Value::Int(value as i64),
            _ => Value::Real(value),
        })
    }

    fn constant(&mut self, value: f64, ty: Type) -> TermId {
        // Integers have no negative zero.
        let value = if ty == Type::Real { value } else { value + 0.0 };
        self.intern(Term::Constant(value.to_bits()), ty, value.is_finite().then_some(Interval::point(value)))
    }

    fn intern(&mut self, term: Term, ty: Type, bounds: Bounds) -> TermId {
        let level_of = |id: TermId| self.entries[id.index()].level;
        let level = match term {
            Term::Constant(_) | Term::Failed => NO_LEVEL,
            Term::Variable { level, .. } => level,
            Term::Unary(_, a) => level_of(a),
            Term::Binary(_, a, b) => level_of(a).min(level_of(b)),
            Term::Conditional(test, a, b) => level_of(test).min(level_of(a)).min(level_of(b)),
        };
        *self.ids.entry((term, ty)).or_insert_with(|| {
            self.entries.push(Entry { term, ty, level, bounds });
            TermId::from(self.entries.len() - 1)
        })
    }

    /// Interns a term, or the one value that its bounds leave it.
    fn bounded(&mut self, term: Term, ty: Type) -> TermId {
        match self.bounds(term, ty).filter(|bounds| bounds.is_bounded()) {
            Some(Interval { low, high }) if low == high && (ty != Type::Real || low != 0.0) => self.constant(low, ty),
            bounds => self.intern(term, ty, bounds),
        }
    }

    fn simplify(&mut self, term: Term, ty: Type) -> TermId {
        let folded = match term {
            Term::Constant(bits) => return self.constant(f64::from_bits(bits), ty),
            Term::Conditional(test, a, b) if let Some(holds) = self.truth(test) => return if holds { a } else { b },
            // A side that settles `&` or `|` does so even where the other side has no value.
            Term::Binary(op @ (BinaryOp::And | BinaryOp::Or), a, b) => {
                return match (self.truth(a), self.truth(b)) {
                    (Some(known), _) => {
                        if known == (op == BinaryOp::Or) {
                            a
                        } else {
                            b
                        }
                    }
                    (_, Some(known)) => {
                        if known == (op == BinaryOp::Or) {
                            b
                        } else {
                            a
                        }
                    }
                    _ if a == b => a,
                    _ => self.bounded(term, ty),
                };
            }
            Term::Unary(_, a) | Term::Conditional(a, ..) if self.has_failed(a) => None,
            Term::Binary(_, a, b) if self.has_failed(a) || self.has_failed(b) => None,
            Term::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), a, b) if ty == Type::Int => return self.sum(op, a, b),
            Term::Unary(op, a) if let Some(a) = self.typed_value(a) => op.apply(a).ok(),
            Term::Binary(op, a, b) if let (Some(a), Some(b)) = (self.typed_value(a), self.typed_value(b)) => {
                op.apply(a, b).ok()
            }
            Term::Binary(op, a, b) if op.is_comparison() && (self.ty(a), self.ty(b)) == (Type::Int, Type::Int) => {
                let ((a, a_offset), (b, b_offset)) = (self.split_offset(a), self.split_offset(b));
                let (a, b) = (self.with_offset(a, 0.0), self.with_offset(b, b_offset - a_offset));
                return self.bounded(Term::Binary(op, a, b), ty);
            }
            _ => return self.bounded(term, ty),
        };
        match folded {
            Some(value) => self.constant(value.as_real(), ty),
            None => self.intern(Term::Failed, ty, None),
        }
    }

    /// Keeps the constant of an integer sum outermost, so that `1+0+x` and `0+1+x` are one term however they are bracketed.
    fn sum(&mut self, op: BinaryOp, a: TermId, b: TermId) -> TermId {
        let ((a, a_offset), (b, b_offset)) = (self.split_offset(a), self.split_offset(b));
        let rest = match (a, b) {
            (Some(a), Some(b)) => Some(self.bounded(Term::Binary(op, a, b), Type::Int)),
            (None, Some(b)) if op == BinaryOp::Sub => Some(self.bounded(Term::Unary(UnaryOp::Neg, b), Type::Int)),
            _ => a.or(b),
        };
        self.with_offset(rest, op.on_reals(a_offset, b_offset))
    }

    fn split_offset(&self, id: TermId) -> (Option<TermId>, f64) {
        match self.entries[id.index()].term {
            Term::Constant(bits) => (None, f64::from_bits(bits)),
            Term::Binary(BinaryOp::Add, rest, offset) if let Some(offset) = self.value(offset) => (Some(rest), offset),
            _ => (Some(id), 0.0),
        }
    }

    fn with_offset(&mut self, rest: Option<TermId>, offset: f64) -> TermId {
        let constant = self.constant(offset, Type::Int);
        match rest {
            None => constant,
            Some(rest) if offset == 0.0 => rest,
            Some(rest) => self.bounded(Term::Binary(BinaryOp::Add, rest, constant), Type::Int),
        }
    }

    fn bounds(&self, term: Term, ty: Type) -> Bounds {
        let of = |id: TermId| self.entries[id.index()].bounds;
        match term {
            Term::Constant(_) | Term::Failed => None,
            Term::Variable { low, high, .. } => Some(Interval::new(low.into(), high.into())),
            Term::Unary(op, a) => of(a).map(|a| op.image(a)),
            Term::Binary(op, a, b) => {
                let (a, b) = (of(a)?, of(b)?);
                op.is_defined_on(ty, a, b).then(|| op.image(a, b))
            }
            Term::Conditional(test, a, b) => Some(conditional_image(of(test)?, of(a)?, of(b)?)),
        }
    }
}

impl Narrowing {
    fn term(self) -> Term {
        Term::Variable { level: if self.last { NO_LEVEL } else { self.level }, low: self.low, high: self.high }
    }
}
