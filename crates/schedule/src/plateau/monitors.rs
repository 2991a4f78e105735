//! Notices a monitor that can never report.
//!
//! A `Learner` with no checkpointers drops its checkpointing strategy before the first step. That
//! is the only sign that a monitor there will not be called.

use super::feed::{Log, MetricFeed};

const ADVICE: &str = "a `Learner` with no checkpointers never calls its checkpointing strategy, \
    so give it checkpointers, or pass the monitor to `early_stopping`";

#[derive(Debug, Default)]
pub(super) struct Monitors {
    alive: usize,
    /// Whether one that wrapped a strategy has been dropped.
    lost_one: bool,
    /// Whether the scheduler has stepped since then.
    stepped_since: bool,
}

/// A monitor's hold on the feed.
#[derive(Debug)]
pub(super) struct Attachment {
    pub feed: MetricFeed,
    pub wraps_a_strategy: bool,
}

impl Attachment {
    pub fn new(feed: &MetricFeed, wraps_a_strategy: bool) -> Self {
        feed.log().monitors.alive += 1;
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
        let monitors = &mut self.feed.log().monitors;
        monitors.alive -= 1;
        monitors.lost_one |= self.wraps_a_strategy;
    }
}

impl Log {
    pub(super) fn check_that_it_can_be_fed(&mut self) {
        if self.monitors.lost_one && self.values.is_empty() {
            assert!(
                self.monitors.alive > 0,
                "the plateau monitor was dropped unused, so the rate would never change: {ADVICE}"
            );
            self.monitors.stepped_since = true;
        }
    }
}

/// A clone that the caller merely kept looks like one that the `Learner` will call, until the end.
impl Drop for Log {
    fn drop(&mut self) {
        if self.monitors.stepped_since && self.values.is_empty() {
            eprintln!("warning: the plateau scheduler never got its metric: {ADVICE}");
        }
    }
}
