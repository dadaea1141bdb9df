//! Intervals, tests and stopping rules: numbers in, numbers out.
