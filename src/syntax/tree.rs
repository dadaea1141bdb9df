//! Syntax trees. A name is its span, and nodes lie in one list, so that no depth of nesting makes parsing recurse.

use std::ops::{Index, Range};
use std::sync::Arc;

use crate::error::{Error, Origin, Source};

/// A range of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Debug)]
pub struct NodeId(u32);

#[derive(Clone, Copy, Debug)]
pub struct ProcessId(u32);

/// The expressions and processes of one source.
#[derive(Debug)]
pub struct Tree {
    pub source: Arc<Source>,
    nodes: Vec<Placed>,
    processes: Vec<Process>,
}

#[derive(Debug)]
struct Placed {
    node: Node,
    span: Span,
    is_temporal: bool,
}

#[derive(Debug)]
pub enum Node {
    Bool(bool),
    Integer,
    Decimal,
    Name,
    /// A label or a property.
    Quoted(Span),
    Not(NodeId),
    Minus(NodeId),
    Binary(Infix, NodeId, NodeId),
    Conditional(NodeId, NodeId, NodeId),
    /// Also `filter(…)` and `func(…)`.
    Call(Span, Box<[NodeId]>),
    Temporal(Box<Temporal>),
    Operator(Box<Operator>),
    /// `E [ … ]` or `A [ … ]`.
    Quantified(Span, NodeId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Infix {
    Implies,
    Iff,
    Or,
    And,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Add,
    Sub,
    Mul,
    Div,
    Pow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TemporalOp {
    Next,
    Finally,
    Globally,
    Until,
    WeakUntil,
    Release,
}

#[derive(Debug)]
pub struct Temporal {
    pub op: TemporalOp,
    pub limits: Vec<Limit>,
    pub left: Option<NodeId>,
    pub right: NodeId,
}

/// A bound on time, steps or a reward.
#[derive(Debug)]
pub struct Limit {
    /// Storm's `rew`, `steps` or `time`.
    pub measure: Option<Span>,
    pub rewards: Option<NodeId>,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug)]
pub enum Extent {
    Compared(Infix, NodeId),
    Between(NodeId, NodeId),
}

#[derive(Debug)]
pub struct Operator {
    /// `P`, `Rmax` and so on.
    pub word: Span,
    pub rewards: Option<NodeId>,
    /// A `min` or `max` that stands apart from the word.
    pub goal: Option<Span>,
    pub threshold: Option<(Infix, NodeId)>,
    pub body: NodeId,
    /// The old form of a filter: `{states}{min}{max}`.
    pub filter: Vec<NodeId>,
}

#[derive(Debug, Default)]
pub struct ModelSyntax {
    pub kinds: Vec<Span>,
    pub definitions: Vec<Definition>,
    pub globals: Vec<Variable>,
    pub modules: Vec<Module>,
    pub rewards: Vec<Rewards>,
    pub initial: Vec<NodeId>,
    pub systems: Vec<System>,
}

#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub kind: DefinitionKind,
    pub name: Span,
    /// `None` for an open constant.
    pub value: Option<NodeId>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DefinitionKind {
    Constant(TypeName),
    Formula,
    Label,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeName {
    Bool,
    Int,
    Double,
}

#[derive(Debug)]
pub struct Variable {
    pub name: Span,
    pub domain: Domain,
    pub initial: Option<NodeId>,
}

#[derive(Clone, Copy, Debug)]
pub enum Domain {
    Bool,
    Int,
    Range(NodeId, NodeId),
}

#[derive(Debug)]
pub struct Module {
    pub name: Span,
    pub body: ModuleBody,
}

#[derive(Debug)]
pub enum ModuleBody {
    Written(Contents),
    Renamed { base: Span, pairs: Vec<(Span, Span)> },
}

#[derive(Debug, Default)]
pub struct Contents {
    pub variables: Vec<Variable>,
    pub commands: Vec<Command>,
}

#[derive(Debug)]
pub struct Command {
    pub action: Option<Span>,
    pub guard: NodeId,
    pub branches: Vec<Branch>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Branch {
    pub weight: Option<NodeId>,
    pub assignments: Vec<(Span, NodeId)>,
}

#[derive(Debug)]
pub struct Rewards {
    pub name: Option<Span>,
    pub items: Vec<RewardItem>,
    pub span: Span,
}

#[derive(Debug)]
pub struct RewardItem {
    /// `None` for a state reward, and `Some(None)` for `[]`.
    pub action: Option<Option<Span>>,
    pub guard: NodeId,
    pub value: NodeId,
    pub span: Span,
}

#[derive(Debug)]
pub struct System {
    pub name: Option<Span>,
    pub process: ProcessId,
    pub span: Span,
}

#[derive(Debug)]
pub enum Process {
    Module(Span),
    Block(Span),
    /// Synchronises on the listed actions, or without a list on all that both sides have.
    Parallel(ProcessId, Option<Vec<Span>>, ProcessId),
    Hide(ProcessId, Vec<Span>),
    Rename(ProcessId, Vec<(Span, Span)>),
}

impl Tree {
    pub(super) fn new(source: Arc<Source>) -> Self {
        Self { source, nodes: Vec::new(), processes: Vec::new() }
    }

    pub(super) fn add(&mut self, start: u32, end: u32, node: Node) -> NodeId {
        let is_temporal = match node {
            Node::Temporal(_) => true,
            Node::Not(inner) => self.is_temporal(inner),
            Node::Binary(_, left, right) => self.is_temporal(left) || self.is_temporal(right),
            _ => false,
        };
        self.nodes.push(Placed { node, span: Span { start, end }, is_temporal });
        NodeId(self.nodes.len() as u32 - 1)
    }

    pub(super) fn add_process(&mut self, process: Process) -> ProcessId {
        self.processes.push(process);
        ProcessId(self.processes.len() as u32 - 1)
    }

    pub fn span(&self, id: NodeId) -> Span {
        self.nodes[id.0 as usize].span
    }

    /// Whether the node is a temporal operator, or joins one to something else.
    pub fn is_temporal(&self, id: NodeId) -> bool {
        self.nodes[id.0 as usize].is_temporal
    }

    pub fn text(&self, span: Span) -> &str {
        &self.source.text[span.range()]
    }

    pub fn text_of(&self, id: NodeId) -> &str {
        self.text(self.span(id))
    }

    /// The node's text, if it is a bare name.
    pub fn as_name(&self, id: NodeId) -> Option<&str> {
        matches!(self[id], Node::Name).then(|| self.text_of(id))
    }

    pub fn origin(&self, span: Span) -> Origin {
        Origin { source: self.source.clone(), span: span.range() }
    }

    #[cold]
    pub fn unsupported(&self, span: Span, message: &str) -> Error {
        Error::unsupported(message).or_at(&self.origin(span))
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> Error {
        Error::at(&self.origin(span), message.into())
    }

    #[cold]
    pub fn error_in(&self, id: NodeId, message: impl Into<String>) -> Error {
        self.error(self.span(id), message)
    }

    /// A node and all below it, in no stated order.
    pub fn descendants(&self, root: NodeId) -> impl Iterator<Item = NodeId> {
        let mut pending = vec![root];
        std::iter::from_fn(move || {
            let id = pending.pop()?;
            self[id].push_operands(&mut pending);
            Some(id)
        })
    }
}

impl Node {
    fn push_operands(&self, list: &mut Vec<NodeId>) {
        match self {
            Self::Bool(_) | Self::Integer | Self::Decimal | Self::Name | Self::Quoted(_) => {}
            Self::Not(a) | Self::Minus(a) | Self::Quantified(_, a) => list.push(*a),
            Self::Binary(_, a, b) => list.extend([a, b]),
            Self::Conditional(a, b, c) => list.extend([a, b, c]),
            Self::Call(_, arguments) => list.extend(arguments),
            Self::Temporal(temporal) => {
                list.extend(temporal.left.into_iter().chain([temporal.right]));
                for limit in &temporal.limits {
                    list.extend(limit.rewards);
                    match limit.extent {
                        Extent::Compared(_, bound) => list.push(bound),
                        Extent::Between(low, high) => list.extend([low, high]),
                    }
                }
            }
            Self::Operator(operator) => {
                list.extend(operator.rewards.iter().chain(&operator.filter).chain([&operator.body]));
                list.extend(operator.threshold.map(|(_, bound)| bound));
            }
        }
    }
}

impl Definition {
    /// Whether this declares a constant with a value.
    pub fn is_fixed_constant(&self) -> bool {
        matches!(self.kind, DefinitionKind::Constant(_)) && self.value.is_some()
    }
}

impl Contents {
    /// Every expression written in the module.
    pub fn expressions(&self) -> Vec<NodeId> {
        let mut roots = Vec::new();
        for variable in &self.variables {
            roots.extend(variable.initial);
            if let Domain::Range(low, high) = variable.domain {
                roots.extend([low, high]);
            }
        }
        for command in &self.commands {
            roots.push(command.guard);
            for branch in &command.branches {
                roots.extend(branch.weight.into_iter().chain(branch.assignments.iter().map(|(_, value)| *value)));
            }
        }
        roots
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize].node
    }
}

impl Index<ProcessId> for Tree {
    type Output = Process;

    fn index(&self, id: ProcessId) -> &Process {
        &self.processes[id.0 as usize]
    }
}
