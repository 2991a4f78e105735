//! The adapter between Burn's [`Optimizer`] trait and the rules.

use std::marker::PhantomData;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::grad_clipping::GradientClipping;
use burn::module::ParamGroup;
use burn::optim::{LearningRate, ModuleOptimizer, Optimizer};
use burn::tensor::{Device, Shape, Tensor};

use crate::config::{Clipping, KindOf};
use crate::executor::{self, Operands};
use crate::rule::Step;
use crate::state::{Memory, State};
use crate::{OptimizerConfig, OptimizerError};

/// A Burn [`Optimizer`]: it updates one tensor at a time.
///
/// A config's `build` returns one, and `C` is that config's type.
#[derive(Clone, Debug)]
pub struct TensorOptimizer<C = OptimizerConfig> {
    config: OptimizerConfig,
    clipping: Option<Clipping>,
    kind: PhantomData<C>,
}

impl<C: KindOf> TensorOptimizer<C> {
    pub(crate) fn new(config: OptimizerConfig) -> Result<Self, OptimizerError> {
        config.validate()?;
        Ok(Self {
            config,
            clipping: config.common().clipping,
            kind: PhantomData,
        })
    }

    pub(crate) fn for_module(mut self) -> ModuleOptimizer {
        match self.clipping {
            None => self.into(),
            // Handed to Burn, so that `ModuleOptimizer` can report and replace it.
            Some(clipping @ Clipping::Value(_)) => {
                self.clipping = None;
                ModuleOptimizer::from(self).with_grad_clipping(clipping.into())
            }
            // Burn's norm overflows, so this one stays ours. A group of no parameters lets
            // `has_gradient_clipping` tell of it.
            Some(clipping @ Clipping::Norm(_)) => ModuleOptimizer::from(self.clone()).with_group(
                ParamGroup::from_ids(Vec::new()),
                self,
                Some(clipping.into()),
            ),
        }
    }
}

impl<C: KindOf> Optimizer for TensorOptimizer<C> {
    type State<const D: usize> = State<C>;

    /// # Panics
    ///
    /// If the rate is not finite, if the gradient does not broadcast to the parameter's shape, or
    /// if the state was kept by another optimizer or for another parameter.
    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<State<C>>,
    ) -> (Tensor<D>, Option<State<C>>) {
        let mut grad = grad.inner();
        if let Some(clipping @ Clipping::Value(_)) = self.clipping {
            grad = GradientClipping::from(clipping).clip_gradient(grad);
        }
        let (tensor, memory) = advance(
            &self.config,
            lr,
            tensor.into_dispatch(),
            grad.into_dispatch(),
            state.map(State::into_memory),
        );
        (Tensor::from_dispatch(tensor), Some(State::new(memory)))
    }

    fn to_device<const D: usize>(state: State<C>, device: &Device) -> State<C> {
        State::new(state.into_memory().moved_to(device))
    }
}

fn advance(
    config: &OptimizerConfig,
    lr: f64,
    param: DispatchTensor,
    grad: DispatchTensor,
    memory: Option<Memory>,
) -> (DispatchTensor, Memory) {
    assert!(
        lr.is_finite(),
        "the learning rate is {lr}, but must be finite"
    );
    let shape = param.shape();
    let (grad, grad_factor) = match config.common().clipping {
        Some(Clipping::Norm(limit)) => executor::clip(grad, 1.0, limit.into()),
        _ => (grad, 1.0),
    };
    let grad = broadcast(grad, &shape);
    let mut memory = memory.unwrap_or_else(|| Memory::zeros(config, &param));
    let (t, state) = memory.begin_step(config, &param);
    if shape.num_elements() == 0 {
        return (param, memory);
    }
    let operands = Operands { param, grad, state };
    let param = config.method().run(Step { lr, t }, grad_factor, operands);
    (param, memory)
}

fn broadcast(grad: DispatchTensor, shape: &Shape) -> DispatchTensor {
    let own = grad.shape();
    if own == *shape {
        return grad;
    }
    assert!(
        own.iter().zip(shape.iter()).all(|(a, b)| a == b || *a == 1),
        "a gradient of shape {:?} does not fit a parameter of shape {:?}",
        &own[..],
        &shape[..],
    );
    Dispatch::float_expand(grad, shape.clone())
}
