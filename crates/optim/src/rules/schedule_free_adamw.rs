use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Decay, Real, Robust, Rule, Slot, Step};

optimizer! {
    /// Schedule-free AdamW: it averages its iterates instead of lowering the rate, so it runs at a
    /// constant one. **Evaluate the model that [`averaged`](crate::averaged) returns.**
    ///
    /// ```text
    /// γ = η·min(t/W, 1)               w = (the largest γ so far)²,  c = w / Σw
    /// d = g / (√v̂ + ε) + λ·y          v̂ as in Adam
    /// y ← y + c·(z − y) + γ·(β₁·(1 − c) − 1)·d
    /// z ← z − γ·d
    /// ```
    ///
    /// The parameter is y, and z starts at it. The weights to evaluate are y + (1 − 1/β₁)·(z − y).
    /// What is stored is z − y, so that an edit of the parameter moves z with it.
    ///
    /// Defazio et al., [*The Road Less Scheduled*](https://arxiv.org/abs/2405.15682), 2024.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::ScheduleFreeAdamWConfig;
    ///
    /// let optimizer = ScheduleFreeAdamWConfig::new().with_warmup_steps(4).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // c = 1, so 1 − (0.1/4)·2/2
    /// assert!((x.into_scalar::<f64>() - 0.975).abs() < 1e-5);
    /// ```
    ScheduleFreeAdamW(lr = 0.0025, weight_decay = 0.0, decoupled = true) {
        /// β₁, how near y is to the average, rather than to z.
        beta_1: f64 = 0.9, in OPEN_FRACTION;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
        /// W, the steps over which the rate rises.
        warmup_steps: u64 = 0;
    }
}

impl Rule<2> for ScheduleFreeAdamWRule {
    const KIND: &str = "schedule_free_adamw";
    const SLOTS: [Slot; 2] = [Slot::exact("lead"), Slot::square("mean_square")];
    const SCALARS: &[&str] = &["largest_rate", "total_weight"];
    const DECAYS_ITSELF: bool = true;

    /// Adam's, γ, c and the decay.
    type Coefficients = (Moments, f64, f64, Decay);

    fn corrected_decays(&self) -> [f64; 2] {
        [0.0, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        let rate = step.lr * step.warmth(self.warmup_steps);
        let [largest, total] = step.scalars() else {
            unreachable!("it has two scalars")
        };
        *largest = largest.max(rate);
        *total += largest.powi(2);
        let share = if *total > 0.0 {
            largest.powi(2) / *total
        } else {
            0.0
        };
        (
            Moments::new(step, 0.0, self.beta_2, self.epsilon),
            rate,
            share,
            step.decay,
        )
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Self::Coefficients, y: T, g: T, [lead, v]: &mut [T; 2]) -> T {
        let (k, rate, c, decay) = k;
        let g = g.fitted_to(*v, self.beta_2);
        *v = v.averaged_with_square(g, self.beta_2);
        let d = decay.added_to(g / k.divisor(*v), y);
        let delta = *lead * c + d * (rate * (self.beta_1 * (1.0 - c) - 1.0));
        *lead = *lead - d * rate - delta;
        delta
    }

    fn for_evaluation<T: Real>(&self, y: T, &[lead, _]: &[T; 2]) -> T {
        y + lead * (1.0 - self.beta_1.recip())
    }
}
