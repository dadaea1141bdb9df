//! Progress through a nested formula: first the states that its monitor must still read, then the distance to the next.

use std::collections::VecDeque;
use std::sync::Arc;

use super::graph::{add_once, value_of};
use super::table::Grid;
use super::{Distances, Progress, Score};
use crate::model::{BinaryOp, Expr, Model, State, UnaryOp, Value};
use crate::property::monitor::{Automaton, AutomatonState, Letter, Obligation};
use crate::property::{AtomId, PathFormula};
use crate::simulate::{Gauge, MonitorDistance, MonitorDistances};

/// A set of letters is a `u64`, so there are at most six atoms.
type Letters = u64;
const MOST_ATOMS: usize = 6;
const MOST_TRANSITIONS: usize = 1 << 19;
const MOST_TARGETS: usize = 32;

/// What one more state read is worth, against distance.
const STATE_WORTH: f64 = (1 << 20) as f64;

/// Of an automaton state from which the formula cannot be satisfied.
const HOPELESS: MonitorDistance = MonitorDistance { states_left: 2 * MOST_TRANSITIONS as i32, target: 0 };

/// `None` for a formula that is not nested, that no finite path satisfies, or whose monitor is timed or large.
pub fn score(model: &Model, start: &State, path: &PathFormula) -> Option<Score> {
    let atoms = path.state_atoms().filter(|atoms| atoms.len() <= MOST_ATOMS)?;
    if path.as_simple_until().is_some() || (model.kind.is_continuous() && path.formula.has_bounds()) {
        return None;
    }
    let possible = possible_letters(model, &atoms);
    let mut automaton = Automaton::new(&path.formula).ok()?;
    let to_read = states_to_read(&mut automaton, possible)?;
    to_read[automaton.start().index()]?;
    let (mut monitor_distances, mut targets) = (MonitorDistances::default(), Vec::<Letters>::new());
    for (current, &count) in (0..).map(AutomatonState).zip(&to_read) {
        let distance = match count {
            None => HOPELESS,
            Some(0) => MonitorDistance::default(),
            Some(count) => {
                let helps = |letter: &Letter| to_read[automaton.advance(current, *letter).index()] == Some(count - 1);
                let letters = members(possible).filter(helps).fold(0, |set: Letters, letter| set | 1 << letter);
                let target = targets.iter().position(|&known| known == letters).unwrap_or_else(|| {
                    targets.push(letters);
                    targets.len() - 1
                });
                MonitorDistance { states_left: count as i32, target: target as i32 }
            }
        };
        monitor_distances.insert(automaton.export(current), distance);
    }
    if targets.len() > MOST_TARGETS {
        return None;
    }
    let mut distances = Distances::new(model, start, &atoms);
    let each = targets.iter().map(|&letters| distance_to(&mut distances, atoms.len(), letters, possible));
    let (distance, _) = each.zip(0..).reduce(|(others, _), (distance, target)| {
        let is_target = Expr::binary(BinaryOp::Eq, Gauge::Target.expr(model), Expr::int(target));
        (Expr::conditional(is_target, distance, others), target)
    })?;
    let nearness = Expr::unary(UnaryOp::Neg, distance);
    let still_to_read = Expr::binary(BinaryOp::Mul, Expr::real(STATE_WORTH), Gauge::StatesLeft.expr(model));
    let progress = Progress {
        monitor_distances: Arc::new(monitor_distances),
        most_states_left: to_read.into_iter().flatten().max()? as i32,
    };
    Some(Score {
        expr: Expr::binary(BinaryOp::Sub, nearness.clone(), still_to_read),
        nearness,
        progress: Some(progress),
    })
}

fn members(letters: Letters) -> impl Iterator<Item = Letter> {
    (0..Letters::BITS).filter(move |letter| letters >> letter & 1 == 1)
}

/// All letters but those in which two atoms are seen to contradict each other.
fn possible_letters(model: &Model, atoms: &[Expr]) -> Letters {
    let mut possible = Letters::MAX >> (Letters::BITS - (1 << atoms.len()));
    let mut known = vec![None; model.variables.len()];
    for (a, b) in (0..atoms.len()).flat_map(|a| (a..atoms.len()).map(move |b| (a, b))) {
        let mut variables = Vec::new();
        [a, b].iter().for_each(|&atom| atoms[atom].visit_variables(&mut |id| add_once(&mut variables, id)));
        let Some(grid) = Grid::new(model, &variables, 1 << 14) else { continue };
        let mut seen = [[false; 2]; 2];
        for position in 0..grid.size() {
            grid.load(position, &mut known);
            match [a, b].map(|atom| value_of(&atoms[atom], &known)) {
                [Some(Value::Bool(a)), Some(Value::Bool(b))] => seen[usize::from(a)][usize::from(b)] = true,
                _ => seen = [[true; 2]; 2],
            }
        }
        for letter in members(possible).filter(|&letter| !seen[letter as usize >> a & 1][letter as usize >> b & 1]) {
            possible &= !(1 << letter);
        }
    }
    possible
}

/// By automaton state, the fewest states after which the formula can be satisfied.
fn states_to_read(automaton: &mut Automaton, possible: Letters) -> Option<Vec<Option<u32>>> {
    let (mut sources, mut explored) = (Vec::<Vec<AutomatonState>>::new(), 0);
    while explored < automaton.state_count() {
        if explored * possible.count_ones() as usize > MOST_TRANSITIONS {
            return None;
        }
        for letter in members(possible) {
            let next = automaton.advance(AutomatonState::from(explored), letter);
            sources.resize(automaton.state_count(), Vec::new());
            sources[next.index()].push(AutomatonState::from(explored));
        }
        explored += 1;
    }
    let satisfied = automaton.import(&Obligation::Settled(true));
    let (mut counts, mut queue) = (vec![None; explored], VecDeque::from([(satisfied, 0)]));
    while let Some((current, count)) = queue.pop_front() {
        if counts[current.index()].is_none() {
            counts[current.index()] = Some(count);
            queue.extend(sources.get(current.index())?.iter().map(|&source| (source, count + 1)));
        }
    }
    Some(counts)
}

/// The distance to the nearest letter of `goal`, counting only the atoms that matter to each.
fn distance_to(distances: &mut Distances, atom_count: usize, goal: Letters, possible: Letters) -> Expr {
    let (mut options, mut covered) = (Vec::new(), 0 as Letters);
    for letter in members(goal) {
        if covered >> letter & 1 == 1 {
            continue;
        }
        let agreeing = |mask: Letter| members(possible).filter(move |other| (other ^ letter) & mask == 0);
        let mut needed: Letter = (1 << atom_count) - 1;
        // An atom that must be false is dropped first: one that must be true says more about where to go.
        for atom in [0, 1].into_iter().flat_map(|truth| (0..atom_count).filter(move |atom| letter >> atom & 1 == truth))
        {
            if agreeing(needed & !(1 << atom)).all(|other| goal >> other & 1 == 1) {
                needed &= !(1 << atom);
            }
        }
        covered = agreeing(needed).fold(covered, |set, other| set | 1 << other);
        let atoms = (0..atom_count).filter(|atom| needed >> atom & 1 == 1);
        let terms: Vec<_> = atoms.map(|atom| distances.of_atom(AtomId::from(atom), letter >> atom & 1 == 1)).collect();
        options.push(Expr::balanced(BinaryOp::Add, &terms, &Expr::int(0)));
    }
    Expr::balanced(BinaryOp::Min, &options, &Expr::int(0))
}
