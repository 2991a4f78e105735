//! Matrix products, by the library that Flex uses for its own.

use crate::executor::cpu::kernel::Float;

/// A matrix within a slice.
#[derive(Clone, Copy)]
pub(super) struct View<'a, F> {
    values: &'a [F],
    pub shape: [usize; 2],
    strides: [usize; 2],
}

impl<'a, F> View<'a, F> {
    pub fn row_major(values: &'a [F], shape: [usize; 2]) -> Self {
        Self {
            values,
            shape,
            strides: [shape[1], 1],
        }
    }

    pub fn transposed(mut self) -> Self {
        self.shape.reverse();
        self.strides.reverse();
        self
    }

    pub fn rows(self, first: usize, count: usize) -> Self {
        Self {
            values: &self.values[first * self.strides[0]..],
            shape: [count, self.shape[1]],
            ..self
        }
    }

    fn is_within_its_slice(&self) -> bool {
        let ([rows, columns], [down, across]) = (self.shape, self.strides);
        rows > 0 && columns > 0 && (rows - 1) * down + (columns - 1) * across < self.values.len()
    }
}

/// Writes `left`·`right` to `out`, row by row. It runs on the calling thread.
#[allow(unsafe_code)]
pub(super) fn multiply<F: Float>(out: &mut [F], left: View<'_, F>, right: View<'_, F>) {
    let ([rows, depth], [_, columns]) = (left.shape, right.shape);
    assert!(right.shape[0] == depth && out.len() == rows * columns);
    assert!(left.is_within_its_slice() && right.is_within_its_slice());
    let [[left_down, left_across], [right_down, right_across]] =
        [left.strides, right.strides].map(|strides| strides.map(|stride| stride as isize));
    // SAFETY: every element of the three matrices was just seen to lie within its slice. `out` is
    // borrowed mutably, so it overlaps neither of the others. `F` is f32 or f64, which `gemm` supports.
    unsafe {
        gemm::gemm(
            rows,
            columns,
            depth,
            out.as_mut_ptr(),
            1,
            columns as isize,
            false,
            left.values.as_ptr(),
            left_across,
            left_down,
            right.values.as_ptr(),
            right_across,
            right_down,
            F::zeroed(),
            F::from_elem(1.0),
            false,
            false,
            false,
            gemm::Parallelism::None,
        );
    }
}
