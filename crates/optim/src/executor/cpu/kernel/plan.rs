//! What a pass over the buffers is to do.

use crate::executor::cpu::simd::{Isa, Prefetch};
use crate::rule::{MAX_NORMS, Norm};

/// A whole number of vectors in every instruction set and float type.
pub(crate) const GROUP: usize = 32;

/// What a pass over the buffers does.
#[derive(Clone, Copy)]
pub(crate) enum Task {
    /// Writes nothing, and sums the squares of what the rule takes norms of, times this factor.
    Measure(f64),
    /// Updates the buffers, given those norms.
    Update([Norm<f64>; MAX_NORMS]),
}

impl Norm<f64> {
    pub(super) const ONE: Self = Self {
        scale: 1.0,
        length: 1.0,
    };
}

/// What to do, and how.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub task: Task,
    pub isa: Isa,
    pub prefetch: Prefetch,
}

/// Sums of squares, one for each place in a group, so that no instruction set adds them in
/// another order.
pub(crate) type GroupSums = [[f64; GROUP]; MAX_NORMS];
