//! A part of an optimizer's state.

use burn::module::{ParamGroup, ParamId};
use burn::optim::{LearningRate, ModuleOptimizer, Optimizer};
use burn::tensor::{Device, Tensor};

/// A copy of `optimizer` that has the state of `ids` only, to take a record of. No tensor is copied.
pub fn with_state_of(optimizer: &ModuleOptimizer, ids: Vec<ParamId>) -> ModuleOptimizer {
    // A new group starts afresh, which is the one way to drop state without reading the rest.
    let rest = ParamGroup::all().exclude(ParamGroup::from_ids(ids));
    optimizer.clone().with_group(rest, Idle, None)
}

#[derive(Clone)]
struct Idle;

impl Optimizer for Idle {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        _: LearningRate,
        param: Tensor<D>,
        _: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        (param, None)
    }

    fn to_device<const D: usize>((): (), _: &Device) {}
}
