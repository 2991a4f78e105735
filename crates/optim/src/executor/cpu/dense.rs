//! Whole matrices on a CPU. Of a symmetric product, little more than one triangle is computed.

use std::borrow::Cow;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, TensorData};

use super::kernel::Float;
use super::product::{View, multiply};
use super::{host, threads};
use crate::executor::{Matrix, MatrixEquation};

/// The rows that a thread takes at a time. They do not depend on the threads, so neither do the bits.
const PANEL: usize = 96;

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

    fn product(left: View<'_, F>, right: View<'_, F>, is_symmetric: bool) -> Self {
        let ([rows, depth], [_, columns]) = (left.shape, right.shape);
        let height = if is_symmetric { PANEL } else { 2 * PANEL };
        let mut values = vec![F::zeroed(); rows * columns];
        let mut panels: Vec<_> = values.chunks_mut(height * columns).enumerate().collect();
        threads::for_each(&mut panels, rows * depth * columns / 8, |(index, panel)| {
            let (top, count) = (*index * height, panel.len() / columns);
            let skipped = if is_symmetric { top } else { 0 };
            let right = right
                .transposed()
                .rows(skipped, columns - skipped)
                .transposed();
            multiply(&mut panel[skipped..], columns, left.rows(top, count), right);
        });
        if is_symmetric {
            mirror(&mut values, rows);
        }
        Self {
            values: values.into(),
            shape: [rows, columns],
        }
    }
}

/// Fills in what lies to the left of the panels, from above them. Each tile is read and written in
/// whole cache lines.
fn mirror<F: Float>(values: &mut [F], side: usize) {
    const TILE: usize = 16;
    for top in (PANEL..side).step_by(TILE) {
        let (above, rows) = values.split_at_mut(top * side);
        let height = TILE.min(side - top);
        for left in (0..top / PANEL * PANEL).step_by(TILE) {
            let mut tile = [[F::zeroed(); TILE]; TILE];
            for (offset, line) in tile.iter_mut().enumerate() {
                let source = &above[(left + offset) * side + top..];
                match source.first_chunk() {
                    Some(whole) => *line = *whole,
                    None => line[..height].copy_from_slice(&source[..height]),
                }
            }
            for offset in 0..height {
                for (out, line) in rows[offset * side + left..][..TILE].iter_mut().zip(&tile) {
                    *out = line[offset];
                }
            }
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
        Self::product(wide, wide.transposed(), true)
    }

    fn transformed(&self, by: &Self) -> Self {
        let (left, right) = if self.is_wide() {
            (by, self)
        } else {
            (self, by)
        };
        Self::product(left.view(), right.view(), false)
    }

    fn times(&self, other: &Self) -> Self {
        Self::product(self.view(), other.view(), true)
    }

    fn mixed(mut self, other: &Self, weights: [f64; 3]) -> Self {
        let [of_identity, of_other, of_self] = weights.map(F::from_elem);
        let values = self.values.to_mut();
        for (value, &other) in values.iter_mut().zip(other.values.iter()) {
            *value = *value * of_self + other * of_other;
        }
        for value in values.iter_mut().step_by(self.shape[0] + 1) {
            *value = *value + of_identity;
        }
        self
    }
}
