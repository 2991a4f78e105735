use std::fmt;
use std::sync::Arc;

use crate::check::{Check, NON_NEGATIVE};
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

/// A closure from the step to the rate. It nests like any schedule, but has no JSON form.
///
/// To resume exactly, the closure must depend on the step alone. Only its rate at step 0 can be
/// checked when the schedule is built; a later rate that is negative or not finite panics.
///
/// ```
/// use descent_schedule::{FunctionConfig, WarmupConfig};
///
/// let slow = FunctionConfig::new(|step| 0.1 / (step as f64 + 2.0).log2());
/// assert_eq!(WarmupConfig::new(10, slow).build()?.lr_at(12), 0.05);
/// # Ok::<(), descent_schedule::ScheduleError>(())
/// ```
#[derive(Clone)]
pub struct FunctionConfig(Arc<dyn Fn(u64) -> f64 + Send + Sync>);

impl FunctionConfig {
    /// Wraps the closure.
    pub fn new(rate: impl Fn(u64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(rate))
    }

    pub(crate) fn check_ranges(&self, check: Check) -> Result<(), ScheduleError> {
        check.range("rate", self.0(0), NON_NEGATIVE)
    }
}

impl Definition for FunctionConfig {
    fn define(&self, _: Check) -> Result<Schedule, ScheduleError> {
        let function = self.0.clone();
        // Its peak is unknown, so it counts for nothing when a product is checked.
        Ok(Schedule::new(1.0, move |t| {
            let (step, rate) = (t.step, function(t.step));
            assert!(
                rate.is_finite() && rate >= 0.0,
                "the schedule's closure returned {rate} at step {step}, but a rate must be finite and at least 0"
            );
            rate
        }))
    }
}

impl PartialEq for FunctionConfig {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for FunctionConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FunctionConfig").finish_non_exhaustive()
    }
}
