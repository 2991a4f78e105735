//! What runs measured, and its JSON and CSV forms.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::data::Dataset;
use crate::methods::Method;
use crate::tuning::Search;

/// Full passes with dropout off, after an epoch. Accuracies are fractions.
#[derive(Clone, Serialize, Deserialize)]
pub struct Epoch {
    pub train_loss: f64,
    pub train_accuracy: f64,
    pub test_loss: f64,
    pub test_accuracy: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct History {
    pub epochs: Vec<Epoch>,
    /// For each epoch, evaluation aside.
    pub seconds_per_step: Vec<f64>,
    /// It did so in the epoch after the last of `epochs`, and was stopped.
    pub diverged: bool,
}

impl History {
    /// The last epoch of a run that did not diverge.
    pub fn last(&self) -> Option<&Epoch> {
        self.epochs.last().filter(|_| !self.diverged)
    }
}

pub struct Outcome<'a> {
    pub method: &'a Method,
    pub seed: u64,
    pub history: History,
}

/// It holds no times, so the same command always gives the same file.
pub fn to_json(data: &Dataset, outcomes: &[Outcome<'_>], searches: &[Search]) -> Result<String> {
    let run = |Outcome {
                   method,
                   seed,
                   history,
               }: &Outcome<'_>| {
        json!({
            "name": method.name,
            "optimizer": method.optimizer,
            "schedule": method.schedule,
            "seed": seed,
            "diverged": history.diverged,
            "epochs": history.epochs,
        })
    };
    let runs: Vec<_> = outcomes.iter().map(run).collect();
    Ok(serde_json::to_string_pretty(
        &json!({"dataset": data.title, "batch_size": data.batch_size, "runs": runs, "tuning": searches}),
    )?)
}

pub fn to_csv(outcomes: &[Outcome<'_>]) -> Result<Vec<u8>> {
    let mut csv = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new());
    csv.write_record([
        "name",
        "seed",
        "epoch",
        "train_loss",
        "train_accuracy",
        "test_loss",
        "test_accuracy",
        "seconds_per_step",
    ])?;
    for Outcome {
        method,
        seed,
        history,
    } in outcomes
    {
        for (number, (epoch, seconds)) in
            (1..).zip(history.epochs.iter().zip(&history.seconds_per_step))
        {
            csv.serialize((
                as_spreadsheet_text(&method.name),
                seed,
                number,
                epoch,
                seconds,
            ))?;
        }
    }
    Ok(csv.into_inner()?)
}

/// A spreadsheet would run a cell that starts like a formula.
pub fn as_spreadsheet_text(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) {
        "'"
    } else {
        ""
    };
    format!("{guard}{text}")
}
