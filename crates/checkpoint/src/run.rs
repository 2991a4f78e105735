use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::optim::ModuleOptimizer;

/// Everything that a checkpoint holds. Train on its fields, and save or restore it whole.
#[derive(Clone)]
#[non_exhaustive]
pub struct Run<M, T = ()> {
    /// The model, with its running statistics.
    pub model: M,
    /// The optimizer. Its state is saved; its options are the ones that you build it with.
    pub optimizer: ModuleOptimizer,
    /// The scheduler. Its position is saved; its options are the ones that you build it with.
    pub scheduler: ModuleLrScheduler,
    /// The number of finished steps, which you count.
    pub step: u64,
    /// Any serde value: the place in the data, the best metric so far, a random generator.
    pub extra: T,
}

impl<M, T> Run<M, T> {
    /// A run at step 0. For a constant rate, pass an `f64` as the scheduler.
    pub fn new(
        model: M,
        optimizer: ModuleOptimizer,
        scheduler: impl Into<ModuleLrScheduler>,
        extra: T,
    ) -> Self {
        Self {
            model,
            optimizer,
            scheduler: scheduler.into(),
            step: 0,
            extra,
        }
    }
}
