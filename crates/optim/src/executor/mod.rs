//! Runs a rule on tensors: by the CPU kernel or the GPU kernel where one can reach the buffers, else by
//! tensor operations.

mod audit;
mod blend;
#[cfg(any(feature = "flex", feature = "ndarray", feature = "cubecl"))]
mod codes;
#[cfg(any(feature = "flex", feature = "ndarray"))]
pub(crate) mod cpu;
mod factor;
mod factoring;
#[cfg(feature = "cubecl")]
mod gpu;
mod gradients;
mod levels;
mod matrix;
mod ops;
mod reading;
mod squares;
mod trace;
mod update;

use burn::backend::{DispatchTensor, TensorMetadata};

use crate::rule::Rule;
use crate::state::{Packed, Places, RESIDUE, TensorState};
use factor::Factor;
use trace::Equation;

pub(crate) use factoring::{Factoring, GradFactors};
pub(crate) use matrix::{Matrix, MatrixEquation};
pub(crate) use ops::{CODEC, averaged, clamped, for_evaluation};
pub(crate) use reading::wait;
pub(crate) use update::{Regularizers, Update};

/// The tensors of one step. They have one shape, and it is not empty.
pub(crate) struct Operands<'a> {
    pub param: DispatchTensor,
    pub grad: DispatchTensor,
    pub grad_factors: Option<GradFactors>,
    pub state: &'a mut Places<DispatchTensor>,
    pub packed: &'a mut Vec<Packed>,
    /// Whether a lazy backend is kept from fusing tensor operations with the work around it.
    pub is_fenced: bool,
}

impl Operands<'_> {
    /// For a method that looks at the whole gradient before its rule does: adds a coupled decay to it.
    pub fn with_coupled_decay(
        mut self,
        _executor: Executor,
        regularizers: &mut Regularizers,
    ) -> Self {
        if regularizers.coupled_decay == 0.0 {
            return self;
        }
        let (factor, lambda) = (
            Factor::new(regularizers.grad_factor),
            regularizers.coupled_decay,
        );
        (regularizers.grad_factor, regularizers.coupled_decay) = (1.0, 0.0);
        let (param, residue) = (self.param.clone(), self.state[RESIDUE].clone());
        let dtype = param.dtype();
        let decayed = |factor: Factor| {
            Equation::new(dtype, |[x, g]| {
                update::with_decay(factor.applied_to(g), x, lambda)
            })
        };
        #[cfg(feature = "cubecl")]
        if let Some(gpu) = _executor.gpu_for(&param) {
            self.grad = gpu.of_param_and_grad(&decayed(factor.steady()), param, residue, self.grad);
            return self;
        }
        self.grad = ops::of_param_and_grad(&decayed(factor), param, residue, self.grad);
        self
    }
}

/// How tensors are worked on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Executor {
    /// The instruction set of the CPU kernel. With none, a CPU runs tensor operations too.
    #[cfg(any(feature = "flex", feature = "ndarray"))]
    pub kernel: Option<cpu::Isa>,
    /// The most buffers that a launch of the GPU kernel binds. With none, a GPU runs tensor operations too.
    #[cfg(feature = "cubecl")]
    pub gpu_bindings: usize,
    /// The device of all tensors in a [`Turn`], so that it is asked about only once.
    #[cfg(feature = "cubecl")]
    gpu_of_turn: Option<gpu::Gpu>,
}

/// One parameter's part in a step.
pub(crate) struct Turn {
    pub executor: Executor,
    #[cfg(feature = "cubecl")]
    on_gpu: Option<gpu::Turn>,
}

impl Turn {
    /// `param` is the new parameter.
    #[inline(always)]
    pub fn end(self, _param: &DispatchTensor) {
        #[cfg(feature = "cubecl")]
        if let Some(turn) = self.on_gpu {
            turn.end(_param);
        }
    }
}

impl Executor {
    pub fn fastest() -> Self {
        Self {
            #[cfg(any(feature = "flex", feature = "ndarray"))]
            kernel: Some(cpu::Isa::chosen()),
            #[cfg(feature = "cubecl")]
            gpu_bindings: gpu::MOST_BINDINGS,
            #[cfg(feature = "cubecl")]
            gpu_of_turn: None,
        }
    }

    #[cfg(any(feature = "flex", feature = "ndarray"))]
    fn kernel_for(self, tensor: &DispatchTensor) -> Option<cpu::Isa> {
        self.kernel.filter(|_| cpu::accepts(tensor))
    }

    #[cfg(feature = "cubecl")]
    fn gpu_for(self, tensor: &DispatchTensor) -> Option<gpu::Gpu> {
        match self.gpu_of_turn {
            Some(gpu) => gpu::takes(tensor).then_some(gpu),
            None => gpu::Gpu::of(tensor, self.gpu_bindings),
        }
    }

    /// Comes before all that a step does to one parameter.
    #[inline(always)]
    pub fn begin_turn(
        self,
        _param: &DispatchTensor,
        _grad: &DispatchTensor,
        _state: &mut TensorState,
    ) -> Turn {
        #[cfg(feature = "cubecl")]
        if let Some(gpu) = self.gpu_for(_param)
            && gpu::takes(_grad)
            && _grad.device() == _param.device()
        {
            return Turn {
                executor: Self {
                    gpu_of_turn: Some(gpu),
                    ..self
                },
                on_gpu: Some(gpu.begin_turn(_grad, &mut _state.is_last)),
            };
        }
        Turn {
            executor: self,
            #[cfg(feature = "cubecl")]
            on_gpu: None,
        }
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
        let dtype = operands.param.dtype();
        #[cfg(feature = "cubecl")]
        let operands = match self.gpu_for(&operands.param) {
            Some(gpu) => match gpu.run(&|limit| update.steady().traced(dtype, limit), operands) {
                Ok(param) => return param,
                Err(operands) => *operands,
            },
            None => operands,
        };
        ops::run(&update.traced(dtype, None), operands)
    }

    /// Keeps a lazy backend from fusing what follows with the work that these tensors come from.
    pub fn fence(self, tensors: &[DispatchTensor]) {
        for tensors in tensors.chunk_by(|a, b| a.device() == b.device()) {
            #[cfg(any(feature = "flex", feature = "ndarray"))]
            if self.kernel_for(&tensors[0]).is_some() {
                continue;
            }
            ops::fence(&tensors[0], &tensors[1..]);
        }
    }
}
