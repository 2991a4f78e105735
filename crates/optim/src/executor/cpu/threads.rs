//! Spreads a large tensor over Rayon's threads.

use std::sync::{Mutex, PoisonError};

use super::buffers::Buffers;
use super::host::Stored;

/// A thread is worth waking for this many elements.
pub(crate) const ELEMENTS_PER_THREAD: usize = 1 << 16;

/// Threads take this many elements at a time, so that one that starts late just does less.
const PART: usize = 1 << 14;

pub(super) fn share<'a, F: Stored, X: Stored, G: Stored>(
    buffers: Buffers<'a, F, X, G>,
    work: impl Fn(Buffers<'a, F, X, G>) + Sync,
) {
    let threads = match buffers.len() / ELEMENTS_PER_THREAD {
        0 | 1 => 1,
        useful => useful.min(rayon::current_num_threads()),
    };
    if threads == 1 {
        return work(buffers);
    }

    let rest = Mutex::new(buffers);
    let next = || (rest.lock().unwrap_or_else(PoisonError::into_inner)).next(PART);
    let drain = || std::iter::from_fn(next).for_each(&work);
    // The caller works too: its core is awake and has the gradient in its cache.
    rayon::in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| drain());
        }
        drain();
    });
}
