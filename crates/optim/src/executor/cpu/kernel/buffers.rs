use std::mem::take;

use bytemuck::cast_slice_mut;

use crate::executor::cpu::layout::host;
use crate::executor::levels::Dither;
use crate::state::{BLOCK, Code, PLACES, Packed};

/// The same stretch of every tensor of a step. The arithmetic is in `F`; the parameter and the
/// gradient are stored as `X` and `G`. State that is not kept is an empty slice.
pub(crate) struct Buffers<'a, F, X = F, G = F> {
    /// The index of its first element in the whole tensor.
    pub start: usize,
    /// Receives the new parameter.
    pub target: &'a mut [X],
    pub other: &'a [G],
    /// If so, `other` is the parameter, and `X` is `G`. If not, `other` is the gradient.
    pub target_holds_grad: bool,
    pub state: [&'a mut [F]; PLACES],
    pub packed: Vec<Stretch<'a>>,
}

impl<'a, F, X, G> Buffers<'a, F, X, G> {
    pub fn len(&self) -> usize {
        self.target.len()
    }

    /// The elements of all the tensors together.
    pub fn total_len(&self) -> usize {
        (2 + self.packed.len()) * self.len()
            + self.state.iter().map(|place| place.len()).sum::<usize>()
    }

    pub fn with_other(self, other: &'a [G]) -> Self {
        Self { other, ..self }
    }

    /// Splits off the first `count` elements, or all that are left. `None` if that is none.
    #[inline]
    pub fn next(&mut self, count: usize) -> Option<Self> {
        let (start, count) = (self.start, count.min(self.len()));
        if count == 0 {
            return None;
        }
        self.start += count;
        let other;
        (other, self.other) = self.other.split_at(count.min(self.other.len()));
        Some(Self {
            start,
            target: split_off(&mut self.target, count),
            other,
            target_holds_grad: self.target_holds_grad,
            state: self.state.each_mut().map(|place| split_off(place, count)),
            packed: match self.packed.is_empty() {
                true => Vec::new(),
                false => self
                    .packed
                    .iter_mut()
                    .map(|stretch| stretch.next(count))
                    .collect(),
            },
        })
    }
}

/// The parameter and the gradient. Choosing whole slices lets the compiler do it once, before a loop.
#[inline(always)]
pub(super) fn sources<'a, T>(
    target: &'a [T],
    other: &'a [T],
    target_holds_grad: bool,
) -> [&'a [T]; 2] {
    let [x, g] = if target_holds_grad {
        [other, target]
    } else {
        [target, other]
    };
    [&x[..target.len()], &g[..target.len()]]
}

/// A stretch of a [`Packed`] tensor.
pub(crate) struct Stretch<'a> {
    pub place: usize,
    pub code: Code,
    pub dither: Dither,
    pub words: &'a mut [u32],
    pub scales: &'a mut [f32],
}

impl<'a> Stretch<'a> {
    pub(super) fn of(place: usize, packed: &'a mut Packed) -> Self {
        Self {
            place,
            code: packed.code,
            dither: Dither::of(packed),
            words: cast_slice_mut::<i32, u32>(host::write(&mut packed.words)),
            scales: packed.scales.as_mut().map(host::write).unwrap_or_default(),
        }
    }

    /// Splits off the blocks of the first `count` elements.
    pub(super) fn next(&mut self, count: usize) -> Self {
        let blocks = count.div_ceil(BLOCK);
        Self {
            words: split_off(&mut self.words, blocks * self.code.words_in_a_block()),
            scales: split_off(&mut self.scales, blocks),
            ..*self
        }
    }
}

#[inline]
fn split_off<'a, E>(slice: &mut &'a mut [E], count: usize) -> &'a mut [E] {
    let count = count.min(slice.len());
    let (front, rest) = take(slice).split_at_mut(count);
    *slice = rest;
    front
}
