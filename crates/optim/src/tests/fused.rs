//! The loops that decode in registers give the bits of those that go through scratch blocks.

use burn::tensor::DType::{self, BF16, F32};
use rstest::rstest;

use super::support::{Path, Run, all_configs, noise, values, with};
use crate::executor::cpu::Isa;
use crate::read_state;

const LEN: usize = 4096 + 77;

/// Each block has a size of its own, and some have one value that is far from the others.
fn gradients(t: u64) -> Vec<f64> {
    let sizes = [1.0, 0.0, 1e-19, 1e-38, 1e-31, 1e18, 3e38];
    let mut values = noise(t, LEN);
    for (i, value) in values.iter_mut().enumerate() {
        *value *= sizes[i / 128 % sizes.len()];
    }
    if t == 3 {
        (values[5], values[1000], values[1900]) = (1e30, f64::NAN, f64::INFINITY);
    }
    values
}

#[rstest]
#[case("bf16", F32)]
#[case("int8", F32)]
#[case("full", BF16)]
#[case("int8", BF16)]
fn every_kind_has_the_same_bits_in_each_instruction_set(
    #[case] precision: &str,
    #[case] dtype: DType,
) {
    let mut start = noise(0, LEN);
    (start[7], start[8]) = (f64::NEG_INFINITY, -0.0);
    for config in all_configs()
        .into_iter()
        .map(|full| with(full, "state_precision", precision))
    {
        if config.try_build().is_err() {
            continue;
        }
        let bits = |isa| {
            let mut run = Run::new(Path::FlexWith(isa), config, &start, dtype);
            for t in 1..=4 {
                // The new parameter is then written over the gradient.
                let _held = (t == 2).then(|| run.param.clone());
                run = run.step(0.01, &gradients(t));
            }
            let mut all = run.values();
            for state in read_state(&run.optimizer, &run.param) {
                let slots = state.slot_names().into_iter();
                all.extend(slots.flat_map(|name| values(&state.slot::<1>(name).unwrap())));
            }
            Vec::from_iter(
                all.iter()
                    .map(|value| (!value.is_nan()).then(|| value.to_bits())),
            )
        };
        let baseline = bits(Isa::named("baseline"));
        for (name, isa) in Isa::available().into_iter().skip(1) {
            for (i, (bits, expected)) in bits(isa).iter().zip(&baseline).enumerate() {
                assert!(
                    bits == expected,
                    "value {i} is {bits:x?}, not {expected:x?}: {name}, {config:?}"
                );
            }
        }
    }
}
