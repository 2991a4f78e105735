//! Every random choice of a run, as a function of its seed and its position.
//!
//! Flex has one generator for the whole process, so runs on parallel threads would disturb each
//! other, and a resumed run could not find its place in it.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

#[derive(Clone, Copy)]
pub enum Purpose {
    Weights,
    BatchOrder,
    Dropout,
    TestSplit,
    HeldOut,
}

pub fn generator(seed: u64, purpose: Purpose, position: u64) -> Xoshiro256PlusPlus {
    // Each part is scrambled before the next joins, so that neighbouring seeds share no stream.
    let scramble = |value| Xoshiro256PlusPlus::seed_from_u64(value).next_u64();
    Xoshiro256PlusPlus::seed_from_u64(scramble(scramble(seed) ^ purpose as u64) ^ position)
}

pub fn permutation(len: usize, mut generator: Xoshiro256PlusPlus) -> Vec<usize> {
    let mut order: Vec<usize> = (0..len).collect();
    order.shuffle(&mut generator);
    order
}
