//! A copy of a model with the weights to evaluate it with.

use std::collections::HashMap;

use burn::backend::DispatchTensor;
use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::ModuleOptimizer;
use burn::tensor::Tensor;
use descent_module::{detached, in_mode_of, is_trainable};

use crate::adapter::access::States;

/// A copy of `model` with the weights that `optimizer` has for evaluation: its
/// [`Average`](crate::Average), or else those of a method such as
/// [schedule-free AdamW](crate::ScheduleFreeAdamWConfig).
///
/// The weights are found by parameter id, so `model` may be the trained model, a part of it, or a
/// model that contains it. A parameter stays as it is if the optimizer has no such weights for it, or
/// if it is frozen or quantized. A part in `valid()` mode counts as frozen while the optimizer trains
/// another part of `model`.
///
/// Neither argument changes, each part of the copy keeps its mode, and the copy shares nothing that
/// training it would write.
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
    let mut weights = Weights {
        states: States::of(optimizer),
        is_in_training: false,
        made: HashMap::new(),
    };
    model.visit(&mut weights);
    detached(model).map(&mut weights)
}

/// Visits a model to learn its mode, then maps a copy.
struct Weights<'a> {
    states: States<'a>,
    /// Whether any parameter that has state is getting gradients.
    is_in_training: bool,
    /// All places of a tied parameter get one tensor. One that stays as it is may differ from place to
    /// place, so its key has the address of its value.
    made: HashMap<(ParamId, Option<usize>), DispatchTensor>,
}

impl Weights<'_> {
    fn is_trained<const D: usize>(&self, param: &Param<Tensor<D>>) -> bool {
        self.states.has(param.id)
            && match self.is_in_training {
                true => param.is_require_grad(),
                false => is_trainable(param),
            }
    }
}

impl ModuleVisitor for Weights<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.is_in_training |= self.states.has(param.id) && param.is_require_grad();
    }
}

impl ModuleMapper for Weights<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let is_trained = self.is_trained(&param);
        // Each becomes a new leaf, or a loss on the copy would add to the gradients of the model.
        if !param.is_initialized() {
            return param.init_mapper(|value| value);
        }
        if !is_trained && !param.is_require_grad() {
            return param;
        }
        let address = std::ptr::from_ref::<Tensor<D>>(&param).addr();
        let key = (param.id, (!is_trained).then_some(address));
        let made = self.made.entry(key).or_insert_with(|| {
            let mut values = param.base().inner();
            if is_trained && let Some((recipe, entry)) = self.states.get(&param) {
                let mut state = entry.state.clone();
                state.move_to(&values.device());
                values =
                    Tensor::from_dispatch(recipe.for_evaluation(values.into_dispatch(), state));
            }
            in_mode_of(&param, values).into_dispatch()
        });
        param.map(|_| Tensor::from_dispatch(made.clone()))
    }
}
