//! The actor: a score for each alternative, which is fitted to its advantage in standard deviations.

use serde::{Deserialize, Serialize};
use wide::{f32x8, u32x8};

use super::layout::Layout;
use super::vector::{exp_each, total};
use crate::model::scheduler::{Alternatives, GROUP, ScoreTables};

/// A pick whose gradient is smaller teaches too little to be worth an update.
const NEGLIGIBLE: f32 = 0.01;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[repr(align(64))]
struct Row {
    scores: f32x8,
    /// The sums of the squares of all gradients so far, as in Adagrad.
    squares: f32x8,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Actor {
    /// By group: the rows of all its columns. Empty until a choice is made in it.
    groups: Vec<Vec<Row>>,
}

/// The gradient of the logarithm of a pick's probability, for one group's scores.
pub struct Gradient {
    group: usize,
    slopes: f32x8,
}

impl Actor {
    pub fn new(layout: &Layout) -> Self {
        Self { groups: vec![Vec::new(); layout.columns.len()] }
    }

    /// Moves the scores in these rows along a gradient. `surprise` is the advantage that they did not predict. The
    /// step has one size on an alternative's own tables, and one on the others.
    #[inline(always)]
    pub fn learn(
        &mut self,
        layout: &Layout,
        rows: &[u16],
        gradient: &Gradient,
        surprise: f32,
        [own, foreign]: [f32; 2],
    ) {
        let ((columns, size), group) = (&layout.columns[gradient.group], &mut self.groups[gradient.group]);
        if group.is_empty() {
            group.resize(*size, Row::default());
        }
        let slopes = gradient.slopes * surprise;
        for column in columns {
            let row = &mut group[column.offset as usize + usize::from(rows[column.table.index()])];
            row.squares += slopes * slopes;
            row.scores += (column.is_own * (own - foreign) + foreign) * slopes / (row.squares + 10.0).sqrt();
        }
    }

    /// Forgets most of the gradients so far, so that the steps are large again.
    pub fn restart(&mut self) {
        self.groups.iter_mut().flatten().for_each(|row| row.squares *= f32x8::splat(0.1));
    }

    /// Moves this share of the way to another actor.
    pub fn blend(&mut self, other: &Self, share: f32) {
        let blend = |own: f32x8, other: f32x8| own + (other - own) * share;
        for (own, other) in self.groups.iter_mut().zip(&other.groups) {
            own.resize(own.len().max(other.len()), Row::default());
            for (own, other) in own.iter_mut().zip(other) {
                *own = Row { scores: blend(own.scores, other.scores), squares: blend(own.squares, other.squares) };
            }
        }
    }

    /// The scheduler that takes the highest score.
    pub fn freeze(&self, layout: &Layout, alternatives: &Alternatives, patience: Option<u32>) -> ScoreTables {
        let largest = self
            .groups
            .iter()
            .flatten()
            .flat_map(|row| row.scores.to_array())
            .map(f32::abs)
            .fold(f32::MIN_POSITIVE, f32::max);
        let round =
            |row: &Row| row.scores.to_array().map(|score| (score / largest * f32::from(i16::MAX)).round() as i16);
        let scores = self.groups.iter().zip(&layout.columns).map(|(rows, (columns, _))| {
            let columns = columns.iter().filter(|_| !rows.is_empty()).map(|column| {
                let rows = &rows[column.offset as usize..][..layout.actor.sizes[column.table.index()] as usize];
                (column.table, rows.iter().map(round).collect::<Vec<_>>())
            });
            columns.filter(|(_, rows)| rows.iter().flatten().any(|&score| score != 0)).collect()
        });
        let (features, tables) = (layout.features.clone(), layout.tables.clone());
        ScoreTables { features, alternatives: alternatives.clone(), tables, scores: scores.collect(), patience }
    }
}

/// Makes an actor's picks along a path, and keeps their gradients.
pub struct Picker {
    bins: Vec<u16>,
    /// By table.
    pub rows: Vec<u16>,
    /// For each group with something enabled: its scores, and their weights under the softmax.
    candidates: Vec<(usize, f32x8, f32x8)>,
    pub gradients: Vec<Gradient>,
    /// The advantage that the scores predict for the picks of this step; `None` while it has had no choice.
    pub predicted: Option<f32>,
}

impl Picker {
    pub fn new(layout: &Layout) -> Self {
        let (bins, rows) = (vec![0; layout.actor.axes.len()], vec![0; layout.tables.len()]);
        Self { bins, rows, candidates: Vec::new(), gradients: Vec::new(), predicted: None }
    }

    #[inline(always)]
    pub fn locate(&mut self, layout: &Layout, inputs: &[i32]) {
        for ((axis, tables), bin) in layout.actor.axes.iter().zip(&mut self.bins) {
            let new = axis.bin(inputs[axis.input.index()]);
            let change = new.wrapping_sub(std::mem::replace(bin, new));
            if change != 0 {
                for &(table, stride) in tables {
                    self.rows[table.index()] =
                        self.rows[table.index()].wrapping_add(change.wrapping_mul(stride as u16));
                }
            }
        }
    }

    /// Draws one of several enabled alternatives by the softmax of their scores. `uniform` lies in [0, 1).
    #[inline(always)]
    pub fn pick(
        &mut self,
        actor: &Actor,
        layout: &Layout,
        enabled: impl Iterator<Item = (usize, u8)>,
        coldness: f32,
        uniform: f32,
    ) -> usize {
        self.candidates.clear();
        let (mut tops, member_bits) = (f32x8::splat(f32::MIN), u32x8::from_array([1, 2, 4, 8, 16, 32, 64, 128]));
        for (group, bits) in enabled {
            let (rows, mut scores) = (&actor.groups[group], f32x8::ZERO);
            if !rows.is_empty() {
                for column in &layout.columns[group].0 {
                    scores += rows[column.offset as usize + usize::from(self.rows[column.table.index()])].scores;
                }
            }
            let is_enabled = f32x8::from_bits((u32x8::splat(bits.into()) & member_bits).simd_eq(member_bits));
            tops = is_enabled.select(scores.fast_max(tops), tops);
            self.candidates.push((group, scores, is_enabled));
        }
        let (top, mut sums, mut weighted) = (tops.fast_reduce_max(), f32x8::ZERO, f32x8::ZERO);
        for (_, scores, weights) in &mut self.candidates {
            // The floor keeps products clear of subnormal numbers, which are slow.
            *weights &= exp_each(((*scores - top) * coldness).fast_max(f32x8::splat(-20.0)));
            (sums, weighted) = (sums + *weights, weighted + *scores * *weights);
        }
        let sum = total(sums);
        let (mut left, mut taken) = (uniform * sum, (0, 0));
        for (candidate, (_, _, weights)) in self.candidates.iter().enumerate() {
            for (member, &weight) in weights.as_array().iter().enumerate() {
                taken = std::hint::select_unpredictable((left >= 0.0) & (weight > 1e-8), (candidate, member), taken);
                left -= weight;
            }
        }
        let (taken_group, scores, _) = self.candidates[taken.0];
        self.predicted = Some(self.predicted.unwrap_or(0.0) + scores.as_array()[taken.1] - total(weighted) / sum);
        for &(group, _, weights) in &self.candidates {
            let is_taken =
                f32x8::from_bits(u32x8::splat(u32::from(group == taken_group) << taken.1).simd_eq(member_bits));
            let slopes = (is_taken & f32x8::ONE) - weights * sum.recip();
            if total(slopes.abs()) > NEGLIGIBLE {
                self.gradients.push(Gradient { group, slopes });
            }
        }
        taken_group * GROUP + taken.1
    }
}
