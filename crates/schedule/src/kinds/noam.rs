use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// The Transformer's schedule: α/√d·min(1/√n, n/w^1.5), where n = t + 1 counts updates from 1.
    ///
    /// Vaswani et al., [*Attention Is All You Need*](https://arxiv.org/abs/1706.03762), 2017.
    ///
    /// ```
    /// use descent_schedule::NoamConfig;
    ///
    /// let schedule = NoamConfig::new(400).with_warmup_steps(100).build()?;
    /// assert!((schedule.lr_at(99) - 0.005).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    NoamConfig {
        /// d, the width of the model.
        model_size: u64, in COUNT;
    } defaults {
        /// α, which scales every rate.
        factor: f64 = 1.0, in NON_NEGATIVE;
        /// w, the number of the update with the highest rate.
        warmup_steps: u64 = 4000, in COUNT;
    }
}

impl Definition for NoamConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let (scale, w) = (
            self.factor / (self.model_size as f64).sqrt(),
            self.warmup_steps as f64,
        );
        let ceiling = scale / w.sqrt();
        Ok(Schedule::new(ceiling, move |t| {
            let n = t.as_f64() + 1.0;
            ceiling * (w / n).sqrt().min(n / w)
        }))
    }
}

options! {
    /// [`NoamConfig`] with the length of the warmup as the model size: α/√w·min(1/√n, n/w^1.5).
    ///
    /// From the chapter on learning rates in Lu, *Gradient Descent, Stochastic Optimization, and Other
    /// Tales*.
    ///
    /// ```
    /// use descent_schedule::WarmupNoamConfig;
    ///
    /// let schedule = WarmupNoamConfig::new().with_warmup_steps(100).build()?;
    /// assert!((schedule.lr_at(99) - 0.01).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    WarmupNoamConfig {
    } defaults {
        /// α, which scales every rate.
        factor: f64 = 1.0, in NON_NEGATIVE;
        /// w, the number of the update with the highest rate.
        warmup_steps: u64 = 4000, in COUNT;
    }
}

impl Definition for WarmupNoamConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let Self {
            factor,
            warmup_steps,
        } = *self;
        NoamConfig {
            model_size: warmup_steps,
            factor,
            warmup_steps,
        }
        .define(check)
    }
}
