//! Keeps a batch that is skipped out of the running statistics.

use burn::module::Module;
use descent_module::{Statistics, settle};

use crate::executor::Executor;

/// A snapshot of a model's running statistics, such as those of its batch norms.
///
/// A [`Guard`](crate::Guard) that skips a step can undo one forward pass through a batch norm. With
/// more than one, as under gradient accumulation, take a snapshot before the first, and restore it when
/// the report says that the [statistics are broken](crate::StepReport::has_broken_statistics).
///
/// ```
/// use burn::{nn::BatchNormConfig, prelude::*};
/// use descent_optim::RunningStatistics;
///
/// let device = Device::default().autodiff();
/// let norm = BatchNormConfig::new(1).init(&device);
/// let snapshot = RunningStatistics::of(&norm);
/// for value in [f32::NAN, 1.0] {
///     norm.forward(Tensor::<2>::full([4, 1], value, &device));
/// }
/// snapshot.restore(&norm);
/// assert_eq!(norm.valid().running_mean.value().into_scalar::<f32>(), 0.0);
/// ```
#[derive(Clone, Debug)]
pub struct RunningStatistics(Statistics);

impl RunningStatistics {
    /// The statistics of `model` after its latest forward pass. No tensor is copied.
    pub fn of(model: &impl Module) -> Self {
        settle(model);
        Self(Statistics::of(model))
    }

    /// Writes the snapshot back to `model`, and so to its clones, with which Burn shares them.
    pub fn restore(&self, model: &impl Module) {
        settle(model);
        self.0.write_to(model);
    }
}

/// Undoes the latest forward pass's update of the statistics, if it is not finite. Burn still holds
/// that one aside. Returns whether they are broken all the same, by an earlier pass.
pub(super) async fn undo_broken_update(model: &impl Module) -> bool {
    let is_finite =
        async |values: &Statistics| Executor::fastest().norm(values.tensors()).await.is_finite();
    let before = Statistics::of(model);
    if before.is_empty() || is_finite(&RunningStatistics::of(model).0).await {
        return false;
    }
    before.write_to(model);
    !is_finite(&before).await
}
