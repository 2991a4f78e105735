//! The results of PyTorch, Optax, other libraries and the plain formulas, in `tests/fixtures`.

use std::collections::{BTreeMap, BTreeSet};

use burn::tensor::DType;
use rstest::rstest;
use serde::Deserialize;
use serde_json::Value;

use super::support::{CPU_PATHS, Path, Run, assert_close, config};
use crate::OptimizerConfig;
use crate::executor::cpu::Isa;

/// `T` is one vector, or a list of tensors.
#[derive(Deserialize)]
struct Reference<T> {
    lr: f64,
    #[serde(default)]
    shapes: Vec<Vec<usize>>,
    params: T,
    grads: Vec<T>,
    cases: Vec<Case<T>>,
}

#[derive(Deserialize)]
struct Case<T> {
    config: Value,
    after: BTreeMap<usize, T>,
    averaged: Option<T>,
}

struct Trial {
    path: Path,
    dtype: DType,
    tolerance: f64,
}

impl Trial {
    /// Runs each case on the tensor that `pick` takes from a `T`. Returns the kinds that it checked.
    fn check<T, const D: usize>(
        &self,
        reference: &Reference<T>,
        shape: [usize; D],
        pick: impl Fn(&T) -> &[f64],
    ) -> BTreeSet<&'static str> {
        let (
            Self {
                path,
                dtype,
                tolerance,
            },
            mut covered,
        ) = (self, BTreeSet::new());
        for case in &reference.cases {
            let config = config(case.config.clone());
            let mut run = Run::on(
                *path,
                config,
                path.tensor(pick(&reference.params), shape, *dtype),
            );
            for (t, grad) in (1..).zip(&reference.grads) {
                run = run.step(reference.lr, pick(grad));
                if let Some(expected) = case.after.get(&t) {
                    assert_close(
                        &run.values(),
                        pick(expected),
                        *tolerance,
                        (path, &case.config, t),
                    );
                    covered.insert(config.kind());
                }
            }
            if let Some(expected) = &case.averaged {
                assert_close(
                    &run.averaged(),
                    pick(expected),
                    *tolerance,
                    (path, &case.config),
                );
            }
            assert_eq!(run.param.dtype(), *dtype);
        }
        covered
    }
}

pub fn check_every_case(path: Path, dtype: DType, tolerance: f64) {
    let trial = Trial {
        path,
        dtype,
        tolerance,
    };
    let vector: Reference<Vec<f64>> =
        serde_json::from_str(include_str!("../../tests/fixtures/optimizers.json")).unwrap();
    let mut covered = trial.check(&vector, [vector.params.len()], |values| values);
    let module: Reference<Vec<Vec<f64>>> =
        serde_json::from_str(include_str!("../../tests/fixtures/modules.json")).unwrap();
    for (index, shape) in module.shapes.iter().enumerate() {
        covered.extend(match shape[..] {
            [a] => trial.check(&module, [a], |tensors| &tensors[index]),
            [a, b] => trial.check(&module, [a, b], |tensors| &tensors[index]),
            [a, b, c, d] => trial.check(&module, [a, b, c, d], |tensors| &tensors[index]),
            _ => panic!("a shape of {shape:?}"),
        });
    }
    assert_eq!(covered, OptimizerConfig::KINDS.iter().copied().collect());
}

#[rstest]
#[case(DType::F64, 1e-9)]
#[case(DType::F32, 1e-4)]
fn every_backend_and_executor_matches(#[case] dtype: DType, #[case] tolerance: f64) {
    let kernels = Isa::available()
        .into_iter()
        .map(|(_, isa)| Path::FlexWith(isa));
    for path in CPU_PATHS.iter().copied().chain(kernels) {
        check_every_case(path, dtype, tolerance);
    }
}
