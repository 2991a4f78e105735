//! One step of one parameter, for any optimizer.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Shape};

use super::method::Method;
use super::{Clipping, Common};
use crate::executor::{self, Around, CODEC, Executor, Operands};
use crate::rule::{OptimizerError, Step};
use crate::state::{AVERAGE, Memory, Needs, Schema, StatePrecision, widened};

/// An optimizer whose options have been checked.
#[derive(Clone)]
pub struct Recipe {
    schema: &'static Schema,
    /// Nothing changes a method, so a panic cannot leave it half changed.
    method: Arc<AssertUnwindSafe<Box<dyn Method>>>,
    pub(crate) common: Common,
    pub(crate) executor: Executor,
}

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
            common,
            executor: Executor::fastest(),
        })
    }

    /// The optimizer for the biases, norms and embeddings of a model.
    pub(crate) fn spared(&self) -> Self {
        let mut spared = self.clone();
        spared.common.weight_decay = 0.0;
        if let Some(method) = self.method.spared() {
            spared.method = Arc::new(AssertUnwindSafe(method));
        }
        spared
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
        memory: &mut Memory,
    ) -> DispatchTensor {
        assert!(
            lr.is_finite(),
            "the learning rate is {lr}, but must be finite"
        );
        let turn = self.executor.begin_turn(&param, &grad, memory);
        let needs = self.needs(param.shape(), param.dtype());
        let (grad, grad_factor) = self.clipped(turn.executor, grad, grad_factor);
        let grad = broadcast(grad, &needs.shape);
        let (elements, rank) = (needs.shape.num_elements(), needs.shape.len());
        let was_ready = memory.fit(needs, &param, &CODEC);
        memory.advance();
        if elements == 0 {
            return param;
        }

        let (coupled_decay, decay) = self.common.decays();
        let average_weight = self.common.average.map(|average| {
            let weight = average.weight(memory.steps, memory.averaged_steps);
            memory.averaged_steps += u64::from(weight.is_some());
            weight.unwrap_or(0.0)
        });
        let around = Around {
            grad_factor,
            coupled_decay,
            average_weight,
        };
        let mut step = Step {
            lr,
            t: memory.steps,
            decay,
            elements,
            rank,
            scalars: memory.scalars,
            scalar_count: self.schema.scalars.len(),
        };
        let operands = Operands {
            param,
            grad,
            grad_factors: None,
            state: &mut memory.tensors,
            packed: &mut memory.packed,
            is_fenced: self.common.exact_resume || !was_ready,
        };
        let param = self.method.run(turn.executor, &mut step, around, operands);
        memory.scalars = step.scalars;
        turn.end(&param);
        param
    }

    /// The weights to evaluate with in the place of `param`, whose state `memory` is.
    pub(crate) fn for_evaluation(
        &self,
        param: DispatchTensor,
        mut memory: Memory,
    ) -> DispatchTensor {
        if memory.steps == 0 || param.shape().num_elements() == 0 {
            return param;
        }
        let needs = self.needs(param.shape(), param.dtype());
        memory.fit(needs.clone(), &param, &CODEC);
        if let Some(average) = memory.tensors[AVERAGE].clone()
            && memory.averaged_steps > 0
        {
            return executor::averaged(param, average);
        }
        let in_full = || {
            let (mut memory, mut needs) = (memory.clone(), needs.clone());
            needs.precision = StatePrecision::Full;
            memory.fit(needs, &param, &CODEC);
            memory.tensors
        };
        self.method.for_evaluation(param.clone(), &in_full)
    }

    /// The state that it keeps for a parameter of this shape and type.
    pub(crate) fn needs(&self, shape: Shape, dtype: DType) -> Needs {
        Needs {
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
