//! Decides where a step reads and writes, so that it copies no tensor that it can do without.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::DType;
use bytemuck::cast_slice_mut;

use super::buffers::Buffers;
use super::host::{self, Stored};
use super::pass::{Pass, Sums};
use super::threads::{self, PART, Worker};
use super::transposed::{BAND, Transposed};
use crate::executor::Operands;
use crate::state::{Places, cast, is_half, working_type};

pub(super) struct Workspace<'a> {
    /// Receives the new parameter. It holds the old one, unless someone else does too: then it
    /// holds the gradient, whose buffer is the optimizer's own.
    target: DispatchTensor,
    /// The parameter, if the target does not hold it.
    held_param: Option<DispatchTensor>,
    /// The gradient, if the target does not hold it.
    grad: Option<DispatchTensor>,
    grad_is_transposed: bool,
    state: &'a mut Places<DispatchTensor>,
}

impl<'a> Workspace<'a> {
    pub fn new(operands: Operands<'a>) -> Self {
        let Operands {
            mut param,
            mut grad,
            state,
            ..
        } = operands;
        let stored = param.dtype();
        if !(is_half(stored) && grad.dtype() == stored) {
            grad = cast(grad, working_type(stored));
        }
        host::make_row_major(&mut param);
        let grad_is_transposed = host::is_transposed(&grad);
        if !grad_is_transposed {
            host::make_row_major(&mut grad);
        }
        let (target, held_param, grad) = if host::is_exclusive(&param) || grad.dtype() != stored {
            (param, None, Some(grad))
        } else if grad_is_transposed {
            let fresh = Dispatch::float_zeros(param.shape(), &param.device(), stored.into());
            (fresh, Some(param), Some(grad))
        } else if host::is_exclusive(&grad) {
            (grad, Some(param), None)
        } else {
            (param, None, Some(grad))
        };
        Self {
            target,
            held_param,
            grad,
            grad_is_transposed,
            state,
        }
    }

    /// Those of the parameter and of the gradient.
    pub fn types(&self) -> (DType, DType) {
        let grad = self.grad.as_ref().unwrap_or(&self.target);
        (self.target.dtype(), grad.dtype())
    }

    pub fn into_param(self) -> DispatchTensor {
        self.target
    }

    /// Runs `work` on every part of the tensors, on as many threads as pays.
    pub fn share<F: Stored, X: Stored, G: Stored>(
        &mut self,
        pass: Pass<'_>,
        work: impl Fn(Pass<'_>, Buffers<'_, F, X, G>) -> Sums + Sync,
    ) -> Sums {
        let (other, transposed) = match (self.grad.as_mut(), self.grad_is_transposed) {
            (None, _) => (&[][..], None),
            (Some(grad), true) => (&[][..], Some(Transposed::<G>::of(grad))),
            (Some(grad), false) => (host::read(grad), None),
        };
        let target_holds_grad = self.held_param.is_some();
        let buffers = Buffers {
            start: 0,
            target: host::write(&mut self.target),
            other: self.held_param.as_mut().map_or(other, host::read),
            target_holds_grad,
            state: (self.state.each_mut())
                .map(|tensor| tensor.as_mut().map(host::write).unwrap_or_default()),
        };
        let (work, isa) = (&work, pass.plan.isa);
        let Some(transposed) = transposed else {
            return threads::share(buffers, PART, &|drain| drain(&mut |part| work(pass, part)));
        };
        let with_band = |drain: &mut dyn FnMut(Worker<'_, F, X, G>)| {
            let mut band = Vec::new();
            drain(&mut |part| {
                if target_holds_grad {
                    transposed.gather(isa, part.start, cast_slice_mut(part.target));
                    return work(pass, part);
                }
                band.resize(part.len(), G::zeroed());
                transposed.gather(isa, part.start, &mut band);
                work(pass, part.with_other(&band))
            });
        };
        threads::share(buffers, BAND, &with_band)
    }
}
