//! All the gradients of a step together.

use std::collections::HashSet;

use burn::module::Module;
use burn::optim::GradientsParams;

use super::parameters::{Parameter, parameters};
use crate::executor::Executor;

/// The parameters of a module that have a gradient, each once.
pub(super) struct Trained(pub Vec<Parameter>);

impl Trained {
    /// Also returns the norm of the gradients.
    pub fn measure(module: &impl Module, grads: &GradientsParams) -> (Self, f64) {
        let mut parameters = parameters(module);
        let (mut seen, mut tensors) = (HashSet::with_capacity(grads.len()), Vec::new());
        parameters.retain(|parameter| {
            let grad = parameter
                .gradient(grads)
                .filter(|_| seen.insert(parameter.id));
            grad.map(|grad| tensors.push(grad)).is_some()
        });
        (Self(parameters), Executor::fastest().norm(tensors))
    }

    /// Multiplies their gradients by `factor`, and moves them `into` another set if there is one.
    pub fn scale(
        &self,
        grads: &mut GradientsParams,
        factor: f64,
        into: Option<&mut GradientsParams>,
    ) {
        let take = |parameter: &Parameter| parameter.take_gradient(grads);
        let mut tensors: Vec<_> = self.0.iter().filter_map(take).collect();
        Executor::fastest().scale(&mut tensors, factor);
        let into = into.unwrap_or(grads);
        for (parameter, grad) in self.0.iter().zip(tensors) {
            parameter.put_gradient(into, grad);
        }
    }
}
