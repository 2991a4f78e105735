use crate::Shape;
use crate::check::{Check, FRACTION};
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// One rise and one fall, as PyTorch's `OneCycleLR`. [`momentum`](Self::momentum) gives its other half.
    ///
    /// The rate goes from `max_lr`/`div_factor` to `max_lr` at step `pct_start`·T − 1, and from there to
    /// the first rate divided by `final_div_factor` at step T − 1, where it stays. A rise shorter than
    /// one step is left out.
    ///
    /// Smith and Topin, [*Super-Convergence*](https://arxiv.org/abs/1708.07120), 2017.
    ///
    /// ```
    /// use descent_schedule::OneCycleConfig;
    ///
    /// let schedule = OneCycleConfig::new(0.1, 100).build()?;
    /// assert!((schedule.lr_at(29) - 0.1).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    OneCycleConfig {
        /// The peak.
        max_lr: f64, in NON_NEGATIVE;
        /// T, the number of updates.
        total_steps: u64, in TWO_OR_MORE;
    } defaults {
        /// The share of the steps that rise.
        pct_start: f64 = 0.3, in FRACTION;
        /// The curve of each phase.
        anneal_strategy: Shape = Shape::Cosine;
        /// The peak divided by the first rate.
        div_factor: f64 = 25.0, in POSITIVE;
        /// The first rate divided by the last.
        final_div_factor: f64 = 1e4, in POSITIVE;
        /// Returns to the first rate as fast as it rose, and only then falls to the last.
        three_phase: bool = false;
    }
}

impl OneCycleConfig {
    /// The momentum that goes with this rate: `max` at both ends, and `base` at the rate's peak. PyTorch's defaults
    /// are 0.85 and 0.95. Give it to the optimizer's `with_schedule`, for SGD's `momentum` or Adam's `beta_1`.
    ///
    /// ```
    /// use descent_schedule::OneCycleConfig;
    ///
    /// let momentum = OneCycleConfig::new(0.1, 100).momentum(0.85, 0.95)?.into_fn();
    /// assert_eq!([0, 29, 99].map(momentum), [0.95, 0.85, 0.95]);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    pub fn momentum(&self, base: f64, max: f64) -> Result<Schedule, ScheduleError> {
        self.build()?;
        let check = Check::outermost("one_cycle");
        check.range("base_momentum", base, FRACTION)?;
        check.range("max_momentum", max, FRACTION)?;
        self.through([max, base, max], check)
    }

    /// The curve with this first value, this peak and this last value.
    fn through(
        &self,
        [first, top, last]: [f64; 3],
        check: Check,
    ) -> Result<Schedule, ScheduleError> {
        let Self {
            pct_start,
            anneal_strategy: shape,
            three_phase,
            ..
        } = *self;
        let end = self.total_steps - 1;
        let peak = pct_start * self.total_steps as f64 - 1.0;
        let (turn, turning) = if three_phase {
            (2.0 * peak, first)
        } else {
            (peak, top)
        };
        let fits = !three_phase || turn <= end as f64;
        check.that(
            fits,
            "pct_start",
            pct_start,
            "at most 0.5 with `three_phase`",
        )?;

        let fall = end as f64 - turn;
        Ok(Schedule::new(top.max(first).max(last), move |t| {
            let step = t.as_f64();
            if step < peak {
                shape.between(first, top, (peak - step) / peak)
            } else if step < turn {
                shape.between(top, first, (turn - step) / peak)
            } else if fall > 0.0 {
                shape.between(turning, last, (t.until(end) / fall).min(1.0))
            } else {
                turning
            }
        }))
    }
}

impl Definition for OneCycleConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let first_lr = self.max_lr / self.div_factor;
        let last_lr = first_lr / self.final_div_factor;
        let finite = "large enough to keep the rate finite";
        check.that(first_lr.is_finite(), "div_factor", self.div_factor, finite)?;
        check.that(
            last_lr.is_finite(),
            "final_div_factor",
            self.final_div_factor,
            finite,
        )?;
        self.through([first_lr, self.max_lr, last_lr], check)
    }
}
