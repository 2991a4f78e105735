use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// Falls by `min_lr` at each step and restarts every M steps: max − (t mod M)·min. Options that would
    /// take it below zero are refused.
    ///
    /// Mehta et al., [*ESPNetv2*](https://arxiv.org/abs/1811.11431), 2018.
    ///
    /// ```
    /// use descent_schedule::CyclicalStepConfig;
    ///
    /// let schedule = CyclicalStepConfig::new().build()?;
    /// assert!((schedule.lr_at(7) - 0.3).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    CyclicalStepConfig {
    } defaults {
        /// The fall per step.
        min_lr: f64 = 0.1, in NON_NEGATIVE;
        /// The rate at the start of each cycle.
        max_lr: f64 = 0.5, in NON_NEGATIVE;
        /// M, the steps in a cycle.
        cycle_length: u64 = 5, in COUNT;
    }
}

impl Definition for CyclicalStepConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let Self {
            min_lr,
            max_lr,
            cycle_length,
        } = *self;
        // 0.3 − 3·0.1 is zero, though rounding makes it negative.
        let stays_positive =
            (cycle_length - 1) as f64 * min_lr - max_lr <= 2.0 * f64::EPSILON * max_lr;
        let allowed = format!(
            "short enough that `max_lr` {max_lr} − (`cycle_length` − 1)·`min_lr` {min_lr} is not negative"
        );
        check.that(stays_positive, "cycle_length", cycle_length, &allowed)?;
        Ok(Schedule::new(max_lr, move |t| {
            (max_lr - (t.step % cycle_length) as f64 * min_lr).max(0.0)
        }))
    }
}
