//! Decides which tensors share a launch.

use std::cell::RefCell;

use super::kernels::{Item, Task};

/// A tensor of more elements goes alone, because a shared kernel costs more for each element. The bound is
/// an estimate of where that outweighs a launch.
const SMALL: usize = 1 << 18;

thread_local! {
    /// The updates that wait for the end of [`together`].
    static WAITING: RefCell<Option<Groups>> = const { RefCell::new(None) };
}

/// Items by what they must have in common to share a launch.
type Groups = Vec<(Task, Vec<Item>)>;

pub(super) fn is_small(len: usize) -> bool {
    len <= SMALL
}

/// The slots of the kernel for a tensor of so many elements, on a device with `room` for that many.
pub(super) fn slots(len: usize, room: usize) -> usize {
    if is_small(len) { room } else { 1 }
}

/// Launches a task now, or with others if it has room for them and they are being collected.
pub(super) fn launch(task: Task, item: Item) {
    let alone = WAITING.with_borrow_mut(|waiting| match waiting {
        Some(groups) if task.is_shared() => {
            match groups.iter_mut().find(|(other, _)| *other == task) {
                Some((_, items)) => items.push(item),
                None => groups.push((task, vec![item])),
            }
            None
        }
        _ => Some((task, item)),
    });
    if let Some((task, item)) = alone {
        task.launch(&[item]);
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
    for (task, items) in WAITING.take().unwrap_or_default() {
        task.launch(&items);
    }
}
