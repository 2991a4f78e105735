//! Notices a monitor that can never report.
//!
//! A `Learner` with no checkpointers drops its checkpointing strategy before the first step. That
//! is the only sign that a monitor there will not be called.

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

impl Monitors {
    pub fn attach(&mut self) {
        self.alive += 1;
    }

    pub fn detach(&mut self, wrapped_a_strategy: bool) {
        self.alive -= 1;
        self.lost_one |= wrapped_a_strategy;
    }

    /// At a step of a scheduler that has had no metric yet.
    pub fn check_that_it_can_be_fed(&mut self) {
        if self.lost_one {
            assert!(
                self.alive > 0,
                "the plateau monitor was dropped unused, so the rate would never change: {ADVICE}"
            );
            self.stepped_since = true;
        }
    }

    /// At the end of a scheduler that never had a metric. Until then, a clone that the caller merely
    /// kept looks like one that the `Learner` will call.
    pub fn warn_if_it_was_waiting(&self) {
        if self.stepped_since {
            eprintln!("warning: the plateau scheduler never got its metric: {ADVICE}");
        }
    }
}
