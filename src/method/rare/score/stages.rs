//! Progress through a nested formula: first the states that its monitor must still read, then the distance to the next.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Distances;
use super::graph::{add_once, value_of};
use super::table::Grid;
use crate::model::{BinaryOp, Expr, Model, State, UnaryOp, Value};
use crate::property::monitor::{Automaton, Letter, Obligation, Stage};
use crate::property::{AtomId, PathFormula};

/// A set of letters is a `u64`, so there are at most six atoms.
type Letters = u64;
const MOST_ATOMS: usize = 6;
const MOST_TRANSITIONS: usize = 1 << 19;
const MOST_SCORES: usize = 32;

/// What one more state read is worth, against distance.
const STAGE_WORTH: f64 = (1 << 20) as f64;

/// The score of a path in one stage is `offset` plus one of `Stages::scores`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub offset: f64,
    pub score: usize,
}

const HOPELESS: Standing = Standing { offset: -STAGE_WORTH * STAGE_WORTH, score: 0 };

pub struct Stages {
    pub scores: Vec<Expr>,
    atoms: Vec<Expr>,
    /// By stage and letter, the standing once that letter is read; `None` is the stage at the start.
    standings: FxHashMap<Option<Obligation>, Vec<Standing>>,
}

impl Stages {
    /// One score for all stages.
    pub fn single(score: Expr) -> Self {
        Self { scores: vec![score], atoms: Vec::new(), standings: FxHashMap::default() }
    }

    /// `None` for a formula that is not nested, that no finite path satisfies, or whose monitor is timed or large.
    pub fn derive(model: &Model, start: &State, path: &PathFormula) -> Option<Self> {
        let atoms = path.state_atoms().filter(|atoms| atoms.len() <= MOST_ATOMS)?;
        if path.as_simple_until().is_some() || (model.kind.is_continuous() && path.formula.has_bounds()) {
            return None;
        }
        let possible = possible_letters(model, &atoms);
        let mut automaton = Automaton::new(&path.formula).ok()?;
        let to_read = states_to_read(&mut automaton, possible)?;
        to_read[automaton.start().index()]?;
        let mut distances = Distances::new(model, start, &atoms);
        let (mut scores, mut goals) = (Vec::new(), Vec::new());
        let mut by_stage = vec![HOPELESS; to_read.len()];
        for (index, count) in to_read.iter().enumerate() {
            let (stage, Some(count @ 1..)) = (Stage::from(index), *count) else { continue };
            let helps = |letter: &Letter| to_read[automaton.advance(stage, *letter).index()] == Some(count - 1);
            let goal = members(possible).filter(helps).fold(0, |set: Letters, letter| set | 1 << letter);
            let score = goals.iter().position(|&known| known == goal).unwrap_or_else(|| {
                goals.push(goal);
                scores.push(Expr::unary(UnaryOp::Neg, distance_to(&mut distances, atoms.len(), goal, possible)));
                goals.len() - 1
            });
            by_stage[index] = Standing { offset: -STAGE_WORTH * f64::from(count), score };
        }
        let mut standings = FxHashMap::default();
        for stage in (0..to_read.len()).map(Stage::from) {
            let mut row = vec![HOPELESS; 1 << atoms.len()];
            members(possible)
                .for_each(|letter| row[letter as usize] = by_stage[automaton.advance(stage, letter).index()]);
            if stage == automaton.start() {
                standings.insert(None, row.clone());
            }
            standings.insert(Some(automaton.export(stage)), row);
        }
        (1..=MOST_SCORES).contains(&scores.len()).then_some(Self { scores, atoms, standings })
    }

    pub fn are_several(&self) -> bool {
        !self.standings.is_empty()
    }

    /// Of a path that is about to read this state, at the start or with the obligation that it paused with.
    pub fn standing(&self, obligation: Option<&Obligation>, state: &State) -> Standing {
        if !self.are_several() {
            return Standing::default();
        }
        let letter =
            self.atoms.iter().rfold(0, |letter, atom| letter << 1 | usize::from(atom.eval_bool(state) == Ok(true)));
        self.standings.get(&obligation.cloned()).map_or(HOPELESS, |row| row[letter])
    }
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

/// By stage, the fewest states after which the formula can be satisfied.
fn states_to_read(automaton: &mut Automaton, possible: Letters) -> Option<Vec<Option<u32>>> {
    let (mut sources, mut explored) = (Vec::<Vec<Stage>>::new(), 0);
    while explored < automaton.stage_count() {
        if explored * possible.count_ones() as usize > MOST_TRANSITIONS {
            return None;
        }
        for letter in members(possible) {
            let next = automaton.advance(Stage::from(explored), letter);
            sources.resize(automaton.stage_count(), Vec::new());
            sources[next.index()].push(Stage::from(explored));
        }
        explored += 1;
    }
    let satisfied = automaton.import(&Obligation::Settled(true));
    let (mut counts, mut queue) = (vec![None; explored], VecDeque::from([(satisfied, 0)]));
    while let Some((stage, count)) = queue.pop_front() {
        if counts[stage.index()].is_none() {
            counts[stage.index()] = Some(count);
            queue.extend(sources.get(stage.index())?.iter().map(|&source| (source, count + 1)));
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
