//! Work on matrices, rows and columns. The products stay Burn's.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Tensor};

use super::buffers::{readable, writable};
use super::job::slots;
use super::kernels::{Factors, Item, Task, empty};
use super::layout::Layout;
use super::program::{Call, Port, Storage};
use super::{Gpu, batching, queue};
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
        let [matrices, rows, columns] = dims;
        let (len, shapes) = (
            matrices * rows * columns,
            [[matrices, rows, 1], [matrices, 1, columns]],
        );
        let statistics = Factors::new(limited, factoring, |buffers| {
            slots(len, self.free_bindings(true) / buffers)
        });

        // The gradient comes back too, so that one that must be copied is copied only once.
        let inputs = vec![grad, of_rows, of_columns];
        let outlines = inputs.iter().map(|tensor| (tensor.shape(), tensor.dtype()));
        let outlines = outlines
            .chain(shapes.map(|shape| (shape.into(), DType::F32)))
            .collect();
        let results = queue::submit(inputs, outlines, move |tensors| {
            let [grad, of_rows, of_columns] = tensors.try_into().expect("there are three");
            let mut tensors = vec![
                readable(grad, Layout::of),
                writable(of_rows),
                writable(of_columns),
            ];
            tensors.extend(shapes.map(|shape| empty(&tensors[0], shape, DType::F32)));
            let item = Item {
                layouts: [Layout::of(&tensors[0]), Layout::default()],
                tensors: tensors.clone(),
                len,
                sides: [rows, columns],
                is_swapped: false,
            };
            batching::launch(
                Task::Factors(statistics.clone(), item.layouts[0].walk(1)),
                item,
            );
            tensors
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
