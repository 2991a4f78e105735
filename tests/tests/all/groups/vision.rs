//! A model with the parameters that are easy to group wrongly.

use burn::module::{Lora, ModuleMapper, ModuleVisitor, Param};
use burn::nn::conv::{Conv2d, Conv2dConfig, ConvTranspose2d, ConvTranspose2dConfig};
use burn::nn::{Embedding, EmbeddingConfig, Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;

#[derive(Module, Debug)]
pub struct Vision {
    pub class_token: Param<Tensor<3>>,
    pub layer_scale: Param<Tensor<4>>,
    pub table: Embedding,
    pub wide: Conv2d,
    pub pointwise: Conv2d,
    pub up: ConvTranspose2d,
    pub value: Linear,
}

pub fn waves<const D: usize>(shape: Shape, phase: f64) -> Tensor<D> {
    let values = (0..shape.num_elements()).map(|i| (phase + 1.7 * (i * i) as f64).sin() as f32);
    Tensor::from_data(TensorData::new(values.collect(), shape), &Device::flex())
}

impl Vision {
    pub fn new() -> Self {
        let device = Device::flex().autodiff();
        let table = EmbeddingConfig::new(5, 4).init(&device);
        let model = Self {
            class_token: Param::from_tensor(Tensor::zeros([1, 1, 4], &device)),
            layer_scale: Param::from_tensor(Tensor::zeros([1, 4, 1, 1], &device)),
            table: table.apply_lora(Lora::new(2, 2.0)),
            wide: Conv2dConfig::new([4, 6], [3, 3]).init(&device),
            pointwise: Conv2dConfig::new([6, 5], [1, 1]).init(&device),
            up: ConvTranspose2dConfig::new([5, 3], [2, 2]).init(&device),
            value: LinearConfig::new(4, 1).init(&device),
        };
        model.map(&mut Fill)
    }

    /// They depend on the `phase` alone.
    pub fn grads(&self, phase: f64) -> GradientsParams {
        let mut grads = Grads(GradientsParams::new(), phase);
        self.visit(&mut grads);
        grads.0
    }
}

struct Fill;

impl ModuleMapper for Fill {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let (id, values) = (param.id, waves::<D>(param.lazy_shape(), 0.3));
        param.transform_for_load(values.autodiff(), id)
    }
}

struct Grads(GradientsParams, f64);

impl ModuleVisitor for Grads {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if param.is_require_grad() {
            self.0.register(param.id, waves::<D>(param.shape(), self.1));
        }
    }
}
