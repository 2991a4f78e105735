//! Decides which tensors share a launch.

use std::cell::RefCell;

use super::kernels::{self, Batch, Item, Tiling};
use super::program::Call;

/// A tensor of more elements goes alone, because a shared kernel costs more for each element. The bound is
/// an estimate of where that outweighs a launch.
const SMALL: usize = 1 << 18;

thread_local! {
    /// The updates that wait for the end of [`together`].
    static WAITING: RefCell<Option<Groups>> = const { RefCell::new(None) };
}

/// Items by what they must have in common to share a launch.
type Groups = Vec<(Call, Tiling, Vec<Item>)>;

/// The slots of the kernel for a tensor of so many elements, on a device with `room` for that many.
pub(super) fn slots(len: usize, room: usize) -> usize {
    if len <= SMALL { room } else { 1 }
}

/// Launches an update now, or with others if it is small and they are being collected.
pub(super) fn update(call: &Call, tiling: Tiling, item: Item) {
    let alone = WAITING.with_borrow_mut(|waiting| match waiting {
        Some(groups) if tiling.slots > 1 => {
            match (groups.iter_mut()).find(|group| group.1 == tiling && group.0 == *call) {
                Some((.., items)) => items.push(item),
                None => groups.push((call.clone(), tiling, vec![item])),
            }
            None
        }
        _ => Some([item]),
    });
    if let Some(items) = &alone {
        kernels::update(&Batch {
            call,
            tiling,
            items,
        });
    }
}

/// Collects the small updates of `work`, none of which may need the result of another, and launches them.
pub(super) fn together(work: impl FnOnce()) {
    /// Ends the collecting after a panic too.
    struct Collecting;

    impl Drop for Collecting {
        fn drop(&mut self) {
            WAITING.take();
        }
    }

    WAITING.set(Some(Groups::default()));
    let _collecting = Collecting;
    work();
    for (call, tiling, items) in &WAITING.take().unwrap_or_default() {
        for items in items.chunks(tiling.slots) {
            kernels::update(&Batch {
                call,
                tiling: *tiling,
                items,
            });
        }
    }
}
