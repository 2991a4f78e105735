//! Ranks, strides, sharing and threads.

use burn::backend::Flex;
use burn::optim::Optimizer;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use burn::tensor::Tensor;
use rstest::rstest;

use super::support::{CPU_PATHS, Path, Run, all_configs, assert_close, noise, values};
use crate::executor::cpu::Isa;
use crate::executor::cpu::threads::WORTH_WAKING;
use crate::{AdaSmoothDeltaConfig, AdamConfig, LambConfig, OptimizerConfig, SgdConfig};

fn check_shape<const D: usize>(shape: [usize; D]) {
    let len = shape.iter().product();
    let (x, g) = (noise(0, len), noise(1, len));
    // The velocity is g, then 1.5·g.
    let expected: Vec<f64> = x.iter().zip(&g).map(|(x, g)| x - 0.25 * g).collect();
    for &path in CPU_PATHS {
        for (dtype, tolerance) in [(F32, 1e-6), (F64, 1e-14)] {
            let config = SgdConfig::new().with_momentum(0.5);
            let run = Run::on(path, config, path.tensor(&x, shape, dtype));
            let run = run.step(0.1, &g).step(0.1, &g);
            assert_eq!(run.param.dims(), shape);
            assert_close(&run.values(), &expected, tolerance, (path, shape));
        }
    }
}

#[test]
fn any_length_and_rank_is_updated_whole() {
    (0..=50).for_each(|len| check_shape([len]));
    check_shape([3, 0]);
    check_shape([7, 5]);
    check_shape([2, 3, 1, 5]);
    check_shape([2, 1, 2, 1, 3, 2]);
}

#[test]
fn a_gradient_of_length_one_is_broadcast() {
    for &path in CPU_PATHS {
        let run = Run::on(path, SgdConfig::new(), path.tensor(&[0.0; 4], [2, 2], F32));
        let run = run.step_with(1.0, path.tensor(&[1.0, 2.0], [2, 1], F32));
        assert_eq!(run.values(), [-1.0, -1.0, -2.0, -2.0]);
    }
}

#[test]
#[should_panic(expected = "a gradient of shape [3, 2] does not fit a parameter of shape [2, 3]")]
fn a_gradient_of_another_shape_is_refused() {
    let [x, g] = [[2, 3], [3, 2]].map(|shape| Path::Flex.tensor(&[0.0; 6], shape, F32));
    AdamConfig::new().build().step(0.1, x, g, None);
}

#[test]
fn a_parameter_that_is_a_broadcast_gets_elements_of_its_own() {
    for &path in CPU_PATHS {
        let param = path.tensor(&[1.0], [1], F32).expand([3]);
        let run = Run::on(path, SgdConfig::new(), param).step(1.0, &[1.0, 2.0, 3.0]);
        assert_eq!(run.values(), [0.0, -1.0, -2.0]);
    }
}

#[test]
fn what_others_hold_is_never_written() {
    for &path in CPU_PATHS {
        for config in all_configs() {
            let original = Run::seeded(path, config, 37, F32, 2);
            let before = original.values();
            let grad = path.tensor(&noise(3, 37), [37], F32);
            let grad_before = values(&grad);

            let copy = original.clone().step_with(0.01, grad.clone());
            assert_eq!(original.values(), before, "the cloned model, {config:?}");
            assert_eq!(values(&grad), grad_before, "the gradient, {config:?}");

            let unshared = Run::seeded(path, config, 37, F32, 3).values();
            assert_eq!(copy.values(), unshared);
            let original = original.step_with(0.01, grad);
            assert_eq!(
                original.values(),
                unshared,
                "the cloned optimizer, {config:?}"
            );
        }
    }
}

#[test]
fn a_parameter_may_be_its_own_gradient() {
    for &path in CPU_PATHS {
        let x = path.tensor(&[2.0, 4.0], [2], F32);
        let run = Run::on(path, SgdConfig::new(), x.clone()).step_with(0.5, x);
        assert_eq!(run.values(), [1.0, 2.0]);
    }
}

fn address(tensor: Tensor<1>) -> *const u8 {
    tensor
        .inner()
        .try_into_primitive::<Flex>()
        .unwrap()
        .bytes()
        .as_ptr()
}

#[rstest]
fn a_held_parameter_is_written_into_its_gradient(#[values(F32, F64, BF16, F16)] dtype: DType) {
    for config in all_configs() {
        let run = Run::seeded(Path::Flex, config, 300, dtype, 2);
        let (held, before) = (run.param.clone(), run.values());
        let grad = Path::Flex.tensor(&noise(3, 300), [300], dtype);
        let buffer = address(grad.clone());
        let run = run.step_with(0.01, grad);
        assert_eq!(address(run.param.val()), buffer, "{config:?}");
        assert_eq!(values(&held.val()), before);
        assert_eq!(
            run.values(),
            Run::seeded(Path::Flex, config, 300, dtype, 3).values()
        );
    }
}

/// Shapes below a tile, with ragged tiles, and of several bands that start in the middle of a row.
#[rstest]
fn a_transposed_gradient_gives_the_same_bits(
    #[values([2, 3], [37, 50], [1100, 131], [3, 70_001])] shape: [usize; 2],
    #[values((F32, F32), (F64, F64), (BF16, BF16), (F16, F32))] types: (DType, DType),
    #[values(true, false)] is_held: bool,
) {
    let ([rows, columns], (stored, of_grad)) = (shape, types);
    for path in CPU_PATHS
        .iter()
        .step_by(2)
        .filter(|path| path.device().supports_dtype(stored))
    {
        let grad = || {
            path.tensor(&noise(1, rows * columns), [columns, rows], of_grad)
                .transpose()
        };
        let [a, b] = [grad(), path.tensor(&values(&grad()), shape, of_grad)].map(|grad| {
            let run = Run::on(
                *path,
                SgdConfig::new(),
                path.tensor(&noise(0, rows * columns), shape, stored),
            );
            let _held = is_held.then(|| run.param.clone());
            run.step_with(0.5, grad).values()
        });
        assert!(a == b, "{path:?}");
    }
}

/// As Flex leaves the gradient of a convolution, which with a stride is also cropped.
#[rstest]
fn a_kernel_gradient_with_swapped_axes_is_read_whole(
    #[values([2, 3, 3, 3], [70, 130, 3, 3], [40, 33, 1, 1], [3, 9000, 2, 5], [150, 151, 1, 3], [9, 1500, 7, 7])]
    shape: [usize; 4],
    #[values(0, 1)] cropped: usize,
) {
    let [a, b, c, d] = shape;
    for &path in CPU_PATHS.iter().step_by(2) {
        let stored = [b, a, c + cropped, d + cropped];
        let mut elements = noise(1, stored.iter().product());
        // What was cropped off must not count, whatever it is.
        let gaps = elements.iter_mut().skip(d).step_by(d + 1);
        gaps.filter(|_| cropped == 1)
            .for_each(|gap| *gap = f64::NAN);
        let grad = path.tensor(&elements, stored, F32);
        let grad = grad.swap_dims(0, 1).slice([0..a, 0..b, 0..c, 0..d]);
        let (expected, zeros) = (values(&grad), grad.zeros_like());
        let norm = path.norm(vec![grad.clone().into_dispatch()]);
        assert_close(
            &[norm],
            &[expected.iter().map(|g| g * g).sum::<f64>().sqrt()],
            1e-9,
            path,
        );
        assert!(
            Run::on(path, SgdConfig::new(), zeros)
                .step_with(-1.0, grad)
                .values()
                == expected
        );
    }
}

#[test]
fn a_broadcast_element_counts_in_a_norm_as_often_as_it_shows() {
    let row = Path::Flex.tensor(&[1.0, 2.0, 2.0], [1, 3], F32);
    let grad = row.expand([4, 3]).into_dispatch();
    assert_eq!(Path::Flex.norm(vec![grad]), 6.0);
}

#[rstest]
fn the_kernel_updates_in_place(#[values(F32, F64, BF16, F16)] dtype: DType) {
    let address = |run: &Run<1>| address(run.param.val());
    let run = Run::new(Path::Flex, AdamConfig::new(), &noise(0, 100), dtype);
    let (before, values_before) = (address(&run), run.values());
    let run = run.step(0.1, &noise(1, 100));
    assert_eq!(address(&run), before);
    assert_ne!(run.values(), values_before);
}

#[rstest]
fn the_number_of_threads_changes_no_bit(
    #[values(AdamConfig::new().into(), AdaSmoothDeltaConfig::new().into(), LambConfig::new().into())]
    config: OptimizerConfig,
    #[values(F32, F64, BF16)] dtype: DType,
) {
    let len = WORTH_WAKING / 4 + 77;
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| Run::seeded(Path::Flex, config, len, dtype, 3).values())
    };
    let alone = on(1);
    assert!(alone == on(2) && alone == on(5));
}

#[rstest]
fn the_instruction_set_changes_no_bit(#[values(F32, F64, BF16, F16)] dtype: DType) {
    for config in all_configs() {
        let run = |path| Run::seeded(path, config, 83, dtype, 8).values();
        let widest = run(Path::Flex);
        for (name, isa) in Isa::available() {
            assert_eq!(run(Path::FlexWith(isa)), widest, "{name}, {config:?}");
        }
    }
}

#[test]
#[should_panic(expected = "DESCENT_SIMD is `mmx`, but this processor offers: baseline")]
fn an_unknown_instruction_set_is_refused() {
    Isa::named("mmx");
}
