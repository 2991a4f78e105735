//! Options that follow a schedule.

use std::fmt;
use std::sync::Arc;

use burn::optim::ModuleOptimizer;

use super::{Config, PlainConfig};
use crate::adapter::{Recipe, constructors};
use crate::rule::OptimizerError;
use crate::state::Schema;

/// A config with options that follow schedules. Every config's `with_schedule` returns one.
///
/// A schedule is any function from the number of finished steps to the option's value, such as
/// `descent_schedule::Schedule::into_fn`. It must depend on nothing else, and a run then resumes exactly. A GPU
/// compiles no new kernel for a new value.
///
/// ```
/// use descent_optim::{Average, MuonConfig};
///
/// let warming = |step| 0.85 + 0.1 * (step as f64 / 300.0).min(1.0);
/// let optimizer = MuonConfig::new()
///     .with_schedule(MuonConfig::with_momentum, warming)
///     .with_schedule(
///         |config, decay| config.with_average(Some(Average::exponential(decay))),
///         |step| 1.0 - 1.0 / (step as f64 + 1.0).min(1000.0),
///     )
///     .init();
/// ```
///
/// The steps are those that each parameter has taken. If one may rest or be unfrozen later, or if a guard may
/// skip a step, [`at_step`](crate::at_step) keeps its options in time with the learning rate.
///
/// The value at step 0 is checked when the optimizer is built. A later one that is out of range panics, and names
/// the option and the step.
#[derive(Clone)]
pub struct Scheduled<C> {
    config: C,
    edits: Vec<Edit<C>>,
}

type Schedule = Arc<dyn Fn(u64) -> f64 + Send + Sync>;

/// A change of a config, which is given the value of its schedule if it has one.
#[derive(Clone)]
struct Edit<C> {
    set: Arc<dyn Fn(C, f64) -> C + Send + Sync>,
    schedule: Option<Schedule>,
}

/// Takes the place of a scheduled zero, which would turn its option off and so change the state and the kernel.
/// It is zero in f32, and lost to rounding in f64.
const NEXT_TO_ZERO: f64 = 1e-200;

impl<C: PlainConfig> Scheduled<C> {
    pub(crate) fn new(config: C) -> Self {
        let edits = Vec::new();
        Self { config, edits }
    }

    /// Lets one more option follow a schedule.
    #[must_use]
    pub fn with_schedule(
        mut self,
        set: impl Fn(C, f64) -> C + Send + Sync + 'static,
        schedule: impl Fn(u64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.edits.push(Edit {
            set: Arc::new(set),
            schedule: Some(Arc::new(schedule)),
        });
        self
    }

    /// The options after `step` finished steps, as for a log.
    pub fn at(&self, step: u64) -> C {
        self.with_values(|schedule| schedule(step))
    }

    constructors!();

    /// With a `change` that outranks the schedules so far.
    pub(crate) fn then(mut self, change: impl Fn(C) -> C + Send + Sync + 'static) -> Self {
        match self.edits.is_empty() {
            true => self.config = change(self.config),
            false => self.edits.push(Edit {
                set: Arc::new(move |config, _| change(config)),
                schedule: None,
            }),
        }
        self
    }

    pub(crate) fn with_values(&self, value: impl Fn(&Schedule) -> f64) -> C {
        (self.edits.iter()).fold(self.config, |config, edit| {
            (edit.set)(config, edit.schedule.as_ref().map_or(0.0, &value))
        })
    }

    fn recipe_at(&self, step: u64) -> Result<Recipe, OptimizerError> {
        let config = self.with_values(|schedule| match schedule(step) {
            0.0 => NEXT_TO_ZERO,
            value => value,
        });
        config.recipe()
    }
}

impl<C: PlainConfig> Config for Scheduled<C> {
    type Plain = C;

    const SCHEMAS: &'static [Schema] = C::SCHEMAS;

    fn recipe(&self) -> Result<Recipe, OptimizerError> {
        let (first, own) = (self.recipe_at(0)?, self.clone());
        Ok(match self.edits.is_empty() {
            true => first,
            false => first.following(move |step| own.recipe_at(step)),
        })
    }

    fn to_scheduled(&self) -> Self {
        self.clone()
    }

    fn for_module(&self, recipe: Recipe) -> ModuleOptimizer {
        self.at(0).for_module(recipe)
    }
}

impl<C: fmt::Debug> fmt::Debug for Scheduled<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_tuple("Scheduled").field(&self.config)).finish_non_exhaustive()
    }
}
