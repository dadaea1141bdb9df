//! The search among a model's initial states, under fixed choices.
//!
//! It runs in stages, each with eight times the paths of the one before, so that it has a good state at hand whenever
//! its time is up. A stage races a small set whole. In a larger one it starts afresh from a race and from
//! optimistic optimisation over the wide variables, climbs from the best of those, and then takes on the earlier winner.

use super::cell::{Cell, Side};
use super::moves::{combinations, free_variables, neighbours, shuffle};
use super::optimistic::contenders;
use super::probe::Prober;
use super::race::{Entrant, distinct, race};
use super::system::ModelSystem;
use super::{Findings, Trail};
use crate::error::Result;
use crate::method::remark::{InitialSearch, InitialStates};
use crate::method::{Search, Task};
use crate::model::InitialSet;
use crate::property::{Goal, Quantity};

const GROWTH: u64 = 8;
const SMALLEST_ROUND: u64 = 128;

/// Long paths end the stages early: none begins that would take more steps than this for each path of `Options::budget`.
const STEPS_PER_BUDGET: u64 = 50_000;

/// The values of all states of one race together, which bounds its memory.
const MOST_VALUES: u64 = 1 << 25;

/// States that go on from a heat to the final, and that are kept from it.
const LEADERS: usize = 4;

/// A variable with fewer values has no order that halving could use.
const WIDE: u32 = 4;

/// The trees also cut along narrow variables, while there are no more variables than this in all.
const FEW_DIMENSIONS: usize = 8;

const MOST_CLIMBS: usize = 200;

/// Standard errors by which a gain must show for a climb to go on, and for a stage beyond the budget.
const CLIMBING_GAIN: f64 = 2.0;
const STAGE_GAIN: f64 = 3.0;

type Leaders = Vec<Entrant<Vec<i32>>>;

/// The best few states, the best first.
pub fn search(task: Task, set: &InitialSet, quantity: &Quantity, goal: Goal) -> Result<Findings> {
    let system = ModelSystem::new(task, quantity, goal)?;
    let prober = Prober::new(&system, task.pool, task.limit, task.stream);
    let mut searcher = StateSearch { set, prober, round: task.options.budget.max(2), raced_whole: false };
    let mut trail = Trail::default();
    let (leaders, search) = if task.options.search == Search::Sample {
        let field = searcher.field(searcher.round)?;
        (searcher.heat(field)?, InitialSearch::RaceOfDrawn)
    } else if searcher.tree_variables().is_empty() {
        (searcher.in_stages(&mut trail)?, InitialSearch::LocalSearch)
    } else {
        (searcher.in_stages(&mut trail)?, InitialSearch::OptimisticOptimisation)
    };
    trail.search = if searcher.raced_whole { InitialSearch::RaceOfAll } else { search };
    trail.add_search(&searcher.prober);
    let is_rare = leaders[0].score.is_rare();
    Ok(Findings { states: leaders.into_iter().take(LEADERS).map(|leader| leader.start).collect(), is_rare, trail })
}

struct StateSearch<'a> {
    set: &'a InitialSet,
    prober: Prober<'a, Vec<i32>>,
    /// Paths for each round of a race in this stage.
    round: u64,
    raced_whole: bool,
}

impl StateSearch<'_> {
    fn in_stages(&mut self, trail: &mut Trail) -> Result<Leaders> {
        let budget = self.round;
        let smaller =
            std::iter::successors(Some(budget), |round| Some(round / GROWTH).filter(|&r| r >= SMALLEST_ROUND));
        let mut rounds: Vec<_> = smaller.collect();
        rounds.reverse();
        rounds.push(budget.saturating_mul(GROWTH));

        let mut leaders = Leaders::new();
        for round in rounds {
            self.round = round;
            let (steps_before, is_first) = (self.prober.effort.steps, leaders.is_empty());
            let gained = self.stage(&mut leaders)?;
            let is_settled = round >= budget && (is_first || !gained);
            if is_settled || self.prober.stopped || leaders[0].score.mean() == f64::INFINITY {
                break;
            }
            if (self.prober.effort.steps - steps_before).saturating_mul(GROWTH)
                > budget.saturating_mul(STEPS_PER_BUDGET)
            {
                trail.warnings.extend((round < budget).then_some(InitialStates::LongPaths { round }));
                break;
            }
        }
        Ok(leaders)
    }

    /// Whether the stage found a state that is clearly better than the leader.
    fn stage(&mut self, leaders: &mut Leaders) -> Result<bool> {
        let variables = self.tree_variables();
        let size = self.set.size().unwrap_or(u64::MAX);
        let is_small = size <= self.round / 64;
        let trees_suffice = variables.len() == free_variables(self.set).len() && self.set.density() >= 0.25;
        let field = self.field(match size {
            // A race of all states cannot overlook a second peak, as trees and climbs can.
            _ if size <= self.round => size,
            _ if trees_suffice => 1,
            _ => self.round / 8,
        })?;
        let mut fresh = self.heat(field)?;
        fresh.truncate(LEADERS);
        self.raced_whole &= is_small;
        if !is_small {
            if !variables.is_empty() {
                let field = self.grow_trees(&variables, &fresh[0].start)?;
                self.challenge(&mut fresh, field, STAGE_GAIN)?;
            }
            self.climb(&mut fresh)?;
        }
        let challenger = fresh[0].start.clone();
        if leaders.is_empty() {
            *leaders = fresh;
            return Ok(true);
        }
        let gained = self.challenge(leaders, fresh.into_iter().map(|entrant| entrant.start).collect(), STAGE_GAIN)?;
        if !is_small && leaders[0].start != challenger {
            self.climb(leaders)?;
        }
        Ok(gained)
    }

    /// The whole set in random order if it has at most `most` states, and otherwise that many draws.
    fn field(&mut self, most: u64) -> Result<Vec<Vec<i32>>> {
        let most = most.min(MOST_VALUES / (self.set.bounds().len() as u64 + 32)).max(1);
        let mut uniform = self.prober.fresh_stream().uniforms();
        let listed = self.set.list(most)?;
        self.raced_whole = listed.is_some();
        let mut field = match listed {
            Some(states) => states,
            None => self.set.sample_distinct(most, &mut uniform)?,
        };
        shuffle(&mut field, &mut uniform);
        Ok(field)
    }

    fn heat(&mut self, field: Vec<Vec<i32>>) -> Result<Leaders> {
        race(&mut self.prober, field, self.round)
    }

    /// Races the leaders against a few others, and says whether the first was beaten by so many standard errors. A race
    /// that is cut short changes nothing.
    fn challenge(&mut self, leaders: &mut Leaders, challengers: Vec<Vec<i32>>, errors: f64) -> Result<bool> {
        let field = distinct(leaders.iter().map(|leader| leader.start.clone()).chain(challengers));
        let mut ranking = self.heat(field)?;
        if self.prober.stopped {
            return Ok(false);
        }
        let holder = ranking.iter().find(|entrant| entrant.start == leaders[0].start);
        let gained = holder.is_some_and(|holder| ranking[0].score.beats(&holder.score, errors));
        ranking.truncate(LEADERS);
        *leaders = ranking;
        Ok(gained)
    }

    /// Moves to the best neighbour for as long as that is a gain.
    fn climb(&mut self, leaders: &mut Leaders) -> Result<()> {
        let most = (self.round / 32).clamp(16, 512).min(8 * free_variables(self.set).len() as u64 + 32) as usize;
        for _ in 0..MOST_CLIMBS {
            let mut uniform = self.prober.fresh_stream().uniforms();
            let ranking = self.heat(neighbours(self.set, &leaders[0].start, most, &mut uniform))?;
            let better_half = ranking[..ranking.len() / 2].iter().map(|entrant| &entrant.start[..]);
            let mut challengers = combinations(self.set, &leaders[0].start, better_half);
            challengers.extend(ranking.into_iter().take(LEADERS).map(|entrant| entrant.start));
            if !self.challenge(leaders, challengers, CLIMBING_GAIN)? {
                break;
            }
        }
        Ok(())
    }

    /// The variables that the trees cut along; none if no variable is wide.
    fn tree_variables(&self) -> Vec<usize> {
        let mut free = free_variables(self.set);
        let bounds = self.set.bounds();
        let wide = free.partition_point(|&variable| bounds[variable].1.abs_diff(bounds[variable].0) >= WIDE - 1);
        if wide == 0 || free.len() > FEW_DIMENSIONS {
            free.truncate(wide);
        }
        free
    }

    /// Optimistic optimisation over some variables, with the others as in `base`. A point of the box that is not in the
    /// set stands for a state near it.
    fn grow_trees(&mut self, variables: &[usize], base: &[i32]) -> Result<Vec<Vec<i32>>> {
        let set = self.set;
        let side =
            |&variable: &usize| Side { low: set.bounds()[variable].0.into(), high: set.bounds()[variable].1.into() };
        let whole = Cell { sides: variables.iter().map(side).collect(), is_discrete: true };
        let state_at = |point: &[f64]| {
            let mut state = base.to_vec();
            variables.iter().zip(point).for_each(|(&variable, &value)| state[variable] = value as i32);
            set.near(&state).unwrap_or_else(|| base.to_vec())
        };
        contenders(&mut self.prober, &whole, &state_at, self.round.saturating_mul(8))
    }
}
