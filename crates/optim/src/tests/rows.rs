//! State that follows a parameter's rows.

use burn::module::{Lora, Module};
use burn::nn::LinearConfig;
use burn::tensor::DType::{self, BF16, F32, F64};
use burn::tensor::Tensor;
use rstest::rstest;
use serde_json::json;

use super::support::{
    CPU_PATHS, Path, Run, all_configs, assert_close, config, noise, panic_message, values, with,
};
use crate::adapter::Config;
use crate::{
    AdamConfig, OptimizerConfig, Real, Rule, RuleConfig, Slot, Step, append_rows, keep_rows,
    read_state, reset_rows,
};

/// The values of a large matrix at these rows and columns. Those from 100 on are for the new ones.
fn window(t: u64, [rows, columns]: [&[usize]; 2]) -> Vec<f64> {
    let row = |&row: &usize| {
        let all = noise(1000 * t + row as u64, 103);
        Vec::from_iter(columns.iter().map(|&column| all[column]))
    };
    rows.iter().flat_map(row).collect()
}

fn start(path: Path, config: impl Config, dtype: DType, lines: [&[usize]; 2]) -> Run<2> {
    Run::on(
        path,
        config,
        path.tensor(&window(0, lines), lines.map(<[usize]>::len), dtype),
    )
}

fn train(run: Run<2>, steps: std::ops::Range<u64>, lines: [&[usize]; 2]) -> Run<2> {
    steps.fold(run, |run, t| run.step(0.01, &window(t, lines)))
}

fn append(mut run: Run<2>, axis: usize, lines: [&[usize]; 2]) -> Run<2> {
    let rows = run.path.tensor(
        &window(0, lines),
        lines.map(<[usize]>::len),
        run.param.dtype(),
    );
    append_rows(&mut run.optimizer, &mut run.param, axis, rows).unwrap();
    run
}

fn per_element() -> impl Iterator<Item = OptimizerConfig> {
    let takes_norms =
        |config: &OptimizerConfig| ["lamb", "lars", "adafactor", "muon"].contains(&config.kind());
    all_configs()
        .into_iter()
        .filter(move |config| !takes_norms(config))
}

const OLD: &[usize] = &[0, 1, 2, 3];

/// Rows and columns are appended and then chosen from, with no step between.
pub fn check_old_and_new(path: Path, dtype: DType, config: OptimizerConfig, tolerance: f64) {
    let run =
        train(start(path, config, dtype, [OLD, OLD]), 1..9, [OLD, OLD]).through_record(config);
    let run = append(run, 0, [&[100, 101], OLD]);
    let mut run = append(run, 1, [&[0, 1, 2, 3, 100, 101], &[102]]);
    keep_rows(&mut run.optimizer, &mut run.param, 0, &[5, 2, 0, 2]).unwrap();
    let lines: [&[usize]; 2] = [&[101, 2, 0, 2], &[0, 1, 2, 3, 102]];
    let run = train(
        train(run.through_record(config), 9..12, lines).through_record(config),
        12..19,
        lines,
    );

    let old = train(start(path, config, dtype, lines), 1..19, lines);
    let new = train(start(path, config, dtype, lines), 9..19, lines).values();
    let mixed = |old: Vec<f64>| {
        Vec::from_iter((0..20).map(|i| if i < 5 || i % 5 == 4 { new[i] } else { old[i] }))
    };
    assert_close(
        &run.values(),
        &mixed(old.values()),
        tolerance,
        (path, config),
    );
    if config.kind() != "schedule_free_adamw" {
        assert_close(
            &run.averaged(),
            &mixed(old.averaged()),
            tolerance,
            (path, config),
        );
    }
}

#[test]
fn old_rows_go_on_and_new_ones_step_as_a_new_parameter() {
    for config in per_element() {
        check_old_and_new(Path::Flex, F32, config, 0.0);
        check_old_and_new(Path::Flex, BF16, config, 0.0);
    }
    for &path in CPU_PATHS {
        check_old_and_new(path, F64, AdamConfig::new().into(), 0.0);
    }
}

/// The root mean square of each step of the last row, for gradients of this size.
fn moves(mut run: Run<2>, size: f64) -> Vec<f64> {
    let (len, width) = (run.param.shape().num_elements(), run.param.dims()[1]);
    let step = |t| {
        let mut grad = noise(t, len);
        grad[len - width..]
            .copy_from_slice(&Vec::from_iter(noise(t, width).iter().map(|g| g * size)));
        let before = run.values();
        run = run.clone().step(0.001, &grad);
        let squares =
            (before.iter().zip(run.values()).skip(len - width)).map(|(a, b)| (a - b).powi(2));
        (squares.sum::<f64>() / width as f64).sqrt()
    };
    (500..530).map(step).collect()
}

/// With zero moments under the old count, Adam's steps would be 3 to 4 times as long.
#[rstest]
fn later_steps_are_of_ordinary_size_too(
    #[values(
        "adam",
        "adamw",
        "adamax",
        "nadam",
        "adabelief",
        "adan",
        "ademamix",
        "sparse_adam",
        "lamb",
        "adafactor"
    )]
    kind: &str,
    #[values(0.01, 100.0)] size: f64,
) {
    let (config, columns) = (
        kind.parse::<OptimizerConfig>().unwrap(),
        Vec::from_iter(0..100),
    );
    let run = train(
        start(Path::Flex, config, F32, [OLD, &columns]),
        1..400,
        [OLD, &columns],
    );
    let grown = moves(append(run, 0, [&[100], &columns]), size);
    let new = moves(
        start(Path::Flex, config, F32, [&[0, 1, 2, 3, 100], &columns]),
        size,
    );
    for (t, (grown, new)) in grown.iter().zip(new).enumerate() {
        assert!(
            (0.5..2.0).contains(&(grown / new)),
            "step {t}: {grown} for {new}"
        );
    }
}

/// Under a constant gradient, each of Adam's steps is the rate.
#[rstest]
fn joining_early_or_late_keeps_the_size_of_a_step(
    #[values("full", "bf16")] precision: &str,
    #[values(0, 3, 12)] apart: u64,
) {
    let config = config(json!({"kind": "adam", "state_precision": precision}));
    let ones = |rows| Path::Flex.tensor(&vec![0.0; rows * 2048], [rows, 2048], F32);
    let steps = |run: Run<2>, count| {
        (0..count).fold(run, |run, _| {
            let grad = run.param.val().inner().ones_like();
            run.step_with(1.0, grad)
        })
    };
    let mut run = steps(Run::on(Path::Flex, config, ones(2)), 100);
    for count in [apart, 20] {
        append_rows(&mut run.optimizer, &mut run.param, 0, ones(1)).unwrap();
        run = steps(run, count);
    }
    let expected = [120 + apart, 120 + apart, 20 + apart, 20].map(|steps| -(steps as f64));
    let means = values(&run.param.val().mean_dim(1));
    assert_close(
        &means,
        &expected,
        if precision == "full" { 1e-2 } else { 0.1 },
        apart,
    );
    let bytes = if precision == "full" { 8 } else { 4 };
    assert_eq!(
        read_state(&run.optimizer, &run.param)[0].bytes(),
        bytes * 4 * 2048
    );
}

/// x ← x − η·m̂, with nothing said of its correction.
#[derive(Clone, Copy)]
struct SlowMean;

impl Rule<1> for SlowMean {
    const KIND: &str = "slow_mean";
    const SLOTS: [Slot; 1] = [Slot::signed("mean")];
    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr / step.bias_correction(0.99)
    }

    fn update<T: Real>(&self, lr: f64, _: T, g: T, [m]: &mut [T; 1]) -> T {
        *m = m.averaged_with(g, 0.99);
        *m * -lr
    }
}

#[test]
fn a_users_rule_needs_no_hook() {
    let run = Run::new(Path::Flex, RuleConfig::new(SlowMean), &[0.0], F64);
    let mut run = (0..200).fold(run, |run, _| run.step(1.0, &[1.0]));
    append_rows(
        &mut run.optimizer,
        &mut run.param,
        0,
        Path::Flex.tensor(&[0.0], [1], F64),
    )
    .unwrap();
    let run = (0..50).fold(run, |run, _| run.step(1.0, &[1.0, 1.0]));
    assert_close(&run.values(), &[-250.0, -50.0], 1e-9, "");
}

#[test]
fn reset_rows_start_as_new_where_they_are() {
    for config in per_element() {
        let mut run = train(start(Path::Flex, config, F32, [OLD, OLD]), 1..9, [OLD, OLD]);
        let (old, new) = (
            run.clone(),
            Run::on(Path::Flex, config, run.param.val().inner()),
        );
        reset_rows(&mut run.optimizer, &run.param, 1, &[2]).unwrap();
        let [run, old, new] = [run, old, new].map(|run| train(run, 9..15, [OLD, OLD]).values());
        let expected = Vec::from_iter((0..16).map(|i| if i % 4 == 2 { new[i] } else { old[i] }));
        assert_eq!(run, expected, "{config}");
    }
}

/// The order of its rows means nothing to any method, but for the order of its sums.
#[rstest]
fn state_moves_with_its_rows(#[values(0, 1)] axis: usize) {
    for config in all_configs() {
        let mut lines = [OLD, OLD];
        let mut run = train(start(Path::Flex, config, F64, lines), 1..5, lines);
        lines[axis] = &[3, 0, 2, 1];
        keep_rows(&mut run.optimizer, &mut run.param, axis, lines[axis]).unwrap();
        let expected = train(start(Path::Flex, config, F64, lines), 1..9, lines);
        assert_close(
            &train(run, 5..9, lines).averaged(),
            &expected.averaged(),
            1e-10,
            config,
        );
    }
}

pub fn check_resuming(path: Path, config: OptimizerConfig, dtype: DType) {
    let (rows, columns) = (Vec::from_iter(0..50), Vec::from_iter(0..100));
    let [unbroken, stopped] = [false, true].map(|is_stopped| {
        let lines = [&rows[..45], &columns];
        let mut run = append(
            train(start(path, config, dtype, lines), 1..3, lines),
            0,
            [&rows[45..], &columns],
        );
        for t in 3..15 {
            if is_stopped {
                run = run.through_record(config);
            }
            run = train(run, t..t + 1, [&rows, &columns]);
        }
        run.averaged()
    });
    assert!(
        unbroken == stopped && unbroken.iter().all(|x| x.is_finite()),
        "{config}"
    );
}

#[rstest]
fn a_run_resumes_at_any_step_after_it_has_grown(
    #[values("adamw", "lamb", "muon", "adafactor", "schedule_free_adamw")] kind: &str,
) {
    check_resuming(Path::Flex, kind.parse().unwrap(), F32);
    check_resuming(
        Path::Flex,
        with(kind.parse().unwrap(), "state_precision", "int8"),
        BF16,
    );
}

#[test]
fn adafactor_follows_an_axis_that_becomes_one_of_the_longest() {
    let config =
        config(json!({"kind": "adafactor", "factored_axes": "largest", "scale_parameter": false}));
    let ones = |shape| Tensor::<3>::ones(shape, &Path::Flex.device());
    let mut run = Run::on(Path::Flex, config, ones([4, 2, 3])).step_with(0.25, ones([4, 2, 3]));
    keep_rows(&mut run.optimizer, &mut run.param, 1, &[0, 1, 0, 1, 0]).unwrap();
    assert_close(
        &run.step_with(0.25, ones([4, 5, 3])).values(),
        &[0.5; 60],
        1e-6,
        "",
    );
}

#[test]
fn a_parameter_may_be_emptied_and_filled_again() {
    let mut run = train(
        start(Path::Flex, AdamConfig::new(), F32, [OLD, OLD]),
        1..3,
        [OLD, OLD],
    );
    keep_rows(&mut run.optimizer, &mut run.param, 0, &[]).unwrap();
    assert_eq!(run.param.dims(), [0, 4]);
    let [run, new] = [
        append(run, 0, [OLD, OLD]),
        start(Path::Flex, AdamConfig::new(), F32, [OLD, OLD]),
    ];
    assert_eq!(
        train(run, 3..5, [OLD, OLD]).values(),
        train(new, 3..5, [OLD, OLD]).values()
    );
}

#[test]
fn a_refusal_names_its_cause_and_changes_nothing() {
    let mut run = train(
        start(Path::Flex, AdamConfig::new(), F32, [OLD, OLD]),
        1..3,
        [OLD, OLD],
    );
    let mut burns = run.clone();
    burns.optimizer = burn::optim::AdamConfig::new().init();
    let (mut burns, unedited) = (train(burns, 1..2, [OLD, OLD]), run.clone());
    let device = Path::Flex.device();
    let mut adapted = LinearConfig::new(2, 2)
        .init(&device)
        .apply_lora(Lora::new(1, 1.0));
    for (result, expected) in [
        (
            keep_rows(&mut run.optimizer, &mut run.param, 2, &[0]),
            "no axis 2",
        ),
        (
            reset_rows(&mut run.optimizer, &run.param, 1, &[4]),
            "no row 4 along axis 1",
        ),
        (
            append_rows(
                &mut run.optimizer,
                &mut run.param,
                0,
                Tensor::zeros([1, 3], &device),
            ),
            "[1, 3]",
        ),
        (
            keep_rows(&mut run.optimizer, &mut adapted.weight, 0, &[0]),
            "adapter",
        ),
        (
            keep_rows(&mut burns.optimizer, &mut burns.param, 0, &[0]),
            "not Descent's",
        ),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(burns.param.dims(), [4, 4]);
    assert_eq!(
        train(run, 3..5, [OLD, OLD]).values(),
        train(unedited, 3..5, [OLD, OLD]).values()
    );
}

/// In int8 the parameter has as many blocks as before.
#[rstest]
fn a_step_after_another_change_of_shape_names_the_calls(#[values("full", "int8")] precision: &str) {
    let config = config(json!({"kind": "adam", "state_precision": precision}));
    let mut run = Run::seeded(Path::Flex, config, 5000, F32, 1);
    run.param = run.param.map(|x| x.slice_dim(0, 1..));
    let message = panic_message(|| drop(run.step(0.1, &noise(0, 4999))));
    assert!(
        message.contains("`append_rows` or `keep_rows`"),
        "{message}"
    );
}
