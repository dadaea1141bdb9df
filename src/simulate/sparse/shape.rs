//! Lookup tables for units that read few bits of state, filled by the plain successor function.

use rustc_hash::FxHashMap;

use crate::model::{EventId, Expr, ExprKind, Model, Successors, VariableId};

const MOST_ENTRIES: u64 = 1 << 14;
const MOST_OUTCOMES: f64 = 32.0;

/// A unit's structure with its variables numbered by first mention, so that units which differ by a renaming have the same.
#[derive(Default, PartialEq, Eq, Hash)]
pub(super) struct Signature(Vec<u64>);

struct Signer<'m> {
    model: &'m Model,
    words: Vec<u64>,
    variables: Vec<VariableId>,
    positions: FxHashMap<VariableId, u64>,
}

impl Signer<'_> {
    fn variable(&mut self, id: VariableId) {
        let position = *self.positions.entry(id).or_insert_with(|| {
            self.variables.push(id);
            self.variables.len() as u64 - 1
        });
        let variable = self.model.variable(id);
        self.words.extend([position, u64::from(variable.low as u32) << 32 | u64::from(variable.high as u32)]);
    }

    fn expr(&mut self, expr: &Expr) {
        let tag = |kind: u64, op: u64| kind | op << 8 | (expr.ty() as u64) << 16;
        match expr.kind() {
            ExprKind::Literal(value) => self.words.extend([tag(0, 0), value.as_real().to_bits()]),
            ExprKind::Variable(id) => {
                self.words.push(tag(1, 0));
                self.variable(*id);
            }
            ExprKind::Unary(op, _) => self.words.push(tag(2, *op as u64)),
            ExprKind::Binary(op, ..) => self.words.push(tag(3, *op as u64)),
            ExprKind::Conditional(..) => self.words.push(tag(4, 0)),
        }
        expr.kind().operands().for_each(|operand| self.expr(operand));
    }
}

impl Signature {
    /// Also returns the variables in that order.
    pub fn of(model: &Model, events: &[EventId]) -> (Self, Vec<VariableId>) {
        let mut signer = Signer { model, words: Vec::new(), variables: Vec::new(), positions: FxHashMap::default() };
        for event in events.iter().map(|&id| model.event(id)) {
            signer.words.push(event.parties.len() as u64);
            for party in &event.parties {
                signer.words.push(party.len() as u64);
                for command in party.iter().map(|&id| model.command(id)) {
                    signer.expr(&command.guard);
                    signer.words.push(command.branches.len() as u64);
                    for branch in &command.branches {
                        signer.expr(&branch.weight);
                        signer.words.push(branch.assignments.len() as u64);
                        for (target, value) in &branch.assignments {
                            signer.variable(*target);
                            signer.expr(value);
                        }
                    }
                }
            }
        }
        (Self(signer.words), signer.variables)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// NaN if the unit is at fault here.
    pub weight: f64,
    /// The first of `Shape::outcomes_each`.
    pub outcomes: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Outcome {
    /// The share of the entry's weight up to and including this outcome; infinite for the last.
    pub share_so_far: f64,
    /// A position among the unit's events.
    pub event: u32,
    /// The range of `Shape::writes` that changes the state.
    pub writes: (u32, u32),
}

pub(super) struct Shape {
    /// For each of the unit's variables, its least value and its step in the table.
    pub axes: Vec<(i32, i32)>,
    pub entries: Vec<Entry>,
    /// Ends with padding, so that `outcomes_each` can be read from any entry's first.
    pub outcomes: Vec<Outcome>,
    /// The most that an entry has.
    pub outcomes_each: usize,
    /// A position among the unit's variables, and the new value.
    pub writes: Vec<(u32, i32)>,
    /// The weight of every entry, if they all have the same positive one.
    pub steady_weight: Option<f64>,
}

impl Shape {
    pub fn tabulate(model: &Model, events: &[EventId], variables: &[VariableId], budget: &mut u64) -> Option<Self> {
        let (mut axes, mut sizes, mut count) = (Vec::new(), Vec::new(), 1);
        for variable in variables.iter().map(|&id| model.variable(id)) {
            let size = u64::from(variable.high.abs_diff(variable.low)) + 1;
            axes.push((variable.low, count as i32));
            sizes.push(size as i32);
            count = Some(count * size).filter(|&count| count <= MOST_ENTRIES.min(*budget))?;
        }
        *budget = budget.saturating_sub(count);
        let mut shape = Self {
            axes,
            entries: Vec::new(),
            outcomes: Vec::new(),
            outcomes_each: 1,
            writes: Vec::new(),
            steady_weight: None,
        };
        let mut successors = Successors::new(model);
        for index in 0..count as i32 {
            let values: Vec<_> =
                shape.axes.iter().zip(&sizes).map(|((low, stride), size)| low + index / stride % size).collect();
            let first = shape.outcomes.len();
            let mut weight = f64::NAN;
            if successors.load_part(variables.iter().copied().zip(values.iter().copied()), events).is_ok() {
                if successors.outcome_count() > MOST_OUTCOMES {
                    return None;
                }
                weight = successors.total_weight();
                shape.list_outcomes(&mut successors, events, variables, &values);
            }
            shape.outcomes_each = shape.outcomes_each.max(shape.outcomes.len() - first);
            shape.entries.push(Entry { weight, outcomes: first as u32 });
        }
        shape.outcomes.extend(std::iter::repeat_n(
            Outcome { share_so_far: f64::INFINITY, ..Outcome::default() },
            shape.outcomes_each,
        ));
        let weight = shape.entries[0].weight;
        shape.steady_weight =
            Some(weight).filter(|_| weight > 0.0 && shape.entries.iter().all(|entry| entry.weight == weight));
        Some(shape)
    }

    fn list_outcomes(
        &mut self,
        successors: &mut Successors,
        events: &[EventId],
        variables: &[VariableId],
        values: &[i32],
    ) {
        let (total, mut so_far) = (successors.total_weight(), 0.0);
        for choice in 0..successors.choice_count() {
            let event = events.partition_point(|&id| id < successors.event_of(choice)) as u32;
            successors.for_each_outcome(choice, |weight, next| {
                let first = self.writes.len() as u32;
                let after = (0..).zip(variables).map(|(position, id)| (position, next[id.index()]));
                self.writes.extend(after.filter(|&(position, value)| value != values[position as usize]));
                so_far += weight;
                self.outcomes.push(Outcome {
                    share_so_far: so_far / total,
                    event,
                    writes: (first, self.writes.len() as u32),
                });
            });
        }
        if let Some(last) = self.outcomes.last_mut() {
            last.share_so_far = f64::INFINITY;
        }
    }

    #[inline]
    pub fn entry(&self, variables: &[VariableId], state: &[i32]) -> Entry {
        let index: i32 =
            self.axes.iter().zip(variables).map(|((low, stride), id)| (state[id.index()] - low) * stride).sum();
        self.entries[index as usize]
    }

    /// The outcome that a number in [0, 1) falls on. Counting, unlike searching, has no branch to mispredict.
    #[inline]
    pub fn outcome(&self, entry: Entry, uniform: f64) -> Outcome {
        let mut position = entry.outcomes as usize;
        for _ in 1..self.outcomes_each {
            position += usize::from(uniform >= self.outcomes[position].share_so_far);
        }
        self.outcomes[position]
    }
}
