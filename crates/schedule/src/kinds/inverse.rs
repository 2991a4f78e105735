use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// Inverse decay: η₀/(1 + k·t).
    ///
    /// From the chapter on learning rates in Lu, *Gradient Descent, Stochastic Optimization, and Other
    /// Tales*.
    ///
    /// ```
    /// use descent_schedule::InverseConfig;
    ///
    /// let schedule = InverseConfig::new(0.1, 0.5).build()?;
    /// assert!((schedule.lr_at(6) - 0.025).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    InverseConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// k, the speed of the decay.
        rate: f64, in NON_NEGATIVE;
    }
}

impl Definition for InverseConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let Self { initial_lr, rate } = *self;
        Ok(Schedule::new(initial_lr, move |t| {
            initial_lr / (1.0 + rate * t.as_f64())
        }))
    }
}
