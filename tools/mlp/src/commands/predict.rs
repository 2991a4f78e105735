//! The `predict` command: the classes of new rows.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use burn::prelude::*;
use burn::store::ModuleRecord;
use burn::tensor::Bytes;
use burn::tensor::activation::softmax;

use super::train::{LAYOUT_FILE, MODEL_FILE};
use crate::data::Layout;
use crate::network::Network;
use crate::results::as_spreadsheet_text;
use crate::{console, files};

const BATCH_SIZE: usize = 256;

/// Predict the class of each row of a table, with the model of `train --csv`
#[derive(clap::Args)]
pub struct Args {
    /// The new rows, with the columns that the model was trained on. They need no label
    #[arg(long, value_name = "FILE")]
    csv: PathBuf,
    /// The folder that `train` wrote
    #[arg(long, value_name = "DIR", default_value = "results")]
    model: PathBuf,
    /// A CSV file to write [default: print it]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let path = args.model.join(LAYOUT_FILE);
    ensure!(
        path.exists(),
        "{} has no {LAYOUT_FILE}, which `train --csv` writes; for a run of an earlier version, repeat its command with --resume",
        args.model.display()
    );
    if let Some(out) = &args.out {
        let is_the_input = fs::canonicalize(out)
            .is_ok_and(|out| fs::canonicalize(&args.csv).is_ok_and(|csv| csv == out));
        ensure!(
            !is_the_input,
            "--out would overwrite the table; choose another file"
        );
    }
    let (layout, device) = (Layout::load(&path)?, Device::flex());
    let path = args.model.join(MODEL_FILE);
    let network =
        load(&path, &layout, &device).with_context(|| format!("cannot use {}", path.display()))?;
    let rows = layout.read(&args.csv)?;

    let mut csv = csv::Writer::from_writer(Vec::new());
    let headings = layout
        .classes
        .iter()
        .map(|class| format!("probability of {class}"));
    csv.write_record(
        ["line", "prediction"]
            .map(str::to_owned)
            .into_iter()
            .chain(headings),
    )?;
    for batch in Vec::from_iter(0..rows.lines.len()).chunks(BATCH_SIZE) {
        let logits = network.forward(rows.examples.batch(batch, &device).inputs, None);
        let chances = Vec::from_iter(softmax(logits, 1).into_data().iter::<f32>());
        for (&row, chances) in batch.iter().zip(chances.chunks(layout.classes.len())) {
            let line = rows.lines[row];
            ensure!(
                chances.iter().all(|chance| chance.is_finite()),
                "the model gives no finite result for line {line}"
            );
            let likeliest = (0..chances.len())
                .rev()
                .max_by(|&a, &b| chances[a].total_cmp(&chances[b]));
            let class = likeliest.map_or("", |class| &layout.classes[class]);
            // A class such as -1 is a number, and no formula.
            let class = if class.parse::<f64>().is_ok_and(f64::is_finite) {
                class.to_owned()
            } else {
                as_spreadsheet_text(class)
            };
            let chances = chances.iter().map(|chance| format!("{chance:.6}"));
            csv.write_record([line.to_string(), class].into_iter().chain(chances))?;
        }
    }
    let csv = String::from_utf8(csv.into_inner()?)?;
    rows.warnings
        .iter()
        .for_each(|warning| console::complain(format!("Warning: {warning}")));
    match &args.out {
        Some(path) => files::write(path, csv)?,
        None => console::say(csv.trim_end()),
    }
    Ok(())
}

fn load(path: &Path, layout: &Layout, device: &Device) -> Result<Network> {
    let record = ModuleRecord::from_bytes(Bytes::from_bytes_vec(fs::read(path)?))?;
    let sizes = [layout.inputs(), layout.classes.len()];
    let network = Network::new(sizes[0], sizes[1], 0, &device.clone().autodiff());
    let network = network.try_load_record(record)?.valid();
    ensure!(
        network.sizes() == sizes,
        "it was not trained on the columns in {LAYOUT_FILE}"
    );
    Ok(network)
}
