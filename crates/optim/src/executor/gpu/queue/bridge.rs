//! Between Burn's tensors and CubeCL's.
//!
//! Burn has that conversion only if the user turns on one of CubeCL's runtimes. So that this crate
//! compiles without one, a trait stands in: Rust prefers an inherent function whose bounds hold.

use std::marker::PhantomData;

use burn::backend::{
    BackendTensor, DispatchAutodiffContext, DispatchKindConversion, DispatchTensor, TensorMetadata,
};
use burn_cubecl::Cube;

type Primitive = burn::backend::tensor::FloatTensor<Cube>;

struct Bridge<T>(PhantomData<T>);

#[allow(dead_code)]
impl<T: DispatchKindConversion<Cube>> Bridge<T> {
    fn unwrapped(tensor: DispatchTensor) -> Option<BackendTensor<Cube>> {
        T::try_into_backend(tensor).ok()
    }

    fn wrapped(tensor: BackendTensor<Cube>) -> DispatchTensor {
        T::from_backend(tensor)
    }
}

#[allow(dead_code)]
trait WithoutRuntime {
    fn unwrapped(_: DispatchTensor) -> Option<BackendTensor<Cube>> {
        None
    }

    fn wrapped(_: BackendTensor<Cube>) -> DispatchTensor {
        unreachable!("without a runtime, CubeCL has no tensors")
    }
}

impl<T> WithoutRuntime for Bridge<T> {}

pub(super) fn unwrapped(mut tensor: DispatchTensor) -> Option<Primitive> {
    tensor.autodiff = DispatchAutodiffContext::Disabled;
    match Bridge::<DispatchTensor>::unwrapped(tensor)? {
        BackendTensor::Float(tensor) | BackendTensor::Int(tensor) => Some(tensor),
        _ => None,
    }
}

pub(super) fn wrapped(tensor: Primitive, autodiff: DispatchAutodiffContext) -> DispatchTensor {
    let tensor = Bridge::<DispatchTensor>::wrapped(match tensor.dtype().is_float() {
        true => BackendTensor::Float(tensor),
        false => BackendTensor::Int(tensor),
    });
    DispatchTensor { autodiff, ..tensor }
}
