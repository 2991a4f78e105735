//! The `schedule` command.

use std::io::{BufWriter, ErrorKind, Write, stdout};
use std::path::PathBuf;

use anyhow::Result;
use descent_schedule::{Schedule, ScheduleConfig};

use crate::files;
use crate::report::chart::{Axis, Chart, Series};

const MAX_STEPS: u64 = 10_000_000;

/// Print a schedule's rates as CSV, or draw them
#[derive(clap::Args)]
pub struct Args {
    /// The schedule: JSON, or a JSON or TOML file
    config: String,
    /// How many steps to show, from step 0
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=MAX_STEPS))]
    steps: u64,
    /// A file to write: a chart if its name ends in .svg, else CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let config: ScheduleConfig = files::read_config(&args.config)?;
    let schedule = config.build()?;
    match &args.out {
        Some(path) if files::has_extension(path, "svg") => {
            let chart = Chart {
                title: config.kind(),
                x: Axis::linear("step"),
                y: Axis::linear("learning rate"),
                series: vec![Series::of_rates("", &schedule, args.steps, MAX_STEPS)],
            };
            files::write(path, chart.svg()?)
        }
        Some(path) => {
            let mut csv = Vec::new();
            write_csv(&mut csv, &schedule, args.steps)?;
            files::write(path, csv)
        }
        None => match write_csv(BufWriter::new(stdout()), &schedule, args.steps) {
            // The reader, such as `head`, has seen enough.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            result => Ok(result?),
        },
    }
}

fn write_csv(mut out: impl Write, schedule: &Schedule, steps: u64) -> std::io::Result<()> {
    writeln!(out, "step,lr")?;
    for step in 0..steps {
        writeln!(out, "{step},{:?}", schedule.lr_at(step))?;
    }
    out.flush()
}
