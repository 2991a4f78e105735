//! An f16 network on real digits, whose loss is so small that its gradients underflow.

use burn::module::{ModuleMapper, Param};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{AdamConfig, Guard, GuardConfig, LossScalingConfig, StepOutcome};

use crate::digits::digits;
use crate::seeded::{Mlp, cross_entropy};

/// As if each batch were one of a million that are accumulated.
const WEIGHT: f64 = 1e-6;

struct ToHalf;

impl ModuleMapper for ToHalf {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|tensor| tensor.inner().cast(DType::F16).autodiff().require_grad())
    }
}

/// The extra value is the guard, and the count of skipped steps.
fn start(scaling: Option<LossScalingConfig>) -> Run<Mlp, (Guard, u32)> {
    let model = Mlp::new(&Device::flex().autodiff()).map(&mut ToHalf);
    let guard = GuardConfig::new().with_loss_scaling(scaling).init();
    Run::new(
        model,
        AdamConfig::new().with_epsilon(1e-12).init(),
        0.01,
        (guard, 0),
    )
}

/// Returns the last loss, without its weight.
fn train(run: &mut Run<Mlp, (Guard, u32)>, until: u64) -> f64 {
    let (images, labels) = digits(64, &Device::flex().autodiff());
    let (images, mut last) = (images.cast(DType::F16), f64::NAN);
    while run.step < until {
        let ((guard, skipped), Mlp { hidden, output }) = (&mut run.extra, &run.model);
        let logits = output.forward(hidden.forward(images.clone()).tanh());
        let loss = cross_entropy(logits.cast(DType::F32), labels.clone());
        last = loss.clone().into_scalar();
        let grads =
            GradientsParams::from_grads(guard.scale_loss(loss * WEIGHT).backward(), &run.model);
        let report;
        (run.model, report) = guard.step(
            &mut run.optimizer,
            run.scheduler.step(),
            run.model.clone(),
            grads,
        );
        *skipped += u32::from(report.outcome == StepOutcome::Skipped);
        run.step += 1;
    }
    last
}

#[test]
fn a_network_whose_gradients_underflow_learns_only_with_loss_scaling() {
    let [without, with] =
        [None, Some(LossScalingConfig::new())].map(|scaling| train(&mut start(scaling), 40));
    assert!(without > 2.2 && with < 1.0, "{without} {with}");
}

#[test]
fn a_run_whose_scale_rises_and_falls_resumes_bit_for_bit() {
    let scaling = Some(
        LossScalingConfig::new()
            .with_init_scale(2_f64.powi(38))
            .with_growth_interval(3),
    );
    let folder = tempfile::TempDir::new().unwrap();
    let (mut unbroken, mut resumed) = (start(scaling), start(scaling));
    train(&mut unbroken, 8);
    Checkpoints::new(&folder)
        .save(&unbroken)
        .unwrap()
        .restore(&mut resumed)
        .unwrap();
    let skipped_before = resumed.extra.1;
    assert_eq!(train(&mut resumed, 24), train(&mut unbroken, 24));
    assert_eq!(resumed.extra, unbroken.extra);
    assert!(0 < skipped_before && skipped_before < resumed.extra.1 && resumed.extra.1 < 16);
}
