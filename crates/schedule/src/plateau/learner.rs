//! Burn's `Learner` shows metrics to its checkpointing and early-stopping strategies only, so the
//! monitor is one of each.

use burn::train::EarlyStoppingStrategy;
use burn::train::checkpoint::{CheckpointingAction, CheckpointingStrategy};
use burn::train::metric::store::{Aggregate, EventStoreClient, Split};
use burn::train::metric::{Metric, MetricName};

use super::MetricFeed;

/// Feeds a plateau scheduler with the mean of a `Learner`'s metric after each epoch.
///
/// - With checkpoints, put it [`around`](Self::around) your checkpointing strategy. That runs
///   before the save, so a checkpoint includes its own epoch's metric.
/// - Without, pass it to `early_stopping`, alone or around your own strategy. Alone it never stops
///   a run.
///
/// It panics at the end of the first epoch if the metric is not registered for the split, or if it
/// is only the early-stopping strategy of a run that saves checkpoints. If it is only the
/// checkpointing strategy of a run that saves none, the scheduler panics at its first step.
///
/// ```
/// use burn::train::checkpoint::KeepLastNCheckpoints;
/// use burn::train::metric::{LossMetric, store::Split};
/// use descent_schedule::PlateauConfig;
///
/// let (scheduler, feed) = PlateauConfig::new(0.01).with_patience(2).init()?;
/// let monitor = feed.monitor(&LossMetric::new(), Split::Valid);
/// // For `SupervisedTraining::with_checkpointing_strategy`:
/// let strategy = monitor.around(KeepLastNCheckpoints::new(2));
/// # Ok::<(), descent_schedule::ScheduleError>(())
/// ```
#[derive(Clone, Debug)]
pub struct PlateauMonitor<S = NeverStop> {
    attachment: Attachment,
    metric: MetricName,
    split: Split,
    strategy: S,
}

/// The early-stopping strategy of a [`PlateauMonitor`] that wraps no other.
#[derive(Clone, Copy, Debug)]
pub struct NeverStop;

impl EarlyStoppingStrategy for NeverStop {
    fn should_stop(&mut self, _: usize, _: &EventStoreClient) -> bool {
        false
    }
}

impl MetricFeed {
    /// Feeds the scheduler from a metric of Burn's `Learner`.
    pub fn monitor(&self, metric: &impl Metric, split: Split) -> PlateauMonitor {
        PlateauMonitor {
            attachment: Attachment::new(self, false),
            metric: metric.name(),
            split,
            strategy: NeverStop,
        }
    }
}

impl PlateauMonitor {
    /// Leaves the decisions to a checkpointing or early-stopping `strategy`.
    pub fn around<S>(self, strategy: S) -> PlateauMonitor<S> {
        PlateauMonitor {
            attachment: Attachment::new(&self.attachment.feed, true),
            metric: self.metric,
            split: self.split,
            strategy,
        }
    }
}

impl<S> PlateauMonitor<S> {
    fn observe(&self, epoch: usize, store: &EventStoreClient) {
        let mut log = self.attachment.feed.log();
        // Both strategies, and every worker of a distributed run, may report the same epoch.
        if log.epoch.replace(epoch) == Some(epoch) {
            return;
        }
        assert!(
            !log.recorded,
            "the checkpoint of epoch {epoch} was saved before the plateau scheduler saw that \
             epoch's metric, so it would not resume exactly: put the monitor around the \
             checkpointing strategy"
        );
        let (name, split) = (&self.metric, &self.split);
        let Some(value) = store.find_metric(name, epoch, Aggregate::Mean, split) else {
            panic!("the plateau scheduler needs `{name}` as a numeric metric of the {split} split");
        };
        log.values.push(value);
    }
}

impl<S: CheckpointingStrategy> CheckpointingStrategy for PlateauMonitor<S> {
    fn checkpointing(
        &mut self,
        epoch: usize,
        store: &EventStoreClient,
    ) -> Vec<CheckpointingAction> {
        self.observe(epoch, store);
        self.strategy.checkpointing(epoch, store)
    }
}

impl<S: EarlyStoppingStrategy> EarlyStoppingStrategy for PlateauMonitor<S> {
    fn should_stop(&mut self, epoch: usize, store: &EventStoreClient) -> bool {
        self.observe(epoch, store);
        self.strategy.should_stop(epoch, store)
    }
}

/// A monitor's hold on the feed.
#[derive(Debug)]
struct Attachment {
    feed: MetricFeed,
    wraps_a_strategy: bool,
}

impl Attachment {
    fn new(feed: &MetricFeed, wraps_a_strategy: bool) -> Self {
        feed.log().monitors.attach();
        Self {
            feed: feed.clone(),
            wraps_a_strategy,
        }
    }
}

impl Clone for Attachment {
    fn clone(&self) -> Self {
        Self::new(&self.feed, self.wraps_a_strategy)
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.feed.log().monitors.detach(self.wraps_a_strategy);
    }
}
