//! A factor on each row and each column of a gradient's last two axes.

use std::ops::Mul;

use burn::backend::{DispatchTensor, TensorMetadata};
use bytemuck::{cast_slice, cast_slice_mut};

use super::element::Stored;
use super::host;
use super::reader::Reader;
use crate::executor::cpu::simd::Isa;

/// `reader`, with each element times the factors of its row and of its column. `G` is `F`.
pub(crate) fn factored<'a, F: Stored + Mul<Output = F>, G: Stored>(
    isa: Isa,
    reader: Reader<'a, G>,
    [rows, columns]: &'a mut [DispatchTensor; 2],
) -> Reader<'a, G> {
    let (height, width) = (rows.shape()[1], columns.shape()[2]);
    let (rows, columns): (&[F], &[F]) = (host::read(rows), host::read(columns));
    reader.then(move |start, source, block| {
        let mut source: Option<&[F]> = source.map(cast_slice);
        let mut rest: &mut [F] = cast_slice_mut(block);
        let (mut row, mut column) = (start / width, start % width);
        isa.with(
            #[inline(always)]
            || {
                while !rest.is_empty() {
                    let line;
                    let len = rest.len().min(width - column);
                    (line, rest) = std::mem::take(&mut rest).split_at_mut(len);
                    let (of_row, of_columns) =
                        (rows[row], &columns[row / height * width + column..]);
                    let places = line.iter_mut().zip(of_columns);
                    match source.as_mut().and_then(|rest| rest.split_off(..len)) {
                        Some(source) => {
                            for ((value, &of_column), &old) in places.zip(source) {
                                *value = old * of_row * of_column;
                            }
                        }
                        None => {
                            for (value, &of_column) in places {
                                *value = *value * of_row * of_column;
                            }
                        }
                    }
                    (row, column) = (row + 1, 0);
                }
            },
        );
    })
}
