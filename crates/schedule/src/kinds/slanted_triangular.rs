use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::shape::mix;
use crate::{Schedule, ScheduleError};

options! {
    /// A short linear rise and a long linear fall.
    ///
    /// ```text
    /// cut = ⌈T·f⌉
    /// p   = t/cut                                      while t < cut
    /// p   = max(0, 1 − (t − cut)/(cut·(1/f − 1)))      afterwards
    /// η   = η_max·(1 + p·(ratio − 1))/ratio
    /// ```
    ///
    /// The cut ignores rounding error: for T = 100 and f = 0.07 it is 7, although the floating-point
    /// product is a little more. p stops at 0, so the lowest rate is held.
    ///
    /// Howard and Ruder, [*Universal Language Model Fine-tuning for Text
    /// Classification*](https://arxiv.org/abs/1801.06146), 2018.
    ///
    /// ```
    /// use descent_schedule::SlantedTriangularConfig;
    ///
    /// let schedule = SlantedTriangularConfig::new(100).with_cut_fraction(0.07).build()?;
    /// assert!((schedule.lr_at(7) - 0.01).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    SlantedTriangularConfig {
        /// T, the length of the run.
        total_steps: u64, in COUNT;
    } defaults {
        /// η_max, the peak.
        max_lr: f64 = 0.01, in NON_NEGATIVE;
        /// f, the share of the run that rises.
        cut_fraction: f64 = 0.1, in PROPER_FRACTION;
        /// The peak divided by the lowest rate.
        ratio: f64 = 32.0, in AT_LEAST_ONE;
    }
}

impl Definition for SlantedTriangularConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let Self {
            max_lr,
            total_steps,
            cut_fraction,
            ratio,
        } = *self;
        let product = total_steps as f64 * cut_fraction;
        let is_whole = (product - product.round()).abs() <= 2.0 * f64::EPSILON * product;
        let cut = (if is_whole {
            product.round()
        } else {
            product.ceil()
        } as u64)
            .max(1);
        let fall = cut as f64 * (1.0 - cut_fraction) / cut_fraction;
        Ok(Schedule::new(max_lr, move |t| {
            let p = if t.step < cut {
                t.as_f64() / cut as f64
            } else {
                (1.0 - t.since(cut).as_f64() / fall).max(0.0)
            };
            mix(max_lr, max_lr / ratio, p)
        }))
    }
}
