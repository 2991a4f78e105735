//! Packs, unpacks and changes the rows of a packed tensor a piece at a time, which takes little memory.

use std::ops::Range;

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Shape, Slice};

use super::pieces::{PERIOD, pieces};
use super::rows::indices;
use super::{BLOCK, Codec, Packed, zeros};

fn blocks_of(elements: &Range<usize>) -> Range<usize> {
    elements.start / BLOCK..elements.end.div_ceil(BLOCK)
}

impl Codec {
    pub(super) fn unpack_whole(&self, packed: &Packed, shape: Shape) -> DispatchTensor {
        let len = shape.num_elements();
        if len <= PERIOD || !(self.makes_copies)(packed) {
            return (self.unpack)(packed, shape);
        }
        let zeros = zeros([len].into(), DType::F32, &packed.words.device());
        let flat = pieces(len).fold(zeros, |flat, piece| {
            let values = (self.unpack)(&sliced(packed, blocks_of(&piece)), [piece.len()].into());
            Dispatch::float_slice_assign(flat, &[piece.into()], values)
        });
        Dispatch::float_reshape(flat, shape)
    }

    /// `packed` has the size of `tensor`.
    pub(super) fn pack_whole(&self, tensor: DispatchTensor, mut packed: Packed) -> Packed {
        let len = tensor.shape().num_elements();
        if len <= PERIOD || !(self.makes_copies)(&packed) {
            (self.pack)(tensor, &mut packed);
            return packed;
        }
        let flat = Dispatch::float_reshape(tensor, [len].into());
        for piece in pieces(len) {
            let blocks = blocks_of(&piece);
            let mut part = Packed::zeros(packed.code, piece.len(), packed.seed, &flat.device());
            (self.pack)(
                Dispatch::float_slice(flat.clone(), &[piece.into()]),
                &mut part,
            );
            let slices = rows_of(&part.words, &blocks);
            packed.words = Dispatch::int_slice_assign(packed.words, &slices, part.words);
            packed.scales = (packed.scales.zip(part.scales)).map(|(all, part)| {
                Dispatch::float_slice_assign(all, &rows_of(&part, &blocks), part)
            });
        }
        packed
    }
}

/// Where a row or an element comes from: its index in the packed tensor, or among the values that are put in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Old(usize),
    New(usize),
}

impl Origin {
    fn map(self, of_old: impl FnOnce(usize) -> usize, of_new: impl FnOnce(usize) -> usize) -> Self {
        match self {
            Self::Old(index) => Self::Old(of_old(index)),
            Self::New(index) => Self::New(of_new(index)),
        }
    }
}

/// The rows that a packed tensor is to have along one axis.
pub(super) struct Splice<'a> {
    /// The one that it has now.
    pub shape: &'a Shape,
    pub axis: usize,
    pub count: usize,
    /// New rows come in ascending order.
    pub origin: &'a dyn Fn(usize) -> Origin,
    pub new: Option<DispatchTensor>,
}

/// So many elements that follow one another, from this one on.
type Run = (Origin, usize);

impl Splice<'_> {
    pub fn applied_to(self, old: Packed, codec: &Codec) -> Packed {
        let old_len = self.shape.num_elements();
        let len = old_len / self.shape[self.axis] * self.count;
        let pieces = pieces(len).map(|Range { start, end }| {
            let runs = self.runs(start..end);
            // The last block is filled up with zeros.
            let is_whole = end.is_multiple_of(BLOCK) || end == old_len;
            if is_whole && runs == [(Origin::Old(start), end - start)] {
                return sliced(&old, blocks_of(&(start..end)));
            }
            let mut packed = Packed::zeros(old.code, end - start, old.seed, &old.words.device());
            (codec.pack)(self.gathered(&old, &runs, codec), &mut packed);
            packed
        });
        let (words, scales): (Vec<_>, Vec<_>) =
            pieces.map(|piece| (piece.words, piece.scales)).unzip();
        let (code, seed) = (old.code, old.seed);
        drop(old);
        let scales: Option<Vec<_>> = scales.into_iter().collect();
        Packed {
            code,
            words: Dispatch::int_cat(words, 0),
            scales: scales.map(|scales| Dispatch::float_cat(scales, 0)),
            seed,
        }
    }

    fn runs(&self, mut elements: Range<usize>) -> Vec<Run> {
        let inner: usize = self.shape[self.axis + 1..].iter().product();
        let new_rows = self.new.as_ref().map_or(0, |new| new.shape()[self.axis]);
        let mut runs: Vec<Run> = Vec::new();
        while !elements.is_empty() {
            let (line, offset) = (elements.start / inner, elements.start % inner);
            let among = |rows: usize| move |row| (line / self.count * rows + row) * inner + offset;
            let first =
                (self.origin)(line % self.count).map(among(self.shape[self.axis]), among(new_rows));
            let len = elements.len().min(inner - offset);
            match runs.last_mut() {
                Some((last, so_far)) if last.map(|at| at + *so_far, |at| at + *so_far) == first => {
                    *so_far += len
                }
                _ => runs.push((first, len)),
            }
            elements.start += len;
        }
        runs
    }

    /// The values of the `runs`, for which it unpacks only the blocks that they touch.
    fn gathered(&self, old: &Packed, runs: &[Run], codec: &Codec) -> DispatchTensor {
        let (mut blocks, mut new) = (Vec::new(), None::<Range<usize>>);
        for &(first, len) in runs {
            match first {
                Origin::Old(first) => blocks.extend(first / BLOCK..(first + len).div_ceil(BLOCK)),
                Origin::New(first) => new.get_or_insert(first..first).end = first + len,
            }
        }
        blocks.sort_unstable();
        blocks.dedup();

        let (mut sources, unpacked) = (Vec::new(), blocks.len() * BLOCK);
        if unpacked > 0 {
            sources.push((codec.unpack)(
                &selected(old, &blocks),
                [1, unpacked].into(),
            ));
        }
        if let (Some(range), Some(all)) = (new.clone(), self.new.clone()) {
            let len = all.shape().num_elements();
            let all = Dispatch::float_reshape(all, [1, len].into());
            sources.push(Dispatch::float_slice(
                all,
                &[Slice::from(0..1), Slice::from(range)],
            ));
        }
        let first_new = new.map_or(0, |range| range.start);
        let places = runs.iter().flat_map(|&(first, len)| {
            let start = match first {
                Origin::Old(at) => {
                    blocks.partition_point(|&block| block < at / BLOCK) * BLOCK + at % BLOCK
                }
                Origin::New(at) => unpacked + at - first_new,
            };
            start..start + len
        });
        let sources = match sources.len() {
            1 => sources.remove(0),
            _ => Dispatch::float_cat(sources, 1),
        };
        Dispatch::float_select(sources, 1, indices(places, &old.words.device()))
    }
}

fn rows_of(tensor: &DispatchTensor, blocks: &Range<usize>) -> [Slice; 2] {
    [blocks.clone(), 0..tensor.shape()[1]].map(Slice::from)
}

fn sliced(packed: &Packed, blocks: Range<usize>) -> Packed {
    let slices = |tensor| rows_of(tensor, &blocks);
    Packed {
        words: Dispatch::int_slice(packed.words.clone(), &slices(&packed.words)),
        scales: (packed.scales.as_ref())
            .map(|scales| Dispatch::float_slice(scales.clone(), &slices(scales))),
        ..*packed
    }
}

fn selected(packed: &Packed, blocks: &[usize]) -> Packed {
    let blocks = indices(blocks.iter().copied(), &packed.words.device());
    Packed {
        words: Dispatch::int_select(packed.words.clone(), 0, blocks.clone()),
        scales: (packed.scales.clone()).map(|scales| Dispatch::float_select(scales, 0, blocks)),
        ..*packed
    }
}
