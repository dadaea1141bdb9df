//! Writes down a policy for the situations that its paths can meet.

use std::sync::Arc;

use super::expand::Expander;
use super::grow::{BucketQueue, surprise};
use super::policy::{Policy, Solution};
use super::ranks::{Example, imitate};
use super::region::{LOST, Node, Region, WON, merge};
use super::space::Space;
use crate::error::Result;
use crate::exact::Store;
use crate::method::schedulers::objective::{Kind, Standing};
use crate::model::scheduler::{Scheduler, Situation, Table, View};
use crate::model::{ChoiceIndex, Successors};
use crate::watch::Limit;

/// Without a horizon, a table that looks at the step ends this long after the target begins to count.
const LONGEST_TAIL: u64 = 10_000;

pub struct TableWriter<'a> {
    pub region: &'a Region<'a>,
    /// Choices that it makes anyway need no entry. It must not look at the step.
    pub implied: Option<&'a Scheduler>,
    pub most_entries: usize,
    pub limit: Limit<'a>,
}

/// A table, and whether it holds all of the policy that matters.
type Written = (Table, bool);

/// Ranks that choose much as the policy does on these nodes.
pub fn imitation(region: &Region, policy: &Policy, nodes: &[(Node, f64)]) -> Result<Arc<Scheduler>> {
    const MOST_EXAMPLES: usize = 8192;
    let (mut successors, mut state, mut examples) = (Successors::new(region.model), Vec::new(), Vec::new());
    for &(node, _) in nodes.iter().step_by(nodes.len() / MOST_EXAMPLES + 1) {
        if let Some(row) = policy.row(region, node).filter(|_| region.rows(node).len() > 1) {
            region.state_of(node, &mut state);
            successors.load(&state)?;
            let taken = successors.event_of(region.choice_indices[row].into());
            examples.push(Example { taken, enabled: successors.events().map(|(event, _)| event).collect() });
        }
    }
    Ok(imitate(region.model, examples))
}

impl TableWriter<'_> {
    pub fn write(&self, solution: &Solution) -> Result<Written> {
        let (objective, policy) = (self.region.objective, &solution.policy);
        if !self.region.space.orbits.is_empty() {
            return self.for_each_order(policy);
        }
        let stationary = self.for_all_steps(policy);
        if policy.changes.is_empty() && (stationary.1 || objective.wait() == 0) {
            return Ok(stationary);
        }
        // Situations this unlikely, beside the value, are left to the base scheduler.
        let scale = if objective.kind == Kind::Reach { solution.value.min(1.0 - solution.value) } else { 1.0 };
        let timed = [1e-12, 1e-8, 1e-6].into_iter().find_map(|share| self.step_by_step(policy, share * scale));
        Ok(timed.map_or((stationary.0, false), |table| (table, true)))
    }

    fn blank(&self, step: bool, progress: bool) -> Table {
        Table { view: View { variables: self.region.space.variables.clone(), step, progress }, ..Table::default() }
    }

    /// Gives the choice that the table has for the node's situation, which is an earlier one's if there was one.
    fn enter(&self, table: &mut Table, node: Node, step: u64, row: usize, state: &mut Vec<i32>) -> u32 {
        self.region.state_of(node, state);
        let situation = Situation { state, step, progress: self.region.progress_of(node), history: 0 };
        *table.choices.entry(table.view.key(&situation)).or_insert(self.region.choice_indices[row])
    }

    /// The likeliest nodes first, in case not all fit. The table looks at the query's progress only if it has to.
    fn for_all_steps(&self, policy: &Policy) -> Written {
        let (region, mut choices, mut state, mut queue) = (self.region, Vec::new(), Vec::new(), BucketQueue::default());
        queue.offer(region.root, 0.0);
        while let Some(nodes) = queue.take() {
            for (node, cost) in nodes {
                let Some(row) = policy.row(region, node) else { continue };
                choices.extend((region.rows(node).len() > 1).then_some((node, row)));
                region
                    .explored
                    .matrix
                    .entries(row)
                    .for_each(|(to, weight)| queue.offer(to as Node, cost + surprise(weight)));
            }
        }
        let is_whole = choices.len() <= self.most_entries;
        choices.truncate(self.most_entries);
        choices.sort_by_key(|&(node, _)| region.objective.wait() > 0 && region.is_waiting(node));
        let mut fill = |progress| {
            let (mut table, mut agrees) = (self.blank(false, progress), true);
            for &(node, row) in &choices {
                agrees &= self.enter(&mut table, node, 0, row, &mut state) == region.choice_indices[row];
            }
            (table, agrees)
        };
        let (table, agrees) = match fill(false) {
            (_, false) if region.objective.has_progress() => fill(true),
            filled => filled,
        };
        (table, is_whole && agrees)
    }

    /// Follows the probability of each node from step to step, down to `floor`. `None` if that takes too many entries.
    fn step_by_step(&self, policy: &Policy, floor: f64) -> Option<Table> {
        let (region, mut table, mut state) =
            (self.region, self.blank(true, self.region.objective.has_progress()), Vec::new());
        let mut current = Policy { offsets: policy.offsets.clone(), ..Policy::default() };
        let mut changes = policy.changes.iter().peekable();
        let (mut present, mut next, mut arriving) =
            (vec![(region.root, 1.0)], Vec::new(), vec![0.0; region.node_count()]);
        let mut visits = 0;
        for step in 0..region.objective.horizon.unwrap_or(u64::MAX) {
            while let Some(change) = changes.next_if(|change| u64::from(change.step) <= step) {
                current.offsets[change.node as usize] = change.offset;
            }
            visits += present.len();
            for (node, mass) in present.drain(..) {
                let Some(row) = current.row(region, node) else { continue };
                if region.rows(node).len() == 1 && region.explored.matrix.targets(row) == [node] {
                    continue;
                }
                if region.rows(node).len() > 1 {
                    self.enter(&mut table, node, step, row, &mut state);
                }
                for (target, weight) in region.explored.matrix.entries(row) {
                    next.extend((arriving[target] == 0.0).then_some(target));
                    arriving[target] += mass * weight;
                }
            }
            let masses = next.drain(..).map(|node| (node as Node, std::mem::take(&mut arriving[node])));
            present.extend(masses.filter(|&(_, mass)| mass > floor));
            let is_endless = region.objective.horizon.is_none() && step > region.objective.wait() + LONGEST_TAIL;
            let is_late = step % 4096 == 4095 && self.limit.reached();
            if table.choices.len() > self.most_entries || visits > 16 * self.most_entries || is_endless || is_late {
                return None;
            }
            if present.is_empty() {
                break;
            }
        }
        Some(table)
    }

    /// A node stands for its state in every order of the interchangeable modules. Follows the policy through the states
    /// themselves, and takes in each a choice that does what the node's does.
    fn for_each_order(&self, policy: &Policy) -> Result<Written> {
        let Region { model, space, .. } = self.region;
        let plain = Space::new(model, &space.start, space.variables.clone(), Vec::new());
        let (mut table, mut queue) = (self.blank(false, false), BucketQueue::default());
        let mut seen = Store::with_packing(plain.packing.clone());
        let (mut expander, mut sorted, mut key) = (Expander::new(self.region), Vec::new(), Vec::new());
        plain.pack(&space.start, &mut sorted, &mut key);
        queue.offer(seen.insert_key(&key), 0.0);
        while let Some(states) = queue.take() {
            for (number, cost) in states {
                if seen.len() >= self.most_entries || (number % 1024 == 0 && self.limit.reached()) {
                    return Ok((table, false));
                }
                plain.unpack(seen.key(number as usize), &mut expander.state);
                key.clear();
                space.pack(&expander.state, &mut sorted, &mut key);
                let Some(row) = self.region.find(&key).and_then(|node| policy.row(self.region, node)) else {
                    continue;
                };
                expander.successors.load(&expander.state)?;
                let situation = Situation { state: &expander.state, step: 0, progress: 0, history: 0 };
                let implied = self.implied.and_then(|scheduler| scheduler.choose(&situation, &expander.successors));
                let (count, table_key) = (expander.successors.choice_count(), table.view.key(&situation));
                let Some(choice) = self.choice_like(row, implied.into_iter().chain(0..count), &mut expander)? else {
                    continue;
                };
                if count > 1 && implied != Some(choice) {
                    table.choices.insert(table_key, choice as u32);
                }
                expander.successors.for_each_outcome(choice, |weight, next| {
                    key.clear();
                    plain.pack(next, &mut sorted, &mut key);
                    queue.offer(seen.insert_key(&key), cost + surprise(weight));
                });
            }
        }
        Ok((table, true))
    }

    fn choice_like(
        &self,
        row: usize,
        choices: impl Iterator<Item = ChoiceIndex>,
        expander: &mut Expander,
    ) -> Result<Option<ChoiceIndex>> {
        if expander.successors.choice_count() == 1 {
            return Ok(Some(0));
        }
        let (region, mut entries) = (self.region, Vec::new());
        for choice in choices {
            expander.found.clear();
            expander.add_choice(Some(choice))?;
            let found = &expander.found;
            entries.clear();
            for (&(weight, letter), packed) in
                found.outcomes.iter().zip(found.keys.chunks(region.space.packing.width()))
            {
                let node = match region.objective.standing(letter) {
                    Standing::Won => WON,
                    Standing::Lost => LOST,
                    Standing::Open(_) => region.find(packed).unwrap_or(Node::MAX),
                };
                entries.push((node, weight));
            }
            merge(&mut entries);
            if region.is_row(row, found.choices[0].reward, &entries) {
                return Ok(Some(choice));
            }
        }
        Ok(None)
    }
}
