//! One step of one parameter, for any optimizer.

use std::borrow::Cow;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, Shape, Tensor};

use super::method::Method;
use super::scheduled::with_runs_step;
use super::{Bounds, Clipping, Common};
use crate::executor::{self, CODEC, Executor, Operands, Regularizers};
use crate::rule::{OptimizerError, Step};
use crate::state::{AVERAGE, Schema, StatePrecision, StateSpec, TensorState, widened};

/// An optimizer whose options have been checked.
#[derive(Clone)]
pub struct Recipe {
    schema: &'static Schema,
    /// Nothing changes a method, so a panic cannot leave it half changed.
    pub(super) method: Arc<AssertUnwindSafe<Box<dyn Method>>>,
    /// If options follow a schedule, the other fields are those of step 0.
    schedule: Option<Arc<AssertUnwindSafe<Schedule>>>,
    /// See [`Step`].
    to_new_unit: Option<f64>,
    pub(crate) common: Common,
    pub(crate) executor: Executor,
}

type Schedule = Box<dyn Fn(u64) -> Result<Recipe, OptimizerError> + Send + Sync>;

impl Recipe {
    pub(crate) fn new(
        schema: &'static Schema,
        method: Box<dyn Method>,
        common: Common,
    ) -> Result<Self, OptimizerError> {
        common.validate()?;
        if common.state_precision != StatePrecision::Full && !method.tolerates_rounding() {
            let reason = format!(
                "with these options, `{}` needs its state in full",
                schema.kind
            );
            return Err(OptimizerError::unsuitable("state_precision", reason));
        }
        Ok(Self {
            schema,
            method: Arc::new(AssertUnwindSafe(method)),
            schedule: None,
            to_new_unit: None,
            common,
            executor: Executor::fastest(),
        })
    }

    pub(super) fn following(
        self,
        schedule: impl Fn(u64) -> Result<Self, OptimizerError> + Send + Sync + 'static,
    ) -> Self {
        let schedule: Schedule = Box::new(schedule);
        Self {
            schedule: Some(Arc::new(AssertUnwindSafe(schedule))),
            ..self
        }
    }

    pub(super) fn follows_a_schedule(&self) -> bool {
        self.schedule.is_some()
    }

    /// Its options after so many finished `steps`.
    #[inline]
    pub(super) fn at(&self, steps: u64) -> Cow<'_, Self> {
        let Some(schedule) = &self.schedule else {
            return Cow::Borrowed(self);
        };
        let at = |steps| {
            schedule.0(steps).unwrap_or_else(|error| {
                panic!("a schedule is out of range at step {steps}: {error}")
            })
        };
        let now = at(steps);
        let to_new_unit = |unit| Some(at(steps.saturating_sub(1)).method.unit()? / unit);
        Cow::Owned(Self {
            to_new_unit: now.method.unit().and_then(to_new_unit),
            executor: self.executor,
            ..now
        })
    }

    /// For a group with this `share` of the rate. If it `is_spared`, a matrix method takes its step for vectors.
    pub(crate) fn for_group(mut self, is_spared: bool, share: f64) -> Self {
        self.common.lr_multiplier *= share;
        if is_spared && let Some(method) = self.method.spared() {
            self.method = Arc::new(AssertUnwindSafe(method));
        }
        match self.schedule.take() {
            Some(inner) => {
                self.following(move |step| Ok(inner.0(step)?.for_group(is_spared, share)))
            }
            None => self,
        }
    }

    /// Whether it treats the parameters that are spared in another way than by their weight decay.
    pub(crate) fn is_a_matrix_method(&self) -> bool {
        self.method.spared().is_some()
    }

    /// Whether `other` is a clone of this one.
    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.method, &other.method) && self.common == other.common
    }

    pub(crate) fn schema(&self) -> &'static Schema {
        self.schema
    }

    pub(super) fn step(
        &self,
        lr: f64,
        param: DispatchTensor,
        grad: DispatchTensor,
        grad_factor: f64,
        state: &mut TensorState,
    ) -> DispatchTensor {
        assert!(
            lr.is_finite(),
            "the learning rate is {lr}, but must be finite"
        );
        // The step is out of sight meanwhile: a thread that waits for Rayon may run another optimizer's.
        with_runs_step(None, |runs_step| {
            let now = self.at(runs_step.unwrap_or(state.steps));
            let turn = now.executor.begin_turn(&param, &grad, state);
            let (grad, factor) = now.clipped(turn.executor, grad, grad_factor);
            let (lr, grad) = (
                lr * now.common.lr_multiplier,
                (broadcast(grad, &param.shape()), factor),
            );
            let param = match state.new_rows {
                None => now.update(turn.executor, lr, param, grad, state),
                Some(_) => now.update_with_new_rows(turn.executor, lr, param, grad, state),
            };
            turn.end(&param);
            param
        })
    }

    /// The gradient has been clipped, and comes with the factor that is still to be applied to it.
    pub(super) fn update(
        &self,
        executor: Executor,
        lr: f64,
        param: DispatchTensor,
        (grad, grad_factor): (DispatchTensor, f64),
        state: &mut TensorState,
    ) -> DispatchTensor {
        let spec = self.spec(param.shape(), param.dtype());
        let (elements, rank) = (spec.shape.num_elements(), spec.shape.len());
        let was_ready = self.fit(state, spec, &param);
        state.advance();
        if elements == 0 {
            return param;
        }

        let (coupled_decay, decay) = self.common.decays();
        let average_weight = self.common.average.map(|average| {
            let weight = average.weight(state.steps, state.averaged_steps);
            state.averaged_steps += u64::from(weight.is_some());
            weight.unwrap_or(0.0)
        });
        let regularizers = Regularizers {
            grad_factor,
            coupled_decay,
            average_weight,
            bounds: self.common.bounds.map(Bounds::range),
        };
        let mut step = Step {
            lr,
            t: state.steps,
            decay,
            elements,
            rank,
            to_new_unit: self.to_new_unit,
            scalars: state.scalars,
            scalar_count: self.schema.scalars.len(),
        };
        let operands = Operands {
            param,
            grad,
            grad_factors: None,
            state: &mut state.tensors,
            packed: &mut state.packed,
            is_fenced: self.common.exact_resume || !was_ready,
        };
        let param = self.method.run(executor, &mut step, regularizers, operands);
        state.scalars = step.scalars;
        param
    }

    /// The weights to evaluate with in the place of `param`, whose state `state` is.
    pub(crate) fn for_evaluation(
        &self,
        param: DispatchTensor,
        mut state: TensorState,
    ) -> DispatchTensor {
        if state.steps == 0 || param.shape().num_elements() == 0 {
            return param;
        }
        let spec = self.spec(param.shape(), param.dtype());
        self.fit(&mut state, spec.clone(), &param);
        let in_full = || {
            let mut state = state.clone();
            self.fit(&mut state, spec.clone().in_full(), &param);
            state.tensors
        };
        let weights = match state.tensors[AVERAGE].clone() {
            Some(average) if state.averaged_steps > 0 => executor::averaged(param.clone(), average),
            _ => {
                let latest = self.at(state.steps - 1);
                let weights = latest.method.for_evaluation(param.clone(), &in_full);
                match latest.common.bounds {
                    Some(bounds) => executor::clamped(weights, bounds.range()),
                    None => weights,
                }
            }
        };
        match &state.new_rows {
            Some(rows) => rows.choose(weights, param),
            None => weights,
        }
    }

    /// Whether its options go with a parameter of this shape.
    pub(crate) fn check(&self, shape: &Shape) -> Result<(), OptimizerError> {
        self.method.check(shape)
    }

    /// [`refit`](Self::refit) where that is needed, with a panic for an error. Returns whether it was not.
    #[inline]
    pub(super) fn fit(
        &self,
        state: &mut TensorState,
        spec: StateSpec,
        param: &DispatchTensor,
    ) -> bool {
        let fits = state.fits(&spec);
        // The device does not depend on the rank in the type.
        let device = || Tensor::<1>::from_dispatch(param.clone()).device();
        if !fits && let Err(misfit) = self.refit(state, spec, &device()) {
            panic!("{misfit}");
        }
        fits
    }

    /// Makes `state` what `spec` says, on `device`.
    #[cold]
    pub(crate) fn refit(
        &self,
        state: &mut TensorState,
        spec: StateSpec,
        device: &Device,
    ) -> Result<(), String> {
        self.check(&spec.shape).map_err(|error| error.to_string())?;
        if state.is_from(&spec) {
            state.bring_to(device);
            self.method.convert(state, &spec, device)?;
        }
        state.refit(spec, device.as_dispatch(), &CODEC)
    }

    /// The state that it keeps for a parameter of this shape and type.
    pub(crate) fn spec(&self, shape: Shape, dtype: DType) -> StateSpec {
        StateSpec {
            schema: self.schema,
            slots: self.method.slots(&shape),
            has_average: self.common.average.is_some(),
            precision: self.common.state_precision,
            shape,
            dtype,
        }
    }

    /// Clips `grad` times `factor`. Returns a gradient, and the factor that is still to be applied.
    fn clipped(
        &self,
        executor: Executor,
        grad: DispatchTensor,
        factor: f64,
    ) -> (DispatchTensor, f64) {
        match self.common.grad_clipping {
            None => (grad, factor),
            Some(Clipping::Norm(limit)) => executor.clip(grad, factor, limit.into()),
            Some(Clipping::Value(limit)) => {
                let limit = (f64::from(limit) / factor).min(f32::MAX.into());
                let clamped = Dispatch::float_clamp(widened(grad), (-limit).into(), limit.into());
                (clamped, factor)
            }
        }
    }
}

impl fmt::Debug for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(self.schema.kind).field(&self.common).finish()
    }
}

fn broadcast(grad: DispatchTensor, shape: &Shape) -> DispatchTensor {
    let own = grad.shape();
    if own == *shape {
        return grad;
    }
    assert!(
        own.iter().zip(shape.iter()).all(|(a, b)| a == b || *a == 1),
        "a gradient of shape {:?} does not fit a parameter of shape {:?}",
        &own[..],
        &shape[..],
    );
    Dispatch::float_expand(grad, shape.clone())
}
