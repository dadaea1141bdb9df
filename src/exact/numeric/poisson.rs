//! The coefficients of the series of uniformisation.

use super::{NEGLIGIBLE, flush};

/// With more expected jumps than this, the weights around the mean are listed only if the series comes near them.
const DISTANT_JUMPS: f64 = (1 << 24) as f64;

#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// The value at the end.
    Final,
    /// The integral of the value until the end.
    Integral,
}

/// The coefficients of a series: `before` up to `first`, then `window`, then 0.
pub struct Coefficients {
    reading: Reading,
    pub rate: f64,
    time: f64,
    pub before: f64,
    pub first: u64,
    /// While it is empty, nothing is known yet of the terms from `first` on but their sums.
    pub window: Vec<f64>,
}

impl Coefficients {
    pub fn new(reading: Reading, rate: f64, time: f64) -> Self {
        let before = if reading == Reading::Integral { 1.0 / rate } else { 0.0 };
        // So far before the mean, the weights are negligible even when each is divided by 1e-300 once for every jump.
        let first = (rate * time / 2048.0) as u64;
        let mut coefficients = Self { reading, rate, time, before, first, window: Vec::new() };
        if coefficients.jumps() < DISTANT_JUMPS {
            coefficients.list_window();
        }
        coefficients
    }

    /// Their expected number.
    pub fn jumps(&self) -> f64 {
        self.rate * self.time
    }

    /// Poisson weights as Fox and Glynn find them: outwards from the mode, and scaled afterwards.
    pub fn list_window(&mut self) {
        let mean = self.jumps();
        let (mut window, mut first, mut weight) = (vec![1.0], mean as u64, 1.0);
        while first > 0 && weight > NEGLIGIBLE {
            weight *= first as f64 / mean;
            window.push(weight);
            first -= 1;
        }
        window.reverse();
        weight = 1.0;
        while weight > NEGLIGIBLE {
            weight *= mean / (first + window.len() as u64) as f64;
            window.push(weight);
        }
        let total: f64 = window.iter().sum();
        window.iter_mut().for_each(|weight| *weight /= total);
        if self.reading == Reading::Integral {
            // The expected time between jump k and the next is P(more than k jumps) / rate.
            let mut later = 0.0;
            for weight in window.iter_mut().rev() {
                (*weight, later) = (later / self.rate, later + *weight);
            }
        }
        (self.first, self.window) = (first, window);
    }

    /// The number of terms, or an estimate of it while the window is not listed.
    pub fn end(&self) -> u64 {
        if self.window.is_empty() { self.jumps() as u64 } else { self.first + self.window.len() as u64 }
    }

    pub fn at(&self, term: u64) -> f64 {
        term.checked_sub(self.first).map_or(self.before, |place| self.window[place as usize])
    }

    /// Σ cₖ ratio^(k − from) over all k from `from` on.
    pub fn tail(&self, from: u64, ratio: f64) -> f64 {
        if self.window.is_empty() {
            return self.distant_tail(from as f64, ratio);
        }
        let later = &self.window[from.saturating_sub(self.first) as usize..];
        let window = later.iter().rev().fold(0.0, |sum, weight| flush(weight + ratio * sum));
        let gap = self.first.saturating_sub(from) as f64;
        if gap == 0.0 {
            return window;
        }
        let geometric = if ratio == 1.0 { gap } else { (gap * ratio.ln()).exp_m1() / (ratio - 1.0) };
        self.before * geometric + ratio.powf(gap) * window
    }

    /// By the generating function: the expectation of ratio^jumps is exp(mean · (ratio − 1)).
    fn distant_tail(&self, from: f64, ratio: f64) -> f64 {
        let exponent = self.jumps() * (ratio - 1.0) - from * ratio.max(NEGLIGIBLE).ln();
        match self.reading {
            Reading::Final => exponent.exp(),
            Reading::Integral if ratio == 1.0 => (self.jumps() - from) / self.rate,
            Reading::Integral => exponent.exp_m1() / (ratio - 1.0) / self.rate,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn poisson_weights_match_the_formula() {
        let weights = Coefficients::new(Reading::Final, 3.0, 1.0);
        assert!((weights.at(2) / (4.5 * (-3.0f64).exp()) - 1.0).abs() < 1e-14);
    }

    #[test]
    fn a_tail_is_the_same_by_the_weights_and_by_the_generating_function() {
        for (reading, ratio) in [Reading::Final, Reading::Integral].into_iter().flat_map(|r| [(r, 1.0), (r, 0.99999)]) {
            let coefficients = Coefficients::new(reading, 50.0, 2000.0);
            assert!((coefficients.tail(40, ratio) / coefficients.distant_tail(40.0, ratio) - 1.0).abs() < 1e-9);
        }
    }
}
