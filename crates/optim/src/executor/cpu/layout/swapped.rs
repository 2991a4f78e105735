//! Reads a tensor whose first two axes are swapped in memory, a band of rows at a time. Such are a
//! transposed matrix, and the gradient of a convolution's kernel.
//!
//! It is a table of cells, and a cell is all that the other axes span.

use std::ops::ControlFlow::{Break, Continue};

use super::element::Elem;
use crate::executor::cpu::simd::{Isa, Prefetch};

/// The elements of a band: it fits the second-level cache, and takes several lines of each column.
pub(crate) const BAND: usize = 1 << 16;

/// A tile's rows and columns are each a cache line of f32.
const TILE: usize = 16;

const LARGEST_CELL: usize = 1024;

/// Memory that holds more than this for each element is not read as a whole.
const MOST_GAPS: usize = 4;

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
    /// So many of those at a time lie side by side.
    run: usize,
}

/// A [`Swapped`] tensor as it lies in memory, for work that needs no order.
pub(crate) struct Gapped<'a, E> {
    /// A column starts at every multiple of `across`.
    pub elements: &'a [E],
    pub across: usize,
    /// For each place in a column.
    pub is_element: Vec<bool>,
}

impl<'a, E: Elem> Swapped<'a, E> {
    /// `elements` starts with the tensor's first, and its layout [`is_swapped`].
    pub fn new(elements: &'a [E], shape: &[usize], strides: &[isize]) -> Self {
        let spread = |cell: Vec<usize>, (&len, &stride): (&usize, &isize)| {
            let along = |first| (0..len).map(move |index| first + index * stride as usize);
            cell.into_iter().flat_map(along).collect()
        };
        let cell = shape.iter().zip(strides).skip(2).fold(vec![0], spread);
        let extend = |run, (&len, &stride): (&usize, &isize)| match len {
            1 => Continue(run),
            _ if stride as usize == run => Continue(run * len),
            _ => Break(run),
        };
        let (Continue(run) | Break(run)) =
            shape.iter().zip(strides).skip(2).rev().try_fold(1, extend);
        Self {
            run,
            elements,
            columns: shape[1],
            down: strides[0] as usize,
            across: strides[1] as usize,
            cell,
        }
    }

    /// Fills `out` with the elements from `start` on, counted row by row.
    #[inline(never)]
    pub fn gather(&self, isa: Isa, start: usize, out: &mut [E]) {
        let is_matrix = self.cell.len() == 1 && self.down == 1;
        // The body starts at a multiple of the first, and is a multiple of the second long.
        let (edge, unit) = match is_matrix {
            true => (self.columns, TILE * self.columns),
            false => (self.cell.len(), self.cell.len()),
        };
        let first = start.div_ceil(edge);
        let (head, rest) = out.split_at_mut(out.len().min(first * edge - start));
        let (body, tail) = rest.split_at_mut(rest.len() / unit * unit);
        self.copy_along_rows(start, head);
        self.copy_along_rows(first * edge + body.len(), tail);
        isa.with_up_to_avx2(
            #[inline(always)]
            || match (self.run, self.cell.len()) {
                _ if body.is_empty() => {}
                _ if is_matrix => self.copy_tiles(first, body),
                // The usual kernels, with and without gaps, in loops that know their sizes.
                (1, 1) => self.copy_cells(first, body, 1, 1),
                (3, 3) => self.copy_cells(first, body, 3, 3),
                (3, 9) => self.copy_cells(first, body, 3, 9),
                (9, 9) => self.copy_cells(first, body, 9, 9),
                (run, len) => self.copy_cells(first, body, run, len),
            },
        );
    }

    /// The columns, if they lie one after the other and fill a fair share of their memory.
    pub fn gapped(&self, rows: usize) -> Option<Gapped<'a, E>> {
        let span = (rows - 1) * self.down + self.cell.iter().max()? + 1;
        if span > self.across || span > MOST_GAPS * rows * self.cell.len() {
            return None;
        }
        let mut is_element = vec![false; span];
        for row in 0..rows {
            for offset in &self.cell {
                // A broadcast element counts several times.
                if std::mem::replace(&mut is_element[row * self.down + offset], true) {
                    return None;
                }
            }
        }
        Some(Gapped {
            elements: &self.elements[..(self.columns - 1) * self.across + span],
            across: self.across,
            is_element,
        })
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

    /// Copies the cells from the `first` on, column by column, as they lie in memory. `run` and `len` are
    /// those of a cell.
    #[inline(always)]
    fn copy_cells(&self, first: usize, out: &mut [E], run: usize, len: usize) {
        const COLUMNS_AHEAD: usize = 4;
        let (prefetch, end) = (Prefetch::new(), first + out.len() / len);
        let (columns, down, cell) = (self.columns, self.down, &self.cell[..len]);
        let (first_row, first_column) = (first / columns, first % columns);
        let (end_row, end_column) = (end / columns, end % columns);
        for column in 0..columns {
            let top = first_row + usize::from(column < first_column);
            let bottom = end_row + usize::from(column < end_column);
            if top >= bottom {
                continue;
            }
            let mut from = column * self.across + top * down;
            let mut to = (top * columns + column - first) * len;
            let ahead = self
                .elements
                .as_ptr()
                .wrapping_add(from + COLUMNS_AHEAD * self.across);
            let bytes =
                ((bottom - top) * down).min(MOST_GAPS * (bottom - top) * len) * size_of::<E>();
            prefetch.lines(ahead, bytes + 64);
            if run == len && down == len {
                for cell in self.elements[from..][..(bottom - top) * len].chunks_exact(len) {
                    out[to..][..len].copy_from_slice(cell);
                    to += columns * len;
                }
                continue;
            }
            for _ in top..bottom {
                let (source, out) = (&self.elements[from..], &mut out[to..to + len]);
                for index in 0..len / run {
                    let offset = if run == len { 0 } else { cell[index * run] };
                    out[index * run..][..run].copy_from_slice(&source[offset..offset + run]);
                }
                (from, to) = (from + down, to + columns * len);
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
