//! Finds the range of useful rates by trying them.

use std::ops::RangeInclusive;

use burn::module::Module;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use crate::ScheduleError;
use crate::check::Check;
use crate::declare::options;

/// The shares of the loss's whole fall at which the suggested range starts and ends.
const SUGGESTED_SHARES: [f64; 2] = [0.1, 0.9];

options! {
    /// The range test: trains a copy of a model while the rate rises geometrically, one step per
    /// rate, until the loss diverges.
    ///
    /// Smith, [*Cyclical Learning Rates for Training Neural
    /// Networks*](https://arxiv.org/abs/1506.01186), 2015.
    ///
    /// ```
    /// use burn::{module::Param, optim::SgdConfig, prelude::*};
    /// use descent_schedule::RangeTestConfig;
    ///
    /// let device = Device::default().autodiff();
    /// let model = Param::from_tensor(Tensor::<1>::ones([4], &device));
    /// let optimizer = SgdConfig::new().init();
    /// let test = RangeTestConfig::new().run(&model, &optimizer, |x, _step| x.val().square().sum())?;
    ///
    /// // Gradient descent on x² is stable below a rate of 1.
    /// assert!(*test.suggested.unwrap().end() < 1.0);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    RangeTestConfig {} defaults {
        /// The first rate.
        initial_lr: f64 = 1e-7, in POSITIVE;
        /// The last rate, if the loss does not diverge before.
        final_lr: f64 = 10.0, in POSITIVE;
        /// The number of rates, and of updates.
        total_steps: u64 = 100, in TWO_OR_MORE;
        /// The decay of the bias-corrected moving average of the loss.
        smoothing: f64 = 0.9, in BELOW_ONE;
        /// Stops once the smoothed loss is this many times its lowest. See [`RangeTest::diverged`].
        divergence_factor: f64 = 4.0, in AT_LEAST_ONE;
    }
}

/// What a range test measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RangeTest {
    /// One point per finite loss, in the order of rising rates.
    pub curve: Vec<RangePoint>,
    /// From the rate at which the smoothed loss had made a tenth of its fall, to the one at which
    /// it had made nine tenths: where learning starts, and where it slows. They suit the bounds of
    /// a cyclical schedule. `None` if the loss never fell, or fell all at once.
    pub suggested: Option<RangeInclusive<f64>>,
    /// Whether the sweep stopped early. That is at a loss that is not finite, or once the smoothed
    /// loss is above the first loss and exceeds its lowest value by `divergence_factor` − 1 times
    /// that value's magnitude, which suits losses near or below zero too.
    pub diverged: bool,
}

/// The loss just before the update at one rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RangePoint {
    /// The rate.
    pub lr: f64,
    /// The loss of that step's batch.
    pub loss: f64,
    /// The moving average of the losses so far.
    pub smoothed_loss: f64,
}

impl RangeTestConfig {
    /// Runs the sweep on copies of `model` and `optimizer`, which stay as they were, running
    /// statistics included. `loss` gets the model and the step, and returns one batch's loss.
    pub fn run<M: Module>(
        &self,
        model: &M,
        optimizer: &ModuleOptimizer,
        mut loss: impl FnMut(&M, u64) -> Tensor<1>,
    ) -> Result<RangeTest, ScheduleError> {
        let check = Check::outermost("range_test");
        self.check_ranges(check)?;
        let above = format!("greater than `initial_lr`, {}", self.initial_lr);
        check.that(
            self.final_lr > self.initial_lr,
            "final_lr",
            self.final_lr,
            &above,
        )?;

        // A plain clone would share the running statistics of batch norm; `train` copies them.
        let (mut model, mut optimizer) = (model.clone().train(), optimizer.clone());
        let mut curve: Vec<RangePoint> = Vec::new();
        let (mut sum, mut weight, mut lowest) = (0.0, 0.0, f64::INFINITY);
        let mut diverged = false;
        for step in 0..self.total_steps {
            let tensor = loss(&model, step);
            let loss: f64 = tensor.clone().into_scalar();
            if !loss.is_finite() {
                diverged = true;
                break;
            }
            (sum, weight) = (self.smoothing * sum + loss, self.smoothing * weight + 1.0);
            let (lr, smoothed_loss) = (self.lr_at(step), sum / weight);
            curve.push(RangePoint {
                lr,
                loss,
                smoothed_loss,
            });
            lowest = lowest.min(smoothed_loss);
            let limit = lowest + (self.divergence_factor - 1.0) * lowest.abs();
            if smoothed_loss > limit.max(curve[0].loss) {
                diverged = true;
                break;
            }
            let grads = GradientsParams::from_grads(tensor.backward(), &model);
            model = optimizer.step(lr, model, grads);
        }
        Ok(RangeTest {
            suggested: suggest(&curve),
            curve,
            diverged,
        })
    }

    fn lr_at(&self, step: u64) -> f64 {
        let share = step as f64 / (self.total_steps - 1) as f64;
        self.initial_lr.powf(1.0 - share) * self.final_lr.powf(share)
    }
}

fn suggest(curve: &[RangePoint]) -> Option<RangeInclusive<f64>> {
    let smoothed = |index: &usize| curve[*index].smoothed_loss;
    let bottom = (0..curve.len()).min_by(|a, b| smoothed(a).total_cmp(&smoothed(b)))?;
    // The first points average only a few batches, so the middle of the early ones is steadier.
    let mut early: Vec<f64> = (0..=bottom / 4).map(|index| smoothed(&index)).collect();
    early.sort_by(f64::total_cmp);
    let top = early[early.len() / 2];
    let fall = top - smoothed(&bottom);
    let [lower, upper] = SUGGESTED_SHARES
        .map(|share| (0..bottom).rfind(|index| smoothed(index) > top - share * fall));
    let (lower, upper) = (curve[lower?].lr, curve[upper?].lr);
    (lower < upper).then_some(lower..=upper)
}
