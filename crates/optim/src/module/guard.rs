//! A step that clips by the global norm, skips what is not finite, and scales the loss.

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::{GradientsParams, ModuleOptimizer, MultiGradientsParams};
use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use super::gradients::Trained;
use super::loss_scale::{LossScale, LossScalingConfig};
use super::parameters::parameters;
use super::{StepOutcome, survey};
use crate::adapter::Request;
use crate::rule::{OptimizerError, or_panic, range};
use crate::state::working_type;

/// The options of a [`Guard`]. With none set, it only skips steps that are not finite.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GuardConfig {
    max_norm: Option<f64>,
    loss_scaling: Option<LossScalingConfig>,
}

impl GuardConfig {
    /// No clipping and no loss scaling.
    pub fn new() -> Self {
        Self::default()
    }

    /// Scales all gradients by one factor, so that their [norm](crate::grad_norm) is at most this.
    #[must_use]
    pub fn with_max_norm(self, max_norm: Option<f64>) -> Self {
        Self { max_norm, ..self }
    }

    /// Turns on loss scaling, for f16. Pass each loss through [`Guard::scale_loss`].
    #[must_use]
    pub fn with_loss_scaling(self, loss_scaling: Option<LossScalingConfig>) -> Self {
        Self {
            loss_scaling,
            ..self
        }
    }

    /// Builds the guard.
    ///
    /// # Panics
    ///
    /// If an option is out of range. [`try_init`](Self::try_init) returns the error.
    #[track_caller]
    pub fn init(&self) -> Guard {
        or_panic(self.try_init())
    }

    /// Builds the guard, or names the option that is out of range.
    pub fn try_init(&self) -> Result<Guard, OptimizerError> {
        let scale = LossScale::new(self.loss_scaling);
        Guard::try_from(Unchecked {
            config: *self,
            scale,
        })
    }
}

crate::rules::declare::burn_config!(GuardConfig);

/// Takes the steps of any [`ModuleOptimizer`]. It clips the gradients by their global norm, skips a
/// step that is not finite, undoes the scaling of the loss, and reports the norm.
///
/// It reads the gradients once for the norm. Descent's optimizers then apply the factor inside their
/// update, in f32. For any other optimizer, and for one that also clips each gradient on its own, the
/// gradients are first rewritten in their own type.
///
/// A guard is a serde value, options included. Save it with a run that scales its loss.
///
/// ```
/// use burn::{module::Param, optim::GradientsParams, prelude::*};
/// use descent_optim::{GuardConfig, SgdConfig, StepOutcome};
///
/// let device = Device::default().autodiff();
/// let model = Param::from_tensor(Tensor::<1>::from_floats([3.0, 4.0], &device));
/// let mut optimizer = SgdConfig::new().init();
/// let mut guard = GuardConfig::new().with_max_norm(Some(5.0)).init();
///
/// let grads = GradientsParams::from_grads(model.val().square().sum().backward(), &model);
/// let (model, report) = guard.step(&mut optimizer, 0.5, model, grads);
/// assert_eq!((report.norm, report.outcome), (10.0, StepOutcome::Taken));
/// assert_eq!(model.val().into_data(), TensorData::from([1.5_f32, 2.0]));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Guard {
    config: GuardConfig,
    scale: LossScale,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    config: GuardConfig,
    scale: LossScale,
}

impl TryFrom<Unchecked> for Guard {
    type Error = OptimizerError;

    fn try_from(Unchecked { config, scale }: Unchecked) -> Result<Self, OptimizerError> {
        range::POSITIVE.check("max_norm", config.max_norm.unwrap_or(1.0))?;
        config
            .loss_scaling
            .as_ref()
            .map_or(Ok(()), LossScalingConfig::validate)?;
        scale.validate()?;
        Ok(Self { config, scale })
    }
}

/// What a [`Guard`] found and did in one step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StepReport {
    /// The norm of all gradients, before clipping and without the loss scale.
    pub norm: f64,
    /// Whether the step was taken.
    pub outcome: StepOutcome,
}

impl Guard {
    /// What the next loss is multiplied by: 1 without loss scaling.
    pub fn loss_scale(&self) -> f64 {
        self.scale.value
    }

    /// `loss` times the [scale](Self::loss_scale), to call `backward` on. A loss in half precision
    /// comes back in f32, where the product fits.
    pub fn scale_loss<const D: usize>(&self, loss: Tensor<D>) -> Tensor<D> {
        if self.config.loss_scaling.is_none() {
            return loss;
        }
        let dtype = working_type(loss.dtype());
        loss.cast(dtype) * self.scale.value
    }

    /// Steps like [`ModuleOptimizer::step`]. A skipped step changes nothing but the loss scale.
    pub fn step<M: Module>(
        &mut self,
        optimizer: &mut ModuleOptimizer,
        lr: impl Into<ModuleLearningRate>,
        mut module: M,
        mut grads: GradientsParams,
    ) -> (M, StepReport) {
        let (trained, scaled_norm) = Trained::measure(&module, &grads);
        let (report, factor) = self.judge(scaled_norm);
        if report.outcome == StepOutcome::Skipped {
            return (module, report);
        }
        let lr = lr.into();
        if factor == 1.0 {
            return (optimizer.step(lr, module, grads), report);
        }

        let (ours, others) = split(optimizer, trained);
        if !others.0.is_empty() {
            let mut rewritten = GradientsParams::new();
            others.scale(&mut grads, factor, Some(&mut rewritten));
            module = optimizer.step(lr.clone(), module, rewritten);
        }
        if !ours.0.is_empty() {
            let request;
            (module, request) =
                Request::Scale { factor, served: 0 }.during(|| optimizer.step(lr, module, grads));
            assert!(
                matches!(request, Request::Scale { served, .. } if served == ours.0.len()),
                "an optimizer keeps Descent's state but does not take Descent's step, so the guard \
                 could not scale its gradients: give it a state type of its own"
            );
        }
        (module, report)
    }

    /// Steps like [`ModuleOptimizer::step_multi`], on the sum of the devices' gradients.
    pub fn step_multi<M: Module>(
        &mut self,
        optimizer: &mut ModuleOptimizer,
        lr: impl Into<ModuleLearningRate>,
        module: M,
        mut grads: MultiGradientsParams,
    ) -> (M, StepReport) {
        let mut totals = GradientsParams::new();
        for parameter in parameters(&module) {
            if let Some(total) = parameter.take_total_gradient(&mut grads) {
                parameter.put_gradient(&mut totals, total);
            }
        }
        self.step(optimizer, lr, module, totals)
    }

    /// Updates the loss scale, and returns what the gradients are to be multiplied by.
    fn judge(&mut self, scaled_norm: f64) -> (StepReport, f64) {
        let norm = scaled_norm / self.scale.value;
        let clipped = self.config.max_norm.map_or(norm, |limit| norm.min(limit));
        let factor = if clipped < norm {
            clipped / scaled_norm
        } else {
            self.scale.value.recip()
        };
        // Undoing a scale below 1 can overflow too.
        let is_finite = norm.is_finite() && (factor <= 1.0 || clipped <= f32::MAX.into());
        if let Some(scaling) = self.config.loss_scaling {
            self.scale.update(scaling, !is_finite);
        }
        let outcome = if is_finite {
            StepOutcome::Taken
        } else {
            StepOutcome::Skipped
        };
        (StepReport { norm, outcome }, factor)
    }
}

/// The parameters whose optimizer can apply a factor itself, and the others.
fn split(optimizer: &ModuleOptimizer, trained: Trained) -> (Trained, Trained) {
    // Burn would clip before the factor is applied.
    if optimizer.has_gradient_clipping() {
        return (Trained(Vec::new()), trained);
    }
    let ids = survey::left_to_descent(optimizer, &trained.0);
    let (ours, others) = trained
        .0
        .into_iter()
        .partition(|parameter| ids.contains(&parameter.id));
    (Trained(ours), Trained(others))
}
