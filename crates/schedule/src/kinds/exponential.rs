use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// Exponential decay: η₀·exp(−k·t).
    ///
    /// From the chapter on learning rates in Lu, *Gradient Descent, Stochastic Optimization, and Other
    /// Tales*.
    ///
    /// ```
    /// use descent_schedule::ExponentialConfig;
    ///
    /// let schedule = ExponentialConfig::new(0.1, 0.01).build()?;
    /// assert!((schedule.lr_at(100) - 0.1 / 1_f64.exp()).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    ExponentialConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// k, the speed of the decay.
        rate: f64, in NON_NEGATIVE;
    }
}

impl Definition for ExponentialConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let Self { initial_lr, rate } = *self;
        Ok(Schedule::new(initial_lr, move |t| {
            initial_lr * (-rate * t.as_f64()).exp()
        }))
    }
}
