use burn::tensor::DType::{BF16, F32, F64};
use rstest::rstest;

use super::support::{Path, Run, all_configs, assert_close, noise, with};
use crate::{Average, SgdConfig};

/// The parameter is t after step t.
fn counting(path: Path, average: Option<Average>, steps: u32) -> Run<1> {
    let run = Run::new(path, SgdConfig::new().with_average(average), &[0.0], F64);
    (0..steps).fold(run, |run, _| run.step(1.0, &[-1.0]))
}

#[rstest]
#[case(Average::uniform(), 0, 0.0)]
#[case(Average::uniform(), 4, 2.5)]
#[case(Average::uniform().with_start(2), 2, 2.0)]
#[case(Average::uniform().with_start(2), 5, 4.0)]
#[case(Average::exponential(0.75), 1, 1.0)]
#[case(Average::exponential(0.75), 3, 1.6875)]
#[case(Average::exponential(0.75).with_start(1), 3, 2.25)]
#[case(Average::exponential(0.2).with_warmup(true), 3, 0.2 * (20.0 / 11.0) + 0.8 * 3.0)]
fn an_average_follows_its_definition(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[case] average: Average,
    #[case] steps: u32,
    #[case] expected: f64,
) {
    let run = counting(path, Some(average), steps);
    assert_close(&run.averaged(), &[expected], 1e-14, average);
    assert_eq!(run.values(), [f64::from(steps)]);
}

#[rstest]
fn every_kind_averages_its_own_steps_and_takes_the_same_ones(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    for config in all_configs() {
        let averaging = with(config, "average", serde_json::json!({"kind": "uniform"}));
        let steps = [1, 2, 3].map(|steps| Run::seeded(path, config, 19, F64, steps).values());
        let mean: Vec<f64> = (0..19)
            .map(|i| steps.iter().map(|x| x[i] / 3.0).sum())
            .collect();
        let run = Run::seeded(path, averaging, 19, F64, 3);
        assert_close(&run.averaged(), &mean, 1e-14, config);
        assert_eq!(run.values(), steps[2]);
    }
}

/// Each step of the average is far below the rounding of bf16.
#[rstest]
fn a_half_precision_parameter_is_averaged_in_f32(#[values(Path::Flex, Path::FlexOps)] path: Path) {
    let config = SgdConfig::new().with_average(Some(Average::exponential(0.999)));
    let run = Run::new(path, config, &[1.0], BF16)
        .step(1.0, &[0.0])
        .step(1.0, &[-1.0]);
    let run = (1..500).fold(run, |run, _| run.step(1.0, &[0.0]));
    assert_close(&run.averaged(), &[2.0 - 0.999_f64.powi(500)], 0.004, path);
}

#[test]
fn a_masked_entry_stays_masked_in_the_average() {
    let config = SgdConfig::new().with_average(Some(Average::uniform()));
    let run = Run::new(Path::Flex, config, &[f64::NEG_INFINITY, 0.0], F32);
    let run = run.step(1.0, &[0.0, 1.0]).step(1.0, &[0.0, 1.0]);
    assert_eq!(run.averaged(), [f64::NEG_INFINITY, -1.5]);
}

#[test]
fn an_average_may_begin_and_end_in_the_middle_of_a_run() {
    let averaging = SgdConfig::new().with_average(Some(Average::uniform()));
    let run = counting(Path::Flex, None, 3).through_record(averaging);
    assert_eq!(run.averaged(), [3.0]);
    let run = run.step(1.0, &[-1.0]).step(1.0, &[-1.0]);
    assert_eq!(run.averaged(), [4.5]);
    assert_eq!(run.through_record(SgdConfig::new()).averaged(), [5.0]);
}

#[test]
fn asking_changes_no_later_step() {
    for config in all_configs() {
        let mut run = Run::seeded(Path::Flex, config, 19, F32, 0);
        for seed in 1..=4 {
            run.averaged();
            run = run.step(0.01, &noise(seed, 19));
        }
        let unasked = Run::seeded(Path::Flex, config, 19, F32, 4);
        assert_eq!(
            (run.values(), run.averaged()),
            (unasked.values(), unasked.averaged())
        );
    }
}
