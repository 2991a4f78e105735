use crate::ScheduleConfig;
use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::shape::mix;
use crate::{Schedule, ScheduleError};

options! {
    /// A linear rise to the first rate of another schedule, which then runs from its own step 0. There
    /// is no jump at the handover, and the whole lasts `warmup_steps` longer than that schedule.
    ///
    /// Goyal et al., [*Accurate, Large Minibatch SGD*](https://arxiv.org/abs/1706.02677), 2017.
    ///
    /// ```
    /// use descent_schedule::{CosineConfig, WarmupConfig};
    ///
    /// let schedule = WarmupConfig::new(100, CosineConfig::new(0.1, 900)).build()?;
    /// assert!((schedule.lr_at(100 + 450) - 0.05).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    WarmupConfig {
        /// The steps of the rise. With 0 there is none.
        warmup_steps: u64;
        /// What follows.
        schedule: Box<ScheduleConfig>;
    } defaults {
        /// The rate at step 0, as a share of the rate at the handover.
        start_factor: f64 = 0.0, in FRACTION;
    }
}

impl Definition for WarmupConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let after = check.nested("schedule", &self.schedule)?;
        Ok(warm_up(after, self.warmup_steps, self.start_factor))
    }
}

pub(crate) fn warm_up(after: Schedule, steps: u64, start_factor: f64) -> Schedule {
    let target = after.lr_at(0);
    Schedule::new(after.ceiling, move |t| {
        if t.step < steps {
            mix(target, target * start_factor, t.as_f64() / steps as f64)
        } else {
            after.at(t.since(steps))
        }
    })
}
