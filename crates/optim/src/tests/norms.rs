use burn::module::Param;
use burn::optim::GradientsParams;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use burn::tensor::Tensor;
use rstest::rstest;

use super::support::{CPU_PATHS, Path, Run, assert_close, noise, values};
use crate::executor::cpu::Isa;
use crate::{AdamConfig, StepOutcome, clip_grad_norm, step_if_finite};

pub fn module_with(gradients: &[&[f64]], dtype: DType) -> (Vec<Param<Tensor<1>>>, GradientsParams) {
    let mut grads = GradientsParams::new();
    let params = gradients.iter().map(|gradient| {
        let tensor = Path::Flex.tensor(gradient, [gradient.len()], dtype);
        let param = Param::from_tensor(tensor.clone().autodiff());
        grads.register(param.id, tensor);
        param
    });
    (params.collect(), grads)
}

/// Each unit makes the sum of squares overflow, or underflow, in its float type.
#[rstest]
#[case(F32, 1.0, 1e-6)]
#[case(F16, 4096.0, 1e-3)]
#[case(BF16, 2_f64.powi(100), 1e-2)]
#[case(F32, 2_f64.powi(100), 1e-6)]
#[case(F32, 2_f64.powi(-100), 1e-6)]
#[case(F64, 2_f64.powi(900), 1e-14)]
fn all_gradients_are_clipped_by_one_factor(
    #[case] dtype: DType,
    #[case] unit: f64,
    #[case] tolerance: f64,
) {
    let (mut module, mut grads) = module_with(
        &[&[3.0 * unit, -4.0 * unit], &[12.0 * unit], &[0.0], &[]],
        dtype,
    );
    module.push(module[0].clone());
    let limit = unit.min(1.0);
    assert_close(
        &[clip_grad_norm(&module, &mut grads, limit) / unit],
        &[13.0],
        1e-5,
        "the norm",
    );

    let clipped: Vec<Tensor<1>> = module[..2]
        .iter()
        .map(|param| grads.get(param.id).unwrap())
        .collect();
    assert_eq!(clipped[0].dtype(), dtype);
    let shares: Vec<f64> = clipped.iter().flat_map(values).map(|g| g / limit).collect();
    assert_close(
        &shares,
        &[3.0 / 13.0, -4.0 / 13.0, 12.0 / 13.0],
        tolerance,
        "the gradients",
    );
}

/// Equal values are the hardest: a sum in f32 soon rounds each the same way.
pub fn check_a_large_norm(path: Path, len: usize) {
    let gradient = Tensor::<1>::full([len], 0.1, &path.device()).into_dispatch();
    let exact = f64::from(0.1_f32) * (len as f64).sqrt();
    assert_close(&[path.norm(vec![gradient]) / exact], &[1.0], 1e-6, path);
}

#[test]
fn the_norm_of_a_large_tensor_is_accurate() {
    for paths in CPU_PATHS.chunks(2) {
        check_a_large_norm(paths[0], 1 << 25);
        check_a_large_norm(paths[1], 300_007);
    }
}

pub fn check_norms_of_any_size(path: Path) {
    for unit in [0.0, 1e-30, 1e-12, 1.0, 1e30] {
        let tensor = |values: &[f64]| path.tensor(values, [values.len()], F32).into_dispatch();
        let norm = path.norm(vec![
            tensor(&[3.0 * unit]),
            tensor(&[unit; 1287]),
            tensor(&[]),
        ]);
        assert_close(&[norm], &[36.0 * unit], 1e-5 * unit, (path, unit));
    }
}

#[test]
fn a_norm_neither_overflows_nor_underflows() {
    CPU_PATHS.iter().copied().for_each(check_norms_of_any_size);
}

#[test]
fn the_norm_has_the_same_bits_for_any_threads_and_instruction_set() {
    let tensors = [1_200_001, 5, 90_000].map(|len| Path::Flex.tensor(&noise(0, len), [len], F32));
    let norm = |path: Path| path.norm(tensors.iter().cloned().map(Tensor::into_dispatch).collect());
    for (threads, (_, isa)) in [1, 2, 5]
        .into_iter()
        .zip(Isa::available().into_iter().cycle())
    {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        assert_eq!(pool.install(|| norm(Path::FlexWith(isa))), norm(Path::Flex));
    }
}

#[test]
fn clipping_keeps_a_transposed_gradient_right_and_a_shared_one_whole() {
    let module =
        [0, 1].map(|_| Param::from_tensor(Path::Flex.tensor(&[0.0; 6], [2, 3], F32).autodiff()));
    let matrix = || {
        Path::Flex
            .tensor(&[1.0, 2.0, 2.0, 3.0, 4.0, 4.0], [3, 2], F32)
            .transpose()
    };
    let (mut grads, shared) = (GradientsParams::new(), matrix());
    grads.register(module[0].id, matrix());
    grads.register(module[1].id, shared.clone());
    assert_eq!(clip_grad_norm(&module, &mut grads, 5.0), 10.0);
    for param in &module {
        assert_eq!(
            values(&grads.get::<2>(param.id).unwrap()),
            [0.5, 1.0, 2.0, 1.0, 1.5, 2.0]
        );
    }
    assert_eq!(values(&shared), values(&matrix()));
}

#[rstest]
#[case(2.0)]
#[case(f64::INFINITY)]
fn gradients_within_the_limit_or_not_finite_stay_as_they_are(#[case] value: f64) {
    let (module, mut grads) = module_with(&[&[value, 0.0]], F32);
    assert_eq!(clip_grad_norm(&module, &mut grads, 5.0), value);
    assert_eq!(values(&grads.get::<1>(module[0].id).unwrap()), [value, 0.0]);
}

#[rstest]
fn a_skipped_step_leaves_no_trace(
    #[values(f64::NAN, f64::INFINITY, f64::NEG_INFINITY)] bad: f64,
    #[values(0, 20, 36)] position: usize,
    #[values(F32, F16)] dtype: DType,
) {
    let config: crate::OptimizerConfig = AdamConfig::new().into();
    let mut run = Run::seeded(Path::Flex, config, 37, dtype, 2);
    let mut poisoned = noise(3, 37);
    poisoned[position] = bad;
    for (gradient, expected) in [
        (poisoned, StepOutcome::Skipped),
        (noise(3, 37), StepOutcome::Taken),
    ] {
        let mut grads = GradientsParams::new();
        grads.register(run.param.id, Path::Flex.tensor(&gradient, [37], dtype));
        let outcome;
        (run.param, outcome) = step_if_finite(&mut run.optimizer, 0.01, run.param, grads);
        assert_eq!(outcome, expected);
    }
    assert_eq!(
        run.values(),
        Run::seeded(Path::Flex, config, 37, dtype, 3).values()
    );
}
