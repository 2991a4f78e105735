use std::task::{Context, Poll, Waker};

use burn::module::Param;
use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_checkpoint::{Checkpoints, ErrorKind, Run};
use descent_optim::{AdamConfig, GuardConfig, OptimizerConfig, StepOutcome};

use crate::{waves, wgpu};

fn linear_run(config: OptimizerConfig, device: &Device) -> Run<Vec<Linear>> {
    let device = device.clone().autodiff();
    let layer = |phase| Linear {
        weight: Param::from_tensor(waves([4, 4], phase, &device, DType::F32)),
        ..LinearConfig::new(4, 4).with_bias(false).init(&device)
    };
    Run::new(vec![layer(0.0), layer(1.0)], config.init(), 0.01, ())
}

fn train(run: Run<Vec<Linear>>, until: u64) -> Run<Vec<Linear>> {
    train_first(2, run, until)
}

fn train_first(layers: usize, mut run: Run<Vec<Linear>>, until: u64) -> Run<Vec<Linear>> {
    while run.step < until {
        let inputs = waves(
            [6, 4],
            run.step as f32,
            &run.model.devices()[0].clone().autodiff(),
            DType::F32,
        );
        let loss = run
            .model
            .iter()
            .take(layers)
            .fold(inputs, |x, layer| layer.forward(x).tanh())
            .square()
            .mean();
        let grads = GradientsParams::from_grads(loss.backward(), &run.model);
        run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        run.step += 1;
    }
    run
}

fn weights(run: &Run<Vec<Linear>>) -> Vec<f32> {
    run.model
        .iter()
        .flat_map(|layer| layer.weight.to_data().iter().collect::<Vec<f32>>())
        .collect()
}

#[test]
fn a_network_resumes_bit_for_bit_and_its_checkpoint_opens_on_flex() {
    for kind in OptimizerConfig::KINDS {
        let config = kind.parse().unwrap();
        let folder = tempfile::TempDir::new().unwrap();
        let checkpoint = Checkpoints::new(&folder)
            .save(&train(linear_run(config, &wgpu()), 3))
            .unwrap();
        let [on_wgpu, on_flex] = [wgpu(), Device::flex()].map(|device| {
            let mut run = linear_run(config, &device);
            checkpoint.restore(&mut run).unwrap();
            weights(&train(run, 6))
        });
        assert_eq!(
            on_wgpu,
            weights(&train(linear_run(config, &wgpu()), 6)),
            "{kind}"
        );
        assert!(
            on_wgpu
                .iter()
                .zip(on_flex)
                .all(|(a, b)| (a - b).abs() < 1e-4),
            "{kind}"
        );
    }
}

#[test]
fn a_run_whose_last_layer_rests_resumes_bit_for_bit_if_it_flushes() {
    let train = |mut run: Run<_>, until| {
        for step in run.step..until {
            run = train_first(if step % 3 == 0 { 2 } else { 1 }, run, step + 1);
            wgpu().flush().unwrap();
        }
        run
    };
    let new = || linear_run(AdamConfig::new().into(), &wgpu());
    for stop in 1..5 {
        let (folder, mut run) = (tempfile::TempDir::new().unwrap(), new());
        let checkpoint = Checkpoints::new(&folder).save(&train(new(), stop)).unwrap();
        checkpoint.restore(&mut run).unwrap();
        assert_eq!(weights(&train(run, 7)), weights(&train(new(), 7)), "{stop}");
    }
}

#[test]
fn a_guard_waits_around_an_optimizer_that_waits_too() {
    /// x ← x − η·g / max g
    #[derive(Clone)]
    struct Reading;

    impl burn::optim::Optimizer for Reading {
        type State<const D: usize> = ();

        fn step<const D: usize>(
            &self,
            lr: f64,
            x: Tensor<D>,
            g: Tensor<D>,
            _: Option<()>,
        ) -> (Tensor<D>, Option<()>) {
            let largest: f64 = g.clone().max().into_scalar();
            (x - g * (lr / largest), None)
        }

        fn to_device<const D: usize>((): (), _: &Device) {}
    }

    for (mut optimizer, expected) in [
        (burn::optim::SgdConfig::new().init(), [1.5_f32, 2.0]),
        (Reading.into(), [2.625, 3.5]),
    ] {
        let [x, g] =
            [[3.0, 4.0], [6.0, 8.0]].map(|values| Tensor::<1>::from_floats(values, &wgpu()));
        let (param, mut grads) = (Param::from_tensor(x.autodiff()), GradientsParams::new());
        grads.register(param.id, g);
        let mut guard = GuardConfig::new().with_max_norm(Some(5.0)).init();
        let (param, _) = guard.step(&mut optimizer, 0.5, param, grads);
        assert_eq!(param.to_data(), TensorData::from(expected));
    }
}

#[test]
fn a_type_that_could_not_be_restored_is_not_saved() {
    let folder = tempfile::TempDir::new().unwrap();
    let tensor = waves([2, 2], 0.0, &wgpu(), DType::F32).cast(DType::Flex32);
    let run = Run::new(
        Param::from_tensor(tensor),
        AdamConfig::new().init(),
        0.1,
        (),
    );
    let error = Checkpoints::new(&folder).save(&run).unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::UnsupportedType { .. }),
        "{error}"
    );
}

#[test]
fn updates_that_share_kernels_agree_to_rounding() {
    for kind in OptimizerConfig::KINDS {
        let [exact, fused] = [true, false].map(|exact| {
            let config = serde_json::json!({"kind": kind, "exact_resume": exact});
            weights(&train(
                linear_run(serde_json::from_value(config).unwrap(), &wgpu()),
                4,
            ))
        });
        assert!(
            exact.iter().zip(fused).all(|(a, b)| (a - b).abs() < 1e-4),
            "{kind}"
        );
    }
}

#[test]
fn a_record_keeps_the_state_that_it_was_taken_from() {
    let config = AdamConfig::new().into();
    let run = train(linear_run(config, &wgpu()), 2);
    let [at_once, later] = [0, 1].map(|_| run.optimizer.to_record());
    let at_once = at_once.into_bytes().unwrap();
    weights(&train(run, 4));
    assert!(later.into_bytes().unwrap() == at_once);
}

#[cfg(feature = "wgpu")]
#[test]
fn data_that_was_taken_before_a_step_keeps_its_values() {
    let (mut optimizer, fresh) = (AdamConfig::new().init(), |phase| {
        waves([8, 8], phase, &wgpu(), DType::F32)
    });
    let (param, grad) = (Param::from_tensor(fresh(0.0).autodiff()), fresh(1.0));
    let (before, mut grads) = ([param.to_data(), grad.to_data()], GradientsParams::new());
    grads.register(param.id, grad);
    let after = optimizer.step(0.1, param, grads).to_data();
    assert!(after != before[0] && before == [0.0, 1.0].map(|phase| fresh(phase).into_data()));
}

#[test]
fn an_async_guard_clips_and_skips_without_blocking() {
    let (mut guard, mut optimizer) = (
        GuardConfig::new().with_max_norm(Some(5.0)).init(),
        descent_optim::SgdConfig::new().init(),
    );
    let mut param = Param::from_tensor(Tensor::<1>::from_floats([3.0, 4.0], &wgpu()).autodiff());
    let mut waits = 0;
    for (grad, outcome) in [
        ([6.0, 8.0], StepOutcome::Taken),
        ([f32::NAN, 0.0], StepOutcome::Skipped),
    ] {
        let mut grads = GradientsParams::new();
        grads.register(param.id, Tensor::<1>::from_floats(grad, &wgpu()));
        let mut step = std::pin::pin!(guard.step_async(&mut optimizer, 0.5, param, grads));
        let report;
        (param, report) = loop {
            match step.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(done) => break done,
                Poll::Pending => waits += 1,
            }
        };
        assert_eq!(report.outcome, outcome);
        assert_eq!(param.to_data(), TensorData::from([1.5_f32, 2.0]));
    }
    assert!(waits > 0);
}
