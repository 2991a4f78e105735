use burn::module::Param;
use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_checkpoint::{Checkpoints, ErrorKind, Run};
use descent_optim::{AdamConfig, OptimizerConfig};

use crate::{waves, wgpu};

fn linear_run(config: OptimizerConfig, device: &Device) -> Run<Vec<Linear>> {
    let device = device.clone().autodiff();
    let layer = |phase| Linear {
        weight: Param::from_tensor(waves([4, 4], phase, &device, DType::F32)),
        ..LinearConfig::new(4, 4).with_bias(false).init(&device)
    };
    Run::new(vec![layer(0.0), layer(1.0)], config.init(), 0.01, ())
}

fn train(mut run: Run<Vec<Linear>>, until: u64) -> Run<Vec<Linear>> {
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
