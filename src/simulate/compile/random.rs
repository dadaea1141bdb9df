//! The random numbers of a step. Every step draws the same ones, used or not, so a path's numbers depend on nothing else.

use rustc_hash::FxHashMap;

use crate::simulate::lanes::{Dataflow, Node, Op, PCG_MULTIPLIER, Width};

/// What a draw decides. Decisions that never fall in one step share a purpose, and so a draw.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    Event,
    /// For the party at this position in its event.
    Command(usize),
    Branch(usize),
}

/// The most random bits that `Generator::coins` gives at once: they must fit in a signed byte.
pub(super) const MOST_COINS: u32 = 7;

pub(super) struct Generator {
    pub state: Node,
    pub increment: Node,
    /// The factors of the state and the increment that skip the words drawn so far. Each draw jumps from the step's first
    /// state, so that no column holds the states in between.
    jump: [u64; 2],
    words: FxHashMap<Purpose, Node>,
    uniforms: FxHashMap<Purpose, Node>,
    coins: FxHashMap<(Purpose, u32), Node>,
    /// Bytes that have been drawn, each with the number of its bits that are taken.
    bytes: Vec<(Node, u32)>,
}

impl Generator {
    pub fn new(graph: &mut Dataflow) -> Self {
        let (state, increment) = (graph.cell(Width::I64), graph.cell(Width::I64));
        let (words, uniforms, coins) = Default::default();
        Self { state, increment, jump: [1, 0], words, uniforms, coins, bytes: Vec::new() }
    }

    fn draw(&mut self, graph: &mut Dataflow, op: Op, width: Width, words: u32) -> Node {
        let node = match op {
            Op::PcgLaterWord if self.jump == [1, 0] => graph.raw(Op::PcgWord, width, &[self.state]),
            _ => graph.apply(op, width, width.range(), &[self.state, self.increment], self.jump),
        };
        for _ in 0..words {
            self.jump =
                [self.jump[0].wrapping_mul(PCG_MULTIPLIER), self.jump[1].wrapping_mul(PCG_MULTIPLIER).wrapping_add(1)];
        }
        node
    }

    fn fresh_word(&mut self, graph: &mut Dataflow) -> Node {
        self.draw(graph, Op::PcgLaterWord, Width::I32, 1)
    }

    /// An exponentially distributed number of mean 1.
    pub fn exponential(&mut self, graph: &mut Dataflow) -> Node {
        self.draw(graph, Op::PcgExponential, Width::F64, 2)
    }

    /// 32 random bits.
    pub fn word(&mut self, graph: &mut Dataflow, purpose: Purpose) -> Node {
        let word = self.words.get(&purpose).copied().unwrap_or_else(|| self.fresh_word(graph));
        *self.words.entry(purpose).or_insert(word)
    }

    /// A number in [0, 1), of 52 bits.
    pub fn uniform(&mut self, graph: &mut Dataflow, purpose: Purpose) -> Node {
        let uniform =
            self.uniforms.get(&purpose).copied().unwrap_or_else(|| self.draw(graph, Op::PcgUniform, Width::F64, 2));
        *self.uniforms.entry(purpose).or_insert(uniform)
    }

    /// A number below `2^bits`. A ring of fair coins needs one word for 32 of them.
    pub fn coins(&mut self, graph: &mut Dataflow, purpose: Purpose, bits: u32) -> Node {
        if let Some(&known) = self.coins.get(&(purpose, bits)) {
            return known;
        }
        let roomy = self.bytes.iter().position(|(_, taken)| taken + bits <= u8::BITS).unwrap_or_else(|| {
            let word = self.fresh_word(graph);
            let byte = |shift| (graph.apply(Op::Byte, Width::I8, Width::I8.range(), &[word], [shift, 0xff]), 0);
            self.bytes.extend([0, 8, 16, 24].map(byte));
            self.bytes.len() - 4
        });
        let ((byte, shift), largest) = (self.bytes[roomy], (1 << bits) - 1);
        self.bytes[roomy].1 += bits;
        let coins = graph.apply(Op::Byte, Width::I8, (0, largest), &[byte], [shift.into(), largest as u64]);
        *self.coins.entry((purpose, bits)).or_insert(coins)
    }

    pub fn finish(&mut self, graph: &mut Dataflow) {
        let next = self.draw(graph, Op::PcgJump, Width::I64, 0);
        graph.update(self.state, next);
    }
}
