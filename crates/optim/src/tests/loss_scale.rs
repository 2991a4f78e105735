//! The loss scale: its floor, its saved state, and several optimizers under it.

use burn::grad_clipping::GradientClippingConfig::{Norm, Value};
use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::DType::{self, F16, F32};
use burn::tensor::Tensor;
use rstest::rstest;

use super::guard::{guarded, scaling};
use super::support::{Path, Run, assert_close, values};
use crate::StepOutcome::{Skipped, Taken};
use crate::*;

fn from(scale: f64) -> LossScalingConfig {
    LossScalingConfig::new().with_init_scale(scale)
}

fn zero(dtype: DType) -> Run<1> {
    Run::new(Path::Flex, SgdConfig::new(), &[0.0], dtype)
}

/// The true gradient is 2e5, which f16 cannot hold, or 2⁻³⁰, which it cannot either. The rate is 0.01.
#[rstest]
#[case(SgdConfig::new().with_grad_clipping(Some(Norm(100.0))).init(), 0.25, 5e4, Taken, -1.0)]
#[case(SgdConfig::new().with_grad_clipping(Some(Value(100.0))).init(), 0.25, 5e4, Taken, -1.0)]
#[case(SgdConfig::new().init(), 0.25, 5e4, Taken, -2000.0)]
#[case(burn::optim::SgdConfig::new().init(), 0.25, 5e4, Skipped, 0.0)]
#[case(burn::optim::SgdConfig::new().with_gradient_clipping(Some(Norm(100.0))).init(), 0.25, 5e4, Skipped, 0.0)]
#[case(burn::optim::SgdConfig::new().init(), 0.25, 25.0, Taken, -1.0)]
#[case(LionConfig::new().with_grad_clipping(Some(Norm(1.0))).init(), 65536.0, 0.5_f64.powi(14), Taken, -0.01)]
fn a_gradient_beyond_f16_gives_the_right_step_or_none(
    #[case] optimizer: ModuleOptimizer,
    #[case] scale: f64,
    #[case] scaled_grad: f64,
    #[case] outcome: StepOutcome,
    #[case] expected: f64,
) {
    let run = Run {
        optimizer,
        ..zero(F16)
    };
    let (run, report) = guarded(run, &mut scaling(from(scale)), &[scaled_grad]);
    assert_eq!(report.outcome, outcome);
    assert_close(&run.values(), &[expected], 1e-3 * expected.abs(), outcome);
}

#[rstest]
#[case(LossScalingConfig::new(), f64::NAN, 1.0, 16)]
#[case(LossScalingConfig::new(), f64::INFINITY, 0.5_f64.powi(10), 26)]
#[case(from(0.25), f64::NAN, 0.25, 1)]
#[case(LossScalingConfig::new().with_min_scale(Some(100.0)), f64::INFINITY, 100.0, 10)]
fn training_goes_on_from_the_floor_after_many_broken_losses(
    #[case] config: LossScalingConfig,
    #[case] broken: f64,
    #[case] floor: f64,
    #[case] steps_to_it: usize,
) {
    let (mut guard, mut run) = (scaling(config), zero(F16));
    for step in 1..=200 {
        let report;
        (run, report) = guarded(run, &mut guard, &[broken]);
        assert_eq!(
            (report.outcome, report.is_at_min_scale),
            (Skipped, step >= steps_to_it)
        );
    }
    assert_eq!(guard.loss_scale(), floor);
    let (run, report) = guarded(run, &mut guard, &[-floor]);
    assert_eq!((report.outcome, report.is_at_min_scale), (Taken, false));
    assert_close(&run.values(), &[0.01], 1e-5, floor);
}

#[test]
fn the_scale_still_falls_below_one_for_a_gradient_that_needs_it() {
    let (mut guard, mut run) = (scaling(LossScalingConfig::new()), zero(F16));
    for _ in 0..19 {
        let grad = 2e5 * guard.loss_scale();
        (run, _) = guarded(run, &mut guard, &[grad]);
    }
    assert_eq!(guard.loss_scale(), 0.25);
    assert_close(&run.values(), &[-2000.0], 2.0, "one step");
}

/// As the last release wrote it.
const SAVED: &str = r#"{"config":{"max_norm":1.0,"loss_scaling":{"init_scale":65536.0,"growth_factor":2.0,"backoff_factor":0.5,"growth_interval":2000}},"scale":{"value":512.0,"calm_steps":1999}}"#;

#[test]
fn a_saved_guard_loads_whole_or_as_its_state() {
    let whole: Guard = serde_json::from_str(SAVED).unwrap();
    assert_eq!(serde_json::to_string(&whole).unwrap(), SAVED);
    let state: GuardState = serde_json::from_str(SAVED).unwrap();
    assert_eq!(state, whole.state());
    let state = serde_json::from_str(&serde_json::to_string(&state).unwrap()).unwrap();

    let config = GuardConfig::new().with_max_norm(Some(3.0));
    assert_eq!(config.init().with_state(state).loss_scale(), 1.0);
    let new = config
        .with_loss_scaling(Some(LossScalingConfig::new()))
        .init();
    assert_eq!(new.with_state(config.init().state()), new);
    let mut guard = new.with_state(state);
    let (run, _) = guarded(zero(F32), &mut guard, &[10.0 * 512.0]);
    assert_close(&run.values(), &[-0.03], 1e-8, "clipped to the new limit");
    assert_eq!(guard.loss_scale(), 1024.0);
}

#[test]
fn a_scale_that_was_saved_collapsed_comes_back_at_the_floor() {
    let guard: Guard = serde_json::from_str(&SAVED.replace("512.0", "1e-30")).unwrap();
    assert_eq!(guard.loss_scale(), 0.5_f64.powi(10));
}

#[derive(Clone, Copy, Debug)]
enum Form {
    OneStep,
    TwoCalls,
    /// The scale is logged between the two.
    TwoCallsAndALook,
    /// The loss is multiplied by `loss_scale()`.
    TwoCallsByHand,
}

type Weight = Param<Tensor<1>>;

fn two_weights() -> ([Weight; 2], [ModuleOptimizer; 2]) {
    let optimizers = [
        SgdConfig::new().init(),
        burn::optim::SgdConfig::new().init(),
    ];
    ([0, 1].map(|_| zero(F32).param), optimizers)
}

fn gradients(loss: Tensor<1>, weights: &[Weight; 2]) -> [GradientsParams; 2] {
    let mut grads = loss.backward();
    weights
        .each_ref()
        .map(|weight| GradientsParams::from_module(&mut grads, weight))
}

/// One backward pass for each pair of slopes. Returns the weights, and the scale after each pass.
fn train_two(form: Form, mut guard: Guard, slopes: &[[f64; 2]]) -> (Vec<f64>, Vec<f64>) {
    let ((mut weights, [mut first, mut second]), mut scales) = (two_weights(), Vec::new());
    for slopes in slopes {
        let loss = weights[0].val() * slopes[0] + weights[1].val() * slopes[1];
        let loss = match form {
            Form::TwoCallsByHand => loss * guard.loss_scale(),
            _ => guard.scale_loss(loss),
        };
        let ([of_a, of_b], [a, b]) = (gradients(loss, &weights), weights);
        weights = if let Form::OneStep = form {
            let steps = ((&mut first, 1.0, a, of_a), (&mut second, 1.0, b, of_b));
            guard.step_all(steps).0.into()
        } else {
            let (a, _) = guard.step(&mut first, 1.0, a, of_a);
            if let Form::TwoCallsAndALook = form {
                assert!(guard.loss_scale() > 0.0);
            }
            [a, guard.step(&mut second, 1.0, b, of_b).0]
        };
        scales.push(guard.loss_scale());
    }
    (
        weights
            .iter()
            .flat_map(|weight| values(&weight.val()))
            .collect(),
        scales,
    )
}

/// As PyTorch's `GradScaler`: each pass updates the scale once, and no step is off by its factor.
#[rstest]
#[case(Form::OneStep, [3.0, 3.0])]
#[case(Form::TwoCalls, [5.0, 4.0])]
#[case(Form::TwoCallsAndALook, [5.0, 4.0])]
#[case(Form::TwoCallsByHand, [5.0, 4.0])]
fn two_optimizers_share_the_scale_of_their_pass(#[case] form: Form, #[case] expected: [f64; 2]) {
    let (ok, bad) = (-1.0, f64::INFINITY);
    let slopes = [
        [bad, ok],
        [ok, ok],
        [ok, ok],
        [ok, bad],
        [bad, bad],
        [ok, ok],
        [ok, bad],
    ];
    let (weights, scales) = train_two(form, scaling(from(64.0).with_growth_interval(2)), &slopes);
    assert_eq!(scales, [32.0, 32.0, 64.0, 32.0, 16.0, 16.0, 8.0]);
    assert_eq!(weights, expected);
}

/// As in a GAN, whose two networks each have a backward pass.
#[rstest]
fn two_optimizers_with_a_pass_each_have_a_scale_each(#[values(false, true)] is_by_hand: bool) {
    let ((weights, mut optimizers), mut guard) = (two_weights(), scaling(from(64.0)));
    let mut moved = Vec::new();
    for ((weight, optimizer), slope) in weights
        .into_iter()
        .zip(&mut optimizers)
        .zip([f64::NAN, -1.0])
    {
        let loss = match is_by_hand {
            true => weight.val() * slope * guard.loss_scale(),
            false => guard.scale_loss(weight.val() * slope),
        };
        let grads = GradientsParams::from_grads(loss.backward(), &weight);
        moved.extend(values(&guard.step(optimizer, 1.0, weight, grads).0.val()));
    }
    assert_eq!((moved, guard.loss_scale()), (vec![0.0, 1.0], 32.0));
}

#[rstest]
#[case(false, [3.0, 4.0], [2.5, 2.5])]
#[case(true, [5.0, 5.0], [1.5, 2.0])]
fn several_optimizers_are_clipped_apart_or_together(
    #[case] is_joint: bool,
    #[case] norms: [f64; 2],
    #[case] expected: [f64; 2],
) {
    let config = GuardConfig::new()
        .with_max_norm(Some(2.5))
        .with_joint_norm(is_joint);
    let mut guard = config.with_loss_scaling(Some(from(8.0))).init();
    let (weights, mut optimizers) = two_weights();
    let loss = guard.scale_loss(weights[0].val() * -3.0 - weights[1].val() * 4.0);
    let steps = (gradients(loss, &weights)
        .into_iter()
        .zip(weights)
        .zip(&mut optimizers))
    .map(|((grads, weight), optimizer)| (optimizer, 1.0, weight, grads));
    let (weights, reports) = guard.step_all(Vec::from_iter(steps));
    assert_eq!(
        Vec::from_iter(reports.iter().map(|report| report.norm)),
        norms
    );
    let moved = Vec::from_iter(weights.iter().flat_map(|weight| values(&weight.val())));
    assert_close(&moved, &expected, 1e-6, is_joint);
}
