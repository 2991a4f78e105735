//! bf16 and f16 parameters.

use burn::tensor::DType::{self, BF16, F16, F32};
use burn::tensor::{Tensor, TensorData};
use rstest::rstest;

use super::support::{Path, Run, all_configs, assert_close, noise, values};
use crate::{AdamConfig, SgdConfig};

#[rstest]
fn updates_below_the_rounding_add_up(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(BF16, F16)] dtype: DType,
) {
    let mut adam = Run::new(path, AdamConfig::new(), &[1.0], dtype);
    let decay = SgdConfig::new()
        .with_weight_decay(1.0)
        .with_decoupled_weight_decay(true);
    let mut decayed = Run::new(path, decay, &[1.0], dtype);
    for _ in 0..1000 {
        adam = adam.step(1e-4, &[1.0]);
        decayed = decayed.step(1e-4, &[0.0]);
    }
    assert_eq!(adam.param.dtype(), dtype);
    assert_close(&adam.values(), &[0.9], 0.005, "Adam");
    assert_close(
        &decayed.values(),
        &[0.9999_f64.powi(1000)],
        0.005,
        "weight decay",
    );
}

#[rstest]
fn a_run_is_the_f32_run_rounded(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(BF16, F16)] dtype: DType,
    #[values(true, false)] f32_gradients: bool,
) {
    // More than one block of the kernel, and a tail.
    const LEN: usize = 1100;
    for config in all_configs() {
        let start = path.tensor(&noise(0, LEN), [LEN], dtype);
        let mut full = Run::on(path, config, start.clone().cast(F32));
        let mut half = Run::on(path, config, start);
        for seed in 1..8 {
            let grad = path.tensor(
                &noise(seed, LEN),
                [LEN],
                if f32_gradients { F32 } else { dtype },
            );
            full = full.step_with(0.001, grad.clone().cast(F32));
            half = half.step_with(0.001, grad);
        }
        assert!(
            half.values() == values(&full.param.val().cast(dtype)),
            "{config:?}"
        );
    }
}

#[rstest]
fn f16_survives_a_zero_gradient_and_the_largest_one(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    for config in all_configs() {
        let run = Run::new(path, config, &[1.0, 1.0], F16).step(1e-3, &[0.0, 65504.0]);
        assert!(run.values().iter().all(|x| x.is_finite()), "{config:?}");
    }
}

/// Every upper half, with the lower halves around a tie: infinities, NaNs and subnormals too.
#[test]
fn bf16_rounds_as_the_half_crate_does() {
    let lower_halves = [0, 0x7fff, 0x8000, 0x8001, 0xffff];
    let targets: Vec<f32> = (0..1_u32 << 16)
        .flat_map(|upper| lower_halves.map(|lower| f32::from_bits(upper << 16 | lower)))
        .collect();
    let grad = Tensor::from_data(
        TensorData::new(targets.clone(), [targets.len()]),
        &Path::Flex.device(),
    );
    let run = Run::new(
        Path::Flex,
        SgdConfig::new(),
        &vec![0.0; targets.len()],
        BF16,
    )
    .step_with(-1.0, grad);
    for (rounded, target) in run.values().into_iter().zip(targets) {
        let expected = half::bf16::from_f32(target).to_f64();
        assert!(
            rounded == expected || (rounded.is_nan() && expected.is_nan()),
            "{target:e}"
        );
    }
}

#[test]
fn an_f16_is_rounded_as_by_the_half_crate() {
    use crate::executor::codes::residue::nearest_f16;
    use crate::executor::cpu::Lane;

    // Every tie, and its neighbours.
    for bits in (0..=u32::MAX)
        .step_by(1 << 12)
        .flat_map(|tie| [tie.wrapping_sub(1), tie, tie + 1])
    {
        let (own, expected) = (
            nearest_f16(Lane(bits)).value(),
            burn::tensor::f16::from_f32(f32::from_bits(bits)).to_f32(),
        );
        assert!(
            own.to_bits() == expected.to_bits() || (own.is_nan() && expected.is_nan()),
            "{bits:#x}"
        );
    }
}
