//! Spreads a large tensor over Rayon's threads.

use std::sync::{Mutex, PoisonError};

use super::buffers::Buffers;
use super::host::Stored;
use super::pass::{Sums, add};

/// A thread is worth waking for this many elements, counted over all tensors of the step. Measured:
/// at 100,000 parameters a second one speeds Adam up by a quarter, and slows momentum down.
pub(crate) const ELEMENTS_PER_THREAD: usize = 200_000;

/// The unit of work. Sums are taken per part and added in order, whatever the number of threads.
const PART: usize = 1 << 14;

/// The threads that `elements` keep busy.
pub(super) fn useful_for(elements: usize) -> usize {
    match elements / ELEMENTS_PER_THREAD {
        0 | 1 => 1,
        useful => useful.min(rayon::current_num_threads()),
    }
}

pub(super) fn share<'a, F: Stored, X: Stored, G: Stored>(
    mut buffers: Buffers<'a, F, X, G>,
    work: impl Fn(Buffers<'a, F, X, G>) -> Sums + Sync,
) -> Sums {
    let threads = useful_for(buffers.total_len());
    if threads == 1 {
        return std::iter::from_fn(|| buffers.next(PART))
            .map(work)
            .fold(Sums::default(), add);
    }

    let mut sums = vec![Sums::default(); buffers.len().div_ceil(PART)];
    let queue = Mutex::new((buffers, &mut sums[..]));
    // Long stretches first, which prefetch well; short ones last, so that all finish together.
    let next_stretch = || {
        let (buffers, sums) = &mut *queue.lock().unwrap_or_else(PoisonError::into_inner);
        let parts = sums.len().div_ceil(2 * threads);
        Some((buffers.next(parts * PART)?, sums.split_off_mut(..parts)?))
    };
    let drain = || {
        while let Some((mut stretch, sums)) = next_stretch() {
            for (part, sums) in std::iter::from_fn(|| stretch.next(PART)).zip(sums) {
                *sums = work(part);
            }
        }
    };
    // The caller works too: its core is awake and has the gradient in its cache.
    rayon::in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| drain());
        }
        drain();
    });
    sums.into_iter().fold(Sums::default(), add)
}
