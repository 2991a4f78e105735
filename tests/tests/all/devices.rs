//! Burn's multi-device `Learner`, with one CPU device standing for two.

use burn::prelude::*;
use burn::tensor::DType;
use burn::train::{ExecutionStrategy, MultiDeviceOptim, TrainingStrategy};
use descent_optim::OptimizerConfig;
use descent_schedule::CosineConfig;
use rstest::rstest;
use tempfile::TempDir;

use crate::learner::{EXAMPLES, Line, fit, training};

/// Momentum would show a gradient that is scaled wrongly, and Adam one that is applied in parts.
#[rstest]
fn two_devices_give_the_parameters_of_one_on_the_combined_batch(
    #[values(MultiDeviceOptim::OptimMainDevice, MultiDeviceOptim::OptimSharded)]
    mode: MultiDeviceOptim,
    #[values("momentum", "adam")] kind: &str,
) {
    let run = |batch_size, strategy| {
        let folder = TempDir::new().unwrap();
        let training = training(folder.path(), 10, batch_size)
            .with_training_strategy(TrainingStrategy::Default(strategy));
        let optimizer = kind.parse::<OptimizerConfig>().unwrap().init();
        fit(
            training,
            Line::new(DType::F64),
            optimizer,
            CosineConfig::new(0.01, 10).init().unwrap(),
        )
    };
    let one = run(EXAMPLES, ExecutionStrategy::SingleDevice(Device::flex()));
    let two = run(
        EXAMPLES / 2,
        ExecutionStrategy::MultiDevice(vec![Device::flex(); 2], mode),
    );
    assert_ne!(one.weights(), Line::new(DType::F64).weights());
    assert!(
        one.weights()
            .iter()
            .zip(two.weights())
            .all(|(a, b)| (a - b).abs() < 1e-12),
        "{:?} {:?}",
        one.weights(),
        two.weights()
    );
}
