//! What each operation does in one lane.
//!
//! None uses a fused multiply-add or changes the order of a sum, so all instruction sets give the same bits.

use super::graph::{Op, Width};
use super::loops::{Bits, InstructionSet, Kernel, Lane, Lanewise, Mask};
use super::order::Form;
use crate::model::BinaryOp;
use crate::model::scheduler::mix;

/// A column's element, read from a parameter.
trait FromBits {
    fn from_parameter(bits: u64) -> Self;
}

macro_rules! from_bits {
    ($($int:ty),*) => {$(
        impl FromBits for $int {
            #[inline(always)]
            fn from_parameter(bits: u64) -> Self {
                bits as Self
            }
        }
    )*};
}
from_bits!(i8, i16, i32, i64);

impl FromBits for f64 {
    #[inline(always)]
    fn from_parameter(bits: u64) -> Self {
        Self::from_bits(bits)
    }
}

/// The kernel of a closure over up to three operands, with the parameters after a semicolon.
macro_rules! kernel {
    ($set:expr, |$a:tt: $A:ty $(; $p:tt, $q:tt)?| -> $Out:ty $body:block) => {
        kernel!($set, |$a: $A, _: (), _: () $(; $p, $q)?| -> $Out $body)
    };
    ($set:expr, |$a:tt: $A:ty, $b:tt: $B:ty $(; $p:tt, $q:tt)?| -> $Out:ty $body:block) => {
        kernel!($set, |$a: $A, $b: $B, _: () $(; $p, $q)?| -> $Out $body)
    };
    ($set:expr, |$a:tt: $A:ty, $b:tt: $B:ty, $c:tt: $C:ty| -> $Out:ty $body:block) => {
        kernel!($set, |$a: $A, $b: $B, $c: $C; _, _| -> $Out $body)
    };
    ($set:expr, |$a:tt: $A:ty, $b:tt: $B:ty, $c:tt: $C:ty; $p:tt, $q:tt| -> $Out:ty $body:block) => {{
        struct This;
        impl Lanewise for This {
            type A = $A;
            type B = $B;
            type C = $C;
            type Out = $Out;
            #[inline(always)]
            fn apply($a: Lane<$A>, $b: Lane<$B>, $c: Lane<$C>, $p: u64, $q: u64) -> Lane<$Out> $body
        }
        $set.instantiate::<This>()
    }};
}

/// As `kernel!`, for a last operand that may be a constant, which then comes as the first parameter.
macro_rules! kernel_pair {
    ($set:expr, $constant:expr, |$($name:ident: $Type:ty),+; $last:ident: $Last:ty| -> $Out:ty $body:block) => {
        if $constant {
            kernel!($set, |$($name: $Type),+; p, _| -> $Out {
                let $last = <$Last>::from_parameter(p);
                $body
            })
        } else {
            kernel!($set, |$($name: $Type,)+ $last: $Last| -> $Out $body)
        }
    };
}

/// Evaluates an expression with `$T` as the type of a width.
macro_rules! with_type {
    ($width:expr, $T:ident in [$($case:ident: $Type:ty),*] => $body:expr) => {
        match $width {
            $(Width::$case => {
                type $T = $Type;
                $body
            })*
            #[allow(unreachable_patterns)]
            width => unreachable!("no kernel takes {width:?}"),
        }
    };
    ($width:expr, int $T:ident => $body:expr) => {
        with_type!($width, $T in [I8: i8, I16: i16, I32: i32, I64: i64] => $body)
    };
    ($width:expr, any $T:ident => $body:expr) => {
        with_type!($width, $T in [I8: i8, I16: i16, I32: i32, I64: i64, F64: f64] => $body)
    };
}

#[allow(clippy::unnecessary_cast, reason = "one body serves every width")]
pub(super) fn kernel(set: InstructionSet, form: Form) -> Kernel {
    let Form { op, result: out, first_operand: first, has_constant: constant } = form;
    macro_rules! on_reals {
        ($op:ident) => {
            kernel_pair!(set, constant, |a: f64; b: f64| -> f64 { BinaryOp::$op.on_reals(a, b) })
        };
    }
    macro_rules! on_ints {
        (|$a:ident, $b:ident| $body:expr) => {
            with_type!(out, int T => kernel_pair!(set, constant, |$a: T; $b: T| -> T { $body }))
        };
    }
    macro_rules! comparison {
        ($symbol:tt) => {
            with_type!(first, any T => kernel_pair!(set, constant, |a: T; b: T| -> Mask { mask(a $symbol b) }))
        };
    }
    match (op, out) {
        (Op::Convert, Width::F64) => with_type!(first, any A => kernel!(set, |a: A| -> f64 { a as f64 })),
        (Op::Convert, _) if first == Width::F64 => {
            with_type!(out, int T => kernel!(set, |a: f64| -> T { whole(a) as T }))
        }
        (Op::Convert, _) => with_type!(first, int A => with_type!(out, int T => kernel!(set, |a: A| -> T { a as T }))),
        (Op::Add, Width::F64) => on_reals!(Add),
        (Op::Sub, Width::F64) => on_reals!(Sub),
        (Op::Mul, Width::F64) => on_reals!(Mul),
        (Op::Min, Width::F64) => on_reals!(Min),
        (Op::Max, Width::F64) => on_reals!(Max),
        (Op::Div, _) => on_reals!(Div),
        (Op::Add, _) => on_ints!(|a, b| a.wrapping_add(b)),
        (Op::Sub, _) => on_ints!(|a, b| a.wrapping_sub(b)),
        (Op::Mul, _) => on_ints!(|a, b| a.wrapping_mul(b)),
        (Op::Min, _) => on_ints!(|a, b| a.min(b)),
        (Op::Max, _) => on_ints!(|a, b| a.max(b)),
        (Op::Xor, Width::Mask) => kernel!(set, |a: Bits, b: Bits| -> Bits { a ^ b }),
        (Op::Xor, _) => kernel!(set, |a: i32, b: i32| -> i32 { a ^ b }),
        (Op::And, _) => kernel!(set, |a: Bits, b: Bits| -> Bits { a & b }),
        (Op::Or, _) => kernel!(set, |a: Bits, b: Bits| -> Bits { a | b }),
        (Op::Or3, _) => kernel!(set, |a: Bits, b: Bits, c: Bits| -> Bits { a | b | c }),
        (Op::OrAnd, _) => kernel!(set, |a: Bits, b: Bits, c: Bits| -> Bits { a | (b & c) }),
        (Op::AndNot, _) => kernel!(set, |a: Bits, b: Bits| -> Bits { a & !b }),
        (Op::Eq, _) => comparison!(==),
        (Op::Lt, _) => comparison!(<),
        (Op::Le, _) => comparison!(<=),
        (Op::InRange, _) => with_type!(first, int T => kernel!(set, |a: T; p, q| -> Mask {
            mask(a.wrapping_sub(p as T).cast_unsigned() <= (q as T).cast_unsigned())
        })),
        (Op::Select, _) => with_type!(out, any T => kernel_pair!(set, constant, |a: Mask, b: T; c: T| -> T {
            std::hint::select_unpredictable(a < 0, c, b)
        })),
        (Op::AddIf, Width::F64) => kernel_pair!(set, constant, |a: Mask, b: f64; c: f64| -> f64 {
            b + f64::from_bits(c.to_bits() & i64::from(a) as u64)
        }),
        (Op::AddIf, _) => with_type!(out, int T => kernel_pair!(set, constant, |a: Mask, b: T; c: T| -> T {
            b.wrapping_add(c & a as T)
        })),
        (Op::MulAdd, _) => {
            with_type!(first, int T => kernel!(set, |a: T, b: i32; p, _| -> i32 { (a as i32).wrapping_mul(p as i32).wrapping_add(b) }))
        }
        (Op::Mix, _) => kernel!(set, |a: u32| -> u32 { mix(a) }),
        (Op::Floor, _) => kernel!(set, |a: f64| -> f64 { a.floor() }),
        (Op::Ln, _) => kernel!(set, |a: f64| -> f64 { ln(a) }),
        (Op::Pow, _) => kernel!(set, |a: f64, b: f64| -> f64 { BinaryOp::Pow.on_reals(a, b) }),
        (Op::Log, _) => kernel!(set, |a: f64, b: f64| -> f64 { BinaryOp::Log.on_reals(a, b) }),
        (Op::Scale, _) => {
            with_type!(out, int T => kernel!(set, |a: T, b: u32| -> T { (u64::from(a as u32).wrapping_mul(b.into()) >> 32) as T }))
        }
        (Op::Byte, _) if first == Width::I8 => kernel!(set, |a: u8; p, q| -> u8 { a.wrapping_shr(p as u32) & q as u8 }),
        (Op::Byte, _) => kernel!(set, |a: u32; p, q| -> u8 { a.wrapping_shr(p as u32) as u8 & q as u8 }),
        (Op::PcgJump, _) => kernel!(set, |a: u64, b: u64; p, q| -> u64 { pcg_jump(a, b, p, q) }),
        (Op::PcgWord, _) => kernel!(set, |a: u64| -> u32 { pcg_word(a) }),
        (Op::PcgLaterWord, _) => kernel!(set, |a: u64, b: u64; p, q| -> u32 { pcg_word(pcg_jump(a, b, p, q)) }),
        (Op::PcgUniform, _) => {
            kernel!(set, |a: u64, b: u64; p, q| -> f64 { pcg_one_to_two(pcg_jump(a, b, p, q), b) - 1.0 })
        }
        (Op::PcgExponential, _) => {
            kernel!(set, |a: u64, b: u64; p, q| -> f64 { -ln(2.0 - pcg_one_to_two(pcg_jump(a, b, p, q), b)) })
        }
        (Op::Const | Op::Cell | Op::Host, _) => unreachable!("{op:?} has no loop"),
    }
}

#[inline(always)]
fn mask(holds: bool) -> i8 {
    i8::from(holds).wrapping_neg()
}

/// A whole real as an integer. Unlike `as`, which saturates, this vectorises.
#[inline(always)]
fn whole(x: f64) -> i32 {
    (x + (3u64 << 51) as f64).to_bits() as i32
}

pub const PCG_MULTIPLIER: u64 = 6_364_136_223_846_793_005;

#[inline(always)]
fn pcg_jump(state: u64, increment: u64, state_factor: u64, increment_factor: u64) -> u64 {
    state.wrapping_mul(state_factor).wrapping_add(increment.wrapping_mul(increment_factor))
}

/// A number in [1, 2), from the top 52 bits of what `Rng::next_u64` gives in this state.
#[inline(always)]
fn pcg_one_to_two(state: u64, increment: u64) -> f64 {
    let (low, high) = (pcg_word(state), pcg_word(pcg_jump(state, increment, PCG_MULTIPLIER, 1)));
    f64::from_bits(1f64.to_bits() | u64::from(high) << 20 | u64::from(low >> 12))
}

/// PCG's XSH-RR output function.
#[inline(always)]
fn pcg_word(state: u64) -> u32 {
    ((((state >> 18) ^ state) >> 27) as u32).rotate_right((state >> 59) as u32)
}

/// The natural logarithm of a positive normal number to about 1e-14, with no branch or call, and alike on every platform.
#[inline(always)]
fn ln(x: f64) -> f64 {
    // x = m · 2^e with m in [1/√2, √2), and ln m = 2 artanh((m - 1) / (m + 1)).
    let offset = x.to_bits().wrapping_sub(std::f64::consts::FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from((offset >> 32) as i32 >> 20);
    let m = f64::from_bits(x.to_bits().wrapping_sub(offset & (0xfff << 52)));
    let z = (m - 1.0) / (m + 1.0);
    let (z2, z4) = (z * z, (z * z) * (z * z));
    let pair = |odd: f64| 2.0 / odd + 2.0 / (odd + 2.0) * z2;
    let series = (pair(1.0) + pair(5.0) * z4) + (pair(9.0) + pair(13.0) * z4) * (z4 * z4);
    exponent * std::f64::consts::LN_2 + z * series
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_logarithm_matches_the_standard_one() {
        for step in -3000..3000 {
            let x = 1.013f64.powi(step * 17);
            assert!((super::ln(x) - x.ln()).abs() <= 1e-13 * x.ln().abs().max(0.3), "{x}");
        }
    }
}
