//! What [`access`](super::access) asks of Descent's optimizers.
//!
//! A `ModuleOptimizer` hides what is in it and passes on nothing but a rate, so a request waits in
//! the calling thread while one of its methods runs.

use std::cell::Cell;
use std::collections::HashMap;

use super::{Entry, Recipe};

#[derive(Default)]
pub(super) enum Request {
    /// What Burn's calls do for any optimizer.
    #[default]
    None,
    /// Of `step`: to step on each gradient times `factor`. `served` counts the parameters.
    Scale { factor: f64, served: usize },
    /// Of `step`: to do nothing but hand over the optimizer's options.
    Introduce(Option<Recipe>),
    /// Of `to_record`: to hand over each state as it is, in the place of writing it.
    Show(Vec<(u64, Box<Entry>)>),
    /// Of `to_record` and of `load_record`: to do nothing but name each parameter.
    List(Vec<u64>),
    /// Of `load_record`: to take these states, in the place of reading them.
    Give(HashMap<u64, Box<Entry>>),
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
    pub(super) fn during<T>(self, work: impl FnOnce() -> T) -> (T, Self) {
        let _outer = Restore(WAITING.replace(self));
        (work(), WAITING.take())
    }

    /// It is out of sight meanwhile: a thread that waits for Rayon may run another optimizer's step.
    pub(super) fn serve<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        work(&mut Restore(WAITING.take()).0)
    }
}
