//! On an MDP: the initial state and the scheduler together.
//!
//! A scheduler that was found for one start says little about another. So searches under fixed choices only propose
//! states, and each proposal is judged under a scheduler found for it. The best one's scheduler then proposes more.

use std::sync::Arc;

use super::probe::{Batch, Fidelity, Prober, Score};
use super::race::{distinct, race};
use super::system::ModelSystem;
use super::{Findings, Trail, states};
use crate::error::Result;
use crate::method::remark::InitialSearch;
use crate::method::{Options, Task, schedulers};
use crate::model::InitialSet;
use crate::model::scheduler::{Scheduler, View};
use crate::property::{Goal, Quantity};

/// A set up to this size has a scheduler found for every state.
const FEW_STATES: u64 = 32;

const MOST_ALTERNATIONS: u64 = 4;

/// The search for a proposal's scheduler has this fraction of the budget of paths and of the memory; the winner's has all.
const BUDGET_DIVISOR: u64 = 16;

const MOST_PAIRS: u64 = 1 << 16;
const PROPOSED_PAIRS: usize = 4;

/// A state with its own scheduler.
struct Judged {
    state: Vec<i32>,
    scheduler: Arc<Scheduler>,
    score: Score,
}

struct Joint<'a> {
    set: &'a InitialSet,
    quantity: &'a Quantity,
    state_goal: Goal,
    scheduler_goal: Goal,
    /// The best first.
    judged: Vec<Judged>,
    trail: Trail,
}

pub fn search(
    task: Task,
    set: &InitialSet,
    quantity: &Quantity,
    state_goal: Goal,
    scheduler_goal: Goal,
) -> Result<Findings> {
    let mut joint = Joint { set, quantity, state_goal, scheduler_goal, judged: Vec::new(), trail: Trail::default() };
    let phase =
        |name: &str, share: f64| Task { limit: task.limit.share(share), stream: task.stream.phase(name), ..task };
    if let Some(states) = set.list(FEW_STATES)? {
        joint.judge(task, states)?;
        joint.trail.search = InitialSearch::SchedulerForEach;
    } else {
        let mut proposals = joint.propose(phase("uniform", 0.3))?;
        if state_goal == scheduler_goal {
            proposals.extend(joint.propose_with_hashed_schedulers(phase("pairs", 0.2))?);
        }
        joint.judge(phase("judge", 0.5), proposals)?;
        for turn in 0..MOST_ALTERNATIONS {
            let scheduler = Arc::clone(&joint.judged[0].scheduler);
            let proposals =
                joint.propose(Task { scheduler: Some(&scheduler), ..phase(&format!("propose {turn}"), 0.4) })?;
            if !joint.judge(phase(&format!("judge {turn}"), 0.6), proposals)? {
                break;
            }
        }
        joint.trail.search = InitialSearch::StatesAndSchedulersInTurn;
    }
    let is_rare = joint.judged[0].score.is_rare();
    Ok(Findings { states: joint.judged.into_iter().map(|judged| judged.state).collect(), is_rare, trail: joint.trail })
}

impl Joint<'_> {
    fn propose(&mut self, task: Task) -> Result<Vec<Vec<i32>>> {
        let options = Options { budget: task.options.budget.div_ceil(4), ..task.options.clone() };
        let findings = states::search(Task { options: &options, ..task }, self.set, self.quantity, self.state_goal)?;
        self.trail.add(findings.trail);
        Ok(findings.states)
    }

    /// Races pairs of a drawn state and a hashed scheduler. That finds states which are good only under steady choices.
    fn propose_with_hashed_schedulers(&mut self, task: Task) -> Result<Vec<Vec<i32>>> {
        let view = View { variables: task.model.variable_ids().collect(), ..View::default() };
        let hashed = Arc::new(Scheduler { view, ..Scheduler::default() });
        let system = ModelSystem::new(Task { scheduler: Some(&hashed), ..task }, self.quantity, self.state_goal)?;
        let mut prober = Prober::new(&system, task.pool, task.limit, task.stream);
        let round = task.options.budget.div_ceil(4).min(self.trail.effort.paths);
        let draws = prober.fresh_stream();
        let draw = |index| {
            Ok((self.set.sample(&mut draws.nth(index).uniforms())?, draws.phase("scheduler").nth(index).bits()))
        };
        let pairs = (0..round.div_ceil(4).min(MOST_PAIRS)).map(draw).collect::<Result<_>>()?;
        let ranking = race(&mut prober, pairs, round)?;
        self.trail.add_search(&prober);
        Ok(ranking.into_iter().take(PROPOSED_PAIRS).map(|entrant| entrant.start.0).collect())
    }

    /// Finds a scheduler for each new state, and says whether one of them is clearly the best so far.
    fn judge(&mut self, task: Task, states: Vec<Vec<i32>>) -> Result<bool> {
        let holder = self.judged.first().map(|judged| judged.score);
        let mut states = distinct(states);
        states.retain(|state| self.judged.iter().all(|judged| judged.state != *state));
        let [budget, memory] = [task.options.budget, task.options.memory].map(|whole| whole.div_ceil(BUDGET_DIVISOR));
        let options = Options { budget, memory, ..task.options.clone() };
        for (index, state) in states.iter().enumerate() {
            if !self.judged.is_empty() && task.pool.reached(task.limit) {
                self.trail.stopped = true;
                break;
            }
            let limit = task.limit.share(1.0 / (states.len() - index) as f64);
            let stream = task.stream.nth(index as u64);
            let finding = Task { options: &options, limit: limit.share(0.7), stream, start: Some(state), ..task };
            let found = schedulers::search(finding, self.quantity, self.scheduler_goal)?;
            self.trail.effort += found.effort;

            let system =
                ModelSystem::new(Task { scheduler: Some(&found.scheduler), ..task }, self.quantity, self.state_goal)?;
            let mut prober = Prober::new(&system, task.pool, limit, stream.phase("score"));
            let batch =
                Batch { starts: &[state], paths_each: task.options.budget.div_ceil(2), fidelity: Fidelity::FULL };
            let score = prober.score(&batch)?[0];
            self.trail.add_search(&prober);
            self.trail.saw_difference |= self.judged.iter().any(|judged| judged.score.mean() != score.mean());
            self.judged.push(Judged { state: state.clone(), scheduler: Arc::clone(&found.scheduler), score });
        }
        self.judged.sort_by(|a, b| a.score.rank(&b.score));
        Ok(holder.is_none_or(|holder| self.judged[0].score.beats(&holder, 3.0)))
    }
}
