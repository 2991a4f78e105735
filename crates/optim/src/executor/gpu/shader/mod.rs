//! Writes a CubeCL kernel from ordinary Rust, and launches it.
//!
//! A kernel's shape comes from a rule's trace at run time, and its codecs are the CPU's own generic
//! functions. `#[cube]` can express neither, so these types call what it expands to.

mod block;
mod control;
pub(crate) mod launch;
mod memory;
mod value;
mod word;

pub(super) use block::Block;
pub(super) use control::Variable;
pub(super) use launch::{Arguments, Binding, Kernel, Launch, THREADS};
pub(super) use memory::Memory;
pub(super) use value::{Test, Value};

/// The lanes of a vector.
pub(super) const WIDE: usize = 4;

/// The lanes of the vectors that so many elements divide into.
pub(super) fn width_for(len: usize) -> usize {
    if len.is_multiple_of(WIDE) { WIDE } else { 1 }
}
