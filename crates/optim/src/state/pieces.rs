//! Cuts a large tensor into pieces, so that the temporary tensors of the work on it take little memory.

use std::ops::Range;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Bool, DType, Shape, Slice, Tensor};

use super::{widened, zeros};

/// A tensor is cut into about so many pieces. The work on one takes up to a dozen times its size in f32.
const PIECES: usize = 32;

/// The fewest elements of a piece. The random bits of the rounding repeat after so many, so a piece of a multiple of
/// them gets those that it would get in the whole tensor.
pub(super) const PERIOD: usize = 1 << 16;

/// The pieces of a flat tensor.
pub(super) fn pieces(len: usize) -> impl Iterator<Item = Range<usize>> {
    ranges(len, PERIOD)
}

fn ranges(len: usize, unit: usize) -> impl Iterator<Item = Range<usize>> {
    let piece = len.div_ceil(PIECES).next_multiple_of(unit).max(1);
    (0..len)
        .step_by(piece)
        .map(move |start| start..len.min(start + piece))
}

/// Some rows along the longest axis, since flattening a transposed tensor would copy it.
pub(crate) struct Piece(Vec<Slice>);

impl Piece {
    fn all(shape: Shape) -> impl Iterator<Item = Self> {
        let axis = (0..shape.len()).rev().max_by_key(|&axis| shape[axis]);
        let (axis, len) = (axis.unwrap_or_default(), shape.num_elements());
        let rows = match len {
            0 => ranges(0, 1),
            _ => ranges(shape[axis], PERIOD.div_ceil(len / shape[axis])),
        };
        rows.map(move |rows| {
            let mut slices = Vec::from_iter(shape.iter().map(|&len| Slice::from(0..len)));
            slices[axis] = rows.into();
            Self(slices)
        })
    }

    pub fn of(&self, tensor: &DispatchTensor) -> DispatchTensor {
        Dispatch::float_slice(tensor.clone(), &self.0)
    }

    /// In the working type.
    pub fn flat(&self, tensor: &DispatchTensor) -> Tensor<1> {
        let values = widened(self.of(tensor));
        let len = values.shape().num_elements();
        Tensor::from_dispatch(Dispatch::float_reshape(values, [len].into()))
    }
}

/// An f32 tensor with the shape and the device of `like`, from the `values` of each piece.
pub(crate) fn from_pieces(
    like: &DispatchTensor,
    values: impl Fn(&Piece) -> DispatchTensor,
) -> DispatchTensor {
    let pieces = Vec::from_iter(Piece::all(like.shape()));
    if let [whole] = &pieces[..] {
        return values(whole);
    }
    let zeros = zeros(like.shape(), DType::F32, &like.device());
    pieces.iter().fold(zeros, |all, piece| {
        Dispatch::float_slice_assign(all, &piece.0, values(piece))
    })
}

/// Whether `test` is true of any element. It waits for the device once.
pub(crate) fn any_in_pieces(shape: Shape, test: impl Fn(&Piece) -> Tensor<1, Bool>) -> bool {
    let found = Piece::all(shape).map(|piece| test(&piece).any());
    (found.reduce(Tensor::bool_or)).is_some_and(|found| found.into_scalar())
}
