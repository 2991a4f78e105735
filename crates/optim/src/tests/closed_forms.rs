//! Results that follow from the equations by hand.

use burn::grad_clipping::GradientClippingConfig;
use burn::optim::Optimizer;
use burn::tensor::DType::{self, F32, F64};
use rstest::rstest;

use super::support::{CPU_PATHS, Path, Run, all_configs, assert_close, noise, values, with};
use crate::*;

/// The textbook takes the gradient at x + ρΔ and stores x; we store that look-ahead point.
#[rstest]
fn nag_is_the_textbook_method_at_its_look_ahead_point(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(0.0, 0.5, 0.9)] rho: f64,
) {
    let gradient = |x: f64| x.powi(3) + 4.0 * x - 1.0;
    let (mut x, mut delta) = (1.5, 0.0);
    let mut run = Run::new(path, NagConfig::new().with_momentum(rho), &[x], F64);
    for t in 1..=50 {
        let lr = 0.05 / f64::from(t).sqrt();
        delta = rho * delta - lr * gradient(x + rho * delta);
        x += delta;
        let stored = run.values()[0];
        run = run.step(lr, &[gradient(stored)]);
        assert_close(&run.values(), &[x + rho * delta], 1e-13, t);
    }
}

#[rstest]
fn adasmooth_with_equal_decays_is_rmsprop(
    #[values(0.5, 0.9, 0.99)] rho: f64,
    #[values(None, Some(4))] window: Option<u64>,
) {
    let smooth = AdaSmoothConfig::new()
        .with_rho_1(rho)
        .with_rho_2(rho)
        .with_window(window);
    let plain = RmsPropConfig::new().with_rho(1.0 - (1.0 - rho).powi(2));
    let [a, b] =
        [smooth.into(), plain.into()].map(|c| Run::seeded(Path::Flex, c, 19, F64, 40).values());
    assert_close(&a, &b, 1e-11, rho);
}

#[rstest]
fn a_zero_gradient_leaves_every_method_finite(#[values(F32, F64)] dtype: DType) {
    for (&path, config) in CPU_PATHS
        .iter()
        .flat_map(|p| all_configs().into_iter().map(move |c| (p, c)))
    {
        let mut run = Run::new(path, config, &[1.0, 0.0, -2.0], dtype);
        for _ in 0..8 {
            run = run.step(0.01, &[0.0; 3]);
        }
        assert!(run.values().iter().all(|x| x.is_finite()), "{config:?}");
        if serde_json::to_value(config).unwrap()["weight_decay"] == 0.0 {
            assert_eq!(run.values(), [1.0, 0.0, -2.0], "{config:?}");
        }
        let after = run.step(0.01, &[1.0; 3]).values();
        assert!(after[1] < 0.0 && after[1].is_finite(), "{config:?}");
    }
}

#[test]
fn a_nan_gradient_shows_in_the_parameter() {
    for config in all_configs() {
        for path in [Path::Flex, Path::FlexOps] {
            let run = Run::new(path, config, &[1.0, 1.0], F32).step(0.01, &[f64::NAN, 1.0]);
            assert!(run.values()[0].is_nan(), "{config:?} on {path:?}");
        }
    }
}

#[test]
fn momentum_keeps_the_old_rate_in_its_velocity_and_sgd_does_not() {
    let two_steps = |config: OptimizerConfig| {
        let run = Run::new(Path::Flex, config, &[0.0], F64);
        run.step(1.0, &[1.0]).step(0.0, &[1.0]).values()
    };
    assert_eq!(
        two_steps(MomentumConfig::new().with_momentum(0.5).into()),
        [-1.5]
    );
    assert_eq!(
        two_steps(SgdConfig::new().with_momentum(0.5).into()),
        [-1.0]
    );
}

/// AdaGrad's first step is η·sign(g), which tells the two kinds of decay apart.
#[rstest]
#[case(false, 2.0 - 0.1)]
#[case(true, 2.0 - 0.1 * 0.5 * 2.0 + 0.1)]
fn weight_decay_joins_the_gradient_unless_decoupled(
    #[case] decoupled: bool,
    #[case] expected: f64,
) {
    let config = AdaGradConfig::new()
        .with_epsilon(1e-30)
        .with_weight_decay(0.5)
        .with_decoupled_weight_decay(decoupled);
    for &path in CPU_PATHS {
        let run = Run::new(path, config, &[2.0], F64).step(0.1, &[-0.25]);
        assert_close(&run.values(), &[expected], 1e-14, path);
    }
}

#[rstest]
#[case(GradientClippingConfig::Value(1.0), [-1.0, 1.0])]
#[case(GradientClippingConfig::Norm(1.0), [-0.6, 0.8])]
fn clipping_applies_through_init_and_through_build(
    #[case] clipping: GradientClippingConfig,
    #[case] expected: [f64; 2],
) {
    let config = SgdConfig::new().with_grad_clipping(Some(clipping));
    let run = Run::new(Path::Flex, config, &[0.0; 2], F64).step(1.0, &[3.0, -4.0]);
    assert!(run.optimizer.has_gradient_clipping());
    assert_close(&run.values(), &expected, 1e-12, "init");

    let [x, g] = [[0.0; 2], [3.0, -4.0]].map(|v| Path::Flex.tensor(&v, [2], F64));
    let (x, _) = config.build().step(1.0, x, g, None);
    assert_close(&values(&x), &expected, 1e-12, "build");
}

#[test]
#[should_panic(expected = "the learning rate is NaN")]
fn a_nan_rate_is_refused() {
    Run::new(Path::Flex, AdamConfig::new(), &noise(0, 3), F32).step(f64::NAN, &[1.0; 3]);
}

pub fn check_zero_norms(path: Path) {
    let step = |config: OptimizerConfig, x: [f64; 2], g: [f64; 2]| {
        Run::new(path, config, &x, F32).step(0.5, &g).values()
    };
    let (lars, lamb): (OptimizerConfig, OptimizerConfig) = (
        LarsConfig::new().with_trust_coefficient(0.1).into(),
        LambConfig::new().into(),
    );
    assert_close(&step(lars, [0.0; 2], [2.0, -4.0]), &[-1.0, 2.0], 1e-6, path);
    assert_close(&step(lamb, [0.0; 2], [2.0, -4.0]), &[-0.5, 0.5], 1e-6, path);
    for config in [lars, lamb] {
        assert_eq!(step(config, [3.0, 4.0], [0.0; 2]), [3.0, 4.0]);
        assert_eq!(step(config, [0.0; 2], [0.0; 2]), [0.0; 2]);
    }
}

#[test]
fn the_trust_ratio_is_one_where_a_norm_is_zero() {
    CPU_PATHS.iter().copied().for_each(check_zero_norms);
}

#[test]
fn a_norm_covers_a_tensor_that_threads_share() {
    let len = 400_003;
    let (x, g) = (noise(0, len), noise(1, len));
    let norm = |v: &[f64]| v.iter().map(|v| v * v).sum::<f64>().sqrt();
    let ratio = 0.001 * norm(&x) / norm(&g);
    let expected: Vec<f64> = x.iter().zip(&g).map(|(x, g)| x - ratio * g).collect();
    for &path in CPU_PATHS {
        assert_close(
            &Run::new(path, LarsConfig::new(), &x, F64)
                .step(1.0, &g)
                .values(),
            &expected,
            1e-14,
            path,
        );
    }
}

/// Unflushed, 0.9·m stays at the least subnormals for ever.
#[test]
fn decayed_state_is_flushed_to_zero() {
    let mut run = Run::new(
        Path::Flex,
        AdamConfig::new().with_beta_2(0.9),
        &[1.0; 20],
        F32,
    )
    .step(0.01, &[1.0; 20]);
    for _ in 0..1000 {
        run = run.step(0.01, &[0.0; 20]);
    }
    let record = burn_pack::Reader::from_bytes(run.optimizer.into_bytes().unwrap()).unwrap();
    let bytes: Vec<_> = record
        .tensor_names()
        .iter()
        .map(|name| record.tensor_data(name).unwrap())
        .collect();
    assert_eq!(bytes, [[0; 80]; 2]);
    // The thread's floating-point mode still has subnormals.
    assert!((std::hint::black_box(f32::MIN_POSITIVE) / 2.0).is_subnormal());
}

/// The gradients push towards zero, away from it, and not at all, which counts as downwards.
#[rstest]
fn a_cautious_decay_acts_only_where_the_step_shrinks(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    let (x, g) = ([2.0, -2.0, 2.0, -2.0], [1.0, -1.0, -1.0, 1.0]);
    // The trust ratio ties the elements together, and Muon decays no vector.
    let untied = |config: &OptimizerConfig| !["lamb", "lars", "muon"].contains(&config.kind());
    let lamb = LambConfig::new().with_use_trust_ratio(false).into();
    for config in all_configs().into_iter().filter(untied).chain([lamb]) {
        let after = |lambda: f64, cautious: bool| {
            let config = with(
                with(config, "weight_decay", lambda),
                "decoupled_weight_decay",
                true,
            );
            let run = Run::new(
                path,
                with(config, "cautious_weight_decay", cautious),
                &x,
                F64,
            );
            run.step(0.01, &g).values()
        };
        let (decayed, undecayed) = (after(0.5, false), after(0.0, false));
        assert!(decayed[0] < undecayed[0], "{config:?}");
        assert_close(
            &after(0.5, true),
            &[&decayed[..2], &undecayed[2..]].concat(),
            1e-15,
            config,
        );
    }
    let sgd = SgdConfig::new()
        .with_weight_decay(0.5)
        .with_decoupled_weight_decay(true);
    let run = Run::new(
        path,
        sgd.with_cautious_weight_decay(true),
        &[2.0, -2.0],
        F64,
    );
    assert_eq!(run.step(0.5, &[0.0; 2]).values(), [1.5, -2.0]);
}

#[rstest]
fn sparse_adam_leaves_an_element_without_a_gradient_alone(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(true, false)] decoupled: bool,
) {
    let config = SparseAdamConfig::new()
        .with_weight_decay(0.5)
        .with_decoupled_weight_decay(decoupled);
    let run = Run::new(path, config, &[1.0; 2], F64).step(0.1, &[1.0; 2]);
    let before = run.values();
    let after = run.step(0.1, &[0.0, 1.0]).values();
    assert!(after[0] == before[0] && after[1] < before[1]);
}

/// Only the kernel flushes a subnormal velocity.
#[test]
fn a_path_runs_its_own_executor() {
    let is_flushed = |path| {
        let run = Run::new(path, MomentumConfig::new(), &[0.0], F32);
        let run = run.step(1.0, &[1e-40]).step(1.0, &[0.0]);
        run.values()[0] > -1.5e-40
    };
    assert!(is_flushed(Path::Flex) && !is_flushed(Path::FlexOps));
}
