use crate::config::Common;
use crate::rule::{MAX_SLOTS, Real, Rule, Step};

/// All the arithmetic of one step: the weight decay, then the rule.
#[derive(Clone, Copy)]
pub(crate) struct Update<R: Rule<N>, const N: usize> {
    rule: R,
    coefficients: R::Coefficients,
    decay: WeightDecay,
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
    pub fn new(rule: R, common: Common, step: Step) -> Self {
        const { assert!(N <= MAX_SLOTS) };
        let decay = match common.weight_decay {
            0.0 => WeightDecay::None,
            _ if common.decoupled && R::APPLIES_DECOUPLED_DECAY => WeightDecay::None,
            lambda if common.decoupled => WeightDecay::Decoupled(step.lr * lambda),
            lambda => WeightDecay::Coupled(lambda),
        };
        Self {
            rule,
            coefficients: rule.coefficients(step),
            decay,
        }
    }

    #[inline(always)]
    pub fn apply<T: Real>(&self, x: T, g: T, state: &mut [T; N]) -> T {
        let (x, g) = match self.decay {
            WeightDecay::None => (x, g),
            WeightDecay::Coupled(lambda) => (x, g + x * lambda),
            WeightDecay::Decoupled(share) => (x - x * share, g),
        };
        self.rule.update(self.coefficients, x, g, state)
    }
}
