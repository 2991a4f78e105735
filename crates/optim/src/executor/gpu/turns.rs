//! Empties Burn's queue where an optimizer's step begins and where it ends. Neither waits for the device.
//!
//! Updates that waited there would change how Burn fuses the next forward pass, and so its rounding. A
//! checkpoint empties the queue too, so saving one would change the run.
//!
//! `ModuleOptimizer` tells of neither moment. But a gradient that is younger than the latest update begins a
//! step, and the parameter that ended the last step will most likely end the next.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use burn::backend::{DispatchDevice, DispatchTensor, TensorMetadata};

use super::queue;

/// Whether a parameter was the last of its latest step.
type IsLast = Arc<AtomicBool>;

thread_local! {
    /// This thread's latest update: when and where its result was made, and the flag of its parameter.
    static LATEST: RefCell<Option<(u64, DispatchDevice, IsLast)>> = const { RefCell::new(None) };
}

/// Comes before anything is done for the parameter of `grad`.
pub(crate) fn begin_turn(grad: &DispatchTensor, is_last: &mut Option<IsLast>) {
    let born = queue::birth(grad);
    let begins_a_step = LATEST.take().is_none_or(|(latest, device, was_last)| {
        // Each device has a queue of its own.
        let begins_a_step = born > Some(latest) || device != grad.device();
        was_last.store(begins_a_step, Relaxed);
        begins_a_step
    });
    if begins_a_step {
        queue::drain(grad);
    }
    is_last.get_or_insert_with(|| Arc::new(true.into()));
}

pub(crate) fn end_turn(param: &DispatchTensor, is_last: &IsLast) {
    if is_last.load(Relaxed) {
        queue::drain(param);
    }
    LATEST.set(queue::birth(param).map(|born| (born, param.device(), is_last.clone())));
}
