//! Trains the book's network on a sample of MNIST with each of the book's optimizers, and compares them.
//!
//! ```sh
//! cargo run --release -p descent-mnist
//! ```
//!
//! Every epoch ends with a checkpoint in `results/mnist`, or in the folder that you name. Stop the program
//! and start it again: it goes on from there, and prints the same table.

use std::io::Read;
use std::path::Path;

use anyhow::Result;
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Dropout, DropoutConfig, Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::activation::relu;
use descent_checkpoint::{Checkpoints, Run, Seed};
use descent_optim::{
    AdaDeltaConfig, AdaGradConfig, AdaSmoothConfig, AdaSmoothDeltaConfig, MomentumConfig,
    OptimizerConfig, RmsPropConfig,
};
use descent_schedule::CosineConfig;

const EPOCHS: u64 = 5;
const BATCH_SIZE: usize = 64;
const PIXELS: usize = 28 * 28;
/// Every optimizer gets the same first weights, batches and dropout.
const SEED: Seed = Seed::new(0);

#[derive(Module, Debug)]
struct Network {
    hidden: Linear,
    dropout: Dropout,
    output: Linear,
}

impl Network {
    fn new(device: &Device) -> Self {
        Self {
            hidden: LinearConfig::new(PIXELS, 128).init(device),
            dropout: DropoutConfig::new(0.5).init(),
            output: LinearConfig::new(128, 10).init(device),
        }
    }

    fn forward(&self, images: Tensor<2>) -> Tensor<2> {
        let hidden = relu(self.hidden.forward(images));
        self.output.forward(self.dropout.forward(hidden))
    }
}

/// The book's seven optimizers, each with its name and its learning rate.
fn methods(steps_per_epoch: u64) -> [(&'static str, OptimizerConfig, f64); 7] {
    let adagrad = AdaGradConfig::new().with_epsilon(1e-6);
    let smooth = AdaSmoothConfig::new().with_window(Some(steps_per_epoch));
    let delta = AdaSmoothDeltaConfig::new().with_window(Some(steps_per_epoch));
    [
        ("momentum", MomentumConfig::new().into(), 0.001),
        ("adagrad", adagrad.into(), 0.01),
        ("rmsprop", RmsPropConfig::new().with_rho(0.99).into(), 0.001),
        ("adadelta", AdaDeltaConfig::new().with_rho(0.99).into(), 1.0),
        ("adasmooth-0.9", smooth.with_rho_2(0.9).into(), 0.001),
        ("adasmooth-0.95", smooth.with_rho_2(0.95).into(), 0.001),
        ("adasmooth-delta", delta.with_rho_2(0.9).into(), 0.5),
    ]
}

/// Trains up to the end of `last_epoch`, from the newest checkpoint in `folder` if there is one.
/// The run's `extra` is the test accuracy after each epoch.
fn train(
    optimizer: OptimizerConfig,
    lr: f64,
    [training, test]: &[Digits; 2],
    folder: &Path,
    last_epoch: u64,
) -> Result<Run<Network, Vec<f64>>> {
    let device = Device::default().autodiff();
    let model = SEED.init(&device, || Network::new(&device));
    let steps_per_epoch = training.steps_per_epoch();
    let scheduler = CosineConfig::new(lr, EPOCHS * steps_per_epoch).init()?;
    let mut run = Run::new(model, optimizer.try_init()?, scheduler, Vec::new());

    let checkpoints = Checkpoints::new(folder).with_keep(1);
    checkpoints.restore_latest(&mut run)?;

    let cross_entropy = CrossEntropyLossConfig::new().init(&device);
    while run.step < last_epoch * steps_per_epoch {
        // The dropout and the batch depend on the step alone, so a resumed run has the same ones.
        SEED.start_step(&device, run.step);
        let rows = SEED.batch(run.step, training.labels.len(), BATCH_SIZE);
        let (images, labels) = training.batch(&rows, &device);

        let loss = cross_entropy.forward(run.model.forward(images), labels);
        let grads = GradientsParams::from_grads(loss.backward(), &run.model);
        run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        run.step += 1;

        if run.step.is_multiple_of(steps_per_epoch) {
            run.extra.push(accuracy(&run.model, test));
            checkpoints.save(&run)?;
        }
    }
    Ok(run)
}

/// In percent, with dropout off.
fn accuracy(model: &Network, digits: &Digits) -> f64 {
    let rows = Vec::from_iter(0..digits.labels.len());
    let (images, labels) = digits.batch(&rows, &Device::default());
    let guesses = model.valid().forward(images).argmax(1).squeeze_dim(1);
    100.0 * guesses.equal(labels).int().sum().into_scalar::<f64>() / rows.len() as f64
}

fn main() -> Result<()> {
    let folder = std::env::args_os().nth(1).unwrap_or("results/mnist".into());
    let data = Digits::sample()?;
    println!("Test accuracy in percent after each of {EPOCHS} epochs, with a cosine schedule:");
    for (name, optimizer, lr) in methods(data[0].steps_per_epoch()) {
        let run = train(optimizer, lr, &data, &Path::new(&folder).join(name), EPOCHS)?;
        let accuracies = String::from_iter(run.extra.iter().map(|share| format!("{share:7.2}")));
        println!("{name:16}{accuracies}");
    }
    Ok(())
}

struct Digits {
    pixels: Vec<u8>,
    labels: Vec<u8>,
}

impl Digits {
    /// 10,000 training and 2,000 test images of MNIST, by Yann LeCun, Corinna Cortes and Christopher
    /// Burges, under CC BY-SA 3.0.
    fn sample() -> Result<[Self; 2]> {
        macro_rules! read {
            ($name:literal, $header:literal) => {{
                let file = include_bytes!(concat!("../../../tools/mlp/data/mnist-sample/", $name));
                let mut bytes = Vec::new();
                flate2::read::GzDecoder::new(&file[..]).read_to_end(&mut bytes)?;
                bytes.split_off($header)
            }};
        }
        let training = Self {
            pixels: read!("train-images-idx3-ubyte.gz", 16),
            labels: read!("train-labels-idx1-ubyte.gz", 8),
        };
        let test = Self {
            pixels: read!("t10k-images-idx3-ubyte.gz", 16),
            labels: read!("t10k-labels-idx1-ubyte.gz", 8),
        };
        Ok([training, test])
    }

    fn steps_per_epoch(&self) -> u64 {
        self.labels.len().div_ceil(BATCH_SIZE) as u64
    }

    /// The images are standardized by the mean and the deviation of MNIST's pixels.
    fn batch(&self, rows: &[usize], device: &Device) -> (Tensor<2>, Tensor<1, Int>) {
        let images = Vec::from_iter(
            rows.iter()
                .map(|row| &self.pixels[row * PIXELS..][..PIXELS]),
        );
        let images = TensorData::new(images.concat(), [rows.len(), PIXELS]).convert::<f32>();
        let labels = Vec::from_iter(rows.iter().map(|&row| i32::from(self.labels[row])));
        (
            (Tensor::from_data(images, device) / 255.0 - 0.1307) / 0.3081,
            Tensor::from_data(&labels[..], device),
        )
    }
}

#[test]
fn it_learns_and_resumes_exactly() {
    let (folder, mut data) = (tempfile::tempdir().unwrap(), Digits::sample().unwrap());
    data[0].labels.truncate(1000);
    data[1].labels.truncate(500);
    for (name, optimizer, lr) in methods(data[0].steps_per_epoch()) {
        let up_to = |epoch, run: &str| {
            train(
                optimizer,
                lr,
                &data,
                &folder.path().join(name).join(run),
                epoch,
            )
            .unwrap()
        };
        up_to(1, "stopped");
        let [resumed, unbroken] = ["stopped", "unbroken"].map(|run| up_to(2, run));
        let weights = [&resumed, &unbroken].map(|run| run.model.hidden.weight.to_data());
        assert!(weights[0] == weights[1], "{name}");
        assert_eq!(resumed.extra, unbroken.extra, "{name}");
        assert!(resumed.extra[1] > 30.0, "{name}: {:?}", resumed.extra);
    }
}
