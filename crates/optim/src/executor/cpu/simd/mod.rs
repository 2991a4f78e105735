//! Registers, instruction sets, and [`Real`](crate::Real) for them.

mod isa;
mod prefetch;
mod register;
mod single;
mod vector;

pub(crate) use isa::Isa;
pub(super) use prefetch::Prefetch;
pub(super) use register::{F32s, F64s, Pair, Register};
pub(super) use single::Single;
pub(super) use vector::{Oracle, Vector};
