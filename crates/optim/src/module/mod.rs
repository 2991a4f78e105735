//! What works on a whole module: guarding a step, averaged weights, blending, groups, and the optimizer's state.

mod averaged;
mod blend;
mod gradients;
mod groups;
mod guard;
mod norm;
mod parameters;
mod state;
mod statistics;
mod with_average;

pub use averaged::averaged;
pub use blend::{BlendError, blend};
pub use groups::{Groups, ParamInfo, Select, grouped};
pub use guard::{Guard, GuardConfig, GuardState, LossScalingConfig, StepReport, Steps};
pub use norm::{StepOutcome, clip_grad_norm, grad_norm, step_if_finite};
pub use state::{
    ParamState, StateEditor, StateError, append_rows, edit_state, keep_rows, read_state, reset_rows,
};
pub use statistics::RunningStatistics;
pub use with_average::WithAverage;
