//! Whole matrices on a CPU.

use std::borrow::Cow;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, TensorData};

use super::product::{View, multiply};
use super::symmetric;
use crate::executor::cpu::kernel::Float;
use crate::executor::cpu::layout::host;
use crate::executor::cpu::threads;
use crate::executor::{Matrix, MatrixEquation};

/// The rows that a thread takes at a time. They do not depend on the threads, so neither do the bits.
const PANEL: usize = 192;

pub(in crate::executor) fn on_matrix(
    equation: &impl MatrixEquation,
    mut x: DispatchTensor,
) -> DispatchTensor {
    fn run<F: Float>(equation: &impl MatrixEquation, x: &mut DispatchTensor) -> TensorData {
        let shape = x.shape().dims();
        let result = equation.apply(Dense {
            values: host::read::<F>(x).into(),
            shape,
        });
        TensorData::new(result.values.into_owned(), shape)
    }
    let data = match x.dtype() {
        DType::F64 => run::<f64>(equation, &mut x),
        _ => run::<f32>(equation, &mut x),
    };
    Dispatch::float_from_data(data, &x.device())
}

struct Dense<'a, F: Float> {
    values: Cow<'a, [F]>,
    shape: [usize; 2],
}

impl<F: Float> Dense<'_, F> {
    fn view(&self) -> View<'_, F> {
        View::row_major(&self.values, self.shape)
    }

    fn product(left: View<'_, F>, right: View<'_, F>) -> Self {
        let ([rows, depth], [_, columns]) = (left.shape, right.shape);
        let mut values = vec![F::zeroed(); rows * columns];
        let mut panels: Vec<_> = values.chunks_mut(PANEL * columns).enumerate().collect();
        threads::for_each(&mut panels, rows * depth * columns / 8, |(index, panel)| {
            let count = panel.len() / columns;
            multiply(panel, left.rows(*index * PANEL, count), right);
        });
        Self {
            values: values.into(),
            shape: [rows, columns],
        }
    }

    fn symmetric(left: View<'_, F>, right: View<'_, F>, finish: symmetric::Finish<'_, F>) -> Self {
        Self {
            values: symmetric::product(left, right, finish).into(),
            shape: [left.shape[0]; 2],
        }
    }
}

impl<F: Float> Matrix for Dense<'_, F> {
    fn sides(&self) -> [usize; 2] {
        self.shape
    }

    fn gram(&self) -> Self {
        let wide = if self.is_wide() {
            self.view()
        } else {
            self.view().transposed()
        };
        Self::symmetric(wide, wide, None)
    }

    fn transformed(&self, by: &Self) -> Self {
        let (left, right) = if self.is_wide() {
            (by, self)
        } else {
            (self, by)
        };
        Self::product(left.view(), right.view())
    }

    fn times(&self, other: &Self) -> Self {
        Self::symmetric(self.view(), other.view(), None)
    }

    fn polynomial(&self, weights: [f64; 3]) -> Self {
        let [of_identity, of_self, of_square] = weights.map(F::from_elem);
        let finish = |row: usize, first: usize, line: &mut [F]| {
            let own = &self.values[row * self.shape[1] + first..];
            for (value, &own) in line.iter_mut().zip(own) {
                *value = *value * of_square + own * of_self;
            }
            if let Some(diagonal) = line.get_mut(row - first) {
                *diagonal = *diagonal + of_identity;
            }
        };
        Self::symmetric(self.view(), self.view(), Some(&finish))
    }
}
