//! All that a user can see of a model.

use burn::module::{Flag, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::prelude::*;
use burn::tensor::DType;

use super::models::Net;

/// One parameter or running statistic.
#[derive(Clone, Debug, PartialEq)]
pub struct Seen {
    pub path: String,
    pub id: ParamId,
    pub dtype: DType,
    pub requires_grad: bool,
    /// Whether it would after `train()`.
    pub is_trainable: bool,
    /// Its device, autodiff and checkpointing, and its shape in a record, which shows its layout.
    pub form: String,
    pub values: Vec<f64>,
}

impl Seen {
    pub fn is_statistic(&self) -> bool {
        self.path.contains("running")
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Look {
    pub tensors: Vec<Seen>,
    /// Each switch as it is, and as it would be after `train()`.
    pub switches: Vec<(bool, bool)>,
    /// Whether the first two towers add their gradients into one weight.
    pub ties_weights: bool,
    /// Whether they hold one running mean.
    pub shares_statistics: bool,
    /// The mode of each tensor that is no parameter.
    pub constants: Vec<String>,
    path: Vec<String>,
}

fn mode<const D: usize>(tensor: &Tensor<D>) -> String {
    let device = tensor.device().inner();
    format!("{device:?} {:?}", tensor.gradient_checkpointing_strategy())
}

impl Look {
    pub fn at(net: &Net) -> Self {
        // Merges the statistics that are held aside.
        drop(net.valid());
        let towers = net.all_towers();
        let mut look = Self {
            ties_weights: ties_weights(net),
            shares_statistics: shares_statistics(net),
            constants: towers.iter().map(|tower| mode(&tower.shift)).collect(),
            ..Self::default()
        };
        net.visit(&mut look);
        look
    }

    /// With the values of `other` in the tensors that `may_change`.
    pub fn but_for(mut self, other: &Self, may_change: impl Fn(&Seen) -> bool) -> Self {
        for (own, other) in self.tensors.iter_mut().zip(&other.tensors) {
            if may_change(own) {
                own.values = other.values.clone();
            }
        }
        self
    }
}

impl ModuleVisitor for Look {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_owned());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.tensors.push(Seen {
            path: self.path.join("."),
            id: param.id,
            dtype: param.dtype(),
            requires_grad: param.is_require_grad(),
            is_trainable: param.dtype().is_float() && param.clone().train().is_require_grad(),
            form: format!("{} {:?}", mode(param), param.transform_for_save().shape()),
            values: param.val().inner().dequantize().to_data().iter().collect(),
        });
    }

    fn visit_flag(&mut self, flag: &Param<Flag>) {
        self.switches
            .push((flag.is_enabled(), flag.clone().train().is_enabled()));
    }
}

fn ties_weights(net: &Net) -> bool {
    let towers = net.all_towers();
    let [a, b] = [0, 1].map(|index| towers[index].linear.weight.base());
    a.is_require_grad() && b.is_require_grad() && a.grad(&b.sum().backward()).is_some()
}

struct Negate;

impl ModuleMapper for Negate {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(Tensor::neg)
    }
}

/// Whether a write to the first variance shows in the second.
pub fn are_one(a: &burn::nn::BatchNorm, b: &burn::nn::BatchNorm) -> bool {
    let negate = || drop(a.running_var.clone().map(&mut Negate));
    negate();
    let is_shown = b.running_var.value().sum().into_scalar::<f64>() < 0.0;
    negate();
    is_shown
}

fn shares_statistics(net: &Net) -> bool {
    let towers = net.all_towers();
    (towers[0].norm.as_ref().zip(towers[1].norm.as_ref())).is_some_and(|(a, b)| are_one(a, b))
}
