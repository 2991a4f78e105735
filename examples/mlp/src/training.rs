//! One method training the network under one seed.

use anyhow::Result;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::activation::log_softmax;
use serde::Serialize;

use crate::data::{Batch, Dataset, Examples};
use crate::methods::Method;
use crate::network::Network;
use crate::random::{self, Purpose};

const BATCH_SIZE: usize = 64;
const EVALUATION_BATCH_SIZE: usize = 256;

pub fn batches_per_epoch(data: &Dataset) -> u64 {
    data.train.len().div_ceil(BATCH_SIZE) as u64
}

/// Full passes with dropout off, after an epoch. Accuracies are fractions.
#[derive(Clone, Serialize)]
pub struct Epoch {
    pub train_loss: f64,
    pub train_accuracy: f64,
    pub test_loss: f64,
    pub test_accuracy: f64,
}

pub struct Training<'a> {
    data: &'a Dataset,
    device: Device,
    seed: u64,
    lr: f64,
    network: Network,
    optimizer: ModuleOptimizer,
    steps: u64,
}

impl<'a> Training<'a> {
    pub fn new(data: &'a Dataset, method: &Method, seed: u64, device: &Device) -> Result<Self> {
        let device = device.clone().autodiff();
        Ok(Self {
            data,
            seed,
            lr: method.lr,
            network: Network::new(data.train.width, data.classes, seed, &device),
            optimizer: method.optimizer.try_init()?,
            steps: 0,
            device,
        })
    }

    pub fn run_epoch(mut self) -> (Self, Epoch) {
        let epoch = self.steps / batches_per_epoch(self.data);
        let generator = random::generator(self.seed, Purpose::BatchOrder, epoch);
        for rows in random::permutation(self.data.train.len(), generator).chunks(BATCH_SIZE) {
            self = self.step(rows);
        }
        let (train_loss, train_accuracy) = self.evaluate(&self.data.train);
        let (test_loss, test_accuracy) = self.evaluate(&self.data.test);
        let epoch = Epoch {
            train_loss,
            train_accuracy,
            test_loss,
            test_accuracy,
        };
        (self, epoch)
    }

    /// Takes `self` by value, because only a network with one owner is updated in place.
    fn step(mut self, rows: &[usize]) -> Self {
        let Batch { inputs, labels } = self.data.train.batch(rows, &self.device);
        let mut dropout = random::generator(self.seed, Purpose::Dropout, self.steps);
        let logits = self.network.forward(inputs, Some(&mut dropout));
        let grads = cross_entropy(logits, labels).mean().backward();
        let grads = GradientsParams::from_grads(grads, &self.network);
        self.network = self.optimizer.step(self.lr, self.network, grads);
        self.steps += 1;
        self
    }

    /// The mean loss and the accuracy.
    fn evaluate(&self, examples: &Examples) -> (f64, f64) {
        let network = self.network.valid();
        let device = self.device.clone().inner();
        let rows: Vec<usize> = (0..examples.len()).collect();
        let (mut loss, mut correct) = (0.0, 0.0);
        for rows in rows.chunks(EVALUATION_BATCH_SIZE) {
            let Batch { inputs, labels } = examples.batch(rows, &device);
            let logits = network.forward(inputs, None);
            let guesses = logits.clone().argmax(1).squeeze_dim(1);
            correct += guesses
                .equal(labels.clone())
                .int()
                .sum()
                .into_scalar::<f64>();
            loss += cross_entropy(logits, labels).sum().into_scalar::<f64>();
        }
        (loss / rows.len() as f64, correct / rows.len() as f64)
    }
}

/// The loss of each example.
fn cross_entropy(logits: Tensor<2>, labels: Tensor<1, Int>) -> Tensor<2> {
    -log_softmax(logits, 1).gather(1, labels.unsqueeze_dim(1))
}
