//! One module per command, and the flags that they share.

pub mod compare;
pub mod figure;
pub mod predict;
pub mod schedule;
pub mod train;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use burn::tensor::Device;
use indicatif::{ProgressBar, ProgressStyle};

use crate::backend::Backend;
use crate::data::{DataArgs, Dataset};
use crate::training::batches_per_epoch;
use crate::{book, console, files, network};

/// The values in the widest tensor of a batch: 1 GiB.
const MAX_BATCH_INPUTS: usize = 1 << 28;

#[derive(clap::Args)]
pub struct CommonArgs {
    /// Passes over the training examples
    #[arg(long, default_value_t = book::EARLY_EPOCHS as u64, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    epochs: u64,
    /// The training examples in a step
    #[arg(long, value_name = "ROWS", default_value_t = book::BATCH_SIZE as u32, value_parser = clap::value_parser!(u32).range(1..))]
    batch_size: u32,
    /// The folder for the results
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    /// What computes
    #[arg(long, default_value = "flex")]
    backend: Backend,
    #[command(flatten)]
    data: DataArgs,
}

/// What all the runs of a command have in common.
pub struct Setup {
    pub data: Dataset,
    pub epochs: u64,
    pub backend: Backend,
    pub device: Device,
}

impl CommonArgs {
    fn prepare(&self) -> Result<Setup> {
        self.prepare_with(|| self.data.load())
    }

    fn prepare_with(&self, load: impl FnOnce() -> Result<Dataset>) -> Result<Setup> {
        let device = self.backend.device()?;
        let data = Dataset {
            batch_size: self.batch_size as usize,
            ..load()?
        };
        let most = MAX_BATCH_INPUTS / data.train.width.max(network::HIDDEN).max(data.classes);
        ensure!(
            data.batch_size.min(data.train.len()) <= most.max(book::BATCH_SIZE),
            "--batch-size is over the limit of {most} for this data"
        );
        files::create_folder(&self.out)?;
        Ok(Setup::new(data, self.epochs, self.backend, device))
    }
}

impl Setup {
    /// Also tells the user where the data is from, or how it was understood.
    fn new(data: Dataset, epochs: u64, backend: Backend, device: Device) -> Self {
        data.notes.iter().for_each(console::say);
        Self {
            data,
            epochs,
            backend,
            device,
        }
    }

    fn steps(&self) -> u64 {
        self.epochs * batches_per_epoch(&self.data)
    }

    /// One run per core, but one at a time on a GPU.
    fn default_workers(&self) -> NonZeroUsize {
        let cores = std::thread::available_parallelism()
            .ok()
            .filter(|_| self.backend != Backend::Wgpu);
        cores.unwrap_or(NonZeroUsize::MIN)
    }

    fn progress_bar(&self, runs: usize) -> Result<ProgressBar> {
        let bar = ProgressBar::new(self.epochs * runs as u64)
            .with_style(ProgressStyle::with_template(
                "{msg} {wide_bar} {pos}/{len} epochs, {eta} left",
            )?)
            .with_message(self.data.title.clone());
        bar.tick();
        Ok(bar)
    }
}
