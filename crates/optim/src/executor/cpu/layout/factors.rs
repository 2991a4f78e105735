//! A factor on each row and each column of a gradient's matrices.

use std::ops::Mul;

use burn::backend::{DispatchTensor, TensorMetadata};
use bytemuck::{cast_slice, cast_slice_mut};

use super::element::Elem;
use super::host;
use super::reader::Reader;
use crate::executor::cpu::simd::Isa;

/// How often a loop takes all places of a kernel, so that it runs over whole registers.
pub(crate) const REPEATS: usize = 32;

/// `reader`, with each element times the factors of its row and of its column. `G` is `F`.
pub(crate) fn factored<'a, F: Elem + Mul<Output = F>, G: Elem>(
    isa: Isa,
    reader: Reader<'a, G>,
    [rows, columns]: &'a mut [DispatchTensor; 2],
) -> Reader<'a, G> {
    let ([_, height, inner], width) = (rows.shape().dims(), columns.shape()[2]);
    let (rows, columns): (&[F], &[F]) = (host::read(rows), host::read(columns));
    reader.then(move |start, source, block| {
        let mut source: Option<&[F]> = source.map(cast_slice);
        let mut rest: &mut [F] = cast_slice_mut(block);
        let (mut row, mut column, mut repeated) = (start / width, start % width, Vec::new());
        isa.with(
            #[inline(always)]
            || {
                while !rest.is_empty() {
                    let line;
                    let len = rest.len().min(width - column);
                    (line, rest) = std::mem::take(&mut rest).split_at_mut(len);
                    let of_columns = &columns[row / height * width + column..];
                    let old = source.as_mut().and_then(|rest| rest.split_off(..len));
                    if inner == 1 {
                        let of_row = rows[row];
                        multiply(line, old, (0..len).map(|_| of_row), of_columns);
                    } else {
                        repeated.clear();
                        while repeated.len() < len.min(inner * REPEATS) + inner {
                            repeated.extend_from_slice(&rows[row * inner..][..inner]);
                        }
                        for (first, part) in (0..)
                            .step_by(inner * REPEATS)
                            .zip(line.chunks_mut(inner * REPEATS))
                        {
                            let of_rows = repeated[column % inner..].iter().copied();
                            multiply(
                                part,
                                old.map(|old| &old[first..]),
                                of_rows,
                                &of_columns[first..],
                            );
                        }
                    }
                    (row, column) = (row + 1, 0);
                }
            },
        );
    })
}

/// Writes the `old` values, or else those of `line` itself, times both factors.
#[inline(always)]
fn multiply<F: Elem + Mul<Output = F>>(
    line: &mut [F],
    old: Option<&[F]>,
    of_rows: impl Iterator<Item = F>,
    of_columns: &[F],
) {
    let places = line.iter_mut().zip(of_columns).zip(of_rows);
    match old {
        Some(old) => {
            for (((value, &of_column), of_row), &old) in places.zip(old) {
                *value = old * of_row * of_column;
            }
        }
        None => {
            for ((value, &of_column), of_row) in places {
                *value = *value * of_row * of_column;
            }
        }
    }
}
