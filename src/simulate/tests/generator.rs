//! Seeded random models and expressions, with every kind of weight, guard and width that the compiler treats apart.

use std::fmt::Write;

use rand_core::Rng;

use crate::simulate::{Stream, StreamId};

pub struct Generator(Stream);

/// Ranges that need 8, 16 and 32 bits.
const LOWS: [i32; 6] = [0, 0, -1, 126, -40_000, 1];

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(StreamId::from_seed(seed).generator())
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.next_u32() as usize % count
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// A variable's distance from its least value: 0, 1 or 2.
    fn offset(&mut self, modules: usize) -> String {
        let module = self.below(modules);
        format!("(x{module}-({}))", LOWS[module])
    }

    fn guard(&mut self, own: usize, modules: usize) -> String {
        let (other, value) = (self.below(modules), LOWS[own] + self.below(3) as i32);
        match self.below(8) {
            0 => "true".to_owned(),
            1 => format!("x{own}!=({value}) & b{other}"),
            2 => format!("!b{own} | x{own}>({value})"),
            3 => format!("{}<={}", self.offset(modules), self.offset(modules)),
            4 => format!("x{own}<=({value})"),
            _ => format!("x{own}=({value})"),
        }
    }

    fn update(&mut self, own: usize, modules: usize) -> String {
        let low = LOWS[own];
        match self.below(7) {
            0 => "true".to_owned(),
            1 => format!("(b{own}'=!b{own})"),
            2 => format!("(x{own}'=min(x{own}+1,{}))", low + 2),
            3 => format!("(x{own}'={low}+mod({}+1,3)) & (b{own}'=b{})", self.offset(modules), self.below(modules)),
            _ => format!("(x{own}'={})", low + self.below(3) as i32),
        }
    }

    fn weights(&mut self, continuous: bool, modules: usize) -> Vec<String> {
        let share = format!("{}/2", self.offset(modules));
        let weights = match self.below(8) {
            0 => vec!["0.5", "0.5"],
            1 => vec!["0.25", "0", "0.625", "0.125"],
            2 => vec!["1/3", "1/3", "1/3"],
            3 => vec!["0.3", "0.7"],
            4 => vec!["1e-5", "0.6", "0.4-1e-5"],
            5 => return vec![share.clone(), format!("1-{share}")],
            _ => vec!["1"],
        };
        let rate = if continuous { self.pick(&["1", "1", "1", "2.5", &share]).to_owned() } else { "1".to_owned() };
        weights.into_iter().map(|weight| format!("({weight})*{rate}")).collect()
    }

    /// With `is_random` false, every command has one branch.
    pub fn model(&mut self, kind: &str, is_random: bool) -> String {
        let (mut text, modules) = (format!("{kind}\n"), 2 + self.below(4));
        for (own, low) in LOWS.iter().enumerate().take(modules) {
            writeln!(text, "module m{own} x{own} : [{low}..{}]; b{own} : bool;", low + 2).unwrap();
            if is_random {
                let values = &[0, 1, 2][self.below(2)..];
                let branches: Vec<_> =
                    values.iter().map(|value| format!("1/{} : (x{own}'={})", values.len(), low + value)).collect();
                writeln!(text, "  [] {} -> {};", self.guard(own, modules), branches.join(" + ")).unwrap();
            }
            for _ in 0..2 + self.below(5) {
                let (action, guard) = (self.pick(&["", "", "a", "a", "c"]), self.guard(own, modules));
                let weights = if is_random { self.weights(kind == "ctmc", modules) } else { vec!["1".to_owned()] };
                let branches: Vec<_> =
                    weights.iter().map(|weight| format!("{weight} : {}", self.update(own, modules))).collect();
                writeln!(text, "  [{action}] {guard} -> {};", branches.join(" + ")).unwrap();
            }
            writeln!(text, "  [] x{own}<({}) & b{own} -> (x{own}'=x{own}+1);\nendmodule", low + 2).unwrap();
        }
        text
    }

    /// Over the integers `small`, `byte`, `wide` and `any`. It may well fail.
    pub fn integer(&mut self, depth: u32) -> String {
        if depth == 0 {
            return self
                .pick(&["small", "small", "byte", "byte", "wide", "any", "0", "1", "2", "(-3)", "100", "70000"])
                .to_owned();
        }
        let (a, b) = (self.integer(depth - 1), self.integer(depth / 2));
        match self.below(10) {
            0..=3 => format!("({a}{}{b})", self.pick(&["+", "-", "*"])),
            4 | 5 => format!("{}({a},{b})", self.pick(&["min", "max", "mod"])),
            6 => format!("pow({a},small)"),
            7 => format!("({} ? {a} : -{b})", self.truth(depth - 1)),
            _ => format!("{}({})", self.pick(&["floor", "ceil", "round"]), self.real(depth - 1)),
        }
    }

    pub fn real(&mut self, depth: u32) -> String {
        let (a, b) = (self.integer(depth), self.integer(depth / 2));
        match self.below(6) {
            5 => format!("pow(small{},2)", self.pick(&["/1", "*1.0", "-0.0", "+0.5"])),
            0 => format!("({a}*0.5)"),
            1 => format!("max({a}/4,{b})"),
            2 => format!("(log({a},2)+pow(1.5,small))"),
            3 => format!("({} ? {a} : 0.25)*{b}", self.truth(depth / 2)),
            _ => format!("({a}/{b})"),
        }
    }

    fn truth(&mut self, depth: u32) -> String {
        let comparison = self.pick(&["<", "<=", "=", "!=", ">", ">="]);
        match if depth == 0 { 0 } else { self.below(5) } {
            0 | 1 => format!("({}{comparison}{})", self.integer(depth), self.integer(0)),
            2 => format!("({}{comparison}{})", self.integer(0), self.real(depth - 1)),
            3 => format!("(!{})", self.truth(depth - 1)),
            _ => {
                format!("({} {} {})", self.truth(depth - 1), self.pick(&["&", "|", "=>", "<=>"]), self.truth(depth - 1))
            }
        }
    }
}
