//! The `schedule` command.

use std::io::{BufWriter, ErrorKind, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use descent_schedule::{Schedule, ScheduleConfig};

use crate::rates::Rates;
use crate::report::chart::{Axis, Chart, Series};
use crate::{files, methods, presets};

const MAX_STEPS: u64 = 10_000_000;
/// Whoever names a file so expects something other than CSV.
const OTHER_FORMATS: [&str; 14] = [
    "png", "jpg", "jpeg", "gif", "webp", "bmp", "tif", "tiff", "pdf", "eps", "html", "json", "xls",
    "xlsx",
];

/// Print a schedule's rates as CSV, or draw them
#[derive(clap::Args)]
#[command(after_help = format!("Schedules: {}", presets::names()))]
pub struct Args {
    /// The schedule: its name, JSON, or a JSON or TOML file. By name it is fitted to --steps
    config: String,
    /// The peak of a schedule given by name [default: 1]
    #[arg(long, allow_negative_numbers = true)]
    lr: Option<Rates>,
    /// How many steps to show, from step 0
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=MAX_STEPS))]
    steps: u64,
    /// A file to write: a chart if its name ends in .svg, else CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(format) = OTHER_FORMATS.iter().find(|format| {
        args.out
            .as_ref()
            .is_some_and(|path| files::has_extension(path, format))
    }) {
        bail!("cannot write a .{format} file; end --out in .svg for a chart, or in .csv");
    }
    let config = if methods::is_config(&args.config) || Path::new(&args.config).is_file() {
        ensure!(
            args.lr.is_none(),
            "--lr does not go with a schedule that has rates of its own"
        );
        let mut config = files::read_config(&args.config)?;
        methods::lower_the_kinds(&mut config);
        serde_json::from_value::<ScheduleConfig>(config).context("the schedule is not valid")?
    } else {
        let &[lr] = args.lr.as_ref().map_or(Ok(&[1.0][..]), Rates::values)? else {
            bail!("--lr has a comma, but `schedule` takes one rate");
        };
        presets::schedule(&args.config.trim().to_lowercase(), lr, args.steps)?
    };
    let schedule = config.build()?;
    match &args.out {
        Some(path) if files::has_extension(path, "svg") => {
            let chart = Chart {
                title: config.kind(),
                x: Axis::count("step"),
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
