//! Copies of a model that have running statistics of their own.

use std::any::Any;
use std::collections::VecDeque;

use burn::module::{Flag, Module, ModuleMapper, Param};
use burn::tensor::{Bool, Int, Tensor};

use crate::statistics::{Statistics, hollowed, settle};

/// A clone of `model` that does not share its running statistics. Every parameter keeps its mode.
///
/// Only `valid` and `train` make new statistics, which leaves two traces. A statistic that two layers
/// hold becomes two. And if the model has statistics, a tensor that is no parameter is on autodiff
/// exactly if all parameters are.
pub fn detached<M: Module>(model: &M) -> M {
    if Statistics::of(model).is_empty() {
        return model.clone();
    }
    settle(model);
    let mut parts = SetAside {
        params: VecDeque::new(),
        is_all_on_autodiff: true,
    };
    drop(model.clone().map(&mut parts));
    // A tensor that is off autodiff goes with any other, whatever its checkpointing strategy.
    let frame = match parts.is_all_on_autodiff {
        true => hollowed(model).train(),
        false => hollowed(model).valid(),
    };
    frame.map(&mut PutBack(parts.params))
}

/// [`detached`], unless that would untie a statistic that two layers hold. Such a model is cloned,
/// and nothing is held aside in it.
pub fn detached_unless_tied<M: Module>(model: &M) -> M {
    if !Statistics::of(model).are_tied_in(model) {
        return detached(model);
    }
    settle(model);
    model.clone()
}

struct SetAside {
    params: VecDeque<Box<dyn Any>>,
    is_all_on_autodiff: bool,
}

impl SetAside {
    fn keep<P: Any + Clone>(&mut self, param: P) -> P {
        self.params.push_back(Box::new(param.clone()));
        param
    }
}

impl ModuleMapper for SetAside {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.is_all_on_autodiff &= param.lazy_device().is_autodiff();
        self.keep(param)
    }

    fn map_int<const D: usize>(&mut self, param: Param<Tensor<D, Int>>) -> Param<Tensor<D, Int>> {
        self.keep(param)
    }

    fn map_bool<const D: usize>(
        &mut self,
        param: Param<Tensor<D, Bool>>,
    ) -> Param<Tensor<D, Bool>> {
        self.keep(param)
    }

    fn map_flag(&mut self, flag: Param<Flag>) -> Param<Flag> {
        self.keep(flag)
    }
}

struct PutBack(VecDeque<Box<dyn Any>>);

impl PutBack {
    fn next<P: Any>(&mut self) -> P {
        let param = self.0.pop_front().and_then(|param| param.downcast().ok());
        *param.expect("a model has the same parameters in training and in validation")
    }
}

impl ModuleMapper for PutBack {
    fn map_float<const D: usize>(&mut self, _: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.next()
    }

    fn map_int<const D: usize>(&mut self, _: Param<Tensor<D, Int>>) -> Param<Tensor<D, Int>> {
        self.next()
    }

    fn map_bool<const D: usize>(&mut self, _: Param<Tensor<D, Bool>>) -> Param<Tensor<D, Bool>> {
        self.next()
    }

    fn map_flag(&mut self, _: Param<Flag>) -> Param<Flag> {
        self.next()
    }
}
