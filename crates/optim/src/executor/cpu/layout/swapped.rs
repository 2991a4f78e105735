//! Reads a tensor whose first two axes are swapped in memory, a band of rows at a time. Such are a
//! transposed matrix, and the gradient of a convolution's kernel.
//!
//! It is a table of cells, and a cell is all that the other axes span.

use super::element::Stored;
use crate::executor::cpu::simd::{Isa, Prefetch};

/// The elements of a band: it fits the second-level cache, and takes several lines of each column.
pub(crate) const BAND: usize = 1 << 16;

/// A tile's rows and columns are each a cache line of f32.
const TILE: usize = 16;

const LARGEST_CELL: usize = 1024;

/// The cell of the usual 3 × 3 kernel.
const NINE: usize = 9;

pub(crate) fn is_swapped(shape: &[usize], strides: &[isize]) -> bool {
    let ([rows, columns, cell @ ..], [down, across, ..]) = (shape, strides) else {
        return false;
    };
    (*rows > 1 && *columns > 1 && down < across)
        && strides.iter().all(|&stride| stride >= 0)
        && cell.iter().product::<usize>() <= LARGEST_CELL
}

pub(crate) struct Swapped<'a, E> {
    elements: &'a [E],
    columns: usize,
    /// The strides of the rows and of the columns.
    down: usize,
    across: usize,
    /// Where each element of a cell lies in it.
    cell: Vec<usize>,
}

impl<'a, E: Stored> Swapped<'a, E> {
    /// `elements` starts with the tensor's first, and its layout [`is_swapped`].
    pub fn new(elements: &'a [E], shape: &[usize], strides: &[isize]) -> Self {
        let spread = |cell: Vec<usize>, (&len, &stride): (&usize, &isize)| {
            let along = |first| (0..len).map(move |index| first + index * stride as usize);
            cell.into_iter().flat_map(along).collect()
        };
        let cell = shape.iter().zip(strides).skip(2).fold(vec![0], spread);
        Self {
            elements,
            columns: shape[1],
            down: strides[0] as usize,
            across: strides[1] as usize,
            cell,
        }
    }

    /// Fills `out` with the elements from `start` on, counted row by row.
    pub fn gather(&self, isa: Isa, start: usize, out: &mut [E]) {
        let is_matrix = self.cell.len() == 1 && self.down == 1;
        let width = self.columns * self.cell.len();
        let first_row = start.div_ceil(width);
        let (head, rest) = out.split_at_mut(out.len().min(first_row * width - start));
        let together = if is_matrix { TILE } else { 1 };
        let rows = rest.len() / width / together * together;
        let (body, tail) = rest.split_at_mut(rows * width);
        isa.with(
            #[inline(always)]
            || match &self.cell[..] {
                _ if rows == 0 => {}
                _ if is_matrix => self.copy_tiles(first_row, body),
                cell if cell.iter().copied().eq(0..NINE) => {
                    self.copy_cells::<true>(first_row, body)
                }
                _ => self.copy_cells::<false>(first_row, body),
            },
        );
        self.copy_along_rows(start, head);
        self.copy_along_rows((first_row + rows) * width, tail);
    }

    /// Through a local copy, because columns a power of two apart evict each other from the cache.
    #[inline(always)]
    fn copy_tiles(&self, first_row: usize, out: &mut [E]) {
        let tiled = self.columns / TILE * TILE;
        for column in (0..tiled).step_by(TILE) {
            for row in (0..out.len() / self.columns).step_by(TILE) {
                let mut tile = [[E::zeroed(); TILE]; TILE];
                for (offset, line) in tile.iter_mut().enumerate() {
                    let first = (column + offset) * self.across + first_row + row;
                    line.copy_from_slice(&self.elements[first..][..TILE]);
                }
                for offset in 0..TILE {
                    let out = &mut out[(row + offset) * self.columns + column..][..TILE];
                    for (out, line) in out.iter_mut().zip(&tile) {
                        *out = line[offset];
                    }
                }
            }
        }
        for (row, out) in (first_row..).zip(out.chunks_mut(self.columns)) {
            self.copy_along_rows(row * self.columns + tiled, &mut out[tiled..]);
        }
    }

    /// Column by column, as the cells lie in memory.
    #[inline(always)]
    fn copy_cells<const ARE_NINE_IN_A_ROW: bool>(&self, first_row: usize, out: &mut [E]) {
        const COLUMNS_AHEAD: usize = 4;
        let (len, prefetch) = (self.cell.len(), Prefetch::new());
        let width = self.columns * len;
        let rows = out.len() / width;
        for column in 0..self.columns {
            let source = &self.elements[column * self.across + first_row * self.down..];
            let ahead = source.as_ptr().wrapping_add(COLUMNS_AHEAD * self.across);
            prefetch.lines(ahead, (rows + 1) * self.down * size_of::<E>());
            for row in 0..rows {
                let (cell, out) = (
                    &source[row * self.down..],
                    &mut out[row * width + column * len..],
                );
                if ARE_NINE_IN_A_ROW {
                    out[..NINE].copy_from_slice(&cell[..NINE]);
                    continue;
                }
                for (out, &offset) in out.iter_mut().zip(&self.cell) {
                    *out = cell[offset];
                }
            }
        }
    }

    fn copy_along_rows(&self, start: usize, out: &mut [E]) {
        let (cells, mut skipped) = (start / self.cell.len(), start % self.cell.len());
        let (mut row, mut column, mut out) =
            (cells / self.columns, cells % self.columns, out.iter_mut());
        while out.len() > 0 {
            let cell = &self.elements[row * self.down + column * self.across..];
            for (&offset, out) in self.cell[std::mem::take(&mut skipped)..]
                .iter()
                .zip(&mut out)
            {
                *out = cell[offset];
            }
            column += 1;
            if column == self.columns {
                (row, column) = (row + 1, 0);
            }
        }
    }
}
