//! State in fewer bits.

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchDevice, DispatchTensor};
use burn::tensor::{FloatDType, IntDType, Shape};
use serde::{Deserialize, Serialize};

/// How an optimizer's state is stored. The arithmetic is in f32 either way.
///
/// Values are rounded at random, with bits drawn from the step and the element's index, so that slow
/// changes add up and a run still resumes bit for bit. A record of one precision loads under another.
///
/// Tensors of under 4,096 elements, f64 parameters, averages and [exact](crate::Slot::exact) slots
/// stay in full precision.
///
/// Dettmers et al., [*8-bit Optimizers via Block-wise Quantization*](https://arxiv.org/abs/2110.02861),
/// 2021.
///
/// ```
/// use descent_optim::{AdamWConfig, StatePrecision};
///
/// let optimizer = AdamWConfig::new().with_state_precision(StatePrecision::Int8).init();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StatePrecision {
    /// Four bytes for a value, or eight for an f64 parameter.
    Full,
    /// Two bytes.
    Bf16,
    /// One byte, and four more for each block of 128. The residue of a half-precision parameter
    /// takes two.
    Int8,
}

/// The elements that share a unit.
pub(crate) const BLOCK: usize = 128;

/// A smaller tensor would save little, and is often a bias or a gain that everything depends on.
pub(super) const LEAST_ELEMENTS: usize = 4096;

/// What the bits of a value mean. Records hold the numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Code {
    Bf16 = 1,
    /// unit·k·|k|, where k is the byte less 128.
    Signed8 = 2,
    /// unit·k², where k is the byte.
    Square8 = 3,
}

impl Code {
    pub(super) const ALL: [Self; 3] = [Self::Bf16, Self::Signed8, Self::Square8];

    pub const fn bits(self) -> usize {
        if matches!(self, Self::Bf16) { 16 } else { 8 }
    }

    /// Word j of a block holds its elements j, j + this, and so on, from the lowest bits up.
    pub const fn words_in_a_block(self) -> usize {
        BLOCK * self.bits() / 32
    }

    pub(super) fn shape_of_words(self, elements: usize) -> Shape {
        [elements.div_ceil(BLOCK), self.words_in_a_block()].into()
    }
}

/// A tensor of state in 32-bit words, which every backend has. Its last block is filled up with zeros.
#[derive(Clone, Debug)]
pub(crate) struct Packed<T = DispatchTensor> {
    pub place: usize,
    pub code: Code,
    /// In the shape [blocks, words].
    pub words: T,
    /// For an 8-bit code, in the shape [blocks, 1].
    pub units: Option<T>,
    /// The step that rounds it next.
    pub step: u64,
}

impl<T> Packed<T> {
    pub fn map<U>(self, of_words: impl FnOnce(T) -> U, of_units: impl FnOnce(T) -> U) -> Packed<U> {
        let Self {
            place,
            code,
            words,
            units,
            step,
        } = self;
        Packed {
            place,
            code,
            words: of_words(words),
            units: units.map(of_units),
            step,
        }
    }
}

impl Packed {
    pub(super) fn zeros(
        place: usize,
        code: Code,
        elements: usize,
        device: &DispatchDevice,
    ) -> Self {
        let shape = code.shape_of_words(elements);
        let units = || Dispatch::float_zeros([shape[0], 1].into(), device, FloatDType::F32);
        let units = (code != Code::Bf16).then(units);
        let words = Dispatch::int_zeros(shape, device, IntDType::I32);
        Self {
            place,
            code,
            words,
            units,
            step: 0,
        }
    }
}

/// Converts between the two forms of a tensor, which takes an executor.
pub(crate) struct Codec {
    pub unpack: fn(Packed, Shape) -> DispatchTensor,
    /// Overwrites a packed tensor of that size.
    pub pack: fn(DispatchTensor, &mut Packed),
}
