//! What is done to whole gradients before a step: norms, scaling and clipping.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

#[cfg(any(feature = "flex", feature = "ndarray"))]
use super::cpu;
use super::trace::Equation;
use super::{Executor, Factor, ops};
use crate::rule::Primitives;
use crate::state::{cast, working_type};

impl Executor {
    /// The norm of all `tensors` as one vector. It reads back once from each device.
    pub async fn norm(self, mut tensors: Vec<DispatchTensor>) -> f64 {
        tensors.retain(|tensor| tensor.shape().num_elements() > 0);
        let mut norms = Vec::new();
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel {
            let mut near: Vec<_>;
            (near, tensors) = tensors.into_iter().partition(cpu::accepts);
            norms.push(cpu::norm(isa, &mut near));
        }
        #[cfg(feature = "cubecl")]
        while let Some((gpu, first)) = tensors
            .iter()
            .find_map(|tensor| Some((self.gpu_for(tensor)?, tensor)))
        {
            let device = first.device();
            let is_there = |tensor: &mut DispatchTensor| {
                tensor.device() == device && super::gpu::takes(tensor)
            };
            norms.push(gpu.norm(tensors.extract_if(.., is_there).collect()).await);
        }
        norms.push(ops::norm(tensors).await);
        norms.into_iter().fold(0.0, f64::hypot)
    }

    /// Multiplies each tensor by `factor`, in at least f32, and in place where it can.
    pub fn scale(self, tensors: Vec<DispatchTensor>, factor: f64) -> Vec<DispatchTensor> {
        let factor = Factor::new(factor);
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        let mut tensors = tensors;
        let is_scaled = match self {
            #[cfg(any(feature = "flex", feature = "ndarray"))]
            Self {
                kernel: Some(isa), ..
            } => cpu::scale(isa, &mut tensors, factor),
            _ => vec![false; tensors.len()],
        };
        let scaled = |(tensor, is_scaled): (DispatchTensor, bool)| {
            let dtype = tensor.dtype();
            let equation = || Equation::new(dtype, |[values]| factor.applied_to(values));
            if is_scaled {
                tensor
            } else {
                self.mapped(&equation(), tensor, dtype)
            }
        };
        tensors.into_iter().zip(is_scaled).map(scaled).collect()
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
        let (dtype, limit) = (grad.dtype(), limit / factor);
        let clipped = Equation::new(dtype, |[g]| {
            let norm = g.norm_in_parts();
            // Two factors, because their product may underflow.
            let (one, whole) = (norm.scale * 0.0 + 1.0, norm.length / norm.scale);
            let [first, second] = [norm.scale, one * limit / norm.length]
                .map(|factor| whole.if_above(limit.min(g.largest()), factor, one));
            g * first * second
        });
        (self.mapped(&clipped, grad, working_type(dtype)), factor)
    }

    /// An `equation` of one tensor, as `dtype`.
    fn mapped(self, equation: &Equation, tensor: DispatchTensor, dtype: DType) -> DispatchTensor {
        #[cfg(feature = "cubecl")]
        if let Some(gpu) = self.gpu_for(&tensor) {
            return gpu.mapped(equation, tensor, dtype);
        }
        cast(ops::applied(equation, [tensor]), dtype)
    }
}
