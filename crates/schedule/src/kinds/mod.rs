//! One file per schedule, or per family that shares an equation.

mod anneal;
mod constant;
mod cosine_cycles;
mod cyclical_step;
mod exponential;
mod inverse;
mod inverse_sqrt;
mod multi_step;
mod noam;
mod one_cycle;
mod polynomial;
mod slanted_triangular;
mod step;
mod triangular;
mod warmup_stable_decay;

pub use anneal::*;
pub use constant::*;
pub use cosine_cycles::*;
pub use cyclical_step::*;
pub use exponential::*;
pub use inverse::*;
pub use inverse_sqrt::*;
pub use multi_step::*;
pub use noam::*;
pub use one_cycle::*;
pub use polynomial::*;
pub use slanted_triangular::*;
pub use step::*;
pub use triangular::*;
pub use warmup_stable_decay::*;
