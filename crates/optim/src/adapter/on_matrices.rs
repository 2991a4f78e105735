//! Runs a rule whose move is transformed as a whole matrix before it is taken.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Shape;

use super::{Method, PerElement};
use crate::executor::{Around, Executor, MatrixEquation, Operands};
use crate::rule::{Decay, MAX_SLOTS, Rule, Step};
use crate::state::{Extent, Places};

/// Its update gives a direction from its first slot. The second slot is for vectors.
pub(crate) trait MatrixRule: Rule<2> {
    /// `shape` as a matrix, and the factor on its transformed direction.
    fn matrix(&self, shape: &Shape) -> ([usize; 2], f64);

    fn transform(&self) -> impl MatrixEquation;

    /// Takes the transformed direction as its gradient, and keeps no slot.
    fn descent(&self) -> impl Method;

    /// What steps a tensor that is no matrix, or that is spared. It gets no weight decay.
    fn for_vectors(&self) -> impl Method + 'static;
}

pub(crate) struct OnMatrices<R>(pub R);

impl<R: MatrixRule> Method for OnMatrices<R> {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS] {
        match shape.len() {
            ..2 => self.0.for_vectors().slots(shape),
            _ => PerElement(self.0).slots(shape),
        }
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        mut around: Around,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        let (rule, shape) = (self.0, operands.param.shape());
        if shape.len() < 2 {
            return Undecayed(rule.for_vectors()).run(executor, step, around, operands);
        }
        let Operands {
            param,
            grad,
            state,
            packed,
            is_fenced,
            ..
        } = operands.with_coupled_decay(executor, &mut around);
        let mut packed_slots =
            Vec::from_iter(packed.extract_if(.., |packed| packed.place < MAX_SLOTS));

        // The direction is the rule's move from zero, which has neither a residue nor an average.
        let mut slots = Places::default();
        slots[0] = state[0].take();
        let from_zero = Operands {
            param: executor.zeros_for(&param),
            grad,
            grad_factors: None,
            state: &mut slots,
            packed: &mut packed_slots,
            is_fenced,
        };
        let (mut undecayed, mut unaveraged) = (
            Step {
                decay: Decay::NONE,
                ..*step
            },
            around,
        );
        unaveraged.average_weight = None;
        let direction = PerElement(rule).run(executor, &mut undecayed, unaveraged, from_zero);

        let (sides, scale) = rule.matrix(&shape);
        let direction = Dispatch::float_reshape(direction, sides.into());
        let direction = executor.on_matrix(&rule.transform(), direction);

        let grad = Dispatch::float_reshape(direction, shape);
        let last = Operands {
            param,
            grad,
            grad_factors: None,
            state,
            packed,
            is_fenced,
        };
        around.grad_factor = scale;
        let param = rule.descent().run(executor, step, around, last);
        state[0] = slots[0].take();
        packed.splice(..0, packed_slots);
        param
    }

    fn spared(&self) -> Option<Box<dyn Method>> {
        Some(Box::new(Undecayed(self.0.for_vectors())))
    }
}

struct Undecayed<M>(M);

impl<M: Method> Method for Undecayed<M> {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS] {
        self.0.slots(shape)
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        mut around: Around,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        (step.decay, around.coupled_decay) = (Decay::NONE, 0.0);
        self.0.run(executor, step, around, operands)
    }
}
