//! Reduces the rate when a metric stops improving.

mod feed;
#[cfg(feature = "train")]
mod learner;
#[cfg(feature = "train")]
mod monitors;

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::lr_scheduler::{LrScheduler, LrSchedulerRecord};
use burn::optim::LearningRate;
use serde::{Deserialize, Serialize};

use crate::ScheduleError;
use crate::check::Check;
use crate::declare::options;
use crate::scheduler::{check_record, new_record, required};

pub use feed::MetricFeed;
#[cfg(feature = "train")]
pub use learner::{NeverStop, PlateauMonitor};

const KIND: &str = "descent_plateau";

options! {
    /// Multiplies the rate by a factor when a metric has stopped improving, as PyTorch's
    /// `ReduceLROnPlateau`.
    ///
    /// It differs in two ways. A relative threshold is taken of the best value's magnitude, so it
    /// is right for a negative metric. A value that is not finite counts as no improvement.
    ///
    /// ```
    /// use descent_schedule::PlateauConfig;
    ///
    /// let (mut scheduler, feed) = PlateauConfig::new(1.0).with_patience(1).init()?;
    /// for validation_loss in [0.9, 0.7, 0.7, 0.8] {
    ///     assert_eq!(scheduler.step().base(), 1.0);
    ///     feed.observe(validation_loss);
    /// }
    /// assert_eq!(scheduler.step().base(), 0.1);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    PlateauConfig {
        /// The first rate.
        initial_lr: f64, in NON_NEGATIVE;
    } defaults {
        /// Whether a lower or a higher metric is better.
        mode: PlateauMode = PlateauMode::Min;
        /// What each reduction multiplies the rate by.
        factor: f64 = 0.1, in BELOW_ONE;
        /// How many observations in a row may fail to improve. One more reduces the rate.
        patience: u64 = 10;
        /// By how much a value must beat the best to count as an improvement.
        threshold: f64 = 1e-4, in NON_NEGATIVE;
        /// Whether the threshold is a share of the best value or a plain difference.
        threshold_mode: ThresholdMode = ThresholdMode::Rel;
        /// The observations after a reduction that are not counted against the patience.
        cooldown: u64 = 0;
        /// No reduction goes below this rate.
        min_lr: f64 = 0.0, in NON_NEGATIVE;
        /// A reduction by this much or less is not made.
        eps: f64 = 1e-8, in NON_NEGATIVE;
    }
}

/// Which way a metric improves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PlateauMode {
    /// Downwards, like a loss.
    Min,
    /// Upwards, like an accuracy.
    Max,
}

/// What a plateau's threshold is measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ThresholdMode {
    /// Shares of the best value's magnitude.
    Rel,
    /// The metric's own units.
    Abs,
}

impl PlateauConfig {
    /// Builds the scheduler as a plain value, which is given its metric directly.
    pub fn build(&self) -> Result<Plateau, ScheduleError> {
        self.check_ranges(Check::outermost("plateau"))?;
        Ok(Plateau {
            config: self.clone(),
            lr: self.initial_lr,
            best: None,
            failures: 0,
            cooldown_left: 0,
        })
    }

    /// Builds a Burn scheduler, and the handle through which it gets its metric.
    pub fn init(&self) -> Result<(ModuleLrScheduler, MetricFeed), ScheduleError> {
        let feed = MetricFeed::new();
        Ok((feed.drive(self.build()?).into(), feed))
    }
}

/// The scheduler that [`PlateauConfig::build`] returns.
#[derive(Clone, Debug)]
pub struct Plateau {
    config: PlateauConfig,
    lr: f64,
    best: Option<f64>,
    failures: u64,
    cooldown_left: u64,
}

impl Plateau {
    /// Takes the metric's newest value, usually once per epoch.
    pub fn observe(&mut self, metric: f64) {
        if self.improves(metric) {
            (self.best, self.failures) = (Some(metric), 0);
        } else {
            self.failures += 1;
        }
        if self.cooldown_left > 0 {
            (self.cooldown_left, self.failures) = (self.cooldown_left - 1, 0);
        }
        let config = &self.config;
        if self.failures > config.patience {
            let reduced = (self.lr * config.factor).max(config.min_lr);
            if self.lr - reduced > config.eps {
                self.lr = reduced;
            }
            (self.cooldown_left, self.failures) = (config.cooldown, 0);
        }
    }

    fn improves(&self, metric: f64) -> bool {
        let beats = |best: f64| {
            let margin = match self.config.threshold_mode {
                ThresholdMode::Rel => self.config.threshold * best.abs(),
                ThresholdMode::Abs => self.config.threshold,
            };
            match self.config.mode {
                PlateauMode::Min => metric < best - margin,
                PlateauMode::Max => metric > best + margin,
            }
        };
        metric.is_finite() && self.best.is_none_or(beats)
    }
}

impl LrScheduler for Plateau {
    fn step(&mut self) -> LearningRate {
        self.lr
    }

    fn to_record(&self) -> LrSchedulerRecord {
        new_record(KIND)
            .with_scalar("lr", self.lr)
            .with_scalar("best", self.best.unwrap_or(f64::NAN))
            .with_scalar("failures", self.failures)
            .with_scalar("cooldown_left", self.cooldown_left)
    }

    /// # Panics
    ///
    /// If another kind of scheduler wrote the record. Burn's signature has no error to return.
    fn load_record(&mut self, record: LrSchedulerRecord) {
        check_record(&record, KIND);
        let number = |key| required(record.scalar::<f64>(key), key);
        let count = |key| required(record.scalar::<u64>(key), key);
        self.lr = number("lr");
        self.best = Some(number("best")).filter(|best| !best.is_nan());
        self.failures = count("failures");
        self.cooldown_left = count("cooldown_left");
    }
}
