//! Trains a small network in a browser. `index.html` calls it, and `scripts/serve-browser` builds and serves both.
#![cfg(feature = "wgpu")]

use burn::module::Param;
use burn::nn::Linear;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::activation::tanh;
use descent_optim::{Guard, GuardConfig, OptimizerConfig};
use wasm_bindgen::prelude::*;

/// The first weight is large enough for a launch of its own, and the other tensors share theirs.
const WIDTHS: [usize; 5] = [4100, 64, 64, 30, 1];
const ROWS: usize = 32;

/// WebGPU or the CPU.
#[wasm_bindgen]
pub struct Backend(Device);

#[wasm_bindgen]
impl Backend {
    /// Opens the browser's GPU. Call it only once.
    pub async fn gpu() -> Result<Self, JsError> {
        std::panic::set_hook(Box::new(|panic| error(&panic.to_string())));
        Ok(Self(Device::wgpu_options().init_async().await?))
    }

    /// Flex, Burn's CPU backend.
    pub fn cpu() -> Self {
        Self(Device::flex())
    }
}

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = console)]
    fn error(message: &str);
}

/// A network that learns random targets of random inputs.
#[wasm_bindgen]
pub struct Training {
    layers: Vec<Linear>,
    optimizer: ModuleOptimizer,
    guard: Guard,
    inputs: Tensor<2>,
    targets: Tensor<2>,
}

#[wasm_bindgen]
impl Training {
    /// `optimizer` is a config in JSON. Every training starts from the same weights.
    #[wasm_bindgen(constructor)]
    pub fn new(backend: &Backend, optimizer: &str) -> Result<Self, JsError> {
        let device = backend.0.clone().autodiff();
        let layer = |(seed, widths): (u32, &[usize])| {
            let size = (widths[0] as f32).sqrt().recip();
            let weight = noise(seed, [widths[0], widths[1]], size, &device);
            let bias = noise(seed, [widths[1]], size, &device);
            Linear {
                weight: Param::from_tensor(weight),
                bias: Some(Param::from_tensor(bias)),
            }
        };
        Ok(Self {
            layers: (2..).zip(WIDTHS.windows(2)).map(layer).collect(),
            optimizer: serde_json::from_str::<OptimizerConfig>(optimizer)?.try_init()?,
            guard: GuardConfig::new().with_max_norm(Some(1.0)).init(),
            inputs: noise(0, [ROWS, WIDTHS[0]], 1.0, &device),
            targets: noise(1, [ROWS, 1], 1.0, &device),
        })
    }

    /// Takes one step, and returns the loss before it.
    pub async fn step(&mut self, lr: f64) -> Result<f32, JsError> {
        let forward = |x, layer: &Linear| tanh(layer.forward(x));
        let outputs = self.layers.iter().fold(self.inputs.clone(), forward);
        let loss = (outputs - self.targets.clone()).square().mean();
        let grads = GradientsParams::from_grads(loss.backward(), &self.layers);
        let layers = std::mem::take(&mut self.layers);
        // A browser cannot block while the guard reads the norm.
        (self.layers, _) = self
            .guard
            .step_async(&mut self.optimizer, lr, layers, grads)
            .await;
        Ok(loss.into_scalar_async().await?)
    }

    /// The values of each weight and bias.
    pub async fn parameters(&self) -> Result<Vec<js_sys::Float32Array>, JsError> {
        let mut parameters = Vec::new();
        for layer in &self.layers {
            let bias = layer.bias.iter().map(|bias| bias.val().unsqueeze());
            for tensor in [layer.weight.val()].into_iter().chain(bias) {
                let values = Vec::from_iter(tensor.into_data_async().await?.iter::<f32>());
                parameters.push(values[..].into());
            }
        }
        Ok(parameters)
    }
}

/// Values within ±`size` that are the same on every device, which those of Burn's generators are not.
fn noise<const D: usize>(seed: u32, shape: [usize; D], size: f32, device: &Device) -> Tensor<D> {
    let mut bits = (seed + 1).wrapping_mul(0x9e37_79b9);
    let values = (0..shape.iter().product()).map(|_: usize| {
        bits ^= bits << 13;
        bits ^= bits >> 17;
        bits ^= bits << 5;
        bits as i32 as f32 / i32::MAX as f32 * size
    });
    Tensor::from_data(TensorData::new(values.collect(), shape), device)
}
