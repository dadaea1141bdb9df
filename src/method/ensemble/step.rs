//! The outcomes of one step: a common one drawn by its probability, and rare ones taken by force.

use super::Process;
use crate::error::Result;
use crate::model::scheduler::Situation;
use crate::model::{EventId, Firing, Successors, VariableId};

/// The rare firings that one path takes in one step, at most.
const MOST_FORCED: usize = 4;
/// A firing is rare if its probability is below this share of an even one. So the rare ones together have less than that.
const RARE_SHARE: f64 = 0.25;
/// A firing is unlikely if its share of its own party is this much smaller still.
const UNLIKELY_SHARE: f64 = 1.0 / 16.0;
/// Self-loops are skipped where a step changes the state with less than this probability.
const SKIP_BELOW: f64 = 0.5;

/// What can happen in the state last loaded. An outcome is rare if any of its firings is, or if it
/// synchronises two unlikely ones.
///
/// Where most outcomes change nothing, a step is the next one that does. The self-loops before it only take time and earn.
pub struct Step<'m> {
    successors: Successors<'m>,
    firings: Vec<Firing>,
    /// By position in `firings`: whether it changes a variable.
    moves: Vec<bool>,
    /// Likewise: whether it is unlikely, and synchronises with others.
    is_unlikely: Vec<bool>,
    skips_loops: bool,
    /// The positions of the firings that are rare or unlikely. Every rare outcome has one.
    seeds: Vec<usize>,
    rare_below: f64,
    /// The firings of the outcome last drawn.
    outcome: Vec<usize>,
    /// Steps per unit of time; 0 in a state that is never left.
    pub rate: f64,
    /// Earned per unit of time, by the state and by the self-loops that are skipped.
    pub income: f64,
    pub state_reward: f64,
}

fn same_party(a: &Firing, b: &Firing) -> bool {
    (a.event, a.party) == (b.event, b.party)
}

impl<'m> Step<'m> {
    pub(super) fn new(process: &'m Process) -> Self {
        Self {
            successors: Successors::new(&process.on_rows.0),
            firings: Vec::new(),
            moves: Vec::new(),
            skips_loops: false,
            is_unlikely: Vec::new(),
            seeds: Vec::new(),
            rare_below: 0.0,
            outcome: Vec::new(),
            rate: 0.0,
            income: 0.0,
            state_reward: 0.0,
        }
    }

    /// `step` counts the steps so far, for a scheduler.
    pub(super) fn load(&mut self, process: &Process, row: &[i32], step: u64) -> Result<()> {
        let (model, rewards) = &process.on_rows;
        let (state, own_state) = (&row[..model.variables.len()], &row[..process.model.variables.len()]);
        // An error is worded by the model as it was written.
        self.successors.load(state).or_else(|error| Successors::new(process.model).load(own_state).and(Err(error)))?;
        let situation = Situation { state: own_state, step, progress: 0, history: 0 };
        let choice = process.scheduler.and_then(|scheduler| scheduler.choose(&situation, &self.successors));
        let total = self.successors.list_firings(choice, &mut self.firings);
        self.rate = if process.model.kind.is_continuous() { total } else { 1.0 };
        self.state_reward =
            rewards.of_state(model, state).or_else(|_| process.rewards.of_state(process.model, own_state))?;
        self.income = self.state_reward;

        let moves = |firing| self.successors.writes_of(firing).iter().any(|&(id, value)| state[id.index()] != value);
        self.moves.clear();
        self.moves.extend(self.firings.iter().map(moves));
        // A scheduler may choose otherwise after a self-loop.
        let may_skip = self.firings.is_empty() || (process.scheduler.is_none() && self.moves.contains(&false));
        let moving = if may_skip { self.events().map(|(_, chance, moves)| chance * moves).sum() } else { 1.0 };
        self.skips_loops = moving < SKIP_BELOW;
        if self.skips_loops {
            self.skip_loops(process, row, moving)?;
        }
        self.rare_below = RARE_SHARE / self.firings.len() as f64;
        self.find_unlikely();
        let mut seeds = std::mem::take(&mut self.seeds);
        seeds.clear();
        seeds.extend((0..self.firings.len()).filter(|&at| self.is_seed(at)));
        self.seeds = seeds;
        Ok(())
    }

    fn find_unlikely(&mut self) {
        self.is_unlikely.clear();
        if self.firings.iter().all(|firing| firing.party == 0) {
            return self.is_unlikely.resize(self.firings.len(), false);
        }
        for event in self.firings.chunk_by(|a, b| a.event == b.event) {
            let share = if event[event.len() - 1].party > 0 { UNLIKELY_SHARE * self.rare_below } else { 0.0 };
            for party in event.chunk_by(same_party) {
                let limit = share * party.iter().map(|firing| firing.probability).sum::<f64>();
                let moves = &self.moves[self.is_unlikely.len()..];
                self.is_unlikely
                    .extend(party.iter().zip(moves).map(|(firing, &moves)| moves && firing.probability < limit));
            }
        }
    }

    /// Each event with its probability, and the share of its outcomes that change the state.
    fn events(&self) -> impl Iterator<Item = (EventId, f64, f64)> {
        let mut moves = self.moves.iter();
        self.firings.chunk_by(|a, b| a.event == b.event).map(move |firings| {
            let (mut chance, mut share) = (0.0, 0.0);
            for party in firings.chunk_by(same_party) {
                chance = party.iter().map(|firing| firing.probability).sum();
                let moving =
                    party.iter().zip(&mut moves).filter(|(_, moves)| **moves).map(|(firing, _)| firing.probability);
                share += (1.0 - share) * moving.sum::<f64>() / f64::max(chance, f64::MIN_POSITIVE);
            }
            (firings[0].event, chance, share)
        })
    }

    /// Makes all probabilities conditional on a change of state, which has the probability `moving`.
    fn skip_loops(&mut self, process: &Process, row: &[i32], moving: f64) -> Result<()> {
        if !process.rewards.transition.is_empty() {
            let earned = |(event, chance, moves): (EventId, f64, f64)| {
                Ok(chance * (1.0 - moves) * process.reward_for(event, row)?)
            };
            self.income += self.rate * self.events().map(earned).sum::<Result<f64>>()?;
        }
        self.rate *= moving;
        self.firings.truncate(if moving > 0.0 { usize::MAX } else { 0 });
        self.firings.iter_mut().for_each(|firing| firing.probability /= moving);
        Ok(())
    }

    fn is_rare(&self, at: usize) -> bool {
        self.firings[at].probability < self.rare_below && (self.moves[at] || !self.skips_loops)
    }

    fn is_seed(&self, at: usize) -> bool {
        self.is_unlikely[at] || self.is_rare(at)
    }

    fn has_rare_outcome(&self) -> bool {
        self.outcome.iter().any(|&at| self.is_rare(at))
            || self.outcome.iter().filter(|&&at| self.is_unlikely[at]).count() > 1
    }

    pub fn is_absorbing(&self) -> bool {
        self.firings.is_empty()
    }

    /// Each assignment that can be made, with its probability.
    pub fn possible_writes(&self) -> impl Iterator<Item = (VariableId, i32, f64)> {
        let of =
            |firing| self.successors.writes_of(firing).iter().map(move |&(id, value)| (id, value, firing.probability));
        self.firings.iter().flat_map(of)
    }

    /// The assignments of the outcome last drawn.
    pub(super) fn writes(&self) -> impl Iterator<Item = (VariableId, i32)> {
        self.outcome.iter().flat_map(|&at| self.successors.writes_of(&self.firings[at])).copied()
    }

    /// The event of the outcome last drawn; `None` in a state that is never left.
    pub(super) fn event(&self) -> Option<EventId> {
        self.outcome.first().map(|&at| self.firings[at].event)
    }

    /// The firing that does most to make the outcome last drawn unlikely.
    pub fn rarest_firing(&self) -> Option<&Firing> {
        self.outcome.iter().map(|&at| &self.firings[at]).min_by(|a, b| a.weight.total_cmp(&b.weight))
    }

    pub(super) fn forced_count(&self) -> usize {
        self.seeds.len().min(MOST_FORCED)
    }

    /// Draws the `nth` of the forced outcomes, which are spaced evenly over the seeds from an `offset` in [0, 1).
    /// Returns its weight. The weights of a rare outcome sum to its probability on average.
    pub(super) fn draw_forced(&mut self, nth: usize, offset: f64, uniform: &mut impl FnMut() -> f64) -> f64 {
        let stride = self.seeds.len() as f64 / self.forced_count() as f64;
        let seed = self.seeds[(((nth as f64 + offset) * stride) as usize).min(self.seeds.len() - 1)];
        let weight = self.firings[seed].probability * stride * self.complete(seed, true, uniform);
        // An outcome with several seeds can be forced through each of them.
        if self.has_rare_outcome() {
            weight / self.outcome.iter().filter(|&&at| self.is_seed(at)).count() as f64
        } else {
            0.0
        }
    }

    /// Draws an outcome that is not rare, in proportion to its probability.
    pub(super) fn draw_common(&mut self, uniform: &mut impl FnMut() -> f64) {
        self.outcome.clear();
        while !self.is_absorbing() {
            // Every outcome has one firing of the first party. One that changes the state has at least one firing that does.
            let leads = |&at: &usize| if self.skips_loops { self.moves[at] } else { self.firings[at].party == 0 };
            let leading = || (0..self.firings.len()).filter(leads).map(|at| (at, self.firings[at].probability));
            let total = if self.skips_loops { leading().map(|(_, chance)| chance).sum() } else { 1.0 };
            self.complete(pick(leading(), total * uniform()), false, uniform);
            let leaders = if self.skips_loops { self.outcome.iter().filter(|&&at| self.moves[at]).count() } else { 1 };
            if !self.has_rare_outcome() && (leaders == 1 || leaders as f64 * uniform() < 1.0) {
                return;
            }
        }
    }

    /// Makes an outcome of one firing, by drawing one for each other party of its event. If `is_forced`, about one of those
    /// is unlikely on average. Returns the likelihood ratio that makes up for that.
    fn complete(&mut self, given: usize, is_forced: bool, uniform: &mut impl FnMut() -> f64) -> f64 {
        let Firing { event, party, .. } = self.firings[given];
        let same_event = |firing: &&Firing| firing.event == event;
        let mut start = given - self.firings[..given].iter().rev().take_while(same_event).count();
        let end = given + self.firings[given..].iter().take_while(same_event).count();
        let (boost, mut ratio) = (f64::from(self.firings[end - 1].party + 1).recip(), 1.0);
        self.outcome.clear();
        for firings in self.firings[start..end].chunk_by(same_party) {
            let positions = start..start + firings.len();
            start = positions.end;
            if firings[0].party == party || firings.len() == 1 {
                self.outcome.push(if firings[0].party == party { given } else { positions.start });
                continue;
            }
            let of_kind = |is_unlikely: bool| {
                let (firings, kinds) = (&self.firings, &self.is_unlikely);
                positions
                    .clone()
                    .filter(move |&at| kinds[at] == is_unlikely)
                    .map(move |at| (at, firings[at].probability))
            };
            let [likely, unlikely] = [false, true].map(|kind| of_kind(kind).map(|(_, chance)| chance).sum::<f64>());
            let share = unlikely / (likely + unlikely);
            let chance = if is_forced && share > 0.0 { share.max(boost) } else { share };
            let is_unlikely = chance > 0.0 && uniform() < chance;
            ratio *= if is_unlikely { share / chance } else { (1.0 - share) / (1.0 - chance) };
            self.outcome.push(pick(of_kind(is_unlikely), uniform() * if is_unlikely { unlikely } else { likely }));
        }
        ratio
    }
}

/// The item at which the sum of the weights passes `left`, or else the last.
fn pick(items: impl Iterator<Item = (usize, f64)>, mut left: f64) -> usize {
    let mut picked = 0;
    for (item, weight) in items {
        (picked, left) = (item, left - weight);
        if left < 0.0 {
            break;
        }
    }
    picked
}
