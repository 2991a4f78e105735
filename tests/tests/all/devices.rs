//! Training on two devices, which are Flex and NdArray.

use burn::optim::{GradientsParams, ModuleOptimizer, MultiGradientsParams};
use burn::prelude::*;
use burn::tensor::DType;
use burn::tensor::distributed::{DistributedConfig, ReduceOperation};
use burn::train::{ExecutionStrategy, MultiDeviceOptim, TrainingStrategy};
use descent_optim::{AdamConfig, GuardConfig, OptimizerConfig, SgdConfig};
use descent_schedule::CosineConfig;
use rstest::rstest;
use tempfile::TempDir;

use crate::learner::{EXAMPLES, Line, fit, training};

#[allow(deprecated)]
fn two_devices() -> Vec<Device> {
    vec![Device::flex().autodiff(), Device::ndarray().autodiff()]
}

fn learned(optimizer: ModuleOptimizer, batch_size: usize, strategy: ExecutionStrategy) -> Vec<f64> {
    let folder = TempDir::new().unwrap();
    let training = training(folder.path(), 10, batch_size)
        .with_training_strategy(TrainingStrategy::Default(strategy));
    let scheduler = CosineConfig::new(0.01, 30).init().unwrap();
    fit(training, Line::new(DType::F64), optimizer, scheduler).weights()
}

#[track_caller]
fn assert_same_training(a: &[f64], b: &[f64], tolerance: f64) {
    assert_ne!(a, Line::new(DType::F64).weights());
    let agree = a.iter().zip(b).all(|(a, b)| (a - b).abs() < tolerance);
    assert!(agree, "{a:?} {b:?}");
}

/// Momentum would show a gradient that is scaled wrongly, and Adam one that is applied in parts.
#[rstest]
fn two_devices_give_the_parameters_of_one_on_the_combined_batch(
    #[values(MultiDeviceOptim::OptimMainDevice, MultiDeviceOptim::OptimSharded)]
    mode: MultiDeviceOptim,
    #[values("momentum", "adam")] kind: &str,
) {
    let optimizer = || kind.parse::<OptimizerConfig>().unwrap().init();
    let one = ExecutionStrategy::SingleDevice(Device::flex());
    let two = ExecutionStrategy::MultiDevice(two_devices(), mode);
    let one = learned(optimizer(), EXAMPLES, one);
    assert_same_training(&one, &learned(optimizer(), EXAMPLES / 2, two), 1e-12);
}

/// Burn's Adam, which computes its bias corrections in f32, and ours with its options.
fn both_adams() -> [ModuleOptimizer; 2] {
    let burns = burn::optim::AdamConfig::new();
    [burns.init(), AdamConfig::try_from(burns).unwrap().init()]
}

/// Of three batches, one shard has two.
#[test]
fn a_shard_with_an_extra_batch_trains_as_with_burns_adam() {
    let [burns, ours] = both_adams().map(|optimizer| {
        let sharded = ExecutionStrategy::MultiDevice(two_devices(), MultiDeviceOptim::OptimSharded);
        learned(optimizer, 6, sharded)
    });
    assert_same_training(&ours, &burns, 1e-5);
}

#[test]
fn state_follows_its_parameter_from_shard_to_shard() {
    let [burns, ours] = both_adams().map(|mut optimizer| {
        let mut model = Line::new(DType::F64);
        for (t, device) in two_devices().iter().cycle().take(5).enumerate() {
            let grad = [[t as f64 - 1.5], [1.0]];
            let grad = Tensor::<2>::from_data(grad, (&device.clone().inner(), DType::F64));
            let mut grads = GradientsParams::new();
            grads.register(model.weight.id, grad);
            let mut shards = MultiGradientsParams::default();
            shards.grads.push((grads, device.clone()));
            model = optimizer.step_multi(0.1, model, shards);
            assert_eq!(model.weight.device(), *device);
        }
        model.weights()
    });
    assert_same_training(&ours, &burns, 1e-5);
}

#[rstest]
fn a_guard_clips_the_sum_of_the_devices_gradients(#[values(true, false)] is_ours: bool) {
    let mut optimizer = match is_ours {
        true => SgdConfig::new().init(),
        false => burn::optim::SgdConfig::new().init(),
    };
    let mut guard = GuardConfig::new().with_max_norm(Some(2.5)).init();
    let mut model = Line::new(DType::F64);
    // Twice, in both orders, so that the parameter is updated on each device.
    for devices in [two_devices(), two_devices().into_iter().rev().collect()] {
        let mut shards = MultiGradientsParams::default();
        for (device, grad) in devices.into_iter().zip([[[1.0], [6.0]], [[2.0], [-2.0]]]) {
            let mut grads = GradientsParams::new();
            grads.register(
                model.weight.id,
                Tensor::<2>::from_data(grad, (&device.clone().inner(), DType::F64)),
            );
            shards.grads.push((grads, device));
        }
        let report;
        (model, report) = guard.step_multi(&mut optimizer, 1.0, model, shards);
        assert_eq!(report.norm, 5.0);
        assert!(model.weight.is_require_grad());
    }
    assert_eq!(model.weights(), [-2.5, -4.5]);
}

/// Once Burn's CPU backends can do this, the manual's table needs a real test.
#[test]
#[should_panic(expected = "Distributed operations are not supported")]
fn distributed_data_parallel_is_refused_by_these_backends() {
    let all_reduce_op = ReduceOperation::Sum;
    let strategy = ExecutionStrategy::ddp(two_devices(), DistributedConfig { all_reduce_op });
    learned(AdamConfig::new().init(), EXAMPLES / 2, strategy);
}
