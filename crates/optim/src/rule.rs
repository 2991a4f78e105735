//! What an optimizer is: an equation over [`Real`] values, and the state that it keeps.

use crate::OptimizerError;
pub(crate) use crate::real::Real;

/// The most state tensors that a rule may keep for one parameter.
pub(crate) const MAX_SLOTS: usize = 4;

/// The rate and the number of one step.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub lr: f64,
    /// Counts from 1.
    pub t: u64,
}

impl Step {
    /// 1 − decayᵗ: the share of its true value that an average started at zero has reached.
    pub fn bias_correction(self, decay: f64) -> f64 {
        1.0 - decay.powf(self.t as f64)
    }
}

/// An update equation with `N` tensors of state, each of which starts at zero.
pub(crate) trait Rule<const N: usize>: Copy + Sync {
    /// The names of the state tensors. Saved records use them, so they never change.
    const SLOTS: [&'static str; N];

    /// Whether [`update`](Self::update) calls [`Real::norm`].
    #[cfg_attr(not(any(feature = "flex", feature = "ndarray")), allow(dead_code))]
    const TAKES_NORMS: bool = false;

    /// Whether the decoupled weight decay is part of the equation, so that it is not applied first.
    const APPLIES_DECOUPLED_DECAY: bool = false;

    /// Everything that depends on the rate or the step number.
    type Coefficients: Copy + Sync;

    /// Which of the slots these options need. The others take no memory and must not be read.
    fn uses(&self) -> [bool; N] {
        [true; N]
    }

    /// Checks what the ranges of single options cannot express.
    fn check(&self) -> Result<(), OptimizerError> {
        Ok(())
    }

    fn coefficients(&self, step: Step) -> Self::Coefficients;

    /// Returns the new parameter.
    ///
    /// Mark it `#[inline(always)]` and keep closures out of it, so that it is compiled with the
    /// kernel's instruction set. Branch on options only: a branch on a coefficient would make a
    /// GPU compile another kernel in the middle of a run.
    fn update<T: Real>(&self, k: Self::Coefficients, x: T, g: T, state: &mut [T; N]) -> T;
}
