use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::{DType, Device, Tensor, TensorData};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::probe::{self, Executor};
use crate::OptimizerConfig;

/// A backend and the executor that has to run on it.
#[derive(Clone, Copy, Debug)]
pub enum Path {
    Flex,
    FlexOps,
    #[cfg(feature = "ndarray")]
    NdArray,
    #[cfg(feature = "ndarray")]
    NdArrayOps,
    #[cfg(feature = "wgpu")]
    Wgpu,
}

pub const CPU_PATHS: &[Path] = &[
    Path::Flex,
    Path::FlexOps,
    #[cfg(feature = "ndarray")]
    Path::NdArray,
    #[cfg(feature = "ndarray")]
    Path::NdArrayOps,
];

impl Path {
    #[allow(deprecated)]
    fn parts(self) -> (Device, Executor, bool) {
        match self {
            Self::Flex => (Device::flex(), Executor::Kernel, false),
            Self::FlexOps => (Device::flex(), Executor::TensorOps, true),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => (Device::wgpu(Default::default()), Executor::TensorOps, false),
            #[cfg(feature = "ndarray")]
            Self::NdArray => (Device::ndarray(), Executor::Kernel, false),
            #[cfg(feature = "ndarray")]
            Self::NdArrayOps => (Device::ndarray(), Executor::TensorOps, true),
        }
    }

    pub fn device(self) -> Device {
        self.parts().0
    }

    pub fn tensor<const D: usize>(
        self,
        values: &[f64],
        shape: [usize; D],
        dtype: DType,
    ) -> Tensor<D> {
        let data = TensorData::new(values.to_vec(), shape).convert_dtype(dtype);
        Tensor::from_data(data, (&self.device(), dtype))
    }
}

/// One parameter under a `ModuleOptimizer`.
#[derive(Clone)]
pub struct Run<const D: usize> {
    pub path: Path,
    pub optimizer: ModuleOptimizer,
    pub param: Param<Tensor<D>>,
}

impl<const D: usize> Run<D> {
    pub fn on(path: Path, config: impl Into<OptimizerConfig>, param: Tensor<D>) -> Self {
        Self {
            path,
            optimizer: config.into().init(),
            param: Param::from_tensor(param.autodiff()),
        }
    }

    /// Takes a step, and fails unless the path's executor did the work.
    pub fn step_with(mut self, lr: f64, grad: Tensor<D>) -> Self {
        let (_, executor, bar_kernel) = self.path.parts();
        let expected = vec![executor; self.param.shape().num_elements().min(1)];
        let mut grads = GradientsParams::new();
        grads.register(self.param.id, grad);
        let (param, ran) =
            probe::observe(bar_kernel, || self.optimizer.step(lr, self.param, grads));
        assert_eq!(ran, expected, "on {:?}", self.path);
        Self { param, ..self }
    }

    pub fn step(self, lr: f64, grad: &[f64]) -> Self {
        let grad = self
            .path
            .tensor(grad, self.param.dims(), self.param.dtype());
        self.step_with(lr, grad)
    }

    pub fn values(&self) -> Vec<f64> {
        values(&self.param.val())
    }
}

impl Run<1> {
    pub fn new(
        path: Path,
        config: impl Into<OptimizerConfig>,
        start: &[f64],
        dtype: DType,
    ) -> Self {
        Self::on(path, config, path.tensor(start, [start.len()], dtype))
    }

    /// The parameter after `steps` seeded gradients.
    pub fn seeded(
        path: Path,
        config: OptimizerConfig,
        len: usize,
        dtype: DType,
        steps: u64,
    ) -> Self {
        let run = Self::new(path, config, &noise(0, len), dtype);
        (1..=steps).fold(run, |run, seed| run.step(0.01, &noise(seed, len)))
    }
}

pub fn values<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    if tensor.shape().num_elements() == 0 {
        return Vec::new();
    }
    tensor.to_data().iter::<f64>().collect()
}

/// Seeded values in (−1, 1).
pub fn noise(seed: u64, len: usize) -> Vec<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

pub fn config(json: Value) -> OptimizerConfig {
    serde_json::from_value(json).unwrap()
}

/// `base` with one option set, whatever its kind.
pub fn with(base: OptimizerConfig, option: &str, value: impl Into<Value>) -> OptimizerConfig {
    let mut options = serde_json::to_value(base).unwrap();
    options[option] = value.into();
    config(options)
}

/// A fresh optimizer that has loaded the record of `optimizer`.
pub fn through_record(optimizer: &ModuleOptimizer, config: OptimizerConfig) -> ModuleOptimizer {
    let bytes = optimizer.into_bytes().unwrap();
    config.init().from_bytes(bytes).unwrap()
}

/// Every kind with its defaults, and every option that changes the equation or the state.
pub fn all_configs() -> Vec<OptimizerConfig> {
    let variants = [
        json!({"kind": "sgd", "momentum": 0.9, "dampening": 0.1, "weight_decay": 0.1}),
        json!({"kind": "sgd", "momentum": 0.9, "nesterov": true}),
        json!({"kind": "adagrad", "epsilon_inside": false, "lr_decay": 0.1, "initial_accumulator": 0.1}),
        json!({"kind": "rmsprop", "centered": true, "momentum": 0.9, "epsilon_inside": false}),
        json!({"kind": "rmsprop", "momentum": 0.9}),
        json!({"kind": "adasmooth", "window": 3}),
        json!({"kind": "adasmooth_delta", "window": 3, "update_average": "fixed"}),
        json!({"kind": "adam", "amsgrad": true, "weight_decay": 0.1, "decoupled_weight_decay": true}),
        json!({"kind": "nadam", "variant": "prime"}),
        json!({"kind": "nadam", "variant": "pytorch"}),
        json!({"kind": "lamb", "weight_decay": 0.1}),
        json!({"kind": "lars", "nesterov": true, "weight_decay": 0.1, "trust_coefficient": 0.1}),
    ];
    let defaults = OptimizerConfig::KINDS
        .iter()
        .map(|kind| kind.parse().unwrap());
    defaults.chain(variants.map(config)).collect()
}

#[track_caller]
pub fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64, case: impl std::fmt::Debug) {
    assert_eq!(actual.len(), expected.len(), "{case:?}");
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!(
            (a - e).abs() <= tolerance,
            "element {index} is {a}, not {e}: {case:?}"
        );
    }
}
