use super::{MAX_SCALARS, Real};

/// What a [`Rule`](super::Rule) knows of one step of one parameter.
#[derive(Clone, Debug)]
pub struct Step {
    /// η, the learning rate.
    pub lr: f64,
    /// The step's number, from 1.
    pub t: u64,
    /// The decoupled weight decay, for a rule that [decays itself](super::Rule::DECAYS_ITSELF).
    pub decay: Decay,
    /// How many elements the parameter has.
    pub elements: usize,
    pub(crate) scalars: [f64; MAX_SCALARS],
    pub(crate) scalar_count: usize,
}

impl Step {
    /// 1 − decayᵗ: the share of its true value that an average started at zero has reached.
    pub fn bias_correction(&self, decay: f64) -> f64 {
        bias_correction(decay, self.t)
    }

    /// One number for each of the rule's [`SCALARS`](super::Rule::SCALARS), as the last step left
    /// it. Each starts at zero.
    pub fn scalars(&mut self) -> &mut [f64] {
        &mut self.scalars[..self.scalar_count]
    }

    /// min(t/`steps`, 1), which is 1 from the start if `steps` is 0.
    pub(crate) fn warmth(&self, steps: u64) -> f64 {
        (self.t as f64 / steps as f64).min(1.0)
    }
}

#[inline]
pub(crate) fn bias_correction(decay: f64, steps: u64) -> f64 {
    1.0 - decay.powf(steps as f64)
}

/// A decoupled weight decay.
#[derive(Clone, Copy, Debug)]
pub struct Decay {
    /// λ. It is 0 if the weight decay is not decoupled.
    pub strength: f64,
    pub(crate) is_cautious: bool,
}

impl Decay {
    pub(crate) const NONE: Self = Self {
        strength: 0.0,
        is_cautious: false,
    };

    /// `direction` + λ·`x`, for a step *against* `direction`. A cautious decay is added only where
    /// that step moves `x` towards zero.
    #[inline(always)]
    pub fn added_to<T: Real>(self, direction: T, x: T) -> T {
        if self.strength == 0.0 {
            return direction;
        }
        let mut decayed = x.finite_part();
        if self.is_cautious {
            decayed = towards_zero(decayed, -direction);
        }
        direction + decayed * self.strength
    }
}

/// `x` where adding `delta` moves it towards zero, else zero. A `delta` of zero counts as down.
#[inline(always)]
pub(crate) fn towards_zero<T: Real>(x: T, delta: T) -> T {
    delta.if_positive(x.clamp(-x.largest(), 0.0), x.clamp(0.0, x.largest()))
}
