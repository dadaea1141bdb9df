//! Turns what an operation does in one lane into a loop over columns, once for each instruction set.
//!
//! The loops are plain Rust that the compiler vectorises. Only the moves between a mask's bits and a byte for each lane are
//! written for each instruction set, and the compiler folds those into its own masked instructions.

use super::{CHUNK, CHUNKS};

/// An instruction set that this machine has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InstructionSet(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    /// SSE2 or NEON, as the target has anyway.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl InstructionSet {
    /// From the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let levels = {
            use std::is_x86_feature_detected as has;
            let avx512 = has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
            [(Level::Baseline, true), (Level::Avx2, has!("avx2")), (Level::Avx512, avx512)]
        };
        #[cfg(not(target_arch = "x86_64"))]
        let levels = [(Level::Baseline, true)];
        levels.into_iter().filter_map(|(level, present)| present.then_some(Self(level))).collect()
    }

    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self(Level::Baseline))
    }

    /// As only detected sets exist, the kernel can run on this machine.
    pub(super) fn instantiate<K: Lanewise>(self) -> Kernel {
        match self.0 {
            Level::Baseline => baseline::<K>,
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => avx2::<K>,
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => avx512::<K>,
        }
    }
}

/// Runs work with AVX2 if this machine has it. That holds only for what is inlined, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if std::is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the instruction set has just been detected.
        return unsafe { with_avx2(work) };
    }
    work()
}

/// Columns are given as bytes into the arena.
#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub result: u32,
    pub operands: [u32; 3],
    pub parameters: [u64; 2],
}

/// Runs instructions of one form, in order, on an arena: on at least so many chunks of each column.
///
/// # Safety
/// Each offset is that of a whole, aligned column in the arena, of the width that the operation takes there. No result
/// overlaps an operand of its instruction.
pub(super) type Kernel = unsafe fn(*mut u8, &[Instruction], usize);

/// What an operation does in one lane.
pub(super) trait Lanewise {
    type A: Element;
    type B: Element;
    type C: Element;
    type Out: Element;
    fn apply(a: Lane<Self::A>, b: Lane<Self::B>, c: Lane<Self::C>, p: u64, q: u64) -> Lane<Self::Out>;
}

pub(super) type Lane<E> = <E as Element>::Lane;

/// How a column is stored, and what an operation sees of it.
pub(super) trait Element {
    type Lane: Copy;
    type Chunk;
    /// Whether the whole column is so small that it is best done at once.
    const IS_SMALL: bool = false;
    fn read<'a, P: Packing>(chunk: &'a Self::Chunk, scratch: &'a mut Bytes) -> &'a [Self::Lane];
    fn write<P: Packing>(chunk: &mut Self::Chunk, value: impl Fn(usize) -> Self::Lane);
}

macro_rules! stored_as_they_are {
    ($($Type:ty),*) => {$(
        impl Element for $Type {
            type Lane = Self;
            type Chunk = [Self; CHUNK];
            #[inline(always)]
            fn read<'a, P: Packing>(chunk: &'a Self::Chunk, _: &'a mut Bytes) -> &'a [Self] {
                chunk
            }
            #[inline(always)]
            fn write<P: Packing>(chunk: &mut Self::Chunk, value: impl Fn(usize) -> Self) {
                for (lane, element) in chunk.iter_mut().enumerate() {
                    *element = value(lane);
                }
            }
        }
    )*};
}
stored_as_they_are!((), i8, u8, i16, i32, u32, i64, u64, f64);

/// A mask, seen as 0 or -1 in each lane.
pub(super) struct Mask;

impl Element for Mask {
    type Lane = i8;
    type Chunk = u64;
    #[inline(always)]
    fn read<'a, P: Packing>(chunk: &'a u64, scratch: &'a mut Bytes) -> &'a [i8] {
        *scratch = P::unpack(*chunk);
        scratch
    }
    #[inline(always)]
    fn write<P: Packing>(chunk: &mut u64, value: impl Fn(usize) -> i8) {
        let mut bytes = [0; CHUNK];
        i8::write::<P>(&mut bytes, value);
        *chunk = P::pack(bytes);
    }
}

/// A mask, seen 64 lanes at a time.
pub(super) struct Bits;

impl Element for Bits {
    type Lane = u64;
    type Chunk = u64;
    const IS_SMALL: bool = true;
    #[inline(always)]
    fn read<'a, P: Packing>(chunk: &'a u64, _: &'a mut Bytes) -> &'a [u64] {
        std::slice::from_ref(chunk)
    }
    #[inline(always)]
    fn write<P: Packing>(chunk: &mut u64, value: impl Fn(usize) -> u64) {
        *chunk = value(0);
    }
}

type Bytes = [i8; CHUNK];

/// Between one bit and one byte, 0 or -1, for each lane of a chunk.
pub(super) trait Packing {
    fn pack(bytes: Bytes) -> u64;
    fn unpack(bits: u64) -> Bytes;
}

const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
/// Bit `i` of byte `i`.
const DIAGONAL: u64 = 0x8040_2010_0804_0201;

struct Portable;

impl Packing for Portable {
    #[inline(always)]
    fn pack(bytes: Bytes) -> u64 {
        let eight = |lanes: &[i8; 8]| {
            (u64::from_le_bytes(lanes.map(i8::cast_unsigned)) & DIAGONAL).wrapping_mul(EACH_BYTE) >> 56
        };
        bytes.as_chunks().0.iter().rev().fold(0, |bits, lanes| bits << 8 | eight(lanes))
    }

    #[inline(always)]
    fn unpack(bits: u64) -> Bytes {
        let spread =
            bits.to_le_bytes().map(|eight| (u64::from(eight).wrapping_mul(EACH_BYTE) & DIAGONAL).to_le_bytes());
        let mut bytes = [0; CHUNK];
        i8::write::<Self>(&mut bytes, |lane| -i8::from(spread.as_flattened()[lane] != 0));
        bytes
    }
}

// SAFETY, for this module: each packing is used only by the kernels of its own instruction set, and the vectors have the
// size of `Bytes`.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Bytes, DIAGONAL, EACH_BYTE, Packing};

    pub struct Avx2;

    impl Packing for Avx2 {
        #[inline(always)]
        fn pack(bytes: Bytes) -> u64 {
            unsafe {
                let [low, high] = transmute::<Bytes, [__m256i; 2]>(bytes);
                u64::from(_mm256_movemask_epi8(high) as u32) << 32 | u64::from(_mm256_movemask_epi8(low) as u32)
            }
        }

        #[inline(always)]
        fn unpack(bits: u64) -> Bytes {
            const ONES: i64 = EACH_BYTE as i64;
            unsafe {
                let (bits, diagonal) = (_mm256_set1_epi64x(bits as i64), _mm256_set1_epi64x(DIAGONAL as i64));
                let low = _mm256_shuffle_epi8(bits, _mm256_setr_epi64x(0, ONES, 2 * ONES, 3 * ONES));
                let high = _mm256_shuffle_epi8(bits, _mm256_setr_epi64x(4 * ONES, 5 * ONES, 6 * ONES, 7 * ONES));
                let low = _mm256_cmpeq_epi8(_mm256_and_si256(low, diagonal), diagonal);
                let high = _mm256_cmpeq_epi8(_mm256_and_si256(high, diagonal), diagonal);
                transmute::<[__m256i; 2], Bytes>([low, high])
            }
        }
    }

    pub struct Avx512;

    impl Packing for Avx512 {
        #[inline(always)]
        fn pack(bytes: Bytes) -> u64 {
            unsafe { _mm512_movepi8_mask(transmute::<Bytes, __m512i>(bytes)) }
        }

        #[inline(always)]
        fn unpack(bits: u64) -> Bytes {
            unsafe { transmute::<__m512i, Bytes>(_mm512_movm_epi8(bits)) }
        }
    }
}

type Column<E> = [<E as Element>::Chunk; CHUNKS];

macro_rules! column_loops {
    ($(#[$attribute:meta])* $name:ident, $P:ty) => {
        $(#[$attribute])*
        unsafe fn $name<K: Lanewise>(arena: *mut u8, instructions: &[Instruction], chunks: usize) {
            // The columns are references here, and not pointers, so that the vectoriser knows that they do not overlap.
            $(#[$attribute])*
            #[inline]
            fn one<K: Lanewise>(
                out: &mut Column<K::Out>,
                a: &Column<K::A>,
                b: &Column<K::B>,
                c: &Column<K::C>,
                [p, q]: [u64; 2],
                chunks: usize,
            ) {
                for chunk in 0..if K::Out::IS_SMALL { CHUNKS } else { chunks.min(CHUNKS) } {
                    let (mut first, mut second, mut third) = ([0; CHUNK], [0; CHUNK], [0; CHUNK]);
                    let a = K::A::read::<$P>(&a[chunk], &mut first);
                    let b = K::B::read::<$P>(&b[chunk], &mut second);
                    let c = K::C::read::<$P>(&c[chunk], &mut third);
                    K::Out::write::<$P>(&mut out[chunk], |lane| K::apply(a[lane], b[lane], c[lane], p, q));
                }
            }
            for &Instruction { result, operands: [a, b, c], parameters } in instructions {
                // SAFETY: by `Kernel`'s contract. An operand that is not taken has size zero.
                unsafe {
                    let at = |offset: u32| arena.add(offset as usize);
                    one::<K>(&mut *at(result).cast(), &*at(a).cast(), &*at(b).cast(), &*at(c).cast(), parameters, chunks);
                }
            }
        }
    };
}

column_loops!(baseline, Portable);
column_loops!(
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    avx2,
    x86::Avx2
);
column_loops!(
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl")]
    avx512,
    x86::Avx512
);
