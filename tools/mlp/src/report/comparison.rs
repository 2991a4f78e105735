//! The report of a comparison, and its charts.

use std::path::Path;

use anyhow::Result;

use super::chart::{Axis, Chart, Series};
use super::spread::Spread;
use super::verdict::Verdict;
use super::{Advice, Report, code, scores, settings};
use crate::data::Dataset;
use crate::files;
use crate::results::{self, History, Outcome};
use crate::training::batches_per_epoch;
use crate::tuning::Search;

/// In fewer, the averages that most methods keep have hardly settled.
const FEW_STEPS: u64 = 200;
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

const RATE_CHART: &str = "rate";

/// Those of the SVG files.
pub(super) fn chart_names() -> impl Iterator<Item = &'static str> {
    CURVES.iter().map(|curve| curve.0).chain([RATE_CHART])
}

pub struct Comparison<'a> {
    pub data: &'a Dataset,
    pub epochs: u64,
    /// The runs of each method lie together.
    pub outcomes: Vec<Outcome<'a>>,
    /// How the rates were chosen, if they were tuned.
    pub searches: Vec<Search>,
    /// Whether it gets a verdict. The book's own tables do not.
    pub is_judged: bool,
}

impl<'a> Comparison<'a> {
    /// Writes the results and the report.
    pub fn publish(&self, folder: &Path) -> Result<()> {
        files::write(
            &folder.join("results.json"),
            results::to_json(self.data, &self.outcomes, &self.searches)?,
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
            let series = Vec::from_iter(self.methods().map(|runs| curve(runs, measure)));
            let heights = series
                .iter()
                .flat_map(|series| &series.points)
                .map(|point| point.1);
            // Over a narrow range, the ticks of a logarithmic axis would read alike.
            let is_wide = Spread::of(heights.collect()).is_some_and(|all| all.high > 3.0 * all.low);
            let y = Axis {
                log: file == "train-loss" && is_wide,
                ..Axis::linear(unit)
            };
            charts.push((
                file.to_owned(),
                Chart {
                    title,
                    x: Axis::count("epoch"),
                    y,
                    series,
                },
            ));
        }
        charts.push((RATE_CHART.to_owned(), self.rate_chart()?));

        let mut details = vec![format!(
            "{} steps, in batches of {}.",
            self.steps(),
            self.data.batch_size
        )];
        details.extend(
            self.methods()
                .map(|runs| settings::in_words(runs[0].method)),
        );
        details.extend(
            self.searches
                .iter()
                .filter(|search| !search.trials.is_empty())
                .map(Search::summary),
        );
        let seeds: Vec<String> = self
            .methods()
            .take(1)
            .flatten()
            .map(|run| run.seed.to_string())
            .collect();
        let mut caption = match &seeds[..] {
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
        if !self.searches.is_empty() {
            caption += " The rates were chosen on rows held out of the training set.";
        }
        let guessing = self.data.guessing_accuracies()[1];
        let verdict = self.is_judged.then(|| {
            Verdict::new(
                &Vec::from_iter(self.methods()),
                guessing,
                self.data.test.counts(self.data.classes),
            )
        });
        Ok(Report {
            data: self.data,
            caption,
            table: scores::table(self, verdict.as_ref())?,
            advice: verdict
                .map(|verdict| self.advice(&verdict))
                .unwrap_or_default(),
            charts,
            details,
        })
    }

    pub(super) fn steps(&self) -> u64 {
        self.epochs * batches_per_epoch(self.data)
    }

    pub(super) fn methods(&self) -> impl Iterator<Item = &[Outcome<'a>]> {
        self.outcomes.chunk_by(|a, b| a.method == b.method)
    }

    fn rate_chart(&self) -> Result<Chart<'a>> {
        let steps = self.steps();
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
            x: Axis::count("step"),
            y,
            series,
        })
    }

    fn advice(&self, verdict: &Verdict<'_>) -> Advice {
        let mut warnings = Vec::from_iter(self.searches.iter().filter_map(Search::warning));
        if self.steps() < FEW_STEPS {
            warnings.push(format!(
                "A run has only {} steps, so the scores mostly show which method starts fastest. Raise --epochs, or lower --batch-size.",
                self.steps()
            ));
        }
        Advice {
            verdict: Some(verdict.sentence()),
            warnings,
            code: verdict
                .leader()
                .map(|method| (method.name.clone(), code::in_rust(method))),
        }
    }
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
