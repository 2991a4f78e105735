use std::iter::once;

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::optim::ModuleOptimizer;

use crate::Named;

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
    /// Further optimizers, by name, for other parts of the model.
    pub optimizers: Named<ModuleOptimizer>,
    /// Further schedulers, by name.
    pub schedulers: Named<ModuleLrScheduler>,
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
            optimizers: Named::default(),
            schedulers: Named::default(),
            step: 0,
            extra,
        }
    }

    /// Adds an optimizer, as for a GAN's discriminator or an actor's critic. The model holds all the
    /// networks, and each optimizer may step the whole of it or one field.
    ///
    /// ```
    /// use burn::{nn::LinearConfig, optim::AdamConfig, prelude::*};
    /// use descent_checkpoint::{Checkpoints, Run};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// let layer = || LinearConfig::new(4, 1).init(&Device::default().autodiff());
    /// let mut run = Run::new((layer(), layer()), AdamConfig::new().init(), 1e-4, ())
    ///     .with_optimizer("critic", AdamConfig::new().init())
    ///     .with_scheduler("critic", 1e-3);
    /// Checkpoints::new(&folder).restore_latest(&mut run)?;
    ///
    /// # let grads = burn::optim::GradientsParams::new();
    /// let lr = run.schedulers["critic"].step();
    /// run.model.1 = run.optimizers["critic"].step(lr, run.model.1, grads);
    /// Checkpoints::new(&folder).save(&run)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn with_optimizer(mut self, name: impl Into<String>, optimizer: ModuleOptimizer) -> Self {
        self.optimizers.insert(name, optimizer);
        self
    }

    /// Adds a scheduler.
    #[must_use]
    pub fn with_scheduler(
        mut self,
        name: impl Into<String>,
        scheduler: impl Into<ModuleLrScheduler>,
    ) -> Self {
        self.schedulers.insert(name, scheduler.into());
        self
    }

    /// The first, then the named ones.
    pub(crate) fn all_optimizers(&self) -> impl Iterator<Item = &ModuleOptimizer> {
        once(&self.optimizer).chain(self.optimizers.0.values())
    }

    /// The first, then the named ones.
    pub(crate) fn all_schedulers(&self) -> impl Iterator<Item = &ModuleLrScheduler> {
        once(&self.scheduler).chain(self.schedulers.0.values())
    }
}
