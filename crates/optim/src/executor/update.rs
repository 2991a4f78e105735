use crate::config::Common;
use crate::rule::{MAX_SLOTS, Real, Rule, Step};

/// All the arithmetic of one step: the gradient's factor, the weight decay, then the rule.
#[derive(Clone, Copy)]
pub(crate) struct Update<R: Rule<N>, const N: usize> {
    rule: R,
    coefficients: R::Coefficients,
    factor: Factor,
    decay: WeightDecay,
}

/// What the gradient is multiplied by.
#[derive(Clone, Copy)]
enum Factor {
    One,
    Plain(f64),
    /// The root of a factor that is too small for an f32.
    Twice(f64),
}

#[derive(Clone, Copy)]
enum WeightDecay {
    None,
    /// λ, by which the parameter is added to the gradient.
    Coupled(f64),
    /// ηλ, the share of the parameter that is taken off it.
    Decoupled(f64),
}

impl<R: Rule<N>, const N: usize> Update<R, N> {
    pub fn new(rule: R, common: Common, step: Step, grad_factor: f64) -> Self {
        const { assert!(N <= MAX_SLOTS) };
        let decay = match common.weight_decay {
            0.0 => WeightDecay::None,
            _ if common.decoupled && R::APPLIES_DECOUPLED_DECAY => WeightDecay::None,
            lambda if common.decoupled => WeightDecay::Decoupled(step.lr * lambda),
            lambda => WeightDecay::Coupled(lambda),
        };
        let factor = match grad_factor {
            1.0 => Factor::One,
            tiny if tiny < f32::MIN_POSITIVE.into() => Factor::Twice(tiny.sqrt()),
            plain => Factor::Plain(plain),
        };
        Self {
            rule,
            coefficients: rule.coefficients(step),
            factor,
            decay,
        }
    }

    #[inline(always)]
    pub fn apply<T: Real>(&self, x: T, g: T, state: &mut [T; N]) -> T {
        let g = match self.factor {
            Factor::One => g,
            Factor::Plain(factor) => g * factor,
            Factor::Twice(root) => g * root * root,
        };
        // An infinite entry, as in a mask, is not decayed: that would be ∞ − ∞.
        let (x, g) = match self.decay {
            WeightDecay::None => (x, g),
            WeightDecay::Coupled(lambda) => (x, (x.finite_part() * lambda).saturating_add(g)),
            WeightDecay::Decoupled(share) => (x - x.finite_part() * share, g),
        };
        self.rule.update(self.coefficients, x, g, state)
    }
}
