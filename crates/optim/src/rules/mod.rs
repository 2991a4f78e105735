//! One file per optimizer: its options, its documentation and its equation.

mod adadelta;
mod adagrad;
mod adam;
mod adamax;
mod adasmooth;
mod adasmooth_delta;
mod momentum;
mod nadam;
mod nag;
mod rmsprop;
mod rmsprop_nesterov;
mod sgd;

pub use adadelta::*;
pub use adagrad::*;
pub use adam::*;
pub use adamax::*;
pub use adasmooth::*;
pub use adasmooth_delta::*;
pub use momentum::*;
pub use nadam::*;
pub use nag::*;
pub use rmsprop::*;
pub use rmsprop_nesterov::*;
pub use sgd::*;
