use std::path::Path;

use anyhow::Result;
use burn::module::Module;
use descent_optim::OptimizerConfig;
use descent_schedule::RangeTestConfig;

use super::Setup;
use crate::network;
use crate::report::chart::{Axis, Chart, Series};
use crate::report::{Advice, Report, Table};
use crate::training::Batches;

const STEPS: u64 = 500;
const TEST_ROWS: usize = 1000;

pub fn draw(setup: &Setup, seed: u64, out: &Path) -> Result<()> {
    let config = RangeTestConfig::new()
        .with_initial_lr(1e-6)
        .with_total_steps(STEPS);
    let test = &setup.data.test;
    let test_rows: Vec<usize> = (0..test.len().min(TEST_ROWS)).collect();
    let mut rows = vec![
        [
            "optimizer",
            "suggested lower rate",
            "suggested upper rate",
            "diverged at",
        ]
        .map(String::from)
        .to_vec(),
    ];
    let (mut losses, mut accuracies) = (Vec::new(), Vec::new());

    for name in ["sgd", "rmsprop", "adasmooth", "adam"] {
        let optimizer = name.parse::<OptimizerConfig>()?.try_init()?;
        let mut batches = Batches::new(&setup.data, seed, &setup.device);
        let mut accuracy = Vec::new();
        let sweep = config.run(&batches.network(), &optimizer, |network, step| {
            let held_out = test.batch(&test_rows, &setup.device);
            let correct = network::correct(
                network.valid().forward(held_out.inputs, None),
                held_out.labels,
            );
            accuracy.push(100.0 * correct / test_rows.len() as f64);
            let (batch, mask) = batches.at(step);
            network.loss(batch, mask)
        })?;

        let rates = || sweep.curve.iter().map(|point| point.lr);
        let bounds = sweep.suggested.as_ref();
        let cells = [
            bounds.map(|b| *b.start()),
            bounds.map(|b| *b.end()),
            rates().next_back().filter(|_| sweep.diverged),
        ];
        let cells = cells.map(|rate| rate.map_or("none".to_owned(), |rate| format!("{rate:.1e}")));
        rows.push([name.to_owned()].into_iter().chain(cells).collect());
        losses.push(Series::line(
            name,
            sweep
                .curve
                .iter()
                .map(|point| (point.lr, point.smoothed_loss)),
        ));
        accuracies.push(Series::line(name, rates().zip(accuracy)));
    }

    let chart = |title, y, series| Chart {
        title,
        x: Axis::log("learning rate"),
        y,
        series,
    };
    Report {
        data: &setup.data,
        caption: format!(
            "The range test: {STEPS} steps at rates from 1e-6 to 10, with seed {seed}."
        ),
        table: Table(rows),
        charts: vec![
            (
                "range-test-loss".into(),
                chart("Smoothed training loss", Axis::log("cross-entropy"), losses),
            ),
            (
                "range-test-accuracy".into(),
                chart("Test accuracy", Axis::linear("%"), accuracies),
            ),
        ],
        details: vec![format!(
            "Accuracy is on the first {} test examples.",
            test_rows.len()
        )],
        advice: Advice::default(),
    }
    .publish(out)
}
