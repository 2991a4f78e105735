//! The kernels, each with the function that launches it.

mod elements;
mod evaluate;
mod factors;
mod norms;
mod packing;
mod slots;
mod squares;
mod update;

pub(super) use factors::{Equations, factors};
pub(super) use slots::{Batch, Item, Tiling};
pub(super) use squares::{Pool, SCALES, SUMS, adding_groups};
pub(super) use update::update;

use burn::tensor::{DType, Shape};
use burn_cubecl::ops::numeric::empty_device_contiguous_dtype;
use burn_cubecl::tensor::CubeTensor;

/// A new tensor on the device of `any`, with no values yet.
pub(super) fn empty(any: &CubeTensor, shape: impl Into<Shape>, dtype: DType) -> CubeTensor {
    empty_device_contiguous_dtype(any.client.clone(), any.device.clone(), shape.into(), dtype)
}
