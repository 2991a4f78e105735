use super::anneal::anneal;
use crate::Shape;
use crate::check::Check;
use crate::combinators::restart;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// M equal cosine falls towards 0: η₀/2·(cos(π·(t mod P)/P) + 1), where P = ⌈T/M⌉. It goes on
    /// cycling after step T.
    ///
    /// Huang et al., [*Snapshot Ensembles*](https://arxiv.org/abs/1704.00109), 2017.
    ///
    /// ```
    /// use descent_schedule::CyclicalCosineConfig;
    ///
    /// let schedule = CyclicalCosineConfig::new(0.1, 100, 5).build()?;
    /// assert!((schedule.lr_at(30) - 0.05).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    CyclicalCosineConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// T, the length of the run.
        total_steps: u64, in COUNT;
        /// M, the number of cycles in it.
        cycles: u64, in COUNT;
    }
}

impl Definition for CyclicalCosineConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let period = self.total_steps.div_ceil(self.cycles);
        Ok(restart(
            anneal(Shape::Cosine, self.initial_lr, 0.0, period),
            period,
            1.0,
            1.0,
        ))
    }
}

options! {
    /// Cosine falls whose periods may grow, as PyTorch's `CosineAnnealingWarmRestarts`:
    /// η_T + (η₀ − η_T)·(1 + cos(π·s/P))/2, at s steps into a period of P.
    ///
    /// Loshchilov and Hutter, [*SGDR: Stochastic Gradient Descent with Warm
    /// Restarts*](https://arxiv.org/abs/1608.03983), 2016.
    ///
    /// ```
    /// use descent_schedule::WarmRestartsConfig;
    ///
    /// let schedule = WarmRestartsConfig::new(0.1, 10).with_period_factor(2.0).build()?;
    /// assert!((schedule.lr_at(20) - 0.05).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    WarmRestartsConfig {
        /// η₀, the first rate.
        initial_lr: f64, in NON_NEGATIVE;
        /// The steps in the first cycle.
        first_period: u64, in COUNT;
    } defaults {
        /// η_T, the rate that each cycle falls towards.
        final_lr: f64 = 0.0, in NON_NEGATIVE;
        /// Each period divided by the one before. Periods are rounded to whole steps.
        period_factor: f64 = 1.0, in GROWTH;
    }
}

impl Definition for WarmRestartsConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let cosine = anneal(
            Shape::Cosine,
            self.initial_lr,
            self.final_lr,
            self.first_period,
        );
        Ok(restart(cosine, self.first_period, self.period_factor, 1.0))
    }
}
