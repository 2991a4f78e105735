//! These tests go through the public API. They live inside the crate because only there can a
//! test choose the executor, and see which one ran.

mod agreement;
mod closed_forms;
mod edits;
mod extremes;
mod guard;
mod half;
mod layouts;
mod options;
pub(crate) mod probe;
mod records;
mod reference;
mod support;
#[cfg(feature = "wgpu")]
mod wgpu;
