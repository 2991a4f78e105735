//! The book's network: dense 128 with ReLU, dropout 0.5, dense to the classes.

use burn::module::Param;
use burn::nn::Linear;
use burn::prelude::*;
use burn::tensor::activation::relu;
use rand::{Rng, RngExt};

use crate::random::{self, Purpose};

const HIDDEN: usize = 128;

#[derive(Module, Debug)]
pub struct Network {
    hidden: Linear,
    output: Linear,
}

impl Network {
    pub fn new(inputs: usize, classes: usize, seed: u64, device: &Device) -> Self {
        let mut generator = random::generator(seed, Purpose::Weights, 0);
        Self {
            hidden: dense(inputs, HIDDEN, &mut generator, device),
            output: dense(HIDDEN, classes, &mut generator, device),
        }
    }

    /// The logits. Dropout is on if it is given a generator for its mask.
    pub fn forward(&self, inputs: Tensor<2>, dropout: Option<&mut dyn Rng>) -> Tensor<2> {
        let mut hidden = relu(self.hidden.forward(inputs));
        if let Some(generator) = dropout {
            let mask = dropout_mask(hidden.dims()[0], generator, &hidden.device());
            hidden = hidden * mask;
        }
        self.output.forward(hidden)
    }
}

/// Uniform in ±1/√inputs, the default of both Burn and PyTorch.
fn dense(inputs: usize, outputs: usize, generator: &mut impl Rng, device: &Device) -> Linear {
    let bound = (inputs as f32).sqrt().recip();
    let mut draw = |count: usize| -> Vec<f32> {
        (0..count)
            .map(|_| generator.random_range(-bound..bound))
            .collect()
    };
    let weight = TensorData::new(draw(inputs * outputs), [inputs, outputs]);
    let bias = TensorData::new(draw(outputs), [outputs]);
    Linear {
        weight: Param::from_tensor(Tensor::from_data(weight, device)),
        bias: Some(Param::from_tensor(Tensor::from_data(bias, device))),
    }
}

/// One random bit per unit: dropped, or doubled to keep the mean.
fn dropout_mask(rows: usize, generator: &mut dyn Rng, device: &Device) -> Tensor<2> {
    let mut mask = vec![0.0_f32; rows * HIDDEN];
    for units in mask.chunks_mut(u32::BITS as usize) {
        let bits = generator.next_u32();
        for (index, unit) in units.iter_mut().enumerate() {
            *unit = 2.0 * (bits >> index & 1) as f32;
        }
    }
    Tensor::from_data(TensorData::new(mask, [rows, HIDDEN]), device)
}
