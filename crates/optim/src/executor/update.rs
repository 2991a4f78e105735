//! All the arithmetic of one step: the rule, and what every optimizer does around it.

use burn::backend::DispatchTensor;
use burn::tensor::DType;

use super::gradient::{Factors, Gradient, Scale};
use super::trace::{Node, Trace, Traced};
use crate::rule::{Real, Robust, Rule, Step, towards_zero};
use crate::state::{AVERAGE, PLACES, PlacesMut, largest};

/// What one update works on. The tensors have one shape, and it is not empty.
pub(crate) struct Operands<'a> {
    pub param: DispatchTensor,
    pub grad: Gradient,
    pub state: PlacesMut<'a>,
    pub regularizers: Regularizers,
    /// Whether a lazy backend is kept from fusing tensor operations with the work around it.
    pub is_fenced: bool,
}

/// What an update does besides its rule and the decoupled decay, which its [`Step`] has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Regularizers {
    /// λ, by which the parameter is added to the gradient.
    pub coupled_decay: f64,
    /// The new parameter's share in the average, if there is one.
    pub average_weight: Option<f64>,
    pub bounds: Option<[f64; 2]>,
}

#[derive(Clone, Copy)]
pub(crate) struct Update<R: Rule<N>, const N: usize> {
    rule: R,
    coefficients: R::Coefficients,
    is_first: bool,
    scale: Scale,
    /// Whether it has a weight decay at all. It is apart from the kind, which a loop may know in advance.
    decays: bool,
    decay: WeightDecay,
    /// λ for a coupled decay. Else ηλ, the share of the parameter that is taken off it.
    strength: f64,
    average_weight: Option<f64>,
    bounds: Option<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
enum WeightDecay {
    Coupled,
    Decoupled,
    Cautious,
}

impl<R: Rule<N>, const N: usize> Update<R, N> {
    pub fn new(rule: R, step: &mut Step, operands: &Operands<'_>) -> Self {
        let regularizers = operands.regularizers;
        let share = step.lr * step.decay.strength;
        let (decay, strength) = match regularizers.coupled_decay {
            0.0 if step.decay.is_cautious => (WeightDecay::Cautious, share),
            0.0 => (WeightDecay::Decoupled, share),
            lambda => (WeightDecay::Coupled, lambda),
        };
        Self {
            rule,
            is_first: step.t == 1,
            coefficients: rule.coefficients(step),
            scale: Scale::new(operands.grad.scale),
            decays: regularizers.coupled_decay != 0.0
                || (step.decay.strength != 0.0 && !R::DECAYS_ITSELF),
            decay,
            strength,
            average_weight: regularizers.average_weight,
            bounds: regularizers.bounds,
        }
    }

    /// The same update if it suits the fast loop: not the first, with no extreme scale, and with no weight decay
    /// but the rule's default kind. Once this is inlined, the compiler drops the branches for all others.
    #[inline(always)]
    pub fn for_fast_loop(&self) -> Option<Self> {
        let has_more_slots =
            R::USUAL_SLOTS > 0 && self.rule.uses()[R::USUAL_SLOTS..].contains(&true);
        let scale = match self.scale {
            _ if self.is_first || has_more_slots => return None,
            Scale::One => 1.0,
            Scale::Plain(scale) => scale,
            Scale::Twice(_) => return None,
        };
        let decay = match R::USUAL_DECAY_IS_COUPLED {
            true => WeightDecay::Coupled,
            false => WeightDecay::Decoupled,
        };
        let decays = self.decays && (R::USUAL_DECAY_IS_COUPLED || !R::DECAYS_ITSELF);
        (!self.decays || (decays && self.decay == decay)).then_some(Self {
            is_first: false,
            scale: Scale::Plain(scale),
            decays,
            decay,
            ..*self
        })
    }

    /// Returns the new parameter. An infinite entry, as in a mask, is not decayed: that would be
    /// ∞ − ∞.
    #[inline(always)]
    pub fn apply<T: Real>(&self, x: T, raw_grad: T, state: &mut [T; N]) -> T {
        let mut g = self.scale.applied_to(raw_grad);
        let mut decayed = x;
        match self.decay {
            _ if !self.decays => {}
            WeightDecay::Coupled => g = with_decay(g, x, self.strength),
            WeightDecay::Decoupled => decayed = x - x.finite_part() * self.strength,
            WeightDecay::Cautious => {}
        }
        if self.is_first {
            self.rule.start(self.coefficients, x, g, state);
        }
        let before = *state;
        let delta = self.rule.update(self.coefficients, decayed, g, state);
        if self.decays && self.decay == WeightDecay::Cautious {
            decayed = x - towards_zero(x.finite_part(), delta) * self.strength;
        }
        if !R::SPARSE {
            return decayed + delta;
        }
        let size = raw_grad.abs();
        for (value, before) in state.iter_mut().zip(before) {
            *value = size.if_positive(*value, before);
        }
        size.if_positive(decayed + delta, x)
    }

    #[inline(always)]
    pub fn has_bounds(&self) -> bool {
        self.bounds.is_some()
    }

    /// The result `x` of [`apply`](Self::apply), within its bounds.
    #[inline(always)]
    pub fn bounded<T: Real>(&self, x: T) -> T {
        match self.bounds {
            Some([low, high]) => x.clamp(low, high),
            None => x,
        }
    }

    /// The `average` with the new parameter `x` in it. An infinite entry counts as zero.
    #[inline(always)]
    pub fn averaged<T: Real>(&self, average: T, x: T) -> T {
        match self.average_weight {
            // The two weights of d·a + (1 − d)·x would not add up to 1 in f32.
            Some(weight) => average + (x.finite_part() - average) * weight,
            None => average,
        }
    }

    /// The same update with a trace that does not depend on whether a guard has clipped.
    pub(super) fn steady(&self) -> Self {
        let scale = self.scale.steady();
        Self { scale, ..*self }
    }

    /// For a parameter of this type. With `factors`, the trace has an input for those of the rows and of the columns.
    #[inline(never)]
    pub(super) fn traced(&self, dtype: DType, factors: Option<&Factors>) -> TracedUpdate {
        let trace = Trace::new(largest(dtype));
        let (x, mut g) = (trace.input(), trace.input());
        let mut places: [_; PLACES] = std::array::from_fn(|_| trace.input());
        if let Some(factors) = factors {
            let (of_row, of_column) = (trace.input(), trace.input());
            g = factors.limited(g) * of_row * of_column;
        }
        let slots = places.first_chunk_mut().expect("every slot has a place");
        let x = self.bounded(self.apply(x, g, slots));
        places[AVERAGE] = self.averaged(places[AVERAGE], x);
        let (param, places) = (x.id(), places.map(Traced::id));
        let nodes = trace.into_nodes();
        TracedUpdate {
            nodes,
            param,
            places,
        }
    }
}

/// The first nodes are the inputs: the parameter, the gradient, each place, and the factors if any.
pub(super) struct TracedUpdate {
    pub nodes: Vec<Node>,
    /// The nodes of the new values.
    pub param: usize,
    pub places: [usize; PLACES],
}

/// g + λx
#[inline(always)]
pub(super) fn with_decay<T: Real>(g: T, x: T, lambda: f64) -> T {
    (x.finite_part() * lambda).saturating_add(g)
}
