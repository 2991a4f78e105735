//! The real wgpu backend. With no adapter these tests fail.
//!
//! Each module has `wgpu` in its name, by which one command picks the wgpu tests of all crates.

mod wgpu_kernels;
mod wgpu_queue;
mod wgpu_runs;

use burn::prelude::*;
use burn::tensor::DType;

fn wgpu() -> Device {
    Device::wgpu(Default::default())
}

fn waves(shape: [usize; 2], phase: f32, device: &Device, dtype: DType) -> Tensor<2> {
    let values: Vec<f32> = (0..shape[0] * shape[1])
        .map(|i| (phase + 1.7 * i as f32).sin())
        .collect();
    Tensor::from_data(
        TensorData::new(values, shape).convert_dtype(dtype),
        (device, dtype),
    )
}
