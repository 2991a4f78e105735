//! Work on matrices, rows and columns. The products stay Burn's.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Tensor};

use super::buffers::{readable, writable};
use super::kernels::{Equations, factors};
use super::program::{Call, Port, Storage};
use super::{Gpu, queue};
use crate::executor::factoring::TracedFactoring;
use crate::executor::matrix::{Matrix, MatrixEquation, weighted_sum};
use crate::executor::trace::Equation;

impl Gpu {
    pub fn on_matrix(self, equation: &impl MatrixEquation, x: DispatchTensor) -> DispatchTensor {
        equation
            .apply(OnGpu(Tensor::from_dispatch(x), self))
            .0
            .into_dispatch()
    }

    /// Returns the gradient, the new averages of its rows and of its columns, and the factors of both. They are those
    /// of its `limited` values. `dims` is its shape as matrices, rows and columns.
    pub(in crate::executor) fn factored(
        self,
        limited: &Equation,
        factoring: &TracedFactoring,
        grad: DispatchTensor,
        dims: [usize; 3],
        [of_rows, of_columns]: [DispatchTensor; 2],
    ) -> (DispatchTensor, [DispatchTensor; 2], [DispatchTensor; 2]) {
        let (equations, constants) = Equations::new(limited, factoring);

        // The gradient comes back too, so that one with gaps is copied only once.
        let inputs = vec![grad, of_rows, of_columns];
        let mut outlines =
            Vec::from_iter(inputs.iter().map(|tensor| (tensor.shape(), tensor.dtype())));
        let [matrices, rows, columns] = dims;
        outlines.extend(
            [[matrices, rows, 1], [matrices, 1, columns]].map(|shape| (shape.into(), DType::F32)),
        );
        let results = queue::submit(inputs, outlines, move |tensors| {
            let [grad, of_rows, of_columns] = tensors.try_into().expect("there are three");
            let (grad, [of_rows, of_columns]) =
                (readable(grad), [of_rows, of_columns].map(writable));
            let factors = factors(&equations, &constants, &grad, [&of_rows, &of_columns], dims);
            [grad, of_rows, of_columns]
                .into_iter()
                .chain(factors)
                .collect()
        });
        let [grad, of_rows, of_columns, factors @ ..]: [_; 5] =
            results.try_into().expect("there are five");
        (grad, [of_rows, of_columns], factors)
    }
}

/// With the sums between the products in the kernel, Burn has nothing to fuse those with. So their
/// rounding does not depend on what else is in its queue.
struct OnGpu(Tensor<2>, Gpu);

impl Matrix for OnGpu {
    fn sides(&self) -> [usize; 2] {
        self.0.sides()
    }

    fn gram(&self) -> Self {
        Self(self.0.gram(), self.1)
    }

    fn transformed(&self, by: &Self) -> Self {
        Self(self.0.transformed(&by.0), self.1)
    }

    fn times(&self, other: &Self) -> Self {
        Self(self.0.times(&other.0), self.1)
    }

    fn polynomial(&self, weights: [f64; 3]) -> Self {
        let sum = Equation::new(DType::F32, |terms| weighted_sum(terms, weights));
        let tensors = [self.times(self).0, self.0.clone()].map(Tensor::into_dispatch);
        let mut ports = vec![Port::read(&tensors[0], 2), Port::read(&tensors[1], 1)];
        ports[0].result = Some(sum.result);
        ports.push(Port {
            storage: Storage::Diagonal,
            input: Some(0),
            result: None,
        });
        let mut results = self
            .1
            .launch(Call::plain(&sum.nodes, ports), tensors.into());
        Self(Tensor::from_dispatch(results.remove(0)), self.1)
    }
}
