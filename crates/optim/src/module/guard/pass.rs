//! Tells a second step on the gradients of one backward pass from the first step of the next pass.
//!
//! The first step may change the loss scale, but the second's gradients still carry the old one. A new
//! pass shows in that somebody has asked for the scale since. A guard is `Copy` and is asked through
//! `&self`, perhaps on another thread, so the asking is noted in a table of the process.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use burn::module::ParamId;

use super::loss_scale::LossScale;

/// A guard that is dropped leaves its entry, so the oldest give way.
const MOST_ENTRIES: usize = 1 << 12;

static TABLE: Mutex<Table> = Mutex::new(Table {
    next_ticket: 0,
    uses: BTreeMap::new(),
});

struct Table {
    next_ticket: u64,
    uses: BTreeMap<u64, Use>,
}

fn table() -> MutexGuard<'static, Table> {
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What was done with the scale since a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    Nothing,
    /// Perhaps to multiply a loss by hand, perhaps only to log it.
    Read,
    ScaledALoss,
}

/// A backward pass, and the steps on its gradients so far.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pass {
    /// The scale that its gradients carry.
    pub scale: LossScale,
    pub has_overflowed: bool,
    /// The first parameter of its first step. One that steps again has new gradients.
    first: Option<ParamId>,
    /// How its loss got the scale, and so what shows that the next has.
    sign: Use,
}

/// A guard's entry in the table, and its latest pass. Without loss scaling it has neither.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Passes {
    ticket: Option<u64>,
    latest: Option<Pass>,
}

impl Passes {
    pub fn after(latest: Option<Pass>) -> Self {
        let mut table = table();
        let ticket = table.next_ticket;
        table.next_ticket += 1;
        table.uses.insert(ticket, Use::Nothing);
        if table.uses.len() > MOST_ENTRIES {
            table.uses.pop_first();
        }
        let ticket = Some(ticket);
        Self { ticket, latest }
    }

    pub fn note(&self, used: Use) {
        if let Some(ticket) = self.ticket
            && let Some(noted) = table().uses.get_mut(&ticket)
        {
            *noted = used.max(*noted);
        }
    }

    /// The pass of a step whose `first` parameter this is: the latest, or a new one at `scale`.
    pub fn of_step(self, first: Option<ParamId>, scale: LossScale) -> Pass {
        let used = self.ticket.and_then(|ticket| table().uses.remove(&ticket));
        let goes_on =
            |pass: &Pass| used.is_some_and(|used| used < pass.sign) && first != pass.first;
        self.latest.filter(goes_on).unwrap_or(Pass {
            scale,
            has_overflowed: false,
            first,
            sign: used.map_or(Use::Read, |used| used.max(Use::Read)),
        })
    }
}

/// It is no part of a guard's value.
impl PartialEq for Passes {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
