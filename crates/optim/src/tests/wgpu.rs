//! The real wgpu backend. With no adapter these tests fail; a software Vulkan driver will do.

use burn::tensor::DType::{F16, F32};

use super::compact::Echo;
use super::support::{Path, Run, all_configs, assert_close, noise};
use super::{
    closed_forms, compact, custom, edits, extremes, guard, matrices, norms, real, records,
    reference,
};
use crate::AdamConfig;
use crate::StatePrecision::{Bf16, Full, Int8};

#[test]
fn every_reference_case_matches() {
    reference::check_every_case(Path::Wgpu, F32, 1e-4);
}

#[test]
fn every_optimizer_resumes_bit_for_bit() {
    records::check_resuming(Path::Wgpu, F32);
}

#[test]
fn every_option_agrees_with_the_cpu_kernel() {
    for config in all_configs() {
        let [cpu, gpu] =
            [Path::Flex, Path::Wgpu].map(|path| Run::seeded(path, config, 37, F32, 7).values());
        assert_close(&gpu, &cpu, 1e-5, config);
    }
}

#[test]
fn the_trust_ratio_is_one_where_a_norm_is_zero() {
    closed_forms::check_zero_norms(Path::Wgpu);
}

#[test]
fn f16_updates_below_the_rounding_add_up() {
    let run = Run::new(Path::Wgpu, AdamConfig::new(), &[1.0], F16);
    let run = (0..200).fold(run, |run, _| run.step(1e-4, &[1.0]));
    assert_close(&run.values(), &[0.98], 0.001, "f16");
}

#[test]
fn an_edit_outranks_the_residue() {
    edits::check_edits(Path::Wgpu, F16);
}

#[test]
fn a_gradient_whose_square_overflows_gives_the_right_step() {
    extremes::check_huge_gradients(Path::Wgpu);
}

#[test]
fn a_guarded_step_is_a_step_on_the_clipped_gradients() {
    guard::check_against_clipped_gradients(Path::Wgpu, F32, 1e-5);
}

#[test]
fn a_norm_is_accurate_at_any_size() {
    norms::check_a_large_norm(Path::Wgpu, 1 << 22);
    norms::check_norms_of_any_size(Path::Wgpu);
}

#[test]
fn a_rule_has_every_hook() {
    custom::check_every_hook(Path::Wgpu, F32, 1e-6);
}

#[test]
fn matrix_methods_take_gradients_of_any_size_and_resume() {
    matrices::check_any_size(Path::Wgpu);
    matrices::check_resuming(Path::Wgpu, F32);
    matrices::check_resuming(Path::Wgpu, F16);
}

#[test]
fn compact_state_follows_the_cpu_resumes_and_opens_there() {
    compact::check_codes(Path::Wgpu);
    super::small_floats::check_resting(Path::Wgpu);
    super::small_floats::check_muons_momentum(Path::Wgpu);
    compact::check_moving(Path::Wgpu, F32);
    compact::check_moving(Path::Wgpu, F16);
}

#[test]
fn compact_state_is_rounded_as_on_the_cpu() {
    let signed = Vec::from_iter(
        noise(1, compact::LEN)
            .into_iter()
            .map(|value| value.powi(9)),
    );
    let squares = Vec::from_iter(signed.iter().map(|value| value.abs()));
    for precision in [Bf16, Int8] {
        let [cpu, gpu] = [Path::Flex, Path::Wgpu].map(|path| {
            let of_signed = compact::stored(path, Echo::<false>, precision, &signed);
            (
                of_signed,
                compact::stored(path, Echo::<true>, precision, &squares),
            )
        });
        assert!(cpu == gpu, "{precision:?}");
    }
}

#[test]
fn a_rule_means_what_it_does_on_the_cpu() {
    real::check_definitions(Path::WgpuWith(7));
    // A GPU may fuse a product with a sum, and its quotient and root are not exactly rounded.
    real::check_random_rules(&[Path::WgpuWith(7)], &[F32], 40, 1e-5);
}

#[test]
fn a_record_from_the_cpu_goes_on_here() {
    for precision in [Full, Bf16, Int8] {
        let (config, len) = (
            AdamConfig::new().with_state_precision(precision).into(),
            compact::LEN,
        );
        let mut moved = Run::seeded(Path::Flex, config, len, F32, 2);
        let param = Path::Wgpu.tensor(&moved.values(), [len], F32).autodiff();
        (moved.path, moved.param) = (Path::Wgpu, moved.param.map(|_| param));
        let moved = moved.through_record(config).step(0.01, &noise(3, len));
        assert_close(
            &moved.values(),
            &Run::seeded(Path::Flex, config, len, F32, 3).values(),
            1e-6,
            precision,
        );
    }
}

#[test]
fn bounds_and_scheduled_options_hold() {
    let configs = ["adamw", "sparse_adam", "muon"].map(|kind| kind.parse().unwrap());
    super::bounds::check_against_a_clamp(Path::WgpuWith(7), &configs, 1e-6);
    super::scheduled::check_from_zero(Path::WgpuWith(7), 1e-6);
}

#[test]
fn each_matrix_steps_as_it_would_alone() {
    super::cuts::check_muon((Path::WgpuWith(7), F32, 1e-5));
    super::cuts::check_adafactor((Path::WgpuWith(8), F32, 1e-6));
}

#[test]
fn state_follows_its_rows() {
    let config = AdamConfig::new();
    super::rows::check_old_and_new(Path::WgpuWith(7), F32, config.into(), 1e-6);
    super::rows::check_resuming(
        Path::WgpuWith(10),
        config.with_state_precision(Int8).into(),
        F16,
    );
}

#[test]
fn a_target_approaches_from_here_and_from_the_cpu() {
    super::blend::check_closed_form([(Path::Wgpu, F32), (Path::Wgpu, F16)]);
    super::blend::check_closed_form([(Path::Wgpu, F32), (Path::Flex, F32)]);
}
