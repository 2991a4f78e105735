//! Moves tensors towards others, by the kernels of a step.

use burn::backend::{DispatchTensor, TensorMetadata};

use super::{Executor, Operands, Regularizers, Update};
use crate::rule::{Decay, MAX_SCALARS, Real, Rule, Slot, Step};
use crate::state::Places;

/// Its rate is τ, and its gradient the tensor to move towards.
#[derive(Clone, Copy)]
struct Blend;

impl Rule<0> for Blend {
    const KIND: &str = "blend";
    const SLOTS: [Slot; 0] = [];

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    /// Equal values stay as they are, infinite ones too.
    #[inline(always)]
    fn update<T: Real>(&self, tau: f64, target: T, online: T, []: &mut [T; 0]) -> T {
        (online - target.finite_part()) * tau
    }
}

impl Executor {
    /// target + τ·(online − target) for each pair, in place. No target is empty or in half precision.
    pub fn blend(
        self,
        targets: Vec<DispatchTensor>,
        online: Vec<DispatchTensor>,
        tau: f64,
    ) -> Vec<DispatchTensor> {
        self.fence(&online);
        let blended = |(param, grad): (DispatchTensor, DispatchTensor)| {
            let shape = param.shape();
            let mut step = Step {
                lr: tau,
                // A first step has a slower loop.
                t: 2,
                decay: Decay::NONE,
                elements: shape.num_elements(),
                rank: shape.len(),
                to_new_unit: None,
                scalars: [0.0; MAX_SCALARS],
                scalar_count: 0,
            };
            let operands = Operands {
                param,
                grad,
                grad_factors: None,
                state: &mut Places::default(),
                packed: &mut Vec::new(),
                is_fenced: false,
            };
            self.run(
                &Update::new(Blend, &mut step, Regularizers::NOTHING),
                operands,
            )
        };
        let blended = Vec::from_iter(targets.into_iter().zip(online).map(blended));
        self.fence(&blended);
        blended
    }
}
