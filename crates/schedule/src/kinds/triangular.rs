use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::shape::mix;
use crate::time::{Time, power};
use crate::{Schedule, ScheduleError};

options! {
    /// Rises and falls linearly for ever: base + (max − base)·(1 − |t/s mod 2 − 1|).
    ///
    /// Smith, [*Cyclical Learning Rates for Training Neural Networks*](https://arxiv.org/abs/1506.01186),
    /// 2015.
    ///
    /// ```
    /// use descent_schedule::TriangularConfig;
    ///
    /// let schedule = TriangularConfig::new(0.1, 0.5, 10).build()?;
    /// assert!((schedule.lr_at(35) - 0.3).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    TriangularConfig {
        /// The rate at the start of each cycle.
        base_lr: f64, in NON_NEGATIVE;
        /// The undamped peak. At least `base_lr`.
        max_lr: f64, in NON_NEGATIVE;
        /// s, the steps in half a cycle.
        step_size: u64, in COUNT;
    }
}

impl Definition for TriangularConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        triangle_wave(check, self.base_lr, self.max_lr, self.step_size, |_, _| 1.0)
    }
}

options! {
    /// [`TriangularConfig`] with the height above the base halved after each cycle.
    ///
    /// Smith, [*Cyclical Learning Rates for Training Neural Networks*](https://arxiv.org/abs/1506.01186),
    /// 2015.
    ///
    /// ```
    /// use descent_schedule::Triangular2Config;
    ///
    /// let schedule = Triangular2Config::new(0.1, 0.5, 10).build()?;
    /// assert!((schedule.lr_at(30) - 0.3).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    Triangular2Config {
        /// The rate at the start of each cycle.
        base_lr: f64, in NON_NEGATIVE;
        /// The undamped peak. At least `base_lr`.
        max_lr: f64, in NON_NEGATIVE;
        /// s, the steps in half a cycle.
        step_size: u64, in COUNT;
    }
}

impl Definition for Triangular2Config {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        triangle_wave(
            check,
            self.base_lr,
            self.max_lr,
            self.step_size,
            |cycle, _| power(0.5, cycle),
        )
    }
}

options! {
    /// [`TriangularConfig`] with the height above the base multiplied by γᵗ.
    ///
    /// Smith, [*Cyclical Learning Rates for Training Neural Networks*](https://arxiv.org/abs/1506.01186),
    /// 2015.
    ///
    /// ```
    /// use descent_schedule::ExpRangeConfig;
    ///
    /// let schedule = ExpRangeConfig::new(0.1, 0.5, 2, 0.5).build()?;
    /// assert!((schedule.lr_at(2) - 0.2).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    ExpRangeConfig {
        /// The rate at the start of each cycle.
        base_lr: f64, in NON_NEGATIVE;
        /// The undamped peak. At least `base_lr`.
        max_lr: f64, in NON_NEGATIVE;
        /// s, the steps in half a cycle.
        step_size: u64, in COUNT;
        /// γ, the damping per step.
        gamma: f64, in FRACTION;
    }
}

impl Definition for ExpRangeConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let gamma = self.gamma;
        triangle_wave(
            check,
            self.base_lr,
            self.max_lr,
            self.step_size,
            move |_, t| gamma.powf(t.as_f64()),
        )
    }
}

/// `damping` scales the height, given the number of finished cycles and the time.
fn triangle_wave(
    check: Check,
    base_lr: f64,
    max_lr: f64,
    step_size: u64,
    damping: impl Fn(u64, Time) -> f64 + Send + Sync + 'static,
) -> Result<Schedule, ScheduleError> {
    check.that(
        max_lr >= base_lr,
        "max_lr",
        max_lr,
        &format!("at least `base_lr`, {base_lr}"),
    )?;
    Ok(Schedule::new(max_lr, move |t| {
        let (half_cycles, within) = t.cycle(step_size);
        let rising = half_cycles.is_multiple_of(2);
        let height = if rising {
            within.as_f64() / step_size as f64
        } else {
            within.left_of(step_size)
        };
        mix(max_lr, base_lr, height * damping(half_cycles / 2, t))
    }))
}
