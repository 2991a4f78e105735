//! Cuts the buffers of a step into parts, for as many threads as pays.

use std::sync::{Mutex, PoisonError};

use super::buffers::Buffers;
use super::pass::{Sums, add};
use crate::executor::cpu::layout::Elem;
use crate::executor::cpu::threads::{Parallelism, on_threads};

/// Works on one part.
pub(super) type Worker<'w, F, X, G> = &'w mut dyn FnMut(Buffers<'_, F, X, G>) -> Sums;

/// Called once on each thread, where it sets a worker up and hands it to its argument.
type PerThread<'s, F, X, G> = &'s (dyn Fn(&mut dyn FnMut(Worker<'_, F, X, G>)) + Sync);

/// Works on `buffers` in parts of `part` elements. All of it is as much work as `load` elements.
/// Unless the parts are `summed`, a worker gets as many together as it can.
pub(super) fn share<F: Elem, X: Elem, G: Elem>(
    mut buffers: Buffers<'_, F, X, G>,
    part: usize,
    load: usize,
    summed: bool,
    per_thread: PerThread<'_, F, X, G>,
) -> Sums {
    let parallelism = Parallelism::for_elements(load);
    let (threads, at_once) = (parallelism.threads, if summed { part } else { usize::MAX });
    if threads == 1 {
        let mut total = Sums::default();
        per_thread(&mut |work| {
            while let Some(part) = buffers.next(at_once) {
                total = add(total, work(part));
            }
        });
        return total;
    }

    let mut sums = vec![Sums::default(); buffers.len().div_ceil(part)];
    let queue = Mutex::new((buffers, &mut sums[..]));
    // Long stretches first, which prefetch well; short ones last, so that all finish together.
    let next_stretch = || {
        let (buffers, sums) = &mut *queue.lock().unwrap_or_else(PoisonError::into_inner);
        let parts = sums.len().div_ceil(2 * threads);
        Some((buffers.next(parts * part)?, sums.split_off_mut(..parts)?))
    };
    on_threads(threads, &|| {
        per_thread(&mut |work| {
            while let Some((mut stretch, sums)) = next_stretch() {
                for (part, sums) in std::iter::from_fn(|| stretch.next(at_once)).zip(sums) {
                    *sums = work(part);
                }
            }
        });
    });
    sums.into_iter().fold(Sums::default(), add)
}
