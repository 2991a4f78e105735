//! The rates that Burn's `Learner` really uses.

use std::f64::consts::PI;

use burn::tensor::DType;
use burn::train::SupervisedTraining;
use burn::train::checkpoint::KeepLastNCheckpoints;
use burn::train::metric::LossMetric;
use burn::train::metric::store::Split;
use descent_optim::AdamConfig;
use descent_schedule::{CosineConfig, PlateauConfig, PlateauMonitor, WarmupConfig};
use tempfile::TempDir;

use crate::learner::{EXAMPLES, Line, fit, training};

#[test]
fn a_warmup_and_cosine_gives_its_rates_from_step_zero() {
    let folder = TempDir::new().unwrap();
    let scheduler = WarmupConfig::new(4, CosineConfig::new(0.2, 6))
        .init()
        .unwrap();
    let model = fit(
        training(folder.path(), 3, EXAMPLES / 4),
        Line::new(DType::F32),
        AdamConfig::new().init(),
        scheduler,
    );

    let cosine = (0..6).map(|t| 0.1 * (1.0 + (PI * f64::from(t) / 6.0).cos()));
    let expected: Vec<f64> = [0.0, 0.05, 0.1, 0.15]
        .into_iter()
        .chain(cosine)
        .chain([0.0; 2])
        .collect();
    assert_eq!(model.rates().len(), expected.len());
    for (rate, expected) in model.rates().iter().zip(expected) {
        assert!((rate - expected).abs() < 1e-15, "{:?}", model.rates());
    }
}

/// The first epoch sets the best loss, and every second one after it exhausts the patience.
const PLATEAU_RATES: [f64; 7] = [0.8, 0.8, 0.8, 0.4, 0.4, 0.2, 0.2];

type Training = SupervisedTraining<Line>;

fn plateau_rates(
    folder: &TempDir,
    epochs: usize,
    split: Split,
    attach: impl Fn(Training, PlateauMonitor) -> Training,
) -> Vec<f64> {
    let (scheduler, feed) = PlateauConfig::new(0.8)
        .with_factor(0.5)
        .with_patience(1)
        .init()
        .unwrap();
    let training = attach(
        training(folder.path(), epochs, EXAMPLES),
        feed.monitor(&LossMetric::new(), split),
    );
    fit(
        training,
        Line::new(DType::F32),
        AdamConfig::new().init(),
        scheduler,
    )
    .rates()
}

fn with_checkpoints(training: Training, monitor: PlateauMonitor) -> Training {
    training
        .with_default_checkpointers()
        .with_checkpointing_strategy(monitor.clone().around(KeepLastNCheckpoints::new(1)))
        .early_stopping(monitor)
}

#[test]
fn a_plateau_is_fed_through_early_stopping() {
    let rates = plateau_rates(
        &TempDir::new().unwrap(),
        7,
        Split::Valid,
        Training::early_stopping,
    );
    assert_eq!(rates, PLATEAU_RATES);
}

#[test]
fn a_plateau_resumes_from_the_checkpoint_of_any_epoch() {
    for stop in 1..7 {
        let folder = TempDir::new().unwrap();
        let before = plateau_rates(&folder, stop, Split::Valid, with_checkpoints);
        let after = plateau_rates(&folder, 7, Split::Valid, |t, monitor| {
            with_checkpoints(t, monitor).checkpoint(stop)
        });
        assert_eq!(
            [before, after].concat(),
            PLATEAU_RATES,
            "stopped after epoch {stop}"
        );
    }
}

#[test]
#[should_panic(expected = "put the monitor around the checkpointing strategy")]
fn checkpoints_that_would_lack_the_metric_are_noticed() {
    plateau_rates(&TempDir::new().unwrap(), 2, Split::Valid, |t, monitor| {
        t.with_default_checkpointers().early_stopping(monitor)
    });
}

#[test]
#[should_panic(expected = "needs `Loss` as a numeric metric of the train split")]
fn a_metric_that_is_not_registered_is_noticed() {
    plateau_rates(
        &TempDir::new().unwrap(),
        2,
        Split::Train,
        Training::early_stopping,
    );
}

#[test]
#[should_panic(expected = "never calls its checkpointing strategy")]
fn a_monitor_that_would_never_be_called_is_noticed() {
    plateau_rates(&TempDir::new().unwrap(), 2, Split::Valid, |t, monitor| {
        t.with_checkpointing_strategy(monitor.around(KeepLastNCheckpoints::new(1)))
    });
}
