//! The results of PyTorch, Optax and the plain formulas, in `tests/fixtures/optimizers.json`.

use std::collections::{BTreeMap, BTreeSet};

use burn::tensor::DType;
use rstest::rstest;
use serde::Deserialize;
use serde_json::Value;

use super::probe::with_isa;
use super::support::{CPU_PATHS, Path, Run, assert_close, config};
use crate::OptimizerConfig;
use crate::executor::cpu::isa::Isa;

#[derive(Deserialize)]
struct Reference {
    lr: f64,
    params: Vec<f64>,
    grads: Vec<Vec<f64>>,
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    config: Value,
    after: BTreeMap<usize, Vec<f64>>,
}

pub fn check_every_case(path: Path, dtype: DType, tolerance: f64) {
    let text = include_str!("../../tests/fixtures/optimizers.json");
    let reference: Reference = serde_json::from_str(text).unwrap();
    let mut covered = BTreeSet::new();
    for case in &reference.cases {
        let config = config(case.config.clone());
        let mut run = Run::new(path, config, &reference.params, dtype);
        for (t, grad) in (1..).zip(&reference.grads) {
            run = run.step(reference.lr, grad);
            if let Some(expected) = case.after.get(&t) {
                assert_close(&run.values(), expected, tolerance, (path, &case.config, t));
                covered.insert(config.kind());
            }
        }
        assert_eq!(run.param.dtype(), dtype);
    }
    assert_eq!(covered, OptimizerConfig::KINDS.iter().copied().collect());
}

#[rstest]
#[case(DType::F64, 1e-9)]
#[case(DType::F32, 1e-4)]
fn every_backend_and_executor_matches(#[case] dtype: DType, #[case] tolerance: f64) {
    for &path in CPU_PATHS {
        check_every_case(path, dtype, tolerance);
    }
    for (_, isa) in Isa::available() {
        with_isa(isa, || check_every_case(Path::Flex, dtype, tolerance));
    }
}
