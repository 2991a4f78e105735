use burn::grad_clipping::GradientClippingConfig::{Norm, Value};
use burn::module::{Param, ParamGroup};
use burn::optim::{GradientsParams, ModuleOptimizer, Optimizer};
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use burn::tensor::{Device, Tensor};
use rstest::rstest;

use super::norms::module_with;
use super::support::{Path, Run, all_configs, assert_close, noise, values};
use crate::*;

fn clipping_to(max_norm: f64) -> Guard {
    GuardConfig::new().with_max_norm(Some(max_norm)).init()
}

pub fn scaling(config: LossScalingConfig) -> Guard {
    GuardConfig::new().with_loss_scaling(Some(config)).init()
}

pub fn guarded(mut run: Run<1>, guard: &mut Guard, grad: &[f64]) -> (Run<1>, StepReport) {
    let mut grads = GradientsParams::new();
    grads.register(
        run.param.id,
        run.path.tensor(grad, [grad.len()], run.param.dtype()),
    );
    let report;
    (run.param, report) = guard.step(&mut run.optimizer, 0.01, run.param, grads);
    (run, report)
}

pub fn check_against_clipped_gradients(path: Path, dtype: DType, tolerance: f64) {
    for config in all_configs() {
        let [mut ours, mut plain] = [0, 1].map(|_| Run::seeded(path, config, 37, dtype, 0));
        for seed in 1..4 {
            let grad = noise(seed, 37);
            let norm = grad.iter().map(|g| g * g).sum::<f64>().sqrt();
            let report;
            (ours, report) = guarded(ours, &mut clipping_to(0.5), &grad);
            assert_close(&[report.norm], &[norm], tolerance, config);
            plain = plain.step(0.01, &Vec::from_iter(grad.iter().map(|g| g * 0.5 / norm)));
        }
        assert_close(&ours.values(), &plain.values(), tolerance, (path, config));
    }
}

#[rstest]
fn a_guarded_step_is_a_step_on_the_clipped_gradients(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    check_against_clipped_gradients(path, F64, 1e-13);
}

/// Rewritten in f16, these gradients would be zero.
#[rstest]
fn the_factor_is_applied_in_f32(#[values(Path::Flex, Path::FlexOps)] path: Path) {
    let run = Run::new(path, LionConfig::new().with_weight_decay(0.0), &[0.0], F16);
    let (run, report) = guarded(
        run,
        &mut scaling(LossScalingConfig::new()),
        &[2_f64.powi(-14)],
    );
    assert_eq!(report.norm, 2_f64.powi(-30));
    assert_close(&run.values(), &[-0.01], 1e-5, path);
}

#[derive(Clone)]
struct Stateless;

impl Optimizer for Stateless {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        lr: f64,
        x: Tensor<D>,
        g: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        (x - g * lr, None)
    }

    fn to_device<const D: usize>((): (), _: &Device) {}
}

fn second() -> ParamGroup {
    ParamGroup::from_path("1")
}

/// The norm is 13 and the limit 6.5, so the gradients are halved before any clipping of their own.
#[rstest]
#[case(burn::optim::SgdConfig::new().init(), 6.0)]
#[case(Stateless.into(), 6.0)]
#[case(SgdConfig::new().init().with_group(second(), Stateless, None), 6.0)]
#[case(burn::optim::SgdConfig::new().init().with_group(second(), SgdConfig::new().build(), None), 6.0)]
#[case(SgdConfig::new().with_grad_clipping(Some(Value(4.0))).init(), 4.0)]
#[case(SgdConfig::new().with_grad_clipping(Some(Value(4.0))).build().into(), 4.0)]
#[case(SgdConfig::new().with_grad_clipping(Some(Norm(4.0))).init(), 4.0)]
#[case(SgdConfig::new().with_grad_clipping(Some(Norm(4.0))).build().into(), 4.0)]
fn any_optimizer_gets_the_clipped_gradients(
    #[case] mut optimizer: ModuleOptimizer,
    #[case] last: f64,
    #[values(F32, BF16)] dtype: DType,
) {
    let (module, grads) = module_with(&[&[3.0, -4.0], &[12.0]], dtype);
    let (module, report) = clipping_to(6.5).step(&mut optimizer, 1.0, module, grads);
    assert_eq!((report.norm, report.outcome), (13.0, StepOutcome::Taken));
    let moved: Vec<f64> = module
        .iter()
        .flat_map(|param| values(&param.val()))
        .collect();
    assert_close(&moved, &[1.5, -2.0, 12.0 - last], 1e-6, dtype);

    // The factor does not outlast its step.
    let mut grads = GradientsParams::new();
    grads.register(module[1].id, Path::Flex.tensor(&[1.0], [1], dtype));
    let module: Vec<Param<Tensor<1>>> = optimizer.step(1.0, module, grads);
    assert_close(&values(&module[1].val()), &[11.0 - last], 1e-6, dtype);
}

/// A guarded step on one parameter alone, whose gradient of 2 is clipped to 1.
fn moved_alone(optimizer: &mut ModuleOptimizer, param: &Param<Tensor<1>>) -> f64 {
    let mut grads = GradientsParams::new();
    grads.register(param.id, Path::Flex.tensor(&[2.0], [1], F32));
    let (stepped, _) = clipping_to(1.0).step(optimizer, 1.0, param.clone(), grads);
    values(&param.val())[0] - values(&stepped.val())[0]
}

/// Alone it has another path, but stays with the optimizer of its first step.
#[rstest]
#[case(SgdConfig::new().init().with_group(second(), burn::optim::SgdConfig::new().build(), None))]
#[case(burn::optim::SgdConfig::new().init().with_group(second(), SgdConfig::new().build(), None))]
fn one_field_of_a_model_is_stepped_under_groups_by_path(#[case] mut optimizer: ModuleOptimizer) {
    let (module, grads) = module_with(&[&[3.0], &[4.0]], F32);
    let (module, _) = clipping_to(1.0).step(&mut optimizer, 0.0, module, grads);
    for field in [1, 1, 0, 1, 0] {
        assert_eq!(moved_alone(&mut optimizer, &module[field]), 1.0);
    }
}

#[test]
fn optimizers_of_either_library_may_take_turns_on_one_parameter() {
    let (module, _) = module_with(&[&[3.0]], F32);
    let [mut ours, mut burns] = [
        SgdConfig::new().init(),
        burn::optim::SgdConfig::new().init(),
    ];
    for _ in 0..3 {
        for optimizer in [&mut ours, &mut burns] {
            assert_eq!(moved_alone(optimizer, &module[0]), 1.0);
        }
    }
    let mut regrouped = ours.clone().with_group(ParamGroup::all(), Stateless, None);
    assert_eq!(moved_alone(&mut regrouped, &module[0]), 1.0);
}

#[test]
fn the_loss_scale_follows_pytorchs_rules_and_resumes() {
    let mut guard = scaling(LossScalingConfig::new().with_growth_interval(2));
    let mut run = Run::new(Path::Flex, SgdConfig::new(), &[0.0], F32);
    let (bad, mut scales, mut skipped) = (f64::INFINITY, Vec::new(), 0);
    for grad in [1.0, bad, 1.0, 1.0, 1.0, f64::NAN, bad, 1.0, 1.0] {
        guard = serde_json::from_str(&serde_json::to_string(&guard).unwrap()).unwrap();
        let grad = grad * guard.loss_scale();
        let report;
        (run, report) = guarded(run, &mut guard, &[grad]);
        skipped += usize::from(report.outcome == StepOutcome::Skipped);
        scales.push(guard.loss_scale() / 65536.0);
    }
    assert_eq!(scales, [1.0, 0.5, 0.5, 1.0, 1.0, 0.5, 0.25, 0.25, 0.5]);
    assert_eq!(skipped, 3);
    assert_close(&run.values(), &[-0.06], 1e-7, "six steps");
}

#[rstest]
#[case(3e38, 1.0)]
#[case(1e-37, f64::NAN)]
fn the_loss_scale_stays_within_f32(#[case] scale: f64, #[case] grad: f64) {
    let mut guard = scaling(
        LossScalingConfig::new()
            .with_init_scale(scale)
            .with_growth_interval(1),
    );
    guarded(
        Run::new(Path::Flex, SgdConfig::new(), &[0.0], F32),
        &mut guard,
        &[grad],
    );
    assert_eq!(guard.loss_scale(), scale);
}

#[test]
fn a_gradient_that_overflows_once_unscaled_is_skipped() {
    let mut guard = scaling(LossScalingConfig::new().with_init_scale(1e-3));
    let (run, report) = guarded(
        Run::new(Path::Flex, AdamConfig::new(), &[0.0], F32),
        &mut guard,
        &[1e38],
    );
    assert_eq!(
        (report.outcome, run.values()),
        (StepOutcome::Skipped, vec![0.0])
    );
}

#[rstest]
#[case(r#"{"max_norm": 0}"#, "`max_norm` is 0.0")]
#[case(r#"{"loss_scaling": {"init_scale": -1}}"#, "`init_scale` is -1.0")]
#[case(r#"{"loss_scaling": {"growth_factor": 1}}"#, "`growth_factor` is 1.0")]
#[case(
    r#"{"loss_scaling": {"backoff_factor": 1}}"#,
    "`backoff_factor` is 1.0"
)]
#[case(
    r#"{"loss_scaling": {"growth_interval": 0}}"#,
    "`growth_interval` is 0.0"
)]
#[case(r#"{"loss_scaling": {"min_scale": 0}}"#, "`min_scale` is 0.0")]
#[case(r#"{"loss_scaling": {"min_scale": 1e6}}"#, "at most `init_scale`")]
fn a_bad_option_is_named_also_in_a_saved_guard(#[case] json: &str, #[case] expected: &str) {
    let built = serde_json::from_str::<GuardConfig>(json)
        .unwrap()
        .try_init();
    let saved = format!(r#"{{"config": {json}, "scale": {{"value": 1, "calm_steps": 0}}}}"#);
    let loaded = serde_json::from_str::<Guard>(&saved);
    for message in [
        built.unwrap_err().to_string(),
        loaded.unwrap_err().to_string(),
    ] {
        assert!(message.contains(expected), "{message}");
    }
}
