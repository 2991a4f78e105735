use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::time::power;
use crate::{Schedule, ScheduleError};

options! {
    /// Drops the rate by a factor every n steps: η₀·d^⌊t/n⌋.
    ///
    /// From the chapter on learning rates in Lu, *Gradient Descent, Stochastic Optimization, and Other
    /// Tales*.
    ///
    /// ```
    /// use descent_schedule::StepConfig;
    ///
    /// let schedule = StepConfig::new(0.1, 0.5, 10).build()?;
    /// assert!((schedule.lr_at(25) - 0.025).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    StepConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// d, by which each drop multiplies the rate.
        factor: f64, in FRACTION;
        /// n, the steps between drops.
        step_size: u64, in COUNT;
    }
}

impl Definition for StepConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let Self {
            initial_lr,
            factor,
            step_size,
        } = *self;
        Ok(Schedule::new(initial_lr, move |t| {
            initial_lr * power(factor, t.step / step_size)
        }))
    }
}
