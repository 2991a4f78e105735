//! Tells an optimizer that it steps a small stand-in for a parameter, only to show what state it keeps.

use std::cell::Cell;

thread_local! {
    static IS_STAND_IN: Cell<bool> = const { Cell::new(false) };
}

/// Runs `steps`, which step a stand-in or record its state.
pub fn on_stand_in<T>(steps: impl FnOnce() -> T) -> T {
    /// Ends it after a panic too.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_STAND_IN.set(self.0);
        }
    }

    let _outer = Restore(IS_STAND_IN.replace(true));
    steps()
}

/// Whether the shape in this thread's step is made up, so that options need not go with it.
pub fn is_stand_in() -> bool {
    IS_STAND_IN.get()
}
