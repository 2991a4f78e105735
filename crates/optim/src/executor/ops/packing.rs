//! Packs and unpacks state with tensor operations.
//!
//! Burn cannot read a float's bits, so a bf16 is taken apart and put together by arithmetic.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, FloatDType, Int, IntDType, Shape, Tensor, s};

use super::evaluate::evaluate;
use crate::executor::levels::{self, Dither};
use crate::executor::trace::{Trace, Traced};
use crate::state::{BLOCK, Code, Codec, Packed};

pub(crate) const CODEC: Codec = Codec { unpack, pack };

/// One row for each block.
type Floats = Tensor<2>;
type Ints = Tensor<2, Int>;

pub(super) fn unpack(packed: Packed, shape: Shape) -> DispatchTensor {
    let (code, words) = (packed.code, Ints::from_dispatch(packed.words));
    let plane = |shift| {
        (words.clone().bitwise_right_shift_scalar(shift)).bitwise_and_scalar((1 << code.bits()) - 1)
    };
    let fields = Tensor::cat((0..32).step_by(code.bits()).map(plane).collect(), 1);
    let values = match packed.units.map(Floats::from_dispatch) {
        None => from_bf16(fields),
        Some(units) => traced([floats(fields), units], |[byte, unit]| {
            levels::value(byte, unit, code)
        }),
    };
    let len = shape.num_elements();
    let mut flat = values.flatten::<1>(0, 1);
    if !len.is_multiple_of(BLOCK) {
        flat = flat.slice(s![..len]);
    }
    Dispatch::float_reshape(flat.into_dispatch(), shape)
}

pub(super) fn pack(tensor: DispatchTensor, packed: &mut Packed) {
    let (len, code) = (tensor.shape().num_elements(), packed.code);
    let (mut flat, blocks) = (
        Tensor::<1>::from_dispatch(Dispatch::float_reshape(tensor, [len].into())),
        len.div_ceil(BLOCK),
    );
    let device = flat.device();
    if !len.is_multiple_of(BLOCK) {
        let padding = Tensor::zeros([blocks * BLOCK - len], (&device, DType::F32));
        flat = Tensor::cat(vec![flat, padding], 0);
    }
    let values: Floats = flat.reshape([blocks, BLOCK]);
    let bits = floats(random_bits(Dither::of(packed), blocks, &device));
    let fields = if code == Code::Bf16 {
        to_bf16(values, bits)
    } else {
        let magnitudes = traced([values.clone()], |[value]| levels::magnitude(value));
        let units = traced([magnitudes.clone().max_dim(1)], |[largest]| {
            levels::unit(largest, code)
        });
        packed.units = Some(units.clone().into_dispatch());
        let per_root = traced([units], |[unit]| levels::per_root(unit));
        let inputs = [values, magnitudes, per_root, bits * (1.0 / 65_536.0) - 0.5];
        let bytes = traced(inputs, |[value, magnitude, per_root, dither]| {
            levels::unrounded_byte(value, magnitude, per_root, dither, code)
        });
        ints((bytes + 0.5).floor())
    };
    let mut planes = fields.split(code.words_in_a_block(), 1);
    // The last is made a signed number first, because NdArray refuses a shift that overflows.
    let sign = 1 << (code.bits() - 1);
    let last = planes
        .pop()
        .map(|plane| plane.bitwise_xor_scalar(sign) - sign);
    let words = (planes
        .into_iter()
        .chain(last)
        .zip((0..32).step_by(code.bits())))
    .map(|(plane, shift)| plane.bitwise_left_shift_scalar(shift))
    .reduce(Ints::bitwise_or);
    packed.words = words.expect("a word has several fields").into_dispatch();
}

fn random_bits(dither: Dither, blocks: usize, device: &Device) -> Ints {
    let count = |len: usize| Tensor::<1, Int>::arange(0..len as i64, (device, DType::I32));
    // Without the higher bits, which change nothing, no product overflows.
    let of_block = count(blocks).bitwise_and_scalar(511) * Dither::BLOCK_STRIDE + dither.first;
    let of_place = count(BLOCK) * Dither::STRIDE;
    (of_block.reshape([blocks, 1]) + of_place.reshape([1, BLOCK])).bitwise_and_scalar(0xffff)
}

fn from_bf16(fields: Ints) -> Floats {
    let exponent = fields
        .clone()
        .bitwise_right_shift_scalar(7)
        .bitwise_and_scalar(255);
    let significand = floats(fields.clone().bitwise_and_scalar(127) + 128) * (1.0 / 64.0);
    let sign = floats(fields.bitwise_right_shift_scalar(15)) * -2.0 + 1.0;
    times_power_of_two(significand * sign, exponent.clone())
        .mask_fill(exponent.equal_scalar(0), 0.0)
}

fn to_bf16(values: Floats, bits: Floats) -> Ints {
    // Below it, a GPU that multiplies in another order could overflow.
    const LEAST: f64 = 1e-34;
    let magnitudes = traced([values.clone()], |[value]| levels::magnitude(value));
    let usable = magnitudes.clone().clamp_min(LEAST);
    // Off by one beside a power of two, which the significand makes up for.
    let exponent = ints(
        (usable.clone().log() * std::f64::consts::LOG2_E + 127.0)
            .floor()
            .clamp_max(254.0),
    );
    let significand = times_power_of_two(usable, exponent.clone() * -1 + 256) * 64.0;
    let rounded = ints((significand + bits * (1.0 / 65_536.0)).floor());
    let fields = (exponent * 128 + rounded - 128).clamp_max(0x7f7f);
    let signs = fields
        .zeros_like()
        .mask_fill(values.lower_scalar(0.0), 0x8000);
    (fields + signs).mask_fill(magnitudes.lower_scalar(LEAST), 0)
}

/// `values` times 2^(`exponent` − 128), exactly, which a GPU's own power is not.
fn times_power_of_two(values: Floats, exponent: Ints) -> Floats {
    // 2^(half − 64), for a half from 0 to 128.
    let power = |half: Ints| {
        let two_to_the = |exponent: Ints| floats(exponent.ones_like().bitwise_left_shift(exponent));
        let eighth = two_to_the(half.clone().bitwise_right_shift_scalar(3)) * (1.0 / 256.0);
        (0..3).fold(eighth, |root, _| root.clone() * root) * two_to_the(half.bitwise_and_scalar(7))
    };
    let half = exponent.clone().bitwise_right_shift_scalar(1);
    values * power(half.clone()) * power(exponent - half)
}

fn floats(ints: Ints) -> Floats {
    ints.cast(FloatDType::F32)
}

fn ints(floats: Floats) -> Ints {
    floats.cast(IntDType::I32)
}

/// The result has the shape of the first input.
fn traced<const N: usize>(
    inputs: [Floats; N],
    equation: impl for<'a> Fn([Traced<'a>; N]) -> Traced<'a>,
) -> Floats {
    let trace = Trace::new(f32::MAX.into());
    let result = equation(std::array::from_fn(|_| trace.input())).id();
    let inputs = inputs.map(|input| Some(input.into_dispatch())).into();
    Floats::from_dispatch(evaluate(&trace.into_nodes(), inputs, &[result]).remove(0))
}
