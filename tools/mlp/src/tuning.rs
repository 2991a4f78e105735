//! Chooses each method's rate on rows held out of the training set.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::methods::{Method, Request};
use crate::results::Outcome;

/// The rates that are tried, as multiples of a method's own. More lie above it than below, because
/// short runs want high rates.
const FACTORS: [f64; 6] = [0.3, 1.0, 3.0, 10.0, 30.0, 100.0];
const MAX_RATES: usize = 50;

/// What was tried for one method, in rising order. Nothing, if its schedule has rates of its own.
#[derive(Serialize)]
pub struct Search {
    pub name: String,
    pub trials: Vec<Trial>,
}

#[derive(Serialize)]
pub struct Trial {
    pub rate: f64,
    /// After the last epoch. `None` if it diverged.
    pub held_out_loss: Option<f64>,
}

impl Search {
    /// It tries the `given` rates, or else some around the request's own.
    pub fn new(name: &str, request: &Request, given: Option<&[f64]>) -> Result<Self> {
        let mut rates = match (request.rate()?, given) {
            (None, _) => Vec::new(),
            (Some(_), Some(rates)) => rates.to_vec(),
            (Some(own), None) => FACTORS
                .iter()
                .map(|factor| to_digits(own * factor))
                .collect(),
        };
        ensure!(
            rates.len() <= MAX_RATES,
            "--tune takes at most {MAX_RATES} rates"
        );
        rates.sort_by(f64::total_cmp);
        rates.dedup();
        let trials = rates.into_iter().map(|rate| Trial {
            rate,
            held_out_loss: None,
        });
        Ok(Self {
            name: name.to_owned(),
            trials: trials.collect(),
        })
    }

    pub fn methods(&self, request: &Request, steps: u64) -> Result<Vec<Method>> {
        self.trials
            .iter()
            .map(|trial| request.at(trial.rate).resolve(steps))
            .collect()
    }

    /// Takes the outcomes of its [`methods`](Self::methods).
    pub fn record<'a>(&mut self, outcomes: impl Iterator<Item = Outcome<'a>>) {
        for (trial, Outcome { history, .. }) in self.trials.iter_mut().zip(outcomes) {
            trial.held_out_loss = history.last().map(|epoch| epoch.test_loss);
        }
    }

    /// Of equals, the lowest. `None` if every rate diverged.
    fn best_rate(&self) -> Option<f64> {
        let sound =
            (self.trials.iter()).filter_map(|trial| Some((trial.held_out_loss?, trial.rate)));
        Some(sound.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
    }

    /// The best, or else the lowest.
    pub fn rate_to_run(&self) -> Option<f64> {
        self.best_rate()
            .or(self.trials.first().map(|trial| trial.rate))
    }

    pub fn warning(&self) -> Option<String> {
        let name = &self.name;
        let Some(best) = self.best_rate() else {
            return Some(match self.rate_to_run() {
                None => format!("{name} is not tuned, because its schedule has rates of its own."),
                Some(lowest) => format!(
                    "{name} diverged at every rate that was tried, so it is not tuned, and ran at the lowest, {lowest:?}. Try lower ones with --lr."
                ),
            });
        };
        let (edge, beyond) = match best {
            _ if best == self.trials.first()?.rate => ("lowest", "lower"),
            _ if best == self.trials.last()?.rate => ("highest", "higher"),
            _ => return None,
        };
        Some(format!(
            "The best rate of {name}, {best:?}, is at the edge: the {edge} that was tried. Try {beyond} ones with --lr."
        ))
    }

    pub fn summary(&self) -> String {
        let trials = self.trials.iter().map(
            |Trial {
                 rate,
                 held_out_loss,
             }| match held_out_loss {
                Some(loss) => format!("{loss:.4} at {rate:?}"),
                None => format!("diverged at {rate:?}"),
            },
        );
        format!(
            "{}, loss on the held-out rows: {}.",
            self.name,
            Vec::from_iter(trials).join(", ")
        )
    }
}

/// Without the rounding error of a product, or more digits than anyone reads.
pub fn to_digits(rate: f64) -> f64 {
    format!("{rate:.2e}").parse().unwrap_or(rate)
}
