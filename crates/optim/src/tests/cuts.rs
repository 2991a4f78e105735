//! Tensors that are not one plain matrix. Each is compared with its matrices, which the reference vectors cover.

use burn::tensor::DType::{self, BF16, F32, F64};
use rstest::rstest;
use serde_json::{Value, json};

use super::support::{CPU_PATHS, Path, Run, assert_close, config, noise, panic_message, with};
use crate::{OptimizerConfig, read_state};

/// Later elements have far larger gradients, so that a norm over several matrices would show.
fn gradient(t: u64, len: usize) -> Vec<f64> {
    let sizes = (0..len).map(|index| 1.0 + 30.0 * index as f64 / len as f64);
    noise(t, len)
        .into_iter()
        .zip(sizes)
        .map(|(g, size)| g * size)
        .collect()
}

/// The `places` of a tensor of `len` elements, trained as a tensor of their own.
fn trained<const D: usize>(
    (path, dtype): (Path, DType),
    config: OptimizerConfig,
    shape: [usize; D],
    (len, places): (usize, &[usize]),
) -> Vec<f64> {
    let pick = |all: Vec<f64>| Vec::from_iter(places.iter().map(|&place| all[place]));
    let run = Run::on(
        path,
        config,
        path.tensor(&pick(noise(0, len)), shape, dtype),
    );
    let run = (1..3).fold(run, |run, t| run.step(0.1, &pick(gradient(t, len))));
    run.through_record(config)
        .step(0.1, &pick(gradient(3, len)))
        .values()
}

/// `place` gives the element of the whole tensor at each index of each of the `count` parts.
fn check_parts<const D: usize, const P: usize>(
    trial: (Path, DType, f64),
    [whole, part]: [OptimizerConfig; 2],
    (shape, count, sides): ([usize; D], usize, [usize; P]),
    place: impl Fn(usize, [usize; P]) -> usize,
) {
    let ((path, dtype, tolerance), len) = (trial, shape.iter().product());
    let actual = trained((path, dtype), whole, shape, (len, &Vec::from_iter(0..len)));
    for block in 0..count {
        let index = |flat: usize| {
            std::array::from_fn(|axis| {
                flat / sides[axis + 1..].iter().product::<usize>() % sides[axis]
            })
        };
        let places = Vec::from_iter((0..len / count).map(|flat| place(block, index(flat))));
        let own = Vec::from_iter(places.iter().map(|&place| actual[place]));
        assert_close(
            &own,
            &trained((path, dtype), part, sides, (len, &places)),
            tolerance,
            (path, whole),
        );
    }
}

pub fn check_muon(trial: (Path, DType, f64)) {
    // This scaling tells inputs from outputs.
    let matrix = config(json!({"kind": "muon", "scaling": "original", "bounds": [-0.9, 0.9]}));
    let cut =
        |layout: &str, split: u64| [with(with(matrix, "layout", layout), "split", split), matrix];
    check_parts(
        trial,
        cut("kernel", 3),
        ([2, 12], 3, [2, 4]),
        |block, [i, o]| 12 * i + 4 * block + o,
    );
    check_parts(
        trial,
        cut("stacked", 1),
        ([3, 2, 5], 3, [2, 5]),
        |e, [i, o]| 10 * e + 5 * i + o,
    );
    check_parts(
        trial,
        cut("stacked", 2),
        ([2, 3, 8], 4, [3, 4]),
        |block, [i, o]| 24 * (block / 2) + 8 * i + 4 * (block % 2) + o,
    );
    check_parts(
        trial,
        cut("kernel", 2),
        ([10, 2, 2], 2, [4, 5]),
        |block, [i, o]| 4 * (5 * block + o) + i,
    );
    for split in [1, 2] {
        let outputs = 14 / split;
        let parts = ([2, 14, 3], split, [6, outputs]);
        check_parts(
            trial,
            cut("transposed_kernel", split as u64),
            parts,
            |block, [i, o]| 42 * (i / 3) + 3 * (outputs * block + o) + i % 3,
        );
    }
}

pub fn check_adafactor(trial: (Path, DType, f64)) {
    let last = config(json!({"kind": "adafactor", "weight_decay": 0.1}));
    let both = [with(last, "factored_axes", "largest"), last];
    check_parts(trial, both, ([6, 5, 1, 1], 1, [6, 5]), |_, [o, i]| {
        5 * o + i
    });
    check_parts(trial, both, ([6, 8, 3, 2], 1, [6, 6, 8]), |_, [k, o, i]| {
        48 * o + 6 * i + k
    });
    check_parts(trial, both, ([5, 2, 4], 1, [2, 5, 4]), |_, [k, a, b]| {
        8 * a + 4 * k + b
    });
    // Of equal axes, the later
    check_parts(trial, both, ([7, 3, 3], 1, [3, 7, 3]), |_, [k, a, b]| {
        9 * a + 3 * k + b
    });
}

#[test]
fn each_matrix_steps_as_it_would_alone() {
    for &path in CPU_PATHS {
        check_muon((path, F64, 1e-12));
        check_adafactor((path, F64, 1e-12));
    }
    check_muon((Path::Flex, F32, 1e-5));
    check_adafactor((Path::Flex, F32, 1e-6));
    // One unit in the last place
    check_adafactor((Path::Flex, BF16, 1.0 / 128.0));
}

/// Rows longer than the kernel's loops and blocks, in a tensor that threads share, and a stack of them.
#[rstest]
fn a_large_kernel_steps_as_its_matrices_do(#[values(1, 2)] stack: usize) {
    let last = config(json!({"kind": "adafactor"}));
    let parts = ([stack, 50, 330, 3, 3], 1, [stack, 9, 50, 330]);
    check_parts(
        (Path::Flex, F32, 1e-6),
        [with(last, "factored_axes", "largest"), last],
        parts,
        |_, [e, k, o, i]| 9 * (330 * (50 * e + o) + i) + k,
    );
}

fn kernel(options: Value) -> Run<4> {
    Run::on(
        Path::Flex,
        config(options),
        Path::Flex.tensor(&noise(0, 48), [8, 6, 1, 1], F64),
    )
}

#[rstest]
#[case("last", 2 * 48)]
#[case("largest", 8 + 6)]
fn a_pointwise_kernel_has_state_for_two_axes(#[case] axes: &str, #[case] values: usize) {
    let run = kernel(json!({"kind": "adafactor", "factored_axes": axes})).step(0.1, &noise(1, 48));
    assert_eq!(
        read_state(&run.optimizer, &run.param)[0].bytes(),
        8 * values
    );
}

/// Such a kernel's last two axes keep every mean square, so nothing is lost on the way.
#[test]
fn state_is_converted_to_other_axes() {
    let [last, largest] =
        ["last", "largest"].map(|axes| json!({"kind": "adafactor", "factored_axes": axes}));
    let warm = |options| (1..4).fold(kernel(options), |run, t| run.step(0.0, &gradient(t, 48)));
    let converted = warm(last).through_record(config(largest.clone()));
    let [converted, native] =
        [converted, warm(largest)].map(|run| run.step(0.1, &gradient(4, 48)).values());
    assert_close(&converted, &native, 1e-12, "");
}

#[test]
fn an_uneven_cut_is_named() {
    let message = panic_message(|| {
        drop(kernel(json!({"kind": "muon", "split": 3})).step(0.1, &noise(1, 48)))
    });
    assert!(
        message.contains("`split`") && message.contains("8 outputs"),
        "{message}"
    );
    assert!(
        config(json!({"kind": "muon", "split": 0}))
            .try_init()
            .is_err()
    );
}
