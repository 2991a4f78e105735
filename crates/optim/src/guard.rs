//! Checks on all the gradients of a step together.

use std::collections::HashSet;

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::Tensor;

use crate::executor::working_type;

/// The Euclidean norm of all of a module's gradients taken as one vector. A tied parameter counts
/// once.
///
/// It does not overflow in any float type: it is NaN or infinite only if a gradient is. On a GPU it
/// reads two numbers per tensor back to the host.
pub fn grad_norm<M: Module>(module: &M, grads: &GradientsParams) -> f64 {
    let mut measure = Measure {
        grads,
        seen: HashSet::new(),
        parts: Vec::new(),
    };
    module.visit(&mut measure);
    let norms = measure.parts.into_iter().map(|part| {
        let numbers: Vec<f64> = part.into_data().iter().collect();
        let (largest, scaled_squares) = (numbers[0], numbers[1]);
        match largest {
            f64::INFINITY => largest,
            _ => (largest + LEAST_SCALE) * scaled_squares.sqrt(),
        }
    });
    norms.fold(0.0, f64::hypot)
}

/// Scales all gradients by one factor, so that their [`grad_norm`] is at most `max_norm`. Returns
/// the norm as it was. If that is not finite, the gradients are left as they are.
///
/// Burn's own clipping takes each tensor alone, which changes the direction of the step.
///
/// ```
/// use burn::{module::Param, optim::GradientsParams, prelude::*};
/// use descent_optim::{clip_grad_norm, grad_norm};
///
/// let device = Device::default().autodiff();
/// let model = Param::from_tensor(Tensor::<1>::from_floats([3.0, 4.0], &device));
/// let mut grads = GradientsParams::from_grads(model.val().square().sum().backward(), &model);
///
/// assert!((clip_grad_norm(&model, &mut grads, 1.0) - 10.0).abs() < 1e-5);
/// assert!((grad_norm(&model, &grads) - 1.0).abs() < 1e-5);
/// ```
///
/// # Panics
///
/// Unless `max_norm` is greater than 0.
pub fn clip_grad_norm<M: Module>(module: &M, grads: &mut GradientsParams, max_norm: f64) -> f64 {
    assert!(
        max_norm > 0.0,
        "`max_norm` is {max_norm}, but must be greater than 0"
    );
    let norm = grad_norm(module, grads);
    if norm.is_finite() && norm > max_norm {
        module.visit(&mut Scale {
            grads,
            seen: HashSet::new(),
            factor: max_norm / norm,
        });
    }
    norm
}

/// What [`step_if_finite`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "a skipped step is worth counting or logging"]
pub enum StepOutcome {
    /// The parameters and the state were updated.
    Taken,
    /// A gradient was NaN or infinite. Nothing changed, not even the count of steps.
    Skipped,
}

/// Steps like [`ModuleOptimizer::step`], unless a gradient is NaN or infinite.
///
/// ```
/// use burn::{module::Param, optim::GradientsParams, prelude::*};
/// use descent_optim::{AdamConfig, StepOutcome, step_if_finite};
///
/// let device = Device::default().autodiff();
/// let model = Param::from_tensor(Tensor::<1>::zeros([1], &device));
/// let mut optimizer = AdamConfig::new().init();
/// let grads = GradientsParams::from_grads(model.val().sqrt().backward(), &model);
///
/// let (model, outcome) = step_if_finite(&mut optimizer, 0.1, model, grads);
/// assert_eq!(outcome, StepOutcome::Skipped);
/// assert_eq!(model.val().into_scalar::<f32>(), 0.0);
/// ```
pub fn step_if_finite<M: Module>(
    optimizer: &mut ModuleOptimizer,
    lr: impl Into<ModuleLearningRate>,
    module: M,
    grads: GradientsParams,
) -> (M, StepOutcome) {
    if grad_norm(&module, &grads).is_finite() {
        (optimizer.step(lr, module, grads), StepOutcome::Taken)
    } else {
        (module, StepOutcome::Skipped)
    }
}

/// Added to a tensor's largest magnitude, so that a tensor of zeros can be divided by it.
const LEAST_SCALE: f64 = f32::MIN_POSITIVE as f64;

/// Collects each gradient's largest magnitude, and its sum of squares in units of that.
struct Measure<'a> {
    grads: &'a GradientsParams,
    seen: HashSet<ParamId>,
    parts: Vec<Tensor<1>>,
}

impl ModuleVisitor for Measure<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if self.seen.insert(param.id)
            && let Some(grad) = self.grads.get::<D>(param.id)
            && grad.shape().num_elements() > 0
        {
            let grad = widened(grad.inner());
            let largest = grad.clone().abs().max();
            let scaled = grad / (largest.clone() + LEAST_SCALE).unsqueeze();
            self.parts
                .push(Tensor::cat(vec![largest, scaled.square().sum()], 0));
        }
    }
}

struct Scale<'a> {
    grads: &'a mut GradientsParams,
    seen: HashSet<ParamId>,
    factor: f64,
}

impl ModuleVisitor for Scale<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if self.seen.insert(param.id)
            && let Some(grad) = self.grads.remove::<D>(param.id)
        {
            let dtype = grad.dtype();
            self.grads
                .register(param.id, (widened(grad) * self.factor).cast(dtype));
        }
    }
}

fn widened<const D: usize>(tensor: Tensor<D>) -> Tensor<D> {
    let dtype = working_type(tensor.dtype());
    tensor.cast(dtype)
}
