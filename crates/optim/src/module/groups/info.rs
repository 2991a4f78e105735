//! What groups know of a model's parameters.

use std::collections::HashMap;

use burn::module::{Module, Param, ParamId};
use burn::tensor::{DType, Shape, Tensor};
use descent_module::{Statistics, is_trainable, is_vector};

use crate::adapter::ConvWeight;
use crate::module::parameters::{Owner, Place, Visitor, visit};

/// A parameter, as the closure of [`Select::when`](crate::Select::when) sees it.
#[derive(Clone, Debug)]
pub struct ParamInfo {
    pub(super) id: ParamId,
    pub(super) path: String,
    pub(super) shape: Shape,
    pub(super) dtype: DType,
    pub(super) is_trained: bool,
    pub(super) role: Role,
}

impl ParamInfo {
    /// Its id.
    pub fn id(&self) -> ParamId {
        self.id
    }

    /// Its path in the model, such as `blocks.0.weight`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }
}

/// The treatment that a parameter usually needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Weight,
    Kernel(ConvWeight),
    Spared,
}

/// A tied parameter is listed for each of its paths, with one role. Running statistics are left out.
pub(super) fn infos(model: &impl Module) -> Vec<ParamInfo> {
    let (mut infos, statistics) = (Vec::<ParamInfo>::new(), Statistics::of(model));
    visit(model, &mut infos);
    infos.retain(|info| !statistics.has(info.id));
    let mut roles = HashMap::new();
    for info in &infos {
        let role = roles.entry(info.id).or_insert(info.role);
        if info.role == Role::Spared {
            *role = Role::Spared;
        }
    }
    infos
        .iter_mut()
        .for_each(|info| info.role = roles[&info.id]);
    infos
}

impl Visitor for Vec<ParamInfo> {
    fn float<const D: usize>(&mut self, place: &Place, param: &Param<Tensor<D>>) {
        // Initializing a lazy parameter here would change the order of its random draws.
        let like = match param.is_initialized() {
            true => param.clone(),
            false => {
                let zero = Tensor::zeros([1; D], &param.lazy_device());
                (param.clone().load_mapper(|zero| zero)).transform_for_load(zero, param.id)
            }
        };
        let shape = param.lazy_shape();
        self.push(ParamInfo {
            id: param.id,
            path: place.path.clone(),
            role: role(place, &shape),
            shape,
            dtype: like.dtype(),
            is_trained: is_trainable(&like),
        });
    }
}

fn role(place: &Place, shape: &Shape) -> Role {
    let is_bias = place.path.rsplit('.').next() == Some("bias");
    if shape.len() < 2 || is_bias || place.owners().any(|owner| owner == Owner::Embedding) {
        return Role::Spared;
    }
    match place.owners().next() {
        // A layer with one output is still a layer.
        Some(Owner::Linear) => Role::Weight,
        Some(Owner::Convolution) => Role::Kernel(ConvWeight::Plain),
        Some(Owner::TransposedConvolution) => Role::Kernel(ConvWeight::Transposed),
        _ if is_vector(shape) => Role::Spared,
        _ if shape.len() >= 4 => Role::Kernel(ConvWeight::Likely),
        _ => Role::Weight,
    }
}
