//! The two executors agree on random options, shapes and layouts.

use burn::tensor::DType::{self, F32, F64};
use burn::tensor::{Tensor, s};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::support::{CPU_PATHS, Path, Run, all_configs, assert_close, config, noise, values};
use crate::OptimizerConfig;

#[derive(Clone, Copy, Debug)]
enum Layout {
    RowMajor,
    Transposed,
    Permuted,
    Broadcast,
    Flipped,
    /// Contiguous, in the middle of a larger buffer.
    Rows,
    Columns,
}

impl Layout {
    fn any() -> impl Strategy<Value = Self> {
        use Layout::*;
        select(vec![
            RowMajor, Transposed, Permuted, Broadcast, Flipped, Rows, Columns,
        ])
    }

    fn tensor(self, path: Path, [a, b, c]: [usize; 3], dtype: DType, seed: u64) -> Tensor<3> {
        let base =
            |shape: [usize; 3]| path.tensor(&noise(seed, shape.iter().product()), shape, dtype);
        match self {
            Self::RowMajor => base([a, b, c]),
            Self::Transposed => base([a, c, b]).transpose(),
            Self::Permuted => base([c, a, b]).permute([1, 2, 0]),
            Self::Broadcast => base([a, 1, c]).expand([a, b, c]),
            Self::Flipped => base([a, b, c]).flip([0, 2]),
            Self::Rows => base([a + 2, b, c]).slice(s![1..a + 1, .., ..]),
            Self::Columns => base([a, b, c + 2]).slice(s![.., .., 1..c + 1]),
        }
    }
}

/// Redraws every option of `base`, whatever options its kind has.
fn with_random_options(base: OptimizerConfig, seed: u64) -> OptimizerConfig {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut options = serde_json::to_value(base).unwrap();
    for (name, value) in options.as_object_mut().unwrap() {
        *value = match (name.as_str(), &*value) {
            (_, Value::Bool(_)) => json!(rng.random::<bool>()),
            _ if rng.random_bool(0.3) => continue,
            ("epsilon", _) => json!(10_f64.powf(rng.random_range(-8.0..-2.0))),
            ("rho_1", _) => json!(rng.random_range(0.0..0.5)),
            ("rho_2", _) => json!(rng.random_range(0.5..0.999)),
            ("growth", _) => json!(rng.random_range(1.01..2.0)),
            ("min_step", _) => json!(rng.random_range(0.0..0.01)),
            ("max_step", _) => json!(rng.random_range(0.01..1.0)),
            ("decay_rate", _) => json!(rng.random_range(-1.0..-0.1)),
            ("split", _) => continue,
            ("window" | "warmup_steps" | "iterations", _) => json!(rng.random_range(1..5)),
            (_, Value::Number(_)) => json!(rng.random_range(0.0..0.99)),
            _ => continue,
        };
    }
    if options["cautious_weight_decay"] == true {
        options["decoupled_weight_decay"] = json!(true);
    }
    config(options)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_executors_agree(
        base in select(all_configs()),
        seed in 0..1_u64 << 32,
        shape in [1..5_usize, 1..7_usize, 1..12_usize],
        param_layout in Layout::any(),
        grad_layouts in prop::collection::vec(Layout::any(), 1..8),
        (dtype, tolerance) in select(vec![(F32, 1e-5), (F64, 1e-12)]),
    ) {
        let config = with_random_options(base, seed);
        let run_on = |path: Path, arrange: &dyn Fn(Tensor<3>) -> Tensor<3>| {
            let mut run = Run::on(path, config, arrange(param_layout.tensor(path, shape, dtype, seed)));
            for (t, layout) in (1..).zip(&grad_layouts) {
                let grad = arrange(layout.tensor(path, shape, dtype, seed + t));
                run = run.step_with(0.02 / t as f64, grad);
            }
            [run.values(), run.averaged()].concat()
        };
        let row_major = |tensor| Path::FlexOps.tensor(&values(&tensor), shape, dtype);
        let expected = run_on(Path::FlexOps, &row_major);
        for &path in CPU_PATHS {
            assert_close(&run_on(path, &|tensor| tensor), &expected, tolerance, (path, config));
        }
    }
}
