//! A module's float parameters as a list, without their ranks in its type.

use burn::backend::DispatchTensor;
use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::optim::{GradientsParams, MultiGradientsParams};
use burn::tensor::Tensor;

pub(super) struct Parameter {
    pub id: ParamId,
    /// As a `ParamGroup` matches it.
    pub path: String,
    pub rank: usize,
    /// Whether it is the table of one of Burn's embeddings.
    pub is_embedding: bool,
    access: &'static dyn Access,
}

impl Parameter {
    pub fn gradient(&self, grads: &GradientsParams) -> Option<DispatchTensor> {
        self.access.get(grads, self.id)
    }

    pub fn take_gradient(&self, grads: &mut GradientsParams) -> Option<DispatchTensor> {
        self.access.take(grads, self.id)
    }

    /// The sum over the devices, on the one that Burn would update the parameter on.
    pub fn take_total_gradient(&self, grads: &mut MultiGradientsParams) -> Option<DispatchTensor> {
        self.access.take_total(grads, self.id)
    }

    pub fn put_gradient(&self, grads: &mut GradientsParams, grad: DispatchTensor) {
        self.access.put(grads, self.id, grad);
    }
}

/// A tied parameter is listed once for each of its paths. A lazy one stays lazy.
pub(super) fn parameters(module: &impl Module) -> Vec<Parameter> {
    let mut listing = Listing::default();
    module.visit(&mut listing);
    listing.parameters
}

#[derive(Default)]
struct Listing {
    path: String,
    /// For each level of the path, its length before, and whether it is a field of an embedding.
    levels: Vec<(usize, bool)>,
    parameters: Vec<Parameter>,
}

impl ModuleVisitor for Listing {
    fn enter_module(&mut self, name: &str, container_type: &str) {
        let len = self.path.len();
        if !self.levels.is_empty() {
            self.path.push('.');
        }
        self.path.push_str(name);
        self.levels
            .push((len, container_type == "Struct:Embedding"));
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path
            .truncate(self.levels.pop().map_or(0, |(len, _)| len));
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.parameters.push(Parameter {
            id: param.id,
            path: self.path.clone(),
            rank: D,
            is_embedding: matches!(self.levels.last(), Some((_, true))),
            access: &Rank::<D>,
        });
    }
}

/// Burn files a gradient under its rank.
trait Access {
    fn get(&self, grads: &GradientsParams, id: ParamId) -> Option<DispatchTensor>;

    fn take(&self, grads: &mut GradientsParams, id: ParamId) -> Option<DispatchTensor>;

    fn take_total(&self, grads: &mut MultiGradientsParams, id: ParamId) -> Option<DispatchTensor>;

    fn put(&self, grads: &mut GradientsParams, id: ParamId, grad: DispatchTensor);
}

struct Rank<const D: usize>;

impl<const D: usize> Access for Rank<D> {
    fn get(&self, grads: &GradientsParams, id: ParamId) -> Option<DispatchTensor> {
        Some(grads.get::<D>(id)?.inner().into_dispatch())
    }

    fn take(&self, grads: &mut GradientsParams, id: ParamId) -> Option<DispatchTensor> {
        Some(grads.remove::<D>(id)?.inner().into_dispatch())
    }

    fn take_total(&self, grads: &mut MultiGradientsParams, id: ParamId) -> Option<DispatchTensor> {
        Some(grads.remove::<D>(id)?.0.inner().into_dispatch())
    }

    fn put(&self, grads: &mut GradientsParams, id: ParamId, grad: DispatchTensor) {
        grads.register(id, Tensor::<D>::from_dispatch(grad));
    }
}
