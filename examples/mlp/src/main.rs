//! Compares optimizers on the small network of the book's experiments.

mod chart;
mod compare;
mod data;
mod files;
mod methods;
mod network;
mod parallel;
mod random;
mod schedule;
mod training;

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand, ValueEnum};

use data::{census, mnist};

const DEFAULT_EPOCHS: u64 = 5;

/// Compares optimizers on a small network. With no command it runs the book's seven methods for
/// five epochs on a sample of MNIST and on Census Income.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Train with each of the book's seven methods
    Compare {
        /// The data to train on
        #[arg(long, default_value = "mnist-sample")]
        dataset: Builtin,
        /// A folder with the four MNIST files, gzipped or not
        #[arg(long, value_name = "DIR", required_if_eq("dataset", "mnist"))]
        data_dir: Option<PathBuf>,
        /// Passes over the training examples
        #[arg(long, default_value_t = DEFAULT_EPOCHS, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
        epochs: u64,
        /// Decides the first weights, the order of batches and the dropout masks
        #[arg(long, default_value_t = 0)]
        seed: u64,
        /// The folder for results.json
        #[arg(long, value_name = "DIR", default_value = "results")]
        out: PathBuf,
    },
    Schedule(schedule::Args),
}

#[derive(Clone, Copy, ValueEnum)]
enum Builtin {
    Mnist,
    MnistSample,
    Census,
}

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let (dataset, data_dir, epochs, seed, out) = match cli.command {
        Some(Command::Compare {
            dataset,
            data_dir,
            epochs,
            seed,
            out,
        }) => (dataset, data_dir, epochs, seed, out),
        Some(Command::Schedule(args)) => return schedule::run(&args),
        None => {
            for data in [mnist::sample()?, census::load()?] {
                let results = compare::compare(&data, DEFAULT_EPOCHS, 0)?;
                println!("{}", compare::table(&data, &results)?);
            }
            return Ok(());
        }
    };
    let data = match dataset {
        Builtin::Mnist => mnist::from_folder(&data_dir.context("MNIST needs --data-dir")?)?,
        Builtin::MnistSample => mnist::sample()?,
        Builtin::Census => census::load()?,
    };
    fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;
    let results = compare::compare(&data, epochs, seed)?;
    print!("{}", compare::table(&data, &results)?);
    files::write(
        &out.join("results.json"),
        serde_json::to_string_pretty(&results)?,
    )
}
