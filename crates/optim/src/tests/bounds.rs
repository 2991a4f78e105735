//! The options `bounds` and `lr_multiplier`.

use burn::tensor::DType::{self, BF16, F16, F32, F64};
use rstest::rstest;
use serde_json::{Value, json};

use super::support::{CPU_PATHS, Path, Run, all_configs, assert_close, config, noise, with};
use crate::{Average, Bounds, MuonConfig, OptimizerConfig, SgdConfig};

/// Long enough for every loop of the CPU kernel, and for a rest after them.
const SHAPE: [usize; 2] = [12, 23];
const LEN: usize = 12 * 23;

fn start(path: Path, config: OptimizerConfig, dtype: DType) -> Run<2> {
    Run::on(path, config, path.tensor(&noise(0, LEN), SHAPE, dtype))
}

pub fn check_against_a_clamp(path: Path, configs: &[OptimizerConfig], tolerance: f64) {
    for &config in configs {
        let mut bounded = start(path, with(config, "bounds", json!([-0.25, 0.5])), F32);
        let mut clamped = start(path, config, F32);
        for t in 1..5 {
            (bounded, clamped) = (
                bounded.step(0.1, &noise(t, LEN)),
                clamped.step(0.1, &noise(t, LEN)),
            );
            clamped.param = clamped
                .param
                .map(|x| x.inner().clamp(-0.25, 0.5).autodiff());
        }
        assert_close(
            &bounded.values(),
            &clamped.values(),
            tolerance,
            (path, config),
        );
        assert!(
            bounded
                .averaged()
                .iter()
                .all(|x| (-0.250001..=0.500001).contains(x)),
            "{config}"
        );
    }
}

#[test]
fn bounds_are_a_clamp_after_each_step() {
    for &path in CPU_PATHS {
        check_against_a_clamp(path, &all_configs(), 0.0);
    }
}

#[rstest]
fn a_bound_holds_in_any_storage(
    #[values(F32, F64, BF16, F16)] dtype: DType,
    #[values("full", "bf16", "int8")] precision: &str,
) {
    let options =
        config(json!({"kind": "adamw", "bounds": [null, 0.5], "state_precision": precision}));
    let mut run = Run::new(Path::Flex, options, &[0.25; 5000], dtype);
    let push = Vec::from_iter((0..5000).map(|i| f64::from(i % 2 * 2 - 1)));
    for _ in 0..10 {
        run = run.step(0.1, &push);
    }
    assert!(
        run.values()
            .chunks(2)
            .all(|pair| pair[0] == 0.5 && pair[1] < -0.5)
    );
}

#[test]
fn the_average_sees_the_clamped_parameter() {
    let config = SgdConfig::new()
        .with_bounds(Some(Bounds::at_least(-1.5)))
        .with_average(Some(Average::uniform()));
    let run = (0..4).fold(Run::new(Path::Flex, config, &[0.0], F64), |run, _| {
        run.step(1.0, &[1.0])
    });
    assert_close(&run.averaged(), &[(-1.0 - 3.0 * 1.5) / 4.0], 1e-12, "");
}

#[rstest]
#[case(json!([1, -1]), "`bounds` is 1.0, but must be at most the upper bound, -1.0")]
#[case(json!([1e300, null]), "a finite lower bound")]
#[case(json!([null, -1e300]), "a finite upper bound")]
fn bounds_that_hold_no_number_are_refused(#[case] bounds: Value, #[case] expected: &str) {
    let error = config(json!({"kind": "sgd", "bounds": bounds}))
        .try_init()
        .err()
        .unwrap();
    assert!(error.to_string().contains(expected), "{error}");
    assert!(
        SgdConfig::new()
            .with_bounds(Some(Bounds::at_most(f64::NAN)))
            .try_init()
            .is_err()
    );
}

#[test]
fn a_multiplier_is_another_rate() {
    for config in all_configs() {
        let train = |config, lr| {
            let run = start(Path::Flex, config, F32);
            (1..5)
                .fold(run, |run, t| run.step(lr, &noise(t, LEN)))
                .values()
        };
        assert_eq!(
            train(with(config, "lr_multiplier", 0.25), 0.1),
            train(config, 0.025),
            "{config}"
        );
    }
}

#[test]
fn muons_adam_step_has_a_rate_of_its_own() {
    let [plain, slow] = [1.0, 0.25].map(|share| MuonConfig::new().with_adam_lr_multiplier(share));
    let vector = Run::new(Path::Flex, slow, &[1.0], F64).step(0.4, &[3.0]);
    assert_close(&vector.values(), &[0.9], 1e-8, "");
    let [a, b] =
        [plain, slow].map(|config| start(Path::Flex, config.into(), F32).step(0.1, &noise(1, LEN)));
    assert_eq!(a.values(), b.values());
}
