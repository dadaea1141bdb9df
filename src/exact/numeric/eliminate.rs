//! State elimination without subtraction (Grassmann, Taksar and Heyman), which stays accurate however slowly a chain
//! mixes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::component::Component;
use super::{NEGLIGIBLE, UNDERFLOW, flush};
use crate::error::{Error, Result};
use crate::exact::matrix::Index;
use crate::exact::memory::available_memory;
use crate::exact::meter::{Cost, Meter, VISITED_ENTRY};

/// How much a direct solution may still do before it gives up.
pub struct Allowance<'a> {
    work: u64,
    meter: &'a Meter<'a>,
    stopped: Option<Error>,
}

impl<'a> Allowance<'a> {
    pub fn new(work: u64, meter: &'a Meter<'a>) -> Self {
        Self { work, meter, stopped: None }
    }

    fn spend(&mut self, work: usize, done: usize, total: usize) -> Option<()> {
        self.work = self.work.checked_sub(work as u64)?;
        let solved =
            self.meter.spend_solving(2 * work as Cost * VISITED_ENTRY, done as u64, Some(total as u64), "states");
        self.stopped = solved.err();
        self.stopped.is_none().then_some(())
    }

    /// An error if it was the meter that ended the work.
    pub fn finish(self) -> Result<()> {
        self.stopped.map_or(Ok(()), Err)
    }
}

/// `value = (constant + Σ weight · value) / (exit + Σ weight)`.
#[derive(Default)]
struct Equation {
    /// Sorted, and without a self-loop.
    entries: Vec<(Index, f64)>,
    exit: f64,
    constant: f64,
}

struct Elimination {
    equations: Vec<Equation>,
    /// The states whose equations use each state; some may be eliminated.
    users: Vec<Vec<Index>>,
    live_users: Vec<u32>,
    eliminated: Vec<bool>,
    merged: Vec<(Index, f64)>,
    entries: usize,
    /// How many times an equation was rewritten.
    rewrites: usize,
    least_total: f64,
    underflowed: bool,
}

/// Entries that may be held without a look at the free memory, and the bytes that each takes.
const FEW_ENTRIES: usize = 1 << 20;
const ENTRY_BYTES: usize = 64;
const MOST_ENTRIES: usize = 40_000_000;

impl Component {
    /// The values, and their relative error, when each state takes the row and the constant that `choice` gives it.
    /// `None` if that takes too much, or if some states never leave.
    pub fn eliminate(
        &self,
        choice: impl Fn(usize) -> (usize, f64),
        allowance: &mut Allowance,
    ) -> Option<(Vec<f64>, f64)> {
        let size = self.size();
        allowance.spend(self.matrix.entry_count() + 8 * size, 0, size)?;
        let mut most_entries = None;
        let mut fits = |entries: usize| {
            let room =
                || available_memory().map_or(MOST_ENTRIES, |bytes| MOST_ENTRIES.min(bytes as usize / ENTRY_BYTES));
            (entries + 4 * size <= FEW_ENTRIES || entries + 4 * size <= *most_entries.get_or_insert_with(room))
                .then_some(())
        };
        fits(self.matrix.entry_count())?;
        let mut work = Elimination::new((0..size).map(|state| {
            let (row, constant) = choice(state);
            let mut entries: Vec<_> = self.matrix.entries(row).map(|(to, weight)| (to as Index, weight)).collect();
            entries.sort_unstable_by_key(|entry| entry.0);
            Equation { entries, exit: self.exits[row], constant }
        }));

        // Markowitz's rule: next is the state whose removal makes the fewest entries.
        let mut queue: BinaryHeap<_> = (0..size).map(|state| Reverse((work.cost(state), state))).collect();
        let mut order = Vec::with_capacity(size);
        while let Some(Reverse((listed, state))) = queue.pop() {
            if work.cost(state) > listed {
                queue.push(Reverse((work.cost(state), state)));
                continue;
            }
            order.push(state);
            allowance.spend(0, order.len(), size)?;
            let equation = work.take_normalised(state)?;
            for user in std::mem::take(&mut work.users[state]) {
                if !work.eliminated[user as usize] {
                    let steps = work.substitute(state as Index, &equation, user);
                    allowance.spend(steps, order.len(), size)?;
                    fits(work.entries)?;
                }
            }
            work.equations[state] = equation;
        }

        let mut values = vec![0.0; size];
        for &state in order.iter().rev() {
            let Equation { entries, constant, .. } = &work.equations[state];
            values[state] =
                flush(constant + entries.iter().map(|&(to, weight)| weight * values[to as usize]).sum::<f64>());
        }
        // By the matrix-tree theorem, a value is a ratio of sums of products with one factor from each equation. So
        // changing one equation by a relative error changes it by at most twice that.
        let roundings = (4 + size.ilog2() as usize) * (work.rewrites + size) + work.entries;
        let error = 2.0 * size as f64 * self.rounding + roundings as f64 * f64::EPSILON;
        work.is_trustworthy(&values).then_some((values, error * (1.0 + error)))
    }
}

impl Elimination {
    fn new(equations: impl Iterator<Item = Equation>) -> Self {
        let equations: Vec<_> = equations.collect();
        let mut users = vec![Vec::new(); equations.len()];
        for (equation, state) in equations.iter().zip(0..) {
            equation.entries.iter().for_each(|&(target, _)| users[target as usize].push(state));
        }
        Self {
            live_users: users.iter().map(|users| users.len() as u32).collect(),
            eliminated: vec![false; equations.len()],
            merged: Vec::new(),
            entries: users.iter().map(Vec::len).sum(),
            rewrites: 0,
            least_total: 1.0,
            underflowed: false,
            equations,
            users,
        }
    }

    fn cost(&self, state: usize) -> u64 {
        u64::from(self.live_users[state]) * self.equations[state].entries.len() as u64
    }

    fn take_normalised(&mut self, state: usize) -> Option<Equation> {
        let mut equation = std::mem::take(&mut self.equations[state]);
        let total = equation.exit + pairwise_sum(&equation.entries);
        if total < NEGLIGIBLE {
            return None;
        }
        self.least_total = self.least_total.min(total);
        self.eliminated[state] = true;
        equation.exit /= total;
        equation.constant /= total;
        for (target, weight) in &mut equation.entries {
            *weight /= total;
            self.live_users[*target as usize] -= 1;
        }
        Some(equation)
    }

    /// Replaces a state by its equation in that of `user`. Returns the work done.
    fn substitute(&mut self, state: Index, equation: &Equation, user: Index) -> usize {
        let own = &mut self.equations[user as usize];
        let factor = own.entries.remove(own.entries.partition_point(|entry| entry.0 < state)).1;
        let mut scale = |weight: f64| {
            self.underflowed |= weight != 0.0 && (factor * weight).abs() < f64::MIN_POSITIVE;
            factor * weight
        };
        own.exit += scale(equation.exit);
        own.constant += scale(equation.constant);
        self.merged.clear();
        let mut old = own.entries.iter().copied().peekable();
        for &(target, weight) in equation.entries.iter().filter(|entry| entry.0 != user) {
            self.merged.extend(std::iter::from_fn(|| old.next_if(|entry| entry.0 < target)));
            let present = old.next_if(|entry| entry.0 == target);
            if present.is_none() {
                self.users[target as usize].push(user);
                self.live_users[target as usize] += 1;
                self.entries += 1;
            }
            self.merged.push((target, scale(weight) + present.map_or(0.0, |entry| entry.1)));
        }
        self.merged.extend(old);
        own.entries.clone_from(&self.merged);
        self.entries -= 1;
        self.rewrites += 1;
        self.merged.len() + 4
    }

    /// Whether nothing overflowed, and what underflowed cannot matter.
    fn is_trustworthy(&self, values: &[f64]) -> bool {
        let (least, greatest) = values.iter().fold((f64::INFINITY, 1.0f64), |(a, b), &x| (a.min(x), b.max(x)));
        let lost = f64::MIN_POSITIVE / self.least_total * greatest * self.rewrites as f64;
        greatest.is_finite() && (!self.underflowed || lost <= UNDERFLOW.max(least * f64::EPSILON))
    }
}

/// Its rounding error grows with the logarithm of the length only.
fn pairwise_sum(entries: &[(Index, f64)]) -> f64 {
    match entries {
        [] => 0.0,
        [only] => only.1,
        _ => {
            let (left, right) = entries.split_at(entries.len() / 2);
            pairwise_sum(left) + pairwise_sum(right)
        }
    }
}
