use burn::backend::DispatchTensor;
use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::{DType, Device, Tensor, TensorData};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::OptimizerConfig;
use crate::adapter::Config;
use crate::executor::cpu::Isa;
use crate::executor::{Executor, wait};

/// A backend and the executor that has to run on it.
#[derive(Clone, Copy, Debug)]
pub enum Path {
    Flex,
    FlexOps,
    FlexWith(Isa),
    #[cfg(feature = "ndarray")]
    NdArray,
    #[cfg(feature = "ndarray")]
    NdArrayOps,
    /// wgpu, or another of CubeCL's runtimes if that is on.
    #[cfg(feature = "cubecl")]
    Gpu,
    /// As on a device that binds so many buffers in a launch.
    #[cfg(feature = "cubecl")]
    GpuWith(usize),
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
    pub fn device(self) -> Device {
        match self {
            Self::Flex | Self::FlexOps | Self::FlexWith(_) => Device::flex(),
            #[cfg(feature = "ndarray")]
            Self::NdArray | Self::NdArrayOps => Device::ndarray(),
            #[cfg(feature = "cubecl")]
            Self::Gpu | Self::GpuWith(_) => super::launches::device(),
        }
    }

    pub fn executor(self) -> Executor {
        let mut executor = Executor::fastest();
        match self {
            Self::FlexOps => executor.kernel = None,
            #[cfg(feature = "ndarray")]
            Self::NdArrayOps => executor.kernel = None,
            Self::FlexWith(isa) => executor.kernel = Some(isa),
            #[cfg(feature = "cubecl")]
            Self::GpuWith(bindings) => executor.gpu_bindings = bindings,
            _ => {}
        }
        executor
    }

    pub fn norm(self, tensors: Vec<DispatchTensor>) -> f64 {
        wait(self.executor().norm(tensors))
    }

    pub fn init(self, config: impl Config) -> ModuleOptimizer {
        let mut recipe = config.recipe().unwrap();
        recipe.executor = self.executor();
        config.for_module(recipe)
    }

    pub fn tensor<const D: usize>(
        self,
        values: &[f64],
        shape: [usize; D],
        dtype: DType,
    ) -> Tensor<D> {
        let data = TensorData::new(values.to_vec(), shape).convert_dtype(dtype);
        let tensor = Tensor::from_data(data, (&self.device(), dtype));
        // A step copies a buffer whose upload still waits, and wgpu, which the emulation runs on, cannot copy bf16.
        if dtype == DType::BF16 {
            self.device().sync().unwrap();
        }
        tensor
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
    pub fn on(path: Path, config: impl Config, param: Tensor<D>) -> Self {
        Self {
            path,
            optimizer: path.init(config),
            param: Param::from_tensor(param.autodiff()),
        }
    }

    pub fn step_with(mut self, lr: f64, grad: Tensor<D>) -> Self {
        let mut grads = GradientsParams::new();
        grads.register(self.param.id, grad);
        self.param = self.optimizer.step(lr, self.param, grads);
        self
    }

    /// With a fresh optimizer that has loaded the record of this one.
    pub fn through_record(mut self, config: impl Config) -> Self {
        let bytes = self.optimizer.into_bytes().unwrap();
        self.optimizer = self.path.init(config).from_bytes(bytes).unwrap();
        self
    }

    pub fn averaged(&self) -> Vec<f64> {
        values(&crate::averaged(&self.optimizer, &self.param).val())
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
    pub fn new(path: Path, config: impl Config, start: &[f64], dtype: DType) -> Self {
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
        json!({"kind": "adan", "no_prox": true, "weight_decay": 0.1}),
        json!({"kind": "ademamix", "warmup_steps": 4}),
        json!({"kind": "schedule_free_adamw", "warmup_steps": 3, "weight_decay": 0.1}),
        json!({"kind": "adamw", "weight_decay": 0.1, "average": {"kind": "exponential", "decay": 0.9, "start": 2}}),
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

pub fn panic_message(work: impl FnOnce()) -> String {
    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_err();
    *panic.downcast::<String>().unwrap()
}
