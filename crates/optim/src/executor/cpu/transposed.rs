//! Reads a matrix that is stored column by column, such as the gradient of tied weights, a band of
//! rows at a time.

use burn::backend::{DispatchTensor, TensorMetadata};

use super::host::{self, Stored};
use super::isa::Isa;

/// The elements of a band: it fits the second-level cache, and takes several lines of each column.
pub(super) const BAND: usize = 1 << 16;

/// A tile's rows and columns are each a cache line of f32.
const TILE: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Transposed<'a, E> {
    elements: &'a [E],
    rows: usize,
    columns: usize,
}

impl<'a, E: Stored> Transposed<'a, E> {
    pub fn of(tensor: &'a mut DispatchTensor) -> Self {
        let [rows, columns] = tensor.shape().dims();
        let elements = host::unordered(tensor);
        Self {
            elements,
            rows,
            columns,
        }
    }

    /// Fills `out` with the elements from `start` on, counted row by row.
    pub fn gather(self, isa: Isa, start: usize, out: &mut [E]) {
        let first_row = start.div_ceil(self.columns);
        let (head, rest) = out.split_at_mut(out.len().min(first_row * self.columns - start));
        let tiled_rows = rest.len() / self.columns / TILE * TILE;
        let (body, tail) = rest.split_at_mut(tiled_rows * self.columns);
        let tiled_columns = self.columns / TILE * TILE;
        isa.run(
            #[inline(always)]
            || {
                for column in (0..tiled_columns).step_by(TILE) {
                    for row in (0..tiled_rows).step_by(TILE) {
                        let corner = &mut body[row * self.columns + column..];
                        self.copy_tile(first_row + row, column, corner);
                    }
                }
            },
        );
        for (row, out) in (first_row..).zip(body.chunks_mut(self.columns)) {
            self.copy_along_rows(
                row * self.columns + tiled_columns,
                &mut out[tiled_columns..],
            );
        }
        self.copy_along_rows(start, head);
        self.copy_along_rows((first_row + tiled_rows) * self.columns, tail);
    }

    /// Through a local copy, because columns a power of two apart evict each other from the cache.
    #[inline(always)]
    fn copy_tile(self, row: usize, column: usize, corner: &mut [E]) {
        let mut tile = [[E::zeroed(); TILE]; TILE];
        for (offset, line) in tile.iter_mut().enumerate() {
            line.copy_from_slice(&self.elements[(column + offset) * self.rows + row..][..TILE]);
        }
        for offset in 0..TILE {
            let out = &mut corner[offset * self.columns..][..TILE];
            for (out, line) in out.iter_mut().zip(&tile) {
                *out = line[offset];
            }
        }
    }

    fn copy_along_rows(self, start: usize, out: &mut [E]) {
        let (mut row, mut column) = (start / self.columns, start % self.columns);
        for out in out {
            *out = self.elements[column * self.rows + row];
            column += 1;
            if column == self.columns {
                (row, column) = (row + 1, 0);
            }
        }
    }
}
