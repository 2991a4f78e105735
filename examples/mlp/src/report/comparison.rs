//! The table and the charts of a comparison.

use std::path::Path;

use anyhow::Result;

use super::chart::{Axis, Chart, Series};
use super::{Report, Table};
use crate::book::{self, EARLY_EPOCHS};
use crate::data::Dataset;
use crate::files;
use crate::results::{self, Epoch, History, Outcome};
use crate::training::batches_per_epoch;

const RATE_SAMPLES: u64 = 100_000;

/// A figure of a run, after the epoch with the given index.
type Measure = fn(&History, usize) -> f64;

const CURVES: [(&str, &str, &str, Measure); 5] = [
    ("train-loss", "Training loss", "cross-entropy", |h, i| {
        h.epochs[i].train_loss
    }),
    ("test-loss", "Test loss", "cross-entropy", |h, i| {
        h.epochs[i].test_loss
    }),
    ("train-accuracy", "Training accuracy", "%", |h, i| {
        100.0 * h.epochs[i].train_accuracy
    }),
    ("test-accuracy", "Test accuracy", "%", |h, i| {
        100.0 * h.epochs[i].test_accuracy
    }),
    (
        "time-per-step",
        "Time per step",
        "ms, with the forward and backward pass",
        |h, i| 1e3 * h.seconds_per_step[i],
    ),
];

pub struct Comparison<'a> {
    pub data: &'a Dataset,
    pub epochs: u64,
    /// The runs of each method lie together.
    pub outcomes: Vec<Outcome<'a>>,
}

impl<'a> Comparison<'a> {
    /// Writes the results and the report.
    pub fn publish(&self, folder: &Path) -> Result<()> {
        files::write(
            &folder.join("results.json"),
            results::to_json(&self.data.title, &self.outcomes)?,
        )?;
        files::write(
            &folder.join("results.csv"),
            results::to_csv(&self.outcomes)?,
        )?;
        self.report()?.publish(folder)
    }

    pub fn report(&self) -> Result<Report<'a>> {
        let mut charts = Vec::new();
        for (file, title, unit, measure) in CURVES {
            let series = self.methods().map(|runs| curve(runs, measure)).collect();
            let y = Axis {
                log: file == "train-loss",
                ..Axis::linear(unit)
            };
            charts.push((
                file.to_owned(),
                Chart {
                    title,
                    x: Axis::linear("epoch"),
                    y,
                    series,
                },
            ));
        }
        charts.push(("rate".to_owned(), self.rate_chart()?));

        let mut details = Vec::new();
        for method in self.methods().map(|runs| runs[0].method) {
            let (optimizer, schedule) = (
                serde_json::to_string(&method.optimizer)?,
                serde_json::to_string(&method.schedule)?,
            );
            details.push(format!("{}: {optimizer} under {schedule}", method.name));
        }
        let seeds: Vec<String> = self
            .methods()
            .take(1)
            .flatten()
            .map(|run| run.seed.to_string())
            .collect();
        let caption = match &seeds[..] {
            [seed] => format!(
                "Accuracy in percent over {} epochs, with seed {seed}.",
                self.epochs
            ),
            _ => format!(
                "Accuracy in percent over {} epochs: the mean and the range of seeds {}.",
                self.epochs,
                seeds.join(", ")
            ),
        };
        Ok(Report {
            data: self.data,
            caption,
            table: self.table(),
            charts,
            details,
        })
    }

    fn methods(&self) -> impl Iterator<Item = &[Outcome<'a>]> {
        self.outcomes.chunk_by(|a, b| a.method == b.method)
    }

    fn rate_chart(&self) -> Result<Chart<'a>> {
        let steps = self.epochs * batches_per_epoch(self.data);
        let (mut series, mut peaks) = (Vec::new(), Vec::new());
        for method in self.methods().map(|runs| runs[0].method) {
            let line =
                Series::of_rates(&method.name, &method.schedule.build()?, steps, RATE_SAMPLES);
            peaks.push(line.points.iter().map(|point| point.1).fold(0.0, f64::max));
            series.push(line);
        }
        let peaks = Spread::of(peaks);
        let y = Axis {
            log: peaks.is_some_and(|peaks| peaks.high > 20.0 * peaks.low),
            ..Axis::linear("rate")
        };
        Ok(Chart {
            title: "Learning rate",
            x: Axis::linear("step"),
            y,
            series,
        })
    }

    fn table(&self) -> Table {
        let book_methods = book::methods(batches_per_epoch(self.data));
        let book_row = |runs: &[Outcome<'_>]| {
            book_methods
                .iter()
                .position(|method| method == runs[0].method)
        };
        let book = self
            .data
            .book
            .filter(|_| self.methods().any(|runs| book_row(runs).is_some()));
        let epochs = self.epochs as usize;

        let mut columns = vec![
            column(
                "method",
                self.methods().map(|runs| runs[0].method.name.clone()),
            ),
            column("rate", self.methods().map(|runs| runs[0].method.rate())),
        ];
        let mut add =
            |heading: &str, within: usize, of: fn(&Epoch) -> f64, in_book: Option<[f64; 7]>| {
                columns.push(column(
                    heading,
                    self.methods().map(|runs| best(runs, within, of)),
                ));
                if let Some(figures) = in_book {
                    let cell = |runs| {
                        book_row(runs)
                            .map_or_else(String::new, |row| format!("{:.2}", figures[row]))
                    };
                    columns.push(column("book", self.methods().map(cell)));
                }
            };
        let full_length = book.filter(|book| book.epochs == self.epochs);
        add(
            "best training",
            epochs,
            |e| e.train_accuracy,
            full_length.map(|book| book.best_training),
        );
        if epochs >= EARLY_EPOCHS {
            let heading = format!("best test in {EARLY_EPOCHS} epochs");
            add(
                &heading,
                EARLY_EPOCHS,
                |e| e.test_accuracy,
                book.map(|book| book.best_early_test),
            );
        }
        if epochs != EARLY_EPOCHS {
            add("best test", epochs, |e| e.test_accuracy, None);
        }
        if self.outcomes.iter().any(|run| run.history.diverged) {
            columns.push(column("note", self.methods().map(divergence)));
        }
        Table(
            (0..columns[0].len())
                .map(|row| columns.iter().map(|column| column[row].clone()).collect())
                .collect(),
        )
    }
}

struct Spread {
    low: f64,
    mean: f64,
    high: f64,
}

impl Spread {
    fn of(values: Vec<f64>) -> Option<Self> {
        Some(Self {
            low: values.iter().copied().reduce(f64::min)?,
            mean: values.iter().sum::<f64>() / values.len() as f64,
            high: values.into_iter().reduce(f64::max)?,
        })
    }
}

fn column(heading: &str, cells: impl Iterator<Item = String>) -> Vec<String> {
    [heading.to_owned()].into_iter().chain(cells).collect()
}

/// Over the seeds that did not diverge.
fn best(runs: &[Outcome<'_>], within: usize, of: fn(&Epoch) -> f64) -> String {
    let sound = runs.iter().filter(|run| !run.history.diverged);
    let bests = sound.map(|run| {
        100.0
            * run
                .history
                .epochs
                .iter()
                .take(within)
                .map(of)
                .fold(0.0, f64::max)
    });
    match Spread::of(bests.collect()) {
        None => "diverged".to_owned(),
        Some(Spread { mean, .. }) if runs.len() == 1 => format!("{mean:.2}"),
        Some(Spread { low, mean, high }) => format!("{mean:.2} ({low:.2}–{high:.2})"),
    }
}

fn divergence(runs: &[Outcome<'_>]) -> String {
    let diverged = runs.iter().filter(|run| run.history.diverged);
    let notes: Vec<String> = diverged
        .map(|run| {
            format!(
                "seed {} diverged in epoch {}",
                run.seed,
                run.history.epochs.len() + 1
            )
        })
        .collect();
    notes.join("; ")
}

/// The mean and the range over the seeds that reached each epoch.
fn curve(runs: &[Outcome<'_>], measure: Measure) -> Series {
    let mut series = Series::line(&runs[0].method.name, []);
    for index in 0.. {
        let reached = runs.iter().filter(|run| index < run.history.epochs.len());
        let Some(Spread { low, mean, high }) =
            Spread::of(reached.map(|run| measure(&run.history, index)).collect())
        else {
            break;
        };
        let epoch = (index + 1) as f64;
        series.points.push((epoch, mean));
        if runs.len() > 1 {
            series.spread.push((epoch, low, high));
        }
    }
    series
}
