//! What an optimizer is: an equation over [`Real`] values, and the state that it keeps.

use std::ops::{Add, Div, Mul, Sub};

use crate::OptimizerError;

/// The most state tensors that a rule may keep for one parameter.
pub(crate) const MAX_SLOTS: usize = 4;

/// The most norms that a rule may take.
#[cfg_attr(not(any(feature = "flex", feature = "ndarray")), allow(dead_code))]
pub(crate) const MAX_NORMS: usize = 2;

/// The arithmetic that a rule may use. A value stands for any number of elements: a SIMD vector
/// in the CPU kernel, a whole tensor elsewhere. Constants are `f64` and go on the right.
pub(crate) trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn sqrt(self) -> Self;

    fn abs(self) -> Self;

    /// `other` where it is greater, else `self`.
    fn max(self, other: Self) -> Self;

    /// Zero where `test` is zero or less, else `self`.
    fn where_positive(self, test: Self) -> Self;

    /// −1, 0 or 1. A NaN stays one.
    fn sign(self) -> Self;

    /// The Euclidean norm over the whole tensor, in every element. A rule that calls it sets
    /// [`Rule::TAKES_NORMS`], calls it at most [`MAX_NORMS`] times, and takes no norm of a value that
    /// depends on another norm.
    fn norm(self) -> Self;

    /// Moves an exponential moving average towards `sample`.
    #[inline(always)]
    fn averaged_with(self, sample: Self, decay: f64) -> Self {
        self * decay + sample * (1.0 - decay)
    }

    /// √(self + ε), or √self + ε when ε is not `inside`.
    #[inline(always)]
    fn guarded_sqrt(self, epsilon: f64, inside: bool) -> Self {
        if inside {
            (self + epsilon).sqrt()
        } else {
            self.sqrt() + epsilon
        }
    }
}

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
