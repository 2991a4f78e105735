//! The `figure` command: the book's experiments other than its two tables.

mod epoch_cost;
mod range_test;
mod reload;

use std::path::Path;

use anyhow::Result;
use descent_optim::SgdConfig;

use super::compare::compare;
use super::{CommonArgs, Setup};
use crate::methods::Method;
use crate::presets;
use crate::report::{self, Author};

/// Draw one of the book's other figures
#[derive(clap::Args)]
pub struct Args {
    figure: Figure,
    /// Decides the first weights, the batches and the dropout
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Figure {
    /// Plain SGD at a constant rate and under six kinds of decay
    Schedules,
    /// Loss and accuracy against a rising rate, over one sweep of 500 steps
    RangeTest,
    /// The loss after reloading only the weights, beside a full resume
    Reload,
    /// The time of an epoch beside its bare forward and backward passes
    EpochCost,
}

pub fn run(args: &Args) -> Result<()> {
    let draw = match args.figure {
        Figure::Schedules => schedules,
        Figure::RangeTest => range_test::draw,
        Figure::Reload => reload::draw,
        Figure::EpochCost => epoch_cost::draw,
    };
    let setup = args.common.prepare()?;
    report::make_room(&args.common.out, Author::Figure)?;
    draw(&setup, args.seed, &args.common.out)
}

fn schedules(setup: &Setup, seed: u64, out: &Path) -> Result<()> {
    const FIRST_RATE: f64 = 0.1;
    let mut methods = Vec::new();
    for name in [
        "constant",
        "step",
        "multi_step",
        "polynomial",
        "inverse",
        "inverse_sqrt",
        "exponential",
    ] {
        methods.push(Method {
            name: format!("sgd, {name}"),
            optimizer: SgdConfig::new().into(),
            schedule: presets::schedule(name, FIRST_RATE, setup.steps())?,
        });
    }
    compare(setup, &methods, &[seed], None, Some(out))?.publish(out)
}
