//! Finite gradients of any size.

use burn::grad_clipping::GradientClippingConfig::Norm;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rstest::rstest;

use super::support::{Path, Run, all_configs, assert_close, noise, values, with};
use crate::executor::cpu::Isa;
use crate::{AdamConfig, LarsConfig, OptimizerConfig, SgdConfig};

fn after(path: Path, config: OptimizerConfig, dtype: DType, gradients: &[f64]) -> f64 {
    let run = Run::new(path, config, &[1.0], dtype);
    let run = gradients.iter().fold(run, |run, &g| run.step(0.1, &[g]));
    run.values()[0]
}

pub fn check_huge_gradients(path: Path) {
    // PyTorch's result.
    let adam = after(path, AdamConfig::new().into(), F32, &[1e20, 1.0, 1.0]);
    assert_close(&[adam], &[0.7812], 1e-4, "Adam");
    for kind in ["adasmooth", "adasmooth_delta"] {
        let x = after(path, kind.parse().unwrap(), F32, &[2e19, 1.0, 1.0]);
        assert!(x.is_finite() && x < 1.0, "{kind}: {x}");
    }
    for size in [2e19, 3e38] {
        let clipped = SgdConfig::new().with_grad_clipping(Some(Norm(1.0)));
        assert_close(
            &[after(path, clipped.into(), F32, &[size])],
            &[0.9],
            1e-6,
            size,
        );
    }
}

#[rstest]
fn a_gradient_whose_square_overflows_gives_the_right_step(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    check_huge_gradients(path);
}

#[rstest]
fn a_normalized_first_step_does_not_depend_on_the_gradients_size(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values((F32, 1e20), (F32, 3e38), (F64, 1e160), (F64, 1e308))] huge: (DType, f64),
    #[values(
        "adagrad",
        "rmsprop",
        "adam",
        "adamax",
        "nadam",
        "adabelief",
        "lion",
        "lamb",
        "lars"
    )]
    kind: &str,
) {
    let [ordinary, huge] =
        [(F64, 1e6), huge].map(|(dtype, size)| after(path, kind.parse().unwrap(), dtype, &[size]));
    assert_close(&[huge], &[ordinary], 1e-5, kind);
}

#[rstest]
fn the_trust_ratio_holds_for_a_gradient_whose_square_underflows(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values((F32, 1e-30), (F64, 1e-200))] tiny: (DType, f64),
) {
    let lars = LarsConfig::new().with_trust_coefficient(0.5).into();
    assert_close(&[after(path, lars, tiny.0, &[tiny.1])], &[0.95], 1e-6, tiny);
}

#[rstest]
fn a_broken_gradient_is_not_hidden(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(f64::NAN, f64::INFINITY)] broken: f64,
) {
    for kind in ["sgd", "momentum", "adagrad", "rmsprop", "adam", "adasmooth"] {
        let x = after(path, kind.parse().unwrap(), F32, &[1.0, broken]);
        assert!(!x.is_finite(), "{kind}: {x}");
    }
}

/// As a share of the type's range of exponents, with a sign. The ends of the range come often.
fn any_size() -> impl Strategy<Value = (f64, f64)> {
    let exponent = prop_oneof![-1.2..1.0, 0.45..0.55, Just(1.0), Just(f64::NEG_INFINITY)];
    (exponent, select(vec![-1.0, 1.0]))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn finite_gradients_make_no_nan_where_the_f64_run_has_none(
        steps in prop::collection::vec(prop::collection::vec(any_size(), 40), 2..7),
        lr in select(vec![1e-3, 0.1, 1.0]),
        weight_decay in select(vec![0.0, 0.1]),
    ) {
        for (dtype, largest) in [(F32, f32::MAX.into()), (BF16, 3.38e38), (F16, 65504_f64)] {
            let gradients = steps.iter().map(|sizes| {
                let exact = sizes.iter().map(|(share, sign)| sign * largest.powf(*share));
                values(&Path::Flex.tensor(&Vec::from_iter(exact), [40], dtype))
            });
            let gradients: Vec<Vec<f64>> = gradients.collect();
            for config in all_configs() {
                let config = with(config, "weight_decay", weight_decay);
                let run = |path, dtype| {
                    let run = Run::new(path, config, &[0.5; 40], dtype);
                    gradients.iter().fold(run, |run, g| run.step(lr, g)).values()
                };
                let exact = run(Path::Flex, F64);
                for path in [Path::Flex, Path::FlexOps] {
                    for (i, (x, exact)) in run(path, dtype).iter().zip(&exact).enumerate() {
                        let history: Vec<f64> = gradients.iter().map(|g| g[i]).collect();
                        assert!(
                            !x.is_nan() || exact.is_nan(),
                            "{config:?} in {dtype:?} on {path:?} at rate {lr}: {history:?}"
                        );
                    }
                }
            }
        }
    }
}

/// The kernel's loop for usual values stops at the first that is not, and the general one goes on.
#[rstest]
fn an_extreme_gradient_in_a_later_step_is_met_wherever_it_stands(
    #[values(0, 45, 70, 95)] place: usize,
) {
    for config in all_configs() {
        let mut grad = noise(3, 96);
        grad[place] = 3e38;
        let [widest, baseline] = [Path::Flex, Path::FlexWith(Isa::named("baseline"))].map(|path| {
            Run::seeded(path, config, 96, F32, 2)
                .step(0.01, &grad)
                .step(0.01, &noise(4, 96))
        });
        assert_eq!(widest.values(), baseline.values(), "{config:?}");
    }
}
