//! The calls that bring a run from PyTorch, beside their results on Flex.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::{DType, FloatDType};
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::*;

use crate::{waves, wgpu};

/// They take vectors of each width, and the first takes several workgroups.
const SHAPES: [[usize; 2]; 5] = [[150, 120], [4, 4], [3, 5], [2, 3], [1, 1]];

fn tables(phase: f32, device: &Device) -> Vec<Param<Tensor<2>>> {
    let table = |shape| Param::from_tensor(waves(shape, phase, device, DType::F32).autodiff());
    SHAPES.map(table).into()
}

fn gradients(model: &[Param<Tensor<2>>], factors: [f32; 5], dtype: DType) -> GradientsParams {
    let mut grads = GradientsParams::new();
    for (param, factor) in model
        .iter()
        .zip(factors)
        .filter(|(_, factor)| *factor != 0.0)
    {
        let grad = waves(param.dims(), 1.0, &param.device().inner(), dtype);
        grads.register(param.id, grad * factor);
    }
    grads
}

#[track_caller]
fn assert_as_on_flex(work: impl Fn(&Device) -> Vec<f64>, allowed: impl Fn(f64) -> f64) {
    let [gpus, cpus] = [wgpu(), Device::flex()].map(|device| work(&device));
    assert_eq!(gpus.len(), cpus.len());
    for (gpus, cpus) in gpus.into_iter().zip(cpus) {
        assert!((gpus - cpus).abs() <= allowed(cpus), "{gpus} is not {cpus}");
    }
}

#[test]
fn each_norm_has_its_own_range_and_a_guard_names_a_nan() {
    let norms = |device: &Device| {
        let model = tables(0.0, device);
        let norms = grad_norms(
            &model,
            &gradients(&model, [1.0, 1e30, 1e-30, 0.0, 2.0], DType::F32),
        );
        let grads = gradients(
            &model,
            [1.0, 1e30, f32::NAN, f32::INFINITY, 1.0],
            DType::F32,
        );
        let (model, report) =
            GuardConfig::new()
                .init()
                .step(&mut SgdConfig::new().init(), 0.1, model, grads);
        assert_eq!(report.first_non_finite, Some(model[2].id));
        norms.into_iter().map(|(_, norm)| norm).collect()
    };
    assert_as_on_flex(norms, |norm| 1e-5 * norm);
}

#[test]
fn a_run_is_started_cast_accumulated_and_resumed() {
    let run = |device: &Device| {
        let start = || {
            let mut run = Run::new(
                tables(0.5, device),
                SgdConfig::new().with_momentum(0.5).init(),
                0.1,
                (),
            );
            run.model[4] = run.model[4].clone().freeze();
            run.model = cast_with_residue(&mut run.optimizer, run.model, FloatDType::F16).unwrap();
            run
        };
        let (mut saved, mut run, folder) = (start(), start(), tempfile::tempdir().unwrap());
        let velocity = tables(2.0, &Device::flex());
        start_state(
            &mut saved.optimizer,
            &saved.model,
            9,
            &[("velocity", &velocity)],
        )
        .unwrap();
        let checkpoint = Checkpoints::new(&folder)
            .with_trained_only(true)
            .save(&saved);
        checkpoint.unwrap().restore(&mut run).unwrap();

        let mut sum = Accumulator::new();
        for (factors, weight) in [
            ([1.0, 0.0, 2.0, 1.0, 0.0], 3.0),
            ([4.0, 1.0, 0.0, -1.0, 0.0], 7.0),
        ] {
            sum.add(
                &run.model,
                gradients(&run.model, factors, DType::F16),
                weight,
            );
        }
        let mut guard = GuardConfig::new().with_max_norm(Some(100.0)).init();
        let (model, _) = guard.step(&mut run.optimizer, 0.1, run.model, sum.take_mean());
        let velocity = slot_as_model(&run.optimizer, &model, "velocity").unwrap();
        let all = [master_weights(&run.optimizer, &model), velocity].concat();
        all.iter()
            .flat_map(|param| Vec::from_iter(param.to_data().iter::<f64>()))
            .collect()
    };
    assert_as_on_flex(run, |_| 1e-5);
}

/// It is cut into pieces along an axis that is not the first.
#[test]
fn a_large_tensor_comes_back_from_a_cast_exactly() {
    let exact = waves([331, 601], 0.5, &wgpu(), DType::F32);
    let (mut optimizer, expected) = (SgdConfig::new().init(), exact.to_data());
    let model = Param::from_tensor(exact.autodiff());
    let half = cast_with_residue(&mut optimizer, model, FloatDType::F16).unwrap();
    assert!(master_weights(&optimizer, &half).to_data() == expected);
}
