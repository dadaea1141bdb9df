//! What a path still owes a formula, kept small and in a fixed order so that equal debts compare equal.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::normal::NodeId;
use crate::model::scheduler::mix;
use crate::property::Window;

/// A time that is not negative, so that its bits order as it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Hash for Moment {
    /// Whole numbers differ only in their high bits, which a multiplicative hash would lose.
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(mix((self.0 >> 32) as u32 ^ self.0 as u32));
    }
}

impl Moment {
    pub(super) const ZERO: Self = Self(0);

    pub(super) fn new(time: f64) -> Self {
        if time > 0.0 { Self(time.to_bits()) } else { Self::ZERO }
    }

    pub(super) fn time(self) -> f64 {
        f64::from_bits(self.0)
    }
}

/// One subformula that must hold from the next state on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Debt {
    pub(super) node: NodeId,
    /// Whether a wider window asks for more, as that of a release does.
    pub(super) universal: bool,
    /// Zero once the window is open.
    pub(super) opens: Moment,
    pub(super) closes: Moment,
}

impl Debt {
    fn implies(&self, other: &Self) -> bool {
        let (narrow, wide) = if self.universal { (other, self) } else { (self, other) };
        self.node == other.node && wide.opens <= narrow.opens && narrow.closes <= wide.closes
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Junction {
    All,
    Any,
}

impl Junction {
    pub(super) fn dual(self) -> Self {
        if self == Self::All { Self::Any } else { Self::All }
    }

    /// The value of no operands.
    pub(super) fn neutral(self) -> bool {
        self == Self::All
    }
}

/// An automaton state in a form that any automaton for the same formula takes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Obligation {
    Settled(bool),
    Owed(Debt),
    /// Two or more, sorted; none is settled, has the same junction, or is made redundant by another.
    Joined(Junction, Arc<[Obligation]>),
}

impl Obligation {
    pub(super) fn verdict(&self) -> Option<bool> {
        match self {
            Self::Settled(verdict) => Some(*verdict),
            _ => None,
        }
    }

    /// Calls `visit` with a number for each subformula that is owed, and its window.
    pub fn visit_windows(&self, visit: &mut impl FnMut(usize, Window)) {
        match self {
            Self::Owed(debt) => visit(debt.node.index(), Window { low: debt.opens.time(), high: debt.closes.time() }),
            _ => self.parts().iter().for_each(|part| part.visit_windows(visit)),
        }
    }

    /// Joins two, and skips the second if the first settles the whole.
    #[inline]
    pub(super) fn join_with(self, junction: Junction, other: impl FnOnce() -> Self) -> Self {
        match self.verdict() {
            Some(verdict) if verdict == junction.neutral() => other(),
            Some(_) => self,
            None => match other() {
                Self::Settled(verdict) if verdict == junction.neutral() => self,
                other => Self::join(junction, [self, other]),
            },
        }
    }

    pub(super) fn join(junction: Junction, operands: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for operand in operands {
            match operand {
                Self::Settled(verdict) if verdict == junction.neutral() => {}
                Self::Settled(_) => return operand,
                Self::Joined(inner, more) if inner == junction => parts.extend_from_slice(&more),
                _ => parts.push(operand),
            }
        }
        parts.sort_unstable();
        let covers = |a: &Self, b: &Self| if junction == Junction::All { a.implies(b) } else { b.implies(a) };
        let mut index = 0;
        while index < parts.len() {
            if parts.iter().enumerate().any(|(at, other)| at != index && covers(other, &parts[index])) {
                parts.remove(index);
            } else {
                index += 1;
            }
        }
        match parts.len() {
            0 => Self::Settled(junction.neutral()),
            1 => parts.remove(0),
            _ => Self::Joined(junction, parts.into()),
        }
    }

    /// A sufficient test, by shape alone.
    #[inline]
    fn implies(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Owed(a), Self::Owed(b)) => a.implies(b),
            _ => self.compound_implies(other),
        }
    }

    fn compound_implies(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Joined(Junction::Any, parts), _) => parts.iter().all(|part| part.implies(other)),
            (_, Self::Joined(Junction::All, parts)) => parts.iter().all(|part| self.implies(part)),
            (_, Self::Joined(Junction::Any, parts)) => parts.iter().any(|part| self.implies(part)),
            (Self::Joined(Junction::All, parts), _) => parts.iter().any(|part| part.implies(other)),
            _ => false,
        }
    }

    /// The operands, if this is seen as a junction of that kind.
    fn operands(&self, junction: Junction) -> &[Self] {
        match self {
            Self::Joined(own, parts) if *own == junction => parts,
            _ => std::slice::from_ref(self),
        }
    }

    fn parts(&self) -> &[Self] {
        if let Self::Joined(_, parts) = self { parts } else { &[] }
    }

    fn size(&self) -> usize {
        self.parts().iter().map(Self::size).sum::<usize>().max(1)
    }

    fn is_deep(&self) -> bool {
        self.parts().iter().flat_map(Self::parts).any(|part| !part.parts().is_empty())
    }

    /// Multiplies a deep obligation out to two levels, if that makes it no larger. An until between temporal formulas
    /// would otherwise nest deeper with every state, while always multiplying out could take exponential space.
    pub(super) fn flattened(self) -> Self {
        if !self.is_deep() {
            return self;
        }
        let size = self.size();
        let forms = [Junction::Any, Junction::All].into_iter().filter_map(|outer| self.two_level(outer, 4 * size));
        forms.filter(|form| form.size() <= size).min_by_key(Self::size).unwrap_or(self)
    }

    /// `None` if that takes more than `most` clauses on the way.
    fn two_level(&self, outer: Junction, most: usize) -> Option<Self> {
        let Self::Joined(junction, parts) = self else { return Some(self.clone()) };
        let parts = parts.iter().map(|part| part.two_level(outer, most)).collect::<Option<Vec<_>>>()?;
        if *junction == outer {
            return Some(Self::join(outer, parts));
        }
        parts[1..].iter().try_fold(parts[0].clone(), |product, part| {
            let (left, right) = (product.operands(outer), part.operands(outer));
            let pairs = left.iter().flat_map(|a| right.iter().map(|b| Self::join(*junction, [a.clone(), b.clone()])));
            (left.len() * right.len() <= most).then(|| Self::join(outer, pairs))
        })
    }

    /// Kept schedulers depend on this, so it must never change.
    pub(super) fn fingerprint(&self) -> u32 {
        let absorb = |hash: u32, word: u32| mix(hash.wrapping_add(0x9e37_79b9) ^ word);
        match self {
            Self::Settled(verdict) => u32::from(*verdict),
            Self::Owed(Debt { node, opens: Moment(opens), closes: Moment(closes), .. }) => {
                [opens >> 32, *opens, closes >> 32, *closes]
                    .into_iter()
                    .fold(absorb(2, node.0), |hash, word| absorb(hash, word as u32))
            }
            Self::Joined(junction, parts) => parts.iter().map(Self::fingerprint).fold(3 + *junction as u32, absorb),
        }
    }
}
