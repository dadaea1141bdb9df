//! Which tables the actor and the critic have. They follow from the model's text: inputs that it mentions together share one.

use std::collections::BTreeSet;

use wide::f32x8;

use crate::method::schedulers::table::variables_of;
use crate::model::scheduler::{Alternatives, Axis, AxisId, Features, GROUP, InputId, Strides, TableId};
use crate::model::{Command, Expr, Model};

/// Bins of an axis: the most, and the most where it is meant to generalise.
pub const FINE: u16 = 1024;
const COARSE: u16 = 8;
const MOST_ROWS: usize = 1 << 14;
/// Every table slows every step. These limit the tables over several inputs, the sums that get tables, and the tables
/// that an alternative reads although it has nothing to do with them.
const MOST_JOINT_TABLES: usize = 160;
const MOST_SUMS: usize = 32;
const MOST_FOREIGN_COLUMNS: usize = 2048;
/// The size of a row of the critic, or of a row of one of the actor's columns.
const ROW_BYTES: usize = 68;

type Scope = BTreeSet<InputId>;

/// Keeps the rows of some tables up to date as inputs change.
#[derive(Default)]
pub struct Grid {
    /// In the order of their inputs, each with the tables that have it, and its stride in them.
    pub axes: Vec<(Axis, Vec<(TableId, u32)>)>,
    /// By input, the position of its first axis; and then the number of axes.
    pub first_axis: Vec<usize>,
    pub sizes: Vec<u32>,
}

impl Grid {
    fn new<'a>(features: &Features, tables: impl Iterator<Item = &'a Strides>) -> Self {
        let mut axes: Vec<_> = features.axes.iter().map(|&axis| (axis, Vec::new())).collect();
        let mut sizes = Vec::new();
        for table in tables {
            table.iter().for_each(|&(axis, stride)| axes[axis.index()].1.push((sizes.len().into(), stride.into())));
            sizes.push(features.row_count(table) as u32);
        }
        axes.retain(|(_, tables)| !tables.is_empty());
        axes.sort_by_key(|(axis, _)| axis.input);
        let first_axis = |input: usize| axes.partition_point(|(axis, _)| axis.input.index() < input);
        Self { first_axis: (0..=features.input_count()).map(first_axis).collect(), axes, sizes }
    }
}

/// The scores that one table gives to one group of alternatives.
pub struct Column {
    pub table: TableId,
    /// Where its rows begin among the group's.
    pub offset: u32,
    /// For each alternative: 1 if it reads or writes all of the table's variables, and otherwise 0.
    pub is_own: f32x8,
}

pub struct Layout {
    pub features: Features,
    pub tables: Vec<Strides>,
    pub critic: Grid,
    pub actor: Grid,
    /// By group: its columns, and how many rows they have together.
    pub columns: Vec<(Vec<Column>, usize)>,
    /// The most that one learner's tables take.
    pub bytes: usize,
}

struct Designer<'a> {
    layout: Layout,
    ranges: &'a [(i32, i32)],
    /// By alternative: the inputs that its commands have to do with.
    uses: Vec<Scope>,
    valued: Vec<usize>,
    bytes_left: usize,
    joint_left: usize,
    foreign_left: usize,
}

fn scope_of(command: &Command) -> Scope {
    let assignments = || command.branches.iter().flat_map(|branch| &branch.assignments);
    let weights = command.branches.iter().map(|branch| &branch.weight);
    let read: Vec<&Expr> = weights.chain(assignments().map(|(_, value)| value)).chain([&command.guard]).collect();
    variables_of(read).into_iter().chain(assignments().map(|(id, _)| *id)).map(|id| InputId(id.0)).collect()
}

impl Designer<'_> {
    /// Adds a table with at most so many bins on each axis, or fewer if it is too large. Gives the most bins that one has.
    fn add(&mut self, scope: &Scope, most_bins: u16, is_valued: bool) -> u16 {
        let axis = |input: InputId, bins| Axis::covering(input, self.ranges[input.index()], bins);
        let mut axes: Vec<_> = scope.iter().map(|&input| axis(input, most_bins)).filter(|axis| axis.bins > 1).collect();
        while axes.iter().map(|axis| f64::from(axis.bins)).product::<f64>() > MOST_ROWS as f64 {
            let Some(widest) = axes.iter_mut().filter(|axis| axis.bins > COARSE).max_by_key(|axis| axis.bins) else {
                return 0;
            };
            *widest = axis(widest.input, widest.bins.div_ceil(2));
        }
        let (Layout { features, tables, columns, .. }, mut rows) = (&mut self.layout, 1);
        let table = axes.iter().map(|axis| {
            let known = features.axes.iter().position(|known| known == axis);
            features.axes.extend(known.is_none().then_some(*axis));
            rows *= axis.bins;
            (AxisId::from(known.unwrap_or(features.axes.len() - 1)), rows / axis.bins)
        });
        let (table, is_joint): (Strides, _) = (table.collect(), axes.len() > 1);
        if tables.contains(&table) || (is_joint && self.joint_left == 0) {
            return 0;
        }
        let mut readers = Vec::new();
        for (group, uses) in self.uses.chunks(GROUP).enumerate() {
            let owns = |uses: &Scope| !uses.is_empty() && axes.iter().all(|axis| uses.contains(&axis.input));
            let is_own = std::array::from_fn(|member| f32::from(uses.get(member).is_some_and(owns)));
            if is_own.contains(&1.0) || (!is_joint && self.foreign_left > 0) {
                self.foreign_left -= usize::from(!is_own.contains(&1.0));
                readers.push((group, is_own));
            }
        }
        // The table without axes is there however little memory there is.
        let bytes = usize::from(rows - 1) * (readers.len() + 1) * ROW_BYTES;
        let Some(left) = self.bytes_left.checked_sub(bytes) else { return 0 };
        (self.bytes_left, self.joint_left) = (left, self.joint_left - usize::from(is_joint));
        for (group, is_own) in readers {
            let (columns, size) = &mut columns[group];
            columns.push(Column {
                table: tables.len().into(),
                offset: *size as u32,
                is_own: f32x8::from_array(is_own),
            });
            *size += usize::from(rows);
        }
        self.valued.extend(is_valued.then_some(tables.len()));
        tables.push(table);
        axes.iter().map(|axis| axis.bins).max().unwrap_or(0)
    }

    /// Tables of one input, from fine to coarse, so that neighbouring values share what is learned of them.
    fn add_resolutions(&mut self, input: InputId) {
        let mut bins = self.add(&[input].into(), FINE, true);
        while bins > COARSE {
            bins = self.add(&[input].into(), bins.div_ceil(4), true);
        }
    }
}

impl Layout {
    /// `ranges` has the values to tell apart, by input. The tables of one learner take at most `bytes`.
    pub fn new(
        model: &Model,
        alternatives: &Alternatives,
        features: Features,
        ranges: &[(i32, i32)],
        bytes: usize,
    ) -> Self {
        let (step, progress) = (features.step_input(), features.progress_input());
        let variables = || (0..model.variables.len()).map(InputId::from);
        let sums = (Features::first_sum(model.variables.len())..).map(InputId::from).zip(&features.sums);
        let sums: Vec<(_, Scope)> = sums
            .take(MOST_SUMS)
            .map(|(id, sum)| (id, sum.iter().map(|term| InputId(term.variable.0)).collect()))
            .collect();
        let commands: Vec<_> = model.commands.iter().map(scope_of).collect();
        let events =
            model.events.iter().map(|event| event.parties.iter().flatten().flat_map(|id| &commands[id.index()]));
        let events: Vec<Scope> = events.map(|inputs| inputs.copied().collect()).collect();
        let mut modules = vec![Scope::new(); model.modules.len() + 1];
        let owner = |input: InputId| model.variables[input.index()].module.map_or(model.modules.len(), |id| id.index());
        variables().for_each(|input| _ = modules[owner(input)].insert(input));

        let mut uses = events.clone();
        uses.resize(alternatives.count, Scope::new());
        alternatives.commands(model).for_each(|(number, event, _)| uses[number] = events[event.index()].clone());
        for uses in uses.iter_mut().filter(|uses| !uses.is_empty()) {
            let touched: Vec<_> = sums.iter().filter(|(_, scope)| !scope.is_disjoint(uses)).map(|sum| sum.0).collect();
            uses.extend(touched.into_iter().chain([step, progress]));
        }
        let columns = (0..alternatives.group_count()).map(|_| Default::default()).collect();
        let layout =
            Self { features, tables: Vec::new(), critic: Grid::default(), actor: Grid::default(), columns, bytes };
        let (joint_left, foreign_left) = (MOST_JOINT_TABLES, MOST_FOREIGN_COLUMNS);
        let mut designer =
            Designer { layout, ranges, uses, valued: Vec::new(), bytes_left: bytes, joint_left, foreign_left };

        designer.add(&Scope::new(), 1, true);
        let singles = [step, progress].into_iter().chain(variables()).chain(sums.iter().map(|sum| sum.0));
        singles.for_each(|input| designer.add_resolutions(input));
        // What is best may change altogether as the query progresses.
        let with_progress = |scope: &Scope| scope | &[progress].into();
        let mut pairs = BTreeSet::new();
        for (command, scope) in model.commands.iter().zip(&commands) {
            let read: BTreeSet<_> = scope.iter().map(|&input| owner(input)).collect();
            pairs.extend(
                read.iter()
                    .filter(|_| read.len() <= GROUP)
                    .map(|&other| &modules[command.module.index()] | &modules[other]),
            );
        }
        let pairs = Vec::from_iter(pairs);
        let singles: Vec<Scope> = variables().map(|input| [input].into()).collect();
        for scope in [&modules, &events, &singles, &pairs, &commands].into_iter().flatten() {
            designer.add(&with_progress(scope), FINE, true);
        }
        // The step and the wide sums describe the whole state, so they may change what each part of it calls for.
        let wide = sums.iter().filter(|(_, scope)| scope.len() > 2).map(|sum| sum.0);
        let contexts: Vec<_> = wide.take(COARSE.into()).chain([step]).collect();
        for (nth, &context) in contexts.iter().enumerate() {
            contexts[..nth].iter().for_each(|&other| _ = designer.add(&[context, other].into(), 4 * COARSE, true));
        }
        for &context in contexts.iter().rev() {
            variables().for_each(|input| _ = designer.add(&[context, input].into(), COARSE, false));
        }

        let Designer { layout, valued, bytes_left, .. } = designer;
        let critic = Grid::new(&layout.features, valued.iter().map(|&table| &layout.tables[table]));
        Self { critic, actor: Grid::new(&layout.features, layout.tables.iter()), bytes: bytes - bytes_left, ..layout }
    }
}
