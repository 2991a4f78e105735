use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// The same rate at every step.
    ///
    /// ```
    /// use descent_schedule::ConstantConfig;
    ///
    /// let schedule = ConstantConfig::new(0.1).build()?;
    /// assert!((schedule.lr_at(1_000) - 0.1).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    ConstantConfig {
        /// The rate.
        lr: f64, in NON_NEGATIVE;
    }
}

impl Definition for ConstantConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let Self { lr } = *self;
        Ok(Schedule::new(lr, move |_| lr))
    }
}
