//! The book's network: dense 128 with ReLU, dropout 0.5, dense to the classes.

use burn::module::{Param, ParamId};
use burn::nn::Linear;
use burn::prelude::*;
use burn::tensor::activation::{log_softmax, relu};
use rand::{Rng, RngExt};

use crate::data::Batch;
use crate::random::{self, Purpose};

pub const HIDDEN: usize = 128;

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

    /// Its inputs and its classes.
    pub fn sizes(&self) -> [usize; 2] {
        [self.hidden.weight.dims()[0], self.output.weight.dims()[1]]
    }

    /// The logits. Dropout is on if there is a mask.
    pub fn forward(&self, inputs: Tensor<2>, dropout_mask: Option<Tensor<2>>) -> Tensor<2> {
        let hidden = relu(self.hidden.forward(inputs));
        self.output.forward(match dropout_mask {
            Some(mask) => hidden * mask,
            None => hidden,
        })
    }

    /// The mean loss of a batch, with dropout.
    pub fn loss(&self, batch: Batch, dropout_mask: Tensor<2>) -> Tensor<1> {
        cross_entropy(self.forward(batch.inputs, Some(dropout_mask)), batch.labels).mean()
    }
}

/// The loss of each example.
pub fn cross_entropy(logits: Tensor<2>, labels: Tensor<1, Int>) -> Tensor<2> {
    -log_softmax(logits, 1).gather(1, labels.unsqueeze_dim(1))
}

/// How many examples have their label as the largest logit.
pub fn correct(logits: Tensor<2>, labels: Tensor<1, Int>) -> f64 {
    logits
        .argmax(1)
        .squeeze_dim(1)
        .equal(labels)
        .int()
        .sum()
        .into_scalar()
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
    // Seeded ids too, so that equal weights make equal files.
    let [weight_id, bias_id] = generator.random::<[u64; 2]>().map(ParamId::from);
    Linear {
        weight: Param::initialized(weight_id, Tensor::from_data(weight, device).require_grad()),
        bias: Some(Param::initialized(
            bias_id,
            Tensor::from_data(bias, device).require_grad(),
        )),
    }
}

/// One random bit per unit: dropped, or doubled to keep the mean.
pub fn dropout_mask(rows: usize, mut generator: impl Rng, device: &Device) -> Tensor<2> {
    let mut mask = vec![0.0_f32; rows * HIDDEN];
    for units in mask.as_chunks_mut::<{ u32::BITS as usize }>().0 {
        let bits = generator.next_u32();
        for (index, unit) in units.iter_mut().enumerate() {
            *unit = if bits & 1 << index == 0 { 0.0 } else { 2.0 };
        }
    }
    Tensor::from_data(TensorData::new(mask, [rows, HIDDEN]), device)
}
