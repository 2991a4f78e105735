//! Reads a gradient that the kernel cannot take as it lies, a block at a time.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, TensorData};
use bytemuck::cast_slice_mut;
use half::{bf16, f16};

use super::element::{Elem, Widen};
use super::host;
use super::swapped::{BAND, Gapped};
use crate::executor::cpu::simd::Isa;
use crate::executor::cpu::threads;

/// Fills a block with the elements from an index on, counted row by row.
type Fill<'a, G> = Box<dyn Fn(usize, &mut [G]) + Sync + 'a>;

pub(crate) struct Reader<'a, G> {
    pub fill: Fill<'a, G>,
    /// The length of block that suits it.
    pub block: usize,
    /// The elements, if they already lie row by row in that type.
    plain: Option<&'a [G]>,
}

/// It stays in the first-level cache.
const SHORT_BLOCK: usize = 2048;

impl<'a, G: Elem> Reader<'a, G> {
    /// `G` is the type of `grad`, or f32 for one in half precision.
    pub fn new(isa: Isa, grad: &'a mut DispatchTensor) -> Self {
        let is_as_stored = grad.dtype() == G::dtype();
        if is_as_stored && host::is_swapped(grad) {
            let matrix = host::swapped(grad);
            let fill = Box::new(move |start, out: &mut [G]| matrix.gather(isa, start, out));
            return Self {
                fill,
                block: BAND,
                plain: None,
            };
        }
        let mut plain = None;
        let fill: Fill<'a, G> = match grad.dtype() {
            DType::F16 if !is_as_stored => widening::<f16, G>(isa, host::read(grad)),
            DType::BF16 if !is_as_stored => widening::<bf16, G>(isa, host::read(grad)),
            _ => {
                let values: &[G] = host::read(grad);
                plain = Some(values);
                Box::new(|start, out| out.copy_from_slice(&values[start..][..out.len()]))
            }
        };
        Self {
            fill,
            block: SHORT_BLOCK,
            plain,
        }
    }

    /// `len` elements from `start` on, where they lie or else in `scratch`.
    pub fn read<'s>(&'s self, start: usize, len: usize, scratch: &'s mut Vec<G>) -> &'s [G] {
        if let Some(values) = self.plain {
            return &values[start..][..len];
        }
        scratch.resize(len, G::zeroed());
        (self.fill)(start, scratch);
        scratch
    }

    /// Also passes each block through `change`, which writes it from the elements that it is given, or
    /// else in place.
    pub fn then(self, change: impl Fn(usize, Option<&[G]>, &mut [G]) + Sync + 'a) -> Self {
        let Self { fill, block, plain } = self;
        let fill = Box::new(move |start: usize, out: &mut [G]| {
            if plain.is_none() {
                fill(start, out);
            }
            change(
                start,
                plain.map(|values| &values[start..][..out.len()]),
                out,
            );
        });
        Self {
            fill,
            block,
            plain: None,
        }
    }
}

/// The elements in any order. A tensor with gaps between them is first replaced by a copy.
pub(crate) fn unordered<E: Elem>(isa: Isa, tensor: &mut DispatchTensor) -> &[E] {
    close_gaps::<E>(isa, tensor);
    host::in_memory_order(tensor).expect("its gaps were closed")
}

/// An f32 `tensor` as it lies, if it has gaps as the gradient of a convolution with a stride does.
pub(crate) fn gapped(tensor: &DispatchTensor) -> Option<Gapped<'_, f32>> {
    let has_gaps = host::is_swapped(tensor) && host::in_memory_order::<f32>(tensor).is_none();
    has_gaps.then(|| host::swapped(tensor).gapped(tensor.shape()[0]))?
}

pub(crate) fn close_gaps<E: Elem>(isa: Isa, tensor: &mut DispatchTensor) {
    if host::in_memory_order::<E>(tensor).is_some() {
        return;
    }
    if !host::is_swapped(tensor) {
        return host::make_row_major(tensor);
    }
    let (shape, source) = (tensor.shape(), host::swapped(tensor));
    let mut copy = vec![E::zeroed(); shape.num_elements()];
    let mut bands: Vec<_> = (0..).step_by(BAND).zip(copy.chunks_mut(BAND)).collect();
    threads::for_each(&mut bands, 4 * shape.num_elements(), |(start, band)| {
        source.gather(isa, *start, band)
    });
    *tensor = Dispatch::float_from_data(TensorData::new(copy, shape), &tensor.device());
}

fn widening<H: Widen, G: Elem>(isa: Isa, values: &[H]) -> Fill<'_, G> {
    Box::new(move |start, out| {
        isa.with(
            #[inline(always)]
            || H::widen(&values[start..][..out.len()], cast_slice_mut(out)),
        );
    })
}
