//! Runs a rule whose move is transformed as a whole matrix before it is taken.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Device, Shape};

use super::{Cut, Method, PerElement};
use crate::executor::{CODEC, Executor, MatrixEquation, Operands, Regularizers};
use crate::rule::{Decay, MAX_SLOTS, OptimizerError, Rule, Step, bias_correction, or_panic};
use crate::state::{Extent, Packed, Places, StateSpec, TensorState, largest, working_type};

/// Its update gives a direction from its first slot. The second slot is for vectors.
pub(crate) trait MatrixRule: Rule<2> {
    /// `shape` as matrices, and the factor on their transformed direction.
    fn matrices(&self, shape: &Shape) -> Result<(Cut, f64), OptimizerError>;

    /// If a tensor of this rank may be several matrices, what is left to do to each before its transform.
    fn for_each_matrix(&self, rank: usize) -> Option<Self>;

    fn transform(&self) -> impl MatrixEquation;

    /// Takes the transformed direction as its gradient, and keeps no slot.
    fn descent(&self) -> impl Method;

    /// What steps a tensor that is no matrix, or that is spared, and the factor on its rate. It gets no
    /// weight decay, and keeps a mean gradient and a mean square.
    fn for_vectors(&self) -> (impl Method + 'static, f64);

    /// μ. The first slot is the mean gradient with this decay, divided by 1 − μ.
    fn momentum(&self) -> f64;
}

pub(crate) struct OnMatrices<R>(pub R);

impl<R: MatrixRule> Method for OnMatrices<R> {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS] {
        match shape.len() {
            ..2 => OnVectors(self.0).slots(shape),
            _ => PerElement(self.0).slots(shape),
        }
    }

    fn corrected_decays(&self, shape: &Shape) -> [f64; MAX_SLOTS] {
        match shape.len() {
            ..2 => OnVectors(self.0).corrected_decays(shape),
            _ => PerElement(self.0).corrected_decays(shape),
        }
    }

    fn unit(&self) -> Option<f64> {
        Some(1.0 - self.0.momentum())
    }

    fn check(&self, shape: &Shape) -> Result<(), OptimizerError> {
        match shape.len() {
            ..2 => Ok(()),
            _ => self.0.matrices(shape).map(drop),
        }
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        mut regularizers: Regularizers,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        let (rule, shape) = (self.0, operands.param.shape());
        if shape.len() < 2 {
            return OnVectors(rule).run(executor, step, regularizers, operands);
        }
        let (cut, scale) = or_panic(rule.matrices(&shape));
        let Operands {
            param,
            grad,
            state,
            packed,
            is_fenced,
            ..
        } = operands.with_coupled_decay(executor, &mut regularizers);
        let mut packed_slots =
            Vec::from_iter(packed.extract_if(.., |packed| packed.place < MAX_SLOTS));

        let undecayed = Step {
            decay: Decay::NONE,
            ..*step
        };
        // A direction is a rule's move from zero, which has neither a residue nor an average.
        let from_zero =
            |rule: R, zeros, grad, grad_factor, state: &mut _, packed: &mut Vec<Packed>| {
                let operands = Operands {
                    param: zeros,
                    grad,
                    grad_factors: None,
                    state,
                    packed,
                    is_fenced,
                };
                let regularizers = Regularizers {
                    grad_factor,
                    ..Regularizers::NOTHING
                };
                PerElement(rule).run(executor, &mut undecayed.clone(), regularizers, operands)
            };
        let (mut slots, zeros) = (Places::default(), executor.zeros_for(&param));
        slots[0] = state[0].take();
        let direction = from_zero(
            rule,
            zeros,
            grad,
            regularizers.grad_factor,
            &mut slots,
            &mut packed_slots,
        );
        let grad = cut.map(direction, |mut matrix| {
            if let Some(rule) = rule.for_each_matrix(shape.len()) {
                let zeros = executor.zeros_for(&matrix);
                matrix = from_zero(
                    rule,
                    zeros,
                    matrix,
                    1.0,
                    &mut Places::default(),
                    &mut Vec::new(),
                );
            }
            executor.on_matrix(&rule.transform(), matrix)
        });

        let last = Operands {
            param,
            grad,
            grad_factors: None,
            state,
            packed,
            is_fenced,
        };
        regularizers.grad_factor = scale;
        let param = rule.descent().run(executor, step, regularizers, last);
        state[0] = slots[0].take();
        packed.splice(..0, packed_slots);
        param
    }

    fn spared(&self) -> Option<Box<dyn Method>> {
        Some(Box::new(OnVectors(self.0)))
    }
}

struct OnVectors<R>(R);

impl<R: MatrixRule> Method for OnVectors<R> {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS] {
        self.0.for_vectors().0.slots(shape)
    }

    fn corrected_decays(&self, shape: &Shape) -> [f64; MAX_SLOTS] {
        self.0.for_vectors().0.corrected_decays(shape)
    }

    /// A tensor that was stepped as a matrix keeps its mean gradient, whose square stands in for the mean square.
    fn convert(
        &self,
        state: &mut TensorState,
        spec: &StateSpec,
        device: &Device,
    ) -> Result<(), String> {
        let has = |slot| state.held().any(|(place, ..)| place == slot);
        if has(1) || spec.shape.len() < 2 {
            return Ok(());
        }
        let dtype = working_type(spec.dtype);
        let sum = match has(0) {
            true => state.slot(0, spec, device, &CODEC)?,
            false => Dispatch::float_zeros(spec.shape.clone(), device.as_dispatch(), dtype.into()),
        };
        let to_mean = (1.0 - self.0.momentum()) / bias_correction(self.0.momentum(), state.steps);
        let mean = Dispatch::float_mul_scalar(sum, to_mean.into());
        let square = Dispatch::float_mul(mean.clone(), mean.clone());
        let square = Dispatch::float_clamp_max(square, largest(mean.dtype()).into());
        let decays = self.corrected_decays(&spec.shape);
        for (slot, values) in [mean, square].into_iter().enumerate() {
            let share = bias_correction(decays[slot], state.steps);
            let values = Dispatch::float_mul_scalar(values, share.into());
            state.replace(slot, values, spec, device, &CODEC)?;
        }
        Ok(())
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        mut regularizers: Regularizers,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        let (method, lr_multiplier) = self.0.for_vectors();
        step.lr *= lr_multiplier;
        (step.decay, regularizers.coupled_decay) = (Decay::NONE, 0.0);
        method.run(executor, step, regularizers, operands)
    }
}
