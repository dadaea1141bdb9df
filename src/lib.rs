//! Refract.
