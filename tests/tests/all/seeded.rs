//! First weights that do not come from Flex's one generator, which all tests share.

use burn::module::{ModuleMapper, Param};
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

struct Draw(Xoshiro256PlusPlus);

impl ModuleMapper for Draw {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        // Vectors are biases, gains and running statistics, whose constant starts can stay.
        let shape = param.lazy_shape();
        if D == 1
            && param
                .to_data()
                .iter::<f32>()
                .all(|value| value == 0.0 || value == 1.0)
        {
            return param;
        }
        let values: Vec<f32> = (0..shape.num_elements())
            .map(|_| self.0.random_range(-0.1..0.1))
            .collect();
        let (id, tensor) = (
            param.id,
            Tensor::from_data(TensorData::new(values, shape), &param.lazy_device()),
        );
        param.transform_for_load(tensor, id)
    }
}

pub fn seeded<M: Module>(module: M) -> M {
    module.map(&mut Draw(Xoshiro256PlusPlus::seed_from_u64(0)))
}

pub fn cross_entropy(logits: Tensor<2>, labels: Tensor<1, Int>) -> Tensor<1> {
    CrossEntropyLossConfig::new()
        .init(&logits.device())
        .forward(logits, labels)
}

/// A classifier of digits.
#[derive(Module, Debug)]
pub struct Mlp {
    pub hidden: Linear,
    pub output: Linear,
}

impl Mlp {
    pub fn new(device: &Device) -> Self {
        seeded(Self {
            hidden: LinearConfig::new(784, 8).init(device),
            output: LinearConfig::new(8, 10).init(device),
        })
    }

    pub fn loss(&self, (images, labels): (Tensor<2>, Tensor<1, Int>)) -> Tensor<1> {
        cross_entropy(
            self.output.forward(self.hidden.forward(images).tanh()),
            labels,
        )
    }
}
