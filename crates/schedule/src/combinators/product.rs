use crate::ScheduleConfig;
use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// The product of the rates of several schedules. Usually one gives the rate and the others start
    /// at 1.
    ///
    /// ```
    /// use descent_schedule::{ConstantConfig, ProductConfig, StepConfig};
    ///
    /// let schedule = ProductConfig::new(vec![
    ///     ConstantConfig::new(0.1).into(),
    ///     StepConfig::new(1.0, 0.5, 10).into(),
    /// ])
    /// .build()?;
    /// assert!((schedule.lr_at(10) - 0.05).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    ProductConfig {
        /// The factors.
        schedules: Vec<ScheduleConfig>;
    }
}

impl Definition for ProductConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        if self.schedules.is_empty() {
            return Err(check.refuse("schedules", "empty", "at least one schedule"));
        }
        let build = |config| check.nested("schedules", config);
        let factors = self
            .schedules
            .iter()
            .map(build)
            .collect::<Result<Vec<_>, _>>()?;
        let ceiling: f64 = factors.iter().map(|factor| factor.ceiling).product();
        if !ceiling.is_finite() {
            return Err(check.refuse(
                "schedules",
                "too large",
                "finite when their peaks are multiplied",
            ));
        }
        Ok(Schedule::new(ceiling, move |t| {
            factors.iter().map(|factor| factor.at(t)).product()
        }))
    }
}
