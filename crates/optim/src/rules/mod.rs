//! One file per optimizer: its options, its documentation and its equation.

mod adabelief;
mod adadelta;
mod adagrad;
mod adam;
mod adamax;
mod adamw;
mod adasmooth;
mod adasmooth_delta;
mod lamb;
mod lars;
mod lion;
mod momentum;
mod nadam;
mod nag;
mod radam;
mod rmsprop;
mod rmsprop_nesterov;
mod sgd;

pub use adabelief::*;
pub use adadelta::*;
pub use adagrad::*;
pub use adam::*;
pub use adamax::*;
pub use adamw::*;
pub use adasmooth::*;
pub use adasmooth_delta::*;
pub use lamb::*;
pub use lars::*;
pub use lion::*;
pub use momentum::*;
pub use nadam::*;
pub use nag::*;
pub use radam::*;
pub use rmsprop::*;
pub use rmsprop_nesterov::*;
pub use sgd::*;
