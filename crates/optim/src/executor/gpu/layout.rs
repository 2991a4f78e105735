//! Where the elements of a tensor lie in its buffer. CUDA and ROCm pad the rows of most tensors, and a convolution's
//! gradient has its axes in another order.

use burn_cubecl::tensor::CubeTensor;

use super::shader::Value;

/// The most axes that a kernel takes an index apart into.
const MOST_AXES: usize = 4;

/// The length and the stride of each axis, from the innermost. Axes that follow one another without a gap are one.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Layout(Vec<[usize; 2]>);

/// How a kernel finds an element. Each way serves for the tensors of those before it, with more work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Walk {
    Dense,
    /// Rows of whole vectors, with a gap after each.
    Padded,
    /// Each lane by itself.
    Strided,
}

impl Layout {
    /// With the elements counted row by row.
    pub fn of(tensor: &CubeTensor) -> Self {
        Self::merged(axes(tensor))
    }

    /// With the elements counted as they lie, for work to which their order is nothing.
    pub fn in_memory_order(tensor: &CubeTensor) -> Self {
        let mut axes = Vec::from_iter(axes(tensor));
        axes.sort_by_key(|[_, stride]| *stride);
        Self::merged(axes.into_iter())
    }

    fn merged(axes: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut merged: Vec<[usize; 2]> = Vec::new();
        for [len, stride] in axes {
            match merged.last_mut() {
                Some([inner, step]) if *inner * *step == stride => *inner *= len,
                _ => merged.push([len, stride]),
            }
        }
        Self(merged)
    }

    /// Whether it is rows that do not overlap, with or without gaps.
    pub fn is_rows(&self) -> bool {
        match self.0[..] {
            [] | [[_, 1]] => true,
            [[columns, 1], [_, pitch]] => pitch > columns && self.is_walkable(),
            _ => false,
        }
    }

    /// Whether a kernel can read it. It counts in 32 bits.
    pub fn is_walkable(&self) -> bool {
        let last: usize = self.0.iter().map(|[len, stride]| (len - 1) * stride).sum();
        self.0.len() <= MOST_AXES && last < u32::MAX as usize
    }

    /// Whether elements that are neighbours in memory lie furthest apart in its order, as in a transposed matrix.
    pub fn is_transposed(&self) -> bool {
        matches!(self.0[..], [_, .., [_, 1]])
    }

    /// The least that serves, for vectors of `width` lanes.
    pub fn walk(&self, width: usize) -> Walk {
        match self.0[..] {
            [] | [[_, 1]] => Walk::Dense,
            [[columns, 1], [_, pitch]] if columns % width == 0 && pitch % width == 0 => {
                Walk::Padded
            }
            _ => Walk::Strided,
        }
    }

    /// The numbers that [`Walk::index`] needs, for so many `axes`.
    pub fn fields(&self, axes: usize) -> impl Iterator<Item = usize> {
        (0..axes).flat_map(|axis| self.0.get(axis).copied().unwrap_or([1, 0]))
    }
}

/// Those that are longer than 1, from the innermost.
fn axes(tensor: &CubeTensor) -> impl Iterator<Item = [usize; 2]> {
    let axes = tensor.meta.shape().iter().zip(tensor.meta.strides().iter());
    axes.rev()
        .filter(|(len, _)| **len > 1)
        .map(|(&len, &stride)| [len, stride])
}

impl Walk {
    /// Those that it takes an index apart into.
    pub fn axes(self) -> usize {
        match self {
            Self::Dense => 0,
            Self::Padded => 2,
            Self::Strided => MOST_AXES,
        }
    }

    /// The lanes of a buffer's own vectors, if a thread takes `width` elements.
    pub fn bound_width(self, width: usize) -> usize {
        if self == Self::Strided { 1 } else { width }
    }

    /// The index in its buffer of the `width` elements from `start` on. `fields` are those of the tensor's layout.
    pub fn index<'a>(self, start: Value<'a>, width: usize, fields: &[Value<'a>]) -> Value<'a> {
        let Some(([_, outermost], inner)) = fields.as_chunks::<2>().0.split_last() else {
            return start / width;
        };
        let mut rest = start.counted(width / self.bound_width(width));
        let mut offset = start.block.whole(0);
        for &[len, stride] in inner {
            let outer = rest / len;
            (offset, rest) = (offset + (rest - outer * len) * stride, outer);
        }
        (offset + rest * *outermost) / self.bound_width(width)
    }
}
