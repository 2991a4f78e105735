use crate::ScheduleConfig;
use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::time::power;
use crate::{Schedule, ScheduleError};

options! {
    /// Repeats the first `first_period` steps of a schedule. In a longer period the same curve is
    /// stretched to fit, and cycle i, counted from 0, is scaled by `peak_decay`ⁱ.
    ///
    /// Loshchilov and Hutter, [*SGDR: Stochastic Gradient Descent with Warm
    /// Restarts*](https://arxiv.org/abs/1608.03983), 2016.
    ///
    /// ```
    /// use descent_schedule::{LinearConfig, RestartsConfig};
    ///
    /// let schedule = RestartsConfig::new(10, LinearConfig::new(0.1, 10))
    ///     .with_period_factor(2.0)
    ///     .with_peak_decay(0.5)
    ///     .build()?;
    /// assert!((schedule.lr_at(10 + 5) - 0.5 * 0.075).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    RestartsConfig {
        /// The steps in the first cycle.
        first_period: u64, in COUNT;
        /// The curve of a cycle.
        schedule: Box<ScheduleConfig>;
    } defaults {
        /// Each period divided by the one before. Periods are rounded to whole steps.
        period_factor: f64 = 1.0, in GROWTH;
        /// Each cycle's rates divided by those of the one before.
        peak_decay: f64 = 1.0, in FRACTION;
    }
}

impl Definition for RestartsConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let curve = check.nested("schedule", &self.schedule)?;
        Ok(restart(
            curve,
            self.first_period,
            self.period_factor,
            self.peak_decay,
        ))
    }
}

pub(crate) fn restart(
    curve: Schedule,
    first_period: u64,
    growth: f64,
    peak_decay: f64,
) -> Schedule {
    if growth == 1.0 {
        return Schedule::new(curve.ceiling, move |t| {
            let (cycle, within) = t.cycle(first_period);
            curve.at(within) * power(peak_decay, cycle)
        });
    }
    let cycles = growing_cycles(first_period, growth, peak_decay);
    Schedule::new(curve.ceiling, move |t| {
        let cycle = &cycles[cycles.partition_point(|cycle| cycle.start <= t.step) - 1];
        curve.at(t.since(cycle.start).rescaled(cycle.period, first_period)) * cycle.scale
    })
}

struct Cycle {
    start: u64,
    /// The last period reaches past every `u64` step.
    period: u128,
    scale: f64,
}

/// Every cycle that starts at a `u64` step. A logarithm would misplace steps at the boundaries.
fn growing_cycles(first_period: u64, growth: f64, peak_decay: f64) -> Vec<Cycle> {
    let mut cycles = Vec::new();
    let (mut next, mut period) = (0, u128::from(first_period));
    while let Ok(start) = u64::try_from(next) {
        let index = cycles.len() as u64;
        cycles.push(Cycle {
            start,
            period,
            scale: power(peak_decay, index),
        });
        next += period;
        period = if growth.fract() == 0.0 {
            period * growth as u128
        } else {
            (first_period as f64 * power(growth, index + 1)).round() as u128
        };
    }
    cycles
}
