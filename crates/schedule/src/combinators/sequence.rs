use serde::{Deserialize, Serialize};

use crate::ScheduleConfig;
use crate::check::Check;
use crate::declare::options;
use crate::schedule::Definition;
use crate::{Schedule, ScheduleError};

options! {
    /// Schedules one after another, each from its own step 0. A phase of no steps is skipped. The last
    /// phase may be endless; otherwise the rate of its last step is held.
    ///
    /// ```
    /// use descent_schedule::{ConstantConfig, InverseConfig, Phase, SequenceConfig};
    ///
    /// let schedule = SequenceConfig::new(vec![
    ///     Phase::new(100, ConstantConfig::new(0.1)),
    ///     Phase::endless(InverseConfig::new(0.1, 0.5)),
    /// ])
    /// .build()?;
    /// assert!((schedule.lr_at(102) - 0.05).abs() < 1e-12);
    /// # Ok::<(), descent_schedule::ScheduleError>(())
    /// ```
    SequenceConfig {
        /// In JSON, objects with `steps` and a `schedule`.
        phases: Vec<Phase>;
    }
}

impl Definition for SequenceConfig {
    fn define(&self, check: Check) -> Result<Schedule, ScheduleError> {
        let mut phases: Vec<(u64, Schedule)> = Vec::new();
        // The first step after the phases so far, if there is one.
        let mut end = Some(0_u64);
        for phase in &self.phases {
            let Some(start) = end else {
                let allowed = "given for every phase but the last, and add up to less than 2⁶⁴";
                return Err(check.refuse("steps", "missing or too large", allowed));
            };
            let schedule = check.nested("phases", &phase.schedule)?;
            end = phase.steps.and_then(|steps| start.checked_add(steps));
            if end != Some(start) {
                phases.push((start, schedule));
            }
        }
        if phases.is_empty() {
            return Err(check.refuse("phases", "empty", "at least one step long"));
        }

        let ceiling = phases
            .iter()
            .map(|(_, schedule)| schedule.ceiling)
            .fold(0.0, f64::max);
        Ok(Schedule::new(ceiling, move |mut t| {
            if let Some(end) = end
                && t.step >= end - 1
            {
                t = (end - 1).into();
            }
            let (start, schedule) =
                &phases[phases.partition_point(|(start, _)| *start <= t.step) - 1];
            schedule.at(t.since(*start))
        }))
    }
}

/// One part of a [`SequenceConfig`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phase {
    steps: Option<u64>,
    schedule: ScheduleConfig,
}

impl Phase {
    /// The first `steps` steps of a schedule.
    pub fn new(steps: u64, schedule: impl Into<ScheduleConfig>) -> Self {
        Self {
            steps: Some(steps),
            schedule: schedule.into(),
        }
    }

    /// A last phase, which runs for ever. In JSON it has no `steps`.
    pub fn endless(schedule: impl Into<ScheduleConfig>) -> Self {
        Self {
            steps: None,
            schedule: schedule.into(),
        }
    }
}
