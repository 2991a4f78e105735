//! Spreads a large tensor over Rayon's threads.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::buffers::Buffers;
use super::host::Stored;
use super::pass::{Sums, add};

/// A thread that is awake is worth this many elements, counted over all tensors of the step.
const ELEMENTS_PER_THREAD: usize = 200_000;

/// Less work than this is over before a sleeping thread has woken, unless more of it follows.
pub(crate) const WORTH_WAKING: usize = 1_200_000;

/// Work that follows other work within this time is taken for one of a series.
const SERIES: Duration = Duration::from_micros(150);

/// The unit of work. Sums are taken per part and added in order, whatever the number of threads.
pub(super) const PART: usize = 1 << 14;

/// The threads for a piece of work, until it is dropped.
struct Crew {
    threads: usize,
    could_share: bool,
}

thread_local! {
    /// When this thread last finished work that was large enough to share.
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

impl Crew {
    fn for_elements(elements: usize) -> Self {
        let useful = elements / ELEMENTS_PER_THREAD;
        let is_in_a_series = || LAST_END.get().is_some_and(|end| end.elapsed() < SERIES);
        let shares = useful > 1 && (elements >= WORTH_WAKING || is_in_a_series());
        let threads = if shares {
            useful.min(rayon::current_num_threads())
        } else {
            1
        };
        Self {
            threads,
            could_share: useful > 1,
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        if self.could_share {
            LAST_END.set(Some(Instant::now()));
        }
    }
}

/// Works on one part.
pub(super) type Worker<'w, F, X, G> = &'w mut dyn FnMut(Buffers<'_, F, X, G>) -> Sums;

/// Called once on each thread, where it sets a worker up and hands it to its argument.
type Shift<'s, F, X, G> = &'s (dyn Fn(&mut dyn FnMut(Worker<'_, F, X, G>)) + Sync);

/// Works on `buffers` in parts of `part` elements. All of it is as much work as `load` elements.
pub(super) fn share<F: Stored, X: Stored, G: Stored>(
    mut buffers: Buffers<'_, F, X, G>,
    part: usize,
    load: usize,
    shift: Shift<'_, F, X, G>,
) -> Sums {
    let crew = Crew::for_elements(load);
    let threads = crew.threads;
    if threads == 1 {
        let mut total = Sums::default();
        shift(&mut |work| {
            while let Some(part) = buffers.next(part) {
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
        shift(&mut |work| {
            while let Some((mut stretch, sums)) = next_stretch() {
                for (part, sums) in std::iter::from_fn(|| stretch.next(part)).zip(sums) {
                    *sums = work(part);
                }
            }
        });
    });
    sums.into_iter().fold(Sums::default(), add)
}

/// Does `work` on each of `items`, which hold `elements` in all.
pub(super) fn for_each<T: Send>(items: &mut [T], elements: usize, work: impl Fn(&mut T) + Sync) {
    let crew = Crew::for_elements(elements);
    let threads = crew.threads;
    if threads == 1 {
        return items.iter_mut().for_each(work);
    }
    let queue = Mutex::new(items);
    let next_stretch = || {
        let items = &mut *queue.lock().unwrap_or_else(PoisonError::into_inner);
        let count = items.len().div_ceil(2 * threads);
        items.split_off_mut(..count).filter(|_| count > 0)
    };
    on_threads(threads, &|| {
        std::iter::from_fn(next_stretch).flatten().for_each(&work)
    });
}

fn on_threads(threads: usize, work: &(dyn Fn() + Sync)) {
    let busy = AtomicUsize::new(threads - 1);
    // The caller works too: its core is awake and has the gradient in its cache.
    rayon::in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| {
                work();
                busy.fetch_sub(1, Relaxed);
            });
        }
        work();
        // The others are on their last part. The scope would sleep, and waking takes longer than that.
        let mut until = Instant::now() + LAST_PART;
        while Instant::now() < until {
            if busy.load(Relaxed) == 0 {
                until = until.min(Instant::now() + LEAVING);
            }
            std::hint::spin_loop();
        }
    });
}

/// About the longest that a part takes.
const LAST_PART: Duration = Duration::from_micros(200);

/// What a thread needs to leave the scope after its work.
const LEAVING: Duration = Duration::from_nanos(500);
