//! Whether the kernel is right on a device: `scripts/check-gpu` runs these on any GPU, and
//! `scripts/check-gpu-compilers` on the emitted CUDA and Metal. Each leaves out the types that the device lacks.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::tensor::DType::{self, F32};
use burn::tensor::Tensor;
use rstest::rstest;
use serde_json::{Value, json};

use super::launches::half_types;
use super::support::{Path, Run, assert_close, config, noise, values};
use super::{compact, extremes, matrices, norms, real, reference};
use crate::executor::{Target, wait};
use crate::{GuardConfig, SgdConfig, StepOutcome};

const INFINITY: f64 = f64::INFINITY;

fn float_types() -> impl Iterator<Item = DType> {
    [F32].into_iter().chain(half_types())
}

#[test]
fn the_kernel_runs_there() {
    let tensor = Path::Gpu.tensor(&[0.0], [1], F32).into_dispatch();
    assert!(matches!(
        Path::Gpu.executor().target(&tensor),
        Target::Gpu(_)
    ));
    let name = Path::Gpu.device().identity().unwrap().name;
    println!("device: {name}, in {:?}", Vec::from_iter(float_types()));
}

#[test]
fn every_reference_case_matches() {
    reference::check_every_case(Path::GpuWith(10), F32, 1e-4);
}

#[test]
fn every_operation_means_what_it_does_on_the_cpu() {
    real::check_definitions(Path::GpuWith(7));
}

#[test]
fn gradients_of_any_size_give_the_right_step() {
    extremes::check_huge_gradients(Path::Gpu);
    norms::check_norms_of_any_size(Path::Gpu);
    matrices::check_any_size(Path::Gpu);
}

#[test]
fn compact_state_is_rounded_as_on_the_cpu() {
    use crate::StatePrecision::{Bf16, Int8};
    use compact::{Echo, stored};

    let signed = Vec::from_iter(
        noise(1, compact::LEN)
            .into_iter()
            .map(|value| value.powi(9)),
    );
    let squares = Vec::from_iter(signed.iter().map(|value| value.abs()));
    for precision in [Bf16, Int8] {
        let [cpu, gpu] = [Path::Flex, Path::Gpu].map(|path| {
            let of_signed = stored(path, Echo::<false>, precision, &signed);
            (of_signed, stored(path, Echo::<true>, precision, &squares))
        });
        assert!(cpu == gpu, "{precision:?}");
    }
}

#[rstest]
#[case(json!({"kind": "adamw", "average": {"kind": "uniform"}}))]
#[case(json!({"kind": "adam", "weight_decay": 0.1, "state_precision": "int8"}))]
#[case(json!({"kind": "lamb", "weight_decay": 0.1, "state_precision": "bf16"}))]
#[case(json!({"kind": "adafactor", "weight_decay": 0.1}))]
fn a_mask_stays_and_disturbs_no_other_entry(#[case] options: Value) {
    for dtype in float_types() {
        let after = |mask: f64| {
            let [mut start, mut grad] = [0, 1].map(|seed| noise(seed, 4096));
            (start[0], start[1], grad[0], grad[1]) = (-mask, mask, 0.0, 0.0);
            let run = Run::new(Path::Gpu, config(options.clone()), &start, dtype);
            (0..3).fold(run, |run, _| run.step(0.01, &grad)).values()
        };
        let (masked, plain) = (after(INFINITY), after(0.0));
        assert_eq!(masked[..2], [-INFINITY, INFINITY], "{dtype:?}");
        assert!(masked[2..] == plain[2..], "{dtype:?}");
    }
}

#[rstest]
fn a_broken_gradient_is_skipped_by_the_guard_and_hidden_by_no_step(
    #[values(f64::NAN, INFINITY, -INFINITY)] broken: f64,
) {
    for dtype in float_types() {
        let grad = [1.0, broken, 0.0, 1.0];
        let mut run = Run::new(
            Path::Gpu,
            config(json!({"kind": "adamw"})),
            &[1.0; 4],
            dtype,
        );
        let mut grads = GradientsParams::new();
        grads.register(run.param.id, Path::Gpu.tensor(&grad, [4], dtype));
        let report;
        (run.param, report) =
            GuardConfig::new()
                .init()
                .step(&mut run.optimizer, 0.1, run.param, grads);
        assert_eq!(
            (report.outcome, report.norm.is_nan()),
            (StepOutcome::Skipped, broken.is_nan())
        );

        let finite = run
            .step(0.1, &grad)
            .values()
            .into_iter()
            .map(f64::is_finite);
        assert!(finite.eq([true, false, true, true]), "{dtype:?}");
    }
}

/// The small tensors share a launch, and a broken one must not spoil its neighbours.
#[test]
fn each_gradient_has_its_own_norm() {
    for dtype in float_types() {
        let cases = [
            (3, 0.5),
            (700, -2.0),
            (5, INFINITY),
            (1, 0.0),
            (9_000, 0.25),
        ];
        let tensors = cases.map(|(len, value)| {
            let tensor = Path::Gpu.tensor(&vec![value; len], [len], dtype);
            tensor.into_dispatch()
        });
        let norms = wait(Path::Gpu.executor().norms(tensors.into()));
        assert_eq!(norms.len(), cases.len());
        for (norm, (len, value)) in norms.into_iter().zip(cases) {
            let expected = value.abs() * (len as f64).sqrt();
            let is_right = norm == expected || (norm / expected - 1.0).abs() < 1e-6;
            assert!(is_right, "{norm} for {expected} in {dtype:?}");
        }
    }
}

/// x − g is exact in f32, so the stored weight and its residue are the CPU's to the bit.
#[test]
fn half_precision_is_rounded_as_on_the_cpu() {
    let ties = (0..64).map(|index| 1.0 + f64::from(index) / 2048.0);
    let sizes = (-14..18).cycle().zip(noise(1, 1023));
    let mut goals = Vec::from_iter(
        sizes.map(|(exponent, value)| (value + value.signum()) * 2_f64.powi(exponent)),
    );
    goals.extend(ties.chain([0.0, 65504.0, 65519.0, 65520.0, 3e38]));
    for dtype in half_types() {
        let [cpu, gpu] = [Path::Flex, Path::Gpu].map(|path| {
            let run = Run::new(path, SgdConfig::new(), &vec![0.0; goals.len()], dtype);
            let run = run.step_with(1.0, path.tensor(&goals, [goals.len()], F32));
            let residue = crate::read_state(&run.optimizer, &run.param)[0].slot::<1>("residue");
            (run.values(), values(&residue.unwrap()))
        });
        assert!(cpu == gpu, "{dtype:?}");
    }
}

#[test]
fn steps_below_the_rounding_add_up() {
    for dtype in half_types() {
        let run = Run::new(Path::Gpu, SgdConfig::new(), &[16.0], dtype);
        let run = (0..125).fold(run, |run, _| run.step(0.002, &[1.0]));
        assert_eq!(run.values(), [15.75], "{dtype:?}");
    }
}

/// A tensor of this shape whose axes lie in memory in this `order`, with the last one padded to `pitch` as on CUDA.
/// The padding is NaN.
fn laid_out(path: Path, seed: u64, (shape, order, pitch): Layout, dtype: DType) -> Tensor<4> {
    let mut dims = order.map(|axis| shape[axis]);
    let width = std::mem::replace(&mut dims[3], pitch);
    let mut values = noise(seed, dims.iter().product());
    values
        .chunks_mut(pitch)
        .for_each(|row| row[width..].fill(f64::NAN));
    let inverse = [0, 1, 2, 3].map(|axis| order.iter().position(|&own| own == axis).unwrap());
    path.tensor(&values, dims, dtype)
        .narrow(3, 0, width)
        .permute(inverse)
}

type Layout = ([usize; 4], [usize; 4], usize);

#[rstest]
#[case(json!({"kind": "adamw"}), 1e-6)]
#[case(json!({"kind": "lamb", "state_precision": "int8"}), 1e-3)]
#[case(json!({"kind": "adafactor"}), 1e-6)]
fn padded_and_permuted_tensors_step_as_on_the_cpu(#[case] options: Value, #[case] tolerance: f64) {
    const ROWS: [usize; 4] = [0, 1, 2, 3];
    // The shape, the parameter's pitch, and the gradient's order and pitch.
    let tensors = [
        ([1, 1, 50, 96], 128, ROWS, 128),
        ([1, 2, 50, 96], 96, ROWS, 128),
        ([1, 1, 44, 97], 128, ROWS, 128),
        ([1, 1, 7, 5], 8, ROWS, 8),
        ([24, 20, 3, 3], 4, [1, 0, 2, 3], 4),
        ([24, 20, 3, 3], 3, [0, 2, 3, 1], 32),
        ([1, 1, 70, 130], 130, [0, 1, 3, 2], 96),
    ];
    let [cpu, gpu] = [Path::Flex, Path::Gpu].map(|path| {
        let param = |&(shape, pitch, ..): &(_, _, _, _)| {
            Param::from_tensor(laid_out(path, 0, (shape, ROWS, pitch), F32).autodiff())
        };
        let (mut model, mut optimizer) = (
            Vec::from_iter(tensors.iter().map(param)),
            path.init(config(options.clone())),
        );
        let (mut guard, mut results) = (
            GuardConfig::new().with_max_norm(Some(1.0)).init(),
            Vec::new(),
        );
        for step in 1..=4 {
            let mut grads = GradientsParams::new();
            for (param, (shape, _, order, pitch)) in model.iter().zip(tensors) {
                grads.register(param.id, laid_out(path, step, (shape, order, pitch), F32));
            }
            // The `Learner` holds the old weights, and they must stay as they are.
            let held = (step == 2).then(|| model.clone());
            if step == 3 {
                results.push(crate::clip_grad_norm(&model, &mut grads, 0.5) / 200.0);
            }
            let report;
            (model, report) = guard.step(&mut optimizer, 0.01, model, grads);
            results.push(report.norm / 200.0);
            results.extend(held.iter().flatten().flat_map(|param| values(&param.val())));
        }
        results.extend(model.iter().flat_map(|param| values(&param.val())));
        results
    });
    assert_close(&gpu, &cpu, tolerance, options);
}

/// The rows of the first take many workgroups, and many of the others fit into one.
#[test]
fn adafactor_agrees_with_the_cpu_on_tall_wide_and_stacked_matrices() {
    for shape in [
        [1, 4500, 3],
        [1, 3, 4500],
        [3, 130, 20],
        [50, 3, 3],
        [5, 1, 1],
    ] {
        let len = shape.iter().product();
        let [cpu, gpu] = [Path::Flex, Path::Gpu].map(|path| {
            let run = Run::on(
                path,
                config(json!({"kind": "adafactor", "clip_threshold": 9.0})),
                path.tensor(&noise(0, len), shape, F32),
            );
            (1..=2)
                .fold(run, |run, seed| run.step(0.01, &noise(seed, len)))
                .values()
        });
        assert_close(&gpu, &cpu, 1e-6, shape);
    }
}
