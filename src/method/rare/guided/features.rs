//! The numbers that describe a state to the guide, and along which it is explored.
//!
//! They are the variables, and what the query and the commands compute from several: sums, the gaps of comparisons, and how
//! far a conjunction is from holding. So three chillers that must all fail make one feature, which counts them.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::{BinaryOp, Expr, ExprKind, Model, State, Type, UnaryOp, VariableId};
use crate::simulate::StreamId;

/// A command changes at most about this many features of the query on average, and as many of the model. Each costs time.
const MOST_CHANGED: f64 = 4.0;

/// Expressions with more nodes are not taken apart.
const LARGEST_EXPR: u32 = 50_000;

/// A real quantity is cut into this many whole steps.
const RESOLUTION: f64 = 256.0;

/// The random states on which two features must differ to count as two.
const TRIAL_STATES: usize = 24;

/// The first feature is the distance to the goal. `targets` are the query's atoms, each with a truth that it may have to
/// take on; the goal comes first.
pub fn derive(model: &Model, start: &State, targets: &[(Expr, bool)]) -> Vec<Expr> {
    let mut miner = Miner { model, start, found: Vec::new(), seen: FxHashMap::default() };
    let mut features: Vec<_> = targets.iter().map(|(atom, wanted)| miner.distance(atom, *wanted, true)).collect();
    let variables = || model.variable_ids().map(|id| Expr::variable(id, model.variable(id).ty));
    features.extend(variables());
    // How far all variables have moved together lets the guide learn from one of many like parts about the others.
    let signed = variables().zip(&model.variables).zip(start).filter(|((_, variable), _)| !variable.is_unbounded());
    let signed = signed.map(|((expr, variable), &value)| match value == variable.high {
        true => Expr::unary(UnaryOp::Neg, whole(expr)),
        false => whole(expr),
    });
    features.push(Expr::balanced(BinaryOp::Add, &signed.collect::<Vec<_>>(), &Expr::int(0)));

    let trials = trial_states(model, start);
    let mut known = FxHashSet::default();
    features.retain(|feature| known.insert(signature(feature, &trials)));
    targets.iter().for_each(|(atom, _)| miner.visit(atom));
    features.extend(miner.affordable(&trials, &mut known));
    for command in &model.commands {
        miner.visit(&command.guard);
        for branch in &command.branches {
            miner.visit(&branch.weight);
            branch.assignments.iter().for_each(|(_, value)| miner.visit(value));
        }
    }
    features.extend(miner.affordable(&trials, &mut known));
    features.iter().map(balanced).collect()
}

/// The same expression with its long chains as shallow trees, so that a change of one variable changes few nodes.
pub fn balanced(expr: &Expr) -> Expr {
    use BinaryOp::{Add, And, Max, Min, Or};
    match expr.kind() {
        _ if expr.size() > LARGEST_EXPR => expr.clone(),
        ExprKind::Binary(op @ (And | Or | Add | Min | Max), ..) if expr.ty() != Type::Real => {
            Expr::balanced(*op, &operands(expr, *op).into_iter().map(balanced).collect::<Vec<_>>(), expr)
        }
        ExprKind::Binary(op, left, right) => Expr::binary(*op, balanced(left), balanced(right)),
        ExprKind::Unary(op, operand) => Expr::unary(*op, balanced(operand)),
        _ => expr.clone(),
    }
}

/// The operands of a chain of one operator.
fn operands(expr: &Expr, op: BinaryOp) -> Vec<&Expr> {
    let (mut operands, mut pending) = (Vec::new(), vec![expr]);
    while let Some(next) = pending.pop() {
        match next.kind() {
            ExprKind::Binary(own, left, right) if *own == op && next.ty() == expr.ty() => pending.extend([right, left]),
            _ => operands.push(next),
        }
    }
    operands
}

fn whole(expr: Expr) -> Expr {
    if expr.ty() == Type::Bool { Expr::conditional(expr, Expr::int(1), Expr::int(0)) } else { expr }
}

fn variables_of(expr: &Expr) -> FxHashSet<VariableId> {
    let mut variables = FxHashSet::default();
    expr.visit_variables(&mut |id| variables.extend([id]));
    variables
}

/// From near the start to far from it. They need not be reachable.
fn trial_states(model: &Model, start: &State) -> Vec<Vec<i32>> {
    let mut uniform = StreamId::from_seed(0).uniforms();
    let mut vary = |trial: usize, position: usize| {
        let (variable, value) = (&model.variables[position], start[position]);
        let (low, high) = (variable.low.max(value.saturating_sub(99)), variable.high.min(value.saturating_add(99)));
        let is_varied = uniform() * TRIAL_STATES as f64 <= 1.5 * trial as f64;
        if is_varied { low + (uniform() * f64::from(high - low + 1)) as i32 } else { value }
    };
    (0..TRIAL_STATES).map(|trial| (0..start.len()).map(|position| vary(trial, position)).collect()).collect()
}

/// Equal for features that differ only in their zero and their scale.
fn signature(feature: &Expr, trials: &[Vec<i32>]) -> Vec<u32> {
    let values: Vec<_> = trials.iter().map(|state| feature.eval_int(state).unwrap_or(0) as f32).collect();
    let unit = values.iter().map(|value| value - values[0]).find(|&change| change != 0.0).unwrap_or(1.0);
    let mut variables: Vec<_> = variables_of(feature).into_iter().map(|id| id.0).collect();
    variables.sort_unstable();
    values.iter().map(|value| ((value - values[0]) / unit + 0.0).to_bits()).chain(variables).collect()
}

struct Miner<'a> {
    model: &'a Model,
    start: &'a State,
    /// Candidates, each with the number of places that it was met in.
    found: Vec<(Expr, u32)>,
    /// By the address of an expression of the model or the query, the candidates that were found within it.
    seen: FxHashMap<usize, std::ops::Range<usize>>,
}

impl Miner<'_> {
    /// Zero where the predicate has the wanted truth; or with `may_pass`, below zero beyond the bound of a comparison.
    fn distance(&self, predicate: &Expr, wanted: bool, may_pass: bool) -> Expr {
        use BinaryOp::{Add, And, Eq, Ge, Gt, Le, Lt, Max, Min, Ne, Or};
        let unless = |distance: Expr| match wanted {
            true => Expr::conditional(predicate.clone(), Expr::int(0), distance),
            false => Expr::conditional(predicate.clone(), distance, Expr::int(0)),
        };
        match predicate.kind() {
            _ if predicate.size() > LARGEST_EXPR => unless(Expr::int(1)),
            ExprKind::Unary(UnaryOp::Not, inner) => self.distance(inner, !wanted, may_pass),
            ExprKind::Binary(op @ (And | Or), ..) => {
                let parts = operands(predicate, *op).into_iter().map(|part| self.distance(part, wanted, false));
                let op = if (*op == And) == wanted { Add } else { Min };
                Expr::balanced(op, &parts.collect::<Vec<_>>(), predicate)
            }
            ExprKind::Binary(op, left, right) if let Some(excess) = self.difference(left, right) => {
                let lack = Expr::unary(UnaryOp::Neg, excess.clone());
                let (gap, is_strict) = match (op, wanted) {
                    (Lt | Le, true) | (Gt | Ge, false) => (excess, matches!(op, Lt | Ge)),
                    (Gt | Ge, true) | (Lt | Le, false) => (lack, matches!(op, Gt | Le)),
                    (Eq, true) | (Ne, false) => return Expr::binary(Max, excess, lack),
                    _ => return unless(Expr::int(1)),
                };
                let gap = Expr::binary(Add, gap, Expr::int(is_strict.into()));
                if may_pass { gap } else { Expr::binary(Max, gap, Expr::int(0)) }
            }
            _ => unless(Expr::int(1)),
        }
    }

    fn difference(&self, left: &Expr, right: &Expr) -> Option<Expr> {
        (left.ty() != Type::Bool).then(|| self.rounded(Expr::binary(BinaryOp::Sub, left.clone(), right.clone())))?
    }

    /// An integer that follows a number; `None` for a real of unknown range.
    fn rounded(&self, number: Expr) -> Option<Expr> {
        if number.ty() == Type::Int {
            return Some(number);
        }
        let bounds = self.model.bounds(&number, &[]).filter(|bounds| bounds.low < bounds.high)?;
        let scale = Expr::real(RESOLUTION / (bounds.high - bounds.low));
        Some(Expr::unary(UnaryOp::Floor, Expr::binary(BinaryOp::Mul, number, scale)))
    }

    fn visit(&mut self, expr: &Expr) {
        if let Some(within) = self.seen.get(&expr.address()) {
            return self.found[within.clone()].iter_mut().for_each(|(_, uses)| *uses += 1);
        }
        if !(3..=LARGEST_EXPR).contains(&expr.size()) {
            return;
        }
        let first = self.found.len();
        let parts = match expr.kind() {
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or | BinaryOp::Add), ..) => operands(expr, *op),
            kind => kind.operands().collect(),
        };
        parts.iter().for_each(|part| self.visit(part));
        let candidate = match expr.kind() {
            // Only operands that have yet to change count, and one of them alone is nothing new.
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), ..) => {
                let wanted = *op == BinaryOp::And;
                let open = parts.iter().filter(|part| part.eval_bool(self.start) != Ok(wanted));
                let open: Vec<_> = open.map(|part| self.distance(part, wanted, false)).collect();
                (open.len() > 1).then(|| Expr::balanced(BinaryOp::Add, &open, expr))
            }
            ExprKind::Binary(op, left, right) if op.is_comparison() => self.difference(left, right),
            ExprKind::Binary(BinaryOp::Add | BinaryOp::Sub, ..) if expr.ty() == Type::Int => Some(expr.clone()),
            ExprKind::Binary(BinaryOp::Add, ..) if self.found.len() == first => self.rounded(expr.clone()),
            _ => None,
        };
        self.found.extend(candidate.filter(|candidate| variables_of(candidate).len() > 1).map(|found| (found, 1)));
        self.seen.insert(expr.address(), first..self.found.len());
    }

    /// Takes the new candidates that are used most for what they cost. Those that look alike, as the copies in renamed
    /// modules do, are taken all or none.
    fn affordable(&mut self, trials: &[Vec<i32>], known: &mut FxHashSet<Vec<u32>>) -> Vec<Expr> {
        self.seen.clear();
        let (mut distinct, mut positions) = (Vec::<(Expr, u32, Vec<u32>)>::new(), FxHashMap::default());
        for (candidate, uses) in self.found.drain(..) {
            let signature = signature(&candidate, trials);
            if !known.contains(&signature) {
                let position = *positions.entry(signature.clone()).or_insert(distinct.len());
                distinct.extend((position == distinct.len()).then_some((candidate, 0, signature)));
                distinct[position].1 += uses;
            }
        }
        let mut writers = vec![0.0; self.start.len()];
        let branches = || self.model.commands.iter().flat_map(|command| &command.branches);
        branches().flat_map(|branch| &branch.assignments).for_each(|(id, _)| writers[id.index()] += 1.0);
        let branches = branches().count() as f64;
        let cost = |feature: &Expr| branches.min(variables_of(feature).iter().map(|id| writers[id.index()]).sum());
        let mut ranked: Vec<_> = distinct.into_iter().map(|(expr, uses, key)| (cost(&expr), uses, expr, key)).collect();
        ranked.sort_by(|a, b| (a.0 / f64::from(a.1)).total_cmp(&(b.0 / f64::from(b.1))).then(a.1.cmp(&b.1)));
        let (mut left, mut taken) = (MOST_CHANGED * branches, Vec::new());
        for family in ranked.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            if family[0].0 * family.len() as f64 <= left {
                left -= family[0].0 * family.len() as f64;
                known.extend(family.iter().map(|(.., signature)| signature.clone()));
                taken.extend(family.iter().map(|(_, _, feature, _)| feature.clone()));
            }
        }
        taken
    }
}
