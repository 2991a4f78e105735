//! What the 8-bit codes keep of small values beside large ones.

use burn::tensor::DType::F32;
use rstest::rstest;
use serde_json::json;

use super::support::{CPU_PATHS, Path, Run, config, noise, values};
use crate::read_state;

const LEN: usize = 4096;

fn start(path: Path, kind: &str, precision: &str) -> Run<1> {
    let config = config(json!({"kind": kind, "state_precision": precision}));
    Run::new(path, config, &[0.0; LEN], F32)
}

/// Gradients that lean one way, each times its size.
fn gradients(t: u64, size: impl Fn(usize) -> f64) -> Vec<f64> {
    let sized = |(i, value): (usize, f64)| (value + 0.5) * size(i);
    noise(t, LEN).into_iter().enumerate().map(sized).collect()
}

fn is_first(i: usize) -> bool {
    i.is_multiple_of(128)
}

fn log_normal() -> Vec<f64> {
    // The sum of three uniform values has a variance of 1.
    let sums = noise(9999, 3 * LEN);
    sums.chunks(3)
        .map(|three| (2.0 * three.iter().sum::<f64>()).exp())
        .collect()
}

fn beside(factor: f64) -> Vec<f64> {
    (0..LEN)
        .map(|i| if is_first(i) { factor } else { 1.0 })
        .collect()
}

/// `spike` multiplies the first gradient of each block at step 50, after which the moves are counted.
#[rstest]
#[case::a_thousand_times(beside(1e3), 1.0)]
#[case::ten_thousand_times(beside(1e4), 1.0)]
#[case::a_spike(beside(1.0), 1e5)]
#[case::spread(log_normal(), 1.0)]
fn a_large_gradient_does_not_stall_its_block(#[case] sizes: Vec<f64>, #[case] spike: f64) {
    let [full, int8] = ["full", "int8"].map(|precision| {
        let mut run = start(Path::Flex, "adam", precision);
        for t in 1..=350 {
            let size = |i| sizes[i] * if t == 50 && is_first(i) { spike } else { 1.0 };
            run = run.step(if t > 50 { 1e-3 } else { 0.0 }, &gradients(t, size));
        }
        let neighbours = run
            .values()
            .into_iter()
            .enumerate()
            .filter(|(i, _)| !is_first(*i));
        neighbours.map(|(_, moved)| moved.abs()).sum::<f64>()
    });
    println!("{:.3} of the move with full state", int8 / full);
    assert!((int8 / full - 1.0).abs() < 0.1, "{}", int8 / full);
}

/// Rows of 64, so that each block has a busy row and one that rests from step 30 to step 500.
#[rstest]
fn a_row_that_has_rested_takes_its_next_step(
    #[values("sparse_adam", "adam")] kind: &str,
    #[values(1.0, 100.0)] busy: f64,
) {
    let rests = |i: usize| i % 128 >= 64;
    let [full, int8] = ["full", "int8"].map(|precision| {
        let mut run = start(Path::Flex, kind, precision);
        for t in 1..=501 {
            let resting = f64::from(!(31..=500).contains(&t));
            let size = |i| if rests(i) { resting } else { busy };
            run = run.step(f64::from(t == 501), &gradients(t, size));
        }
        let moves = run
            .values()
            .into_iter()
            .enumerate()
            .filter(|(i, _)| rests(*i));
        Vec::from_iter(moves.map(|(_, moved)| moved))
    });
    let squares = full
        .iter()
        .zip(int8)
        .map(|(full, int8)| (int8 - full).powi(2));
    let off = (squares.sum::<f64>() / full.iter().map(|full| full * full).sum::<f64>()).sqrt();
    println!("off by {off:.3}");
    assert!(off < 0.25, "{off}");
}

fn slot(run: &Run<1>, name: &str) -> Vec<f64> {
    values(
        &read_state(&run.optimizer, &run.param)[0]
            .slot::<1>(name)
            .unwrap(),
    )
}

/// The first element of each block sets its top, and only the second moves after the first step.
pub fn check_resting(path: Path) {
    let sizes = log_normal();
    let first = gradients(1, |i| if is_first(i) { 1e4 } else { sizes[i].min(1e3) });
    let mut run = start(path, "sparse_adam", "int8").step(0.1, &first);
    let resting = |run: &Run<1>| {
        let mut both = [slot(run, "mean"), slot(run, "mean_square")].concat();
        both.iter_mut()
            .skip(1)
            .step_by(128)
            .for_each(|busy| *busy = 0.0);
        both
    };
    let before = resting(&run);
    assert!(before.iter().filter(|&&value| value != 0.0).count() > LEN);
    for t in 2..6 {
        run = run.step(0.1, &gradients(t, |i| f64::from(i % 128 == 1)));
        assert!(resting(&run) == before, "step {t} on {path:?}");
    }
}

#[test]
fn a_value_that_a_step_leaves_alone_keeps_its_bits() {
    CPU_PATHS.iter().copied().for_each(check_resting);
}

/// After its first step, Muon's momentum is the gradient. What takes Adam's step keeps Adam's range.
pub fn check_muons_momentum(path: Path) {
    let config = config(json!({"kind": "muon", "state_precision": "int8", "iterations": 1}));
    let grad = gradients(1, |i| if is_first(i) { 1.0 } else { 0.1 });
    let matrix =
        Run::on(path, config, path.tensor(&[0.0; LEN], [8, LEN / 8], F32)).step(0.1, &grad);
    let kept = read_state(&matrix.optimizer, &matrix.param)[0].slot::<2>("momentum");
    for (kept, exact) in values(&kept.unwrap()).iter().zip(&grad) {
        // The largest is under 2, which leaves the levels below 2⁻⁶ evenly spaced.
        assert!(
            (kept - exact).abs() <= exact.abs().max(1.0 / 64.0) / 16.0,
            "{kept}, not {exact}"
        );
    }

    let grad = Vec::from_iter(beside(1e3).iter().map(|size| 10.0 * size));
    let vector = Run::new(path, config, &[0.0; LEN], F32).step(0.1, &grad);
    for (kept, grad) in slot(&vector, "momentum").iter().zip(grad) {
        assert!((kept / (0.1 * grad) - 1.0).abs() <= 0.125, "{kept}");
    }
}

#[test]
fn muons_momentum_has_a_fourth_bit_of_mantissa() {
    CPU_PATHS.iter().copied().for_each(check_muons_momentum);
}
