//! What the functions on whole modules ask of Descent's optimizers.
//!
//! A `ModuleOptimizer` hides what is in it and passes on nothing but a rate, so a request waits in
//! the calling thread while one of its methods runs.

use std::cell::Cell;

#[derive(Default)]
pub(crate) enum Request {
    /// A plain step.
    #[default]
    None,
    /// A step on each gradient times `factor`. `served` counts the parameters.
    Scale { factor: f64, served: usize },
    /// In the place of a step, the weights to evaluate with.
    Evaluate,
    /// In the place of loading a record, a list of the parameters that it was loaded for.
    Survey(Vec<u64>),
}

thread_local! {
    static WAITING: Cell<Request> = const { Cell::new(Request::None) };
}

/// Puts a request back when it is dropped, also by a panic.
struct Restore(Request);

impl Drop for Restore {
    fn drop(&mut self) {
        WAITING.set(std::mem::take(&mut self.0));
    }
}

impl Request {
    /// Makes this request of whatever `work` calls, and returns it as it was left.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> (T, Self) {
        let _outer = Restore(WAITING.replace(self));
        (work(), WAITING.take())
    }

    /// It is out of sight meanwhile: a thread that waits for Rayon may run another optimizer's step.
    pub(super) fn serve<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        work(&mut Restore(WAITING.take()).0)
    }
}
