//! The soft update of a target.

use burn::module::{Module, Param};
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use rstest::rstest;

use super::support::{CPU_PATHS, Path, assert_close, noise, values};
use crate::{BlendError, blend};

type Tensors = Vec<Param<Tensor<1>>>;

fn model(path: Path, seed: u64, dtype: DType) -> Tensors {
    let param = |len| Param::from_tensor(path.tensor(&noise(seed, len), [len], dtype).autodiff());
    [0, 1, 37, 1024].map(param).into()
}

fn all(model: &Tensors) -> Vec<f64> {
    model
        .iter()
        .flat_map(|param| values(&param.val()))
        .collect()
}

pub fn check_closed_form([near, far]: [(Path, DType); 2]) {
    let (mut target, online) = (model(near.0, 0, near.1), model(far.0, 1, far.1));
    let (first, held, goal) = (all(&target), target.clone(), all(&online));
    for _ in 0..5 {
        blend(&mut target, &online, 0.25).unwrap();
    }
    let expected = first
        .iter()
        .zip(&goal)
        .map(|(first, goal)| goal + 0.75_f64.powi(5) * (first - goal));
    assert_close(&all(&target), &Vec::from_iter(expected), 1e-6, (near, far));
    assert!(all(&held) == first && all(&online) == goal);
    for (param, old) in target.iter().zip(held) {
        assert!(param.is_require_grad() && param.id == old.id && param.dtype() == near.1);
        assert_eq!(param.device(), old.device());
    }
}

#[test]
fn a_target_approaches_by_its_share_from_any_device_and_type() {
    for &path in CPU_PATHS {
        check_closed_form([(path, F32), (Path::Flex, BF16)]);
        check_closed_form([(Path::Flex, F64), (path, F32)]);
    }
}

#[rstest]
fn the_ends_of_the_range_are_exact(#[values(F32, F16)] dtype: DType) {
    let (mut target, online) = (model(Path::Flex, 0, dtype), model(Path::Flex, 1, dtype));
    for (tau, expected) in [(0.0, all(&target)), (1.0, all(&online))] {
        blend(&mut target, &online, tau).unwrap();
        assert_eq!(all(&target), expected);
    }
}

#[test]
fn a_frozen_part_keeps_its_bits_and_its_mask() {
    let online = Param::from_tensor(Path::Flex.tensor(&[0.1, f64::NEG_INFINITY], [2], F32));
    let mut target = online.valid();
    blend(&mut target, &online, 0.3).unwrap();
    assert_eq!(target.to_data(), online.to_data());
}

#[derive(Module, Debug)]
struct Counting {
    norm: BatchNorm,
    count: Param<Tensor<1, Int>>,
}

#[test]
fn running_statistics_are_blended_and_integers_copied() {
    let device = Path::Flex.device().autodiff();
    let mut online = Counting {
        norm: BatchNormConfig::new(1).init(&device),
        count: Param::initialized(Default::default(), Tensor::zeros([1], &device)),
    };
    assert_eq!(
        blend(&mut online.clone(), &online, 0.5),
        Err(BlendError::SharedStatistics)
    );
    let mut target = online.valid();
    online
        .norm
        .forward(Tensor::<2>::full([4, 1], 10.0, &device));
    online.count = online.count.map(|count| count + 7);
    blend(&mut target, &online, 0.25).unwrap();

    let means =
        [&target, &online].map(|model| model.norm.running_mean.value().into_scalar::<f64>());
    assert_close(&means, &[0.25, 1.0], 1e-6, "");
    assert_eq!(target.count.val().into_scalar::<i64>(), 7);
    assert!(!target.norm.gamma.is_autodiff() && online.norm.running_mean.value().is_autodiff());
}

#[test]
fn a_refusal_names_its_cause_and_changes_nothing() {
    let [mut target, mut half] = [F32, BF16].map(|dtype| model(Path::Flex, 0, dtype));
    let (first, online) = (all(&target), model(Path::Flex, 1, F32));
    let swapped = [0, 1, 3, 2].map(|index| online[index].clone());
    for (result, expected) in [
        (blend(&mut target, &online, f64::NAN), "τ is NaN"),
        (
            blend(&mut target, &online[..3].to_vec(), 0.5),
            "`3` cannot be blended: the online model has no",
        ),
        (blend(&mut target, &swapped, 0.5), "[37], but [1024]"),
        (blend(&mut half, &online, 0.005), "keep the target in f32"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(all(&target), first);
}
