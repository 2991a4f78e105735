use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use super::Setup;
use crate::report::{Advice, Report, Table};
use crate::training::{Batches, Training, batches_per_epoch};
use crate::{book, parallel};

pub fn draw(setup: &Setup, seed: u64, out: &Path) -> Result<()> {
    let per_epoch = batches_per_epoch(&setup.data);
    let mut rows = vec![
        ["method", "epoch, ms", "bare passes, ms", "ratio"]
            .map(String::from)
            .to_vec(),
    ];
    rows.extend(parallel::map(
        &book::methods(per_epoch),
        NonZeroUsize::MIN,
        |method| {
            let mut training = Training::new(&setup.data, method, seed, &setup.device)?;
            let mut bare = Vec::new();
            while training.goes_on(setup.epochs) {
                bare.push(bare_passes(setup, seed)?);
                training = training.epoch();
            }
            let whole = median(training.run.extra.history.seconds_per_step)
                .context("the run diverged")?
                * per_epoch as f64;
            let bare = median(bare).context("no epoch was run")?;
            Ok(vec![
                method.name.clone(),
                format!("{:.0}", 1e3 * whole),
                format!("{:.0}", 1e3 * bare),
                format!("{:.2}", whole / bare),
            ])
        },
    )?);
    Report {
        data: &setup.data,
        caption: format!("The median of {} epochs on one core, evaluation aside, taking turns with the bare passes.", setup.epochs),
        table: Table(rows),
        charts: Vec::new(),
        details: Vec::new(),
        advice: Advice::default(),
    }
    .publish(out)
}

/// The seconds of an epoch's forward and backward passes, without making batches or updating.
fn bare_passes(setup: &Setup, seed: u64) -> Result<f64> {
    let mut batches = Batches::new(&setup.data, seed, &setup.device);
    let (network, mut seconds) = (batches.network(), 0.0);
    for step in 0..batches_per_epoch(&setup.data) {
        let (batch, mask) = batches.at(step);
        let start = Instant::now();
        drop(network.loss(batch, mask).backward());
        setup.device.sync()?;
        seconds += start.elapsed().as_secs_f64();
    }
    Ok(seconds)
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}
