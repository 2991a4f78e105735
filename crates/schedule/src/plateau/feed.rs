//! Gets a metric to a scheduler that Burn has boxed, and may have cloned.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use burn::lr_scheduler::{LrScheduler, LrSchedulerRecord};
use burn::optim::LearningRate;

use super::Plateau;

/// Gives a metric to the plateau scheduler that it was made with, and to that scheduler's clones.
///
/// Each clone keeps its own rate and counters. Only the observations are shared.
#[derive(Clone, Debug)]
pub struct MetricFeed(Arc<Mutex<Log>>);

#[derive(Debug, Default)]
pub(super) struct Log {
    pub values: Vec<f64>,
    /// The epoch that a `Learner` reported last.
    #[cfg(feature = "train")]
    pub epoch: Option<usize>,
    /// Whether a record was taken after the last update.
    pub recorded: bool,
    #[cfg(feature = "train")]
    pub monitors: super::monitors::Monitors,
}

#[cfg(feature = "train")]
impl Drop for Log {
    fn drop(&mut self) {
        if self.values.is_empty() {
            self.monitors.warn_if_it_was_waiting();
        }
    }
}

impl MetricFeed {
    pub(super) fn new() -> Self {
        Self(Arc::default())
    }

    /// Takes the metric's newest value, usually once per epoch.
    pub fn observe(&self, metric: f64) {
        self.log().values.push(metric);
    }

    pub(super) fn drive(&self, plateau: Plateau) -> Fed {
        Fed {
            plateau,
            feed: self.clone(),
            seen: 0,
        }
    }

    pub(super) fn log(&self) -> MutexGuard<'_, Log> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A plateau scheduler that reads a feed at its own pace.
#[derive(Clone)]
pub(super) struct Fed {
    plateau: Plateau,
    feed: MetricFeed,
    seen: usize,
}

impl Fed {
    fn catch_up(&mut self, recording: bool) -> &mut Plateau {
        let mut log = self.feed.log();
        for &metric in &log.values[self.seen..] {
            self.plateau.observe(metric);
        }
        self.seen = log.values.len();
        log.recorded = recording;
        &mut self.plateau
    }
}

impl LrScheduler for Fed {
    fn step(&mut self) -> LearningRate {
        #[cfg(feature = "train")]
        {
            let mut log = self.feed.log();
            if log.values.is_empty() {
                log.monitors.check_that_it_can_be_fed();
            }
        }
        self.catch_up(false).step()
    }

    fn to_record(&self) -> LrSchedulerRecord {
        self.clone().catch_up(true).to_record()
    }

    fn load_record(&mut self, record: LrSchedulerRecord) {
        // What was observed before belongs to the history that the record replaces.
        self.catch_up(false).load_record(record);
        #[cfg(feature = "train")]
        {
            self.feed.log().epoch = None;
        }
    }
}
