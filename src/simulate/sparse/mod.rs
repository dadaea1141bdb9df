//! The sparse engine's step, for models of many modules of which a step touches few.
//!
//! Events are grouped into units. A step picks a unit by its weight, fires it, and weighs again only the units that read
//! what changed. The observers still run on columns, so every measure works on both engines.

mod paths;
mod signature;
mod tables;

use rustc_hash::{FxHashMap, FxHashSet};

pub use self::paths::{Ports, action_code};
use self::signature::Signature;
use self::tables::{Tables, Tabulator, UnitTable};
use crate::model::{Command, EventId, Model, VariableId, id};

id!(UnitId);

/// How a variable is held. Bytes, where all ranges allow, keep the states of a large model in the cache.
trait Stored: Copy + Default + Into<i32> {
    fn store(value: i32) -> Self;
}

impl Stored for i8 {
    fn store(value: i32) -> Self {
        value as Self
    }
}

impl Stored for i32 {
    fn store(value: i32) -> Self {
        value
    }
}

/// The events of one module alone, or one event that several share.
struct Unit {
    events: Vec<EventId>,
    /// Those that it reads or writes, in the order of their first mention.
    variables: Vec<VariableId>,
    /// What it does for every value of its variables, if those are few. Renamed modules share one.
    table: Option<UnitTable>,
}

/// A model's events, cut into units.
pub struct Partition {
    /// First the steady ones, which have one weight in all states, and then those in the sum tree.
    units: Vec<Unit>,
    steady: usize,
    steady_weight: f64,
    /// By variable: the units in the tree that read it.
    readers: Vec<Vec<UnitId>>,
    tables: Tables,
}

impl Partition {
    /// A partition, if a step is likely to cost less by it than on the lane engine, which gains
    /// `lane_speedup` by skipping self-loops.
    pub fn if_it_pays(model: &Model, lane_speedup: f64) -> Option<Self> {
        // In units of one operation on a column of bytes, for one lane.
        const STEP: f64 = 900.0;
        const REWEIGHING: f64 = 1500.0;
        const INTERPRETING: f64 = 12_000.0;
        let work = |command: &Command| {
            let branches = command.branches.iter().map(|branch| 1 + branch.assignments.len()).sum::<usize>();
            (2 + branches) as f64 + f64::from(command.guard.size().min(6)) / 3.0
        };
        let dense = model.commands.iter().map(work).sum::<f64>() / lane_speedup;
        if dense < STEP {
            return None;
        }
        let partition = Self::new(model);
        let interpreting = |unit: &Unit| {
            if unit.table.is_some() { 0.0 } else { INTERPRETING * (1.0 + unit.events.len() as f64 / 8.0) }
        };
        let cost = |unit: &Unit| {
            let commands = unit.events.iter().flat_map(|&id| model.event(id).parties.iter().flatten());
            let written = commands.flat_map(|&id| &model.command(id).branches).flat_map(|branch| &branch.assignments);
            let readers: FxHashSet<_> =
                written.flat_map(|(variable, _)| &partition.readers[variable.index()]).collect();
            STEP + interpreting(unit)
                + readers.iter().map(|id| REWEIGHING + interpreting(&partition.units[id.index()])).sum::<f64>()
        };
        let sample: Vec<_> =
            partition.units.iter().step_by(partition.units.len().div_ceil(64).max(1)).map(cost).collect();
        (sample.iter().sum::<f64>() < dense * sample.len() as f64).then_some(partition)
    }

    pub fn new(model: &Model) -> Self {
        let mut groups = vec![Vec::new(); model.modules.len()];
        for (index, event) in model.events.iter().enumerate() {
            match &event.parties[..] {
                [only] => groups[model.command(only[0]).module.index()].push(EventId::from(index)),
                _ => groups.push(vec![EventId::from(index)]),
            }
        }
        let (mut shapes, mut tabulator) = (FxHashMap::default(), Tabulator::new(model));
        let mut unit = |events: Vec<EventId>| {
            let (signature, variables) = Signature::of(model, &events);
            let table = *shapes.entry(signature).or_insert_with(|| tabulator.tabulate(&events, &variables));
            Unit { events, variables, table }
        };
        let units: Vec<_> = groups.into_iter().filter(|events| !events.is_empty()).map(&mut unit).collect();
        let weight = |unit: &Unit| unit.table.and_then(|table| table.steady_weight);
        let steady_weight = units.iter().find_map(weight);
        let (mut units, varying): (Vec<_>, Vec<_>) =
            units.into_iter().partition(|unit| weight(unit).is_some() && weight(unit) == steady_weight);
        let (steady, mut readers) = (units.len(), vec![Vec::new(); model.variables.len()]);
        for unit in varying {
            unit.variables.iter().for_each(|variable| readers[variable.index()].push(UnitId::from(units.len())));
            units.push(unit);
        }
        Self { tables: tabulator.finish(&units), units, steady, steady_weight: steady_weight.unwrap_or(0.0), readers }
    }
}
