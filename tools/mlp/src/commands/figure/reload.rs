use std::path::Path;

use anyhow::{Result, ensure};
use burn::module::Module;
use descent_checkpoint::Checkpoints;

use super::Setup;
use crate::methods::Method;
use crate::report::chart::{Axis, Chart, Series};
use crate::report::{Advice, Report, Table};
use crate::training::{Training, batches_per_epoch};
use crate::{book, parallel};

/// The batches in each point of a chart, and in the measure of a jump.
const WINDOW: usize = 10;
/// The batches after a restart that are shown one by one.
const CLOSE_UP: usize = 40;

pub fn draw(setup: &Setup, seed: u64, out: &Path) -> Result<()> {
    ensure!(setup.epochs >= 2, "a reload needs at least --epochs 2");
    let per_epoch = batches_per_epoch(&setup.data);
    let all = book::methods(per_epoch);
    // RMSProp, AdaDelta and AdaSmooth.
    let methods = &all[2..5];
    let jobs: Vec<_> = methods
        .iter()
        .flat_map(|method| [(method, true), (method, false)])
        .collect();
    let losses = parallel::map(&jobs, setup.default_workers(), |&(method, weights_only)| {
        batch_losses(setup, method, seed, weights_only)
    })?;

    let mut rows = vec![
        [
            "method",
            "after reloading the weights",
            "after a full resume",
            "jump",
        ]
        .map(String::from)
        .to_vec(),
    ];
    let (mut charts, mut excess) = (Vec::new(), Vec::new());
    for (method, pair) in methods.iter().zip(losses.chunks(2)) {
        let epochs = |run: usize| pair[run].chunks(per_epoch as usize);
        let after_restart = |run, batch: usize| {
            mean(
                &epochs(run)
                    .skip(1)
                    .map(|epoch| epoch[batch])
                    .collect::<Vec<_>>(),
            )
        };
        let first = |count: usize| 0..count.min(per_epoch as usize);
        let gaps = first(CLOSE_UP).map(|batch| {
            (
                batch as f64,
                after_restart(0, batch) - after_restart(1, batch),
            )
        });
        excess.push(Series::line(&method.name, gaps));
        let [reloaded, resumed] = [0, 1].map(|run| {
            mean(
                &first(WINDOW)
                    .map(|batch| after_restart(run, batch))
                    .collect::<Vec<_>>(),
            )
        });
        rows.push(vec![
            method.name.clone(),
            format!("{reloaded:.3}"),
            format!("{resumed:.3}"),
            format!("{:+.3}", reloaded - resumed),
        ]);

        let line = |run, name| {
            let points = epochs(run).zip(0..).flat_map(|(epoch, number)| {
                let place = move |window: usize| {
                    f64::from(number) + (window * WINDOW) as f64 / per_epoch as f64
                };
                epoch
                    .chunks(WINDOW)
                    .enumerate()
                    .map(move |(window, losses)| (place(window), mean(losses)))
            });
            Series::line(name, points)
        };
        let series = vec![line(0, "only the weights reloaded"), line(1, "full resume")];
        let chart = Chart {
            title: &method.name,
            x: Axis::count("epoch"),
            y: Axis::log("batch loss"),
            series,
        };
        charts.push((format!("reload-{}", method.optimizer.kind()), chart));
    }
    let close_up = Chart {
        title: "Loss after reloading only the weights, minus a full resume",
        x: Axis::linear("batches since the restart"),
        y: Axis::linear("mean over the restarts"),
        series: excess,
    };
    charts.insert(0, ("reload-jump".to_owned(), close_up));
    Report {
        data: &setup.data,
        caption: format!("The mean loss of the first {WINDOW} batches after a restart, which follows each of {} epochs; seed {seed}.", setup.epochs - 1),
        table: Table(rows),
        charts,
        details: vec![format!("Each point of a chart by epoch is the mean of {WINDOW} batches.")],
        advice: Advice::default(),
    }
    .publish(out)
}

/// Starts over with fresh objects after each epoch, as a new process would.
fn batch_losses(setup: &Setup, method: &Method, seed: u64, weights_only: bool) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir()?;
    let fresh = || Training::new(&setup.data, method, seed, &setup.device);
    let (mut training, mut losses) = (fresh()?, Vec::new());
    while training.run.step < setup.steps() {
        let loss;
        (training, loss) = training.step();
        losses.push(loss.into_scalar());
        if training.is_between_epochs() {
            let old = std::mem::replace(&mut training, fresh()?).run;
            if weights_only {
                training.run.model = training
                    .run
                    .model
                    .try_load_record(old.model.into_record())?;
                training.run.step = old.step;
            } else {
                Checkpoints::new(&folder)
                    .save(&old)?
                    .restore(&mut training.run)?;
            }
        }
    }
    Ok(losses)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
