//! When and how work is shared among Rayon's threads.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// In a browser the standard library has no clock, and asking for the time traps.
const CAN_SHARE: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

/// A thread that is awake is worth this many elements, counted over all tensors of the step.
const ELEMENTS_PER_THREAD: usize = 200_000;

/// Less work than this is over before a sleeping thread has woken, unless more of it follows.
pub(crate) const WORTH_WAKING: usize = 1_200_000;

/// Work that follows other work within this time is taken for one of a series.
const SERIES: Duration = Duration::from_micros(150);

/// The unit of work. Sums are taken per part and added in order, whatever the number of threads.
pub(super) const PART: usize = 1 << 14;

/// The threads for a piece of work, until it is dropped.
pub(super) struct Parallelism {
    pub threads: usize,
    could_share: bool,
}

thread_local! {
    /// When this thread last finished work that was large enough to share.
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

impl Parallelism {
    pub fn for_elements(elements: usize) -> Self {
        let useful = if CAN_SHARE {
            elements / ELEMENTS_PER_THREAD
        } else {
            1
        };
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

impl Drop for Parallelism {
    fn drop(&mut self) {
        if self.could_share {
            LAST_END.set(Some(Instant::now()));
        }
    }
}

/// Does `work` on each of `items`, which hold `elements` in all.
pub(super) fn for_each<T: Send>(items: &mut [T], elements: usize, work: impl Fn(&mut T) + Sync) {
    let parallelism = Parallelism::for_elements(elements);
    let threads = parallelism.threads;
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

pub(super) fn on_threads(threads: usize, work: &(dyn Fn() + Sync)) {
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
