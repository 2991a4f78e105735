//! A copy of a model with the weights to evaluate it with.

use std::any::Any;
use std::collections::{HashMap, HashSet, VecDeque};

use burn::backend::DispatchTensor;
use burn::module::{Flag, Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::Tensor;

use super::parameters::parameters;
use super::survey;
use crate::adapter::Request;

/// A copy of `model` with the weights that `optimizer` has for evaluation: its
/// [`Average`](crate::Average), or else those of a method such as
/// [schedule-free AdamW](crate::ScheduleFreeAdamWConfig). A parameter that has none stays as it is.
///
/// Neither argument changes, and the copy shares nothing that training it would write.
///
/// A batch norm's running statistics are copied, and so are those of the weights in training. To fit
/// them to the average, run some batches through the copy before you call `valid()` on it.
///
/// ```
/// use burn::{module::Param, optim::GradientsParams, prelude::*};
/// use descent_optim::{Average, SgdConfig, averaged};
///
/// let mut model = Param::from_tensor(Tensor::<1>::zeros([1], &Device::default().autodiff()));
/// let mut optimizer = SgdConfig::new().with_average(Some(Average::uniform())).init();
/// for _ in 0..3 {
///     let grads = GradientsParams::from_grads(model.val().backward(), &model);
///     model = optimizer.step(1.0, model, grads);
/// }
/// // The mean of −1, −2 and −3
/// assert_eq!(averaged(&optimizer, &model).val().into_scalar::<f32>(), -2.0);
/// ```
pub fn averaged<M: Module>(optimizer: &ModuleOptimizer, model: &M) -> M {
    // Clones of a model share its running statistics. Only `valid` and `train` give it its own.
    let scratch = model.valid().train();
    let (mut listed, mut seen) = (parameters(model), HashSet::new());
    listed.retain(|parameter| seen.insert(parameter.id));
    let mut ask = Ask {
        ids: survey::left_to_descent(optimizer, &listed),
        grads: GradientsParams::new(),
    };
    scratch.visit(&mut ask);
    let (scratch, _) = Request::Evaluate.during(|| optimizer.clone().step(0.0, scratch, ask.grads));

    let mut answers = Answers::default();
    scratch.visit(&mut answers);
    let mut copies = Copies {
        answers,
        ready: VecDeque::new(),
        is_training: false,
    };
    model.visit(&mut copies);
    let copy = if copies.is_training {
        model.clone().train()
    } else {
        model.valid()
    };
    copy.map(&mut copies)
}

/// Burn calls an optimizer only for a parameter that has a gradient.
struct Ask {
    ids: HashSet<ParamId>,
    grads: GradientsParams,
}

impl ModuleVisitor for Ask {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if self.ids.contains(&param.id) {
            self.grads.register(
                param.id,
                Tensor::<D>::zeros([1; D], &param.lazy_device().inner()),
            );
        }
    }
}

/// The weights by id. Burn steps a tied parameter at its first path only.
#[derive(Default)]
struct Answers(HashMap<ParamId, DispatchTensor>);

impl ModuleVisitor for Answers {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.0
            .entry(param.id)
            .or_insert_with(|| param.val().inner().into_dispatch());
    }
}

/// Visits a model to copy its parameters with the answers in them, then puts those into another.
struct Copies {
    answers: Answers,
    ready: VecDeque<Box<dyn Any>>,
    is_training: bool,
}

impl Copies {
    fn next<P: Any>(&mut self) -> P {
        let param = self
            .ready
            .pop_front()
            .and_then(|param| param.downcast().ok());
        *param.expect("a model has the same parameters in training and in validation")
    }
}

impl ModuleVisitor for Copies {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = Tensor::<D>::from_dispatch(self.answers.0[&param.id].clone());
        self.is_training |= param.is_autodiff();
        let like = |old: Tensor<D>| match old.gradient_checkpointing_strategy() {
            None => weights,
            Some(strategy) => (weights
                .autodiff()
                .with_gradient_checkpointing_strategy(strategy))
            .set_require_grad(old.is_require_grad()),
        };
        self.ready.push_back(Box::new(param.clone().map(like)));
    }

    fn visit_flag(&mut self, flag: &Param<Flag>) {
        self.ready.push_back(Box::new(flag.clone()));
    }
}

impl ModuleMapper for Copies {
    fn map_float<const D: usize>(&mut self, _: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.next()
    }

    fn map_flag(&mut self, _: Param<Flag>) -> Param<Flag> {
        self.next()
    }
}
