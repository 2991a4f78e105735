//! The way from Burn's tensors to their buffers, with its fusion on or off.

mod gather;

use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind, TensorMetadata};
use burn::tensor::{DType, Shape};
use burn_cubecl::tensor::CubeTensor;
use burn_cubecl::{Cube, CubeBackend, CubeDevice};
use burn_fusion::custom::{
    CustomOpIr, HandleContainer, OperationFn, OperationIr, StreamId, TensorIr,
};
use burn_fusion::{Fusion, FusionBackend, FusionTensor};

pub(super) use gather::gathers;

/// Launches kernels on the buffers of some tensors, and returns those of its results.
pub(super) trait Work:
    Fn(Vec<CubeTensor>) -> Vec<CubeTensor> + Send + Sync + 'static
{
}

impl<F: Fn(Vec<CubeTensor>) -> Vec<CubeTensor> + Send + Sync + 'static> Work for F {}

/// The shape and the type of a result.
pub(super) type Outline = (Shape, DType);

type Primitive = <Cube as Queue>::Tensor;

/// `None` unless CubeCL computes `tensor`.
fn primitive(tensor: &DispatchTensor) -> Option<&Primitive> {
    match &tensor.kind {
        DispatchTensorKind::Cube(BackendTensor::Float(tensor)) => Some(tensor),
        _ => None,
    }
}

/// The device of a tensor that CubeCL computes.
pub(super) fn device_of(tensor: &DispatchTensor) -> Option<CubeDevice> {
    primitive(tensor).map(TensorMetadata::device)
}

/// Under fusion, a number that is greater for each tensor that is made later.
pub(super) fn birth(tensor: &DispatchTensor) -> Option<u64> {
    primitive(tensor).and_then(Cube::birth)
}

/// Has Burn's fusion hand this thread's operations to the device of `tensor`. Returns whether that is CubeCL's.
pub(crate) fn drain(tensor: &DispatchTensor) -> bool {
    primitive(tensor).map(Cube::drain).is_some()
}

/// Has `work` done in its turn among the device's operations. The `inputs` are on one device.
pub(super) fn submit(
    inputs: Vec<DispatchTensor>,
    outputs: Vec<Outline>,
    work: impl Work,
) -> Vec<DispatchTensor> {
    let (device, autodiff) = (inputs[0].device(), inputs[0].autodiff);
    let unwrap = |tensor: DispatchTensor| {
        let own = tensor.device();
        assert!(
            own == device,
            "a step's tensors are on two devices: {device:?} and {own:?}"
        );
        match tensor.kind {
            DispatchTensorKind::Cube(BackendTensor::Float(own) | BackendTensor::Int(own)) => own,
            _ => panic!(
                "a step's tensors must be plain ones, neither quantized nor tracked by autodiff"
            ),
        }
    };
    let results = Cube::submit(inputs.into_iter().map(unwrap).collect(), outputs, work);
    let wrap = |tensor: Primitive| {
        let kind = DispatchTensorKind::Cube(match tensor.dtype().is_float() {
            true => BackendTensor::Float(tensor),
            false => BackendTensor::Int(tensor),
        });
        DispatchTensor { kind, autodiff }
    };
    results.into_iter().map(wrap).collect()
}

/// [`Cube`] is one of two types, by a feature of Burn's that this crate cannot see.
trait Queue {
    type Tensor;

    fn birth(_: &Self::Tensor) -> Option<u64> {
        None
    }

    fn drain(_: &Self::Tensor) {}

    fn submit(
        inputs: Vec<Self::Tensor>,
        outputs: Vec<Outline>,
        work: impl Work,
    ) -> Vec<Self::Tensor>;
}

impl Queue for CubeBackend {
    type Tensor = CubeTensor;

    fn submit(inputs: Vec<CubeTensor>, _: Vec<Outline>, work: impl Work) -> Vec<CubeTensor> {
        work(inputs)
    }
}

impl<B: FusionBackend<FloatTensorPrimitive = CubeTensor>> Queue for Fusion<B> {
    type Tensor = FusionTensor<B::FusionRuntime>;

    fn birth(tensor: &Self::Tensor) -> Option<u64> {
        Some(tensor.id.value())
    }

    fn drain(tensor: &Self::Tensor) {
        tensor.client.sync(|| ());
    }

    fn submit(
        inputs: Vec<Self::Tensor>,
        outputs: Vec<Outline>,
        work: impl Work,
    ) -> Vec<Self::Tensor> {
        let client = inputs[0].client.clone();
        let name = |(shape, dtype)| TensorIr::uninit(client.create_empty_handle(), shape, dtype);
        let operation = CustomOpIr {
            id: gather::OPERATION.to_owned(),
            inputs: inputs.into_iter().map(FusionTensor::into_ir).collect(),
            outputs: outputs.into_iter().map(name).collect(),
            scalars: Vec::new(),
        };
        let description = OperationIr::Custom(operation.clone());
        // CubeCL has one type for tensors of floats and of words.
        let run = move |handles: &mut HandleContainer<B::Handle>| {
            let inputs = operation
                .inputs
                .iter()
                .map(|input| handles.get_float_tensor::<B>(input));
            for (output, tensor) in operation.outputs.iter().zip(work(inputs.collect())) {
                handles.register_float_tensor::<B>(&output.id, tensor);
            }
            Ok(())
        };
        client.register(StreamId::current(), description, OperationFn(run))
    }
}
