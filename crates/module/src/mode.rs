//! Whether a tensor is on autodiff, under which strategy, and whether it is trained.

use burn::module::{Module, Param};
use burn::tensor::Tensor;

/// Whether `param` is trained, or would be after `train()`. It initializes a lazy parameter.
pub fn is_trainable<const D: usize>(param: &Param<Tensor<D>>) -> bool {
    match param.is_autodiff() {
        true => param.is_require_grad(),
        false => param.dtype().is_float() && param.clone().train().is_require_grad(),
    }
}

/// `values` as a new leaf, with the autodiff, the checkpointing and the `require_grad` of `old`.
pub fn in_mode_of<const D: usize>(old: &Tensor<D>, values: Tensor<D>) -> Tensor<D> {
    let values = values.inner();
    match old.gradient_checkpointing_strategy() {
        None => values,
        Some(strategy) => (values.autodiff())
            .with_gradient_checkpointing_strategy(strategy)
            .set_require_grad(old.is_require_grad()),
    }
}
