use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::time::power;
use crate::{Schedule, ScheduleError};

options! {
    /// Multiplies the rate by a factor at each milestone: η₀·d^(the number of milestones ≤ t).
    ///
    /// From the chapter on learning rates in Lu, *Gradient Descent, Stochastic Optimization, and Other
    /// Tales*.
    ///
    /// ```
    /// use descent_schedule::MultiStepConfig;
    ///
    /// let schedule = MultiStepConfig::new(0.1, 0.5, vec![10, 30, 30]).build()?;
    /// assert!((schedule.lr_at(30) - 0.0125).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    MultiStepConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// d, the factor.
        factor: f64, in NON_NEGATIVE;
        /// The steps, in any order. One that is repeated counts twice.
        milestones: Vec<u64>;
    }
}

impl Definition for MultiStepConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let Self {
            initial_lr, factor, ..
        } = *self;
        let mut milestones = self.milestones.clone();
        milestones.sort_unstable();
        let last_lr = initial_lr * power(factor, milestones.len() as u64);
        check.that(
            last_lr.is_finite(),
            "factor",
            factor,
            "small enough to keep the rate finite",
        )?;
        Ok(Schedule::new(initial_lr.max(last_lr), move |t| {
            let passed = milestones.partition_point(|&milestone| milestone <= t.step);
            initial_lr * power(factor, passed as u64)
        }))
    }
}
