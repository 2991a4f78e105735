//! What works on a whole module: guarding a step, averaged weights, and groups.

mod averaged;
mod gradients;
mod groups;
mod guard;
mod loss_scale;
mod norm;
mod parameters;
mod survey;

pub use averaged::averaged;
pub use groups::grouped;
pub use guard::{Guard, GuardConfig, StepReport};
pub use loss_scale::LossScalingConfig;
pub use norm::{StepOutcome, clip_grad_norm, grad_norm, step_if_finite};
