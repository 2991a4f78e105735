//! Trains every method and tabulates the results.

use std::fmt::Write;
use std::num::NonZeroUsize;

use anyhow::Result;
use burn::tensor::Device;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::data::Dataset;
use crate::methods::{self, Method};
use crate::parallel;
use crate::training::{Epoch, Training, batches_per_epoch};

#[derive(Serialize)]
pub struct Results {
    pub dataset: String,
    pub runs: Vec<Run>,
}

#[derive(Serialize)]
pub struct Run {
    #[serde(flatten)]
    pub method: Method,
    pub seed: u64,
    pub epochs: Vec<Epoch>,
}

pub fn compare(data: &Dataset, epochs: u64, seed: u64) -> Result<Results> {
    let methods = methods::of_the_book(batches_per_epoch(data));
    let progress = ProgressBar::new(epochs * methods.len() as u64)
        .with_style(ProgressStyle::with_template(
            "{msg} {wide_bar} {pos}/{len} epochs, {eta} left",
        )?)
        .with_message(data.title.clone());
    progress.tick();

    let workers = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let runs = parallel::map(&methods, workers, |method| {
        let mut training = Training::new(data, method, seed, &Device::flex())?;
        let mut run = Run {
            method: method.clone(),
            seed,
            epochs: Vec::new(),
        };
        for _ in 0..epochs {
            let epoch;
            (training, epoch) = training.run_epoch();
            run.epochs.push(epoch);
            progress.inc(1);
        }
        Ok(run)
    })?;
    progress.finish_and_clear();
    Ok(Results {
        dataset: data.title.clone(),
        runs,
    })
}

pub fn table(data: &Dataset, results: &Results) -> Result<String> {
    let mut text = format!(
        "{}: {} training and {} test examples\n{:<26} {:>6} {:>14} {:>10}\n",
        data.title,
        data.train.len(),
        data.test.len(),
        "method",
        "rate",
        "best training",
        "best test"
    );
    for Run { method, epochs, .. } in &results.runs {
        let best = |of: fn(&Epoch) -> f64| 100.0 * epochs.iter().map(of).fold(0.0, f64::max);
        let (train, test) = (best(|e| e.train_accuracy), best(|e| e.test_accuracy));
        writeln!(
            text,
            "{:<26} {:>6} {train:>13.2}% {test:>9.2}%",
            method.name, method.lr
        )?;
    }
    if let Some(credit) = data.credit {
        writeln!(text, "{credit}")?;
    }
    Ok(text)
}
