//! Draws the next generation from the successors of the last: for the guide, and for the quotas of the cells.

use super::record::Node;
use super::sweep::{Base, LEAST_WEIGHT, Mass, Particle, Problem, Settings, Successor, Sweeper, Swept, uniform};
use crate::error::Result;
use crate::property::progress::letter_of;
use crate::simulate::lookahead::UNKNOWN_LETTER;

/// The particles that each cell gets in each generation, whatever the guide says of it: this many by weight, and as many by
/// weight times value.
const QUOTA: f64 = 0.5;

/// A particle is split, or risks being dropped, only when it deserves this many times more or less than one copy.
const WINDOW: f64 = 2.0;

/// A successor that deserves this many times its share of its parent's value is drawn apart from the others. Launching
/// explorers then adds no noise to the weight of the particles that carry the estimate.
const APART: f64 = 3.0;

/// A particle that would get less than this share of a copy from the guide alone is an explorer.
const EXPLORER: f64 = 0.1;

/// Beside the population that follows the guide, this share of it goes by weight alone. The bulk of the weight lies in no rare
/// cell, and would otherwise be dropped whenever the guide thinks little of it.
const UNGUIDED: f64 = 0.2;

/// The copies that a successor earns, beside those from its cells.
#[derive(Clone, Copy)]
struct Rates {
    /// For a unit of weight, and for a unit of weight times value.
    per_mass: Mass,
    /// The most for a unit of weight: what it would earn if it were sure to succeed.
    ceiling: f64,
}

/// How a particle's ordinary successors are drawn.
#[derive(Clone, Copy, Default)]
struct Family {
    /// The weight times value of all its successors.
    worth: f64,
    /// Of the ordinary ones: the sum of their shares, and the copies that they deserve.
    ordinary: f64,
    deserved: f64,
    /// Copies for each unit of a share: as expected, and as drawn.
    expected: f64,
    drawn: f64,
    /// Counts down to the next copy.
    countdown: f64,
}

impl Sweeper<'_> {
    /// `history` adds up the mass of each cell over the generations, and last that of all.
    ///
    /// Where coming later gains nothing, a cell's mean mass so far counts beside its present one. Then explorers die out once
    /// the weight has drained away, and a small sweep can visit a cell only now and then, yet follow whatever enters a new one.
    pub(super) fn select(&mut self, history: &mut [Mass], swept: &Swept, settings: Settings) -> Result<()> {
        let (total, population) = (self.total_up_cells(), settings.population());
        let has_memory = self.problem.objective.favours_haste();
        let memory = if has_memory { 1.0 / swept.generations as f64 / settings.size.min(1.0) } else { 0.0 };
        let usual = |mass: f64, sum: &mut f64| {
            *sum += mass;
            mass.max(memory * *sum).max(LEAST_WEIGHT)
        };
        // The mass of each cell becomes the copies that a unit of mass earns there. A cell that holds everything needs none.
        let quota = QUOTA * settings.size.max(1.0);
        for (cell, sums) in self.cells.iter_mut().zip(&mut *history) {
            for part in 0..2 {
                let rarity = 1.0 / usual(cell[part], &mut sums[part]) - 1.0 / total[part];
                cell[part] = if cell[part] > LEAST_WEIGHT { quota * rarity.max(0.0) } else { 0.0 };
            }
        }
        let by_weight = UNGUIDED * population / usual(total[0], &mut history[self.cells.len()][0]);
        let per_mass = [by_weight, population / (total[1] + swept.estimate).max(LEAST_WEIGHT)];
        self.resample(Rates { per_mass, ceiling: population / swept.estimate.max(settings.floor).max(LEAST_WEIGHT) })
    }

    /// The cells of a base. Time has none.
    fn cells_of(&self, base: usize) -> impl Iterator<Item = usize> {
        let explored = self.problem.state_features + self.problem.objective.feature_counts().0;
        let rows = &self.rows[base * self.guide.axes.len()..][..explored];
        rows.iter().map(|&row| self.guide.cells[row as usize] as usize)
    }

    /// So far `cells` holds only what successors have carried from one cell to another. Returns the mass of all.
    fn total_up_cells(&mut self) -> Mass {
        let (mut cells, mut total) = (std::mem::take(&mut self.cells), [0.0; 2]);
        for (index, base) in self.bases.iter().enumerate().filter(|(_, base)| base.mass[0] > 0.0) {
            // The excess keeps a cell that has been left from looking almost empty through rounding.
            let mass = base.mass.map(|part| part * (1.0 + 1e-12));
            self.cells_of(index).for_each(|cell| cells[cell] = [cells[cell][0] + mass[0], cells[cell][1] + mass[1]]);
            total = [total[0] + mass[0], total[1] + mass[1]];
        }
        self.cells = cells;
        total
    }

    /// By successor, the copies that it deserves if it is drawn apart, and otherwise minus its share in its family's draw.
    fn deserts(&self, families: &mut [Family], Rates { per_mass, ceiling }: Rates) -> Vec<f64> {
        let density = per_mass[1];
        let quotas = |(index, base): (usize, &Base)| {
            let add = |sum: Mass, cell: usize| [sum[0] + self.cells[cell][0], sum[1] + self.cells[cell][1]];
            if base.mass[0] > 0.0 { self.cells_of(index).fold([0.0; 2], add) } else { [0.0; 2] }
        };
        let (quotas, mut first): (Vec<_>, _) = (self.bases.iter().enumerate().map(quotas).collect(), 0);
        let desert = |successor: &Successor| {
            let (mut quota, [weight, worth]) = (quotas[successor.base as usize], successor.mass);
            for &[left, entered] in &self.changes[first..successor.changes as usize] {
                let (left, entered) = (self.cells[left as usize], self.cells[entered as usize]);
                quota = [quota[0] + (entered[0] - left[0]), quota[1] + (entered[1] - left[1])];
            }
            first = successor.changes as usize;
            let copies = (weight * (per_mass[0] + quota[0].max(0.0)) + worth * (density + quota[1].max(0.0)))
                .min(weight * ceiling);
            let family = &mut families[self.bases[successor.base as usize].particle as usize];
            let is_ordinary = copies * family.worth <= APART * worth && worth > LEAST_WEIGHT;
            // A particle that carries part of the estimate keeps its weight times value. An explorer follows the quotas.
            let share = if family.worth * density > EXPLORER { worth * density } else { copies };
            family.ordinary += if is_ordinary { share } else { 0.0 };
            family.deserved += if is_ordinary { copies } else { 0.0 };
            if is_ordinary { -share } else { copies }
        };
        self.successors.iter().map(desert).collect()
    }

    /// Draws the next generation. Each kind of draw is systematic, so that the population varies as little as it can.
    fn resample(&mut self, rates: Rates) -> Result<()> {
        let mut families = vec![Family::default(); self.particles.len()];
        self.bases.iter().for_each(|base| families[base.particle as usize].worth += base.mass[1]);
        let first_node = self.record.as_ref().map_or(0, |record| record.nodes.len() as u32);
        if let Some(record) = &mut self.record {
            record.nodes.extend(self.particles.iter().zip(&families).map(|(particle, family)| {
                let (parent, weight, value) = (particle.parent, particle.weight, particle.value);
                Node { parent, weight, value, backup: (particle.success + family.worth) / weight }
            }));
        }
        let deserts = self.deserts(&mut families, rates);
        let [mut survival, mut apart, mut offset] = [(); 3].map(|()| uniform(&mut self.random));
        for family in families.iter_mut().filter(|family| family.deserved > 0.0 && family.ordinary > LEAST_WEIGHT) {
            let is_at_risk = family.deserved < 1.0 / WINDOW;
            let expected = if is_at_risk { family.deserved } else { (family.deserved / WINDOW).floor() + 1.0 };
            survival -= if is_at_risk { expected } else { 0.0 };
            let drawn = if is_at_risk { f64::from(u8::from(survival < 0.0)) } else { expected };
            survival += if survival < 0.0 { 1.0 } else { 0.0 };
            // Steps of the golden ratio spread the families' draws evenly.
            offset += 0.618_033_988_749_895;
            offset -= if offset >= 1.0 { 1.0 } else { 0.0 };
            (family.expected, family.drawn, family.countdown) =
                (expected / family.ordinary, drawn / family.ordinary, offset);
        }

        let (Problem { lookahead, objective, start, .. }, count) = (self.problem, self.particles.len());
        let (mut particles, mut states) = (Vec::with_capacity(2 * count), Vec::with_capacity(2 * count * start.len()));
        let state = |base: usize| &self.states[base * start.len()..][..start.len()];
        for (successor, desert) in self.successors.iter().zip(deserts) {
            let (parent, [weight, worth]) = (self.bases[successor.base as usize].particle as usize, successor.mass);
            let family = &mut families[parent];
            let (countdown, drawn, expected) = match desert < 0.0 {
                true => (&mut family.countdown, -family.drawn * desert, -family.expected * desert),
                false => (&mut apart, desert, desert),
            };
            *countdown -= drawn;
            while *countdown < 0.0 {
                *countdown += 1.0;
                let first = states.len();
                states.extend_from_slice(state(successor.base as usize));
                successor.taken.inspect(|&taken| lookahead.apply(taken as usize, state(parent), &mut states[first..]));
                let letter = match successor.letter {
                    UNKNOWN_LETTER => letter_of(lookahead.model, &objective.atoms, &states[first..])?,
                    letter => letter,
                };
                particles.push(Particle {
                    weight: weight / expected,
                    value: worth / weight,
                    letter,
                    position: self.particles[parent].position.clone(),
                    parent: first_node + parent as u32,
                    success: 0.0,
                });
            }
        }
        (self.particles, self.states) = (particles, states);
        Ok(())
    }
}
