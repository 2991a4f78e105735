//! Runs independent jobs side by side.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Result;

/// Maps `work` over `jobs` on `workers` threads, keeping their order.
///
/// Each job has a Rayon pool of one thread. Its matrix products then neither compete with other
/// jobs nor depend on how many there are.
pub fn map<J: Sync, T: Send>(
    jobs: &[J],
    workers: NonZeroUsize,
    work: impl Fn(&J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let next = AtomicUsize::new(0);
    let worker = || -> Result<Vec<(usize, T)>> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(index) else {
                return Ok(done);
            };
            let stop_the_others = |_: &_| next.store(jobs.len(), Ordering::Relaxed);
            done.push((
                index,
                pool.install(|| work(job)).inspect_err(stop_the_others)?,
            ));
        }
    };

    let mut results = Vec::new();
    thread::scope(|scope| -> Result<()> {
        let count = workers.get().min(jobs.len());
        let handles: Vec<_> = (0..count).map(|_| scope.spawn(worker)).collect();
        for handle in handles {
            results.extend(
                handle
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
            );
        }
        Ok(())
    })?;
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
