//! The mean squares of the rows and of the columns of a gradient's matrices.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Tensor, TensorData};

use crate::executor::cpu::kernel::{Float, GROUP};
use crate::executor::cpu::layout::{REPEATS, Reader};
use crate::executor::cpu::simd::{Isa, Prefetch};
use crate::executor::cpu::threads;
use crate::state::{largest, working_type};

/// The unit of work, in elements.
const TASK: usize = 1 << 16;

/// The most bands that a matrix is cut into. Each has sums of its own for the columns.
const BANDS: usize = 16;

/// The mean squares of the rows and of the columns of `grad` times `factor`. `None` if those of `grad`
/// itself are out of range, as they are before a tiny factor or where a gradient is not finite.
///
/// A kernel has a matrix for each of its `inner` places, whose columns take turns in a row of `dims`.
pub(in crate::executor) fn mean_squares(
    isa: Isa,
    grad: &mut DispatchTensor,
    (dims, inner): ([usize; 3], usize),
    factor: f64,
) -> Option<[Tensor<3>; 2]> {
    if !(1e-12..=1.0).contains(&factor) {
        return None;
    }
    let sums = match working_type(grad.dtype()) {
        DType::F64 => sums::<f64>(isa, grad, dims, inner),
        _ => sums::<f32>(isa, grad, dims, inner),
    };
    let place = |data| Tensor::<3>::from_dispatch(Dispatch::float_from_data(data, &grad.device()));
    let ([rows, bands], weight) = (sums?.map(place), factor * factor);
    Some([
        rows * (weight / (dims[2] / inner) as f64),
        bands.sum_dim(1) * (weight / dims[1] as f64),
    ])
}

/// The sums of squares of each row, and of each column within each band.
fn sums<F: Float>(
    isa: Isa,
    grad: &mut DispatchTensor,
    dims: [usize; 3],
    inner: usize,
) -> Option<[TensorData; 2]> {
    let [matrices, height, width] = dims;
    let band_height = height.div_ceil((height * width / TASK).clamp(1, BANDS));
    let bands = height.div_ceil(band_height);
    let mut rows = vec![F::zeroed(); matrices * height * inner];
    let mut columns = vec![F::zeroed(); matrices * bands * width];

    // A task is one band of a large matrix, or several small matrices.
    let together = if bands == 1 {
        TASK.div_ceil(height * width)
    } else {
        1
    };
    let task_height = if bands == 1 {
        together * height
    } else {
        band_height
    };
    let row_sums = rows
        .chunks_mut(together * height * inner)
        .flat_map(|rows| rows.chunks_mut(task_height * inner));
    let mut first_row = 0;
    let mut tasks = Vec::new();
    for (rows, columns) in row_sums.zip(columns.chunks_mut(together * width)) {
        let count = rows.len() / inner;
        tasks.push((first_row, rows, columns));
        first_row += count;
    }

    let reader = Reader::<F>::new(isa, grad);
    let prefetch = Prefetch::new();
    let rows_at_once = (reader.block / width).max(1);
    threads::for_each(
        &mut tasks,
        2 * matrices * height * width,
        |(first_row, rows, columns)| {
            let (mut scratch, mut places) = (Vec::new(), Vec::new());
            for (top, rows) in (0..)
                .step_by(rows_at_once)
                .zip(rows.chunks_mut(rows_at_once * inner))
            {
                let block = reader.read(
                    (*first_row + top) * width,
                    rows.len() / inner * width,
                    &mut scratch,
                );
                isa.with(
                    #[inline(always)]
                    || {
                        for ((row, sums), line) in
                            (top..).zip(rows.chunks_mut(inner)).zip(block.chunks(width))
                        {
                            let columns = &mut columns[row / height * width..][..width];
                            match sums {
                                [sum] => *sum = add_squares(line, columns, prefetch),
                                _ => add_squares_by_place(line, columns, sums, &mut places),
                            }
                        }
                    },
                );
            }
        },
    );

    let total: f64 = rows.iter().map(|&sum| sum.into()).sum();
    (total < largest(F::dtype()) / (4 * height.max(width)) as f64).then(|| {
        [
            TensorData::new(rows, [matrices, height, inner]),
            TensorData::new(columns, [matrices, bands, width]),
        ]
    })
}

/// Adds the squares of `line` to `columns`, and returns their sum. No instruction set changes its order.
#[inline(always)]
fn add_squares<F: Float>(line: &[F], columns: &mut [F], prefetch: Prefetch) -> F {
    let ((groups, tail), (column_groups, column_tail)) =
        (line.as_chunks::<GROUP>(), columns.as_chunks_mut::<GROUP>());
    let mut sums = [F::zeroed(); GROUP];
    for (values, columns) in groups.iter().zip(column_groups) {
        prefetch.beyond(values);
        let (values, mut updated) = (*values, *columns);
        for place in 0..GROUP {
            let square = values[place] * values[place];
            (sums[place], updated[place]) = (sums[place] + square, updated[place] + square);
        }
        *columns = updated;
    }
    let mut total = sums.into_iter().fold(F::zeroed(), |total, sum| total + sum);
    for (&value, column) in tail.iter().zip(column_tail) {
        (total, *column) = (total + value * value, *column + value * value);
    }
    total
}

/// The same with a sum for each place of a kernel. `places` is scratch.
#[inline(always)]
fn add_squares_by_place<F: Float>(
    line: &[F],
    columns: &mut [F],
    sums: &mut [F],
    places: &mut Vec<F>,
) {
    let period = sums.len() * REPEATS;
    places.clear();
    places.resize(period.min(line.len()), F::zeroed());
    for (values, columns) in line.chunks(period).zip(columns.chunks_mut(period)) {
        for ((&value, column), place) in values.iter().zip(columns).zip(places.iter_mut()) {
            (*place, *column) = (*place + value * value, *column + value * value);
        }
    }
    for parts in places.chunks(sums.len()) {
        sums.iter_mut()
            .zip(parts)
            .for_each(|(sum, &part)| *sum = *sum + part);
    }
}
