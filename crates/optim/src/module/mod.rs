//! What works on a whole module: guarding a step, averaged weights, groups, and the optimizer's state.

mod averaged;
mod gradients;
mod groups;
mod guard;
mod norm;
mod parameters;
mod state;
mod statistics;
mod with_average;

pub use averaged::averaged;
pub use groups::grouped;
pub use guard::{Guard, GuardConfig, GuardState, LossScalingConfig, StepReport, Steps};
pub use norm::{StepOutcome, clip_grad_norm, grad_norm, step_if_finite};
pub use state::{ParamState, StateEditor, StateError, edit_state, read_state};
pub use statistics::RunningStatistics;
pub use with_average::WithAverage;
