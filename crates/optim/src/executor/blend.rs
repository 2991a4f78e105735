//! Moves tensors towards others, by the kernels of a step.

use burn::backend::{DispatchTensor, TensorMetadata};

use super::{Executor, Gradient, Operands};
use crate::rule::{Decay, MAX_SCALARS, Real, Rule, Slot, Step};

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
        let fence = |tensors: &[DispatchTensor]| {
            for together in tensors.chunk_by(|a, b| a.device() == b.device()) {
                self.target(&together[0]).fence(together);
            }
        };
        fence(&online);
        let blended = |(param, online): (DispatchTensor, DispatchTensor)| {
            let mut step = Step {
                lr: tau,
                // A first step has a slower loop.
                t: 2,
                decay: Decay::NONE,
                elements: param.shape().num_elements(),
                scalars: [0.0; MAX_SCALARS],
                scalar_count: 0,
            };
            let target = self.target(&param);
            let operands = Operands {
                param,
                grad: Gradient::new(online, 1.0),
                state: Default::default(),
                regularizers: Default::default(),
                is_fenced: false,
            };
            target.update(Blend, &mut step, operands)
        };
        let blended = Vec::from_iter(targets.into_iter().zip(online).map(blended));
        fence(&blended);
        blended
    }
}
