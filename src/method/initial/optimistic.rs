//! Multi-fidelity parallel optimistic optimisation (MFPOO): trees that assume different smoothness, grown side by side.
//!
//! After Musavi et al., "Optimistic Optimization for Statistical Model Checking with Regret
//! Bounds".

use super::cell::Cell;
use super::probe::{Batch, Fidelity, Prober};
use super::race::distinct;
use super::tree::{Finding, Scale, Tree};
use crate::error::Result;
use crate::stats::Moments;

const TREES: u64 = 4;

/// Larger budgets run more paths at each visit, so that the trees stay small beside the simulation.
const MOST_VISITS: u64 = 1 << 14;

/// The points on which σ and c are first estimated, and c checked again later.
const PILOT_POINTS: usize = 32;

/// ν as a multiple of σ: large where a peak may still hide, and smaller around one that has been seen.
const WIDE_WARINESS: f64 = 4.0;
const CLOSE_WARINESS: f64 = 2.0;

/// Searches around the best cell so far, each on an eighth of the paths.
const CLOSE_UPS: u64 = 2;

/// Points of a box that are worth racing at full fidelity, the most promising first. `start_at` turns a point into a start.
///
/// A first search covers the box. Later ones cover the surroundings of the best cell, which often lies beside a cut
/// through the peak, and in which even the trees that assume a rough landscape spend their paths well.
pub fn contenders<P: PartialEq>(
    prober: &mut Prober<P>,
    whole: &Cell,
    start_at: &dyn Fn(&[f64]) -> P,
    paths: u64,
) -> Result<Vec<P>> {
    let closer = paths / 8;
    let mut findings = Forest::new(whole, start_at, paths - CLOSE_UPS * closer, WIDE_WARINESS).grow(prober)?;
    let mut points = Vec::new();
    for _ in 0..CLOSE_UPS {
        let Some(best) = findings.first() else { break };
        let surroundings = best.cell.around(&best.point, whole);
        let nearby = Forest::new(&surroundings, start_at, closer, CLOSE_WARINESS).grow(prober)?;
        // The trees' errors are independent, so near a smooth peak their average beats each of them.
        points.push(whole.average(nearby.iter().map(|found| &found.point[..])));
        findings.splice(..0, nearby);
    }
    points.reverse();
    points
        .extend(findings.iter().flat_map(|found| [found.point.clone(), found.cell.push_outwards(&found.point, whole)]));
    points.push(whole.point(|| 0.5));
    Ok(distinct(points.iter().map(|point| start_at(point))))
}

struct Forest<'a, P> {
    whole: &'a Cell,
    start_at: &'a dyn Fn(&[f64]) -> P,
    visits_per_tree: u64,
    paths_per_visit: u64,
    /// The values of all paths so far.
    seen: Moments,
    bias: f64,
    /// ν as a multiple of σ.
    wariness: f64,
}

impl<'a, P> Forest<'a, P> {
    fn new(whole: &'a Cell, start_at: &'a dyn Fn(&[f64]) -> P, paths: u64, wariness: f64) -> Self {
        let paths_per_visit = paths.div_ceil(TREES * MOST_VISITS).max(1);
        let visits_per_tree = paths / (TREES * paths_per_visit);
        Self { whole, start_at, visits_per_tree, paths_per_visit, seen: Moments::default(), bias: 0.0, wariness }
    }

    fn scale(&self) -> Scale {
        // While all paths agree, any positive scale spreads the visits evenly.
        let deviation = if self.seen.is_constant() { 1.0 } else { self.seen.variance().sqrt() };
        Scale { noise: deviation, variation: self.wariness * deviation, bias: self.bias }
    }

    /// Raises c to the greatest bias among the same paths at every fidelity.
    fn measure_bias(&mut self, prober: &mut Prober<P>, starts: &[&P]) -> Result<()> {
        let (stream, paths_each) = (prober.fresh_stream(), self.paths_per_visit);
        let full = prober.score_on(&Batch { starts, paths_each, fidelity: Fidelity::FULL }, stream)?;
        full.iter().for_each(|score| self.seen.merge(&score.finite));
        if !prober.has_fidelities() || self.seen.is_constant() {
            self.bias = f64::INFINITY;
            return Ok(());
        }
        self.bias = if self.bias.is_finite() { self.bias } else { 0.0 };
        for fidelity in Fidelity::all().filter(|&fidelity| fidelity != Fidelity::FULL) {
            let short = prober.score_on(&Batch { starts, paths_each, fidelity }, stream)?;
            let gaps = full.iter().zip(&short).map(|(full, short)| (full.mean() - short.mean()).abs());
            self.bias = gaps.fold(self.bias, |bias, gap| bias.max(gap / fidelity.shortfall()));
        }
        Ok(())
    }

    fn grow(mut self, prober: &mut Prober<P>) -> Result<Vec<Finding>> {
        let mut uniform = prober.fresh_stream().uniforms();
        let pilot: Vec<_> = (0..PILOT_POINTS).map(|_| (self.start_at)(&self.whole.point(&mut uniform))).collect();
        self.measure_bias(prober, &pilot.iter().collect::<Vec<_>>())?;

        // The roughest tree assumes that halving every side shrinks the variation by the square root of two.
        let dimensions = self.whole.sides.iter().filter(|side| side.low < side.high).count().max(1);
        let roughest = (-0.5 / dimensions as f64).exp2();
        let plant = |index| {
            let smoothness = roughest.powf(TREES as f64 / (TREES - index) as f64);
            Tree::new(self.whole, smoothness, self.visits_per_tree, self.paths_per_visit, self.scale())
        };
        let mut trees: Vec<_> = (0..TREES).map(plant).collect();

        let (mut visited, mut rescaled_at) = (0, 64);
        while visited < self.visits_per_tree && !prober.stopped {
            let size = (visited / 16).max(16).min(self.visits_per_tree - visited);
            let starts = self.run_batch(prober, &mut trees, size, &mut uniform)?;
            visited += size;
            if visited >= 2 * rescaled_at {
                rescaled_at = visited;
                let spread = starts.iter().step_by(starts.len().div_ceil(PILOT_POINTS));
                self.measure_bias(prober, &spread.collect::<Vec<_>>())?;
                trees.iter_mut().for_each(|tree| tree.rescale(self.scale()));
            }
        }
        let mut findings: Vec<_> = trees.iter().filter_map(Tree::finding).collect();
        findings.sort_by(|a, b| b.assured.total_cmp(&a.assured));
        Ok(findings)
    }

    /// Makes `size` visits in every tree, simulates them together, and returns their starts.
    fn run_batch(
        &mut self,
        prober: &mut Prober<P>,
        trees: &mut [Tree],
        size: u64,
        uniform: &mut impl FnMut() -> f64,
    ) -> Result<Vec<P>> {
        let mut visits = Vec::new();
        for (index, tree) in trees.iter_mut().enumerate() {
            visits.extend((0..size).map(|_| (index, tree.visit(uniform))));
        }
        let starts: Vec<_> = visits.iter().map(|(_, visit)| (self.start_at)(&visit.point)).collect();
        for fidelity in Fidelity::all() {
            let (visits, starts): (Vec<_>, Vec<_>) =
                visits.iter().zip(&starts).filter(|((_, visit), _)| visit.fidelity == fidelity).unzip();
            let scores = prober.score(&Batch { starts: &starts, paths_each: self.paths_per_visit, fidelity })?;
            if prober.stopped {
                break;
            }
            scores.iter().for_each(|score| self.seen.merge(&score.finite));
            // An infinite mean would drown all others in its cell; it counts as a very good or a very bad one.
            let extreme = |sign: f64| self.seen.mean() + sign * 4.0 * self.scale().variation;
            for ((tree, visit), score) in visits.into_iter().zip(scores) {
                let mean = score.mean();
                trees[*tree].record(visit, if mean.is_finite() { mean } else { extreme(mean.signum()) });
            }
        }
        Ok(starts)
    }
}
