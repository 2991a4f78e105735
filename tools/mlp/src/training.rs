//! One method training the network under one seed, one batch at a time.

use std::time::Instant;

use anyhow::Result;
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_checkpoint::Run;
use serde::{Deserialize, Serialize};

use crate::data::{Batch, Dataset, Examples};
use crate::methods::Method;
use crate::network::{self, Network, cross_entropy};
use crate::random::{self, Purpose};
use crate::results::{Epoch, History};

const EVALUATION_BATCH_SIZE: usize = 256;
/// A run has diverged once its training loss is this many times that of guessing.
const DIVERGED_FACTOR: f64 = 100.0;

pub fn batches_per_epoch(data: &Dataset) -> u64 {
    data.train.len().div_ceil(data.batch_size) as u64
}

/// The batch and the dropout mask of any step under one seed.
pub struct Batches<'a> {
    data: &'a Dataset,
    device: Device,
    seed: u64,
    /// An epoch, and its order of the rows.
    order: Option<(u64, Vec<usize>)>,
}

impl<'a> Batches<'a> {
    pub fn new(data: &'a Dataset, seed: u64, device: &Device) -> Self {
        Self {
            data,
            device: device.clone().autodiff(),
            seed,
            order: None,
        }
    }

    /// The network that a run under this seed starts from.
    pub fn network(&self) -> Network {
        Network::new(
            self.data.train.width,
            self.data.classes,
            self.seed,
            &self.device,
        )
    }

    pub fn at(&mut self, step: u64) -> (Batch, Tensor<2>) {
        let per_epoch = batches_per_epoch(self.data);
        let (epoch, first) = (
            step / per_epoch,
            (step % per_epoch) as usize * self.data.batch_size,
        );
        self.order
            .take_if(|(shuffled_for, _)| *shuffled_for != epoch);
        let (_, order) = self.order.get_or_insert_with(|| {
            let generator = random::generator(self.seed, Purpose::BatchOrder, epoch);
            (epoch, random::permutation(self.data.train.len(), generator))
        });
        let rows = &order[first..order.len().min(first + self.data.batch_size)];
        let dropout = random::generator(self.seed, Purpose::Dropout, step);
        (
            self.data.train.batch(rows, &self.device),
            network::dropout_mask(rows.len(), dropout, &self.device),
        )
    }
}

/// What a checkpoint holds besides the network, the optimizer and the schedule.
#[derive(Default, Serialize, Deserialize)]
pub struct Progress {
    /// Set by `train`, to notice a change when it resumes.
    pub settings: serde_json::Value,
    pub history: History,
    seconds_this_epoch: f64,
}

pub struct Training<'a> {
    pub run: Run<Network, Progress>,
    batches: Batches<'a>,
}

impl<'a> Training<'a> {
    pub fn new(data: &'a Dataset, method: &Method, seed: u64, device: &Device) -> Result<Self> {
        let batches = Batches::new(data, seed, device);
        let (optimizer, scheduler) = (method.optimizer.try_init()?, method.schedule.init()?);
        Ok(Self {
            run: Run::new(batches.network(), optimizer, scheduler, Progress::default()),
            batches,
        })
    }

    /// Whether it has neither diverged nor finished `epochs`.
    pub fn goes_on(&self, epochs: u64) -> bool {
        let history = &self.run.extra.history;
        !history.diverged && (history.epochs.len() as u64) < epochs
    }

    pub fn is_between_epochs(&self) -> bool {
        self.run
            .step
            .is_multiple_of(batches_per_epoch(self.batches.data))
    }

    /// Learns from one batch and returns its loss. The last batch of an epoch adds to the history.
    ///
    /// It takes `self` by value, because only a network with one owner is updated in place.
    pub fn step(mut self) -> (Self, Tensor<1>) {
        let start = Instant::now();
        let (batch, mask) = self.batches.at(self.run.step);
        let loss = self.run.model.loss(batch, mask);
        let grads = GradientsParams::from_grads(loss.backward(), &self.run.model);
        self.run.model = self
            .run
            .optimizer
            .step(self.run.scheduler.step(), self.run.model, grads);
        self.run.step += 1;

        let ends_epoch = self.is_between_epochs();
        if ends_epoch {
            // A GPU is still working through the epoch. A fault shows in the evaluation.
            _ = self.batches.device.sync();
        }
        self.run.extra.seconds_this_epoch += start.elapsed().as_secs_f64();
        if ends_epoch {
            self.finish_epoch();
        }
        (self, loss.inner())
    }

    pub fn epoch(mut self) -> Self {
        loop {
            self = self.step().0;
            if self.is_between_epochs() {
                return self;
            }
        }
    }

    /// The network to evaluate and to export: with averaged weights, if the method has them.
    pub fn network(&self) -> Network {
        descent_optim::averaged(&self.run.optimizer, &self.run.model)
    }

    fn finish_epoch(&mut self) {
        let data = self.batches.data;
        let network = self.network().valid();
        let (train_loss, train_accuracy) = self.evaluate(&network, &data.train);
        let (test_loss, test_accuracy) = self.evaluate(&network, &data.test);
        let Progress {
            history,
            seconds_this_epoch,
            ..
        } = &mut self.run.extra;
        let seconds = std::mem::take(seconds_this_epoch);
        if train_loss <= DIVERGED_FACTOR * (data.classes as f64).ln() && test_loss.is_finite() {
            history.epochs.push(Epoch {
                train_loss,
                train_accuracy,
                test_loss,
                test_accuracy,
            });
            history
                .seconds_per_step
                .push(seconds / batches_per_epoch(data) as f64);
        } else {
            history.diverged = true;
        }
    }

    /// The mean loss and the accuracy, with dropout off.
    fn evaluate(&self, network: &Network, examples: &Examples) -> (f64, f64) {
        let device = self.batches.device.clone().inner();
        let rows: Vec<usize> = (0..examples.len()).collect();
        let (mut loss, mut correct) = (0.0, 0.0);
        for rows in rows.chunks(EVALUATION_BATCH_SIZE) {
            let Batch { inputs, labels } = examples.batch(rows, &device);
            let logits = network.forward(inputs, None);
            correct += network::correct(logits.clone(), labels.clone());
            loss += cross_entropy(logits, labels).sum().into_scalar::<f64>();
        }
        (loss / rows.len() as f64, correct / rows.len() as f64)
    }
}
