//! The random numbers of a step. Every step draws the same ones, used or not, so a path's numbers depend on nothing else.

use rustc_hash::FxHashMap;

use crate::simulate::lanes::{Graph, Node, Op, Width};

/// What a draw decides. Decisions that never fall in one step share a purpose, and so a draw.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    Stay,
    Event,
    /// For the party at this position in its event.
    Command(usize),
    Branch(usize),
}

/// Bytes are signed, so their top bit is left unused.
pub(super) const BITS_IN_BYTE: u32 = 7;

pub(super) struct Generator {
    pub state: Node,
    pub increment: Node,
    current: Node,
    words: FxHashMap<Purpose, Node>,
    uniforms: FxHashMap<Purpose, Node>,
    coins: FxHashMap<(Purpose, u32), (Node, u32)>,
    /// Bytes that have been drawn, each with the number of its bits that are taken.
    bytes: Vec<(Node, u32)>,
}

impl Generator {
    pub fn new(graph: &mut Graph) -> Self {
        let (state, increment) = (graph.cell(Width::I64), graph.cell(Width::I64));
        let (words, uniforms, coins) = Default::default();
        Self { state, increment, current: state, words, uniforms, coins, bytes: Vec::new() }
    }

    fn advance(&mut self, graph: &mut Graph) -> Node {
        let next = graph.raw(Op::PcgNext, Width::I64, &[self.current, self.increment]);
        std::mem::replace(&mut self.current, next)
    }

    fn fresh_word(&mut self, graph: &mut Graph) -> Node {
        let state = self.advance(graph);
        graph.raw(Op::PcgWord, Width::I32, &[state])
    }

    /// 32 bits.
    pub fn word(&mut self, graph: &mut Graph, purpose: Purpose) -> Node {
        let word = self.words.get(&purpose).copied().unwrap_or_else(|| self.fresh_word(graph));
        *self.words.entry(purpose).or_insert(word)
    }

    /// A number in [0, 1), of 52 bits.
    pub fn uniform(&mut self, graph: &mut Graph, purpose: Purpose) -> Node {
        let uniform = self.uniforms.get(&purpose).copied().unwrap_or_else(|| {
            let states = [self.advance(graph), self.advance(graph)];
            graph.raw(Op::PcgUniform, Width::F64, &states)
        });
        *self.uniforms.entry(purpose).or_insert(uniform)
    }

    /// A number below `2^bits`, shifted left; and that shift. A ring of fair coins needs one word for 28 of them.
    pub fn coins(&mut self, graph: &mut Graph, purpose: Purpose, bits: u32) -> (Node, u32) {
        if let Some(&known) = self.coins.get(&(purpose, bits)) {
            return known;
        }
        let roomy = self.bytes.iter().position(|(_, taken)| taken + bits <= BITS_IN_BYTE).unwrap_or_else(|| {
            let word = self.fresh_word(graph);
            let byte = |shift| (graph.apply(Op::Byte, Width::I8, Width::I8.range(), &[word], [shift, 0]), 0);
            self.bytes.extend([0, 8, 16, 24].map(byte));
            self.bytes.len() - 4
        });
        let (byte, shift) = self.bytes[roomy];
        self.bytes[roomy].1 += bits;
        let field = ((1 << bits) - 1) << shift;
        let operands = [byte, graph.int(field)];
        let coins = (graph.apply(Op::And, Width::I8, (0, field), &operands, [0; 2]), shift);
        *self.coins.entry((purpose, bits)).or_insert(coins)
    }

    pub fn finish(&self, graph: &mut Graph) {
        graph.update(self.state, self.current);
    }
}
