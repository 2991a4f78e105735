//! Runs a rule on tensors: by the CPU kernel where it can reach the buffers, else by tensor ops.

mod audit;
#[cfg(any(feature = "flex", feature = "ndarray"))]
pub(crate) mod cpu;
mod factor;
mod levels;
mod matrix;
mod ops;
mod squares;
mod trace;
mod update;

use burn::backend::{DispatchTensor, TensorMetadata};

use crate::rule::Rule;
use crate::state::{Packed, Places};
use factor::Factor;

pub(crate) use matrix::{Matrix, MatrixEquation, MeanSquares};
pub(crate) use ops::{CODEC, averaged, for_evaluation};
pub(crate) use update::{Around, Update};

/// The tensors of one step. They have one shape, and it is not empty.
pub(crate) struct Operands<'a> {
    pub param: DispatchTensor,
    pub grad: DispatchTensor,
    /// What each row and each column of the gradient's last two axes is multiplied by, in the shapes
    /// [matrices, rows, 1] and [matrices, 1, columns].
    pub grad_factors: Option<[DispatchTensor; 2]>,
    pub state: &'a mut Places<DispatchTensor>,
    pub packed: &'a mut [Packed],
    /// Whether a lazy backend is kept from fusing the update with the work around it.
    pub is_fenced: bool,
}

impl Operands<'_> {
    /// For a method that looks at the whole gradient before its rule does: adds a coupled decay to it.
    pub fn with_coupled_decay(mut self, around: &mut Around) -> Self {
        if around.coupled_decay != 0.0 {
            self.grad = ops::with_coupled_decay(self.grad, &self.param, self.state, *around);
            (around.grad_factor, around.coupled_decay) = (1.0, 0.0);
        }
        self
    }
}

/// How tensors are worked on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Executor {
    /// The instruction set of the CPU kernel. With none, a CPU runs tensor operations too.
    #[cfg(any(feature = "flex", feature = "ndarray"))]
    pub kernel: Option<cpu::Isa>,
}

impl Executor {
    pub fn fastest() -> Self {
        Self {
            #[cfg(any(feature = "flex", feature = "ndarray"))]
            kernel: Some(cpu::Isa::chosen()),
        }
    }

    #[cfg(any(feature = "flex", feature = "ndarray"))]
    fn kernel_for(self, tensor: &DispatchTensor) -> Option<cpu::Isa> {
        self.kernel.filter(|_| cpu::accepts(tensor))
    }

    /// Updates the state and returns the new parameter.
    pub fn run<R: Rule<N>, const N: usize>(
        self,
        update: &Update<R, N>,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        let _norms = audit::count_norms(update, &operands);
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel_for(&operands.param) {
            return cpu::run(update, _norms, isa, operands);
        }
        ops::run(update, operands)
    }

    /// Keeps a lazy backend from fusing what follows with the work before it.
    pub fn fence(self, tensor: &DispatchTensor) {
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if self.kernel_for(tensor).is_some() {
            return;
        }
        ops::fence(tensor, []);
    }

    /// The norm of all `tensors` as one vector. It reads back once from each device.
    pub fn norm(self, mut tensors: Vec<DispatchTensor>) -> f64 {
        tensors.retain(|tensor| tensor.shape().num_elements() > 0);
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel {
            let (mut near, far): (Vec<_>, _) = tensors.into_iter().partition(cpu::accepts);
            return cpu::norm(isa, &mut near).hypot(ops::norm(far));
        }
        ops::norm(tensors)
    }

    /// Multiplies each tensor by `factor`, in at least f32, and in place where it can.
    pub fn scale(self, tensors: &mut [DispatchTensor], factor: f64) {
        let (factor, rest) = (Factor::new(factor), tensors.iter_mut());
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        let rest = match self.kernel {
            Some(isa) => cpu::scale(isa, rest, factor),
            None => rest.collect(),
        };
        for tensor in rest {
            *tensor = ops::scaled(tensor.clone(), factor);
        }
    }

    /// Limits the norm of `grad` times `factor`. Returns a gradient, and the factor that is still to
    /// be applied to it. Nothing is read back from a device.
    pub fn clip(self, grad: DispatchTensor, factor: f64, limit: f64) -> (DispatchTensor, f64) {
        if grad.shape().num_elements() == 0 {
            return (grad, factor);
        }
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel_for(&grad) {
            let mut grad = grad;
            let norm = cpu::norm(isa, std::slice::from_mut(&mut grad));
            return (grad, factor.min(limit / norm));
        }
        (ops::clip(grad, limit / factor), factor)
    }
}
