//! Runs a rule on tensors: by the CPU kernel or the GPU kernel where one can reach the buffers, else by
//! tensor operations. A tensor's [`Target`] is the one that works on it.

// Some of the shared code serves only one kernel. The build with every feature finds what is really unused.
#![cfg_attr(
    not(all(any(feature = "flex", feature = "ndarray"), feature = "cubecl")),
    allow(unused, clippy::match_single_binding)
)]

mod audit;
pub(crate) mod codes;
#[cfg(any(feature = "flex", feature = "ndarray"))]
pub(crate) mod cpu;
mod factoring;
#[cfg(feature = "cubecl")]
pub(crate) mod gpu;
mod gradient;
mod levels;
mod matrix;
mod ops;
mod pairs;
mod reading;
mod squares;
mod target;
mod trace;
mod update;

pub(crate) use factoring::Factoring;
pub(crate) use gradient::Gradient;
pub(crate) use matrix::{Matrix, MatrixEquation};
pub(crate) use ops::{averaged, clamped, for_evaluation, joined, left_over};
pub(crate) use reading::wait;
pub(crate) use target::{CODEC, Executor, Target};
pub(crate) use update::{Operands, Regularizers, Update};
