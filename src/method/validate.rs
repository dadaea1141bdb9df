//! Simulated answers beside exact ones.
