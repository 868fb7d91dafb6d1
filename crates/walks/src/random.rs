//! The random number generator.

/// The generator behind every random choice. Its stream is the same on every platform.
pub type Random = rand::rngs::Xoshiro256PlusPlus;
